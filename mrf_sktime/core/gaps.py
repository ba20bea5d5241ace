"""The causal rule for missing values."""

import numpy as np

from mrf_sktime.core.arrays import Floats


def carry_forward(values: Floats) -> Floats:
    """Replace each NaN by the last value before it, along the first axis."""
    positions = np.arange(len(values)).reshape(-1, *[1] * (values.ndim - 1))
    sources = np.maximum.accumulate(np.where(np.isnan(values), 0, positions), axis=0)
    return np.take_along_axis(values, sources, axis=0)


def fill_gaps(values: Floats, period: int = 1) -> Floats:
    """Fill each gap from earlier values only. The first value must be present.

    A gap repeats the last season, moved by how much the last value differs from the one a season
    before it. Without a season, or in the first one, it repeats the last value.
    """
    missing = np.isnan(values)
    if not missing.any():
        return values
    filled = carry_forward(values)
    if period == 1:
        return filled
    edges = np.flatnonzero(np.diff(missing, append=False)) + 1
    for start, stop in edges.reshape(-1, 2):
        if start > period:
            season = filled[start - period : start]
            moved = season + (filled[start - 1] - filled[start - 1 - period])
            lowest = season.min()
            # A series that is not negative must not turn so through its own filling.
            floored = np.maximum(moved, lowest / 2) if lowest >= 0 else moved
            filled[start:stop] = np.resize(floored, stop - start)
    return filled
