"""The folds of a backtest, and the obvious way to run them."""

from functools import partial
from math import gcd
from typing import Any, NamedTuple

import numpy as np

from mrf_sktime.core.arrays import Floats, Integers, Mask, values_after
from mrf_sktime.core.checks import TooShortError
from mrf_sktime.core.parallel import map_items
from mrf_sktime.core.sample import Sample
from mrf_sktime.models.protocol import MIN_VALUES, Method

MAX_SPAN = 1500


class Folds(NamedTuple):
    """Each fold trains on ``start:end`` and is scored at the steps after it."""

    starts: Integers
    ends: Integers
    steps: Integers
    scored: Mask | None = None  # per fold and step, if the folds' steps differ

    @property
    def horizon(self) -> int:
        return int(self.steps[-1])

    def take(self, which: Any) -> "Folds":
        scored = None if self.scored is None else self.scored[which]
        return Folds(self.starts[which], self.ends[which], self.steps, scored)

    def with_data(self, values: Floats, dropped: int = 0) -> "Folds":
        """Shift past ``dropped`` leading values, and leave out folds with nothing to train on."""
        if not dropped and not np.isnan(values).any():
            return self
        starts, ends = np.maximum(self.starts - dropped, 0), np.maximum(self.ends - dropped, 0)
        counts = np.concatenate([[0], np.cumsum(~np.isnan(values))])
        usable = counts[ends] > counts[starts]
        if not usable.any():
            raise TooShortError("y is missing in every training window of cv; use later origins")
        return self._replace(starts=starts, ends=ends).take(usable)

    def actuals(self, values: Floats) -> Floats:
        actuals = values_after(values, self.ends, self.horizon)[:, self.steps - 1]
        return actuals if self.scored is None else np.where(self.scored, actuals, np.nan)


def default_folds(values: Floats, steps: Integers, count: int, periods: tuple[int, ...]) -> Folds:
    """Return up to ``count`` expanding folds in the last quarter of a series.

    Steps beyond a quarter of the series are not scored, since they would leave no origin.
    """
    n = int(np.flatnonzero(~np.isnan(values))[-1]) + 1
    furthest = max(1, min(n // 4, n - MIN_VALUES - 1))
    steps = np.unique(np.minimum(steps, furthest))
    last = n - int(steps[-1])
    longest = max([365, *(4 * period for period in periods if period not in (364, 365))])
    span = max(1, min(last // 4, longest, MAX_SPAN, last - MIN_VALUES + 1))
    ends = spaced_ends(last, span, count, periods)
    return Folds(np.zeros_like(ends), ends, steps)


def spaced_ends(last: int, span: int, count: int, periods: tuple[int, ...]) -> Integers:
    """Return up to ``count`` of the ``span`` ends up to ``last``, spaced to visit every phase."""
    spacing = max(1, -(-span // count))
    while periods and spacing > 1 and gcd(spacing, periods[0]) > 1:
        spacing += 1
    return np.arange(last, last - span, -spacing)[::-1]


def refit_each(method: Method, sample: Sample, folds: Folds, n_jobs: int | None = None) -> Floats:
    """Refit on each fold, the obvious way."""
    spans = list(zip(folds.starts.tolist(), folds.ends.tolist(), strict=True))
    paths = map_items(partial(_refit, method, sample, folds.horizon), spans, n_jobs)
    return np.array(paths)[:, folds.steps - 1]


def _refit(method: Method, sample: Sample, horizon: int, span: tuple[int, int]) -> Floats:
    past = sample.cut(*span)
    future = sample.exogenous_after(np.array([span[1]]), horizon)
    return method.fit(past).forecast(past, np.array([len(past.values)]), horizon, future)[0]
