"""The members of the automatic blend. Each kind fits and continues a stack of modelled series."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import lfilter

from mrf_sktime.core.filters.layout import Layout, bank_of, choose_layout
from mrf_sktime.core.linear.design import TrainingSeries
from mrf_sktime.core.linear.robust import robust_ridge_per_step
from mrf_sktime.core.seasons.periods import Periods, shortest_period
from mrf_sktime.core.seasons.profiles import Seasonality, seasonal_parts
from mrf_sktime.models.single.regression import FittedRegression, extend_together
from mrf_sktime.models.single.step_regression import PENALTY, RegressionSettings
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Integers, Mask, median, windows_at
from mrf_sktime.utils.stacks import by_group, groups_of, picked


class RecentValues(NamedTuple):
    """The last modelled values of several series, and the origins to forecast each from."""

    values: Floats  # shape (series, time); enough for a window before every origin
    back: Integers  # shape (series, origins): how many last values each origin leaves out
    ages: Integers  # shape (series,): how many steps after its training series each row ends

    def take(self, rows: list[int]) -> "RecentValues":
        if len(rows) == len(self.ages):
            return self
        return RecentValues(self.values[rows], self.back[rows], self.ages[rows])

    def within(self, window: int) -> "RecentValues":
        """Leave out the values that no origin's window reaches."""
        return self._replace(values=self.values[:, -window - int(self.back.max()) :])

    def windows(self, size: int) -> Floats:
        """Return the values before each origin, oldest first, as (series, origins, size)."""
        return windows_at(self.values, self.values.shape[1] - size - self.back, size)


class BlendMember(Protocol):
    """A fitted forecasting rule."""

    @property
    def window(self) -> int:
        """The number of past values that it reads."""

    @property
    def stack_key(self) -> Hashable:
        """What members of one class must share to be extended together; their window follows."""

    @classmethod
    def extend(cls, members: Sequence[Self], recent: RecentValues, horizon: int) -> Floats:
        """Return each member's forecasts of its series, with shape (series, origins, horizon).

        A step that a member cannot forecast is NaN.
        """


def extend_members(
    members: Sequence[BlendMember | None], recent: RecentValues, horizon: int
) -> Floats:
    """Like `BlendMember.extend`, for members of any kinds. A series without one gets NaN."""
    paths = np.full((*recent.back.shape, horizon), np.nan)
    keys = (None if member is None else (type(member), member.stack_key) for member in members)
    for rows in groups_of(keys).values():
        if (first := members[rows[0]]) is not None:
            alike: list[Any] = picked(members, rows)
            paths[rows] = first.extend(alike, recent.take(rows).within(first.window), horizon)
    return paths


@saved_as("recursive_member")
@dataclass(eq=False)
class RecursiveMember:
    """The default single model."""

    regression: FittedRegression

    @classmethod
    def fit(
        cls, batch: Sequence[TrainingSeries], periods: Periods, windows: Sequence[int]
    ) -> list[Self]:
        layouts = [choose_layout(window, periods) for window in windows]
        return list(map(cls, FittedRegression.fit_each(layouts, RegressionSettings(), batch)))

    @property
    def window(self) -> int:
        return self.regression.window

    @property
    def stack_key(self) -> Hashable:
        return self.regression.stack_key

    @classmethod
    def extend(cls, members: Sequence[Self], recent: RecentValues, horizon: int) -> Floats:
        regressions = [member.regression for member in members]
        return extend_together(regressions, recent.windows(members[0].window), horizon)


@saved_as("seasonal_change_member")
@dataclass(eq=False)
class SeasonalChangeMember:
    """Forecasts ``y[t] - y[t - period]``, and so keeps the shape of the last season.

    The single model predicts changes, so it is given the running sum of these differences.
    """

    inner: RecursiveMember
    period: int

    @classmethod
    def fit(
        cls, batch: Sequence[TrainingSeries], periods: Periods, windows: Sequence[int]
    ) -> list[Self]:
        period = shortest_period(periods)
        summed = [
            TrainingSeries(
                _sum_seasonal_changes(values, period),
                None if observed is None else observed[period - 1 :],
            )
            for values, observed, _ in batch
        ]
        return [cls(inner, period) for inner in RecursiveMember.fit(summed, periods, windows)]

    @property
    def window(self) -> int:
        return self.inner.window + self.period - 1

    @property
    def stack_key(self) -> Hashable:
        return self.period, self.inner.stack_key

    @classmethod
    def extend(cls, members: Sequence[Self], recent: RecentValues, horizon: int) -> Floats:
        period, origins = members[0].period, recent.back.shape
        summed = recent._replace(values=_sum_seasonal_changes(recent.values, period))
        sums = RecursiveMember.extend([member.inner for member in members], summed, horizon)
        # The last season, and then each step's change from the season before it.
        paths = np.zeros((*origins, 2 * period + horizon - 1 - (horizon - 1) % period))
        paths[..., :period] = recent.windows(period)
        paths[..., period : period + horizon] = np.diff(sums, prepend=summed.windows(1))
        seasons = paths.reshape(*origins, -1, period)
        for season in range(1, seasons.shape[2]):
            seasons[:, :, season] += seasons[:, :, season - 1]
        return paths[..., period : period + horizon]


