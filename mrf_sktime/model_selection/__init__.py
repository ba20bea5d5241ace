"""Rolling origins, differential evolution and nested evaluation."""
