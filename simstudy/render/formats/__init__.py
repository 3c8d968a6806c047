"""The formats in which a table is written. Each module has `write(table) -> str`."""
