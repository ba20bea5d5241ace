"""Where past origins lie.

Backtests, searches, rankings and intervals all choose their origins here. An origin is
given as an ``end``: the forecast is made from ``values[:end]``, and its first step is
``values[end]``.
"""

from math import gcd
from typing import Any, NamedTuple

import numpy as np

from mrf_sktime.core.seasons.periods import shortest_period
from mrf_sktime.core.series_arrays import MIN_VALUES, SeriesArrays
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Integers, Mask, values_after
from mrf_sktime.utils.checks import TooShortError
from mrf_sktime.utils.stacks import in_runs

MIN_VALUES_TO_SELECT = MIN_VALUES + 2  # a shorter series leaves no origin to compare models on

# Default origins lie in the last 1 / HELD_OUT_PARTS of a series, so most of it is left to train on.
HELD_OUT_PARTS = 4
# They span a few seasons, but at least as many steps as a year has days, to meet all kinds of
# days. A yearly period counts only once, and very old origins say little about the next forecast.
SPANNED_SEASONS, MIN_SPAN, MAX_SPAN = 4, 365, 1500
YEARS_IN_DAYS = (364, 365)

# The origins for intervals lie in this last share of a series: tails need more errors than a mean.
INTERVAL_SHARE = 0.4
MIN_INTERVAL_SPAN = 8  # a short series gives up more than its share, to have errors at all
ALIGNED_ORIGINS = 30  # fewer say too little, so then the origins take every phase of the season


@saved_as("folds")
class Folds(NamedTuple):
    """Fold i trains on ``starts[i]:ends[i]``, and is scored at the steps after it."""

    starts: Integers
    ends: Integers
    steps: Integers  # increasing, from 1 up
    scored: Mask | None = None  # shape (folds, steps), if the folds' steps differ

    @property
    def horizon(self) -> int:
        return int(self.steps[-1])

    def past(self, series: SeriesArrays, fold: int) -> SeriesArrays:
        """Return the training values of one fold."""
        return series.cut(self.starts.item(fold), self.ends.item(fold))

    def take(self, which: Any) -> "Folds":
        """Return the folds that an index or a mask selects."""
        scored = None if self.scored is None else self.scored[which]
        return Folds(self.starts[which], self.ends[which], self.steps, scored)

    def sharing_fits(self, every: int | None) -> list[list[int]]:
        """Return the folds' numbers in time order, so many at a time; all at once for None.

        What is learned at the first of them may serve the others, since none of those is earlier.
        """
        return in_runs(np.argsort(self.ends, kind="stable").tolist(), every)

    def with_data(self, series: SeriesArrays) -> "Folds":
        """Leave out the folds that have no value to train on.

        The folds were made for the series with the rows that have been dropped from its start.
        """
        values, dropped = series.values, series.dropped
        if not dropped and not np.isnan(values).any():
            return self
        starts, ends = np.maximum(self.starts - dropped, 0), np.maximum(self.ends - dropped, 0)
        counts = np.concatenate([[0], np.cumsum(~np.isnan(values))])
        usable = counts[ends] > counts[starts]
        if not usable.any():
            raise TooShortError("y is missing in every training window of cv; use later origins")
        return self._replace(starts=starts, ends=ends).take(usable)

    def actuals(self, values: Floats) -> Floats:
        """Return what happened, with shape (folds, steps) and NaN where nothing is scored."""
        actuals = values_after(values, self.ends, self.horizon)[:, self.steps - 1]
        return actuals if self.scored is None else np.where(self.scored, actuals, np.nan)


def window_folds(length: int, window: int, spacing: int, steps: Integers, expands: bool) -> Folds:
    """Return the folds of an expanding or a sliding window that first holds ``window`` values."""
    if window + steps[-1] > length:
        raise TooShortError(
            f"y has {length} values, but cv needs at least {window + steps[-1]}: a first window "
            f"of {window} and {steps[-1]} steps after it; shorten either"
        )
    ends = np.arange(window, length - steps[-1] + 1, spacing)
    return Folds(np.zeros_like(ends) if expands else ends - window, ends, steps)


def default_folds(values: Floats, steps: Integers, count: int, periods: tuple[int, ...]) -> Folds:
    """Return up to ``count`` expanding folds in the last quarter of a series.

    Steps beyond a quarter of the series are not scored, since they would leave no origin.
    """
    n = int(np.flatnonzero(~np.isnan(values))[-1]) + 1
    furthest = max(1, min(n // HELD_OUT_PARTS, n - MIN_VALUES - 1))
    steps = np.unique(np.minimum(steps, furthest))
    last = n - int(steps[-1])
    wanted = max([MIN_SPAN, *(SPANNED_SEASONS * m for m in periods if m not in YEARS_IN_DAYS)])
    span = max(1, min(last // HELD_OUT_PARTS, wanted, MAX_SPAN, last - MIN_VALUES + 1))
    ends = _spaced_ends(last, span, count, periods)
    return Folds(np.zeros_like(ends), ends, steps)


def interval_ends(values: Floats, count: int, periods: tuple[int, ...]) -> Integers:
    """Return up to ``count`` ends whose errors give intervals. No horizon changes them.

    Each follows a value that was observed: from inside a gap, a first step is really a later one.
    """
    observed = np.flatnonzero(~np.isnan(values))
    length = len(observed)
    return observed[_spaced_ends(length - 1, _error_span(length), count, periods) - 1] + 1


def _error_span(length: int) -> int:
    """Return how many last values of a series give the errors for intervals and paths."""
    return min(length - 1, max(int(INTERVAL_SHARE * length), MIN_INTERVAL_SPAN))


def shared_lags(length: int, horizon: int, count: int, period: int) -> Integers:
    """Return how far before the end up to ``count`` origins lie, for the errors of sample paths.

    They leave room for the whole horizon, where the series is long enough. If it has many seasons
    they lie whole seasons back, since errors at night move together otherwise than at noon.
    """
    span = max(_error_span(length), 1)
    nearest = max(min(horizon, span // 2), 1)
    seasons = np.arange(-(-nearest // period), span // period + 1)
    if len(seasons) >= min(ALIGNED_ORIGINS, count):
        return period * seasons[:: -(-len(seasons) // count)]
    return span + nearest - _spaced_ends(span, span - nearest + 1, count, (period,))


def _spaced_ends(last: int, span: int, count: int, periods: tuple[int, ...]) -> Integers:
    """Return up to ``count`` evenly spaced ends among the ``span`` ends up to ``last``.

    The spacing shares no factor with the shortest period, so the ends visit all its phases.
    """
    spacing = max(1, -(-span // count))
    while gcd(spacing, shortest_period(periods)) > 1:
        spacing += 1
    return np.arange(last, last - span, -spacing)[::-1]
