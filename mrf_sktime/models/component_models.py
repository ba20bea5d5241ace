"""Models of one component: ETS, ARIMA or small networks, all blind to the series' units."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mrf_sktime.core.arrays import Floats
from mrf_sktime.core.checks import import_extra
from mrf_sktime.core.profiles import learn_seasonality
from mrf_sktime.core.sample import Sample
from mrf_sktime.regressors.autoregressive import NetworkAutoregression

STATISTICAL = {"ets": "AutoETS", "arima": "AutoARIMA"}
# A longer season takes these models minutes to fit, so it is removed as a profile instead.
LONGEST_SEASON = 12
NETWORKS = ("elm", "nnetar")
LIKELIHOOD_CRITERIA = ("aic", "aicc", "bic", "loglik")
DIGITS = 9  # optimisers amplify rounding, so what they see must not depend on the units


class Component(NamedTuple):
    """One component, and the series whose end it shares."""

    values: Floats
    source: Sample

    @property
    def end(self) -> int:
        """The grid position after its last value."""
        return self.source.first + len(self.source.values)


class ComponentModel(ABC):
    """A model fitted to one component."""

    estimator: Any  # what the user may inspect

    @abstractmethod
    def forecast(self, components: Sequence[Component], horizon: int) -> Floats:
        """Continue each version of the component, as decomposed at some origin."""

    @abstractmethod
    def likelihood(self) -> dict[str, float]:
        """Return the likelihood criteria, or nothing if the model has none."""


class ComponentLearner(ABC):
    """The way a component is modelled."""

    @abstractmethod
    def fit(self, component: Component, period: int, wanders: bool) -> ComponentModel:
        """Fit one component. ``wanders`` marks the smoothest, which carries level and trend."""


class Units(NamedTuple):
    """A standard form of a component."""

    offset: float
    unit: float

    @classmethod
    def of(cls, values: Floats) -> "Units":
        unit = float(np.ptp(values))
        # A level is kept, since multiplicative models need it, unless it swamps the changes.
        return cls(float(values[0]) if abs(values[0]) > 1e4 * unit else 0.0, unit)

    def forward(self, values: Floats) -> Floats:
        return np.round((values - self.offset) / self.unit, DIGITS)

    def backward(self, values: Floats) -> Floats:
        return values * self.unit + self.offset


class Straight(ComponentModel):
    """A component that is constant or a straight line, up to rounding."""

    def __init__(self, slope: float) -> None:
        self.slope, self.estimator = slope, None

    def forecast(self, components: Sequence[Component], horizon: int) -> Floats:
        lasts = np.array([component.values[-1:] for component in components])
        return lasts + self.slope * np.arange(1, horizon + 1)

    def likelihood(self) -> dict[str, float]:
        return {name: np.inf if name == "loglik" else -np.inf for name in LIKELIHOOD_CRITERIA}


class Network(ComponentModel):
    """A component modelled by "elm" or "nnetar"."""

    def __init__(self, estimator: NetworkAutoregression, units: Units) -> None:
        self.estimator, self.units = estimator, units

    def forecast(self, components: Sequence[Component], horizon: int) -> Floats:
        series = [self.units.forward(component.values) for component in components]
        return self.units.backward(self.estimator.forecast(series, horizon))

    def likelihood(self) -> dict[str, float]:
        return {}


class Statistical(ComponentModel):
    """A component modelled by statsforecast. Its sktime adapters go stale, so none is used."""

    def __init__(self, kind: str, component: Component, period: int, units: Units) -> None:
        values = units.forward(component.values)
        self.units, self.length, self.end = units, len(values), component.end
        has_season = len(values) >= 2 * period + 4
        by_profile = has_season and period > LONGEST_SEASON
        self.seasonality = learn_seasonality(values, None, (period,) if by_profile else ())
        model = statistical_class(kind)(
            season_length=period if has_season and not by_profile else 1
        )
        with _quietly():
            self.estimator = model.fit(values - self.seasonality.tail)

    def forecast(self, components: Sequence[Component], horizon: int) -> Floats:
        paths = []
        for component in components:
            values = self.units.forward(component.values)
            offsets = component.end - self.end + np.arange(-len(values), horizon)
            past, future = np.split(self.seasonality.at(offsets), [len(values)])
            with _quietly():
                paths.append(self._continue(values - past, horizon) + future)
        return self.units.backward(np.array(paths))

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
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


@dataclass(frozen=True)
class NamedLearner(ComponentLearner):
    """One of "ets", "arima", "elm" and "nnetar"."""

    kind: str
    seed: int

    def fit(self, component: Component, period: int, wanders: bool) -> ComponentModel:
        values, source = component.values, component.source.values
        noise = 1e-9 * (np.nanmax(source) - np.nanmin(source)) + 1e-15 * np.nanmax(np.abs(source))
        if np.ptp(values) <= noise:
            return Straight(0.0)
        if np.ptp(np.diff(values)) <= noise:
            return Straight(float(values[-1] - values[0]) / (len(values) - 1))
        units = Units.of(values)
        if self.kind in STATISTICAL:
            return Statistical(self.kind, component, period, units)
        observed = ~np.isnan(source[-len(values) :])
        standard = units.forward(values)
        network = NetworkAutoregression(self.kind, standard, observed, period, wanders, self.seed)
        return Network(network, units)
