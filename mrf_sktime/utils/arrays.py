"""Array types, and helpers too small for a home of their own."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

TINY = 1e-300  # keeps a denominator above zero, and changes no ordinary one


def median(values: Floats) -> float:
    """Return the median, at a fifth of the call overhead of ``np.median``."""
    middle = len(values) // 2
    parted = np.partition(values, middle)
    if len(values) % 2:
        return float(parted[middle])
    return float(parted[middle] + parted[:middle].max()) / 2


def sorted_median(ordered: Floats, starts: Integers | int, counts: Integers) -> Floats:
    """Return the median of each sorted row's ``counts`` values, which begin at its start."""
    firsts = np.arange(0, ordered.size, ordered.shape[1]) + starts
    return (ordered.take(firsts + (counts - 1) // 2) + ordered.take(firsts + counts // 2)) / 2


def masked_medians(table: Floats, counted: Mask) -> Floats:
    """Return the median of the entries that count in each row. Each must have one."""
    ordered = np.where(counted, table, np.inf)
    ordered.sort()
    return sorted_median(ordered, 0, np.count_nonzero(counted, axis=1))


def standard_gain(before: Floats, after: Floats) -> float:
    """Return by how many standard errors some losses are lower than the ones paired with them."""
    gains = before - after
    return float(gains.mean() * np.sqrt(len(gains)) / (gains.std() + TINY))


def ratio(above: Floats | Integers, below: Floats | Integers, otherwise: float = np.nan) -> Floats:
    """Divide where the denominator is positive."""
    result = np.full(np.broadcast(above, below).shape, otherwise, dtype=float)
    return np.divide(above, below, out=result, where=below > 0)


def group_sums(groups: Integers, table: Floats | Mask, size: int = 0) -> Floats:
    """Add up each row's values by the groups of their columns, which are numbered from 0."""
    size = size or int(groups.max()) + 1
    cells = groups + size * np.arange(len(table))[:, None]
    sums: Any = np.bincount(cells.ravel(), table.ravel(), size * len(table))
    return sums.reshape(-1, size)


def group_means(groups: Integers, table: Floats, size: int = 0, empty: float = np.nan) -> Floats:
    """Like `group_sums`, for the means of the values that are not NaN."""
    if (is_known := table == table).all():
        return ratio(group_sums(groups, table, size), np.bincount(groups, minlength=size), empty)
    sums, counts = (group_sums(groups, x, size) for x in (np.where(is_known, table, 0), is_known))
    return ratio(sums, counts, empty)


def pad_start(values: Floats, count: int) -> Floats:
    """Repeat the first value ``count`` times in front, along the last axis."""
    return np.concatenate([values[..., :1].repeat(count, -1), values], -1) if count > 0 else values


def windows_before(values: Floats, ends: Integers, window: int) -> Floats:
    """Return the ``window`` values before each end, one row an end, oldest first.

    A window that starts before the series repeats the first value.
    """
    if len(ends) == 1 and ends[0] >= window:
        return values[None, ends[0] - window : ends[0]]
    padding = window - int(ends.min(initial=min(window, len(values))))
    return windows_at(pad_start(values, padding)[None], ends[None] + (padding - window), window)[0]


def windows_at(table: Floats, starts: Integers, width: int) -> Floats:
    """Return stretches of each row, for starts of shape (rows, places), on a new last axis."""
    table = np.ascontiguousarray(table)
    shape = (len(table), table.shape[1] - width + 1, width)
    windows = np.ndarray(shape, table.dtype, table, strides=(*table.strides, table.itemsize))
    return windows[np.arange(len(table))[:, None], starts]


def values_after(values: Floats, ends: Integers, horizon: int) -> Floats:
    """Return the ``horizon`` values from each end on, with NaN past the end of the series."""
    positions = ends[:, None] + np.arange(horizon)
    return np.where(positions < len(values), values.take(positions, mode="clip"), np.nan)
