"""How far the pooled member is trusted, and how wide the intervals are, as a trial shows."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, ndtr

from mrf_sktime.core.quantile_knots import MEDIAN, SCORES
from mrf_sktime.models.pooled.clock import SPANS_BACK, PoolClock
from mrf_sktime.models.pooled.member import MemberForecast
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import TINY, Floats, Integers

JUDGED = MEDIAN + np.arange(-4, 5, 2)  # the knots at 0.1, 0.3, 0.5, 0.7 and 0.9
# Without evidence, the member counts a little less than a series' own model. It counts more at late
# steps, for a young series, where it is the surer one, and where the other has run far from it.
USUAL_SLOPES = np.array([-0.5, 0.3, 2.0, 0.5, 4.0])
USUAL_WIDTHS = np.array([0.15, 0, 0.1, 0.3])  # errors on new data exceed those in training
USUAL_SCALES = np.array([-0.05, 0.5])  # an average errs less, unless its two sides disagree
LEAST_SCALES = np.array([-0.13, 0.5])  # one calm stretch must not make it much bolder
# A trial makes single old series young. Real new ones are stranger, and often come as a group.
UNTRIED_NOVELTY = np.array([0, 0, 0.2, 0])
# What it costs to depart from those, as a share of the loss, with one origin's evidence.
SLOPE_PENALTY, WIDTH_PENALTY = 0.03, 0.1
LARGEST_DOUBT, LARGEST_DEPARTURE = 3, 6


class HeldOut(NamedTuple):
    """Forecasts that saw nothing later, with shape (origins, steps), and what happened."""

    member: MemberForecast
    own_knots: Floats  # NaN where the series had no model of its own
    actuals: Floats
    scales: Floats  # shape (origins, 1); the size of each series' changes
    steps: Integers
    evidence: float  # the number of independent origins that they amount to


@saved_as("pool_weights")
class PoolWeights(NamedTuple):
    """Three small regressions, on the step, the series' age and how the two forecasts differ."""

    widths: Floats = USUAL_WIDTHS  # of the logarithm of a factor on the member's errors
    slopes: Floats = USUAL_SLOPES  # of the member's weight, in log odds
    scales: Floats = USUAL_SCALES  # of the logarithm of a factor on the average's spread

    @classmethod
    def learn(cls, tried: HeldOut, shapes: Floats, clock: PoolClock) -> tuple["PoolWeights", float]:
        """Fit each in turn, for the least quantile loss. Also return the gain in absolute error."""
        member, own, steps = tried.member, tried.own_knots, tried.steps
        scored = ~np.isnan(tried.actuals) & (tried.scales > 0)
        scales = np.broadcast_to(tried.scales, scored.shape)
        terms = _width_terms(member.age, steps, clock)[scored]
        sizes = np.maximum(member.size, scales)[scored, None]  # a new series' own may be far off
        of_median = (tried.actuals - member.median)[scored, None] / sizes
        spreads = member.size[scored, None] / sizes * shapes[member.shape[scored]][:, JUDGED]
        widths = _fit(
            lambda at: of_median - np.exp(terms @ at)[:, None] * spreads,
            USUAL_WIDTHS,
            WIDTH_PENALTY / tried.evidence,
        )
        widths = widths + UNTRIED_NOVELTY
        knots = cls(widths).member_knots(member, shapes, steps, clock)
        both = scored & (_spread(own) > 0) & (_spread(knots) > 0)
        terms = _weight_terms(member.age, steps, clock, own, knots)[both]
        own, knots = (side[both] / scales[both, None] for side in (own, knots))
        actuals = (tried.actuals[both] / scales[both])[:, None]
        of_own, apart = actuals - own[:, JUDGED], (knots - own)[:, JUDGED]
        slopes = _fit(
            lambda at: of_own - expit(terms @ at)[:, None] * apart,
            USUAL_SLOPES,
            SLOPE_PENALTY / tried.evidence,
        )
        weights = expit(terms @ slopes)
        mean, terms = own + weights[:, None] * (knots - own), _scale_terms(weights, own, knots)
        of_median, spreads = (
            actuals - mean[:, MEDIAN, None],
            mean[:, JUDGED] - mean[:, MEDIAN, None],
        )
        factors = _fit(
            lambda at: of_median - np.exp(terms @ at)[:, None] * spreads,
            USUAL_SCALES,
            WIDTH_PENALTY / tried.evidence,
        )
        factors = np.maximum(factors, LEAST_SCALES)
        before = np.abs(actuals[:, 0] - own[:, MEDIAN]).sum()
        gain = (before - np.abs(of_median).sum()) / (before + TINY)
        return cls(widths, slopes, factors), float(gain)

    def member_knots(
        self, member: MemberForecast, shapes: Floats, steps: Integers, clock: PoolClock
    ) -> Floats:
        """Return the member's distribution, as wide as its errors on new data."""
        size = member.size * np.exp(_width_terms(member.age, steps, clock) @ self.widths)
        return member.median[..., None] + size[..., None] * shapes[member.shape]

    def of_member(
        self, age: Integers, steps: Integers, clock: PoolClock, own: Floats, knots: Floats
    ) -> Floats:
        """Return the member's weight, which is 1 without ``own`` knots.

        Where either side is certain, as of a closure, the series knows best unless it is young.
        """
        weights = expit(np.nan_to_num(_weight_terms(age, steps, clock, own, knots)) @ self.slopes)
        weights = np.where((_spread(own) > 0) & (_spread(knots) > 0), weights, age < clock.span)
        return np.where(np.isnan(own[..., MEDIAN]), 1, weights)

    def rescaled(self, mean: Floats, weights: Floats, own: Floats, knots: Floats) -> Floats:
        """Return the ``mean`` of both sides' knots, as wide as its own errors."""
        factors = np.exp(np.nan_to_num(_scale_terms(weights, own, knots)) @ self.scales)
        return mean[..., MEDIAN, None] + factors[..., None] * (mean - mean[..., MEDIAN, None])


