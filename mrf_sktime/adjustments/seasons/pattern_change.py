"""A weekly pattern that has changed for good. The weeks before are recast in the new pattern."""

from collections.abc import Sequence

import numpy as np

from mrf_sktime.adjustments.seasons.season_effect import LOG_OFFSET, SeasonEffect
from mrf_sktime.adjustments.seasons.season_layout import SeasonLayout
from mrf_sktime.core.series_arrays import SeriesArrays
from mrf_sktime.utils.arrays import TINY, Floats, median
from mrf_sktime.utils.stacks import by_group

LEAST_NEW, LEAST_OLD, MOST_WEEKS = 3, 6, 36
MOST_VALUES = 25_000  # that are searched, but for the least number of weeks
LEAST_KNOWN = 0.9
# The change must explain this share of how the weeks differ. It must also be this many times the
# usual distance of a week from its side's pattern, with no week nearer to the other side's.
LEAST_SHARE, CLEAR_CHANGE = 0.4, 8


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
    n_weeks, week = shape
    table = np.array([series.values[-n_weeks * week :] for series in batch])
    if (is_missing := np.isnan(table)).any():
        table = _like_other_weeks(table.reshape(-1, *shape)).reshape(table.shape)
        table[is_missing.mean(axis=1) > 1 - LEAST_KNOWN] = 0
    lowest, highest = table.min(axis=1), table.max(axis=1)
    offsets = np.where(lowest > 0.05 * highest, 0, LOG_OFFSET * table.mean(axis=1))
    is_log = (lowest >= 0) & (highest > 0)
    table[is_log] = np.log(table[is_log] + offsets[is_log, None])
    levels = table.reshape(-1, *shape)
    shapes = levels - levels.mean(axis=2, keepdims=True)
    shapes -= shapes.mean(axis=1, keepdims=True)
    sums, n_old = (
        shapes.cumsum(axis=1)[:, LEAST_OLD - 1 : -LEAST_NEW],
        np.arange(LEAST_OLD, n_weeks - LEAST_NEW + 1),
    )
    explained = np.einsum("swp,swp->sw", sums, sums) * (n_weeks / (n_old * (n_weeks - n_old)))
    total = np.einsum("swp,swp->s", shapes, shapes) + 1e-18 * np.einsum("sn,sn->s", table, table)
    for row in np.flatnonzero(explained.max(axis=1) > LEAST_SHARE * total + TINY).tolist():
        split = int(n_old[explained[row].argmax()])
        if change := _clear_change(levels[row], shapes[row], split):
            old_less_new, n_new = change
            start = batch[row].first + len(batch[row].values) - n_new
            layout, offset = SeasonLayout(week, week, week, (), False), float(offsets[row])
            old = np.roll(old_less_new, n_new)[:, None]
            found[row] = SeasonEffect(
                layout, start, old, np.zeros(1), offset if is_log[row] else None, has_ended=True
            )
    return found


def _like_other_weeks(table: Floats) -> Floats:
    """Fill each gap from the week before, or else from the week after, or else with zero."""
    for weeks in (table.swapaxes(0, 1), table.swapaxes(0, 1)[::-1]):
        for earlier, later in zip(weeks, weeks[1:], strict=False):
            np.copyto(later, earlier, where=np.isnan(later))
    return np.nan_to_num(table)


def _clear_change(levels: Floats, shapes: Floats, split: int) -> tuple[Floats, int] | None:
    """Return the old pattern less the new, and the steps since; None unless all weeks agree.

    Both tables have shape (weeks, phases). Either week beside the split may hold the change.
    """
    old, new = shapes[: split - 1].mean(axis=0), shapes[split + 1 :].mean(axis=0)
    change = new - old
    places = (shapes - old) @ change / (change @ change + TINY)  # 0 is the old pattern, 1 the new
    misses = np.r_[places[: split - 1], 1 - places[split + 1 :]]
    if misses.max() > 0.5 or CLEAR_CHANGE * np.abs(misses).mean() > 1 or places[split] < 0.5:
        return None
    if not (np.diff(levels.ravel()) < 0).any():  # a running total
        return None
    # The phases that did not change tell the level.
    change -= median(change)
    rests = levels[split - 1 : split + 1] - old
    rests -= np.median(rests - np.clip(places[split - 1 : split + 1, None], 0, 1) * change, axis=1)[
        :, None
    ]
    gains = (rests**2 - (rests - change) ** 2).ravel()  # of calling a step new
    n_new = int(np.r_[0, gains[::-1].cumsum()].argmax())
    return -change, n_new + shapes[split + 1 :].size
