"""Estimators that match moments."""
