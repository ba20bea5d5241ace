"""The members that a series gets, and their fixed blend.

The mixer starts from the blend. A model that was saved before format 4 is the blend alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self, cast

import numpy as np

from mrf_sktime.core.dispatch import grouped_by_model, grouped_by_row
from mrf_sktime.core.filters.bank import Filter
from mrf_sktime.core.filters.layout import SEASONAL_MARGIN, longest_window
from mrf_sktime.core.forecast import Forecast
from mrf_sktime.core.interface import Method, Model, Traits
from mrf_sktime.core.linear.design import TrainingSeries, count_rows
from mrf_sktime.core.linear.recursion import contain
from mrf_sktime.core.naive_model import NaiveModel, naive_if_too_short
from mrf_sktime.core.origins import Origins
from mrf_sktime.core.preparation import prepare_together
from mrf_sktime.core.seasons.periods import Periods, shortest_period
from mrf_sktime.core.seasons.profiles import DECAY, Seasonality, learn_seasonalities
from mrf_sktime.core.series_arrays import MIN_VALUES, SeriesArrays, count_open
from mrf_sktime.models.blend.blend_members import (
    BlendMember,
    BoxCoxMember,
    DirectMember,
    RecentValues,
    RecursiveMember,
    SeasonalChangeMember,
    SeasonallyAdjustedMember,
    TrendMember,
    box_cox,
    extend_members,
)
from mrf_sktime.models.single.regression import FittedRegression
from mrf_sktime.models.single.step_regression import SHORT_SERIES
from mrf_sktime.models.single.target_transform import (
    TargetTransform,
    TransformedSeries,
    backward_rows,
    forward_rows,
    learn_transforms,
    line_effects,
    spans_of,
)
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Integers, Mask, pad_start
from mrf_sktime.utils.stacks import by_group

Members = Sequence[BlendMember]  # one for each series of a stack

# All these values were chosen across the benchmark's data sets, not for any one.
WEIGHTS = {"anchored": 1.0, "adjusted": 2.0, "seasonal change": 0.7, "direct": 2.0}
# The trend's share of the total, as (lengths, shares) to interpolate: the shorter the series, the
# less a regression can learn.
SEASONAL_TREND_SHARE = (150, SHORT_SERIES), (0.4, 0)
PLAIN_TREND_SHARE = (30, 60, 150, SHORT_SERIES), (0.8, 0.4, 0.35, 0)
LEVEL_SMOOTHING = 0.3  # the weight of the newest value in the level of a very short series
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
    n_open: int = 0  # the missing values that ended the training series

    def __post_init__(self) -> None:
        self.leader = "anchored" if "anchored" in self.members else "trend"
        self.log, self.warm_up = self.transform.is_log, self.members[self.leader].window
        self.spikes = self.transform.spikes

    @property
    def anchored(self) -> FittedRegression:
        return cast(RecursiveMember, self.members["anchored"]).regression

    @classmethod
    def forecast(cls, models: Sequence[Self], origins: Origins, with_knots: bool) -> Forecast:
        return grouped_by_model(range(len(models)), _forecast_blend, models, origins)

    def report(self) -> dict[str, Any]:
        return super().report() | self.anchored.report()

    def fitted_weights(self, series: SeriesArrays) -> dict[str, float]:
        """Return the members' weights, which are the same for any values."""
        return dict(self.member_weights)

    def reliance(self, series: SeriesArrays) -> dict[Filter, float]:
        return self.anchored.reliance(series, self.transform)


def smoothed_level(series: SeriesArrays) -> BlendModel:
    """Return a blend that has learned nothing, for a series that is too short for a regression."""
    n, level = len(series.values), TrendMember(MIN_VALUES, 0.0, LEVEL_SMOOTHING)
    end, n_open = series.first + n, count_open(series.values)
    transform = TargetTransform(1, None, 0.0)
    return BlendModel(transform, {"trend": level}, {"trend": 1.0}, end, 0.0, n, (), n_open)


def in_training(blends: Sequence[BlendModel], origins: Origins) -> Mask:
    """Mark the origins before the last value that their blend was fitted on."""
    pairs = zip(blends, origins.batch, strict=True)
    lengths = [blend.end - blend.n_open - series.first for blend, series in pairs]
    return origins.ends < np.array(lengths)[origins.owners]


