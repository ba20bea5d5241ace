"""A weekly pattern that has changed for good. The weeks before are recast in the new pattern."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from mrf_sktime.adjustments.seasons.season_effect import SeasonEffect, log_offset
from mrf_sktime.adjustments.seasons.season_layout import SeasonLayout
from mrf_sktime.core.seasons.zeros import has_irregular_zeros
from mrf_sktime.core.series_arrays import SeriesArrays
from mrf_sktime.utils.arrays import TINY, Floats, Integers, median
from mrf_sktime.utils.stacks import by_group

LEAST_NEW, LEAST_OLD, MOST_WEEKS = 3, 6, 36
MOST_VALUES = 25_000  # that are searched, but for the least number of weeks
LEAST_KNOWN = 0.9
# The change must explain this share of how the weeks differ. It must also be this many times the
# usual distance of a week from its side's pattern, with no week nearer to the other side's.
LEAST_SHARE, CLEAR_CHANGE = 0.45, 8
SUDDEN = 0.7  # of it must happen within three weeks; a slower one is the year's
CHANGED_PHASE = 3  # in standard errors; any other keeps what all the old weeks say of it


def find_changes(batch: Sequence[SeriesArrays], weeks: Sequence[int]) -> list[SeasonEffect | None]:
    """Return how each series' old pattern differed. ``weeks`` holds the steps of its week, or 0."""
    keys = []
    for series, week in zip(batch, weeks, strict=True):
        most = min(MOST_WEEKS, max(MOST_VALUES // (week or 1), 2 * LEAST_OLD))
        count = min(len(series.values) // week, most) if week else 0
        keys.append((count, week) if count > LEAST_NEW + LEAST_OLD else None)
    return by_group(keys, _search_alike, batch)


def _search_alike(
    shape: tuple[int, int] | None, batch: list[SeriesArrays]
) -> list[SeasonEffect | None]:
    found: list[SeasonEffect | None] = [None] * len(batch)
    if shape is None:
        return found
    table = np.array([one.values[-shape[0] * shape[1] :] for one in batch]).reshape(-1, *shape)
    if (is_missing := np.isnan(table)).any():
        table = _like_other_weeks(table)
        table[is_missing.mean(axis=(1, 2)) > 1 - LEAST_KNOWN] = 0
    for row in np.flatnonzero(_splits(table)[0]).tolist():
        found[row] = _change(table[row], batch[row].first + len(batch[row].values))
    return found


def _like_other_weeks(table: Floats) -> Floats:
    """Fill each gap from the week before, or else from the week after, or else with zero."""
    for weeks in (table.swapaxes(0, 1), table.swapaxes(0, 1)[::-1]):
        for earlier, later in pairwise(weeks):
            np.copyto(later, earlier, where=np.isnan(later))
    return np.nan_to_num(table)


def _splits(table: Floats) -> tuple[Integers, Floats]:
    """Return how many weeks are old, or 0 if no split explains enough, and the weeks' shapes.

    The table has shape (series, weeks, phases).
    """
    _, n_weeks, week = table.shape
    shapes = table - table @ np.full((week, 1), 1 / week)
    shapes -= np.full((1, n_weeks), 1 / n_weeks) @ shapes
    n_old = np.arange(LEAST_OLD, n_weeks - LEAST_NEW + 1)
    sums = shapes.cumsum(axis=1)[:, LEAST_OLD - 1 : -LEAST_NEW]
    explained = np.einsum("swp,swp->sw", sums, sums) * (n_weeks / (n_old * (n_weeks - n_old)))
    total, size = (np.einsum("swp,swp->s", each, each) for each in (shapes, table))
    is_enough = explained.max(axis=1) > LEAST_SHARE * total + 1e-18 * size + TINY
    return n_old[explained.argmax(axis=1)] * is_enough, shapes


def _change(values: Floats, end: int) -> SeasonEffect | None:
    """Return the change in a table of weeks that ends at a grid position, if all weeks agree."""
    week, offset = values.shape[1], log_offset(values.ravel())
    levels = values if offset is None else np.log(values + offset)
    [split], [shapes] = _splits(levels[None])
    sides = values[: split - 1].ravel(), values[split + 1 :].ravel()
    # A launch, an end, a running total and rare sales have no pattern to recast.
    if not split or any((np.diff(x) >= 0).all() or has_irregular_zeros(x, [week]) for x in sides):
        return None
    old = shapes[: split - 1].mean(axis=0)  # either week beside the split may hold the change
    change = shapes[split + 1 :].mean(axis=0) - old
    places = (shapes - old) @ change / (change @ change + TINY)  # 0 is the old pattern, 1 the new
    misses = np.r_[places[: split - 1], 1 - places[split + 1 :]]
    is_sudden = places[split + 1] - places[split - 2] > SUDDEN
    if misses.max() > 0.5 or CLEAR_CHANGE * np.abs(misses).mean() > 1 or not is_sudden:
        return None
    change -= median(change)  # the phases that did not change tell the level
    noise = shapes[: split - 1].std(axis=0) / np.sqrt(len(shapes) - split - 1)
    change *= np.abs(change) > CHANGED_PHASE * noise
    rests = shapes[split - 1 : split + 1] - old
    rests -= np.median(rests - places[split - 1 : split + 1, None] * change, axis=1)[:, None]
    gains = (rests**2 - (rests - change) ** 2).ravel()  # of calling a step new
    n_new = int(np.r_[0, gains[::-1].cumsum()].argmax()) + len(sides[1])
    layout, table = SeasonLayout(week, week, week, (), False), np.roll(-change, n_new)[:, None]
    return SeasonEffect(layout, end - n_new, table, np.zeros(1), offset, has_ended=True)
