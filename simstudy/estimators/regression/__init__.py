"""Estimators of a model's mean that ignore its scale."""
