"""Applying an estimator, with its errors and tests, to a sample."""
