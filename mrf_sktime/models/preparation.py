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
    min_seasons: int = MIN_SEASONS,
) -> PreparedSeries:
    """Prepare a series for a fit. ``sp`` is periods in its own steps, or None for "auto".

    "auto" never sees a spike, even if the model will. A period is kept if the series covers it
    ``min_seasons`` times.
    """
    spikes = find_spikes(series) if hide_spikes or sp is None else NO_SPIKES
    hidden = spikes.hide(series)
    found = resolve_periods(sp, hidden.values, series.calendar)
    periods = tuple(period for period in found if min_seasons * period <= len(series.values))
    if hide_spikes:
        return PreparedSeries(hidden, spikes, periods)
    return PreparedSeries(series, NO_SPIKES, periods)
