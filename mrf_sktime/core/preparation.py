"""The first step of every fit: hide stray values, find the periods, and drop those too long."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mrf_sktime.core.folds import Folds
from mrf_sktime.core.screening import screen, without_wrong
from mrf_sktime.core.seasons.periods import Periods, by_weekday, resolve_together, shows_calendar
from mrf_sktime.core.seasons.profiles import MIN_SEASONS
from mrf_sktime.core.series_arrays import (
    NO_SPIKES,
    SeriesArrays,
    Spikes,
)
from mrf_sktime.core.stray_values import find_strays, may_have_strays


class PreparedSeries(NamedTuple):
    """A series whose stray values count as missing, and the seasonal periods to model it with."""

    series: SeriesArrays
    spikes: Spikes
    periods: tuple[int, ...]


def prepare_series(
    series: SeriesArrays, sp: Periods | None, *, min_seasons: int = MIN_SEASONS
) -> PreparedSeries:
    """Prepare one series; see `prepare_together`."""
    return prepare_together([series], [sp], min_seasons=min_seasons)[0]


def prepare_together(
    batch: Sequence[SeriesArrays],
    given: Sequence[Periods | None],
    *,
    hide_spikes: bool = True,
    min_seasons: int = MIN_SEASONS,
) -> list[PreparedSeries]:
    """Prepare a stack of series for a fit. Each is ``given`` periods in its own steps, or None.

    None is "auto", which never sees a stray value, even if the model will. A period is kept if the
    series covers it ``min_seasons`` times.
    """
    spikes, hidden = [NO_SPIKES] * len(batch), list(batch)
    if hide_spikes or None in given:
        for number in np.flatnonzero(may_have_strays([series.values for series in batch])).tolist():
            spikes[number] = find_strays(batch[number])
            hidden[number] = spikes[number].hide(batch[number])
    found = resolve_together(
        given, [series.values for series in hidden], [series.calendar for series in batch]
    )
    if min_seasons:
        found = [
            tuple(period for period in periods if min_seasons * period <= len(series.values))
            for series, periods in zip(batch, found, strict=True)
        ]
    if not hide_spikes:
        spikes, hidden = [NO_SPIKES] * len(batch), list(batch)
    return list(map(PreparedSeries, hidden, spikes, found))


def without_spikes(series: SeriesArrays) -> SeriesArrays:
    """Return the series without wrong and stray values, even if its model sees those."""
    if series.bounds is None or series.bounds.is_published:
        wrong = without_wrong(series._replace(bounds=None), screen([series])[0])
        series = series._replace(values=wrong.values)
    return find_strays(series).hide(series)


def periods_of_folds(series: SeriesArrays, folds: Folds, sp: Periods | None) -> list[Periods]:
    """Return the periods that each fold's training values give, however few seasons they cover."""
    if sp is not None:
        return [by_weekday(sp)] * len(folds.ends)
    is_shown = np.zeros(len(folds.ends), dtype=bool)
    if series.exogenous is None and not may_have_strays([series.values])[0]:  # so it has no gaps
        rows, table = np.zeros_like(folds.ends), series.values[None]
        is_shown = shows_calendar(table, rows, folds.starts, folds.ends, series.calendar)
    usual, spans = by_weekday(series.calendar), zip(folds.starts, folds.ends, strict=True)
    return [
        usual if shown else prepare_series(series.cut(*span), None, min_seasons=0).periods
        for shown, span in zip(is_shown.tolist(), spans, strict=True)
    ]
