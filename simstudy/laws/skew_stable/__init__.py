"""The skewed stable law."""
