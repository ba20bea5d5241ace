"""The forecasters that decompose a series and forecast each component: Haar, wavelet and EMD."""

from typing import Any, cast

import numpy as np
import pandas as pd

from mrf_sktime.adjustments.adjusted_model import effects_of
from mrf_sktime.core.bounds import Bounds
from mrf_sktime.core.filters.emd import check_sifting, count_components
from mrf_sktime.core.filters.haar import check_aggregation
from mrf_sktime.core.filters.modwt import ALL_WAVELETS, MAX_LEVELS, scaling_filter
from mrf_sktime.core.filters.thresholds import check_threshold
from mrf_sktime.core.interface import Model, seen_by, unadjusted
from mrf_sktime.core.seasons.periods import check_periods
from mrf_sktime.forecasting.attributes import FittedAttribute
from mrf_sktime.forecasting.base import ArrayForecaster
from mrf_sktime.forecasting.sktime_learner import read_learner
from mrf_sktime.models.components.model import (
    DecomposedModel,
    DecompositionCandidate,
    HaarComponentMethod,
)
from mrf_sktime.models.components.ranking import SCORINGS, EMDMethod, RankedMethod, WaveletMethod
from mrf_sktime.panel.series_panel import SeriesPanel
from mrf_sktime.utils.arrays import Integers
from mrf_sktime.utils.checks import (
    check_choice,
    check_integer,
    draw_seed,
    is_auto,
    is_integer,
    is_sequence,
)
from mrf_sktime.utils.limits import check_limit

# With a dozen origins, chance often puts a decomposition that does not help first. A sktime
# forecaster gets fewer all the same, because it is refitted at each.
FROZEN_ORIGINS, REFIT_ORIGINS = 48, 8
WAVELET_SETS = {"auto": ("haar", "d4", "la8", "bl14", "c6"), "all": ALL_WAVELETS}


def _decomposed(model: Model) -> DecomposedModel:
    return cast(DecomposedModel, unadjusted(model))


class DecomposingForecaster(ArrayForecaster):
    """Holds what does not depend on the decomposition."""

    _tags = {"capability:exogenous": False, "capability:insample": False}

    component_models_ = FittedAttribute({})

    def __init__(
        self,
        component_forecaster: Any,
        sp: Any,
        floor: Any,
        cap: Any,
        missing: str,
        on_error: str,
        n_jobs: int | None,
        random_state: Any,
        verbose: int,
    ) -> None:
        self.component_forecaster = component_forecaster
        self.sp = sp
        self.floor = floor
        self.cap = cap
        self.missing = missing
        self.on_error = on_error
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        super().__init__()

    def __dynamic_tags__(self) -> None:
        if Bounds(self.floor, self.cap).columns:
            self.set_tags(**{"capability:exogenous": True})

    def _used_X(self, X: Any) -> Any:
        X, names = super()._used_X(X), Bounds(self.floor, self.cap).columns
        return X.loc[:, X.columns.isin(names)] if isinstance(X, pd.DataFrame) else X

    def _shared_settings(self, panel: SeriesPanel) -> dict[str, Any]:
        sp = check_periods(self.sp)
        periods, seed = panel.arrays(0).own_periods(sp), draw_seed(self.random_state)
        return {
            "learner": read_learner(self.component_forecaster, periods, seed),
            "sp": sp,
            "n_jobs": self.n_jobs if panel.is_single else 1,
            "verbose": bool(self.verbose) and panel.is_single,
        }

    @property
    def components_(self) -> Any:
        """The components of the stored series."""
        return self._per_series(self._components_table)

    def _components_table(
        self, model: Model, number: int, candidate: DecompositionCandidate | None = None
    ) -> pd.DataFrame:
        given = self._fitted_panel.panel.arrays(number)
        index = given.labels(len(given.values))
        if model.is_naive:
            return pd.DataFrame({"series": given.values.copy()}, index)
        decomposed = _decomposed(model)
        series = seen_by(decomposed, model, given)
        # A doubled hour shows its first pass twice.
        rows = np.maximum(effects_of(model).places(given, len(index)) - series.first, 0)
        length = len(series.values)
        padded = {
            name: np.r_[np.full(length - len(part.values), np.nan), part.values][rows]
            for name, part in decomposed.components(series, length, candidate).items()
        }
        return pd.DataFrame(padded, index)


