"""Criteria, solvers, and estimators of other kinds."""