def _spread(knots: Floats) -> Floats:
    return (knots[..., MEDIAN + 1 : MEDIAN + 7] - knots[..., MEDIAN - 6 : MEDIAN]).sum(axis=-1)


def _discord(own: Floats, knots: Floats) -> Floats:
    """Return how far apart the medians lie, from 0 to 1; at 1/2, by the member's 80% interval."""
    apart = np.abs(own[..., MEDIAN] - knots[..., MEDIAN])
    return apart / np.maximum(apart + knots[..., JUDGED[-1]] - knots[..., JUDGED[0]], TINY)


def _common_terms(age: Integers, steps: Integers, clock: PoolClock) -> list[Floats]:
    """Return a constant, the step from about -1 to 1, and the youth from 0 to 1."""
    lateness = 2 * np.log(np.minimum(steps, clock.horizon)) / np.log(clock.horizon) - 1.3
    grown = SPANS_BACK * clock.span
    return [np.ones(1), lateness, 1 - np.log1p(np.minimum(age, grown)) / np.log1p(grown)]


def _width_terms(age: Integers, steps: Integers, clock: PoolClock) -> Floats:
    *others, youth = _common_terms(age, steps, clock)
    return np.stack(np.broadcast_arrays(*others, youth * (age > 0), age == 0), axis=-1)


def _weight_terms(
    age: Integers, steps: Integers, clock: PoolClock, own: Floats, knots: Floats
) -> Floats:
    doubt = np.log(np.maximum(_spread(own), TINY)) - np.log(np.maximum(_spread(knots), TINY))
    differences = np.clip(doubt, -LARGEST_DOUBT, LARGEST_DOUBT), _discord(own, knots) ** 4
    return np.stack(np.broadcast_arrays(*_common_terms(age, steps, clock), *differences), axis=-1)


def _scale_terms(weights: Floats, own: Floats, knots: Floats) -> Floats:
    evenness = 4 * weights * (1 - weights)  # one side alone keeps its spread
    return np.stack([evenness, evenness * _discord(own, knots)], axis=-1)


def _fit(misses_at: Callable[[Floats], Floats], usual: Floats, penalty: float) -> Floats:
    """Return the parameters with the least quantile loss, near the usual ones."""
    levels = ndtr(SCORES[JUDGED])

    def loss(parameters: Floats) -> float:
        misses = misses_at(parameters)
        return float(np.maximum(levels * misses, (levels - 1) * misses).sum())

    if not (at_usual := loss(usual)) > 0:
        return usual
    found = minimize(
        lambda at: loss(at) / at_usual + penalty * ((at - usual) ** 2).sum(),
        usual,
        method="L-BFGS-B",
        bounds=[(start - LARGEST_DEPARTURE, start + LARGEST_DEPARTURE) for start in usual],
        options={"eps": 1e-4, "ftol": 1e-7},
    )
    return np.round(found.x, 2)  # so that rounding in the forecasts does not show in the result
