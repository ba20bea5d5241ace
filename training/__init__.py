"""How the mixer's weights are made. docs/training.md explains."""
