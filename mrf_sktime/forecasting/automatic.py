"""The automatic forecaster."""

from typing import Any

from mrf_sktime.core.seasons.periods import check_periods
from mrf_sktime.forecasting.attributes import FittedAttribute
from mrf_sktime.forecasting.base import ArrayForecaster
from mrf_sktime.models.blend import BlendMethod
from mrf_sktime.series.panel import SeriesPanel
from mrf_sktime.utils.arrays import Integers
from mrf_sktime.utils.checks import draw_seed


class AutoMultiresolutionForecaster(ArrayForecaster, backtests_on_arrays=True):
    """The recommended forecaster: a blend of a few multiresolution models, with no tuning.

    The series' length and seasons decide which members take part:

    - "anchored": the default `MultiresolutionForecaster`.
    - "adjusted": the same, after removing slowly changing seasonal profiles.
    - "seasonal change": the same, on changes over a season. From 300 values.
    - "direct": one regression per step on the adjusted series, learned mostly from origins at
      the same phase of the season. From 300 values and many seasons.
    - "trend": a smoothed level that moves on by the mean change. Below 300 values.

    A series that was never negative gets no negative forecast. In-sample predictions come from
    the anchored member alone, because the others have seen the values that they would predict.

    Parameters
    ----------
    sp : "auto", None, int or sequence of int, default="auto"
        Seasonal periods. "auto" reads them from the frequency, or finds them in the data.
        A period is left out unless the series covers it twice.
    missing : {"fill", "raise"}, default="fill"
        Fill NaN and absent stamps from earlier values, with a warning, or refuse them.
    on_error : {"raise", "naive"}, default="raise"
        Whether one bad series among many stops the fit, or gets the naive forecast.
    n_jobs : int, optional
        Number of joblib workers for many series.
    random_state : int, RandomState or None, default=None
        No member is random, so this has no effect on the result.
    verbose : int, default=0
        Above 0, show a progress bar for many series.

    Attributes
    ----------
    member_weights_ : dict
        Each member's weight; they sum to one. For many series, this and the next four
        attributes are a Series with one entry each.
    sp_ : tuple of int
        The periods used.
    log_ : bool
        Whether the logarithm is modelled.
    aggregation_, n_coefficients_ : tuple of int
        The widths and counts of the anchored member.
    failures_ : dict
        The error of each series that got the naive forecast.

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from mrf_sktime import AutoMultiresolutionForecaster
    >>> forecaster = AutoMultiresolutionForecaster().fit(load_airline())
    >>> {name: round(weight, 2) for name, weight in forecaster.member_weights_.items()}
    {'anchored': 0.2, 'adjusted': 0.4, 'trend': 0.4}
    >>> forecaster.predict_interval(fh=12, coverage=0.8).shape
    (12, 2)
    """

    member_weights_ = FittedAttribute({"naive": 1.0})
    aggregation_ = FittedAttribute(())
    n_coefficients_ = FittedAttribute(())
    log_ = FittedAttribute(False)

    def __init__(
        self,
        sp: Any = "auto",
        *,
        missing: str = "fill",
        on_error: str = "raise",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.sp = sp
        self.missing = missing
        self.on_error = on_error
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        super().__init__()

    def _method(self, steps: Integers | None, panel: SeriesPanel) -> BlendMethod:
        draw_seed(self.random_state)
        return BlendMethod(check_periods(self.sp))

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return the settings that sktime's conformance suite tries."""
        return [{}, {"sp": [2, 4]}]
