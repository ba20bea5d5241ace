"""The members of the automatic blend. Each continues windows of the modelled series."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.signal import lfilter

from mrf_sktime.core.arrays import Floats, Integers, median, values_after
from mrf_sktime.core.design import Training
from mrf_sktime.core.layout import bank_of, choose_layout
from mrf_sktime.core.profiles import Seasonality
from mrf_sktime.models.regression import Recipe, Regression


class Member(Protocol):
    """A fitted forecasting rule."""

    @property
    def window(self) -> int:
        """The number of past values that it reads."""

    def extend(self, windows: Floats, offsets: Integers, horizon: int) -> Floats:
        """Return the next values of each window, with NaN at steps that it cannot forecast.

        Each window ends ``offsets`` steps after the end of the training series.
        """


class Recursive:
    """The default single model."""

    def __init__(self, series: Training, periods: tuple[int, ...], window: int) -> None:
        self.regression = Regression(choose_layout(window, periods), Recipe(), [series])
        self.window = self.regression.window

    def extend(self, windows: Floats, offsets: Integers, horizon: int) -> Floats:
        return self.regression.extend(windows[:, -self.window :], horizon)


class SeasonalChange:
    """The single model on the running sum of changes over a season, which keeps the last shape."""

    def __init__(self, series: Training, periods: tuple[int, ...], window: int) -> None:
        self.period = periods[0]
        observed = None if series.observed is None else series.observed[self.period - 1 :]
        self.inner = Recursive(Training(self._summed(series.values), observed), periods, window)
        self.window = self.inner.window + self.period - 1

    def _summed(self, values: Floats) -> Floats:
        changes = values[..., self.period :] - values[..., : -self.period]
        return np.concatenate([np.zeros_like(values[..., :1]), changes.cumsum(axis=-1)], axis=-1)

    def extend(self, windows: Floats, offsets: Integers, horizon: int) -> Floats:
        summed = self._summed(windows[:, -self.window :])
        changes = np.diff(self.inner.extend(summed, offsets, horizon), prepend=summed[:, -1:])
        changes = np.pad(changes, ((0, 0), (0, -horizon % self.period)))
        seasons = changes.reshape(len(windows), -1, self.period).cumsum(axis=1)
        return (seasons + windows[:, None, -self.period :]).reshape(len(windows), -1)[:, :horizon]


class Direct:
    """One ridge per step, learned mostly from origins at the same phase of the season.

    What a change in the morning says of the afternoon differs from what one at night says. The
    level is a feature, so forecasts can return to it. Steps are fitted when first asked for.
    """

    MAX_ROWS, MAX_STEPS, PHASE_BINS = 8000, 1000, 8
    CONCENTRATION, LEAST_WEIGHT, PENALTY, OUTLIER_CUTOFF = 8.0, 0.05, 10.0, 1.5

    def __init__(self, series: Training, period: int, window: int) -> None:
        self.period = period
        self.bank = bank_of(choose_layout(window, (period,))._replace(seasonal_window=0))
        self.window = self.bank.window
        recent = slice(-self.MAX_ROWS - self.window, None)
        self.values = series.values[recent].copy()
        self.observed = None if series.observed is None else series.observed[recent].copy()
        self.level = median(self.values)
        self.last_step = min(self.MAX_STEPS, (len(self.values) - self.window) // 4)
        self.weights: dict[int, Floats] = {}

    def extend(self, windows: Floats, offsets: Integers, horizon: int) -> Floats:
        paths = np.full((len(windows), horizon), np.nan)
        steps, last = min(horizon, self.last_step), windows[:, -1:]
        features = np.hstack([self.bank.apply_windows(windows), last - self.level])
        spacing = self.period / min(self.period, self.PHASE_BINS)
        phases = np.rint(np.rint(offsets / spacing) * spacing).astype(int) % self.period
        for phase in np.unique(phases).tolist():
            if phase not in self.weights or self.weights[phase].shape[1] < steps:
                self.weights[phase] = self._fit(phase, steps)
            rows = phases == phase
            paths[rows, :steps] = last[rows] + features[rows] @ self.weights[phase][:, :steps]
        return paths

    def _fit(self, phase: int, steps: int) -> Floats:
        ends = np.arange(self.window, len(self.values))
        last = self.values[ends - 1, None]
        x = np.hstack([self.bank.apply(self.values[:-1]), last - self.level])
        known = (
            self.values if self.observed is None else np.where(self.observed, self.values, np.nan)
        )
        targets = values_after(known, ends, steps).T - last.T
        absent = np.isnan(targets)
        targets[absent] = 0
        angles = (ends - len(self.values) - phase) * (2 * np.pi / self.period)
        closeness = self.LEAST_WEIGHT + np.exp(self.CONCENTRATION * (np.cos(angles) - 1))
        weighted = x * closeness[:, None]
        gram = weighted.T @ x
        squares = gram.diagonal()
        ridge = squares * (self.PENALTY / closeness.sum()) + 1e-12 * squares.max() + 1e-300
        solver = weighted @ np.linalg.inv(gram + np.diag(ridge))
        weights = targets @ solver
        for _ in range(2):  # clipping the residuals keeps one Gram matrix for all steps
            fitted = weights @ x.T
            residuals = np.where(absent, 0, targets - fitted)
            cutoff = (
                self.OUTLIER_CUTOFF * np.partition(np.abs(residuals), len(x) // 2)[:, [len(x) // 2]]
            )
            weights = (fitted + np.clip(residuals, -cutoff, cutoff)) @ solver
        return weights.T


class Trend:
    """An exponentially smoothed level that moves on by the series' mean change."""

    SMOOTHINGS = (1.0, 0.8, 0.6, 0.45, 0.3, 0.2, 0.1, 0.05)

    def __init__(self, series: Training) -> None:
        values = series.values
        self.window = len(values)
        self.slope = float(values[-1] - values[0]) / (len(values) - 1)
        targets = slice(None) if series.observed is None else series.observed[1:]

        def squared_error(smoothing: float) -> float:
            errors = (values[1:] - self.slope - self._levels(values, smoothing)[:-1])[targets]
            return float(errors @ errors)

        self.smoothing = min(self.SMOOTHINGS, key=squared_error)

    def _levels(self, values: Floats, smoothing: float) -> Floats:
        line = self.slope * np.arange(values.shape[-1])
        line = line + (values - line)[..., : int(1 / smoothing)].mean(axis=-1, keepdims=True)
        return line + lfilter([smoothing], [1, smoothing - 1], values - line)

    def extend(self, windows: Floats, offsets: Integers, horizon: int) -> Floats:
        level = self._levels(windows[:, -self.window :], self.smoothing)[:, -1:]
        return level + self.slope * np.arange(1, horizon + 1)