def _sum_seasonal_changes(values: Floats, period: int) -> Floats:
    sums = np.zeros((*values.shape[:-1], values.shape[-1] - period + 1))
    (values[..., period:] - values[..., :-period]).cumsum(axis=-1, out=sums[..., 1:])
    return sums


@saved_as("direct_member")
@dataclass(eq=False)
class DirectMember:
    """One ridge per step, learned mostly from origins at the same phase of the season.

    What a change in the morning says of the afternoon differs from what one at night says. The
    level is a feature, so forecasts can return to it. Steps are fitted when first asked for.
    """

    layout: Layout
    period: int
    values: Floats  # the end of the training series
    observed: Mask | None
    level: float
    last_step: int
    weights: dict[int, Floats]  # by phase, with shape (features + 1, steps fitted so far)

    MAX_ROWS, MAX_STEPS = 8000, 1000  # they bound the table of targets, at 64 MB
    ROWS_PER_STEP = 4  # so the last step still has a target in three quarters of the rows
    PHASE_BINS = 8  # origins at nearby phases share a fit, so a backtest needs few of them
    # A row at the angle a from the origin's phase weighs LEAST_WEIGHT + exp(CONCENTRATION *
    # (cos a - 1)). That halves within a fifteenth of the season, yet every row counts a little.
    CONCENTRATION, LEAST_WEIGHT = 8.0, 0.05

    def __post_init__(self) -> None:
        self.bank = bank_of(self.layout, 1)

    @classmethod
    def fit(cls, training: TrainingSeries, period: int, window: int) -> Self:
        layout = choose_layout(window, (period,))._replace(seasonal_window=0)
        window = bank_of(layout, 1).window
        recent = slice(-cls.MAX_ROWS - window, None)
        values = training.values[recent].copy()
        observed = None if training.observed is None else training.observed[recent].copy()
        last_step = min(cls.MAX_STEPS, (len(values) - window) // cls.ROWS_PER_STEP)
        return cls(layout, period, values, observed, median(values), last_step, {})

    @property
    def window(self) -> int:
        return self.bank.window

    @property
    def stack_key(self) -> Hashable:
        return self  # it fits steps as they are asked for, so it goes alone

    @classmethod
    def extend(cls, members: Sequence[Self], recent: RecentValues, horizon: int) -> Floats:
        windows = recent.windows(members[0].window).reshape(recent.back.size, -1)
        offsets = (recent.ages[:, None] - recent.back).ravel()
        return members[0]._paths(windows, offsets, horizon).reshape(*recent.back.shape, horizon)

    def _paths(self, windows: Floats, offsets: Integers, horizon: int) -> Floats:
        """Continue windows that end so many steps after the training series."""
        paths = np.full((len(windows), horizon), np.nan)
        steps, last = min(horizon, self.last_step), windows[:, -1:]
        features = np.hstack([self.bank.apply_windows(windows), last - self.level])
        spacing = self.period / min(self.period, self.PHASE_BINS)
        phases = np.rint(np.rint(offsets / spacing) * spacing).astype(int) % self.period
        # Each is read once: another thread may replace it.
        known = {phase: self.weights.get(phase) for phase in np.unique(phases).tolist()}
        weights = {k: fit for k, fit in known.items() if fit is not None and fit.shape[1] >= steps}
        if lacking := [phase for phase in known if phase not in weights]:
            fitted = self._fit_steps(lacking, steps)
            weights |= fitted
            self.weights.update(fitted)
        for phase, of_phase in weights.items():
            rows = phases == phase
            paths[rows, :steps] = last[rows] + features[rows] @ of_phase[:, :steps]
        return paths

    def _fit_steps(self, phases: list[int], steps: int) -> dict[int, Floats]:
        """Regress the change to each of the first steps, for origins at each of some phases."""
        ends, last = np.arange(self.window, len(self.values)), self.values[self.window - 1 : -1]
        x = np.vstack([self.bank.apply(self.values[:-1]).T, last - self.level]).T
        known = np.concatenate([self.values, np.full(steps, np.nan)])
        if self.observed is not None:
            known[: len(self.values)][~self.observed] = np.nan
        targets = sliding_window_view(known[self.window :], len(ends))[:steps] - last
        angles = np.arange(self.period) * (2 * np.pi / self.period)
        closeness = self.LEAST_WEIGHT + np.exp(self.CONCENTRATION * (np.cos(angles) - 1))
        by_phase = (closeness[(ends - len(self.values) - phase) % self.period] for phase in phases)
        return dict(zip(phases, robust_ridge_per_step(x, targets, by_phase, PENALTY), strict=True))


@saved_as("trend_member")
@dataclass(eq=False)
class TrendMember:
    """An exponentially smoothed level that moves on by the series' mean change."""

    window: int
    slope: float
    smoothing: float  # the weight of the newest value in the level

    SMOOTHINGS = (1.0, 0.8, 0.6, 0.45, 0.3, 0.2, 0.1, 0.05)  # a grid is cheaper than an optimiser

    @classmethod
    def fit(cls, batch: Sequence[TrainingSeries]) -> list[Self]:
        return by_group((len(series.values) for series in batch), cls._fit_alike, batch)

    @classmethod
    def _fit_alike(cls, length: int, batch: Sequence[TrainingSeries]) -> list[Self]:
        """Give each series of one length the smoothing with the least squared error."""
        values = np.array([series.values for series in batch])
        every = np.ones(length, dtype=bool)
        observed = np.array([every if one.observed is None else one.observed for one in batch])
        slopes = (values[:, -1:] - values[:, :1]) / (length - 1)
        levels = np.array([_levels(values, slopes, rate) for rate in cls.SMOOTHINGS])
        errors = (values[:, 1:] - slopes - levels[..., :-1]) * observed[:, 1:]
        best = (errors * errors).sum(axis=-1).argmin(axis=0)
        pairs = zip(slopes.ravel().tolist(), best.tolist(), strict=True)
        return [cls(length, slope, cls.SMOOTHINGS[choice]) for slope, choice in pairs]

    @property
    def stack_key(self) -> Hashable:
        return self.window, self.smoothing

    @classmethod
    def extend(cls, members: Sequence[Self], recent: RecentValues, horizon: int) -> Floats:
        slopes = np.array([member.slope for member in members])[:, None, None]
        levels = _levels(recent.windows(members[0].window), slopes, members[0].smoothing)
        return levels[..., -1:] + slopes * np.arange(1, horizon + 1)


def _levels(values: Floats, slopes: Floats, smoothing: float) -> Floats:
    """Smooth the distance from a line with the slope, laid through the first values."""
    line, first = slopes * np.arange(values.shape[-1]), slice(int(1 / smoothing))
    line = line + (values[..., first] - line[..., first]).mean(axis=-1, keepdims=True)
    return line + lfilter([smoothing], [1, smoothing - 1], values - line)


@saved_as("seasonally_adjusted_member")
@dataclass(eq=False)
class SeasonallyAdjustedMember:
    """A member that sees the series without its seasonal part."""

    inner: BlendMember
    seasonality: Seasonality

    def __post_init__(self) -> None:
        self.window = self.inner.window
        self.seasonality = self.seasonality.last(self.window)

    @property
    def stack_key(self) -> Hashable:
        return self.window

    @classmethod
    def extend(cls, members: Sequence[Self], recent: RecentValues, horizon: int) -> Floats:
        seasons = [member.seasonality for member in members]
        seasonal = seasonal_parts(seasons, recent.ages, recent.values.shape[1], horizon)
        rest = recent._replace(values=recent.values - seasonal[:, :-horizon])
        paths = extend_members([member.inner for member in members], rest, horizon)
        return paths + windows_at(seasonal, recent.values.shape[1] - recent.back, horizon)


@saved_as("box_cox_member")
@dataclass(eq=False)
class BoxCoxMember:
    """A member that sees a Box-Cox power of the series, in a blend that models the logarithm."""

    inner: BlendMember
    power: float

    @property
    def window(self) -> int:
        return self.inner.window

    @property
    def stack_key(self) -> Hashable:
        return self.window, self.power

    @classmethod
    def extend(cls, members: Sequence[Self], recent: RecentValues, horizon: int) -> Floats:
        power = members[0].power
        powered = recent._replace(values=box_cox(recent.values, power))
        paths = extend_members([member.inner for member in members], powered, horizon)
        # A forecast of zero or less has no logarithm, and is held just above zero.
        return np.log1p(np.maximum(power * paths, -1 + 1e-12)) / power


def box_cox(logarithms: Floats, power: float) -> Floats:
    """Return ``(y**power - 1) / power`` from the logarithms of y; power 0 keeps them."""
    return np.expm1(power * logarithms) / power if power else logarithms
