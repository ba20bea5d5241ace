"""Learning a series' day effect: each special day is compared with the ordinary ones round it."""

from dataclasses import replace

import numpy as np

from mrf_sktime.adjustments.days.day_effect import TUESDAY, DayEffect
from mrf_sktime.adjustments.days.day_regression import DayCoefficients, Departures, regress_days
from mrf_sktime.adjustments.days.day_table import (
    DayLayout,
    DayTable,
    usual_values,
    usual_with_drivers,
)
from mrf_sktime.adjustments.days.month_rules import MonthDays
from mrf_sktime.adjustments.days.special_days import SpecialDays
from mrf_sktime.adjustments.days.weekends import changes_of_weekdays, with_own_weekend
from mrf_sktime.adjustments.drivers.driver_columns import DriverColumns
from mrf_sktime.adjustments.step_effects import StepEffects
from mrf_sktime.core.holiday_dates import HolidayCalendar
from mrf_sktime.core.linear.robust import robust_slopes
from mrf_sktime.core.series_arrays import SeriesArrays, carry_forward
from mrf_sktime.utils.arrays import TINY, Floats, Integers, Mask, median, ratio
from mrf_sktime.utils.seconds import DAY, WEEKEND, weekday_of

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


def learn_day_effect(
    series: SeriesArrays,
    holidays: HolidayCalendar | None,
    month_days: MonthDays,
    drivers: StepEffects | None = None,
) -> DayEffect | None:
    """Return the effect of the holidays and some days of the month; None if it cannot have any.

    ``drivers`` is the effect of X at each value. Without it, straight lines stand in for that.
    """
    n = len(series.values)
    kept = int(LEARNED_YEARS * DAYS_IN_YEAR * DAY / series.axis.step_seconds)
    series = series.cut(max(0, n - kept), n)
    if not (np.diff(carry_forward(series.values)) < 0).any():  # a running total must not fall
        return None
    if holidays is not None and holidays.source is None and series.axis.step_seconds <= DAY:
        holidays = with_own_weekend(holidays, series)
    fits = [
        _fit(series, layout, holidays, month_days, drivers) for layout in DayLayout.options(series)
    ]
    return max(filter(None, fits), key=_likelihood, default=(0, None))[1]


def _likelihood(fit: tuple[float, DayEffect]) -> float:
    """Return a fit's evidence, with a bonus for a week that begins on a Monday."""
    evidence, effect = fit
    is_usual = weekday_of(np.array(effect.days.layout.shift)) == 0
    return evidence + is_usual * (USUAL_WEEK_BONUS * abs(evidence) + 1)


