"""Models of one component: ETS, ARIMA or small networks, all blind to the series' units."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from mrf_sktime.core.linear.design import TrainingSeries
from mrf_sktime.core.seasons.profiles import MIN_SEASONS, Seasonality, learn_seasonalities
from mrf_sktime.models.components.decomposers import Component
from mrf_sktime.models.regressors.elm import ELMRegressor
from mrf_sktime.models.regressors.presets import fit_network, predict_network
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import TINY, Floats, Mask, pad_start, windows_before
from mrf_sktime.utils.checks import import_extra
from mrf_sktime.utils.threads import muted

STATISTICAL = {"ets": "AutoETS", "arima": "AutoARIMA"}
# A longer season takes these models minutes to fit, so it is removed as a profile instead.
LONGEST_SEASON = 12
NETWORKS = ("elm", "nnetar")
LIKELIHOOD_CRITERIA = ("aic", "aicc", "bic", "loglik")
DIGITS = 9  # optimisers amplify rounding, so what they see must not depend on the units
LARGEST_LEVEL = 1e4  # in ranges of the component; a higher one would swamp the changes
SPARE_VALUES = 4  # beyond two whole seasons, for a seasonal model's other parameters
# A model's lasting slope is read off its forecast over whole seasons, at most this many steps,
# after as many steps for the start to die down.
SLOPE_STEPS = LONGEST_SEASON

# A network's autoregression has at most this order, and that many values for each lag, so that AIC
# has rows enough to compare the orders.
MAX_ORDER, VALUES_PER_LAG = 40, 5
SEASONS_FOR_LAGS = 3  # seasonal lags cost a season of rows, so more than two must remain
# "nnetar" averages a few small, briefly trained networks, since each depends on its random start.
N_NETWORKS, MAX_HIDDEN_UNITS, NETWORK_ITERATIONS = 5, 8, 60
MARGIN = 0.5  # a prediction may leave the training range by this share of it
LEAST_REST = 12  # equal values, before a component counts as ended


class ComponentModel(ABC):
    """A model fitted to one component."""

    estimator: Any  # what the user may inspect

    @abstractmethod
    def forecast(self, components: Sequence[Component], horizon: int) -> Floats:
        """Continue each version of the component, with shape (versions, horizon).

        A version is the component as it was decomposed at one origin.
        """

    @abstractmethod
    def likelihood(self) -> dict[str, float]:
        """Return the likelihood criteria, or nothing if the model has none."""


class ComponentLearner(ABC):
    """The way a component is modelled."""

    @abstractmethod
    def fit(self, component: Component, period: int) -> ComponentModel:
        """Fit one component. ``period`` is the shortest season, or 1."""


@saved_as("standard_units")
class StandardUnits(NamedTuple):
    """The form in which a model sees a component: ``(values - offset) / unit``, rounded."""

    offset: float
    unit: float

    @classmethod
    def of(cls, values: Floats) -> "StandardUnits":
        unit = float(np.ptp(values))
        # An ordinary level is kept, since multiplicative models need it.
        return cls(float(values[0]) if abs(values[0]) > LARGEST_LEVEL * unit else 0.0, unit)

    def forward(self, values: Floats) -> Floats:
        return np.round((values - self.offset) / self.unit, DIGITS)

    def backward(self, values: Floats) -> Floats:
        return values * self.unit + self.offset


@saved_as("straight_line_model")
@dataclass(eq=False)
class StraightLineModel(ComponentModel):
    """A component that is constant or a straight line, up to rounding."""

    slope: float

    estimator = None

    def forecast(self, components: Sequence[Component], horizon: int) -> Floats:
        lasts = np.array([component.values[-1:] for component in components])
        return lasts + self.slope * np.arange(1, horizon + 1)

    def likelihood(self) -> dict[str, float]:
        return {name: np.inf if name == "loglik" else -np.inf for name in LIKELIHOOD_CRITERIA}


@saved_as("network_model")
@dataclass(eq=False)
class NetworkModel(ComponentModel):
    """A component modelled by "elm" or "nnetar"."""

    estimator: "NetworkAutoregression"
    units: StandardUnits

    def forecast(self, components: Sequence[Component], horizon: int) -> Floats:
        series = [self.units.forward(component.values) for component in components]
        return self.units.backward(self.estimator.forecast(series, horizon))

    def likelihood(self) -> dict[str, float]:
        return {}


@saved_as("statsforecast_model")
@dataclass(eq=False)
class StatsforecastModel(ComponentModel):
    """A component modelled by statsforecast. Its sktime adapters go stale, so none is used.

    Smoothing makes any recent slope look lasting, and ARIMA then carries it on for ever. So the
    ARIMA of a smooth has a ``guide``, fitted to the series itself, and its lasting slope is held
    between zero and the guide's.
    """

    estimator: Any
    units: StandardUnits
    seasonality: Seasonality  # a season too long for the model; else zero
    length: int
    end: int  # the grid position after the training values
    guide: "StatsforecastModel | None" = None

    @classmethod
    def fit(cls, kind: str, component: Component, period: int, units: StandardUnits) -> Self:
        values = units.forward(component.values)
        has_season = len(values) >= MIN_SEASONS * period + SPARE_VALUES
        by_profile = has_season and period > LONGEST_SEASON
        periods = (period,) if by_profile else ()
        [seasonality] = learn_seasonalities([TrainingSeries(values)], periods)
        model = statistical_class(kind)(
            season_length=period if has_season and not by_profile else 1
        )
        with _quietly():
            estimator = model.fit(values - seasonality.tail)
        guide = None
        if kind == "arima" and component.unsmoothed is not None:
            guide = cls.fit(kind, component.whole, period, StandardUnits.of(component.unsmoothed))
        return cls(estimator, units, seasonality, len(values), component.end, guide)

    def forecast(self, components: Sequence[Component], horizon: int) -> Floats:
        paths = []
        for component in components:
            path, slope = self._path_and_slope(component, horizon)
            if self.guide is not None:
                allowed = self.guide._path_and_slope(component.whole, 1)[1]
                kept = np.clip(slope, min(allowed, 0), max(allowed, 0))
                path = path - (slope - kept) * np.arange(1, horizon + 1)
            paths.append(path)
        return np.array(paths)

    def _path_and_slope(self, component: Component, horizon: int) -> tuple[Floats, float]:
        """Return the forecast, and its lasting change per step, in the component's units."""
        values = self.units.forward(component.values)
        offsets = component.end - self.end + np.arange(-len(values), horizon)
        past, future = np.split(self.seasonality.at(offsets), [len(values)])
        span = SLOPE_STEPS - SLOPE_STEPS % self.estimator.season_length
        with _quietly():
            path = self._continue(values - past, max(horizon, SLOPE_STEPS + span))
        slope = (path[SLOPE_STEPS - 1 + span] - path[SLOPE_STEPS - 1]) / span * self.units.unit
        return self.units.backward(path[:horizon] + future), slope

    def _continue(self, values: Floats, horizon: int) -> Floats:
        """Run the fitted model over the values, or refit one that cannot take them."""
        is_multiplicative = "M" in self.estimator.model_.get("components", "")
        if not is_multiplicative or values.min() > 0:
            path = self.estimator.forward(values, horizon)["mean"]
            if np.isfinite(path).all():
                return path
        return self.estimator.forecast(values, horizon)["mean"]

    def likelihood(self) -> dict[str, float]:
        fitted = self.estimator.model_
        shift = fitted.get("nobs", self.length) * np.log(self.units.unit)  # to the original units
        return {
            name: float(fitted[name]) + (-shift if name == "loglik" else 2 * shift)
            for name in LIKELIHOOD_CRITERIA
        }


