"""How much larger errors are where the effect of X is large, as on the hottest days."""

from typing import NamedTuple

import numpy as np

from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import TINY, Floats, median

# What is tried for the growth, as the share by which an effect of the mean size widens an error.
SHARES = np.array([0, 0.03, 0.06, 0.1, 0.15, 0.22, 0.33, 0.5, 0.75, 1.1, 1.6])
LEAST_GAIN = 2  # in the log likelihood, with a day's rows counted as a few
LARGEST_KNOWN = 0.99  # beyond this quantile, too few effects show any further growth
OUT_OF_SAMPLE = 1.75  # the fit has bent its curves to the large effects, which hides their errors


@saved_as("effect_doubt")
class EffectDoubt(NamedTuple):
    """An error's size is in proportion to ``1 + growth * min(abs(effect), largest)``."""

    growth: float
    largest: float
    usual: float  # that size for the effects that a model's own intervals have mostly met

    @classmethod
    def learn(cls, errors: Floats, effects: Floats, day: int) -> "EffectDoubt | None":
        """Learn from absolute errors, with so many in a ``day``; None if they do not grow."""
        largest = float(np.sort(np.abs(effects))[int(LARGEST_KNOWN * len(effects))])
        effects = np.minimum(np.abs(effects), largest)
        growths = SHARES / (effects.mean() + TINY)
        sizes = 1 + growths[:, None] * effects
        losses = np.log(sizes).mean(axis=1) + np.log((errors / sizes).mean(axis=1) + TINY)
        best = int(losses.argmin())
        if (losses[0] - losses[best]) * len(errors) / day**0.5 < LEAST_GAIN:
            return None
        growth = OUT_OF_SAMPLE * float(growths[best])
        return cls(growth, largest, 1 + growth * median(effects))

    def stretches(self, effects: Floats) -> Floats:
        """Return how many times wider an interval gets at some effects."""
        return (1 + self.growth * np.minimum(np.abs(effects), self.largest)) / self.usual
