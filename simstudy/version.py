"""The release. The build reads it here too."""

__version__ = "1.0.0"
