"""What every forecasting method offers. Estimators, backtests, intervals and plots use only this.

A `Method` is checked settings, and fits a `Model` to a series. The model holds parameters but no
values, so it can forecast from any origin of that series, or of its continuation. An `Adjustment`
stands between a series and a model.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, ClassVar, NamedTuple, Protocol, Self, runtime_checkable

from mrf_sktime.core.forecast import Forecast
from mrf_sktime.core.origins import Origins
from mrf_sktime.core.series_arrays import NO_SPIKES, SeriesArrays, Spikes
from mrf_sktime.utils.arrays import Floats, Integers
from mrf_sktime.utils.stacks import stacks_of

# Given some places in a stack and origins for them, it forecasts with the models at those places.
InnerForecast = Callable[[list[int], Origins], Forecast]
Spread = Callable[[Floats], Floats]  # it turns points into the quantiles that past errors give


class Adjustment(ABC):
    """What is taken out of a series before a model sees it, and put back into the forecast.

    Taking it out may lose information, but never uses a later value.
    """

    @abstractmethod
    def forward(self, series: SeriesArrays) -> SeriesArrays:
        """Return the series as the model inside sees it."""

    @classmethod
    @abstractmethod
    def around(cls, fitted: Sequence[Self], origins: Origins, inner: InnerForecast) -> Forecast:
        """Forecast a stack of series, each with its adjustment round the ``inner`` forecast."""

    @abstractmethod
    def widen(self, origin: Origins, points: Floats, levels: Floats, spread: Spread) -> Floats:
        """Return the quantiles from one origin, with the doubt that past errors do not show."""


class Model(ABC):
    """Fitted parameters."""

    periods: tuple[int, ...] = ()
    log: bool = False  # whether the logarithm of the series is modelled
    is_mean: bool = False  # whether the point of a forecast with knots is their mean
    warm_up: int = 1  # values needed before the first in-sample prediction
    spikes: Spikes = NO_SPIKES  # the stray training values that it does not see
    is_naive: ClassVar[bool] = False  # whether it only stands in for a model that was not fitted
    failure: str | None = None  # the error that it stands in for, if there was one
    # A model may be the mean of others, the leading one first, or an adjustment round another.
    inner_models: Sequence["Model"] = ()
    adjustment: Adjustment | None = None

    @classmethod
    @abstractmethod
    def forecast(cls, models: Sequence[Self], origins: Origins, with_knots: bool) -> Forecast:
        """Forecast with a model of this class for each series; callers use `forecast_models`.

        No row may depend on the others, but for rounding. Knots are left out unless asked for.
        """

    def report(self) -> dict[str, Any]:
        """Return the values of the forecaster's fitted attributes, by their public names."""
        return {"log_": self.log}


class Traits(NamedTuple):
    """What the code round a method must know of it."""

    sp: tuple[int, ...] | None  # the periods that were given, or None for "auto"
    is_pooled: bool = False  # all series must be fitted together
    fits_stacks: bool = False  # series that each get a model of their own are faster together
    is_slow: bool = False  # a forecast costs more than sending its model to a worker
    fits_each_step: bool = False  # every further step costs a fit
    has_shortcut: bool = False  # a backtest can solve for all origins at once
    gives_knots: bool = False  # its models have quantiles of their own
    n_origins: int = 200  # past origins from which intervals and paths are learned
    seeks_month_days: bool = False  # recurring days are sought without being asked for
    # The share of a series that a season may take up. A longer one is learned round the method,
    # unless this is None.
    longest_season: float | None = None
    leaves_drivers: bool = False  # the effect of X is learned round it, and it never sees X
    must_multiply: bool = False  # the user asked for the logarithm, so no effect may be added

    def stacks_for(self, lengths: Sequence[int]) -> list[list[int]] | None:
        """Return which series of these lengths to fit together; None if they go one by one."""
        return stacks_of(lengths) if self.fits_stacks else None


class Method(ABC):
    """Checked settings, from which models are fitted."""

    @property
    @abstractmethod
    def traits(self) -> Traits:
        """How it is to be run."""

    @abstractmethod
    def fit(self, batch: Sequence[SeriesArrays]) -> list[Model]:
        """Fit a pool or a stack of series, and return a model for each."""

    def refusal(self, series: SeriesArrays) -> Exception | None:
        """Return the error that would keep a series out of a pool, if there is one."""
        return None

    def join(self, member: Model, series: SeriesArrays) -> Model:
        """Return a model for a series that the pool of ``member`` has not learned from."""
        return fit_one(self, series)

    def with_choices_of(self, model: Model) -> "Method":
        """Return a quick method for refits, which repeats the model's choices without a search."""
        return self


@runtime_checkable
class ChoosesForSteps(Protocol):
    """A method whose choices depend on the horizon."""

    def for_steps(self, steps: Integers) -> Method:
        """Return the method for another horizon."""


@runtime_checkable
class CountsWeights(Protocol):
    """A method that the criterion "mrf_aic" can score."""

    def count_weights(self, series: SeriesArrays) -> int:
        """Return the sum of the counts that a fit would use."""


def fit_one(method: Method, series: SeriesArrays) -> Model:
    """Fit a stack of one."""
    return method.fit([series])[0]


def fit_pool(method: Method, batch: Sequence[SeriesArrays]) -> list[Model | Exception]:
    """Fit one model on the series that it accepts; each of the others gets its error."""
    refusals = [method.refusal(series) for series in batch]
    accepted = [series for series, error in zip(batch, refusals, strict=True) if error is None]
    models = iter(method.fit(accepted) if accepted else ())
    return [error or next(models) for error in refusals]


def layers(model: Model) -> Iterator[Model]:
    """Yield a model, the leading one inside it, and so on."""
    yield model
    if model.inner_models:
        yield from layers(model.inner_models[0])


def unadjusted(model: Model) -> Model:
    """Return the model inside any adjustments."""
    return model if model.adjustment is None else unadjusted(model.inner_models[0])


def seen_by(inner: Model, model: Model, series: SeriesArrays) -> SeriesArrays:
    """Return a model's series as one of its `layers` sees it."""
    for layer in layers(model):
        if layer is inner:
            break
        series = series if layer.adjustment is None else layer.adjustment.forward(series)
    return series