class RankingForecaster(DecomposingForecaster):
    """Adds the ranking of candidate decompositions."""

    scoring: str
    n_origins: int | None

    def _ranking_settings(self, steps: Integers | None, panel: SeriesPanel) -> dict[str, Any]:
        count = self.n_origins
        if count is None:
            count = FROZEN_ORIGINS if isinstance(self.component_forecaster, str) else REFIT_ORIGINS
        return {
            "scoring": check_choice("scoring", self.scoring, SCORINGS),
            "ranking_origins": check_integer("n_origins", count),
            "steps": steps,
            **self._shared_settings(panel),
        }

    @property
    def ranking_(self) -> Any:
        """One row per candidate, best first."""
        return self._per_series(lambda model, _: pd.DataFrame(model.report().get("ranking_", [])))

    @property
    def likelihood_(self) -> Any:
        """The likelihood criteria of the chosen candidate."""
        return self._per_series(
            lambda model, _: {} if model.is_naive else _decomposed(model).likelihood()
        )

    def ranked_components(self) -> Any:
        """Decompose the stored series as each candidate does, in the order of ``ranking_``.

        Returns
        -------
        list of DataFrame
            One like ``components_`` for each row. For many series, a Series of such lists.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from mrf_sktime import WaveletForecaster
        >>> forecaster = WaveletForecaster("elm", wavelet="haar", max_level=2, random_state=0)
        >>> sorted(table.shape for table in forecaster.fit(load_airline()).ranked_components())
        [(144, 1), (144, 2), (144, 3)]
        """

        def tables(model: Model, number: int) -> list[pd.DataFrame]:
            method = cast(RankedMethod, self._fitted_panel.method.inner)
            candidates = [] if model.is_naive else method.ranked_candidates(_decomposed(model))
            return [self._components_table(model, number, choice) for choice in candidates]

        return self._per_series(tables)


