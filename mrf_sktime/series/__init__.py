"""pandas in and out: checks, time axes, panels and exogenous tables."""
