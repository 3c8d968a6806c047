"""The study file: schema, loading, expansion into cells."""
