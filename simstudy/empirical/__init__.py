"""Fitting real data."""
