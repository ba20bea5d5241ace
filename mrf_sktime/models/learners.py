"""Fitting one regression on a design, whatever the regressor."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression, Ridge

from mrf_sktime.core.arrays import Floats
from mrf_sktime.core.design import Design
from mrf_sktime.core.filters import FilterBank
from mrf_sktime.core.least_squares import least_squares
from mrf_sktime.core.ridge import robust_ridge
from mrf_sktime.regressors.presets import build_regressor

SHORT = 300  # below this length the default ridge gets a drift and a stronger penalty
PENALTY, SHORT_PENALTY = 10.0, 30.0


@dataclass(eq=False, slots=True)
class Predictor:
    """A fitted regression on a bank's features: weights if it is linear, else an estimator."""

    bank: FilterBank
    weights: Floats | None
    intercept: float = 0.0
    estimator: Any = None

    def predict(self, features: Floats) -> Floats:
        if self.weights is not None:
            return features @ self.weights + self.intercept
        return np.ravel(self.estimator.predict(features))

    def autoregression(self, anchor: bool) -> Floats:
        """Return the weight of each past value in the next one, newest first."""
        assert self.weights is not None
        coefficients = self.bank.combine(self.weights)
        coefficients[..., 0] += anchor
        return coefficients


def is_linear(regressor: Any) -> bool:
    """Tell whether the regressor's fit is known to be a weighted sum of the features."""
    if isinstance(regressor, str):
        return regressor == "linear"
    return regressor is None or type(regressor) in (LinearRegression, Ridge)


def learn(regressor: Any, design: Design, seed: int) -> Predictor:
    """Fit the regressor, which is a preset's name or an estimator."""
    if regressor is None:
        short = sum(len(series.values) for series in design.series) < SHORT
        penalty = SHORT_PENALTY if short else PENALTY
        return Predictor(design.bank, *robust_ridge(design, penalty, drift=short and design.anchor))
    if isinstance(regressor, str) and regressor == "linear":
        return Predictor(design.bank, least_squares(design))
    features, target = design.table()
    estimator = build_regressor(regressor, seed)
    if isinstance(regressor, str) and np.ptp(target) <= 1e-12 * np.abs(target).max():
        estimator = DummyRegressor()  # a preset cannot scale a constant, and would add noise
    estimator.fit(features, target)
    if is_linear(regressor):
        return Predictor(design.bank, estimator.coef_, float(estimator.intercept_), estimator)
    return Predictor(design.bank, None, estimator=estimator)
