"""A known effect at some steps, as the way from an ordinary value to the real one and back."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, stdtrit

from mrf_sktime.utils.arrays import Floats

LEAST_DIVISOR = 0.3  # a value that is lowered further says too little of the ordinary level
# A few days make a spread large, and ordinary intervals hold part of it already.
# So the usual day strays by this share, like Student's t. It was chosen across many calendars.
SPREAD_SHARE, TAIL_FREEDOM, FARTHEST_SCORE = 0.56, 4, 3.5


def _heavy_tailed(scores: Floats) -> Floats:
    """Return the quantiles of a special day's departure, in its `StepEffects.spread`."""
    inner = np.clip(scores, -FARTHEST_SCORE, FARTHEST_SCORE)
    return stdtrit(TAIL_FREEDOM, ndtr(inner)) * SPREAD_SHARE + (scores - inner)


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
        spreads = self.spread * (np.abs(points) if self.multiplies else 1)
        doubts = spreads[special, None] * _heavy_tailed(scores)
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