class ComponentForecaster(DecomposingForecaster, backtests_on_arrays=True):
    """Forecast each causal Haar level from its own past, and add the forecasts.

    These are the methods "elm" and "nnetar" of the R package mrf. The networks model the smooth
    in changes, and their outputs stay near the range of each component, so they can follow a
    trend but cannot run away.

    Parameters
    ----------
    component_forecaster : {"ets", "arima", "elm", "nnetar"} or sktime forecaster, default="elm"
        The model of each component. "ets" and "arima" need the ``stats`` extra. "elm" is an
        extreme learning machine and "nnetar" a mean of small networks, on lags chosen by AIC.
    aggregation : "auto" or sequence of int, default="auto"
        Increasing widths of the levels. "auto" takes powers of two, then the shortest season.
    threshold : {None, "hard", "soft"}, default=None
        Rule that removes small details.
    threshold_quantile : float, default=0.05
        The quantile of each level's absolute details that counts as small.
    sp : "auto", None, int or sequence of int, default="auto"
        Seasonal periods; the shortest goes to the component models. A sktime forecaster gets
        it only if it is given here and the forecaster's own ``sp`` is None or 1.
    floor, cap : "auto", None, number or name of a column of X, default="auto"
        The least and the greatest value of any point, quantile or path. As in
        `AutoMultiresolutionForecaster`. No other column of ``X`` is read.
    missing : {"fill", "zero", "raise"}, default="fill"
        Fill NaN and absent stamps from earlier values, with a warning, or refuse them. "zero"
        reads absent stamps as zeros, for a table that leaves out the days without sales.
    on_error : {"raise", "naive"}, default="raise"
        Whether one bad series among many stops the fit, or gets the naive forecast.
    n_jobs : int, optional
        Number of joblib workers for the components, or for many series.
    random_state : int, RandomState or None, default=None
        Seed for the component models, unless they have their own.
    verbose : int, default=0
        Above 0, show a progress bar.

    Attributes
    ----------
    aggregation_ : tuple of int
        The widths used.
    components_ : DataFrame
        The components of the stored series. For many series, each attribute but the last is a
        Series with one entry each.
    component_models_ : dict
        The fitted model of each component that is forecast; None for a straight line.
    sp_ : tuple of int
        The periods used.
    time_axis_ : str
        The time axis that was found, such as "steps of D, open Mon to Sat"; a Series for many.
    failures_ : dict
        The error of each series that got the naive forecast.

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from mrf_sktime import ComponentForecaster
    >>> forecaster = ComponentForecaster(random_state=0).fit(load_airline())
    >>> list(forecaster.component_models_)
    ['detail2', 'detail4', 'detail8', 'detail12', 'smooth12']
    >>> len(forecaster.predict(fh=12))
    12
    """

    aggregation_ = FittedAttribute(())

    def __init__(
        self,
        component_forecaster: Any = "elm",
        *,
        aggregation: Any = "auto",
        threshold: str | None = None,
        threshold_quantile: float = 0.05,
        sp: Any = "auto",
        floor: Any = "auto",
        cap: Any = "auto",
        missing: str = "fill",
        on_error: str = "raise",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.aggregation = aggregation
        self.threshold = threshold
        self.threshold_quantile = threshold_quantile
        super().__init__(
            component_forecaster, sp, floor, cap, missing, on_error, n_jobs, random_state, verbose
        )

    def _method(self, steps: Integers | None, panel: SeriesPanel) -> HaarComponentMethod:
        return HaarComponentMethod(
            aggregation=None if is_auto(self.aggregation) else check_aggregation(self.aggregation),
            threshold=check_threshold(self.threshold, self.threshold_quantile),
            **self._shared_settings(panel),
        )

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return the settings that sktime's conformance suite tries."""
        return [{"aggregation": (2,)}, {"aggregation": (3,), "threshold": "soft", "sp": None}]


class WaveletForecaster(RankingForecaster, backtests_on_arrays=True):
    """Forecast each level of a MODWT multiresolution analysis, and add the forecasts.

    The series is mirrored at its end, so the decomposition never wraps round to its start.
    Every wavelet and depth is ranked beside the undecomposed series, with the decomposition
    redone at each origin. One wavelet with a fixed ``n_levels`` is used whatever its rank.

    Parameters
    ----------
    component_forecaster : {"ets", "arima", "elm", "nnetar"} or sktime forecaster, default="ets"
        The model of each component. "ets" and "arima" need the ``stats`` extra. "elm" is an
        extreme learning machine and "nnetar" a mean of small networks, on lags chosen by AIC.
    wavelet : str or sequence of str, default="auto"
        Names as in `modwt`. "auto" tries haar, d4, la8, bl14 and c6, and "all" all 25.
    n_levels : int or "auto", default="auto"
        The depth, or every depth up to ``max_level``.
    max_level : int, optional
        The default is, for each wavelet, the deepest level whose filter fits in the series.
    scoring : str, default="mse"
        On rolling origins: "mse", "nmse", "mape", "smape", "max_error", the sum of these five
        ranks "errors", or "mae", "rmse" or "mase". From the model of the smoothest component:
        "aic", "aicc", "bic", "loglik", or the sum of these four ranks "fitness". The likelihood
        criteria favour smoothness, not accuracy: the smoother a component, the better it fits.
    n_origins : int, optional
        Number of origins, in the last quarter of the series: by default 48, or 8 for a sktime
        forecaster, which is refitted at each. The steps scored are the horizon given to ``fit``,
        else one season, else 10.
    sp : "auto", None, int or sequence of int, default="auto"
        Seasonal periods; the shortest goes to the component models. A sktime forecaster gets
        it only if it is given here and the forecaster's own ``sp`` is None or 1.
    floor, cap : "auto", None, number or name of a column of X, default="auto"
        The least and the greatest value of any point, quantile or path. As in
        `AutoMultiresolutionForecaster`. No other column of ``X`` is read.
    missing : {"fill", "zero", "raise"}, default="fill"
        Fill NaN and absent stamps from earlier values, with a warning, or refuse them. "zero"
        reads absent stamps as zeros, for a table that leaves out the days without sales.
    on_error : {"raise", "naive"}, default="raise"
        Whether one bad series among many stops the fit, or gets the naive forecast.
    n_jobs : int, optional
        Number of joblib workers for the components, or for many series.
    random_state : int, RandomState or None, default=None
        Seed for the component models, unless they have their own.
    verbose : int, default=0
        Above 0, show a progress bar.

    Attributes
    ----------
    wavelet_ : str or None
        The wavelet chosen; None for the undecomposed series.
    n_levels_ : int
        Its depth; 0 for the undecomposed series.
    ranking_ : DataFrame
        One row per candidate, best first, with its scores or its ``error``.
    likelihood_ : dict
        "aic", "aicc", "bic" and "loglik" of the model of the smoothest component, whatever the
        ``scoring``; empty if that model has no likelihood.
    components_ : DataFrame
        The components of the stored series. For many series, each attribute but the last is a
        Series with one entry each.
    component_models_ : dict
        The fitted model of each component that is forecast; None for a straight line.
    sp_ : tuple of int
        The periods used.
    time_axis_ : str
        The time axis that was found, such as "steps of D, open Mon to Sat"; a Series for many.
    failures_ : dict
        The error of each series that got the naive forecast.

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from mrf_sktime import WaveletForecaster
    >>> forecaster = WaveletForecaster("elm", wavelet="haar", max_level=2, random_state=0)
    >>> sorted(forecaster.fit(load_airline()).ranking_["n_levels"])
    [0, 1, 2]
    >>> len(forecaster.predict(fh=12))
    12
    """

    wavelet_ = FittedAttribute()
    n_levels_ = FittedAttribute(0)

    def __init__(
        self,
        component_forecaster: Any = "ets",
        *,
        wavelet: Any = "auto",
        n_levels: int | str = "auto",
        max_level: int | None = None,
        scoring: str = "mse",
        n_origins: int | None = None,
        sp: Any = "auto",
        floor: Any = "auto",
        cap: Any = "auto",
        missing: str = "fill",
        on_error: str = "raise",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.wavelet = wavelet
        self.n_levels = n_levels
        self.max_level = max_level
        self.scoring = scoring
        self.n_origins = n_origins
        super().__init__(
            component_forecaster, sp, floor, cap, missing, on_error, n_jobs, random_state, verbose
        )

    def _method(self, steps: Integers | None, panel: SeriesPanel) -> WaveletMethod:
        if isinstance(self.wavelet, str) and self.wavelet in WAVELET_SETS:
            names = WAVELET_SETS[self.wavelet]
        else:
            is_list = is_sequence(self.wavelet) and len(self.wavelet) > 0
            names = tuple(self.wavelet) if is_list else (self.wavelet,)
        for name in names:
            scaling_filter(name)
        n_levels = None if is_auto(self.n_levels) else check_integer("n_levels", self.n_levels)
        check_limit("n_levels", n_levels or 0, MAX_LEVELS, "use fewer levels")
        deepest = None if self.max_level is None else check_integer("max_level", self.max_level)
        return WaveletMethod(
            wavelets=tuple(dict.fromkeys(names)),
            n_levels=n_levels,
            max_level=deepest,
            **self._ranking_settings(steps, panel),
        )

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return the settings that sktime's conformance suite tries."""
        small = {"component_forecaster": "elm", "n_origins": 1}
        return [
            {"wavelet": "haar", "max_level": 1, **small},
            {"wavelet": "d4", "n_levels": 1, "scoring": "errors", **small},
        ]


class EMDForecaster(RankingForecaster, backtests_on_arrays=True):
    """Forecast each empirical mode of a series, and add the forecasts.

    Dropping none, one or more of the fastest modes as noise is ranked beside the undecomposed
    series, with the decomposition redone at each origin. The number of components is set once
    per fit, so each keeps its place in every fold and after an update without refitting.

    Parameters
    ----------
    component_forecaster : {"ets", "arima", "elm", "nnetar"} or sktime forecaster, default="ets"
        The model of each component. "ets" and "arima" need the ``stats`` extra. "elm" is an
        extreme learning machine and "nnetar" a mean of small networks, on lags chosen by AIC.
    n_components : int, optional
        Number of components with the residual. The default is ``floor(log2(len(y)))``.
    s_number, max_siftings : int, default=4 and 50
        The stopping rules of `emd`.
    keep : "auto" or sequence of int, default="auto"
        Positions of the components to forecast, whatever their rank: 0 is the fastest mode and
        -1 the residual.
    scoring, n_origins : optional
        How the candidates are ranked, as in `WaveletForecaster`.
    sp, floor, cap, missing, on_error, n_jobs, random_state, verbose : optional
        As in `WaveletForecaster`.

    Attributes
    ----------
    keep_ : tuple of int or None
        Positions of the components that are forecast; None for the undecomposed series.
    ranking_, likelihood_, components_, component_models_, sp_, time_axis_, failures_
        As in `WaveletForecaster`.

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from mrf_sktime import EMDForecaster
    >>> forecaster = EMDForecaster("elm", n_components=3, keep=[1, 2], random_state=0)
    >>> list(forecaster.fit(load_airline()).component_models_)
    ['mode2', 'residual']
    >>> len(forecaster.predict(fh=12))
    12
    """

    keep_ = FittedAttribute()

    def __init__(
        self,
        component_forecaster: Any = "ets",
        *,
        n_components: int | None = None,
        s_number: int = 4,
        max_siftings: int = 50,
        keep: Any = "auto",
        scoring: str = "mse",
        n_origins: int | None = None,
        sp: Any = "auto",
        floor: Any = "auto",
        cap: Any = "auto",
        missing: str = "fill",
        on_error: str = "raise",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.n_components = n_components
        self.s_number = s_number
        self.max_siftings = max_siftings
        self.keep = keep
        self.scoring = scoring
        self.n_origins = n_origins
        super().__init__(
            component_forecaster, sp, floor, cap, missing, on_error, n_jobs, random_state, verbose
        )

    def _method(self, steps: Integers | None, panel: SeriesPanel) -> EMDMethod:
        keep = self.keep
        if not is_auto(keep) and not (
            is_sequence(keep) and len(keep) and all(map(is_integer, keep))
        ):
            raise ValueError(
                f'keep={keep!r} is not valid; use "auto" or positions such as [1, 2, -1]'
            )
        count_components(self.n_components, 1)
        return EMDMethod(
            n_components=self.n_components,
            sifting=check_sifting(self.s_number, self.max_siftings),
            keep=None if is_auto(keep) else tuple(map(int, keep)),
            **self._ranking_settings(steps, panel),
        )

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return the settings that sktime's conformance suite tries."""
        small = {
            "component_forecaster": "elm",
            "n_components": 2,
            "max_siftings": 1,
            "n_origins": 1,
        }
        return [small, {"keep": [-1], "scoring": "mae", **small}]
