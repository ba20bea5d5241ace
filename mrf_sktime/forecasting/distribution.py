"""sktime's probabilistic methods and the sample paths, which all follow from the quantiles."""

from collections.abc import Callable
from copy import copy
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from mrf_sktime.core.quantile_knots import FINE_LEVELS, FINE_SCORES, limit_levels, moments_of
from mrf_sktime.forecasting.scenarios import paths_of_scenarios, read_scenarios
from mrf_sktime.forecasting.state import FittedPanel
from mrf_sktime.utils.arrays import Floats
from mrf_sktime.utils.caller_warnings import one_warning_per_cause, warn
from mrf_sktime.utils.checks import check_integer, check_shares, draw_seed
from mrf_sktime.utils.warning_classes import ModelWarning

NORMAL_REACH = 3  # standard deviations


class DistributionMethods(BaseForecaster):
    """Checks the arguments itself, so that sktime's private checks are never reached."""

    _fitted_panel: FittedPanel

    def _answer(self, compute: Callable[[ForecastingHorizon, Any], Any], fh: Any, X: Any) -> Any:
        """Return ``compute(horizon, X)`` for the arguments of a public method."""
        raise NotImplementedError

    def _sample_paths(self, fh: ForecastingHorizon, X: Any, n_paths: int, seed: int) -> Any:
        raise NotImplementedError

    def _predict_interval(self, fh: ForecastingHorizon, X: Any, coverage: list[float]) -> Any:
        levels = limit_levels(coverage).tolist()
        quantiles = self._predict_quantiles(fh=fh, X=X, alpha=levels)
        variables = [variable for variable, _ in quantiles.columns[:: len(levels)]]
        columns = pd.MultiIndex.from_product([variables, coverage, ["lower", "upper"]])
        return quantiles.set_axis(columns, axis=1)

    def predict_quantiles(self, fh: Any = None, X: Any = None, alpha: Any = None) -> pd.DataFrame:
        """Forecast quantiles.

        Parameters
        ----------
        fh : int, sequence or ForecastingHorizon, optional
            As in ``predict``, but only steps after the last actual value.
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
        levels = check_shares("alpha", [0.05, 0.95] if alpha is None else alpha)
        return self._answer(partial(self._predict_quantiles, alpha=levels), fh, X)

    def predict_interval(self, fh: Any = None, X: Any = None, coverage: Any = 0.9) -> pd.DataFrame:
        """Forecast central intervals.

        Parameters
        ----------
        fh : int, sequence or ForecastingHorizon, optional
            As in ``predict``, but only steps after the last actual value.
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
        shares = check_shares("coverage", coverage)
        return self._answer(partial(self._predict_interval, coverage=shares), fh, X)

    def sample_paths(
        self, fh: Any = None, X: Any = None, *, n_paths: int = 1000, random_state: Any = None
    ) -> pd.DataFrame:
        """Draw possible futures, so that any total or peak has an interval.

        At each step the paths follow ``predict_quantiles``. Over the steps, and between series,
        they move together as the errors from past origins did. So one path is one future for all
        the series. A series of whole numbers has paths of whole numbers, with the same mean.

        Parameters
        ----------
        fh : optional
            As in ``predict_interval``.
        X : DataFrame, or list or dict of them, optional
            The inputs, or several equally likely scenarios of them, such as a weather ensemble. Of
            k scenarios, path i has the one numbered ``i % k``. One frame may hold them all, under
            an index level "scenario".
        n_paths : int, default=1000
            The number of futures.
        random_state : int or NumPy random generator, optional
            The same one gives the same paths, for any ``n_jobs``.

        Returns
        -------
        DataFrame
            The forecast's rows, and a column for each path. For several columns of ``y``, the
            columns are (variable, path).

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from mrf_sktime import AutoMultiresolutionForecaster
        >>> forecaster = AutoMultiresolutionForecaster().fit(load_airline())
        >>> paths = forecaster.sample_paths(fh=12, random_state=0)
        >>> paths.shape
        (12, 1000)
        >>> low, high = paths.sum().quantile([0.1, 0.9])  # an 80% interval for the year's total
        >>> bool(low < forecaster.predict().sum() < high)
        True
        """
        self.check_is_fitted()
        count, seed = check_integer("n_paths", n_paths), draw_seed(random_state)

        def sample(inputs: Any, n_paths: int, seed: int) -> pd.DataFrame:
            return self._answer(partial(self._sample_paths, n_paths=n_paths, seed=seed), fh, inputs)

        if (scenarios := read_scenarios(X, self._fitted_panel.panel.container.index_names)) is None:
            return sample(X, count, seed)
        with one_warning_per_cause():
            return paths_of_scenarios(sample, scenarios, count, seed)

    def _fine_knots(self, fh: ForecastingHorizon, X: Any) -> tuple[Floats, pd.Index, pd.Index]:
        """Return quantiles of shape (rows, variables, `FINE_SCORES`), with labels for two axes."""
        quantiles = self._predict_quantiles(fh=fh, X=X, alpha=FINE_LEVELS.tolist())
        variables = pd.Index([variable for variable, _ in quantiles.columns[:: len(FINE_SCORES)]])
        knots = quantiles.to_numpy().reshape(len(quantiles), len(variables), -1)
        return knots, quantiles.index, variables

    def _predict_var(self, fh: ForecastingHorizon, X: Any, cov: bool = False) -> pd.DataFrame:
        knots, index, variables = self._fine_knots(fh, X)
        return pd.DataFrame(moments_of(knots)[1], index, variables)

    def _predict_proba(self, fh: ForecastingHorizon, X: Any, marginal: bool = True) -> Any:
        knots, index, variables = self._fine_knots(fh, X)
        if find_spec("skpro") is None:
            _warn_if_normal_passes_a_bound(knots)
            labelled = copy(self)  # sktime takes the mean from ``predict``, and needs a frame
            labelled.predict = self._predict
            return BaseForecaster._predict_proba(labelled, fh=fh, X=X, marginal=marginal)
        from mrf_sktime.forecasting.skpro_distribution import QuantileDistribution

        return QuantileDistribution(knots, index, variables)

    def predict_var(self, fh: Any = None, X: Any = None, cov: bool = False) -> pd.DataFrame:
        """Forecast the variance of the distribution that ``predict_quantiles`` describes.

        ``fh`` and ``X`` are as in ``predict_interval``. ``cov`` has no effect.
        """
        return self._answer(self._predict_var, fh, X)

    def predict_proba(self, fh: Any = None, X: Any = None, marginal: bool = True) -> Any:
        """Forecast the distribution that ``predict_quantiles`` describes, as an object of skpro.

        Without skpro it is sktime's normal distribution round the point forecast, with the same
        variance, which knows no floor or cap. ``fh`` and ``X`` are as in ``predict_interval``.
        ``marginal`` has no effect.
        """
        return self._answer(self._predict_proba, fh, X)


def _warn_if_normal_passes_a_bound(knots: Floats) -> None:
    """Warn unless all bounds, which show as two equal outermost knots, are far off."""
    means, variances = moments_of(knots)
    ends, neighbours = knots[..., [0, -1]], knots[..., [1, -2]]
    is_near = np.abs(ends - means[..., None]) < NORMAL_REACH * np.sqrt(variances)[..., None]
    if (is_near & (ends == neighbours)).any():
        message = (
            "without skpro, predict_proba is a normal distribution, which passes this forecast's "
            "floor or cap; run pip install skpro, or use predict_quantiles or sample_paths"
        )
        warn(ModelWarning, "unbounded normal", message)
