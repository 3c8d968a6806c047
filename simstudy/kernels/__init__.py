"""Building blocks of compiled code: the cached decorator, vector lanes and their mathematics."""
