"""One row for each position: doubled hours joined, and zeros for absent stamps."""

import numpy as np

from mrf_sktime.utils.arrays import Floats, Integers


def without_repeats(positions: Integers, rows: Floats, n_values: int) -> tuple[Integers, Floats]:
    """Join pairs of rows at one position: the mean of their first ``n_values`` columns."""
    seconds = np.flatnonzero(positions[1:] == positions[:-1]) + 1
    pairs = np.array([rows[seconds - 1, :n_values], rows[seconds, :n_values]])
    rows = rows.copy()
    # Where one is missing, the least and the greatest are both the other.
    rows[seconds - 1, :n_values] = np.fmin(*pairs) / 2 + np.fmax(*pairs) / 2
    return np.delete(positions, seconds), np.delete(rows, seconds, axis=0)


def with_zeros(
    positions: Integers, rows: Floats, n_values: int, stored: range | None, last: int
) -> tuple[Integers, Floats]:
    """Add a row of zeros for each position up to ``last`` that is neither given nor stored."""
    if stored is None:
        wanted = np.arange(positions[0], last + 1)
    else:
        earlier = np.arange(positions.min(initial=stored.start), stored.start)
        wanted = np.union1d(positions, np.r_[earlier, stored.stop : last + 1])
    if len(wanted) == len(positions):
        return positions, rows
    dense = np.full((len(wanted), rows.shape[1]), np.nan)
    dense[:, :n_values] = 0
    dense[np.searchsorted(wanted, positions)] = rows
    return wanted, dense
