"""The block task, the Dask graph, and where it runs."""
