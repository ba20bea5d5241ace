"""A fitted regression on multiresolution features, and its forecasts over several steps."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mrf_sktime.core.arrays import Floats
from mrf_sktime.core.design import Design, Training, count_rows
from mrf_sktime.core.layout import Layout, bank_of
from mrf_sktime.core.recursion import run_autoregression, run_stabilised
from mrf_sktime.core.thresholds import ThresholdRule
from mrf_sktime.models.learners import Predictor, learn

# A runaway recursion is held here, because regressors refuse what float32 cannot hold.
LARGEST_INPUT = 1e30


class Recipe(NamedTuple):
    """How to regress, once the features are known."""

    regressor: Any = None
    direct: bool = False
    threshold: ThresholdRule | None = None
    seed: int = 0


def last_direct_step(n_rows: int, n_features: int) -> int:
    """Return the last step that leaves enough rows for a regression of its own."""
    return max(1, min(n_rows // 2, n_rows - n_features + 1))


class Regression:
    """Continues windows of a modelled series, recursively or with one regression per step."""

    __slots__ = ("anchor", "first", "last_step", "later", "layout", "recipe", "series", "threshold")

    def __init__(self, layout: Layout, recipe: Recipe, series: Sequence[Training]) -> None:
        self.layout = layout
        self.recipe = recipe
        self.anchor = layout.anchor
        self.threshold = recipe.threshold and recipe.threshold.learn(
            [each.values for each in series], layout.aggregation
        )
        design = Design(bank_of(layout), series, self.anchor, threshold=self.threshold)
        self.first = learn(recipe.regressor, design, recipe.seed)
        self.last_step = 1
        self.later: dict[int, Predictor] = {}
        self.series: Sequence[Training] = ()
        if recipe.direct:  # later steps are fitted on demand, so fit needs no horizon
            self.series = [each._replace(values=each.values.copy()) for each in series]
            longest = max(count_rows(each, self.window) for each in series)
            self.last_step = min(last_direct_step(design.n_rows, len(design.bank)), longest)

    @property
    def window(self) -> int:
        return self.first.bank.window

    @property
    def is_autoregression(self) -> bool:
        return self.first.weights is not None and self.threshold is None and self.last_step == 1

    def predictor(self, step: int) -> Predictor:
        if step == 1:
            return self.first
        if step not in self.later:
            bank = bank_of(self.layout, step)
            design = Design(bank, self.series, self.anchor, step, self.threshold)
            self.later[step] = learn(self.recipe.regressor, design, self.recipe.seed)
        return self.later[step]

    def run(
        self, coefficients: Floats, intercepts: Floats | float, windows: Floats, horizon: int
    ) -> Floats:
        """Run autoregressions: stabilised for the default regressor, else exactly as fitted."""
        if self.recipe.regressor is None:
            return run_stabilised(coefficients, intercepts, windows, horizon, self.anchor)
        return run_autoregression(coefficients, intercepts, windows, horizon)

    def extend(self, windows: Floats, horizon: int, inputs: Floats | None = None) -> Floats:
        """Return the next values of each window. ``inputs`` is (windows, horizon, columns)."""
        if self.is_autoregression:
            coefficients = self.first.autoregression(self.anchor)
            return self.run(coefficients, self.first.intercept, windows, horizon)
        size = windows.shape[1]
        paths = np.concatenate([windows, np.empty((len(windows), horizon))], axis=1)
        bound = max(LARGEST_INPUT, 1e6 * float(np.abs(windows).max()))
        for ahead in range(horizon):
            # Past its last step, the direct strategy starts again from its own forecasts.
            origin = ahead - ahead % self.last_step
            predictor = self.predictor(ahead - origin + 1)
            known = paths[:, origin : origin + size]
            features = predictor.bank.apply_windows(known)
            if self.threshold is not None:
                features = self.threshold.shrink_features(features, predictor.bank)
            if inputs is not None:
                features = np.hstack([features, inputs[:, ahead]])
            value = predictor.predict(features) + (known[:, -1] if self.anchor else 0)
            paths[:, size + ahead] = np.clip(value, -bound, bound)
        return paths[:, size:]
