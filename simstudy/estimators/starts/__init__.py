"""Where searches start."""
