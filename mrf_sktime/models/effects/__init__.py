"""Known effects, which are taken out of a series before it is modelled."""
