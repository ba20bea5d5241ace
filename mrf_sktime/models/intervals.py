"""Intervals from real errors at past origins, made by models that had seen nothing later."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import ndtr, ndtri, stdtrit

from mrf_sktime.core.origins import interval_ends
from mrf_sktime.core.seasons.periods import shortest_period
from mrf_sktime.core.series_arrays import SeriesArrays
from mrf_sktime.models.interface import Method, Model, NaiveModel
from mrf_sktime.models.preparation import prepare_series
from mrf_sktime.utils.arrays import TINY, Floats, Integers, values_after
from mrf_sktime.utils.checks import TooShortError

REFITS = 4  # each serves a quarter of the origins, so intervals cost a few fits and not hundreds
SHAPE_STEPS = 12  # the errors of this many first steps give the distribution its shape
KNOTS = np.linspace(-3, 3, 13)  # normal scores at which the shape is stored
# How much evidence each estimate needs before it counts as much as its default.
ERRORS_PER_STEP, SEASONS_PER_PHASE, ERRORS_PER_SHAPE = 8, 8, 25
# The default shape is Student's t, for its heavy tails, scaled to a mean absolute value of one.
DEGREES_OF_FREEDOM, MEAN_ABSOLUTE_STUDENT = 5, 0.949
# In a longer season than this, neighbouring phases are alike and are averaged over a twelfth of it.
DISTINCT_PHASES = 12
# Recent errors are weighted with a half-life of this share of the origins' span, but at least that
# many origins. Their ratio to all errors is noisy, so it is bounded and then damped by a power.
RECENT_HALF_LIFE, RECENT_ORIGINS, LARGEST_RECENT_RATIO, RECENT_POWER = 0.05, 8, 4, 0.7
LARGEST_SIZE = 5  # in typical errors; one outlier must not set a factor
LARGEST_ERROR = 1e150  # a larger one comes from a forecast that diverged, and is left out
LARGEST_RELATIVE_ERROR = 50  # as a difference of logarithms; it keeps a quantile finite


def learn_error_distributions(
    method: Method, horizon: int, items: Sequence[tuple[Model, SeriesArrays]]
) -> list["ErrorDistribution"]:
    """Return the distribution of each model's errors, for at least ``horizon`` steps."""
    horizon = max(horizon, SHAPE_STEPS)
    # A spike says nothing of the next error, and would swamp the ones that do.
    items = [(model, prepare_series(series, model.periods).series) for model, series in items]
    groups = [items] if method.is_pooled else [[item] for item in items]
    return [
        _summarise(model, series.values, ends, forecasts, horizon)
        for group in groups
        for (model, series), (ends, forecasts) in zip(
            group, _past_forecasts(method, horizon, group), strict=True
        )
    ]


def _past_forecasts(
    method: Method, horizon: int, items: Sequence[tuple[Model, SeriesArrays]]
) -> list[tuple[Integers, Floats]]:
    """Return each series' past ends, and the forecasts from them with shape (ends, steps).

    The ends are split into `REFITS` blocks. All series are refitted before the first end of a
    block, and those models forecast from each end in it.
    """
    origins = [interval_ends(len(s.values), method.n_origins, model.periods) for model, s in items]
    blocks = [np.array_split(ends, REFITS) for ends in origins]
    forecasts: list[list[Floats]] = [[] for _ in items]
    settled = method.settled(items[0][0])
    for block in range(REFITS):
        active = [number for number in range(len(items)) if len(blocks[number][block])]
        pasts = [items[n][1].cut(0, int(blocks[n][block][0])) for n in active]
        refits = _refit(settled, [items[number][0] for number in active], pasts)
        for number, model in zip(active, refits, strict=True):
            series = items[number][1]
            steps = min(horizon, len(series.values) - int(origins[number][0]))
            forecasts[number].append(model.forecast_within(series, blocks[number][block], steps))
    return [
        (ends, np.concatenate(parts) if parts else np.empty((0, 1)))
        for ends, parts in zip(origins, forecasts, strict=True)
    ]


def _refit(method: Method, models: Sequence[Model], pasts: Sequence[SeriesArrays]) -> list[Model]:
    """Fit on the pasts. Where they are too short, the naive forecast's errors stand in."""
    refits: list[Model] = [NaiveModel() for _ in models]
    real = [number for number, model in enumerate(models) if not model.is_naive]
    try:
        fitted = method.fit_together([pasts[number] for number in real]) if real else []
    except TooShortError:
        return refits
    for number, model in zip(real, fitted, strict=True):
        refits[number] = model
    return refits


