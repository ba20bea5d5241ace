"""The members that a series gets, and their fixed blend.

The mixer starts from the blend. A model that was saved before format 4 is the blend alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mrf_sktime.core.filters.bank import Filter
from mrf_sktime.core.filters.layout import SEASONAL_MARGIN, longest_window
from mrf_sktime.core.linear.design import TrainingSeries, count_rows
from mrf_sktime.core.linear.recursion import contain
from mrf_sktime.core.seasons.periods import shortest_period
from mrf_sktime.core.seasons.profiles import DECAY, Seasonality, learn_seasonality
from mrf_sktime.core.series_arrays import (
    MIN_VALUES,
    SeriesArrays,
    count_observed,
    floor_at_zero,
)
from mrf_sktime.models.blend_members import (
    BlendMember,
    BoxCoxMember,
    DirectMember,
    RecursiveMember,
    SeasonalChangeMember,
    SeasonallyAdjustedMember,
    TrendMember,
    box_cox,
)
from mrf_sktime.models.interface import Method, Model, NaiveModel
from mrf_sktime.models.preparation import prepare_series
from mrf_sktime.models.regression import SHORT_SERIES
from mrf_sktime.models.target_transform import TargetTransform, learn_transform
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Integers

# All these values were chosen across the benchmark's data sets, not for any one.
WEIGHTS = {"anchored": 1.0, "adjusted": 2.0, "seasonal change": 0.7, "direct": 2.0}
# The trend's share of the total, as (lengths, shares) to interpolate: the shorter the series, the
# less a regression can learn.
SEASONAL_TREND_SHARE = (150, SHORT_SERIES), (0.4, 0)
PLAIN_TREND_SHARE = (30, 60, 150, SHORT_SERIES), (0.8, 0.4, 0.35, 0)
SHORT_DECAY = 0.8  # short series are mostly months and quarters, whose pattern changes faster

# On a long series, a window holds this many of the longest seasons, which leaves more rows to
# train on. It is never cut below the window of the published widths.
SEASONS_IN_WINDOW, LEAST_WINDOW = 8, 64
# Members that see no season need less of the past: their windows are these shares of the series.
ADJUSTED_WINDOW_SHARE, DIRECT_WINDOW_SHARE = 0.12, 0.1
# The seasons that a member needs. The direct one learns from about one origin in each; within a
# longer season, fewer are enough.
CHANGE_SEASONS, DIRECT_SEASONS, NESTED_DIRECT_SEASONS = 4, 60, 20
DIRECT_POWER = 0.5  # it sees square roots, so that the blend does not rest on the logarithm alone


@saved_as("blend_model")
@dataclass(eq=False)
class BlendModel(Model):
    """A weighted mean of a few members' forecasts."""

    transform: TargetTransform
    members: dict[str, BlendMember]
    member_weights: dict[str, float]  # they sum to one
    end: int  # the grid position after the training series
    span: float  # the range of the modelled training series
    length: int
    periods: tuple[int, ...]

    def __post_init__(self) -> None:
        anchored = self.members["anchored"]
        assert isinstance(anchored, RecursiveMember)
        self.anchored = anchored.regression
        self.log, self.warm_up = self.transform.is_log, anchored.window
        self.spikes = self.transform.spikes

    def forecast(
        self, series: SeriesArrays, ends: Integers, horizon: int, future: Floats | None = None
    ) -> Floats:
        # Inside the training series the other members have seen what they would predict.
        inside = series.first + ends < self.end
        if inside.any() and not inside.all():
            forecasts = np.empty((len(ends), horizon))
            for rows in (inside, ~inside):
                own = None if future is None else future[rows]
                forecasts[rows] = self.forecast(series, ends[rows], horizon, own)
            return forecasts
        names = ["anchored"] if inside[0] else list(self.members)
        mean = self.mean_of(self.member_forecasts(names, series, ends, horizon, future))
        return floor_at_zero(mean, series.values, ends)

    def member_forecasts(
        self,
        names: Sequence[str],
        series: SeriesArrays,
        ends: Integers,
        horizon: int,
        future: Floats | None = None,
    ) -> dict[str, Floats]:
        """Return some members' forecasts, each with shape (ends, horizon) and NaN for none."""
        offsets = series.first + ends - self.end
        windows = self.transform.windows(series, ends, max(self.members[n].window for n in names))
        spans = np.maximum(self.span, np.ptp(windows, axis=1))
        paths = np.array([self.members[name].extend(windows, offsets, horizon) for name in names])
        held = contain(paths, windows[:, -1], spans, self.length, clip=True)
        if "direct" in names:  # it alone ends at some step; any other NaN is an overflow
            held[names.index("direct"), np.isnan(paths[names.index("direct")])] = np.nan
        return dict(zip(names, self.transform.backward(held, future), strict=True))

    def mean_of(self, forecasts: dict[str, Floats]) -> Floats:
        """Return the weighted mean of some members' forecasts, the anchored one among them."""
        # Averaging differences keeps a constant exact.
        differences = np.array(list(forecasts.values())) - forecasts["anchored"]
        absent = np.isnan(differences)
        shares = np.array([self.member_weights[name] for name in forecasts])
        weights = ~absent * shares[:, None, None]
        differences[absent] = 0
        return forecasts["anchored"] + (weights * differences).sum(axis=0) / weights.sum(axis=0)

    def report(self) -> dict[str, Any]:
        return super().report() | self.anchored.report()

    def fitted_weights(self, series: SeriesArrays) -> dict[str, float]:
        """Return the members' weights, which are the same for any values."""
        return dict(self.member_weights)

    def reliance(self, series: SeriesArrays) -> dict[Filter, float]:
        return self.anchored.reliance(series, self.transform)


