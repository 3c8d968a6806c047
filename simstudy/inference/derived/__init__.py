"""Quantities that follow from a fit."""