@dataclass(frozen=True, eq=False, slots=True)
class ErrorDistribution:
    """Each step's typical error, and the quantiles of an error divided by that."""

    scales: Floats  # one for each step
    shape: Floats  # one for each of the KNOTS
    relative: bool  # whether errors are differences of logarithms
    floor: float  # no quantile is lower, unless the forecast itself is

    @property
    def horizon(self) -> int:
        return len(self.scales)

    def quantiles(self, points: Floats, steps: Integers, levels: Floats) -> Floats:
        """Return the quantiles round the forecasts of these steps, with shape (steps, levels)."""
        scores = ndtri(np.clip(levels, 1e-12, 1 - 1e-12))
        beyond = np.maximum(np.abs(scores) / KNOTS[-1], 1)  # past the knots, a normal tail
        errors = self.scales[steps - 1, None] * np.interp(scores, KNOTS, self.shape) * beyond
        points = points[:, None]
        if self.relative:
            return points + np.abs(points) * np.expm1(np.minimum(errors, LARGEST_RELATIVE_ERROR))
        return np.maximum(points + errors, np.minimum(points, self.floor))


def _summarise(
    model: Model, values: Floats, ends: Integers, forecasts: Floats, horizon: int
) -> ErrorDistribution:
    """Describe the errors of forecasts from the given ends, which have shape (ends, steps).

    An error is the product of a size for its step, a factor for its phase of the season, and a
    draw from one distribution. No step's result depends on a later step.
    """
    actuals = values_after(values, ends, forecasts.shape[1])
    lowest, period = np.fmin.reduce(values), shortest_period(model.periods)
    relative = model.log and lowest > 0 and bool((forecasts > 0).all())
    with np.errstate(over="ignore", invalid="ignore"):  # a diverged forecast gives no error
        errors = np.log(actuals / forecasts) if relative else actuals - forecasts
    errors[~(np.abs(errors) < LARGEST_ERROR)] = np.nan
    floor = 0.0 if lowest >= 0 else -np.inf
    sizes = _step_sizes(np.abs(errors), horizon)
    first = min(SHAPE_STEPS, errors.shape[1])
    standard = errors[:, :first] / np.where(sizes[:first] > 0, sizes[:first], np.nan)
    if np.isnan(standard).all():
        return ErrorDistribution(sizes, KNOTS, relative, floor)
    phases = (ends[:, None] + np.arange(first) - len(values)) % period
    factors = _phase_factors(np.abs(standard), phases, period, (len(values) - ends[0]) / period)
    standard /= factors[phases]
    scales = (
        sizes * np.resize(factors, horizon) * _recent_factor(np.abs(standard), ends, len(values))
    )
    # Errors of one origin overlap, so all its steps count as two; no more than there are values.
    n_independent = min(len(values) - int(ends[0]), 2 * len(ends))
    return ErrorDistribution(
        scales, _shape(standard[~np.isnan(standard)], n_independent), relative, floor
    )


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
    if period > DISTINCT_PHASES:
        width = 2 * (period // (2 * DISTINCT_PHASES)) + 1
        sums, counts = (uniform_filter1d(each, width, mode="wrap") for each in (sums, counts))
    ratios = np.where(
        counts > 1e-9, sums / np.maximum(counts, 1e-9) / (sums.sum() / counts.sum() + TINY), 1
    )
    return 1 + seasons / (seasons + SEASONS_PER_PHASE) * (ratios - 1)


def _recent_factor(sizes: Floats, ends: Integers, length: int) -> float:
    """Return how much larger errors have been lately; calm and rough times both persist."""
    ages = (length - ends) / (length - ends[0])
    known = ~np.isnan(sizes)
    capped = np.where(known, np.minimum(sizes, LARGEST_SIZE), 0)
    weights = 0.5 ** (ages / max(RECENT_HALF_LIFE, RECENT_ORIGINS / len(ends)))
    recent = weights @ capped.sum(axis=1) / (weights @ known.sum(axis=1))
    ratio = recent / (capped.sum() / known.sum() + TINY)
    return float(np.clip(ratio, 1 / LARGEST_RECENT_RATIO, LARGEST_RECENT_RATIO) ** RECENT_POWER)


def _shape(standard: Floats, n_independent: int) -> Floats:
    """Return quantiles at the knots: the errors' own, blended with Student's t if they are few."""
    levels = ndtr(KNOTS)
    own = np.quantile(standard, levels)
    # Past bias and skew are poor guides to the next error, so the median is the forecast.
    own = (own - own[::-1]) / 2
    student = stdtrit(DEGREES_OF_FREEDOM, levels) / MEAN_ABSOLUTE_STUDENT
    trust = n_independent / (n_independent + ERRORS_PER_SHAPE)
    widening = 1 + 2 / n_independent  # for the uncertainty of the sizes themselves
    return (trust * own + (1 - trust) * student) * widening
