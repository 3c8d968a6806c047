"""Innovation laws."""
