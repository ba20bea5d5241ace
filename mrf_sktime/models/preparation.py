"""The first step of every fit: hide the spikes, find the periods, and drop those too long."""

from typing import NamedTuple

from mrf_sktime.core.seasons.periods import resolve_periods
from mrf_sktime.core.seasons.profiles import MIN_SEASONS
from mrf_sktime.core.series_arrays import NO_SPIKES, SeriesArrays, Spikes, find_spikes


class PreparedSeries(NamedTuple):
    """A series whose spikes count as missing, and the seasonal periods to model it with."""

    series: SeriesArrays
    spikes: Spikes
    periods: tuple[int, ...]


def prepare_series(
    series: SeriesArrays,
    sp: tuple[int, ...] | None,
    *,
    hide_spikes: bool = True,
    periods_from_raw: bool = False,
    min_seasons: int = MIN_SEASONS,
) -> PreparedSeries:
    """Prepare a series for a fit. ``sp`` is the periods that were given, or None for "auto".

    With ``periods_from_raw``, "auto" looks at the values with their spikes. A period is kept if
    the series covers it ``min_seasons`` times.
    """
    spikes = find_spikes(series) if hide_spikes else NO_SPIKES
    hidden = spikes.hide(series)
    periods = resolve_periods(sp, (series if periods_from_raw else hidden).values, series.calendar)
    n = len(series.values)
    return PreparedSeries(hidden, spikes, tuple(m for m in periods if min_seasons * m <= n))
