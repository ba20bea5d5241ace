"""How much larger errors are where the effect of X is large, as on the hottest days."""

from typing import NamedTuple

import numpy as np

from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import TINY, Floats

# What is tried: the quantile of the effects' sizes at which errors begin to grow, and by how many
# times they have grown at the largest that enough effects show.
STARTS, LARGEST_KNOWN = (0, 0.5, 0.8), 0.97
RISES = np.array([0.2, 0.45, 0.75, 1.2, 2, 3.5, 6])
LEAST_GAIN = 2.5  # in the log likelihood, with a day's rows counted as a few
OUT_OF_SAMPLE = 1.75  # the fit has bent its curves to the large effects, which hides their errors
MOST_ROWS = 3000


@saved_as("effect_doubt")
class EffectDoubt(NamedTuple):
    """An error's size rises along a line, as the effect's size goes from ``low`` to ``high``."""

    low: float
    high: float
    rise: float
    usual: float = 1.0  # the mean size, which a model's own intervals show

    @classmethod
    def learn(cls, errors: Floats, effects: Floats, day: int) -> "EffectDoubt | None":
        """Learn from absolute errors, with so many in a ``day``; None if they do not grow."""
        worth, stride = len(errors) / day**0.5, len(errors) // MOST_ROWS * 2 + 1
        errors, sizes = errors[::stride], np.abs(effects[::stride])
        *lows, high = np.sort(sizes)[(np.array([*STARTS, LARGEST_KNOWN]) * len(sizes)).astype(int)]
        starts = np.array(lows)[:, None]
        ways = np.clip(sizes - starts, 0, high - starts) / (high - starts + TINY)
        tried = 1 + RISES[:, None, None] * ways
        losses = np.log(tried).mean(axis=-1) + np.log((errors / tried).mean(axis=-1) + TINY)
        rise, start = np.unravel_index(losses.argmin(), losses.shape)
        if (np.log(errors.mean() + TINY) - losses.min()) * worth < LEAST_GAIN:
            return None
        found = cls(float(lows[start]), float(high), OUT_OF_SAMPLE * RISES.item(rise))
        return found._replace(usual=float(np.exp(np.log(found.stretches(sizes)).mean())))

    def stretches(self, effects: Floats) -> Floats:
        """Return how many times wider an interval gets at some effects."""
        way = np.clip(np.abs(effects) - self.low, 0, self.high - self.low)
        return (1 + self.rise * way / (self.high - self.low + TINY)) / self.usual
