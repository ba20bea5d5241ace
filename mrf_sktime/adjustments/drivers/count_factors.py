"""The effect of X on a series with many zeros, as a factor of its mean.

Such an effect is learned on ``log(y + offset)``, which mutes it. A Poisson regression then
stretches it, with one coefficient for each column of X, beside a level for each stretch of rows and
a share for each phase.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mrf_sktime.adjustments.drivers.driver_curves import LARGEST_LOG_EFFECT
from mrf_sktime.adjustments.drivers.driver_samples import DriverSample, Feature
from mrf_sktime.utils.arrays import Floats, Integers, ratio

NEWTON_STEPS, LARGEST_STEP, GAIN_RANGE = 6, 0.5, (0.25, 4)
GAIN_PRECISION = 1  # of the prior round 1, which settles a gain that the data leaves open
SPANS_PER_LEVEL = 4  # among zeros, a level needs more rows than usual


def stretched_slopes(
    samples: Sequence[DriverSample], features: list[Feature], slopes: Floats, columns: Integers
) -> Floats:
    """Return the features' slopes, each times the gain of its column of X."""
    distinct, places = np.unique(columns, return_inverse=True)
    by_column = (places == np.arange(len(distinct))[:, None]) * slopes
    effects = [(by_column @ sample.table(features)).compress(sample.known, 1) for sample in samples]
    counts = list(map(_Counts.of, samples))
    gains, n_rows = np.ones(len(distinct)), sum(effect.shape[1] for effect in effects)
    for _ in range(NEWTON_STEPS):
        parts = [_newton_sums(*own, gains) for own in zip(counts, effects, strict=True)]
        score, information, squares = (np.sum(sums, axis=0) for sums in zip(*parts, strict=True))
        prior = GAIN_PRECISION * squares / n_rows + 1e-12
        step = np.linalg.solve(
            information + prior * np.eye(len(gains)), score - prior * (gains - 1)
        )
        gains = np.clip(gains + np.clip(step, -LARGEST_STEP, LARGEST_STEP), *GAIN_RANGE)
    # A few sales that meet a peak of X would drive the factor towards infinity. No factor can
    # exceed the largest value over the mean.
    highest = max(float((gains @ effect).max()) for effect in effects)
    ceiling = np.log(max(np.nanmax(sample.values) / sample.size for sample in samples))
    return slopes * gains[places] * (ceiling / highest if highest > ceiling > 0 else 1)


class _Counts(NamedTuple):
    """A sample's values, and the cells that get a level in turn, each with the values' totals."""

    values: Floats
    levels: list[tuple[Integers, Any]]

    @classmethod
    def of(cls, sample: DriverSample) -> "_Counts":
        values = sample.values[sample.known] / sample.size
        stretches = np.flatnonzero(sample.known) // (SPANS_PER_LEVEL * sample.level_span)
        turns = stretches, sample.phases[sample.known], stretches
        return cls(values, [(cells, np.bincount(cells, values)) for cells in turns])


def _newton_sums(counts: _Counts, effects: Floats, gains: Floats) -> tuple[Floats, Floats, float]:
    """Return the score and the information of the gains, and the sum of the squared errors."""
    expected = np.exp((gains @ effects).clip(-LARGEST_LOG_EFFECT, LARGEST_LOG_EFFECT))
    for cells, observed in counts.levels:
        per_total = ratio(np.ones(1), np.bincount(cells, expected), 0)
        means = np.array([np.bincount(cells, one) for one in effects * expected]) * per_total
        effects = effects - means.take(cells, axis=1)
        expected = expected * (observed * per_total).take(cells)
    errors = counts.values - expected
    return effects @ errors, (effects * expected) @ effects.T, float(errors @ errors)
