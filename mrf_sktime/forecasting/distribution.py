"""sktime's probabilistic methods, which all follow from one forecaster's quantiles."""

from collections.abc import Callable
from copy import copy
from functools import partial
from typing import Any

import pandas as pd
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon
from sktime.utils.validation.forecasting import check_alpha


class DistributionMethods(BaseForecaster):
    """Checks the arguments itself, so that sktime's private checks are never reached."""

    def _answer(self, compute: Callable[[ForecastingHorizon, Any], Any], fh: Any, X: Any) -> Any:
        """Return ``compute(horizon, X)`` for the arguments of a public method."""
        raise NotImplementedError

    def _predict_interval(self, fh: ForecastingHorizon, X: Any, coverage: list[float]) -> Any:
        levels = [0.5 + side * float(share) for share in coverage for side in (-0.5, 0.5)]
        quantiles = self._predict_quantiles(fh=fh, X=X, alpha=levels)
        variables = [variable for variable, _ in quantiles.columns[:: len(levels)]]
        columns = pd.MultiIndex.from_product([variables, coverage, ["lower", "upper"]])
        return quantiles.set_axis(columns, axis=1)

    def predict_quantiles(self, fh: Any = None, X: Any = None, alpha: Any = None) -> pd.DataFrame:
        """Forecast quantiles, from the errors that the model made at past origins.

        Parameters
        ----------
        fh : int, sequence or ForecastingHorizon, optional
            As in ``predict``, but only steps after the last stamp.
        X : DataFrame or array, optional
            Exogenous rows for the forecast's stamps, if the model was fitted with X.
        alpha : float or list of float, default=[0.05, 0.95]
            The levels, between 0 and 1.

        Returns
        -------
        DataFrame
            The forecast's rows, and the columns (variable, level).
        """
        self.check_is_fitted()
        levels = check_alpha([0.05, 0.95] if alpha is None else alpha, name="alpha")
        return self._answer(partial(self._predict_quantiles, alpha=levels), fh, X)

    def predict_interval(self, fh: Any = None, X: Any = None, coverage: Any = 0.9) -> pd.DataFrame:
        """Forecast central intervals, from the errors that the model made at past origins.

        Parameters
        ----------
        fh : int, sequence or ForecastingHorizon, optional
            As in ``predict``, but only steps after the last stamp.
        X : DataFrame or array, optional
            Exogenous rows for the forecast's stamps, if the model was fitted with X.
        coverage : float or list of float, default=0.9
            The share of outcomes that each interval should hold, between 0 and 1.

        Returns
        -------
        DataFrame
            The forecast's rows, and the columns (variable, coverage, "lower" or "upper").
        """
        self.check_is_fitted()
        shares = check_alpha(coverage, name="coverage")
        return self._answer(partial(self._predict_interval, coverage=shares), fh, X)

    def predict_var(self, fh: Any = None, X: Any = None, cov: bool = False) -> pd.DataFrame:
        """Forecast the variance of a normal distribution with the same quartiles.

        ``fh`` and ``X`` are as in ``predict_interval``. ``cov`` has no effect.
        """
        return self._answer(lambda fh, X: self._predict_var(fh=fh, X=X, cov=cov), fh, X)

    def predict_proba(self, fh: Any = None, X: Any = None, marginal: bool = True) -> Any:
        """Forecast a normal distribution round the point forecast, with that variance.

        ``fh`` and ``X`` are as in ``predict_interval``. ``marginal`` has no effect.
        """
        labelled = copy(self)  # sktime takes the mean from ``predict``, and must get it as a frame
        labelled.predict = self._predict
        return self._answer(
            lambda fh, X: labelled._predict_proba(fh=fh, X=X, marginal=marginal), fh, X
        )