@dataclass(eq=False)
class Adjusted:
    """A member that sees the series without its seasonal part."""

    inner: Member
    seasonality: Seasonality

    def __post_init__(self) -> None:
        self.window = self.inner.window
        self.seasonality = self.seasonality.last(self.window)

    def extend(self, windows: Floats, offsets: Integers, horizon: int) -> Floats:
        seasonal = self.seasonality.at(offsets[:, None] + np.arange(-self.window, horizon))
        rest = windows[:, -self.window :] - seasonal[:, : self.window]
        return self.inner.extend(rest, offsets, horizon) + seasonal[:, self.window :]


@dataclass(eq=False)
class Powered:
    """A member that sees a Box-Cox power of a series whose logarithm is given."""

    inner: Member
    power: float

    @property
    def window(self) -> int:
        return self.inner.window

    def extend(self, windows: Floats, offsets: Integers, horizon: int) -> Floats:
        paths = self.inner.extend(box_cox(windows, self.power), offsets, horizon)
        return np.log1p(np.maximum(self.power * paths, -1 + 1e-12)) / self.power


def box_cox(logarithms: Floats, power: float) -> Floats:
    """Return the Box-Cox transform of the values with these logarithms; power 0 keeps them."""
    return np.expm1(power * logarithms) / power if power else logarithms
