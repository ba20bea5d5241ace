"""The forecaster of wavelet components."""

from typing import Any

from mrf_sktime.core.arrays import Integers
from mrf_sktime.core.checks import check_integer, is_auto, is_sequence
from mrf_sktime.core.limits import check_limit
from mrf_sktime.core.modwt import MAX_LEVELS
from mrf_sktime.core.wavelets import ALL_WAVELETS, scaling_filter
from mrf_sktime.forecasting.base import Fitted
from mrf_sktime.forecasting.decomposing import RankingForecaster
from mrf_sktime.models.ranked import WaveletMethod
from mrf_sktime.series.panel import Panel

WAVELET_SETS = {"auto": ("haar", "d4", "la8", "bl14", "c6"), "all": ALL_WAVELETS}


class WaveletForecaster(RankingForecaster):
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
    missing : {"fill", "raise"}, default="fill"
        Fill NaN and absent stamps from earlier values, with a warning, or refuse them.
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
    components_ : DataFrame
        The components of the stored series. For many series, each attribute but the last is a
        Series with one entry each.
    component_models_ : dict
        The fitted model of each component that is forecast; None for a straight line.
    sp_ : tuple of int
        The periods used.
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

    wavelet_ = Fitted()
    n_levels_ = Fitted(0)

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
        super().__init__(component_forecaster, sp, missing, on_error, n_jobs, random_state, verbose)

    def _method(self, steps: Integers | None, panel: Panel) -> WaveletMethod:
        if isinstance(self.wavelet, str) and self.wavelet in WAVELET_SETS:
            names = WAVELET_SETS[self.wavelet]
        else:
            is_list = is_sequence(self.wavelet) and len(self.wavelet) > 0
            names = tuple(self.wavelet) if is_list else (self.wavelet,)
        for name in names:
            scaling_filter(name)
        n_levels = None if is_auto(self.n_levels) else check_integer("n_levels", self.n_levels)
        check_limit("n_levels", n_levels or 0, MAX_LEVELS, "use fewer levels")
        return WaveletMethod(
            wavelets=tuple(dict.fromkeys(names)),
            n_levels=n_levels,
            max_level=None
            if self.max_level is None
            else check_integer("max_level", self.max_level),
            **self._ranking_settings(steps, panel),
        )

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return the settings that sktime's conformance suite tries."""
        small = {"component_forecaster": "elm", "n_origins": 2}
        return [
            {"wavelet": "haar", "max_level": 1, **small},
            {"wavelet": "d4", "n_levels": 1, "scoring": "errors", **small},
        ]
