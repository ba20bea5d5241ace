"""A series' recent errors at the real lead, beside its usual ones."""

from typing import NamedTuple

import numpy as np

from mrf_sktime.core.interface import Method, Model
from mrf_sktime.core.seasons.periods import shortest_period
from mrf_sktime.core.series_arrays import SeriesArrays, count_observed, count_open
from mrf_sktime.uncertainty.real_forecasts import RealForecasts, first_origin
from mrf_sktime.utils.arrays import TINY, Floats, Integers, Mask, ratio, values_after
from mrf_sktime.utils.seconds import DAY

LEVELS = np.array([0.1, 0.5, 0.9])
# A run is a day of a series with shorter steps, and else one step. So many last ones are recent.
RECENT_DAYS, RECENT_STEPS = 3, 7
USUAL_RUNS, LEAST_USUAL, LASTING_RUNS = 60, 6, 3
# Drift is a lasting miss of so many standard deviations; a step that is so many times the largest
# usual ones, and stays; or errors of so many times the usual. They were chosen across many loads.
CLEAR_MISS, CLEAR_STEP, LARGER_ERRORS = 3.2, 1.6, 4
LEAST_MISS = 0.04  # as a share; however precise a series is, less is no drift


class Health(NamedTuple):
    """Bias and error are shares of the actual values. A figure without any forecast is NaN."""

    bias: float = np.nan
    error: float = np.nan
    coverage: float = np.nan
    usual_bias: float = np.nan
    usual_error: float = np.nan
    usual_coverage: float = np.nan
    drift: bool = False


def steps_per_run(series: SeriesArrays, model: Model) -> int:
    """Return the steps in a day or, for a series without dates, in a long season; else 1."""
    seconds = series.axis.step_seconds
    if seconds is None:
        return period if (period := shortest_period(model.periods)) > 12 else 1
    return series.calendar[0] if seconds < DAY and series.calendar else 1


def health_of(
    method: Method, model: Model, series: SeriesArrays, learned: int, steps: Integers | None
) -> Health:
    """Replay one forecast for each run, at the phase of the series' end."""
    run, values = steps_per_run(series, model), series.values
    steps = np.arange(1, run + 1) if steps is None else steps
    n_recent, length = RECENT_DAYS if run > 1 else RECENT_STEPS, len(values) - count_open(values)
    waited = -(-int(steps[0]) // run)  # the runs until a forecast meets its first actual value
    latest = len(values) - -(-count_open(values) // run) * run
    ends = latest - run * np.arange(waited + n_recent + USUAL_RUNS, 0, -1)
    if not len(ends := ends[ends >= first_origin(model, length)]):
        return Health()
    n_runs = n_recent + 2
    asked = np.union1d(steps, np.arange(1, n_runs * run + 1))
    forecast = RealForecasts(method, model, learned, asked, LEVELS).all_of(series, ends)
    actuals = values_after(values, ends, int(asked[-1]))[:, asked - 1]
    is_recent = ends[:, None] + asked > length - n_recent * run
    lower, upper = forecast.knots[..., 0], forecast.knots[..., -1]
    is_inside, is_scored = (actuals >= lower) & (actuals <= upper), np.isin(asked, steps)
    recent, usual = (
        _figures(forecast.point, actuals, is_inside, is_scored & part)
        for part in (is_recent, ~is_recent)
    )
    by_run = (
        table[:, : n_runs * run].reshape(len(ends), n_runs, run)
        for table in (forecast.point, actuals)
    )
    is_worse = recent[1] > LARGER_ERRORS * usual[1] + 1e-6 and recent[2] < usual[2] / 2
    has_usual = len(ends) >= LEAST_USUAL + n_runs
    return Health(*recent, *usual, drift=bool(has_usual and (is_worse or _has_drifted(*by_run))))


def _figures(
    points: Floats, actuals: Floats, is_inside: Mask, cells: Mask
) -> tuple[float, float, float]:
    if not (cells := cells & ~np.isnan(actuals)).any():
        return np.nan, np.nan, np.nan
    errors = (points - actuals)[cells]
    size = np.abs(actuals[cells]).sum() or np.abs(errors).sum() or 1.0
    return errors.sum() / size, np.abs(errors).sum() / size, is_inside[cells].mean()


def _has_drifted(points: Floats, actuals: Floats) -> bool:
    """Tell whether the runs since some recent origin lay unusually far off, on one side.

    The tables have shape (origins, runs, steps), and the last origin is one run before the end. A
    model soon follows a new level, so only a forecast from before the change shows it for long.
    """
    is_known, size = ~np.isnan(actuals), np.abs(points).mean() + TINY
    sums = np.where(is_known, actuals - points, 0).sum(axis=-1)
    misses = ratio(sums, np.where(is_known, np.abs(points) + size / 20, 0).sum(axis=-1))
    for count in range(LASTING_RUNS, misses.shape[1] + 1):
        latest, earlier = misses[-count, :count], np.abs(misses[: 1 - 2 * count, :count])
        if count_observed(latest) >= LASTING_RUNS and count_observed(earlier.ravel()):
            latest = latest[~np.isnan(latest)]
            lasting = np.sort(latest * np.sign(latest[-1]))[len(latest) // 4]
            clear = _caution(earlier) * CLEAR_MISS * np.nanquantile(earlier, 0.68)
            if lasting > max(clear, LEAST_MISS):
                return True
    return points.shape[-1] > 1 and _has_stepped((actuals - points) / (np.abs(points) + size / 20))


def _caution(earlier: Floats) -> float:
    """Return how much clearer drift must be, if few forecasts show what is usual."""
    return 1 + (LEAST_USUAL / len(earlier)) ** 2


def _has_stepped(misses: Floats) -> bool:
    """Tell whether the misses took one step far beyond the usual ones, and have stayed there.

    Weather moves a load as far as a lost customer does, but not within an hour.
    """
    n_origins, n_runs, run = misses.shape
    misses = misses.reshape(n_origins, -1)
    steps = np.diff(misses)
    if not count_observed((earlier := np.abs(steps[: -n_runs - 1])).ravel()):
        return False
    least = max(_caution(earlier) ** 0.5 * CLEAR_STEP * np.nanquantile(earlier, 0.99), LEAST_MISS)
    for count in range(2, n_runs + 1):
        for place in np.flatnonzero(np.abs(steps[-count, :run]) > least).tolist():
            since = np.sign(steps[-count, place]) * misses[-count, place + 1 : count * run]
            days = np.array_split(since := since[~np.isnan(since)], max(len(since) // run, 1))
            if len(since) >= run and min(map(np.mean, days)) > least / 2:
                return True
    return False
