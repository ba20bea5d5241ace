"""Any sktime forecaster as the model of a component."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mrf_sktime.axes.stamps import in_nanoseconds
from mrf_sktime.models.components.decomposers import Component
from mrf_sktime.models.components.learners import (
    LIKELIHOOD_CRITERIA,
    NETWORKS,
    STATISTICAL,
    ComponentLearner,
    ComponentModel,
    NamedLearner,
    statistical_class,
)
from mrf_sktime.models.regressors.users import seeded
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats
from mrf_sktime.utils.checks import check_choice


def read_learner(forecaster: Any, sp: tuple[int, ...] | None, seed: int) -> ComponentLearner:
    """Turn the ``component_forecaster`` argument into a learner."""
    if (
        hasattr(forecaster, "get_tag")
        and hasattr(forecaster, "predict")
        and not isinstance(forecaster, type)
    ):
        template = seeded(forecaster.clone(), seed)
        # Only an explicit season is passed on: it must not change what the user has built.
        if sp and template.get_params(deep=False).get("sp", 0) in (None, 1):
            template.set_params(sp=sp[0])
        return SktimeLearner(template)
    try:
        kind = check_choice("component_forecaster", forecaster, (*STATISTICAL, *NETWORKS))
    except ValueError as error:
        raise ValueError(f"{error}, or an instance of a sktime forecaster") from None
    if kind in STATISTICAL:
        statistical_class(kind)
    return NamedLearner(kind, seed)


@saved_as("sktime_learner")
@dataclass(frozen=True, eq=False)
class SktimeLearner(ComponentLearner):
    """Clones a sktime forecaster for each component."""

    template: Any

    def fit(self, component: Component, period: int) -> ComponentModel:
        estimator = _fit_clone(self.template, component, 1)
        return SktimeModel(self.template, component.values.copy(), estimator)


@saved_as("sktime_model")
@dataclass(eq=False)
class SktimeModel(ComponentModel):
    """Refits on any other version of the component, since some forecasters' updates go stale."""

    template: Any
    values: Floats  # the version that the estimator was fitted on
    estimator: Any

    def forecast(self, components: Sequence[Component], horizon: int) -> Floats:
        return np.array([self._path(component, horizon) for component in components], dtype=float)

    def _path(self, component: Component, horizon: int) -> Floats:
        if not self.template.get_tag("requires-fh-in-fit"):
            is_fitted = np.array_equal(component.values, self.values)
            # A copy, because predicting stores the horizon, and another thread may ask for another.
            fit = deepcopy(self.estimator) if is_fitted else _fit_clone(self.template, component, 1)
            return np.ravel(fit.predict(np.arange(1, horizon + 1)))
        # Such a fit depends on its last step, so each step has its own, whatever else is asked for.
        steps = range(1, horizon + 1)
        return np.ravel([_fit_clone(self.template, component, step).predict() for step in steps])

    def likelihood(self) -> dict[str, float]:
        # Where sktime's adapters keep statsforecast's and statsmodels' results.
        inner = getattr(getattr(self.estimator, "_forecaster", None), "model_", None)
        reported = (
            inner if isinstance(inner, dict) else self.estimator.get_fitted_params(deep=False)
        )
        results = getattr(self.estimator, "_fitted_forecaster", None)
        found = {
            name: reported.get(name, getattr(results, "llf" if name == "loglik" else name, None))
            for name in LIKELIHOOD_CRITERIA
        }
        return {name: float(value) for name, value in found.items() if value is not None}


def _fit_clone(template: Any, component: Component, step: int) -> Any:
    values, source = component.values, component.source
    index = in_nanoseconds(source.labels(len(source.values))[-len(values) :])
    if not isinstance(index, pd.PeriodIndex) and not _has_plain_dates(index):
        index = pd.RangeIndex(len(values))
    return template.clone().fit(pd.Series(values, index), fh=[step])


def _has_plain_dates(index: pd.Index) -> bool:
    """Tell whether sktime's own date arithmetic copes with the index."""
    if not isinstance(index, pd.DatetimeIndex) or index.tz is not None:
        return False
    plain = pd.offsets.Tick | pd.offsets.Day | pd.offsets.Week | pd.offsets.MonthEnd
    return isinstance(index.freq, plain) and index.freq.n == 1
