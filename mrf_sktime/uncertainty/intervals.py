"""Intervals from real errors at past origins, made by models that had seen nothing later."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import ndtr, ndtri, stdtrit

from mrf_sktime.adjustments.adjusted_model import closures_of, seasons_of
from mrf_sktime.adjustments.drivers.closures import closed_rows, without_closed
from mrf_sktime.core.bounds import bounded
from mrf_sktime.core.folds import interval_ends
from mrf_sktime.core.forecast import Forecast
from mrf_sktime.core.interface import Method, Model
from mrf_sktime.core.origins import Origins
from mrf_sktime.core.preparation import without_spikes
from mrf_sktime.core.seasons.periods import shortest_period
from mrf_sktime.core.series_arrays import YOUNG_VALUES, SeriesArrays, count_open, shows_no_spread
from mrf_sktime.models.pooled.panel_pools import PanelPools, forecast_with_pools
from mrf_sktime.panel.series_panel import common_clocks
from mrf_sktime.uncertainty.few_values import error_sizes
from mrf_sktime.uncertainty.past_forecasts import LARGEST_ERROR, PastForecasts, past_forecasts
from mrf_sktime.uncertainty.rare_demand import RareDemand, rare_demand
from mrf_sktime.utils.arrays import TINY, Floats, Integers

SHAPE_STEPS = 12  # the errors of this many first steps give the distribution its shape
KNOTS = np.linspace(-3, 3, 13)  # normal scores at which the shape is stored
# How much evidence each estimate needs before it counts as much as its default.
ERRORS_PER_STEP, SEASONS_PER_PHASE, ERRORS_PER_SHAPE = 8, 8, 25
# The default shape is Student's t, for its heavy tails, scaled to a mean absolute value of one.
DEGREES_OF_FREEDOM, MEAN_ABSOLUTE_STUDENT = 5, 0.949
_STUDENT = stdtrit(DEGREES_OF_FREEDOM, ndtr(KNOTS)) / MEAN_ABSOLUTE_STUDENT
# In a longer season than this, neighbouring phases are alike and are averaged over a twelfth of it.
DISTINCT_PHASES = 12
# Recent errors are weighted with a half-life of this share of the origins' span, but at least that
# many origins. Their ratio to all errors is noisy, so it is bounded and then damped by a power.
RECENT_HALF_LIFE, RECENT_ORIGINS, LARGEST_RECENT_RATIO, RECENT_POWER = 0.05, 8, 4, 0.7
SURELY_TESTED = 24  # up to this step, the errors count however few they are
LARGEST_SIZE = 5  # in typical errors; one outlier must not set a factor


def learn_error_distributions(
    method: Method, horizon: int, items: Sequence[tuple[Model, SeriesArrays]]
) -> list["ErrorDistribution"]:
    """Return the distribution of each model's errors, for at least ``horizon`` steps.

    Of a pool, ``items`` must hold all the series.
    """
    clocks = common_clocks([series for _, series in items]) if method.traits.is_pooled else None
    models, batch, gaps = [model for model, _ in items], [], []
    for _, series in items:
        series = without_spikes(series)  # one says nothing of the next error, and swamps the others
        gaps.append(count_open(series.values))
        batch.append(series.cut(0, len(series.values) - gaps[-1]))
    # After a gap at the end, step 1 lies that much further from the last value.
    horizons = [max(horizon + gap, SHAPE_STEPS) for gap in gaps]
    origins = [
        interval_ends(series.values, method.traits.n_origins, model.periods)
        for model, series in zip(models, batch, strict=True)
    ]
    pasts = past_forecasts(method, horizons, models, batch, origins, clocks)
    batch = list(map(without_closed, batch, map(closures_of, models)))
    learned = {
        number: _summarise(model, series.values, past, reach)
        for number, (model, series, past, reach) in enumerate(
            zip(models, batch, pasts, horizons, strict=True)
        )
        if not shows_no_spread(series.values)
    }
    if short := [number for number in range(len(batch)) if number not in learned]:
        peers = _usual_shares(learned, batch, max(horizons)) if method.traits.is_pooled else None
        learned |= {
            number: _of_few_values(batch[number].values, horizons[number], peers)
            for number in short
        }
    learned |= {
        n: replace(learned[n], floor=-np.inf, rare=None) for n in learned if batch[n].is_signed
    }
    return [learned[number].after(gap) for number, gap in enumerate(gaps)]


def _usual_shares(
    learned: dict[int, "ErrorDistribution"], batch: Sequence[SeriesArrays], horizon: int
) -> Floats | None:
    """Return the median error of some series at each step, as a share of their recent size."""
    shares = []
    for number, errors in learned.items():
        values = batch[number].values
        if (
            level := 1.0
            if errors.relative
            else np.abs(values[~np.isnan(values)][-YOUNG_VALUES:]).mean()
        ):
            shares.append(errors.scales.take(np.arange(horizon), mode="clip") / level)
    return np.median(shares, axis=0) if shares else None


def _of_few_values(values: Floats, horizon: int, peers: Floats | None) -> "ErrorDistribution":
    sizes = error_sizes(values, horizon, None if peers is None else peers[:horizon])
    return ErrorDistribution(
        sizes, _STUDENT, False, 0.0 if np.fmin.reduce(values) >= 0 else -np.inf
    )


@dataclass(frozen=True, eq=False, slots=True)
class ErrorDistribution:
    """Each step's typical error, and the quantiles of an error divided by that."""

    scales: Floats  # one for each step
    shape: Floats  # one for each of the KNOTS
    relative: bool  # whether errors are differences of logarithms
    floor: float  # no quantile is lower, unless the forecast itself is
    largest: float = np.inf  # of a relative error
    rare: RareDemand | None = None  # it takes the place of all else, among many zeros

    @property
    def horizon(self) -> int:
        return len(self.scales)

    def after(self, gap: int) -> "ErrorDistribution":
        """Return the distribution for an origin that lies some missing values later."""
        return replace(self, scales=self.scales[gap:]) if gap else self

    def quantiles(self, points: Floats, steps: Integers, levels: Floats) -> Floats:
        """Return the quantiles round the forecasts of these steps, with shape (steps, levels)."""
        if self.rare is not None:
            return self.rare.quantiles(points, levels)
        scores = ndtri(np.clip(levels, 1e-12, 1 - 1e-12))
        beyond = np.maximum(np.abs(scores) / KNOTS[-1], 1)  # past the knots, a normal tail
        errors = self.scales[steps - 1, None] * np.interp(scores, KNOTS, self.shape) * beyond
        points = points[:, None]
        if self.relative:
            return points + np.abs(points) * np.expm1(np.minimum(errors, self.largest))
        return np.maximum(points + errors, np.minimum(points, self.floor))