def statistical_class(kind: str) -> Any:
    """Return statsforecast's class for "ets" or "arima"."""
    models = import_extra("statsforecast.models", "stats", f"component_forecaster={kind!r}")
    return getattr(models, STATISTICAL[kind])


@contextmanager
def _quietly() -> Iterator[None]:
    """Hide what statsforecast says of the models that it tries and discards."""
    with muted(), np.errstate(all="ignore"):
        yield


@saved_as("named_learner")
@dataclass(frozen=True)
class NamedLearner(ComponentLearner):
    """One of "ets", "arima", "elm" and "nnetar"."""

    kind: str
    seed: int

    def fit(self, component: Component, period: int) -> ComponentModel:
        values, source = component.values, component.source.values
        # What rounding can leave in a component, from the series' range and from its level.
        noise = 1e-9 * (np.nanmax(source) - np.nanmin(source)) + 1e-15 * np.nanmax(np.abs(source))
        if np.ptp(values) <= noise:
            return StraightLineModel(0.0)
        if np.ptp(np.diff(values)) <= noise:
            return StraightLineModel(float(values[-1] - values[0]) / (len(values) - 1))
        units = StandardUnits.of(values)
        if self.kind in STATISTICAL:
            return StatsforecastModel.fit(self.kind, component, period, units)
        if _has_come_to_rest(values, noise, period):  # a network would drift off it, and run away
            return StraightLineModel(0.0)
        observed = ~np.isnan(source[-len(values) :])
        standard = units.forward(values)
        network = NetworkAutoregression.fit(
            self.kind, standard, observed, period, component.wanders, self.seed
        )
        return NetworkModel(network, units)


