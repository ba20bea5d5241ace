"""One row for each position: doubled hours joined, and zeros for absent stamps."""

from typing import Any

import numpy as np

from mrf_sktime.core.series_arrays import COMMON_ZEROS, carry_forward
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


def usual_where_unsold(rows: Floats, categories: tuple[Any, ...]) -> Floats:
    """Return the columns of X from rows that begin with the value, with their gaps filled.

    A column that has often been zero beside sales, such as a promotion, is zero. Any other, such as
    a price, stays as it was. No later row is read.
    """
    inputs, has_sold = rows[:, 1:], np.abs(rows[:, :1]) > 0
    n_zeros, n_given = (np.cumsum(has_sold & met, 0) for met in (inputs == 0, ~np.isnan(inputs)))
    is_number = np.array([labels is None for labels in categories])
    is_off = is_number & (n_zeros > 0) & (n_zeros >= COMMON_ZEROS * n_given)
    return np.where(is_off & np.isnan(inputs), 0, carry_forward(inputs))
