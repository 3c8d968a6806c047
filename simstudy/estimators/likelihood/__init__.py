"""Maximum and quasi-maximum likelihood."""
