"""Forecasting by components: decompose, forecast each part, and add them up."""
