"""Which values, and which spells of them, depart from one forecast.

Errors are in units of the forecast's spread, and neighbours are alike. So a spell shows most at its
edges in a smooth series such as load, and in its sum in a noisy one such as calls.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from mrf_sktime.uncertainty.usual_errors import Limit, UsualErrors
from mrf_sktime.utils.arrays import TINY, Floats, Integers, Mask

LEVELS = np.array([0.01, 0.1, 0.5, 0.9, 0.99])
TAIL_SHARE, QUIET_SHARE = 0.35, 0.03  # of the outer levels in a spread; of the mean size at night
LEAST_SPELL = 3  # values; fewer are a spike
# All these were chosen across series of load, traffic and calls. The room beyond a normal tail is a
# share of the forecast. Many spells are tried, so each needs more evidence than one value would.
SPIKE_ROOM, SPELL_ROOM, MANY_SPIKES, MANY_SPELLS = 0.14, 0.09, 1.2, Limit(1.1, 1.6)
LEAST_MEAN_ERROR = 1.5  # of a spell; with less it only has edges
# One spell in so many is remembered, once those this many times beyond their limit are out.
SAMPLED_SPELLS, GROSS = 7, 1.3


class Outlook(NamedTuple):
    """Some values after one origin, and what was forecast for them."""

    values: Floats
    median: Floats
    below: Floats  # the forecast's standard deviation on each side
    above: Floats
    sizes: Floats  # what a fault multiplies: the forecast, or its mean size if it may be negative

    @classmethod
    def of(
        cls, values: Floats, quantiles: Floats, factors: Floats, least: float, is_signed: bool
    ) -> "Outlook":
        """Take quantiles at the `LEVELS`. Their spread gets some factors, and is at the ``least``.

        It moves half way to a fixed share of the forecast, since a model's own is wide at night.
        """
        median, sizes = quantiles[:, 2], np.abs(quantiles[:, 2])
        sizes = np.where(is_signed, sizes.mean(), sizes + QUIET_SHARE * sizes.mean()) + least
        spreads = (quantiles[:, [0, 1, 4, 3]] - median[:, None]) / ndtri(LEVELS[[0, 1, 4, 3]])
        spreads = np.maximum(spreads.reshape(-1, 2, 2) @ [TAIL_SHARE, 1 - TAIL_SHARE], least).T
        shares = np.exp(np.log(spreads / sizes).mean(axis=1, keepdims=True))
        below, above = np.maximum(np.sqrt(spreads * shares * sizes) * factors, least)
        return cls(values, median, np.maximum(below, above / 3), above, sizes)  # a floor cuts it

    @property
    def errors(self) -> Floats:
        errors = self.values - self.median
        return errors / np.where(errors > 0, self.above, self.below)

    def at(self, errors: Floats) -> Floats:
        """Return the first values if they had these errors."""
        median, below, above = (part[: len(errors)] for part in self[1:4])
        return median + errors * np.where(errors > 0, above, below)

    @property
    def levels(self) -> Floats:
        """The error that a fault as large as the series would be."""
        return self.sizes / np.sqrt(self.below * self.above)


class Spell(NamedTuple):
    """Values in a row that are all too high, or too low."""

    places: Integers
    is_low: bool


def spell_evidence(errors: Floats, shape: Floats, precision: Floats) -> tuple[Floats, Floats]:
    """Estimate a fault of a ``shape`` from each first value to each last one, by least squares.

    Return it in standard errors, and how many of those a fault of size one would be.
    """
    sums = np.r_[0, np.cumsum(shape * (precision @ errors))]
    table = np.pad((precision * shape * shape[:, None]).cumsum(axis=0).cumsum(axis=1), (1, 0))
    own = table.diagonal()
    roots = np.sqrt(np.abs(own[:-1, None] + own[1:] - 2 * table[:-1, 1:]) + TINY)
    return np.triu((sums[1:] - sums[:-1, None]) / roots), roots


def find_spells(
    errors: Floats, levels: Floats, correlations: Floats, usual: UsualErrors
) -> tuple[list[Spell], Floats]:
    """Return the faults that begin in the first block, and a sample of the spells' evidence.

    The clearest is taken out first, so that it neither hides another nor makes one up.
    """
    of_spikes = Limit(*np.multiply(usual.limit(usual.surprises), MANY_SPIKES))
    of_spells = Limit(*np.multiply(usual.limit(usual.evidence), MANY_SPELLS))
    left, spells, sample = np.flatnonzero(~np.isnan(errors)), [], None
    while len(left):
        precision = np.linalg.inv(correlations[np.ix_(left, left)])
        evidence, roots = spell_evidence(errors[left], levels[left], precision)
        lengths = np.maximum(np.arange(len(left)) - np.arange(len(left))[:, None] + 1, 1)
        sums = np.r_[0, np.cumsum(errors[left])]
        limits = np.where(
            lengths < LEAST_SPELL,
            of_spikes.given(MANY_SPIKES * SPIKE_ROOM * roots),
            of_spells.given(SPELL_ROOM * roots),
        )
        is_large = np.sign(evidence) * (sums[1:] - sums[:-1, None]) > LEAST_MEAN_ERROR * lengths
        scores = np.abs(evidence) * (is_large & (np.abs(evidence) > limits))
        if sample is None and not (scores > GROSS * limits).any():
            is_tried = (lengths >= LEAST_SPELL) & (lengths <= usual.block + 1)
            sample = evidence[is_tried & (left < usual.block)[:, None]][::SAMPLED_SPELLS]
        if not scores.any():
            break
        first, last = divmod(int(scores.argmax()), len(left))
        is_low, places = bool(evidence[first, last] < 0), left[first : last + 1]
        if last == len(left) - 1:  # it has no edge there, and may have faded before
            places = places[: _lasting(errors[places] * (-1 if is_low else 1), levels[places])]
        if places[0] < usual.block:  # else the next forecast is nearer to it
            spells.append(Spell(places, is_low))
        left = np.r_[left[:first], left[last + 1 :]]
    return spells, np.empty(0) if sample is None else sample


def _lasting(errors: Floats, levels: Floats) -> int:
    """Return for how many values a fault stays nearer to its first size than to none."""
    start = slice(max(len(errors) // 3, 1))
    size = errors[start] @ levels[start] / (levels[start] @ levels[start])
    return int(np.cumsum(levels * (errors - size * levels / 2)).argmax()) + 1


class OneStep(NamedTuple):
    """What the errors before each one say of it."""

    means: Floats
    deviations: Floats
    reaches: Floats  # an error that lies further from its mean is a fault

    def beyond(self, errors: Floats) -> Mask:
        return np.abs(errors - self.means) > self.reaches


def one_step(errors: Floats, levels: Floats, correlations: Floats, limit: Limit) -> OneStep:
    """Follow the errors one by one. A fault says nothing of those after it."""
    count = len(errors)
    means, reaches = np.zeros((2, count))
    variances = correlations[:count, :count].copy()
    for now, error in enumerate(errors.tolist()):
        reaches[now] = limit.given(SPIKE_ROOM * levels[now], variances[now, now] ** 0.5)
        if abs(error - means[now]) <= reaches[now]:
            gains = variances[now + 1 :, now] / variances[now, now]
            means[now + 1 :] += gains * (error - means[now])
            variances[now + 1 :, now + 1 :] -= gains[:, None] * variances[now, now + 1 :]
    return OneStep(means, variances.diagonal() ** 0.5, reaches)
