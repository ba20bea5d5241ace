"""Forecasting tasks: which kinds there are, and where a series is cut."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from mrf_sktime.adjustments.seasons.season_effect import LONGEST_LEARNED
from mrf_sktime.axes.time_grids import DateGrid
from mrf_sktime.core.series_arrays import MIN_VALUES, SeriesArrays
from mrf_sktime.models.mixer.method import FEWEST_VALUES
from mrf_sktime.utils.arrays import Floats, Integers
from training import simulate
from training.corpus import SUB_DAILY, band_of, draw_varied, sources_by_band
from training.draws import Sample, chance, grid_from_epoch, log_integer, pick
from training.spoil import spoil

# The kinds of task, each with its share of all fits.
REAL = {SUB_DAILY: 30, "daily": 25, "weekly": 11, "monthly": 13, "quarterly": 6, "yearly": 6}
SIMULATED: dict[Callable[[Generator], Sample], float] = {
    simulate.within_days: 3,
    simulate.daily: 3,
    simulate.within_years: 6,
    simulate.walk: 5,
    simulate.growth: 5,
    simulate.saturation: 3.5,
    simulate.intermittent: 18,
    simulate.counter: 1,
    simulate.bursty: 2,
    simulate.stationary: 1.5,
}
SHARES = REAL | {
    simulator.__name__ + " (simulated)": share for simulator, share in SIMULATED.items()
}
BROKEN = "broken (simulated)"  # few values make a break hardest to judge, so these all have one
SHARES[BROKEN] = 4
VALIDATION = "validation"  # real series as they are, from sources that are not trained on

# By band: the usual least and greatest number of past values, and the usual horizons.
HISTORIES = {
    SUB_DAILY: (500, LONGEST_LEARNED),
    "daily": (120, 4000),
    "weekly": (60, 2500),
    "monthly": (36, 500),
    "quarterly": (16, 120),
    "yearly": (10, 60),
}
HORIZONS = {
    SUB_DAILY: (24, 48, 48, 96, 168),
    "daily": (7, 14, 14, 28, 28, 90),
    "weekly": (8, 13, 13, 26, 52),
    "monthly": (6, 12, 18, 24),
    "quarterly": (4, 8, 8, 12),
    "yearly": (4, 6, 6, 10),
}
LONGEST_HORIZON, FAR_SHARE = 1500, 0.1  # this share of tasks look much further than is usual
YOUNG_SHARE, FEWEST_WITHIN_DAYS = 0.3, 24  # this share has fewer past values than is usual
# These shares of tasks have no dates; the second where a real series' start would be made up.
UNDATED_SHARE, UNSURE_SHARE = 0.25, 0.5
GIVEN_PERIODS_SHARE, GIVEN_WITH_DATES_SHARE = 0.75, 0.3
FREQUENCIES = {(7, 364): "D", (5, 260): "B", (52,): "W-MON", (12,): "MS", (4,): "QS", (): "YS"}
LONGEST_YEARS = 300  # a longer series without a calendar is not one of years
SPOILT_SHARE = 0.12
OTHER_SPOILT_SHARES = {BROKEN: 1, "yearly": 0.04, "growth (simulated)": 0.04}  # years get checked
STEPS_PER_TASK, BROKEN_LENGTH = 12, 110
# From this length on a fit costs more than a forecast, so it serves some later origins too.
LONG_SERIES, LATER_ORIGINS = 400, 2


class Task(NamedTuple):
    """A series that is fitted up to its first end, and forecast from every end."""

    series: SeriesArrays  # the future too
    sp: tuple[int, ...] | None
    ends: list[int]
    steps: Integers
    source: str
    whole: Floats  # all values of the series that it was cut from


def draw_task(rng: Generator, kind: str, data: Path) -> Task | None:
    """Draw a task of a kind, or None if the series that was drawn is of no use."""
    if kind == VALIDATION:
        bands = sources_by_band(data / "validation", with_sums=False).values()
        source = pick(rng, [source for sources, _ in bands for source in sources])
        return _cut(rng, pick(rng, source), is_varied=False, spoilt_share=0)
    spoilt_share = OTHER_SPOILT_SHARES.get(kind, SPOILT_SHARE)
    if kind in REAL:
        return _cut(rng, draw_varied(rng, data / "train", kind), True, spoilt_share)
    if kind == BROKEN:
        sample = simulate.within_years(rng)
        return _cut(rng, sample._replace(values=sample.values[:BROKEN_LENGTH]), True, spoilt_share)
    simulator = getattr(simulate, kind.removesuffix(" (simulated)"))
    return _cut(rng, simulator(rng), True, spoilt_share)


def _cut(rng: Generator, sample: Sample, is_varied: bool, spoilt_share: float) -> Task | None:
    values, calendar, source, *_ = sample
    n = len(values)
    band = band_of(calendar) if calendar or n < 300 else "daily"
    horizon = pick(rng, HORIZONS[band])
    if chance(rng, FAR_SHARE):
        horizon = log_integer(rng, horizon, min(LONGEST_HORIZON, 0.7 * n))
    horizon = min(horizon, n - FEWEST_VALUES - 2)
    least, most = HISTORIES[band]
    if chance(rng, YOUNG_SHARE):
        least, most = FEWEST_WITHIN_DAYS if band == SUB_DAILY else FEWEST_VALUES, least
    else:
        most *= 1.5
    length = min(log_integer(rng, least, most), HISTORIES[band][1], n - horizon)
    if length == n - horizon:  # or all long tasks of a series would have the same future
        length = max(FEWEST_VALUES, int(length * rng.uniform(0.6, 1)))
    start = int(rng.integers(n - horizon - length + 1))
    values = values[start:]
    if horizon < 1 or np.isnan(values[[0, length - 1]]).any():
        return None
    ends, latest = [length], min(len(values) - horizon, 2 * length)
    if length >= MIN_VALUES and chance(rng, spoilt_share):
        values = spoil(rng, values, length, calendar[0] if calendar else 1)
    elif is_varied and latest > length and (length >= LONG_SERIES or chance(rng, 0.15)):
        later = rng.integers(length, min(latest, length + 8 * horizon), LATER_ORIGINS) + 1
        ends += [end for end in np.unique(later).tolist() if not np.isnan(values[end - 1])]
    series = SeriesArrays(values[: ends[-1] + horizon])
    undated_share = UNDATED_SHARE if sample.first is not None or not sample.freq else UNSURE_SHARE
    if (grid := _grid_of(sample)) and not chance(rng, undated_share * is_varied):
        first = (
            int(rng.integers(3000 if calendar else 20)) if sample.first is None else sample.first
        )
        series = series._replace(calendar=grid.calendar, first=first + start, axis=grid)
    is_given = chance(rng, GIVEN_PERIODS_SHARE if series.axis is None else GIVEN_WITH_DATES_SHARE)
    steps = _some_steps(rng, horizon)
    return Task(series, calendar if is_given else None, ends, steps, source, sample.values)


def _grid_of(sample: Sample) -> DateGrid | None:
    """Return the dates of a sample, if its calendar has any."""
    calendar, freq = sample.calendar, sample.freq
    if freq is None and band_of(calendar) == SUB_DAILY and calendar[1:] == (7 * calendar[0],):
        freq = f"{1440 // calendar[0]}min"
    elif freq is None and (calendar or len(sample.values) < LONGEST_YEARS):
        freq = FREQUENCIES.get(calendar)
    return grid_from_epoch(freq) if freq else None


def _some_steps(rng: Generator, horizon: int) -> Integers:
    """Return a few steps, spread evenly, and an early one. Neighbours would add little."""
    spread = (np.arange(STEPS_PER_TASK) + rng.random(STEPS_PER_TASK)) * horizon / STEPS_PER_TASK
    return np.unique([*(spread.astype(int) + 1), log_integer(rng, 1, min(horizon, 8))])