def _forecast_blend(one: Sequence[BlendModel], origins: Origins) -> Forecast:
    # Inside the training series the other members have seen what they would predict.
    inside = in_training(one, origins)
    if inside.any() and not inside.all():
        return grouped_by_row(inside, _forecast_blend, one, origins)
    names = [one[0].leader] if inside[0] else list(one[0].members)
    effects = line_effects([one[0].transform], origins)
    paths = member_forecasts(
        one, origins.batch, origins.ends[None], names, origins.horizon, effects
    )
    return Forecast.of_points(origins.floored(blend_means(one, paths)[0][:, origins.steps - 1]))


def member_forecasts(
    blends: Sequence[BlendModel],
    batch: Sequence[SeriesArrays],
    ends: Integers,
    names: Sequence[str],
    horizon: int,
    effects: Floats | None = None,
) -> dict[str, Floats]:
    """Return some members' forecasts of each blend's series, from ends of shape (series, origins).

    Each has shape (series, origins, horizon), with NaN where a blend lacks the member or the step.
    """
    members = [[blend.members.get(name) for blend in blends] for name in names]
    windows = np.array([[member.window if member else 0 for member in row] for row in members])
    stops, widest = ends.max(axis=1), np.maximum(windows.max(axis=0), 1)
    transforms, back = [blend.transform for blend in blends], stops[:, None] - ends
    values = forward_rows(transforms, batch, stops.tolist(), (back.max(axis=1) + widest).tolist())
    values = pad_start(values, int(back.max() + widest.max()) - values.shape[1])
    ages = stops + [series.first - blend.end for series, blend in zip(batch, blends, strict=True)]
    recent = RecentValues(values, back, ages)
    paths = np.array([extend_members(row, recent, horizon) for row in members])
    lengths = np.array([[blend.length] for blend in blends])
    held = contain(paths, recent.windows(1)[..., 0], _spans(blends, recent, widest), lengths)
    if held is not paths:
        held[windows == 0] = np.nan
        if "direct" in names:  # it alone ends at some step; any other NaN is an overflow
            held[names.index("direct"), np.isnan(paths[names.index("direct")])] = np.nan
    restored = backward_rows(transforms, held.swapaxes(0, 1), effects)
    return dict(zip(names, restored.swapaxes(0, 1), strict=True))


def _spans(blends: Sequence[BlendModel], recent: RecentValues, windows: Integers) -> Floats:
    """Return for each origin the range of the training series, or of its window if that is more."""
    spans = np.array([[blend.span] for blend in blends]).repeat(recent.back.shape[1], axis=1)
    for row in np.flatnonzero(np.ptp(recent.values, axis=1) > spans[:, 0]).tolist():
        window = recent.take([row]).windows(int(windows[row]))[0]
        spans[row] = np.maximum(spans[row], np.ptp(window, axis=-1))
    return spans


def blend_means(blends: Sequence[BlendModel], forecasts: dict[str, Floats]) -> Floats:
    """Return each blend's weighted mean of some `member_forecasts`, its leader among them."""
    # Averaging differences keeps a constant exact.
    leading = forecasts[blends[0].leader]
    differences = np.array(list(forecasts.values())) - leading
    shares = [[blend.member_weights.get(name, 0) for blend in blends] for name in forecasts]
    weights = np.array(shares)[..., None, None]
    if (absent := np.isnan(differences)).any():
        weights = weights * ~absent
        differences[absent] = 0
    return leading + (weights * differences).sum(axis=0) / weights.sum(axis=0)


@dataclass(frozen=True)
class BlendMethod(Method):
    """Fits a blend. A setting of None is decided from the series."""

    sp: tuple[int, ...] | None = None
    log: bool | None = None

    @cached_property
    def traits(self) -> Traits:
        return Traits(self.sp, fits_stacks=True)

    def fit(self, batch: Sequence[SeriesArrays]) -> list[Model]:
        return naive_if_too_short(self._fit_each, batch)

    def _fit_each(self, batch: Sequence[SeriesArrays]) -> list[Model]:
        prepared = prepare_together(batch, [series.own_periods(self.sp) for series in batch])
        learned = learn_transforms(prepared, self.log)
        plans = map(plan_members, learned, (periods for _, _, periods in prepared))
        return by_group(plans, _fit_blends, batch, learned)

    def with_choices_of(self, model: Model) -> Method:
        return replace(self, sp=model.periods, log=None if model.log else False)


class MemberPlan(NamedTuple):
    """Which members a series gets. Series with the same plan are fitted together."""

    periods: Periods
    is_log: bool
    is_short: bool
    has_seasonal_change: bool
    has_direct: bool


