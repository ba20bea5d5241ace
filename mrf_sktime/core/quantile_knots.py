"""A distribution given by a few quantiles, its knots, and straight between them in normal scores.

Knots lie along the last axis of an array. The other axes may be anything.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy.special import ndtr, ndtri

from mrf_sktime.utils.arrays import Floats

_LOWER_LEVELS = np.array([0.002, 0.01, 0.025, 0.05, 0.1, 0.2, 0.3, 0.4])
# The levels that a mixer's network gives. Saved weights rely on them.
LEARNED_LEVELS = np.r_[_LOWER_LEVELS, 0.5, 1 - _LOWER_LEVELS[::-1]]
OUTERMOST_SCORE = 7.0  # the tails go on straight to here, which is a level of about 1e-12
SCORES = np.r_[-OUTERMOST_SCORE, ndtri(LEARNED_LEVELS), OUTERMOST_SCORE]
MEDIAN = len(SCORES) // 2  # its place among the knots
TAIL_REACH = (SCORES[-1] - SCORES[-2]) / (SCORES[-2] - SCORES[-3])  # in outermost learned gaps
# Any forecaster's distribution is read at these: the learned ones, and every half of a score.
FINE_SCORES = np.union1d(SCORES[1:-1], np.arange(-10, 11) / 2)
FINE_LEVELS = ndtr(FINE_SCORES)


def limit_levels(coverage: Sequence[float]) -> Floats:
    """Return the level of the lower and then the upper limit, for each coverage."""
    return np.array([0.5 + side * share for share in coverage for side in (-0.5, 0.5)])


def with_tails(learned: Floats) -> Floats:
    """Return the knots for quantiles at the learned levels."""
    ends, inner = learned[..., [0, -1]], learned[..., [1, -2]]
    tails = ends + TAIL_REACH * (ends - inner)
    return np.concatenate([tails[..., :1], learned, tails[..., 1:]], axis=-1)


def fine_quantiles_at(knots: Floats, levels: Floats) -> Floats:
    """Return quantiles from knots at the `FINE_SCORES`, at levels that differ by cell."""
    places = np.interp(ndtri(levels), FINE_SCORES, np.arange(len(FINE_SCORES)))
    below = np.minimum(places.astype(int), len(FINE_SCORES) - 2)
    low, high = (np.take_along_axis(knots, below + side, axis=-1) for side in (0, 1))
    return low + (places - below) * (high - low)


def interpolate_knots(knots: Floats, own_scores: Floats, scores: Floats) -> Floats:
    """Return the quantiles at some normal scores, from knots at increasing ``own_scores``."""
    places = np.interp(scores, own_scores, np.arange(len(own_scores)))
    below = places.astype(int)
    low, high = knots[..., below], knots[..., np.minimum(below + 1, len(own_scores) - 1)]
    return np.minimum(low + (places - below) * (high - low), high)  # rounding must not cross them


def _integrals(scores: Floats) -> tuple[Floats, Floats]:
    """Return each knot's share in the mean, and each pair's share in the mean square."""
    dense = np.linspace(-OUTERMOST_SCORE, OUTERMOST_SCORE, 5601)
    density = np.exp(-(dense**2) / 2)
    hats = np.array([np.interp(dense, scores, knot) for knot in np.eye(len(scores))])
    weighted = hats * density / density.sum()
    return weighted.sum(axis=1), np.einsum("as,bs->ab", weighted, hats)


MEAN_SHARES = _integrals(SCORES)[0]


def mean_of(knots: Floats) -> Floats:
    """Return the distribution's mean; exactly the median where all knots are equal."""
    median = knots[..., MEDIAN]
    return median + ((knots - median[..., None]) * MEAN_SHARES).sum(axis=-1)


@cache
def _fine_integrals() -> tuple[Floats, Floats]:
    return _integrals(FINE_SCORES)


def moments_of(knots: Floats) -> tuple[Floats, Floats]:
    """Return the mean and the variance of a distribution with knots at the `FINE_SCORES`."""
    shares, pair_shares = _fine_integrals()
    median = knots[..., len(FINE_SCORES) // 2]
    moves = knots - median[..., None]
    shift = moves @ shares
    moves -= shift[..., None]
    return median + shift, ((moves @ pair_shares) * moves).sum(axis=-1)


def _mean_excess(scores: Floats) -> Floats:
    """Return the mean of ``max(Z - score, 0)`` for a standard normal Z."""
    return np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi) - scores * ndtr(-scores)


def mean_distance_to(knots: Floats, values: Floats) -> Floats:
    """Return E|X - value| exactly, for X with knots at the `FINE_SCORES`.

    It is the integral of the share that lies beyond x, as x moves from the value to either side.
    Between two knots, x is linear in the normal score, which gives a closed form.
    """
    values, rises, widths = values[..., None], np.diff(knots), np.diff(FINE_SCORES)
    lower, upper = FINE_SCORES[:-1], FINE_SCORES[1:]
    passed = np.clip(values - knots[..., :-1], 0, rises) / np.where(rises > 0, rises, 1)
    meets = lower + passed * widths
    below = _mean_excess(-meets) - _mean_excess(-lower)
    above = _mean_excess(meets) - _mean_excess(upper)
    outside = np.abs(values - np.clip(values, knots[..., :1], knots[..., -1:]))
    return (rises / widths * (below + above)).sum(axis=-1) + outside[..., 0]


def mean_distance_within(knots: Floats) -> Floats:
    """Return E|X - X'| exactly, for two independent draws with knots at the `FINE_SCORES`.

    It is twice the integral of F (1 - F) over x, where F is the share below x.
    """
    z = FINE_SCORES
    shares, density = ndtr(z), np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    integral = z * shares * ndtr(-z) + density * (1 - 2 * shares) + ndtr(z * 2**0.5) / np.pi**0.5
    return 2 * np.diff(knots) @ (np.diff(integral) / np.diff(z))
