"""The multiresolution forecaster."""

from typing import Any, Self

from mrf_sktime.core.bounds import Bounds
from mrf_sktime.core.filters.haar import check_aggregation, check_counts
from mrf_sktime.core.filters.thresholds import check_threshold
from mrf_sktime.core.seasons.periods import check_periods
from mrf_sktime.forecasting.attributes import FittedAttribute
from mrf_sktime.forecasting.holiday_setting import kept
from mrf_sktime.forecasting.pretraining import PoolingForecaster
from mrf_sktime.models.regressors.users import PRESETS, is_preset, read_regressor
from mrf_sktime.models.single.single_method import MultiresolutionMethod
from mrf_sktime.models.single.step_regression import RegressionSettings, is_linear, is_network
from mrf_sktime.panel.series_panel import SeriesPanel
from mrf_sktime.utils.arrays import Integers
from mrf_sktime.utils.checks import (
    check_choice,
    check_integer,
    check_positive,
    draw_seed,
    is_auto,
    is_sequence,
)


class MultiresolutionForecaster(PoolingForecaster, backtests_on_arrays=True):
    """Regress the next value on a few lagged Haar coefficients per scale.

    The series is split by a causal, redundant Haar transform, so no feature sees the future.
    With the defaults, the features are aligned to the seasons and a robust ridge predicts the
    next change. `classic` gives the model exactly as published [1]_.

    With the default regressor, the raw columns of ``X`` may have curved, delayed and hourly
    effects, and mark closures. ``explain`` shows what each adds to a forecast.

    Parameters
    ----------
    regressor : None, {"linear", "mlp", "elm"} or scikit-learn regressor, default=None
        None is a robust ridge whose recursion is kept from exploding. "linear" is least squares
        without an intercept. "mlp" (8 hidden units) and "elm" learn what that ridge leaves, and
        count only if they help on held-out rows; with ``anchor=False`` they are the published,
        plain networks. Any other regressor is cloned, and gets a frame with the columns
        ``feature_names_``; `training_table` returns it.
    adapt_regressor : bool, default=True
        Let a regressor of your own learn what the default ridge leaves, in units of about one,
        and keep its recursion in bounds. Held-out rows decide how much of its prediction counts,
        or that it takes over from the ridge. Poisson, gamma and Tweedie losses get a positive
        target, a quantile loss gives its quantile, and a pipeline gets ``X`` in its own units.
        If False, it gets the raw features and changes, and only warns if its forecast diverges.
        So do ``LinearRegression``, ``Ridge``, and any regressor with ``anchor=False``.
    aggregation : "auto" or sequence of int, default="auto"
        Increasing widths of the levels. "auto" takes powers of two, then whole seasons, up to
        30% of the series.
    n_coefficients : "auto", int or sequence of int, default="auto"
        Lags per level: one count for all, or one per level and one for the smooth.
    sp : "auto", None, int or sequence of int, default="auto"
        Seasonal periods. "auto" reads them from the frequency, or finds them in the data.
        Fractions are rounded, and 365 beside 7 becomes 364. A period longer than 30% of the series
        gets no features. The default regressor, and any that builds on it, learns its shape
        beforehand; any other leaves it out.
    holidays : str, calendar of the holidays package, mapping or list, optional
        The public holidays: a code such as "DE" or "US-IL", or a mapping of dates to names. A list
        joins one public calendar and mappings of your own events. Their effects, and those of the
        days beside them, are learned from the series. It needs dates, in months or with steps of
        at most two weeks.
    holidays_by : name, optional
        A key level, or a constant column of ``X``, that holds each series' code for ``holidays``.
    past_covariates : name or list of names, optional
        The columns of ``X`` that are not known in advance, such as visitors or observed weather.
        Only their rows up to the origin are read, and only those that lead the series count.
    anchor : bool, default=True
        Predict the change from the last value, from features that ignore the level.
    log : "auto" or bool, default="auto"
        Model the logarithm. "auto" does if the least value exceeds 5% of the median, or if the
        lower ones end the series as a level of their own.
    threshold : {None, "hard", "soft"}, default=None
        Rule that removes small details.
    threshold_quantile : float, default=0.05
        The quantile of each level's absolute details that counts as small.
    strategy : {"recursive", "direct"}, default="recursive"
        Feed forecasts back, or fit one regression per step when it is first needed.
    half_life : float, optional
        Weigh recent rows more: a training row counts half as much for every so many steps that it
        lies before its series' end. A regressor without ``sample_weight`` gets fewer old rows.
    pooling : {"local", "global"}, default="local"
        Fit each series alone, or one regressor on all series, each scaled. With the default
        regressor, they then also share the effects of ``X``.
    floor, cap : "auto", None, number or name of a column of X, default="auto"
        The least and the greatest value of any point, quantile or path. With "auto", a series that
        was never negative stays so, a running total never falls, and a ceiling that the series
        has often hit holds; but `classic` guesses nothing. None sets no limit.
    missing : {"fill", "zero", "raise"}, default="fill"
        Fill NaN and absent stamps from earlier values, with a warning, or refuse them. "zero"
        reads absent stamps as zeros, for a table that leaves out the days without sales.
    on_error : {"raise", "naive"}, default="raise"
        Whether one bad series among many stops the fit, or gets the naive forecast.
    n_jobs : int, optional
        Number of joblib workers for many series. A job of a few seconds starts none.
    random_state : int, RandomState or None, default=None
        Seed for the regressor, unless it has its own. Each estimator inside it gets another.
    verbose : int, default=0
        Above 0, show a progress bar for many series.

    Attributes
    ----------
    aggregation_, n_coefficients_, sp_ : tuple of int
        The widths, counts and periods used. For many series, this and the next seven
        attributes are a Series with one entry each.
    log_ : bool
        Whether the logarithm is modelled.
    feature_names_ : list of str
        The features of the one-step regression, with those from ``X`` if it is not linear.
    weights_ : ndarray or None
        Their weights, if the regression is linear.
    intercept_ : float or None
        Its constant.
    regressor_ : estimator or None
        The fitted scikit-learn regressor, if there is one; for "mlp" and "elm", the network.
    regressor_share_ : float
        How much of its prediction is added to the ridge's, from 0 to 1; 1 if it stands alone.
    calendar_effects_ : dict
        The change that each holiday, event and recurring day makes on a working day: a share of
        the usual value, or an amount if the series has been negative. In monthly data, it is what
        one more such day adds to the month.
    time_axis_ : str
        The time axis that was found, such as "steps of D, open Mon to Sat"; a Series for many.
    failures_ : dict
        The error of each series that got the naive forecast.

    References
    ----------
    .. [1] Stier, Gehlert and Thrun, "Multiresolution Forecasting for Industrial Applications",
       Processes 9 (2021), 1697.

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from mrf_sktime import MultiresolutionForecaster
    >>> forecaster = MultiresolutionForecaster().fit(load_airline())
    >>> forecaster.sp_, forecaster.log_
    ((12,), True)
    >>> forecaster.predict(fh=[1, 2, 3]).index.astype(str).tolist()
    ['1961-01', '1961-02', '1961-03']
    """

    aggregation_ = FittedAttribute(())
    n_coefficients_ = FittedAttribute(())
    log_ = FittedAttribute(False)
    calendar_effects_ = FittedAttribute({})
    feature_names_ = FittedAttribute(())
    weights_ = FittedAttribute()
    intercept_ = FittedAttribute()
    regressor_ = FittedAttribute()
    regressor_share_ = FittedAttribute(0.0)

    def __init__(
        self,
        regressor: Any = None,
        *,
        adapt_regressor: bool = True,
        aggregation: Any = "auto",
        n_coefficients: Any = "auto",
        sp: Any = "auto",
        holidays: Any = None,
        holidays_by: Any = None,
        past_covariates: Any = None,
        anchor: bool = True,
        log: bool | str = "auto",
        threshold: str | None = None,
        threshold_quantile: float = 0.05,
        strategy: str = "recursive",
        half_life: float | None = None,
        pooling: str = "local",
        floor: Any = "auto",
        cap: Any = "auto",
        missing: str = "fill",
        on_error: str = "raise",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.regressor = regressor
        self.adapt_regressor = adapt_regressor
        self.aggregation = aggregation
        self.n_coefficients = n_coefficients
        self.sp = sp
        self.holidays = kept(holidays)
        self.holidays_by = holidays_by
        self.past_covariates = past_covariates
        self.anchor = anchor
        self.log = log
        self.threshold = threshold
        self.threshold_quantile = threshold_quantile
        self.strategy = strategy
        self.half_life = half_life
        self.pooling = pooling
        self.floor = floor
        self.cap = cap
        self.missing = missing
        self.on_error = on_error
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        super().__init__()

    def __dynamic_tags__(self) -> None:
        if not is_linear(self.regressor):  # the regressor reads X at every step of its recursion
            self.set_tags(**{"capability:non_contiguous_X": False})

    def set_params(self, **params: Any) -> Self:
        """Set parameters, and those of a regressor of your own as ``regressor__name``."""
        regressor = params.get("regressor", self.regressor)
        for name in params:
            if name.startswith("regressor__") and is_preset(regressor):
                raise ValueError(
                    f"regressor={regressor!r} is a preset, which has no parameters such as "
                    f"{name!r}; pass regressor={PRESETS[regressor]} instead, and set them on that"
                )
        return super().set_params(**params)

    @classmethod
    def classic(
        cls, aggregation: Any, n_coefficients: Any, regressor: Any = "linear", **others: Any
    ) -> Self:
        """Return the published model: no seasonal filters, no anchor and no logarithm.

        Parameters
        ----------
        aggregation : sequence of int
            Increasing widths of the levels.
        n_coefficients : int or sequence of int
            Lags per level: one count for all, or one per level and one for the smooth.
        regressor : str or scikit-learn regressor, default="linear"
            "linear" is the method "r" of the R package mrf, and "mlp" its "nn".
        **others
            Other parameters of the constructor.

        Returns
        -------
        MultiresolutionForecaster

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from mrf_sktime import MultiresolutionForecaster
        >>> published = MultiresolutionForecaster.classic((2, 4), 1).fit(load_airline()[5:])
        >>> published.predict(fh=2).round(1).tolist()
        [468.4, 481.3]
        """
        settings = {"sp": None, "anchor": False, "log": False, **others}
        return cls(regressor, aggregation=aggregation, n_coefficients=n_coefficients, **settings)

    def _bounds(self) -> Bounds:
        return Bounds.read(self.floor, self.cap, is_published=not self._settings().is_floored)

    def _method(self, steps: Integers | None, panel: SeriesPanel) -> MultiresolutionMethod:
        return self._settings()

    def _settings(self) -> MultiresolutionMethod:
        """Check the parameters, and return them as a method, which no data changes."""
        seed = draw_seed(self.random_state)
        regressor = read_regressor(self.regressor, seed)
        anchor = check_choice("anchor", self.anchor, (True, False))
        aggregation = None if is_auto(self.aggregation) else check_aggregation(self.aggregation)
        counts = self.n_coefficients
        if is_sequence(counts):
            counts = tuple(check_integer("n_coefficients", count) for count in counts)
        else:
            counts = None if is_auto(counts) else check_integer("n_coefficients", counts)
        if aggregation is not None and counts is not None:
            check_counts(counts, aggregation)
        log = check_choice("log", self.log, ("auto", True, False))
        adapts = check_choice("adapt_regressor", self.adapt_regressor, (True, False))
        settings = RegressionSettings(
            regressor,
            direct=check_choice("strategy", self.strategy, ("recursive", "direct")) == "direct",
            threshold=check_threshold(self.threshold, self.threshold_quantile),
            seed=seed,
            on_remainder=anchor
            and (is_network(regressor) or (adapts and not is_linear(regressor))),
            half_life=None
            if self.half_life is None
            else check_positive("half_life", self.half_life),
        )
        return MultiresolutionMethod(
            settings,
            aggregation,
            counts,
            sp=check_periods(self.sp),
            anchor=anchor,
            log=None if log == "auto" else log,
            is_pooled=self._is_global(),
        )

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return the settings that sktime's conformance suite tries."""
        explicit = {"aggregation": (2, 3), "n_coefficients": 1, "anchor": False, "sp": None}
        return [{}, {"regressor": "linear", "strategy": "direct", "threshold": "soft", **explicit}]
