"""A regression on multiresolution features: its fit, its forecasts, and what it relies on."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mrf_sktime.core.filters.bank import Filter
from mrf_sktime.core.filters.layout import Layout, bank_of
from mrf_sktime.core.filters.thresholds import Threshold
from mrf_sktime.core.linear.damping import find_damping
from mrf_sktime.core.linear.design import TrainingSeries, count_rows, sharing_blocks
from mrf_sktime.core.linear.nested_ridge import nested_among, nested_ridge
from mrf_sktime.core.linear.recursion import run_autoregression, run_stabilised
from mrf_sktime.core.series_arrays import SeriesArrays
from mrf_sktime.models.single.step_regression import (
    PENALTY,
    SHORT_SERIES,
    RegressionSettings,
    StepRegression,
)
from mrf_sktime.models.single.target_transform import TargetTransform
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Integers, Mask
from mrf_sktime.utils.stacks import by_group, gathered, picked

# A runaway recursion is held at the larger of a fixed size and a multiple of the data's size,
# because regressors refuse what float32 cannot hold.
LARGEST_INPUT, LARGEST_GROWTH = 1e30, 1e6
# Away from the values that it has seen, a network's errors feed on themselves. So it may not take a
# forecast further than this share of their range beyond the last observed window.
NETWORK_MARGIN = 0.05
RELIANCE_ROWS = 2000  # each feature costs a prediction of them all, and a plot needs no more


def last_direct_step(n_rows: int, n_features: int) -> int:
    """Return the last step that keeps half the one-step rows, and a row for each feature."""
    return max(1, min(n_rows // 2, n_rows - n_features + 1))


@saved_as("regression")
@dataclass(eq=False, slots=True)
class FittedRegression:
    """Continues windows of a modelled series, recursively or with one regression per step.

    The direct strategy fits a later step when it is first asked for, so a fit needs no horizon.
    """

    layout: Layout
    settings: RegressionSettings
    threshold: Threshold | None
    first: StepRegression
    later: dict[int, StepRegression]  # the later steps that have been fitted so far
    last_step: int = 1  # the last one that gets a regression of its own
    training: Sequence[TrainingSeries] = ()  # what the other steps will be fitted on
    keeps_cycles: bool = True  # how it is damped; False for one that was saved before format 4

    @classmethod
    def fit(
        cls, layout: Layout, settings: RegressionSettings, training: Sequence[TrainingSeries]
    ) -> Self:
        """Fit the first step of one regression, on the rows of all the series."""
        threshold = settings.threshold and settings.threshold.learn(
            [series.values for series in training], layout.aggregation
        )
        design = settings.design(layout, training, threshold=threshold)
        [first] = StepRegression.fit(layout, design, settings)
        return cls(layout, settings, threshold, first, {})._ready_for_steps(training)

    @classmethod
    def fit_each(
        cls,
        layouts: Sequence[Layout],
        settings: RegressionSettings,
        training: Sequence[TrainingSeries],
    ) -> list[Self]:
        """Fit the first step of a regression for each series, together where the layouts agree."""
        if not settings.fits_stacks:
            pairs = zip(layouts, training, strict=True)
            return [cls.fit(layout, settings, [series]) for layout, series in pairs]

        def finished(firsts: Iterable[StepRegression], stack: list[TrainingSeries]) -> list[Self]:
            return [
                cls(first.layout, settings, None, first, {})._ready_for_steps([series])
                for first, series in zip(firsts, stack, strict=True)
            ]

        def fit_stack(layout: Layout, stack: list[TrainingSeries]) -> list[Self]:
            design = settings.design(layout, stack, pooled=False)
            return finished(StepRegression.fit(layout, design, settings), stack)

        def fit_cuts(layout: Layout, cuts: list[TrainingSeries]) -> list[Self]:
            weights = nested_ridge(bank_of(layout, 1), cuts, layout.anchor, PENALTY)
            return finished((StepRegression(layout, 1, row) for row in weights), cuts)

        def fit_alike(key: tuple[Layout, bool], alike: list[TrainingSeries]) -> list[Self]:
            (layout, is_short), bank = key, bank_of(key[0], 1)
            is_plain = settings.regressor is None and settings.half_life is None and not is_short
            nested = nested_among(bank, alike) if is_plain and alike[0].inputs is None else []
            parts: list[Any] = [
                (numbers, fit_cuts(layout, picked(alike, numbers))) for numbers in nested
            ]
            others = sorted(set(range(len(alike))).difference(*nested))
            for run in sharing_blocks(bank, picked(alike, others)):
                numbers = picked(others, run)
                parts.append((numbers, fit_stack(layout, picked(alike, numbers))))
            return gathered(parts, len(alike))

        is_short = (len(series.values) < SHORT_SERIES for series in training)
        return by_group(zip(layouts, is_short, strict=True), fit_alike, training)

    def _ready_for_steps(self, training: Sequence[TrainingSeries]) -> Self:
        """Keep what the direct strategy needs to fit its later steps."""
        if self.settings.direct:
            self.training = [series._replace(values=series.values.copy()) for series in training]
            counts = [count_rows(series, self.window) for series in training]
            self.last_step = min(last_direct_step(sum(counts), len(self.first.bank)), max(counts))
        return self

    @property
    def window(self) -> int:
        return self.first.bank.window

    @property
    def is_autoregression(self) -> bool:
        """Whether each forecast is the same weighted sum of the values before it."""
        return self.first.is_weighted_sum and self.threshold is None and self.last_step == 1

    def for_step(self, step: int) -> StepRegression:
        """Return the regression of a step, and fit it if this is its first use."""
        if step == 1:
            return self.first
        if step not in self.later:
            design = self.settings.design(self.layout, self.training, step, self.threshold)
            [self.later[step]] = StepRegression.fit(self.layout, design, self.settings)
        return self.later[step]

    @property
    def stack_key(self) -> Hashable:
        """What regressions must share, to go through `extend_together`."""
        if not self.is_autoregression:
            return self
        return self.first.bank, self.layout.anchor, self.settings.is_robust, self.keeps_cycles

    def _coefficients(self, weights: Floats) -> Floats:
        coefficients = self.first.bank.combine(weights)
        coefficients[..., 0] += self.layout.anchor  # such a model predicts the change
        return coefficients

    def extend(
        self,
        windows: Floats,
        horizon: int,
        inputs: Floats | None = None,
        wanted: Integers | None = None,
    ) -> Floats:
        """Return the next values of each window, with shape (windows, horizon).

        ``inputs`` holds further features for each step, with shape (windows, horizon, columns).
        If only some steps are ``wanted``, others may just repeat the last value.
        """
        if self.is_autoregression:
            return extend_together([self], windows[None], horizon)[0]
        size = windows.shape[1]
        paths = np.concatenate([windows, windows[:, -1:].repeat(horizon, axis=1)], axis=1)
        bound = np.maximum(LARGEST_INPUT, LARGEST_GROWTH * np.abs(windows).max(axis=1))
        grace, damping = self._damping(horizon)
        seen = np.ptp(windows, axis=1)
        margin = NETWORK_MARGIN * seen
        low, high = windows.min(axis=1) - margin, windows.max(axis=1) + margin
        offsets = np.zeros((len(windows), horizon))  # from the path to a regressor's quantile
        for ahead in np.flatnonzero(self._needed(horizon, wanted)).tolist():
            # Past its last step, the direct strategy starts again from its own forecasts.
            origin = ahead - ahead % self.last_step
            regression = self.for_step(ahead - origin + 1)
            known = paths[:, origin : origin + size]
            features = regression.bank.apply_windows(known)
            if self.threshold is not None:
                features = self.threshold.shrink_features(features, regression.bank)
            if inputs is not None:
                features = np.hstack([features, inputs[:, ahead]])
            value = regression.predict(features, self.settings)
            value = value + known[:, -1] if self.layout.anchor else value
            if ahead >= grace:
                value += (known - known[:, -1:])[:, -len(damping) :] @ damping
            if self.settings.on_remainder:
                added, adapted = regression.predict_remainder(features), regression.adapted
                room = adapted.room(seen, ahead + 1) if adapted else 0
                if adapted and adapted.quantile != 0.5:  # fed back, it would be added at each step
                    offsets[:, ahead] = added
                else:
                    lowest, highest = np.minimum(value, low - room), np.maximum(value, high + room)
                    value = np.clip(value + added, lowest, highest)
            paths[:, size + ahead] = np.clip(value, -bound, bound)
        return paths[:, size:] + (offsets * self._error_growth(horizon) if offsets.any() else 0)

    def _error_growth(self, horizon: int) -> Floats:
        """Return the spread of the ridge's error at each step, over that of a fitted step."""
        if self.last_step > 1:
            return np.sqrt(1 + np.arange(horizon) // self.last_step)
        assert self.first.weights is not None
        shock = np.eye(1, self.window + 1, self.window)
        coefficients = self._coefficients(self.first.weights[None])
        echoes = run_stabilised(coefficients, np.zeros(1), shock[None], horizon, anchor=True)
        return np.sqrt(np.cumsum(np.r_[1, echoes[0, 0, :-1]] ** 2))

    def _needed(self, horizon: int, wanted: Integers | None) -> Mask:
        """Mark the wanted steps, and those whose forecasts they start from."""
        needed = np.ones(horizon, dtype=bool)
        if wanted is not None and self.last_step > 1:
            needed = np.isin(np.arange(1, horizon + 1), wanted)
            for origin in range(self.last_step, horizon, self.last_step):
                needed[max(0, origin - self.window) : origin] = True
        return needed

    def _damping(self, horizon: int) -> tuple[int, Floats]:
        """Return when the ridge under a regressor is damped, and the change in its coefficients.

        The change is for the oldest value first, and sums to zero, as the model is anchored.
        """
        if self.settings.on_remainder and self.last_step == 1 and self.threshold is None:
            assert self.first.weights is not None
            coefficients = self._coefficients(self.first.weights)
            for _, grace, damped in find_damping(coefficients, horizon, True, self.keeps_cycles):
                return grace, (damped - coefficients)[::-1]
        return horizon, np.empty(0)

    def report(self) -> dict[str, Any]:
        """Return the widths and the counts, under the names of their fitted attributes."""
        return {
            "aggregation_": self.layout.aggregation,
            "n_coefficients_": self.layout.n_coefficients,
        }

    def reliance(
        self, series: SeriesArrays, transform: TargetTransform, inputs: Floats | None = None
    ) -> dict[Filter, float]:
        """Return each feature's share of how far predictions move when it is held at its mean.

        The latest one-step predictions are used. ``inputs`` has a row for each value.
        """
        bank, n = self.first.bank, len(series.values)
        start = max(0, n - RELIANCE_ROWS - bank.window)
        features = bank.apply(transform.forward(series, start, n - 1))
        if self.threshold is not None:
            features = self.threshold.shrink_features(features, bank)
        if inputs is not None:
            features = np.hstack([features, inputs[-len(features) :]])

        def predict(rows: Floats) -> Floats:
            return self.first.predict(rows, self.settings) + self.first.predict_remainder(rows)

        predictions, moves = predict(features), np.zeros(len(bank))
        for column in range(len(bank)):
            held = features.copy()
            held[:, column] = held[:, column].mean()
            moves[column] = np.sqrt(np.mean((predict(held) - predictions) ** 2))
        return dict(zip(bank.filters, moves / (moves.sum() or 1), strict=True))


def extend_together(
    regressions: Sequence[FittedRegression], windows: Floats, horizon: int
) -> Floats:
    """Continue windows of shape (regressions, origins, lags), by autoregressions of one layout.

    The robust ridge's recursion is stabilised; any other runs exactly as it was fitted.
    """
    alike = regressions[0]
    coefficients = alike._coefficients(np.array([fitted.first.weights for fitted in regressions]))
    intercepts = np.array([fitted.first.intercept for fitted in regressions])
    if alike.settings.is_robust:
        anchor, keeps_cycles = alike.layout.anchor, alike.keeps_cycles
        return run_stabilised(coefficients, intercepts, windows, horizon, anchor, keeps_cycles)
    return run_autoregression(coefficients, intercepts, windows, horizon)
