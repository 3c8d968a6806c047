"""The store: layout, writing, reading, migrations."""
