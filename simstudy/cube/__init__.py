"""The store of a study's replications: its layout, and how it is written, checked and read."""