def forecast_quantiles(
    method: Method,
    levels: Floats,
    models: Sequence[Model],
    origins: Origins,
    pools: PanelPools | None = None,
) -> Forecast:
    """Forecast with the quantiles at any levels, from nothing later than each origin."""
    forecast = forecast_with_pools(pools, models, origins, len(levels) > 0).at_levels(levels)
    rows = np.flatnonzero(~forecast.has_knots).tolist() if len(levels) else []
    if rows:
        items = [(models[origins.owners[row]], origins.past_of(row)) for row in rows]
        learned = learn_error_distributions(method, origins.horizon, items)
        add_error_quantiles(
            forecast, levels, models, origins, dict(zip(rows, learned, strict=True))
        )
    return bounded(forecast, origins)


def add_error_quantiles(
    forecast: Forecast,
    levels: Floats,
    models: Sequence[Model],
    origins: Origins,
    distributions: dict[int, ErrorDistribution],
) -> None:
    """Give rows without knots the quantiles of their past errors.

    Those allow for the model's special days and seasons, and are zero where X says closed.
    """
    steps = origins.steps
    for row, errors in distributions.items():
        model, points = models[origins.owners.item(row)], forecast.point[row]
        spread = partial(errors.quantiles, steps=steps, levels=levels)
        if model.adjustment is None:
            quantiles = spread(points)
        else:
            quantiles = model.adjustment.widen(
                origins.take(np.array([row]))[1], points, levels, spread
            )
        for season in seasons_of(model):
            quantiles = season.widened(quantiles, points[:, None], forecast.scores, steps)
        if origins.future is not None:
            quantiles[closed_rows(origins.future[row, steps - 1], closures_of(model))] = 0
        forecast.knots[row], forecast.has_knots[row] = quantiles, True


