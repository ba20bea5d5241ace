"""From errors at past origins to the quantiles of a forecast."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import ndtr, ndtri, stdtrit

from mrf_sktime.core.arrays import Floats, Integers

SHAPE_STEPS = 12  # the errors of this many first steps give the distribution its shape
KNOTS = np.linspace(-3, 3, 13)  # normal scores at which the shape is stored
# How much evidence each estimate needs before it counts as much as its default.
ERRORS_PER_STEP, SEASONS_PER_PHASE, ERRORS_PER_SHAPE = 8, 8, 25
DEGREES_OF_FREEDOM, MEAN_ABSOLUTE_STUDENT = 5, 0.949
RECENT_HALF_LIFE, RECENT_POWER = 0.05, 0.7  # the half-life is a share of the origins' span
LARGEST_SIZE = 5  # one outlier must not set a factor


@dataclass(frozen=True, eq=False, slots=True)
class Spread:
    """Each step's typical error, and the quantiles of an error divided by that."""

    scales: Floats
    shape: Floats
    relative: bool  # whether errors are differences of logarithms
    floor: float  # no quantile is lower, unless the forecast itself is

    @property
    def horizon(self) -> int:
        return len(self.scales)

    def quantiles(self, points: Floats, steps: Integers, levels: Floats) -> Floats:
        """Return the quantiles round the forecasts of these steps, with shape (steps, levels)."""
        scores = ndtri(np.clip(levels, 1e-12, 1 - 1e-12))
        beyond = np.maximum(np.abs(scores) / KNOTS[-1], 1)
        errors = self.scales[steps - 1, None] * np.interp(scores, KNOTS, self.shape) * beyond
        points = points[:, None]
        if self.relative:
            return points + np.abs(points) * np.expm1(np.minimum(errors, 50))
        return np.maximum(points + errors, np.minimum(points, self.floor))


def learn_spread(
    values: Floats,
    ends: Integers,
    actuals: Floats,
    forecasts: Floats,
    horizon: int,
    period: int,
    relative: bool,
) -> Spread:
    """Summarise forecasts from the given ends, with shape (ends, steps), and what followed.

    An error is the product of a size for its step, a factor for its phase of the season, and a
    draw from one distribution. No step's result depends on a later step.
    """
    lowest = np.fmin.reduce(values)
    relative = relative and lowest > 0 and bool((forecasts > 0).all())
    with np.errstate(over="ignore", invalid="ignore"):  # a diverged forecast gives no error
        errors = np.log(actuals / forecasts) if relative else actuals - forecasts
    errors[~(np.abs(errors) < 1e150)] = np.nan
    floor = 0.0 if lowest >= 0 else -np.inf
    sizes = _step_sizes(np.abs(errors), horizon)
    first = min(SHAPE_STEPS, errors.shape[1])
    standard = errors[:, :first] / np.where(sizes[:first] > 0, sizes[:first], np.nan)
    if np.isnan(standard).all():
        return Spread(sizes, KNOTS, relative, floor)
    phases = (ends[:, None] + np.arange(first) - len(values)) % period
    factors = _phase_factors(np.abs(standard), phases, period, (len(values) - ends[0]) / period)
    standard /= factors[phases]
    scales = (
        sizes * np.resize(factors, horizon) * _recent_factor(np.abs(standard), ends, len(values))
    )
    n_independent = min(len(values) - int(ends[0]), 2 * len(ends))
    return Spread(scales, _shape(standard[~np.isnan(standard)], n_independent), relative, floor)


def _step_sizes(sizes: Floats, horizon: int) -> Floats:
    """Return the mean absolute error of each step.

    Late steps have few errors, and those overlap. They lean on the step before, grown as a random
    walk's error would be.
    """
    counts = (~np.isnan(sizes)).sum(axis=0)
    means = np.nansum(sizes, axis=0) / np.maximum(counts, 1)
    result, size = np.empty(horizon), 0.0
    for step in range(horizon):
        grown = size * ((step + 1) / max(step, 1)) ** 0.5
        if step < len(counts) and counts[step]:
            trust = 1.0 if not size else counts[step] / (counts[step] + ERRORS_PER_STEP)
            size = max(trust * means[step] + (1 - trust) * grown, size)
        else:
            size = grown
        result[step] = size
    return result


def _phase_factors(sizes: Floats, phases: Integers, period: int, seasons: float) -> Floats:
    """Return how much larger errors are at each phase, shrunk towards 1 for few seasons."""
    known = ~np.isnan(sizes)
    sums = np.bincount(phases[known], np.minimum(sizes[known], LARGEST_SIZE), period)
    counts = np.bincount(phases[known], minlength=period).astype(float)
    if period > 12:  # neighbouring phases are alike
        width = 2 * (period // 24) + 1
        sums, counts = (uniform_filter1d(each, width, mode="wrap") for each in (sums, counts))
    ratios = np.where(
        counts > 1e-9, sums / np.maximum(counts, 1e-9) / (sums.sum() / counts.sum() + 1e-300), 1
    )
    return 1 + seasons / (seasons + SEASONS_PER_PHASE) * (ratios - 1)


def _recent_factor(sizes: Floats, ends: Integers, length: int) -> float:
    """Return how much larger errors have been lately; calm and rough times both persist."""
    ages = (length - ends) / (length - ends[0])
    known = ~np.isnan(sizes)
    capped = np.where(known, np.minimum(sizes, LARGEST_SIZE), 0)
    weights = 0.5 ** (ages / max(RECENT_HALF_LIFE, 8 / len(ends)))
    recent = weights @ capped.sum(axis=1) / (weights @ known.sum(axis=1))
    return float(np.clip(recent / (capped.sum() / known.sum() + 1e-300), 0.25, 4) ** RECENT_POWER)


def _shape(standard: Floats, n_independent: int) -> Floats:
    """Return quantiles at the knots: the errors' own, blended with Student's t if they are few."""
    levels = ndtr(KNOTS)
    own = np.quantile(standard, levels)
    # Past bias and skew are poor guides to the next error, so the median is the forecast.
    own = (own - own[::-1]) / 2
    student = stdtrit(DEGREES_OF_FREEDOM, levels) / MEAN_ABSOLUTE_STUDENT
    trust = n_independent / (n_independent + ERRORS_PER_SHAPE)
    return (trust * own + (1 - trust) * student) * (1 + 2 / n_independent)
