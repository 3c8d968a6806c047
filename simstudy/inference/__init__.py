"""Standard errors, asymptotic variances, hypothesis tests and forecasts."""
