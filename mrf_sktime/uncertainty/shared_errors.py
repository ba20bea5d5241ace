"""Every series' errors from the same past origins, which show what moves together."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from mrf_sktime.adjustments.adjusted_model import closures_of
from mrf_sktime.adjustments.drivers.closures import without_closed
from mrf_sktime.core.folds import shared_lags
from mrf_sktime.core.interface import Method, Model
from mrf_sktime.core.preparation import without_spikes
from mrf_sktime.core.seasons.periods import shortest_period
from mrf_sktime.core.series_arrays import SeriesArrays
from mrf_sktime.uncertainty.copula import AT_ZERO, OriginErrors
from mrf_sktime.uncertainty.past_forecasts import LARGEST_ERROR, PastForecasts, past_forecasts
from mrf_sktime.utils.arrays import Integers, median

# The errors of all series are held at once, so a huge panel gets fewer origins.
MOST_ERRORS, LEAST_ORIGINS = 50_000_000, 16
# A zero after a forecast below this share of the mean was foreseen, like solar power at night.
FORESEEN_ZERO = 0.1


def shared_ends(
    method: Method, horizon: int, models: Sequence[Model], clocks: Sequence[Integers]
) -> list[Integers]:
    """Return each series' end at each origin, or 0 where it had not begun.

    ``clocks`` number the stamps of all series together. An origin moves every series back from its
    own last stamp by the same time, so steps that share a stamp in the forecast share one there.
    """
    extents = np.array([clock[-1] - clock[0] + 1 for clock in clocks])
    ticks_per_step = median(extents / np.array([len(clock) for clock in clocks]))
    periods = Counter(shortest_period(model.periods) for model in models)
    period = max(periods, key=lambda length: (periods[length], length))
    count = min(method.traits.n_origins, max(MOST_ERRORS // (len(models) * horizon), LEAST_ORIGINS))
    lags = shared_lags(
        int(median(extents)), round(horizon * ticks_per_step), count, round(period * ticks_per_step)
    )
    return [np.searchsorted(clock, clock[-1] - lags, side="right") for clock in clocks]


def errors_at_origins(
    method: Method,
    horizon: int,
    items: Sequence[tuple[Model, SeriesArrays, Integers]],
    clocks: Sequence[Integers] | None = None,
) -> list[OriginErrors]:
    """Return the errors of each model from its series' `shared_ends`. A pool needs ``clocks``."""
    models = [model for model, _, _ in items]
    batch = [without_spikes(series) for _, series, _ in items]
    # Setting a spike aside may have cut off the first value.
    ends = [
        at - len(old.values) + len(new.values)
        for (_, old, at), new in zip(items, batch, strict=True)
    ]
    origins = [np.unique(at[at > 0]) for at in ends]
    pasts = past_forecasts(method, [horizon] * len(items), models, batch, origins, clocks)
    return list(map(_errors, models, batch, ends, pasts))


def _errors(
    model: Model, series: SeriesArrays, ends: Integers, past: PastForecasts
) -> OriginErrors:
    table = np.full((len(ends), len(past.steps)), np.nan)
    if not len(past.ends):
        return OriginErrors(table, past.steps, 0)
    actuals = past.actuals(without_closed(series, closures_of(model)).values)
    with np.errstate(over="ignore", invalid="ignore"):  # a diverged forecast gives no error
        errors = actuals - past.forecasts
    errors[~(np.abs(errors) < LARGEST_ERROR)] = np.nan
    if np.fmin.reduce(series.values) == 0:
        is_foreseen = past.forecasts <= FORESEEN_ZERO * np.nanmean(series.values)
        errors = np.where(actuals == 0, np.where(is_foreseen, np.nan, AT_ZERO), errors)
    table[ends > 0] = errors[np.searchsorted(past.ends, ends[ends > 0])]
    return OriginErrors(table, past.steps, int(np.ptp(past.ends)))
