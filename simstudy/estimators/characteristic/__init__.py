"""Estimators built on the empirical characteristic function."""