def _has_come_to_rest(values: Floats, noise: float, period: int) -> bool:
    """Tell whether the values end in a flat stretch that is long, and far the longest."""
    moves = np.flatnonzero(np.abs(np.diff(values)) > noise)
    *earlier, last = np.diff(moves, append=len(values) - 1).tolist() or [0]
    return bool(last >= max(LEAST_REST, 2 * period, 2 * max(earlier, default=0)))


def choose_lags(values: Floats, period: int) -> list[int]:
    """Return the lags of the linear autoregression with the least AIC, and the season's."""
    n, centred = len(values), values - values.mean()
    longest = max(1, min(MAX_ORDER, n // VALUES_PER_LAG))
    ends = np.arange(longest, n)
    table = np.column_stack([windows_before(centred, ends, longest)[:, ::-1], centred[ends]])
    # One QR gives every order's residual sum of squares, as tail sums of its last column.
    squares = np.asarray(np.linalg.qr(table, mode="r"))[:, -1] ** 2
    residuals = np.cumsum(squares[::-1])[::-1][1:] + 1e-10 * squares.sum() + TINY
    order = 1 + int(np.argmin(len(ends) * np.log(residuals) + 2 * np.arange(len(residuals))))
    seasonal = [period - 1, period, period + 1] if 1 < period < n / SEASONS_FOR_LAGS else []
    return sorted({*range(1, order + 1), *seasonal})


@saved_as("network_autoregression")
@dataclass(eq=False)
class NetworkAutoregression:
    """Predicts a component from its own lags with "elm" or with "nnetar", a mean of networks.

    A component that wanders is modelled in changes. Predictions are held near the range of what
    is modelled, so the recursion cannot run away, yet negative values and trends are no problem.

    Attributes
    ----------
    lags : list of int
        The lags used.
    differenced : bool
        Whether changes are modelled.
    bounds : pair of float
        The least and the greatest prediction.
    regressors : list
        The fitted networks.
    """

    lags: list[int]
    differenced: bool
    bounds: tuple[float, float]
    regressors: list[Any]

    @classmethod
    def fit(
        cls, kind: str, values: Floats, observed: Mask, period: int, wanders: bool, seed: int
    ) -> Self:
        modelled = np.diff(values) if wanders else values
        lags = choose_lags(modelled, period)
        ends = np.arange(lags[-1], len(modelled))
        if observed[-len(ends) :].sum() > 1:
            ends = ends[observed[-len(ends) :]]
        x, target = _lagged(windows_before(modelled, ends, lags[-1]), lags), modelled[ends]
        regressors: list[Any]
        if kind == "nnetar":
            n_hidden = min(MAX_HIDDEN_UNITS, (len(lags) + 2) // 2)
            seeds = np.random.default_rng(seed).integers(2**31, size=N_NETWORKS).tolist()
            regressors = [fit_network(x, target, n_hidden, NETWORK_ITERATIONS, s) for s in seeds]
        else:
            regressors = [ELMRegressor(random_state=seed).fit(x, target)]
        margin = MARGIN * np.ptp(modelled)
        return cls(lags, wanders, (modelled.min() - margin, modelled.max() + margin), regressors)

    def forecast(self, series: Sequence[Floats], horizon: int) -> Floats:
        """Return the next values of each series, with shape (series, horizon)."""
        size = self.lags[-1]
        paths = np.empty((len(series), size + horizon))
        for path, values in zip(paths, series, strict=True):
            recent = pad_start(values, size + 1 - len(values))[-size - 1 :]
            path[:size] = np.diff(recent) if self.differenced else recent[1:]
        for step in range(size, size + horizon):
            x = _lagged(paths[:, :step], self.lags)
            mean = np.mean([predict_network(network, x) for network in self.regressors], axis=0)
            paths[:, step] = np.clip(mean, *self.bounds)
        if not self.differenced:
            return paths[:, size:]
        return np.array([values[-1:] for values in series]) + paths[:, size:].cumsum(axis=1)


def _lagged(windows: Floats, lags: list[int]) -> Floats:
    return windows[:, [-lag for lag in lags]]
