"""Which series a search scores, and at which origins."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from mrf_sktime.core.folds import MIN_VALUES_TO_SELECT, Folds, default_folds
from mrf_sktime.core.pooling import pool_order, typical_length
from mrf_sktime.core.seasons.periods import Periods, shortest_period
from mrf_sktime.core.series_arrays import MIN_VALUES, SeriesArrays, count_observed
from mrf_sktime.model_selection.backtest_data import SplitSeries
from mrf_sktime.model_selection.splits import read_folds
from mrf_sktime.panel.series_panel import common_clocks
from mrf_sktime.utils.arrays import Integers
from mrf_sktime.utils.checks import TooShortError
from mrf_sktime.utils.stacks import picked

# The default number of origins: a year of days if all come at once, few if each is a refit, and
# fewer if each is a refit of a whole pool. Many series share them out, but each gets a few.
FAST_ORIGINS, SLOW_ORIGINS, POOLED_ORIGINS, LEAST_ORIGINS = 365, 24, 6, 4
SCORED_SERIES = 32  # so one choice for all costs the same on any larger panel


def split_by(cv: Any, batch: Sequence[SeriesArrays]) -> SplitSeries:
    """Return the series with a splitter's folds. Of several, one that is too short has none."""
    folds = {}
    for number, series in enumerate(batch):
        with suppress(TooShortError):
            folds[number] = read_folds(cv, series).with_data(series)
    folds = folds or {0: read_folds(cv, batch[0]).with_data(batch[0])}  # this raises its error
    return SplitSeries(batch, folds)


def split_by_default(
    batch: Sequence[SeriesArrays], steps: Integers | None, periods: Periods, count: int
) -> SplitSeries:
    """Return a sample of the series that are not young, with ``count`` origins in all."""
    sample = picked(batch, sorted(_mature(batch)[:SCORED_SERIES]))
    count, folds = max(LEAST_ORIGINS, count // len(sample)), {}
    # The shortest comes first, and settles the steps.
    for number in np.argsort([count_observed(series.values) for series in sample]).tolist():
        folds[number] = _last_quarter(sample[number], steps, periods, count)
        steps = folds[number].steps
    return SplitSeries(sample, folds)


def split_pool(
    batch: Sequence[SeriesArrays], steps: Integers | None, periods: Periods
) -> SplitSeries:
    """Return the series, cut at the same few stamps: those of the one whose end is the median."""
    clocks, mature = common_clocks(batch), _mature(batch)
    leader = sorted(mature, key=lambda number: clocks[number][-1])[len(mature) // 2]
    _, ends, steps, _ = leading = _last_quarter(batch[leader], steps, periods, POOLED_ORIGINS)
    stamps, folds = clocks[leader][ends - 1], {}
    for number, clock in enumerate(clocks):
        ends = np.flatnonzero(np.isin(clock[:-1], stamps)) + 1
        if len(ends := ends[ends >= MIN_VALUES]):
            folds[number] = Folds(np.zeros_like(ends), ends, leading.steps)
    return SplitSeries(batch, folds | {leader: leading})


def _mature(batch: Sequence[SeriesArrays]) -> list[int]:
    """Return the series of at least half the typical length, in an order that looks random."""
    least, order = max(MIN_VALUES_TO_SELECT, typical_length(batch) // 2), pool_order(batch)
    return [n for n in order if count_observed(batch[n].values) >= least] or order


def _last_quarter(
    series: SeriesArrays, steps: Integers | None, periods: Periods, count: int
) -> Folds:
    season = min(shortest_period(periods), len(series.values))
    steps = np.arange(1, season + 1) if steps is None else steps
    folds = default_folds(series.values, steps, count, periods)
    if folds.ends[0] < 1:
        raise TooShortError("y has 1 value, which leaves a search no origin; pass more values")
    return folds
