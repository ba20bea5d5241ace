"""Backtests by refits: a fit at some origins, and its frozen weights at the ones that follow."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mrf_sktime.core.folds import Folds, cut_origin
from mrf_sktime.core.parallel import map_stacks
from mrf_sktime.core.series_arrays import SeriesArrays
from mrf_sktime.utils.arrays import Floats, Integers

if TYPE_CHECKING:  # that module imports this one
    from mrf_sktime.core.interface import Method

ORIGINS_AT_ONCE = 256  # it bounds the memory of the forecasts from one fit


class FitAndOrigins(NamedTuple):
    """A fit on ``start:ends[0]`` of a series, and the increasing ends that it forecasts from."""

    series: SeriesArrays
    start: int
    ends: Sequence[int]

    @classmethod
    def of(cls, series: SeriesArrays, folds: Folds, numbers: Sequence[int]) -> "FitAndOrigins":
        """Return the fit at the first of some folds, which serves them all."""
        return cls(series, folds.starts.item(numbers[0]), tuple(map(folds.ends.item, numbers)))


def stacks_of_fits(method: "Method", fits: Sequence[FitAndOrigins]) -> list[list[int]] | None:
    """Return which fits to make together; None if the method takes one at a time."""
    return method.stacks_for([each.ends[0] - each.start for each in fits])


def forecast_fits(method: "Method", steps: Integers, fits: Sequence[FitAndOrigins]) -> list[Floats]:
    """Make a stack of fits, and return each one's forecasts with shape (ends, steps).

    A later end sees all values from the fit's start on, as after a frozen update.
    """
    models = method.fit_together([series.cut(start, ends[0]) for series, start, ends in fits])
    places = [
        (model, series, start, end)
        for model, (series, start, ends) in zip(models, fits, strict=True)
        for end in ends
    ]
    parts = []
    for first in range(0, len(places), ORIGINS_AT_ONCE):
        some = places[first : first + ORIGINS_AT_ONCE]
        batch, futures = zip(
            *(cut_origin(*place[1:], int(steps[-1])) for place in some), strict=True
        )
        parts.append(method.forecast_together([place[0] for place in some], batch, steps, futures))
    return np.split(np.concatenate(parts), np.cumsum([len(each.ends) for each in fits])[:-1])


def refit_each(
    method: "Method", series: SeriesArrays, folds: Folds, n_jobs: int | None = None
) -> Floats:
    """Backtest with a fit on each fold. The shape is (folds, steps)."""
    fits = [FitAndOrigins.of(series, folds, [fold]) for fold in range(len(folds.ends))]
    run = partial(forecast_fits, method, folds.steps)
    return np.concatenate(map_stacks(run, fits, stacks_of_fits(method, fits), n_jobs))
