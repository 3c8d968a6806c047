"""Computing what a cube lacks: the plan, its tasks, and the Dask workers that they run on."""
