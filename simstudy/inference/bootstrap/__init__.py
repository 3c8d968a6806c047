"""The bootstrap: standard errors, intervals and tests, for any estimator."""
