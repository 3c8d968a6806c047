"""Estimators for several series."""
