"""The mixer: a small network that weighs many candidate forecasts, and gives their quantiles."""
