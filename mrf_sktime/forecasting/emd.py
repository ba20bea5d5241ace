"""The forecaster of empirical modes."""

from typing import Any

from mrf_sktime.core.arrays import Integers
from mrf_sktime.core.checks import is_auto, is_integer, is_sequence
from mrf_sktime.core.emd import check_sifting, count_components
from mrf_sktime.forecasting.base import Fitted
from mrf_sktime.forecasting.decomposing import RankingForecaster
from mrf_sktime.models.ranked import EMDMethod
from mrf_sktime.series.panel import Panel


class EMDForecaster(RankingForecaster):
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
    keep_ : tuple of int or None
        Positions of the components that are forecast; None for the undecomposed series.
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
    >>> from mrf_sktime import EMDForecaster
    >>> forecaster = EMDForecaster("elm", n_components=3, keep=[1, 2], random_state=0)
    >>> list(forecaster.fit(load_airline()).component_models_)
    ['mode2', 'residual']
    >>> len(forecaster.predict(fh=12))
    12
    """

    keep_ = Fitted()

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
        super().__init__(component_forecaster, sp, missing, on_error, n_jobs, random_state, verbose)

    def _method(self, steps: Integers | None, panel: Panel) -> EMDMethod:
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
            "n_origins": 2,
        }
        return [small, {"keep": [-1], "scoring": "mae", **small}]
