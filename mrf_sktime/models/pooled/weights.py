"""How far the pooled member is trusted, and how wide its errors are, as held-out origins show."""

import os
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

K = lambda n, d: type(d)(os.environ.get(n, d))

JUDGED = MEDIAN + np.arange(-4, 5, 2)  # the knots at 0.1, 0.3, 0.5, 0.7 and 0.9
# Without evidence both count alike, unless the series is young or one of the two is surer.
USUAL_SLOPES, USUAL_WIDTHS = (
    np.array([K("W0", -0.5), 0.3, 2.0, 1.0, K("DS", 1.0)]),
    np.array([0.15, 0, 0.1, 0.2]),
)
# What it costs to depart from those, as a share of the loss, if there is one origin's evidence.
SLOPE_PENALTY, WIDTH_PENALTY = K("SP", 0.03), K("WP", 0.1)
LARGEST_DOUBT = 3  # in logarithms; one spread over the other counts up to here


class HeldOut(NamedTuple):
    """Forecasts that saw nothing later, with shape (origins, steps), and what happened."""

    member: MemberForecast
    own_knots: Floats  # NaN where the series was too young for a model of its own
    actuals: Floats
    scales: Floats  # shape (origins, 1); the size of each series' changes
    steps: Integers
    evidence: float  # the number of independent origins that they amount to


@saved_as("pool_weights")
class PoolWeights(NamedTuple):
    """Two small regressions on the step and on the series' age."""

    slopes: Floats = USUAL_SLOPES  # of the member's weight, in log odds
    widths: Floats = USUAL_WIDTHS  # of the logarithm of a factor on its errors

    @classmethod
    def learn(cls, tried: HeldOut, shapes: Floats, clock: PoolClock) -> "PoolWeights":
        """Minimise the quantile loss: of the member alone, and then of the average."""
        member, own = tried.member, tried.own_knots
        scored = ~np.isnan(tried.actuals) & (tried.scales > 0)
        scales = np.broadcast_to(tried.scales, scored.shape)

        def misses(knots: Floats, rows: Floats) -> Floats:
            return (tried.actuals[..., None] - knots[..., JUDGED])[rows] / scales[rows][:, None]

        terms = _width_terms(member.age, tried.steps, clock)[scored]
        sizes = np.maximum(member.size, scales)[scored]  # a new series' own scale may be far off
        of_median = ((tried.actuals - member.median)[scored] / sizes)[:, None]
        spreads = (member.size[scored] / sizes)[:, None] * shapes[member.shape[scored]][:, JUDGED]
        widths = _fit(
            lambda at: of_median - np.exp(terms @ at)[:, None] * spreads,
            cls().widths,
            WIDTH_PENALTY / tried.evidence,
        )
        knots = cls(widths=widths).member_knots(member, shapes, tried.steps, clock)
        both = scored & (_spread(own) > 0)
        terms = _weight_terms(member.age, tried.steps, clock, own, knots)[both]
        of_own, of_member = misses(own, both), misses(knots, both)
        slopes = _fit(
            lambda at: of_own + expit(terms @ at)[:, None] * (of_member - of_own),
            cls().slopes,
            SLOPE_PENALTY / tried.evidence,
        )
        return cls(slopes, widths)

    def member_knots(
        self, member: MemberForecast, shapes: Floats, steps: Integers, clock: PoolClock
    ) -> Floats:
        """Return the member's distribution, as wide as its errors on new data."""
        size = member.size * np.exp(_width_terms(member.age, steps, clock) @ self.widths)
        return member.median[..., None] + size[..., None] * shapes[member.shape]

    def of_member(
        self, age: Integers, steps: Integers, clock: PoolClock, own: Floats, knots: Floats
    ) -> Floats:
        """Return the member's weight: all without ``own`` knots, and none where those are certain."""
        weights = expit(np.nan_to_num(_weight_terms(age, steps, clock, own, knots)) @ self.slopes)
        return np.where(np.isnan(own[..., MEDIAN]), 1, weights * (_spread(own) > 0))


def _spread(knots: Floats) -> Floats:
    return (knots[..., MEDIAN + 1 : MEDIAN + 7] - knots[..., MEDIAN - 6 : MEDIAN]).sum(axis=-1)


def _common_terms(age: Integers, steps: Integers, clock: PoolClock) -> list[Floats]:
    """Return a constant, the step from about -1 to 1, and the youth from 0 to 1."""
    lateness = 2 * np.log(np.minimum(steps, clock.horizon)) / np.log(clock.horizon) - 1.3
    grown = SPANS_BACK * clock.span
    return [np.ones(1), lateness, 1 - np.log1p(np.minimum(age, grown)) / np.log1p(grown)]


def _width_terms(age: Integers, steps: Integers, clock: PoolClock) -> Floats:
    return np.stack(np.broadcast_arrays(*_common_terms(age, steps, clock), age == 0), axis=-1)


def _weight_terms(
    age: Integers, steps: Integers, clock: PoolClock, own: Floats, knots: Floats
) -> Floats:
    doubt = np.log(np.maximum(_spread(own), TINY)) - np.log(np.maximum(_spread(knots), TINY))
    # The member stays near the past, so a forecast far outside its range has likely run away.
    apart = np.abs(own[..., MEDIAN] - knots[..., MEDIAN])
    reach = knots[..., JUDGED[-1]] - knots[..., JUDGED[0]]
    discord = apart / np.maximum(apart + reach, TINY)
    terms = (
        *_common_terms(age, steps, clock),
        np.clip(doubt, -LARGEST_DOUBT, LARGEST_DOUBT),
        4 * discord ** K("DP", 1.0),
    )
    return np.stack(np.broadcast_arrays(*terms), axis=-1)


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
        bounds=[(start - 6, start + 6) for start in usual],
        options={"eps": 1e-4, "ftol": 1e-7},
    )
    return np.round(found.x, 2)  # so that rounding in the forecasts does not show in the result