def _summarise(
    model: Model, values: Floats, past: PastForecasts, horizon: int
) -> ErrorDistribution:
    """Describe the errors of past forecasts.

    An error is the product of a size for its step, a factor for its phase of the season, and a
    draw from one distribution. No step's result depends on a later step.
    """
    ends, forecasts, actuals = past.ends, past.forecasts, past.actuals(values)
    lowest, period = np.fmin.reduce(values), shortest_period(model.periods)
    # A refit may have done without the logarithm, and gone below zero. Only the first steps, which
    # every horizon has, decide whether that rules out relative errors.
    relative = bool(model.log and lowest > 0 and (forecasts[:, :SHAPE_STEPS] > 0).all())
    if relative:
        forecasts = np.where(forecasts <= 0, lowest / 2, forecasts)
    with np.errstate(over="ignore", invalid="ignore"):  # a diverged forecast gives no error
        errors = np.log(actuals / forecasts) if relative else actuals - forecasts
    errors[~(np.abs(errors) < LARGEST_ERROR)] = np.nan
    floor = 0.0 if lowest >= 0 else -np.inf
    sizes = _step_sizes(np.abs(errors), past, horizon, np.log(values) if relative else values)
    first = min(SHAPE_STEPS, errors.shape[1])
    standard = errors[:, :first] / np.where(sizes[:first] > 0, sizes[:first], np.nan)
    # Relative errors that grow with the step would explode, and swamp the mean and every total.
    largest = 1 + 2 * np.log(np.nanmax(values) / np.nanmedian(values)) if relative else np.inf
    rare = rare_demand(values, ends, forecasts[:, :first], actuals[:, :first])
    if np.isnan(standard).all() or rare is not None:
        return ErrorDistribution(sizes, KNOTS, relative, floor, largest, rare)
    phases = (ends[:, None] + np.arange(first) - len(values)) % period
    factors = _phase_factors(np.abs(standard), phases, period, (len(values) - ends[0]) / period)
    standard /= factors[phases]
    scales = (
        sizes * np.resize(factors, horizon) * _recent_factor(np.abs(standard), ends, len(values))
    )
    # Errors of one origin overlap, so all its steps count as two; no more than there are values.
    n_independent = min(len(values) - int(ends[0]), 2 * len(ends))
    shape = _shape(standard[~np.isnan(standard)], n_independent)
    return ErrorDistribution(scales, shape, relative, floor, largest)


def _step_sizes(sizes: Floats, past: PastForecasts, horizon: int, values: Floats) -> Floats:
    """Return the mean absolute error of each step, from those of shape (ends, tested steps).

    Late steps have few errors, and those overlap. They lean on the step before, grown as a random
    walk's error would be. A step that could have been tested, but was skipped, is like the one
    before it. Where gaps leave the first step no error, the changes in the values stand in.

    The furthest steps are tested on the last few values alone, so one odd week there would set
    them. They grow no faster than a walk's errors, unless the series is too short to know better.
    """
    counts = (~np.isnan(sizes)).sum(axis=0)
    means = np.nansum(sizes, axis=0) / np.maximum(counts, 1)
    columns = {step: column for column, step in enumerate(past.steps.tolist())}
    result, size = np.empty(horizon), 0.0 if counts[0] else _typical_change(values)
    for step in range(1, horizon + 1):
        grown, column = size * (step / max(step - 1, 1)) ** 0.5, columns.get(step)
        if column is not None and counts[column]:
            trust = 1.0 if not size else counts[column] / (counts[column] + ERRORS_PER_STEP)
            size = max(trust * means[column] + (1 - trust) * grown, size)
            if grown and step > max(past.last_testable // 2, SURELY_TESTED):
                size = min(size, grown)
        elif column is not None or step > past.last_testable:
            size = grown
        result[step - 1] = size
    return result


def _typical_change(values: Floats) -> float:
    """Return the mean absolute step of a random walk through the observed values."""
    observed = np.flatnonzero(~np.isnan(values))
    changes = np.abs(np.diff(values[observed])) / np.sqrt(np.diff(observed))
    return float(changes.mean()) if len(changes) else 0.0


def _phase_factors(sizes: Floats, phases: Integers, period: int, seasons: float) -> Floats:
    """Return how much larger errors are at each phase, shrunk towards 1 for few seasons."""
    known = ~np.isnan(sizes)
    sums = np.bincount(phases[known], np.minimum(sizes[known], LARGEST_SIZE), period)
    counts = np.bincount(phases[known], minlength=period).astype(float)
    if period > DISTINCT_PHASES:
        width = 2 * (period // (2 * DISTINCT_PHASES)) + 1
        sums, counts = (uniform_filter1d(table, width, mode="wrap") for table in (sums, counts))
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
    seen = np.quantile(standard, levels)
    # Past bias and skew are poor guides to the next error, so the median is the forecast.
    seen = (seen - seen[::-1]) / 2
    trust = n_independent / (n_independent + ERRORS_PER_SHAPE)
    widening = 1 + 2 / n_independent  # for the uncertainty of the sizes themselves
    return (trust * seen + (1 - trust) * _STUDENT) * widening