def _fit(
    series: SeriesArrays,
    layout: DayLayout,
    holidays: HolidayCalendar | None,
    month_days: MonthDays,
    drivers: StepEffects | None,
) -> tuple[float, DayEffect] | None:
    """Return the log evidence for the effect in one layout, and that effect."""
    values, is_signed = series.values, np.fmin.reduce(series.values) < 0
    times = series.axis.local_times(series.first, len(values))
    means, first, _, _ = DayTable.of(values, times, layout)
    days = SpecialDays.within(range(first, first + len(means)), layout, holidays, month_days)
    is_special, kinds = days.find(first, len(means))
    if drivers is None:
        earlier, usual = usual_values(means, is_special, layout.span)
    else:
        recent = drivers.at(slice(-len(values), None))
        earlier, usual = usual_with_drivers(values, times, layout, is_special, recent)
        usual = usual if is_signed else np.maximum(usual, 0)
    known = ~np.isnan(usual + means)
    usual = np.where(known, usual, 0)
    unit = float(np.nanstd(values)) or 1.0 if is_signed else None
    scale = known / unit if unit else known * _per_level(usual, known)[:, None]
    counts = np.count_nonzero(scale, axis=1)
    is_ordinary = ~is_special & (counts > 0)
    if np.count_nonzero(is_ordinary) < LEAST_ORDINARY_ROWS:
        return None
    if series.exogenous is not None and drivers is None:
        moves = _driver_moves(series, times, layout, is_special)
        usual = _with_drivers(usual, means, moves, known & is_ordinary[:, None], not unit)
    observed = np.where(known, means - usual, 0) * scale
    sizes = known * 1.0 if unit else usual * scale
    day_types = days.day_types(first + np.arange(len(means)))
    to_day_off: Floats = np.zeros((14, layout.n_slots))
    off_size = 0.0
    if layout.span == 1:
        by_weekday = ((day_types == np.arange(7)[:, None]) & is_ordinary) * 1.0
        week = ratio(by_weekday @ (usual * scale), by_weekday @ known)
        to_day_off, off_size = changes_of_weekdays(
            week, holidays.weekend if holidays else WEEKEND, not unit
        )
    rows = np.flatnonzero(is_special & (counts > 0))
    kinds = kinds[counts[is_special] > 0]
    is_typical = (day_types == TUESDAY) & known.any(axis=1)
    is_typical = is_typical if layout.span == 1 and is_typical.any() else known.any(axis=1)
    last_year = np.flatnonzero(is_typical)[-RECENT_WEEKS:]
    typical = ratio(usual[last_year].sum(axis=0), known[last_year].sum(axis=0), 0) * (unit is None)
    departures = Departures(
        kinds,
        days.classes(kinds),
        (len(means) - rows) * layout.span / DAYS_IN_YEAR,
        observed[rows],
        sizes[rows],
        to_day_off[day_types[rows]],
        scale[rows] * typical,
        _mean_square(observed[is_ordinary], counts[is_ordinary]),
        off_size,
        layout.span > 1,
    )
    found = regress_days(departures, days.groups)
    is_observed = days.is_observed(first + rows)
    if (share := _observed_share(departures, found, is_observed)) < LIKE_THE_HOLIDAY:
        days = replace(days, observed_share=share)
        kinds = days.find(first, len(means))[1][counts[is_special] > 0]
        found = regress_days(departures._replace(kinds=kinds), days.groups)
    surprises = np.where(np.isnan(means + earlier), 0, means - earlier) * scale
    noise = _mean_square(surprises[is_ordinary], counts[is_ordinary]) ** 0.5
    effect = DayEffect(
        days, to_day_off, found.towards_off, found.shapes, found.spreads, noise, unit
    )
    if found.amounts.any():
        is_open = typical > 0
        levels = ratio(usual[rows][:, is_open].mean(axis=1) @ kinds, kinds.sum(axis=0), 0)
        levels[levels <= 0] = typical[is_open].mean()
        effect = replace(effect, amounts=np.outer(found.amounts, typical), levels=levels)
    return found.evidence, effect


def _observed_share(data: Departures, found: DayCoefficients, is_observed: Mask) -> float:
    """Return what share of a holiday's effect the days that stand in for it have shown."""
    if not is_observed.any():
        return 1.0
    expected, seen = found.departures(data)[is_observed], data.observed[is_observed]
    prior = data.noise / OBSERVED_DOUBT**2
    shared, whole = ((expected * table).mean(axis=1).sum() + prior for table in (seen, expected))
    return float(np.clip(shared / whole, 0, 1))


def _per_level(usual: Floats, known: Mask) -> Floats:
    """Return one over the mean of the seven rows round each, so that a quiet day counts little."""
    counts, sums = (np.convolve(mask.sum(axis=1), np.ones(7))[3:-3] for mask in (known, usual))
    return ratio(counts, sums * (sums > LEAST_LEVEL * sums.max() + TINY), 0)


def _mean_square(table: Floats, counts: Integers) -> float:
    squares = (table**2).sum(axis=1) / counts
    return max(
        float(np.minimum(squares, LARGEST_SQUARE * median(squares) or np.inf).mean()), LEAST_NOISE
    )


def _driver_moves(
    series: SeriesArrays, times: Integers, layout: DayLayout, is_special: Mask
) -> Floats:
    """Return how far each column of X is from usual, with shape (rows, slots, columns)."""
    assert series.exogenous is not None
    moves = []
    for column in DriverColumns.learn([series]).filled(series.exogenous).T:
        means = DayTable.of(column, times, layout).means
        move = np.nan_to_num(means - usual_values(means, is_special, layout.span)[1])
        moves.append(np.where(np.abs(move) > 1e-9 * np.abs(column).max(), move, 0))
    return np.stack(moves, axis=-1)


def _with_drivers(
    usual: Floats, means: Floats, moves: Floats, is_ordinary: Mask, multiplies: bool
) -> Floats:
    """Return what is usual with each day's own X, by what X does on ordinary days."""
    regressors = moves * usual[..., None] if multiplies else moves
    regressors = ratio(regressors, regressors[is_ordinary].std(axis=0), 0)
    departures = (means - usual)[is_ordinary]
    table = np.column_stack([regressors[is_ordinary], departures])
    moved = usual + regressors @ robust_slopes(table, float(departures.var()))[0]
    return np.maximum(moved, 0) if multiplies else moved
