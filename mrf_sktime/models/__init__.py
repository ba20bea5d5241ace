"""The methods and their fitted models, on arrays."""
