"""What every forecasting method offers. Estimators, backtests, intervals and plots use only this.

A `Method` is checked settings, and fits a `Model` to a series. The model holds parameters but no
values, so it can forecast from any origin of that series, or of its continuation.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from mrf_sktime.adjustments.drivers.closures import Closures
from mrf_sktime.adjustments.drivers.what_if import Response, column_amounts, reference_row
from mrf_sktime.core.filters.bank import Filter
from mrf_sktime.core.folds import Folds
from mrf_sktime.core.refits import refit_each
from mrf_sktime.core.series_arrays import MIN_VALUES, NO_SPIKES, SeriesArrays, Spikes, carry_forward
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Integers
from mrf_sktime.utils.stacks import gathered, observed_counts, picked, stacks_of

QuantilesRound = Callable[[Floats], Floats]  # from the points of some steps to their quantiles


class Model(ABC):
    """Fitted parameters."""

    periods: tuple[int, ...] = ()
    log: bool = False  # whether the logarithm of the series is modelled
    warm_up: int = 1  # values needed before the first in-sample prediction
    is_naive: ClassVar[bool] = False  # whether it only stands in for a model that was not fitted
    failure: str | None = None  # the error that it stands in for, if there was one
    spikes: Spikes = NO_SPIKES  # the training values that were set aside as absurd

    @abstractmethod
    def forecast(
        self, series: SeriesArrays, ends: Integers, horizon: int, future: Floats | None = None
    ) -> Floats:
        """Forecast from ``series.values[:end]`` for each end, with shape (ends, horizon).

        ``future`` holds the exogenous rows of those steps, with shape (ends, horizon, columns).
        """

    def forecast_steps(
        self, series: SeriesArrays, ends: Integers, steps: Integers, future: Floats | None
    ) -> Floats:
        """Like `forecast`, for increasing steps, which spares a direct model fitting the others."""
        return self.forecast(series, ends, int(steps[-1]), future)[:, steps - 1]

    def forecast_after(
        self, series: SeriesArrays, steps: Integers, future: Floats | None
    ) -> Floats:
        """Forecast some steps from the series' last value, with shape (steps,)."""
        return self.forecast_steps(series, np.array([len(series.values)]), steps, future)[0]

    def forecast_within(self, series: SeriesArrays, ends: Integers, steps: Integers) -> Floats:
        """Forecast from ends inside the series, whose own exogenous rows serve as the future."""
        future = series.exogenous_after(ends, int(steps[-1]))
        return self.forecast_steps(series, ends, steps, future)

    def within(self, series: SeriesArrays) -> tuple["Model", SeriesArrays]:
        """Return the model inside any calendar, and the series as that one sees it."""
        return self, series

    @property
    def reaches(self) -> Integers | None:
        """For each column of X, how many earlier rows a step depends on; None without curves."""
        return None

    @property
    def closures(self) -> Closures:
        """The values of X at which the series is zero, and has no error."""
        return ()

    def contributions(
        self, series: SeriesArrays, ends: Integers, steps: Integers, future: Floats | None
    ) -> Floats:
        """Like `forecast_steps`, with a last axis: what the calendar and each column of X add."""
        calendar = np.zeros((len(ends), len(steps), 1))
        if future is None:
            return calendar
        forecast = partial(self.forecast_steps, series, ends, steps)
        return np.concatenate(
            [calendar, column_amounts(forecast, future, reference_row(series))], -1
        )

    def response(self, series: SeriesArrays, column: int, values: Floats) -> Response:
        """Return how the next value responds to some values of one column of X."""
        rows = np.tile(reference_row(series), (len(values) + 1, 1))
        rows[1:, column] = values
        forecasts = self.forecast(series, np.full(len(rows), len(series.values)), 1, rows[:, None])
        return Response(forecasts[1:] - forecasts[0])

    def quantiles(
        self,
        series: SeriesArrays,
        steps: Integers,
        points: Floats,
        levels: Floats,
        around: QuantilesRound,
    ) -> Floats:
        """Return the quantiles of some next steps; ``around`` gives those of past errors."""
        return around(points)

    def report(self) -> dict[str, Any]:
        """Return the values of the forecaster's fitted attributes, by their public names."""
        return {"sp_": self.periods, "log_": self.log}

    def reliance(self, series: SeriesArrays) -> dict[Filter, float] | None:
        """Return each Haar feature's share in the predictions; None if there are no features."""
        return None