def plan_members(learned: TransformedSeries, periods: Periods) -> MemberPlan | None:
    """Choose the members that suit a series' length and seasons; None if it has no target."""
    transform, training = learned
    n, period = len(training.values), shortest_period(periods)
    if not count_rows(training, longest_window(n)):
        return None
    is_short = n < SHORT_SERIES
    if is_short or not periods:
        return MemberPlan(periods, transform.is_log, is_short, False, False)
    has_rows = count_rows(training, _window(n, periods) + period) > 0
    has_direct = n >= period * (NESTED_DIRECT_SEASONS if len(periods) > 1 else DIRECT_SEASONS)
    return MemberPlan(
        periods, transform.is_log, False, has_rows and n >= CHANGE_SEASONS * period, has_direct
    )


def _window(length: int, periods: Periods) -> int:
    """Return how many values the members of a series may read."""
    if not periods or length < SHORT_SERIES:
        return longest_window(length)
    seasons = SEASONS_IN_WINDOW * periods[-1] + SEASONAL_MARGIN
    return min(longest_window(length), max(LEAST_WINDOW, seasons))


def _fit_blends(
    plan: MemberPlan | None, batch: Sequence[SeriesArrays], learned: Sequence[TransformedSeries]
) -> list[Model]:
    if plan is None:
        return [NaiveModel() for _ in batch]
    training = [entry.training for entry in learned]
    members, blends = fit_members(training, plan), list[Model]()
    for number, (series, span) in enumerate(zip(batch, spans_of(training), strict=True)):
        fits, n = {name: row[number] for name, row in members.items()}, len(series.values)
        weights = weigh_members(list(fits), n, seasonal=bool(plan.periods))
        transform = learned[number].transform
        end, n_open = series.first + n, count_open(series.values)
        blends.append(BlendModel(transform, fits, weights, end, span, n, plan.periods, n_open))
    return blends


def fit_members(batch: Sequence[TrainingSeries], plan: MemberPlan) -> dict[str, Members]:
    """Fit the members of a plan, and return under each name one for every series."""
    periods, lengths, count = plan.periods, [len(series.values) for series in batch], len(batch)
    windows = [_window(length, periods) for length in lengths]
    # The direct member may see another power of the series, whose seasons join the same stack.
    direct_power = DIRECT_POWER if plan.has_direct and plan.is_log else 0
    powered = _box_cox(batch, direct_power) if direct_power else []
    rests, seasons = _without_seasons([*batch, *powered], plan)
    rests, direct_rests = rests[:count], rests[-count:]
    seasons, direct_seasons = seasons[:count], seasons[-count:]
    members: dict[str, Members] = {"anchored": RecursiveMember.fit(batch, periods, windows)}
    if periods and plan.is_short:
        members["adjusted"] = _adjusted(RecursiveMember.fit(rests, (), windows), seasons)
    elif periods:
        shorter = _at_most(ADJUSTED_WINDOW_SHARE, lengths, windows)
        members["adjusted"] = _adjusted(RecursiveMember.fit(rests, periods[:1], shorter), seasons)
    if plan.has_seasonal_change:
        members["seasonal change"] = SeasonalChangeMember.fit(batch, periods, windows)
    if plan.has_direct:
        shorter = _at_most(DIRECT_WINDOW_SHARE, lengths, windows)
        direct = list(map(DirectMember.fit, direct_rests, [periods[0]] * count, shorter))
        members["direct"] = _powered(_adjusted(direct, direct_seasons), direct_power)
    if plan.is_short:  # the season multiplies, but the trend is straight in the original units
        power = 1 if plan.is_log else 0
        members["trend"] = _adjusted(
            _powered(TrendMember.fit(_box_cox(rests, power)), power), seasons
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


def _at_most(share: float, lengths: list[int], windows: list[int]) -> list[int]:
    """Cut each window to a share of its series."""
    return [min(window, int(share * n)) for n, window in zip(lengths, windows, strict=True)]


def _without_seasons(
    batch: Sequence[TrainingSeries], plan: MemberPlan
) -> tuple[list[TrainingSeries], list[Seasonality]]:
    seasons = learn_seasonalities(batch, plan.periods, SHORT_DECAY if plan.is_short else DECAY)
    pairs = zip(batch, seasons, strict=True)
    rests = [TrainingSeries(values - fit.tail, observed) for (values, observed, _), fit in pairs]
    return rests, seasons


def _box_cox(batch: Sequence[TrainingSeries], power: float) -> list[TrainingSeries]:
    return [TrainingSeries(box_cox(series.values, power), series.observed) for series in batch]


def _adjusted(members: Members, seasons: Sequence[Seasonality]) -> Members:
    return list(map(SeasonallyAdjustedMember, members, seasons))


def _powered(members: Members, power: float) -> Members:
    return [BoxCoxMember(member, power) for member in members] if power else members
