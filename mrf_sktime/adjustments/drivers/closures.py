"""Finding the values of X at which a series is zero, such as a flag for closed days."""

from collections.abc import Sequence

import numpy as np

from mrf_sktime.core.series_arrays import MIN_VALUES, SeriesArrays
from mrf_sktime.utils.arrays import Floats, Integers, Mask

Closures = tuple[tuple[int, float], ...]  # a column, and its value at which the series is zero

MOSTLY_ZERO = 0.95  # the share of a closure's rows that are zero; a few may be mislabelled
SELDOM_OPEN = 0.8  # with a larger share on the other rows, a closure is no different from them
BY_CHANCE = 0.003  # how likely so many zeros may be on other rows; one in 400 values passes


def find_closures(batch: Sequence[SeriesArrays], expected: Closures = ()) -> Closures:
    """Return the closures of one series, or those of a pool.

    The ``expected`` ones, which a pool has shown, hold unless these values say otherwise.
    """
    values = np.concatenate([series.values for series in batch])
    if not (expected or (values == 0).any()):
        return ()
    rows = np.concatenate([series.exogenous for series in batch if series.exogenous is not None])
    if np.isnan(values).any():
        rows, values = rows[~np.isnan(values)], values[~np.isnan(values)]
    columns, is_zero = np.ascontiguousarray(rows.T), values == 0
    are_categories = np.array([labels is not None for labels in batch[0].encoding.categories])
    candidates = set(expected) | _candidates(columns, is_zero, are_categories)
    found, is_open = [], ~is_zero
    for column, value in sorted(candidates):
        marked = columns[column] == value
        zeros, others = np.count_nonzero(is_zero[marked]), is_zero[~marked]
        usual_share = (np.count_nonzero(others) + 0.5) / (len(others) + 1)
        is_clear = usual_share < SELDOM_OPEN and usual_share**zeros < BY_CHANCE
        if zeros >= MOSTLY_ZERO * marked.sum() and (is_clear or (column, value) in expected):
            found.append((column, value))
            is_open &= ~marked
    return tuple(found) if np.count_nonzero(is_open) >= (1 if expected else MIN_VALUES) else ()


def _candidates(columns: Floats, is_zero: Mask, are_categories: Mask) -> set[tuple[int, float]]:
    """Return the values that could mean closed: a category, either side of a flag, or zero."""
    lowest, highest = np.fmin.reduce(columns, axis=1), np.fmax.reduce(columns, axis=1)
    values = np.array([lowest, highest, np.zeros(len(columns))])
    marks = columns == values[..., None]
    has_two = ~((columns > lowest[:, None]) & (columns < highest[:, None])).any(axis=1)
    zeros, counts = (_count(table) for table in (marks & is_zero, marks))
    is_likely = (zeros > 0) & (zeros >= MOSTLY_ZERO * counts)
    is_likely[:2] &= are_categories | (has_two & (lowest < highest))
    found = {(int(column), values.item(n, column)) for n, column in np.argwhere(is_likely)}
    for column in np.flatnonzero(are_categories & ~has_two).tolist():
        met = np.unique(columns[column, is_zero])
        found.update((column, value) for value in met[~np.isnan(met)].tolist())
    return found


def _count(marks: Mask) -> Integers:
    """Count along the last axis, several times as fast as a sum of booleans."""
    return np.einsum("...n->...", marks, dtype=np.uint32)


def without_closed(series: SeriesArrays, closures: Closures) -> SeriesArrays:
    """Return the series with its values missing where it was closed."""
    if not closures or series.exogenous is None:
        return series
    is_closed = closed_rows(series.exogenous, closures)
    return series._replace(values=np.where(is_closed, np.nan, series.values))


def closed_rows(rows: Floats, closures: Closures) -> Mask:
    """Mark the rows of X that say closed."""
    columns, values = [column for column, _ in closures], [value for _, value in closures]
    return (rows[:, columns] == values).any(axis=1)
