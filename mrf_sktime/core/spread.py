"""From errors at past origins to the quantiles of a forecast."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtrit

from mrf_sktime.core.arrays import Floats, Integers

SHAPE_STEPS = 12  # the errors of this many first steps give the distribution its shape
KNOTS = np.linspace(-3, 3, 13)  # normal scores at which the shape is stored


@dataclass(frozen=True, eq=False, slots=True)
class Spread:
    """Each step's typical error, and the quantiles of an error divided by that."""

    scales: Floats
    shape: Floats
    relative: bool  # whether errors are differences of logarithms
    floor: float  # no quantile is lower, unless the forecast itself is

    @property
    def horizon(self) -> int:
        return len(self.scales)

    def quantiles(self, points: Floats, steps: Integers, levels: Floats) -> Floats:
        """Return the quantiles round the forecasts of these steps, with shape (steps, levels)."""
        scores = ndtri(np.clip(levels, 1e-12, 1 - 1e-12))
        beyond = np.maximum(np.abs(scores) / KNOTS[-1], 1)
        errors = self.scales[steps - 1, None] * np.interp(scores, KNOTS, self.shape) * beyond
        points = points[:, None]
        if self.relative:
            return points + np.abs(points) * np.expm1(np.minimum(errors, 50))
        return np.maximum(points + errors, np.minimum(points, self.floor))
