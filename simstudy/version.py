"""The release. The build reads it here too."""

__version__ = "1.1.0"
