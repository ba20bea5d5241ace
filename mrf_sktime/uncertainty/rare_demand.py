"""The distribution of a series with many zeros, which errors round the forecast describe badly.

A value is its expected size times a multiple. The multiples are those seen so far, so zeros keep
their share, and the few large orders their size.
"""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter
from scipy.special import ndtri

from mrf_sktime.core.quantile_knots import FINE_LEVELS, FINE_SCORES, interpolate_knots, moments_of
from mrf_sktime.core.series_arrays import MANY_ZEROS
from mrf_sktime.utils.arrays import TINY, Floats, Integers, ratio

SALES_IN_LEVEL = 12  # a level forgets a value after about so many that are not zero
LEAST_SIZE = 0.05  # as a share of the level; it keeps a multiple finite


@dataclass(frozen=True, eq=False, slots=True)
class RareDemand:
    """The expected size lies between the series' level and the forecast."""

    level: float
    trust: float  # the forecast's share in it
    multiples: Floats  # quantiles at the `FINE_SCORES`, with a mean of one

    def quantiles(self, points: Floats, levels: Floats) -> Floats:
        """Return the quantiles for some forecasts, with shape (forecasts, levels)."""
        sizes = (1 - self.trust) * self.level + self.trust * np.maximum(points, 0)
        return sizes[:, None] * interpolate_knots(self.multiples, FINE_SCORES, ndtri(levels))


def rare_demand(
    values: Floats, ends: Integers, forecasts: Floats, actuals: Floats
) -> RareDemand | None:
    """Learn from forecasts of shape (ends, steps). Without many zeros, return None.

    Zeros that the forecasts foresee, such as those of solar power at night, do not count.
    """
    known, is_scored = ~np.isnan(values), np.isfinite(actuals - forecasts)
    seen = values[known]
    if not is_scored.any() or seen.min() < 0 or not MANY_ZEROS < np.mean(seen == 0) < 1:
        return None
    decay = 1 - np.mean(seen > 0) / SALES_IN_LEVEL
    sums, counts = lfilter([1], [1, -decay], [np.nan_to_num(values), known])
    levels = ratio(sums, counts, 0)
    before = np.broadcast_to(levels[ends - 1, None], is_scored.shape)[is_scored]
    actuals, moves = actuals[is_scored], np.maximum(forecasts[is_scored], 0) - before
    trust = float(np.clip(moves @ (actuals - before) / (moves @ moves + TINY), 0, 1))
    sizes = np.maximum(before + trust * moves, LEAST_SIZE * seen.mean())
    if sizes[actuals == 0].sum() <= MANY_ZEROS * sizes.sum():
        return None
    # The origins may span only a few sales. So the whole history counts too, as far as the
    # forecasts tell its values apart no better than the level does.
    multiples = np.r_[actuals / sizes, seen / seen.mean()]
    weights = np.r_[sizes / sizes.sum(), np.full(len(seen), (1 - trust + 1e-3) / len(seen))]
    order = np.argsort(multiples)
    shares = np.cumsum(weights[order]) - weights[order] / 2
    knots = np.interp(FINE_LEVELS * weights.sum(), shares, multiples[order])
    knots += knots[-1] * np.maximum(FINE_SCORES / ndtri(1 - 0.5 / len(seen)) - 1, 0)  # a new record
    return RareDemand(float(levels[-1]), trust, knots / moments_of(knots)[0])
