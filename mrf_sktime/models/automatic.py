"""The automatic method: which members a series gets, and how they are blended."""

from dataclasses import dataclass, replace

import numpy as np

from mrf_sktime.core.arrays import Floats, Integers
from mrf_sktime.core.design import Training, count_rows
from mrf_sktime.core.layout import longest_window
from mrf_sktime.core.periods import resolve_periods
from mrf_sktime.core.profiles import DECAY, MIN_SEASONS, Seasonality, learn_seasonality
from mrf_sktime.core.sample import Sample
from mrf_sktime.core.spikes import find_spikes
from mrf_sktime.models.divergence import contain
from mrf_sktime.models.learners import SHORT
from mrf_sktime.models.members import (
    Adjusted,
    Direct,
    Member,
    Powered,
    Recursive,
    SeasonalChange,
    Trend,
    box_cox,
)
from mrf_sktime.models.protocol import MIN_VALUES, Method, Model, NaiveModel, count_observed
from mrf_sktime.models.scale import Scale, learn_scale

# Relative weights. They were chosen across the benchmark's data sets, not for any one.
WEIGHTS = {"anchored": 1.0, "adjusted": 2.0, "seasonal change": 0.7, "direct": 2.0}
SHORT_DECAY = 0.8
SEASONS_IN_WINDOW = 8
ADJUSTED_WINDOW_SHARE, DIRECT_WINDOW_SHARE = 0.12, 0.1
# The seasons that the direct member needs; within a longer season, fewer are enough.
DIRECT_SEASONS, NESTED_DIRECT_SEASONS = 60, 20


class Blend(Model):
    """A weighted mean of a few members' forecasts."""

    def __init__(
        self,
        scale: Scale,
        members: dict[str, tuple[float, Member]],
        series: Training,
        end: int,
        periods: tuple[int, ...],
    ) -> None:
        total = sum(weight for weight, _ in members.values())
        self.member_weights = {name: weight / total for name, (weight, _) in members.items()}
        self.members = {name: member for name, (_, member) in members.items()}
        self.scale = scale
        self.end = end  # the grid position after the training series
        self.span, self.length = float(np.ptp(series.values)), len(series.values)
        self.periods = periods
        self.log = scale.reference is not None
        anchored = self.members["anchored"]
        assert isinstance(anchored, Recursive)
        self.warm_up = anchored.window
        self.regression = anchored.regression
        self.aggregation, self.n_coefficients = self.regression.layout[:2]

    def forecast(
        self, sample: Sample, ends: Integers, horizon: int, future: Floats | None = None
    ) -> Floats:
        offsets = sample.first + ends - self.end
        # Inside the training series the other members have seen what they would predict.
        names = ["anchored"] if offsets.min() < 0 else list(self.members)
        windows = self.scale.windows(sample, ends, max(self.members[n].window for n in names))
        spans = np.maximum(self.span, np.ptp(windows, axis=1))
        paths = np.array([self.members[name].extend(windows, offsets, horizon) for name in names])
        weights = (
            ~np.isnan(paths)
            * np.array([self.member_weights[name] for name in names])[:, None, None]
        )
        paths = contain(paths, windows[:, -1], spans, self.length, clip=True)
        values = self.scale.backward(paths, future)
        # Averaging differences keeps a constant exact.
        forecasts = values[0] + np.average(values - values[0], axis=0, weights=weights)
        if forecasts.min() < 0:
            never_negative = np.fmin.accumulate(sample.values)[ends - 1] >= 0
            forecasts[never_negative] = np.maximum(forecasts[never_negative], 0)
        return forecasts


@dataclass(frozen=True)
class AutomaticMethod(Method):
    """The settings of `AutoMultiresolutionForecaster`, with None for "auto"."""

    sp: tuple[int, ...] | None = None
    log: bool | None = None

    def fit(self, sample: Sample) -> Model:
        n = len(sample.values)
        if count_observed(sample.values) < MIN_VALUES:
            return NaiveModel()
        spikes = find_spikes(sample)
        sample = spikes.hide(sample)
        periods = resolve_periods(self.sp, sample.values, sample.calendar)
        periods = tuple(period for period in periods if MIN_SEASONS * period <= n)
        scale, series = learn_scale(sample, periods, self.log)
        scale.spikes = spikes
        if count_observed(sample.values[longest_window(n) :]) == 0:  # no target is left
            return NaiveModel()
        members = choose_members(series, periods, is_log=scale.reference is not None)
        return Blend(scale, members, series, sample.first + n, periods)

    def settled(self, model: Model) -> Method:
        return replace(self, sp=model.periods, log=None if model.log else False)


def choose_members(
    series: Training, periods: tuple[int, ...], is_log: bool
) -> dict[str, tuple[float, Member]]:
    """Fit the members that suit the series' length and seasons, and weigh them."""
    n = len(series.values)
    short, window = n < SHORT, longest_window(n)
    if periods and not short:
        window = min(window, max(64, SEASONS_IN_WINDOW * periods[-1] + 2))
    rest, seasonality = _without_seasons(series, periods)
    members: dict[str, Member] = {"anchored": Recursive(series, periods, window)}
    if periods and short:
        members["adjusted"] = Adjusted(Recursive(rest, (), window), seasonality)
    elif periods:
        shorter = min(window, int(ADJUSTED_WINDOW_SHARE * n))
        members["adjusted"] = Adjusted(Recursive(rest, periods[:1], shorter), seasonality)
        if n >= 4 * periods[0] and count_rows(series, window + periods[0]):
            members["seasonal change"] = SeasonalChange(series, periods, window)
        if n >= periods[0] * (NESTED_DIRECT_SEASONS if len(periods) > 1 else DIRECT_SEASONS):
            members["direct"] = _direct(series, periods, window, is_log)
    weighted = {name: (WEIGHTS[name], member) for name, member in members.items()}
    if short:  # the season multiplies, but the trend is a straight line in the original units
        trend = Trend(rest._replace(values=box_cox(rest.values, 1 if is_log else 0)))
        share = _trend_share(n, seasonal=bool(periods))
        weight = sum(WEIGHTS[name] for name in members) * share / (1 - share)
        weighted["trend"] = weight, Adjusted(Powered(trend, 1) if is_log else trend, seasonality)
    return weighted


def _trend_share(length: int, seasonal: bool) -> float:
    """Return the trend's share: the shorter the series, the less a regression can learn."""
    if seasonal:
        return float(np.interp(length, (150, SHORT), (0.4, 0)))
    return float(np.interp(length, (30, 60, 150, SHORT), (0.8, 0.4, 0.35, 0)))


def _without_seasons(series: Training, periods: tuple[int, ...]) -> tuple[Training, Seasonality]:
    decay = SHORT_DECAY if len(series.values) < SHORT else DECAY
    seasonality = learn_seasonality(series.values, series.observed, periods, decay)
    return series._replace(values=series.values - seasonality.tail), seasonality


def _direct(series: Training, periods: tuple[int, ...], window: int, is_log: bool) -> Member:
    """Fit the direct member on square roots, so that the blend does not rest on the log alone."""
    roots = series._replace(values=box_cox(series.values, 0.5 if is_log else 0))
    rest, seasonality = _without_seasons(roots, periods)
    shorter = min(window, int(DIRECT_WINDOW_SHARE * len(series.values)))
    member = Adjusted(Direct(rest, periods[0], shorter), seasonality)
    return Powered(member, 0.5) if is_log else member
