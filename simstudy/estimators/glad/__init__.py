"""Global least absolute deviations."""
