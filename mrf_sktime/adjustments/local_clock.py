"""Seasons on the wall clock: a series moved to the axis on which they are regular."""

import numpy as np

from mrf_sktime.core.series_arrays import SeriesArrays
from mrf_sktime.utils.arrays import Floats, Integers, Mask, ratio
from mrf_sktime.utils.seconds import DAY

COMPARED_DAYS = 14  # on each side of a clock change
# People are likelier than the sun, so it must leave less than this share of their misfit.
CLEARLY_THE_SUN = 0.75


def season_places(series: SeriesArrays, count: int) -> Integers:
    """Return where the first values, and any steps after them, lie on the axis of the seasons."""
    return series.axis.season_positions(series.first, count)


def is_second_pass(places: Integers) -> Mask:
    """Mark the places, counted from 0, that a clock which went back passes again."""
    return np.diff(np.maximum.accumulate(places), prepend=-1) == 0


def on_season_axis(series: SeriesArrays) -> SeriesArrays:
    """Return the series with a gap for each skipped time, and without any second pass of one."""
    places = season_places(series, len(series.values))
    moved = series._replace(first=int(places[0]), axis=series.axis.season_grid)
    places = places - places[0]
    if (np.diff(places) == 1).all():
        return moved
    kept = np.flatnonzero(~is_second_pass(places))

    def scattered(table: Floats) -> Floats:
        result = np.full((places.max() + 1, *table.shape[1:]), np.nan)
        result[places[kept]] = table[kept]
        return result

    exogenous = None if series.exogenous is None else scattered(series.exogenous)
    return moved._replace(values=scattered(series.values), exogenous=exogenous)


def follows_the_sun(series: SeriesArrays) -> bool:
    """Tell whether the daily shape stayed put in UTC when the clock changed.

    The mean day after each change is compared with the mean of the same weekdays before it.
    """
    values, per_day = series.values, int(DAY // series.axis.step_seconds)
    jumps = np.diff(season_places(series, len(values))) - 1
    misfits = np.zeros(2)
    for change in np.flatnonzero(jumps).tolist():
        n_after, n_before = (
            min(n // per_day, COMPARED_DAYS) for n in (len(values) - change - 1, change + 1)
        )
        if not (n_after and n_before):
            continue
        around = values[change + 1 - n_before * per_day : change + 1 + n_after * per_day]
        before, after = np.split(around.reshape(-1, per_day), [n_before])
        alike = np.arange(-n_before, 0) % 7 < n_after
        before, after = _shape(before[alike] if alike.any() else before), _shape(after)
        misfits += [
            1 - max(float(after @ np.roll(before, -shift)), 0) ** 2 for shift in (0, jumps[change])
        ]
    return bool(misfits[0] < CLEARLY_THE_SUN * misfits[1])


def _shape(days: Floats) -> Floats:
    """Return the mean of some days, centred and scaled to a length of one."""
    mean = ratio(np.nansum(days, axis=0), (~np.isnan(days)).sum(axis=0))
    known = ~np.isnan(mean)
    centred = np.where(known, mean - mean[known].sum() / max(known.sum(), 1), 0)
    return centred / (np.linalg.norm(centred) or 1)
