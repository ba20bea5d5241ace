"""A known effect at some steps, as the way from an ordinary value to the real one and back."""

from typing import Any, NamedTuple

import numpy as np

from mrf_sktime.utils.arrays import Floats

LEAST_DIVISOR = 0.3  # a value that is lowered further says too little of the ordinary level


class StepEffects(NamedTuple):
    """For each of some values: ``value = shift + factor * ordinary``, give or take ``spread``."""

    shift: Floats
    factor: Floats
    spread: Floats  # a standard deviation; a share of the ordinary value if the effect multiplies
    multiplies: bool

    def at(self, which: Any) -> "StepEffects":
        """Return the effects that an index selects."""
        return self._replace(
            shift=self.shift[which], factor=self.factor[which], spread=self.spread[which]
        )

    def backward(self, ordinary: Floats) -> Floats:
        return self.shift + self.factor * ordinary

    def forward(self, values: Floats) -> Floats:
        return (values - self.shift) / self.factor

    def quantiles(
        self, points: Floats, centres: Floats, quantiles: Floats, scores: Floats
    ) -> Floats:
        """Return the quantiles of an ordinary day, along a last axis, for these steps.

        ``centres`` are the ordinary medians, and ``scores`` the levels as normal scores. The doubt
        about the effect adds to the ordinary one, which a quiet day does not lessen.
        """
        special = self.spread != 0
        distances = (quantiles - centres[..., None])[special] * np.maximum(
            self.factor[special, None], 1
        )
        doubts = (self.spread * (np.abs(points) if self.multiplies else 1))[special, None] * scores
        moved = self.backward(centres)[special, None] + np.sign(scores) * np.hypot(
            distances, doubts
        )
        result = quantiles.copy()
        result[special] = (
            np.where(quantiles[special] >= 0, np.maximum(moved, 0), moved)
            if self.multiplies
            else moved
        )
        return result
