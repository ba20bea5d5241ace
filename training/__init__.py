"""How the mixer's weights are made. Run ``python -m training --help``; docs/training.md explains."""
