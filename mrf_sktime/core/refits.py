"""The one loop for past forecasts: fit at a cut, and forecast from later origins, frozen.

Backtests, searches, intervals and sample paths differ only in their cuts.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mrf_sktime.core.dispatch import StackForecast, forecast_models, grouped_by_row
from mrf_sktime.core.folds import Folds
from mrf_sktime.core.forecast import Forecast
from mrf_sktime.core.future_screening import screened_origins
from mrf_sktime.core.interface import Method, Model, fit_pool
from mrf_sktime.core.origins import Origins
from mrf_sktime.core.parallel import Piece, map_pieces
from mrf_sktime.core.screening import screened
from mrf_sktime.core.series_arrays import SeriesArrays
from mrf_sktime.utils.arrays import Floats, Integers
from mrf_sktime.utils.stacks import STACK_VALUES, groups_of, picked

LEAST_ROWS_AT_ONCE = 256  # fewer cost more in calls than they save in memory


class Cut(NamedTuple):
    """A fit on ``start:end`` of a series, and the ends that it forecasts from.

    A later origin sees all values from the fit's start on, as after a frozen update.
    """

    series: SeriesArrays
    start: int
    end: int
    origins: Sequence[int]
    arrival: int = 0  # in a pool, a series that arrives later joins the weights that it finds
    futures: Floats | None = None  # the rows of X at each origin, if they are not the observed ones

    @classmethod
    def of(cls, series: SeriesArrays, folds: Folds, numbers: Sequence[int]) -> "Cut":
        """Return the fit at the first of some folds, which serves them all."""
        ends = tuple(map(folds.ends.item, numbers))
        return cls(series, folds.starts.item(numbers[0]), ends[0], ends)

    def inputs(self, horizon: int) -> Any:
        """Return the rows of X after each origin."""
        if self.futures is not None:
            return self.futures
        return self.series.exogenous_after(np.array(self.origins), horizon)


def fit_cuts(method: Method, cuts: Sequence[Cut]) -> list[Any]:
    """Fit a stack or a pool. A series that a pool refuses has its error in place of a model."""
    pasts = screened([cut.series.cut(cut.start, cut.end) for cut in cuts])
    if not method.traits.is_pooled:
        return method.fit(pasts)
    models: dict[int, Model | Exception] = {}
    members: dict[tuple[int, ...], Model] = {}  # of the pool for each calendar
    for _, numbers in sorted(groups_of(cut.arrival for cut in cuts).items()):
        founders = [number for number in numbers if pasts[number].calendar not in members]
        for number, past in zip(numbers, picked(pasts, numbers), strict=True):
            if past.calendar in members:
                models[number] = method.refusal(past) or method.join(members[past.calendar], past)
        for number, model in zip(founders, fit_pool(method, picked(pasts, founders)), strict=True):
            models[number] = model
            if not (isinstance(model, Exception) or model.is_naive):
                members.setdefault(pasts[number].calendar, model)
    return [models[number] for number in range(len(cuts))]


def forecast_cuts(
    models: Sequence[Model],
    cuts: Sequence[Cut],
    steps: Integers,
    forecast: StackForecast = forecast_models,
) -> Forecast:
    """Forecast from the origins of each cut, which must have some, with the model fitted there."""
    batch, ends, horizon = [], list[int](), int(steps[-1])
    for series, start, end, origins, *_ in cuts:
        batch.append(series.cut(start, end, max(end, *origins)))
        ends += origins
    owners = np.repeat(np.arange(len(cuts)), [len(cut.origins) for cut in cuts])
    skipped = np.subtract([past.first for past in batch], [cut.series.first for cut in cuts])
    future = None
    if batch[0].exogenous is not None:
        future = np.concatenate([cut.inputs(horizon) for cut in cuts])
    asked = Origins(batch, owners, np.array(ends) - skipped[owners], steps, future)
    # A pool's series are never parted at a single origin, since their intervals rest on them all.
    cells = horizon + max(model.warm_up for model in models)
    at_once = max(LEAST_ROWS_AT_ONCE, len(cuts), STACK_VALUES // cells)
    firsts = asked.first_rows()[owners]  # a cut stays whole, unless it is too large by itself
    labels = firsts // at_once + (np.arange(len(ends)) - firsts) // at_once
    return grouped_by_row(labels, lambda *part: forecast(*screened_origins(*part)), models, asked)


def refit_and_forecast(
    method: Method, steps: Integers, forecast: StackForecast, cuts: Sequence[Cut]
) -> Forecast:
    """Fit a stack of cuts, and forecast from all their origins."""
    return forecast_cuts(fit_cuts(method, cuts), cuts, steps, forecast)


def map_cuts(
    method: Method,
    cuts: Sequence[Cut],
    steps: Integers,
    forecast: StackForecast,
    n_jobs: int | None,
    progress: str | None = None,
    isolates_errors: bool = False,
) -> list[Piece[Forecast]]:
    """Run cuts that are each fitted alone, in stacks and on the workers."""
    stacks = method.traits.stacks_for([cut.end - cut.start for cut in cuts])
    run = partial(refit_and_forecast, method, steps, forecast)
    return map_pieces(run, cuts, stacks, n_jobs, progress, isolates_errors)


def refit_folds(
    method: Method,
    series: SeriesArrays,
    folds: Folds,
    n_jobs: int | None = None,
    every: int | None = 1,
    forecast: StackForecast = forecast_models,
) -> Forecast:
    """Backtest one series, with a fit on every so many folds. There is a row for each fold."""
    runs = folds.sharing_fits(every)
    cuts = [Cut.of(series, folds, run) for run in runs]
    pieces: list[Any] = map_cuts(method, cuts, folds.steps, forecast, n_jobs)
    return Forecast.gathered([([f for n in at for f in runs[n]], part) for at, part in pieces])
