"""Mean and scale recursions: simulate, filter, differentiate."""
