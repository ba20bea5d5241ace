"""The forecaster of causal Haar levels."""

from typing import Any

from mrf_sktime.core.arrays import Integers
from mrf_sktime.core.checks import is_auto
from mrf_sktime.core.haar import check_aggregation
from mrf_sktime.core.thresholds import check_threshold
from mrf_sktime.forecasting.base import Fitted
from mrf_sktime.forecasting.decomposing import DecomposingForecaster
from mrf_sktime.models.components import HaarComponentMethod
from mrf_sktime.series.panel import Panel


class ComponentForecaster(DecomposingForecaster):
    """Forecast each causal Haar level from its own past, and add the forecasts.

    These are the methods "elm" and "nnetar" of the R package mrf. The networks model the smooth
    in changes, and their outputs stay near the range of each component, so they can follow a
    trend or go negative but cannot run away.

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
    aggregation_ : tuple of int
        The widths used.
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
    >>> from mrf_sktime import ComponentForecaster
    >>> forecaster = ComponentForecaster(random_state=0).fit(load_airline())
    >>> list(forecaster.component_models_)
    ['detail2', 'detail4', 'detail8', 'detail12', 'smooth12']
    >>> len(forecaster.predict(fh=12))
    12
    """

    aggregation_ = Fitted(())

    def __init__(
        self,
        component_forecaster: Any = "elm",
        *,
        aggregation: Any = "auto",
        threshold: str | None = None,
        threshold_quantile: float = 0.05,
        sp: Any = "auto",
        missing: str = "fill",
        on_error: str = "raise",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.aggregation = aggregation
        self.threshold = threshold
        self.threshold_quantile = threshold_quantile
        super().__init__(component_forecaster, sp, missing, on_error, n_jobs, random_state, verbose)

    def _method(self, steps: Integers | None, panel: Panel) -> HaarComponentMethod:
        return HaarComponentMethod(
            aggregation=None if is_auto(self.aggregation) else check_aggregation(self.aggregation),
            threshold=check_threshold(self.threshold, self.threshold_quantile),
            **self._shared_settings(panel),
        )

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return the settings that sktime's conformance suite tries."""
        return [{"sp": 2}, {"aggregation": (3,), "threshold": "soft", "sp": None}]
