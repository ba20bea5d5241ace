"""Forecasts from past origins, by models that had seen nothing later.

Their errors give the intervals their size, and the sample paths their dependence.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mrf_sktime.core.series_arrays import MIN_VALUES, SeriesArrays
from mrf_sktime.models.interface import Method, Model, NaiveModel
from mrf_sktime.utils.arrays import Floats, Integers, values_after
from mrf_sktime.utils.checks import TooShortError

# No step beyond this one is tested. Where each step costs a fit, only the first ones all are, and
# later ones lie this many times further each.
LONGEST_TESTED, ALL_DIRECT_STEPS, DIRECT_STEP_RATIO = 10_000, 48, 1.25
REFITS = 4  # each serves a quarter of the origins, so the errors cost a few fits and not hundreds
LARGEST_ERROR = 1e150  # a larger one comes from a forecast that diverged, and is left out


class PastForecasts(NamedTuple):
    """One series' forecasts from past ends, with shape (ends, steps)."""

    ends: Integers
    steps: Integers
    forecasts: Floats
    last_testable: int  # the last step that has an actual value for any end

    def actuals(self, values: Floats) -> Floats:
        """Return what happened, in the shape of the forecasts and with NaN after the series."""
        return values_after(values, self.ends, int(self.steps[-1]))[:, self.steps - 1]


def past_forecasts(
    method: Method,
    horizons: Sequence[int],
    models: Sequence[Model],
    batch: Sequence[SeriesArrays],
    origins: Sequence[Integers],
    clocks: Sequence[Integers] | None = None,
) -> list[PastForecasts]:
    """Forecast one series, or all of a pool, from its increasing ends in ``origins``.

    The ends are split by time into `REFITS` blocks. Every series is cut at the first time of a
    block and refitted, and those models forecast from each end in the block. A pool needs
    ``clocks``: for each series, numbers that order its stamps among all the others.
    """
    clocks = clocks or [np.arange(len(batch[0].values))]
    times = [clock[ends - 1] for clock, ends in zip(clocks, origins, strict=True)]
    testable = [
        min(LONGEST_TESTED, len(series.values) - int(ends[0])) if len(ends) else 1
        for series, ends in zip(batch, origins, strict=True)
    ]
    steps = [_tested_steps(method, min(pair)) for pair in zip(horizons, testable, strict=True)]
    forecasts = [np.empty((len(a), len(b))) for a, b in zip(origins, steps, strict=True)]
    blocks = np.array_split(np.sort(np.concatenate(times)), REFITS)
    cuts = sorted({int(block[0]) for block in blocks if len(block)})
    settled = method.settled(models[0])
    for cut, next_cut in pairwise([*cuts, np.inf]):
        lengths = [int(np.searchsorted(clock, cut, side="right")) for clock in clocks]
        refits = _refit(settled, models, batch, lengths)
        member = next((model for model in refits if not model.is_naive), None)
        for number, (model, series) in enumerate(zip(refits, batch, strict=True)):
            rows = (times[number] >= cut) & (times[number] < next_cut)
            if rows.any():
                ends = origins[number][rows]
                began_late = lengths[number] < MIN_VALUES <= ends[0]
                if member and began_late and not models[number].is_naive:
                    model = settled.join(member, series.cut(0, int(ends[0])))
                forecasts[number][rows] = model.forecast_within(series, ends, steps[number])
    return list(map(PastForecasts, origins, steps, forecasts, testable))


def _tested_steps(method: Method, horizon: int) -> Integers:
    """Return the steps to test up to a horizon. A longer horizon only adds later ones."""
    if not method.fits_each_step:
        return np.arange(1, horizon + 1)
    steps = [1]
    while steps[-1] <= horizon:
        last = steps[-1]
        steps.append(last + 1 if last < ALL_DIRECT_STEPS else int(last * DIRECT_STEP_RATIO))
    return np.array(steps[:-1])


def _refit(
    method: Method, models: Sequence[Model], batch: Sequence[SeriesArrays], lengths: Sequence[int]
) -> list[Model]:
    """Fit on the first values. Where they are too few, the naive forecast's errors stand in."""
    refits: list[Model] = [NaiveModel() for _ in models]
    real = [n for n, model in enumerate(models) if not model.is_naive and lengths[n]]
    try:
        fitted = method.fit_together([batch[n].cut(0, lengths[n]) for n in real]) if real else []
    except TooShortError:
        return refits
    for number, model in zip(real, fitted, strict=True):
        refits[number] = model
    return refits
