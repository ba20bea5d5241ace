"""The members of the automatic forecaster, and their fixed blend."""