class Method(ABC):
    """Checked settings, from which models are fitted."""

    is_pooled = False  # whether all series must be fitted together
    n_origins = 200  # past origins from which intervals are learned
    has_knots = False  # whether `knots_together` gives quantiles, so that past errors need not
    sp: tuple[int, ...] | None  # the periods that were given, or None for "auto"

    @property
    def seeks_month_days(self) -> bool:
        """Whether peaks on a day of the month are sought without being asked for."""
        return False

    @property
    def leaves_drivers(self) -> bool:
        """Whether the effect of X is learned round this method, which then never sees X."""
        return False

    @property
    def must_multiply(self) -> bool:
        """Whether the user asked for the logarithm, so that no effect may be added."""
        return False

    @property
    def is_slow(self) -> bool:
        """Whether a forecast costs more than sending its model to a worker."""
        return False

    @property
    def stacks(self) -> bool:
        """Whether series that each get a model of their own are fitted faster together."""
        return False

    @property
    def has_shortcut(self) -> bool:
        """Whether `backtest` may be far faster than a refit on each fold."""
        return False

    @property
    def fits_each_step(self) -> bool:
        """Whether every further step costs a fit."""
        return False

    @abstractmethod
    def fit(self, series: SeriesArrays) -> Model:
        """Fit one series."""

    def stacks_for(self, lengths: Sequence[int]) -> list[list[int]] | None:
        """Return which series of these lengths to fit together; None if they go one by one."""
        return stacks_of(lengths) if self.stacks else None

    def refusal(self, series: SeriesArrays) -> Exception | None:
        """Return the error that would keep a series out of a pool, if there is one."""
        return None

    def fit_together(self, batch: Sequence[SeriesArrays]) -> list[Model]:
        """Fit a pool or a stack of series, and return a model for each."""
        return [self.fit(series) for series in batch]

    def join(self, member: Model, series: SeriesArrays) -> Model:
        """Return a model for a series that the pool of ``member`` has not learned from."""
        return self.fit(series)

    def forecast_together(
        self,
        models: Sequence[Model],
        batch: Sequence[SeriesArrays],
        steps: Integers,
        futures: Sequence[Floats | None],
    ) -> Floats:
        """Forecast several series from their last values, with shape (series, steps)."""
        triples = zip(models, batch, futures, strict=True)
        return np.array([model.forecast_after(each, steps, rows) for model, each, rows in triples])

    def forecast_within_each(
        self,
        models: Sequence[Model],
        batch: Sequence[SeriesArrays],
        origins: Sequence[Integers],
        steps: Integers,
    ) -> list[Floats]:
        """Return `Model.forecast_within` of several series, each from its own ends."""
        triples = zip(models, batch, origins, strict=True)
        return [model.forecast_within(each, ends, steps) for model, each, ends in triples]

    def knots_together(
        self,
        models: Sequence[Model],
        batch: Sequence[SeriesArrays],
        steps: Integers,
        futures: Sequence[Floats | None],
    ) -> Floats:
        """Like `forecast_together`, with a last axis: the point, and then its distribution's knots.

        The knots are those of ``core/quantile_knots.py``, and NaN for a model that has none.
        """
        raise NotImplementedError

    def backtest(self, series: SeriesArrays, folds: Folds, n_jobs: int | None = None) -> Floats:
        """Return what a refit on each fold would forecast, with shape (folds, steps)."""
        return refit_each(self, series, folds, n_jobs)

    def count_weights(self, series: SeriesArrays) -> int | None:
        """Return the sum of the counts that a fit would use, for the "mrf_aic" criterion."""
        return None

    def settled(self, model: Model) -> "Method":
        """Return a method that repeats the model's choices instead of searching again."""
        return self

    def for_steps(self, steps: Integers) -> "Method":
        """Return the method for another horizon; itself, if no horizon changes its choices."""
        return self


def fit_pool(method: Method, batch: Sequence[SeriesArrays]) -> list[Model | Exception]:
    """Fit one model on the series that it accepts; each of the others gets its error."""
    refusals = [method.refusal(series) for series in batch]
    accepted = [series for series, error in zip(batch, refusals, strict=True) if error is None]
    models = iter(method.fit_together(accepted) if accepted else ())
    return [error or next(models) for error in refusals]


def naive_if_too_short(
    fit: Callable[[Sequence[SeriesArrays]], list[Model]], batch: Sequence[SeriesArrays]
) -> list[Model]:
    """Fit the series that have values enough. The others get the naive forecast."""
    counts = observed_counts([series.values for series in batch])
    usable = [number for number, count in enumerate(counts) if count >= MIN_VALUES]
    return naive_elsewhere(usable, fit(picked(batch, usable)) if usable else [], len(batch))


def naive_elsewhere(numbers: Sequence[int], models: Sequence[Model], count: int) -> list[Model]:
    """Return so many models: the given ones at their numbers, and naive ones between them."""
    return [model or NaiveModel() for model in gathered([(numbers, models)], count)]


@saved_as("naive_model")
@dataclass(eq=False)
class NaiveModel(Model):
    """Repeats the last value. It stands in where nothing better can be fitted."""

    failure: str | None = None  # None for a series that is only too short

    is_naive = True

    def forecast(
        self, series: SeriesArrays, ends: Integers, horizon: int, future: Floats | None = None
    ) -> Floats:
        last = series.values[ends - 1]
        if np.isnan(last).any():
            last = carry_forward(series.values)[ends - 1]
        return np.repeat(last[:, None], horizon, axis=1)
