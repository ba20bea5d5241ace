"""The members of the automatic blend. Each continues windows of the modelled series."""

from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np
from scipy.signal import lfilter

from mrf_sktime.core.filters.layout import Layout, bank_of, choose_layout
from mrf_sktime.core.linear.design import TrainingSeries
from mrf_sktime.core.linear.robust import robust_ridge_per_step
from mrf_sktime.core.seasons.periods import shortest_period
from mrf_sktime.core.seasons.profiles import Seasonality
from mrf_sktime.models.regression import PENALTY, FittedRegression, RegressionSettings
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Integers, Mask, median, values_after


class BlendMember(Protocol):
    """A fitted forecasting rule."""

    @property
    def window(self) -> int:
        """The number of past values that it reads."""

    def extend(self, windows: Floats, offsets: Integers, horizon: int) -> Floats:
        """Return the next values of each window, with shape (windows, horizon).

        Window i ends ``offsets[i]`` steps after the end of the training series. A step that the
        member cannot forecast is NaN.
        """


@saved_as("recursive_member")
@dataclass(eq=False)
class RecursiveMember:
    """The default single model."""

    regression: FittedRegression

    @classmethod
    def fit(cls, training: TrainingSeries, periods: tuple[int, ...], window: int) -> Self:
        layout = choose_layout(window, periods)
        return cls(FittedRegression.fit(layout, RegressionSettings(), [training]))

    @property
    def window(self) -> int:
        return self.regression.window

    def extend(self, windows: Floats, offsets: Integers, horizon: int) -> Floats:
        return self.regression.extend(windows[:, -self.window :], horizon)


@saved_as("seasonal_change_member")
@dataclass(eq=False)
class SeasonalChangeMember:
    """Forecasts ``y[t] - y[t - period]``, and so keeps the shape of the last season.

    The single model predicts changes, so it is given the running sum of these differences.
    """

    inner: RecursiveMember
    period: int

    @classmethod
    def fit(cls, training: TrainingSeries, periods: tuple[int, ...], window: int) -> Self:
        period = shortest_period(periods)
        observed = None if training.observed is None else training.observed[period - 1 :]
        summed = TrainingSeries(_sum_seasonal_changes(training.values, period), observed)
        return cls(RecursiveMember.fit(summed, periods, window), period)

    @property
    def window(self) -> int:
        return self.inner.window + self.period - 1

    def extend(self, windows: Floats, offsets: Integers, horizon: int) -> Floats:
        summed = _sum_seasonal_changes(windows[:, -self.window :], self.period)
        changes = np.diff(self.inner.extend(summed, offsets, horizon), prepend=summed[:, -1:])
        changes = np.pad(changes, ((0, 0), (0, -horizon % self.period)))
        seasons = changes.reshape(len(windows), -1, self.period).cumsum(axis=1)
        return (seasons + windows[:, None, -self.period :]).reshape(len(windows), -1)[:, :horizon]


def _sum_seasonal_changes(values: Floats, period: int) -> Floats:
    changes = values[..., period:] - values[..., :-period]
    return np.concatenate([np.zeros_like(values[..., :1]), changes.cumsum(axis=-1)], axis=-1)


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

    def extend(self, windows: Floats, offsets: Integers, horizon: int) -> Floats:
        paths = np.full((len(windows), horizon), np.nan)
        steps, last = min(horizon, self.last_step), windows[:, -1:]
        features = np.hstack([self.bank.apply_windows(windows), last - self.level])
        spacing = self.period / min(self.period, self.PHASE_BINS)
        phases = np.rint(np.rint(offsets / spacing) * spacing).astype(int) % self.period
        for phase in np.unique(phases).tolist():
            weights = self.weights.get(phase)  # read once: another thread may replace them
            if weights is None or weights.shape[1] < steps:
                weights = self.weights[phase] = self._fit_steps(phase, steps)
            rows = phases == phase
            paths[rows, :steps] = last[rows] + features[rows] @ weights[:, :steps]
        return paths

    def _fit_steps(self, phase: int, steps: int) -> Floats:
        """Regress the change to each of the first steps, for origins at one phase."""
        ends = np.arange(self.window, len(self.values))
        last = self.values[ends - 1, None]
        x = np.hstack([self.bank.apply(self.values[:-1]), last - self.level])
        known = (
            self.values if self.observed is None else np.where(self.observed, self.values, np.nan)
        )
        targets = values_after(known, ends, steps).T - last.T
        angles = (ends - len(self.values) - phase) * (2 * np.pi / self.period)
        closeness = self.LEAST_WEIGHT + np.exp(self.CONCENTRATION * (np.cos(angles) - 1))
        return robust_ridge_per_step(x, targets, closeness, PENALTY)


@saved_as("trend_member")
@dataclass(eq=False)
class TrendMember:
    """An exponentially smoothed level that moves on by the series' mean change."""

    window: int
    slope: float
    smoothing: float  # the weight of the newest value in the level

    SMOOTHINGS = (1.0, 0.8, 0.6, 0.45, 0.3, 0.2, 0.1, 0.05)  # a grid is cheaper than an optimiser

    @classmethod
    def fit(cls, training: TrainingSeries) -> Self:
        values = training.values
        slope = float(values[-1] - values[0]) / (len(values) - 1)
        targets = slice(None) if training.observed is None else training.observed[1:]

        def squared_error(member: Self) -> float:
            errors = (values[1:] - slope - member._levels(values)[:-1])[targets]
            return float(errors @ errors)

        return min((cls(len(values), slope, each) for each in cls.SMOOTHINGS), key=squared_error)

    def _levels(self, values: Floats) -> Floats:
        """Smooth the distance from a line with the slope, laid through the first values."""
        line = self.slope * np.arange(values.shape[-1])
        line = line + (values - line)[..., : int(1 / self.smoothing)].mean(axis=-1, keepdims=True)
        return line + lfilter([self.smoothing], [1, self.smoothing - 1], values - line)

    def extend(self, windows: Floats, offsets: Integers, horizon: int) -> Floats:
        level = self._levels(windows[:, -self.window :])[:, -1:]
        return level + self.slope * np.arange(1, horizon + 1)


@saved_as("seasonally_adjusted_member")
@dataclass(eq=False)
class SeasonallyAdjustedMember:
    """A member that sees the series without its seasonal part."""

    inner: BlendMember
    seasonality: Seasonality

    def __post_init__(self) -> None:
        self.window = self.inner.window
        self.seasonality = self.seasonality.last(self.window)

    def extend(self, windows: Floats, offsets: Integers, horizon: int) -> Floats:
        seasonal = self.seasonality.at(offsets[:, None] + np.arange(-self.window, horizon))
        rest = windows[:, -self.window :] - seasonal[:, : self.window]
        return self.inner.extend(rest, offsets, horizon) + seasonal[:, self.window :]


@saved_as("box_cox_member")
@dataclass(eq=False)
class BoxCoxMember:
    """A member that sees a Box-Cox power of the series, in a blend that models the logarithm."""

    inner: BlendMember
    power: float

    @property
    def window(self) -> int:
        return self.inner.window

    def extend(self, windows: Floats, offsets: Integers, horizon: int) -> Floats:
        paths = self.inner.extend(box_cox(windows, self.power), offsets, horizon)
        # A forecast of zero or less has no logarithm, and is held just above zero.
        return np.log1p(np.maximum(self.power * paths, -1 + 1e-12)) / self.power


def box_cox(logarithms: Floats, power: float) -> Floats:
    """Return ``(y**power - 1) / power`` from the logarithms of y; power 0 keeps them."""
    return np.expm1(power * logarithms) / power if power else logarithms
