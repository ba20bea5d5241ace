"""The effect of the columns of X."""
