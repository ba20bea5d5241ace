"""Whole forecasting methods on arrays, which the estimators and backtests share."""
