"""Measures and the audit."""
