"""The regressors that a model may use: presets, and a user's own."""