@dataclass(frozen=True)
class BlendMethod(Method):
    """Fits a blend. A setting of None is decided from the series."""

    sp: tuple[int, ...] | None = None
    log: bool | None = None

    def fit(self, series: SeriesArrays) -> Model:
        n = len(series.values)
        if count_observed(series.values) < MIN_VALUES:
            return NaiveModel()
        prepared = prepare_series(series, series.own_periods(self.sp))
        transform, training = learn_transform(prepared, self.log)
        if count_observed(prepared.series.values[longest_window(n) :]) == 0:  # no target is left
            return NaiveModel()
        periods = prepared.periods
        members = fit_members(training, periods, transform.is_log)
        weights = weigh_members(list(members), n, seasonal=bool(periods))
        return BlendModel(transform, members, weights, series.first + n, training.span, n, periods)

    def settled(self, model: Model) -> Method:
        return replace(self, sp=model.periods, log=None if model.log else False)


def fit_members(
    training: TrainingSeries, periods: tuple[int, ...], is_log: bool
) -> dict[str, BlendMember]:
    """Fit the members that suit the series' length and seasons."""
    n, period = len(training.values), shortest_period(periods)
    short, window = n < SHORT_SERIES, longest_window(n)
    if periods and not short:
        seasons = SEASONS_IN_WINDOW * periods[-1] + SEASONAL_MARGIN
        window = min(window, max(LEAST_WINDOW, seasons))
    rest, seasonality = _without_seasons(training, periods)
    members: dict[str, BlendMember] = {"anchored": RecursiveMember.fit(training, periods, window)}
    if periods and short:
        inner = RecursiveMember.fit(rest, (), window)
        members["adjusted"] = SeasonallyAdjustedMember(inner, seasonality)
    elif periods:
        inner = RecursiveMember.fit(rest, (period,), min(window, int(ADJUSTED_WINDOW_SHARE * n)))
        members["adjusted"] = SeasonallyAdjustedMember(inner, seasonality)
        if n >= CHANGE_SEASONS * period and count_rows(training, window + period):
            members["seasonal change"] = SeasonalChangeMember.fit(training, periods, window)
        if n >= period * (NESTED_DIRECT_SEASONS if len(periods) > 1 else DIRECT_SEASONS):
            members["direct"] = _fit_direct(training, periods, window, is_log)
    if short:  # the season multiplies, but the trend is a straight line in the original units
        trend = TrendMember.fit(rest._replace(values=box_cox(rest.values, 1 if is_log else 0)))
        members["trend"] = SeasonallyAdjustedMember(
            BoxCoxMember(trend, 1) if is_log else trend, seasonality
        )
    return members


def weigh_members(names: list[str], length: int, seasonal: bool) -> dict[str, float]:
    """Return weights that sum to one: the trend has its share, and the others divide the rest."""
    weights = {name: WEIGHTS[name] for name in names if name != "trend"}
    if "trend" in names:
        share = float(np.interp(length, *(SEASONAL_TREND_SHARE if seasonal else PLAIN_TREND_SHARE)))
        weights["trend"] = sum(weights.values()) * share / (1 - share)
    total = sum(weights.values())
    return {name: weight / total for name, weight in weights.items()}


def _without_seasons(
    training: TrainingSeries, periods: tuple[int, ...]
) -> tuple[TrainingSeries, Seasonality]:
    decay = SHORT_DECAY if len(training.values) < SHORT_SERIES else DECAY
    seasonality = learn_seasonality(training.values, training.observed, periods, decay)
    return training._replace(values=training.values - seasonality.tail), seasonality


def _fit_direct(
    training: TrainingSeries, periods: tuple[int, ...], window: int, is_log: bool
) -> BlendMember:
    powered = training._replace(values=box_cox(training.values, DIRECT_POWER if is_log else 0))
    rest, seasonality = _without_seasons(powered, periods)
    shorter = min(window, int(DIRECT_WINDOW_SHARE * len(training.values)))
    direct = DirectMember.fit(rest, shortest_period(periods), shorter)
    member = SeasonallyAdjustedMember(direct, seasonality)
    return BoxCoxMember(member, DIRECT_POWER) if is_log else member
