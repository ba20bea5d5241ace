"""Learning day effects: each special day is compared with the ordinary ones round it.

Series with the same kinds of day are the rows of one table, and share its design.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import correlate1d

from mrf_sktime.adjustments.days.day_effect import TUESDAY, DayEffect
from mrf_sktime.adjustments.days.day_regression import DayCoefficients, Departures, regress_days
from mrf_sktime.adjustments.days.day_stack import DayStack
from mrf_sktime.adjustments.days.day_table import DayCells, DayLayout
from mrf_sktime.adjustments.days.month_rules import MonthDays
from mrf_sktime.adjustments.days.special_days import SpecialDays
from mrf_sktime.adjustments.days.weekends import changes_of_weekdays, with_own_weekend
from mrf_sktime.adjustments.step_effects import StepEffects
from mrf_sktime.core.holiday_dates import HolidayCalendar
from mrf_sktime.core.series_arrays import SeriesArrays, carry_forward
from mrf_sktime.utils.arrays import TINY, Floats, Integers, Mask, masked_medians, ratio
from mrf_sktime.utils.seconds import DAY, WEEKEND, weekday_of
from mrf_sktime.utils.stacks import groups_of, picked, runs_by_length

DAYS_IN_YEAR, LEARNED_YEARS = 365, 10
LEAST_ORDINARY_ROWS = 8
LEAST_LEVEL = 1e-12  # of the highest; a series that has died away says nothing of its holidays
RECENT_WEEKS = 52  # an amount is spread over the day as the values of so many Tuesdays are
# A day that stands in for a holiday is taken to be like it, give or take the first share, unless
# the series shows that it is less than the second.
OBSERVED_DOUBT, LIKE_THE_HOLIDAY = 0.4, 0.7
USUAL_WEEK_BONUS = 0.4  # an event that was met once fits either end of the week
LEAST_NOISE = 1e-8  # keeps a series without any noise solvable
LARGEST_SQUARE = 20  # in medians; an ordinary day that strays further counts as this much
SHARED_ROWS = 256  # series that end within so many rows of each other may share a table
TABLE_CELLS = 80_000  # in a table of several series; it then stays in the cache

Fit = tuple[float, DayEffect]  # with the logarithm of its evidence


class DayTask(NamedTuple):
    """A series, and the special days whose effect on it is sought."""

    series: SeriesArrays
    holidays: HolidayCalendar | None
    month_days: MonthDays = ()
    drivers: StepEffects | None = None  # the effect of X; without it, straight lines stand in


def learn_day_effects(tasks: Sequence[DayTask | None]) -> list[DayEffect | None]:
    """Return the effect of each task's days; None if its series cannot have any."""
    keys, owners, parts, lengths = [], [], [], []
    for number, given in enumerate(tasks):
        if task := given and _prepared(given):
            series, is_signed = task.series, bool(np.fmin.reduce(task.series.values) < 0)
            for layout in DayLayout.options(series):
                cells = DayCells.of(series, layout)
                rows = range(cells.first_row, cells.stop_row)
                days = SpecialDays.within(rows, layout, task.holidays, task.month_days)
                uses_x = task.drivers is None, series.exogenous is None
                keys.append((days, is_signed, uses_x, cells.stop_row // SHARED_ROWS))
                owners.append(number)
                parts.append((series, cells, task.drivers))
                lengths.append(len(rows) * layout.n_slots)
    fits: list[list[Fit]] = [[] for _ in tasks]
    for (days, is_signed, *_), alike in groups_of(keys).items():
        for run in runs_by_length(picked(lengths, alike), TABLE_CELLS):
            numbers = picked(alike, run)
            stack = DayStack(days, *zip(*picked(parts, numbers), strict=True))
            for place, fit in _fit(stack, is_signed).items():
                fits[owners[numbers[place]]].append(fit)
    return [max(own, key=_likelihood)[1] if own[1:] else own[0][1] if own else None for own in fits]


def _prepared(task: DayTask) -> DayTask | None:
    """Keep a series' last years, and give it its weekend. A running total gets no effect."""
    series, holidays, n = task.series, task.holidays, len(task.series.values)
    kept = int(LEARNED_YEARS * DAYS_IN_YEAR * DAY / series.axis.step_seconds)
    series = series.cut(max(0, n - kept), n)
    filled = carry_forward(series.values)
    if not (filled[1:] < filled[:-1]).any():
        return None
    if holidays is not None and holidays.source is None and series.axis.step_seconds <= DAY:
        holidays = with_own_weekend(holidays, series)
    drivers = task.drivers and task.drivers.at(slice(-len(filled), None))
    return DayTask(series, holidays, task.month_days, drivers)


def _likelihood(fit: Fit) -> float:
    """Return a fit's evidence, with a bonus for a week that begins on a Monday."""
    evidence, effect = fit
    is_usual = weekday_of(np.array(effect.days.layout.shift)) == 0
    return evidence + is_usual * (USUAL_WEEK_BONUS * abs(evidence) + 1)


def _fit(stack: DayStack, is_signed: bool) -> dict[int, Fit]:
    """Return the fit of each series that has ordinary days enough, by its place in the stack."""
    days, design, means = stack.days, stack.design, stack.means
    earlier, usual = stack.usual(is_signed)
    known = ~np.isnan(usual + means)
    usual = np.where(known, usual, 0)
    units = [float(np.nanstd(one.values)) or 1.0 if is_signed else None for one in stack.batch]
    scale = (
        known * (1 / np.array(units)[:, None] if is_signed else _per_level(usual, known))[..., None]
    )
    counts = np.count_nonzero(scale, axis=2)
    is_ordinary = ~stack.is_special & (counts > 0)
    can_learn = np.count_nonzero(is_ordinary, axis=1) >= LEAST_ORDINARY_ROWS
    if not can_learn.all():
        places = np.flatnonzero(can_learn).tolist()
        fits = _fit(stack.of_some(places), is_signed) if places else {}
        return {places[place]: fit for place, fit in fits.items()}
    usual = stack.with_straight_lines(usual, known & is_ordinary[..., None], not is_signed)
    observed = np.where(known, means - usual, 0) * scale
    sizes = known * 1.0 if is_signed else usual * scale
    day_types, is_typical = days.day_types(stack.rows), np.asarray(known.any(axis=2))
    to_day_off: Floats = np.zeros((len(means), 14, days.layout.n_slots))
    off_sizes: Floats = np.zeros(len(means))
    if days.layout.span == 1:
        by_weekday = (day_types == np.arange(7)[:, None]) * 1.0
        counted = known & is_ordinary[..., None]
        weeks = ratio(by_weekday @ (usual * scale * counted), by_weekday @ (counted * 1.0))
        weekend = days.holidays.weekend if days.holidays else WEEKEND
        to_day_off, off_sizes = changes_of_weekdays(weeks, weekend, not is_signed)
        tuesdays = is_typical & (day_types == TUESDAY)
        is_typical = np.where(tuesdays.any(axis=1, keepdims=True), tuesdays, is_typical)
    typical = _recent_means(usual, known, is_typical) * (not is_signed)
    rows, is_seen = design.rows, counts[:, design.rows] > 0
    departures = Departures(
        design.kinds,
        design.classes,
        days.layout.span > 1,
        is_seen,
        (stack.stops[:, None] - rows) * days.layout.span / DAYS_IN_YEAR,
        observed[:, rows],
        sizes[:, rows],
        to_day_off[:, design.day_types],
        scale[:, rows] * typical[:, None],
        _mean_squares(observed, counts, is_ordinary)[:, None],
        off_sizes[:, None],
    )
    found = regress_days(departures, days.groups)
    shares = _observed_shares(departures, found, design.is_observed)
    surprises = np.where(np.isnan(means + earlier), 0, means - earlier) * scale
    noises, fits = np.sqrt(_mean_squares(surprises, counts, is_ordinary)).tolist(), {}
    for number, share in enumerate(shares.tolist()):
        own_days, kinds, coefficients, place = days, design.kinds, found, number
        if share < LIKE_THE_HOLIDAY:
            own_days = replace(days, observed_share=share)
            kinds = own_days.design(stack.rows.item(0), len(stack.rows)).kinds
            coefficients, place = regress_days(departures.of_one(number, kinds), days.groups), 0
        own: Any = [table[place].copy() for table in coefficients]
        towards_off, shapes, amounts, spreads, evidence = own
        effect = DayEffect(
            own_days,
            to_day_off[number].copy(),
            towards_off,
            shapes,
            spreads,
            noises[number],
            units[number],
        )
        if amounts.any():
            seen = is_seen[number]
            levels = _levels(usual[number, rows[seen]], kinds[seen], typical[number])
            effect = replace(effect, amounts=np.outer(amounts, typical[number]), levels=levels)
        fits[number] = float(evidence), effect
    return fits


def _recent_means(usual: Floats, known: Mask, is_typical: Mask) -> Floats:
    """Return each slot's mean in the last typical rows, with shape (series, slots)."""
    is_recent = is_typical[:, ::-1].cumsum(axis=1)[:, ::-1] <= RECENT_WEEKS
    weights = (is_typical & is_recent)[:, None] * 1.0
    return ratio(weights @ usual, weights @ (known * 1.0), 0)[:, 0]


def _levels(usual: Floats, kinds: Floats, typical: Floats) -> Floats:
    """Return the usual value on each kind's days, from one series' special rows."""
    is_open = typical > 0
    levels = ratio(usual[:, is_open].mean(axis=1) @ kinds, kinds.sum(axis=0), 0)
    return np.where(levels > 0, levels, typical[is_open].mean())


def _observed_shares(data: Departures, found: DayCoefficients, is_observed: Mask) -> Floats:
    """Return what share of a holiday's effect the days that stand in for it have shown."""
    expected, seen = found.departures(data)[:, is_observed], data.observed[:, is_observed]
    prior = data.noise[:, 0] / OBSERVED_DOUBT**2
    shared, whole = (
        (expected * table).mean(axis=2).sum(axis=1) + prior for table in (seen, expected)
    )
    return np.clip(shared / whole, 0, 1)


def _per_level(usual: Floats, known: Mask) -> Floats:
    """Return one over the mean of the seven rows round each, so that a quiet day counts little."""
    counts, sums = correlate1d([known.sum(axis=2), usual.sum(axis=2)], np.ones(7), mode="constant")
    return ratio(counts, sums * (sums > LEAST_LEVEL * sums.max(axis=1, keepdims=True) + TINY), 0)


def _mean_squares(table: Floats, counts: Integers, is_ordinary: Mask) -> Floats:
    """Return each series' mean square in its ordinary rows, which have so many values."""
    squares = (table**2).sum(axis=2) / np.maximum(counts, 1)
    limits = LARGEST_SQUARE * masked_medians(squares, is_ordinary)
    held = np.minimum(squares, np.where(limits > 0, limits, np.inf)[:, None])
    return np.maximum((held * is_ordinary).sum(axis=1) / is_ordinary.sum(axis=1), LEAST_NOISE)
