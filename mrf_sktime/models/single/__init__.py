"""The single multiresolution model: one regression on Haar features."""
