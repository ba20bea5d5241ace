"""The automatic forecaster."""

from typing import Any

import numpy as np

from mrf_sktime.core.interface import Model, seen_by, unadjusted
from mrf_sktime.core.seasons.periods import check_periods, shortest_period
from mrf_sktime.forecasting.attributes import FittedAttribute
from mrf_sktime.forecasting.holiday_setting import kept
from mrf_sktime.forecasting.pooled_parts import pooled_weights
from mrf_sktime.forecasting.pretraining import PoolingForecaster
from mrf_sktime.models.mixer.method import MixerMethod
from mrf_sktime.models.pooled.panel_pools import PoolSettings
from mrf_sktime.panel.roles import ColumnRoles
from mrf_sktime.panel.series_panel import SeriesPanel
from mrf_sktime.utils.arrays import Integers
from mrf_sktime.utils.checks import check_choice, draw_seed
from mrf_sktime.utils.threads import single_threaded


class AutoMultiresolutionForecaster(PoolingForecaster, backtests_on_arrays=True):
    """The recommended forecaster: a learned mix of multiresolution models, with no tuning.

    A few regressions are fitted, as the series' length and seasons allow:

    - "anchored": the default `MultiresolutionForecaster`.
    - "adjusted": the same, after removing slowly changing seasonal profiles.
    - "seasonal change": the same, on changes over a season. From 300 values.
    - "direct": one regression per step on the adjusted series, learned mostly from origins at
      the same phase of the season. From 300 values and many seasons.
    - "trend": a smoothed level that moves on by the mean change. Below 300 values.

    About fifty simple forecasts join them, such as "median of 15" or "last season". A small
    network, trained once and shipped with the package, weighs them all for each step. The weighted
    mean is the median, and the network places the other quantiles round it. It also reads the
    size of a step and the weekday, so give the series its dates. From three to seven values, it
    mixes the simple forecasts alone.

    The raw columns of ``X`` may have curved, delayed and hourly effects, and mark closures.
    ``explain`` shows what each adds to a forecast.

    With ``pooling="global"``, boosted trees also learn from all series together: from their Haar
    smooths, the calendar, the inputs, and what the panel and each group did. That forecast is
    averaged with each series' own, with a weight that past origins support. A new series gets its
    season, its response to inputs and its spread from its peers, even before its first value.

    In-sample predictions come from the anchored member alone, because the others have seen the
    values that they would predict.

    Parameters
    ----------
    sp : "auto", None, int or sequence of int, default="auto"
        Seasonal periods. "auto" reads them from the frequency, or finds them in the data.
        A period is used once the series covers it, as far as the data supports its shape.
    holidays : str, calendar of the holidays package, mapping or list, optional
        The public holidays: a code such as "DE" or "US-IL", or a mapping of dates to names. A list
        joins one public calendar and mappings of your own events. Their effects, and those of the
        days beside them, are learned from the series. It needs dates, in months or with steps of
        at most two weeks.
    holidays_by : name, optional
        A key level, or a constant column of ``X``, that holds each series' code for ``holidays``.
    past_covariates : name or list of names, optional
        The columns of ``X`` that are not known in advance, such as visitors or observed weather.
        Only their rows up to the origin are read.
    pooling : {"local", "global"}, default="local"
        Forecast each series as if it were alone, or let many series learn from each other.
    point : {"auto", "median", "mean"}, default="auto"
        What ``predict`` gives. "auto" is the mean for a series with irregular zeros in about a
        fifth of its recent values or more, whose median is often 0, and otherwise the median.
        Solar nights and a single run of zeros do not count, and closed days only if a few huge
        orders lift the mean of the others.
    floor, cap : "auto", None, number or name of a column of X, default="auto"
        The least and the greatest value of any point, quantile or path. With "auto", a series that
        was never negative stays so, a running total never falls, and a ceiling that the series
        has often hit holds. None sets no limit.
    missing : {"fill", "zero", "raise"}, default="fill"
        Fill NaN and absent stamps from earlier values, with a warning, or refuse them. "zero"
        reads absent stamps as zeros, for a table that leaves out the days without sales.
    on_error : {"raise", "naive"}, default="raise"
        Whether one bad series among many stops the fit, or gets the naive forecast.
    n_jobs : int, optional
        Number of joblib workers for many series. A job of a few seconds starts none.
    random_state : int, RandomState or None, default=None
        Seed for the rows that a pool samples. None is 0, so a fit always repeats.
    verbose : int, default=0
        Above 0, show a progress bar for many series.

    Attributes
    ----------
    member_weights_ : dict
        The weight of each member, and of every other forecast that has any, largest first. They
        sum to one, and are averaged over the first season's steps after the fit. "pooled" is the
        pooled member. For many series, this and the next six attributes are a Series with one
        entry each.
    point_ : {"median", "mean"}
        What ``predict`` gives.
    sp_ : tuple of int
        The periods used.
    log_ : bool
        Whether the logarithm is modelled.
    aggregation_, n_coefficients_ : tuple of int
        The widths and counts of the anchored member.
    calendar_effects_ : dict
        The change that each holiday, event and recurring day makes on a working day: a share of
        the usual value, or an amount if the series has been negative. In monthly data, it is what
        one more such day adds to the month.
    time_axis_ : str
        The time axis that was found, such as "steps of D, open Mon to Sat"; a Series for many.
    failures_ : dict
        The error of each series that got the naive forecast.

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from mrf_sktime import AutoMultiresolutionForecaster
    >>> forecaster = AutoMultiresolutionForecaster().fit(load_airline())
    >>> forecaster.point_, round(sum(forecaster.member_weights_.values()), 6)
    ('median', 1.0)
    >>> forecaster.predict_interval(fh=12, coverage=0.8).shape
    (12, 2)
    """

    aggregation_ = FittedAttribute(())
    n_coefficients_ = FittedAttribute(())
    log_ = FittedAttribute(False)
    calendar_effects_ = FittedAttribute({})

    def __init__(
        self,
        sp: Any = "auto",
        *,
        holidays: Any = None,
        holidays_by: Any = None,
        past_covariates: Any = None,
        pooling: str = "local",
        point: str = "auto",
        floor: Any = "auto",
        cap: Any = "auto",
        missing: str = "fill",
        on_error: str = "raise",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.sp = sp
        self.holidays = kept(holidays)
        self.holidays_by = holidays_by
        self.past_covariates = past_covariates
        self.pooling = pooling
        self.point = point
        self.floor = floor
        self.cap = cap
        self.missing = missing
        self.on_error = on_error
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        super().__init__()

    @property
    def member_weights_(self) -> Any:
        """The weight of each forecast that is mixed; they sum to one."""
        self.check_is_fitted()
        fitted = self._fitted_panel

        def weights(model: Model, number: int) -> dict[str, float]:
            own = {"naive": 1.0}
            if hasattr(mixer := unadjusted(model), "fitted_weights"):  # a mixer, or an old blend
                own = mixer.fitted_weights(seen_by(mixer, model, fitted.panel.arrays(number)))
            steps = np.arange(1, shortest_period(model.periods) + 1)
            if not (pooled := float(pooled_weights(fitted, model, number, steps).mean())):
                return own
            both = {name: (1 - pooled) * weight for name, weight in own.items() if pooled < 1}
            return dict(sorted((both | {"pooled": pooled}).items(), key=lambda item: -item[1]))

        with single_threaded():
            return self._per_series(weights)

    @property
    def point_(self) -> Any:
        """What ``predict`` gives: "median" or "mean"."""

        def point(model: Model, number: int) -> str:
            pool = self._fitted_panel.pool_of(number) if model.is_naive else None
            return "mean" if (pool or unadjusted(model)).is_mean else "median"

        return self._per_series(point)

    def _roles(self) -> ColumnRoles:
        return super()._roles()._replace(is_pooled=self._is_global())

    def _pooling(self, panel: SeriesPanel) -> PoolSettings | None:
        pretrained = self._pretrained()
        if not self._is_global() or (panel.is_single and pretrained is None):
            return None
        seed = 0 if self.random_state is None else draw_seed(self.random_state)
        point = self._method(None, panel).point
        return PoolSettings(seed, point, pretrained.pools if pretrained else None)

    def _method(self, steps: Integers | None, panel: SeriesPanel) -> MixerMethod:
        draw_seed(self.random_state)
        point = check_choice("point", self.point, ("auto", "median", "mean"))
        return MixerMethod(check_periods(self.sp), None if point == "auto" else point)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return the settings that sktime's conformance suite tries."""
        return [{}, {"sp": [2, 4], "point": "mean"}]
