"""The kinds of figure. Each is a function from a `Scene` to a matplotlib figure."""
