"""Learning the effect of special days, shrunk by how much the data supports it.

Each special day is compared with the ordinary days round it. The departures are regressed on the
kinds of day, with a normal prior on each coefficient. The variance of each group of coefficients
is estimated too (empirical Bayes), so a group that explains nothing is shrunk to nothing.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from mrf_sktime.core.linear.robust import robust_slopes
from mrf_sktime.core.series_arrays import SeriesArrays, carry_forward, find_spikes
from mrf_sktime.models.calendar.day_effect import DayEffect, classes_of
from mrf_sktime.models.calendar.day_table import DayLayout, DayTable, ratio, usual_values
from mrf_sktime.models.calendar.holiday_dates import WEEKEND, HolidayCalendar
from mrf_sktime.models.calendar.month_days import MonthDay
from mrf_sktime.models.calendar.special_days import MONTH_DAY, SpecialDays
from mrf_sktime.models.effects.drivers import DriverColumns
from mrf_sktime.utils.arrays import Floats, Integers, Mask, median
from mrf_sktime.utils.seconds import DAY, weekday_of

P=dict(rounds=4, nu=0.5, prior=(1,.15,.3,.08,1), b=0.2, dof=2, t=4, shape=1., shprior=(1,.3,.3,.1,1), years=10, half=1e9, floor=0.0)
LEAST_ORDINARY_ROWS = 8
LARGEST_RISE = 4  # to a day off, as a share; a time that is nearly empty has no reliable ratio
LEAST_NOISE = 1e-4


class Departures(NamedTuple):
    """How far the special days lie from what is usual. Tables have shape (days, slots)."""

    kinds: Floats  # shape (days, kinds)
    classes: Integers
    observed: Floats  # in units of the local level; 0 where there is no value
    sizes: Floats  # the departure that a change of 1 would give; 0 where there is no value
    to_day_off: Floats
    noise: float  # the mean square departure of an ordinary day
    ages: Floats


def learn_day_effect(
    series: SeriesArrays, holidays: HolidayCalendar | None, month_days: tuple[MonthDay, ...]
) -> DayEffect | None:
    """Return the effect of the holidays and some days of the month; None if the series is short."""
    spikes = find_spikes(series)
    series = spikes.hide(series)
    kept = int(P['years'] * 365 * DAY / series.axis.step_seconds)
    series = series.cut(max(0, len(series.values) - kept), len(series.values))
    values = series.values
    times = series.axis.local_times(series.first, len(values))
    unit = None if np.fmin.reduce(values) >= 0 else float(np.nanstd(values)) or 1.0
    fits = []
    for layout in DayLayout.options(series):
        table = DayTable.of(values, times, layout)
        rows = range(table.first_row, table.first_row + len(table.means))
        days = SpecialDays.within(rows, layout, holidays, month_days)
        found = _departures(series, times, table, days, unit)
        if found is not None:
            departures, to_day_off = found
            towards_off, shapes, spreads, evidence = _regress(departures, days.groups)
            noise = float(np.sqrt(departures.noise))
            effect = DayEffect(days, to_day_off, towards_off, shapes, spreads, noise, unit, spikes)
            fits.append((evidence, effect))
    return max(fits, key=lambda fit: fit[0])[1] if fits else None


def _departures(
    series: SeriesArrays, times: Integers, table: DayTable, days: SpecialDays, unit: float | None
) -> tuple[Departures, Floats] | None:
    """Return the special days' departures, and each weekday's change to a day off."""
    means, span = table.means, days.layout.span
    special, kinds = days.find(table.first_row, len(means))
    is_special = np.zeros(len(means), dtype=bool)
    is_special[special] = True
    usual = usual_values(means, is_special, span, unit is None, causal=False)
    known = ~np.isnan(usual + means)
    usual = np.where(known, usual, 0)
    if unit is None:  # the level is that of the week, so that a quiet day counts for little
        box = np.ones(7)
        level = ratio(*(np.convolve(each.sum(axis=1), box)[3:-3] for each in (usual, known)), 0)
    else:
        level = np.full(len(means), unit)
    known &= level[:, None] > 0
    counts = known.sum(axis=1)
    is_ordinary = ~is_special & (counts > 0)
    if is_ordinary.sum() < LEAST_ORDINARY_ROWS:
        return None
    scale = known * ratio(np.ones(len(level)), level, 0)[:, None]
    observed = np.where(known, means - usual, 0)
    if series.exogenous is not None:
        observed -= _drivers_part(series, times, days.layout, is_special, observed, known, scale)
    observed *= scale
    sizes = usual * scale if unit is None else known * 1.0
    squares = (observed**2).sum(axis=1)[is_ordinary] / counts[is_ordinary]
    noise = max(float(np.minimum(squares, 20 * median(squares) or np.inf).mean()), LEAST_NOISE**2)
    weekdays = weekday_of(table.first_row + np.arange(len(means)))
    to_day_off = np.zeros((7, means.shape[1]))
    if span == 1:
        weekend = days.holidays.weekend if days.holidays else WEEKEND
        by_weekday = ((weekdays == np.arange(7)[:, None]) & is_ordinary) * 1.0
        week = ratio(by_weekday @ (usual * scale), by_weekday @ known)
        to_day_off = _to_day_off(week, weekend, unit is None)
    seen = counts[special] > 0
    special, kinds = special[seen], kinds[seen]
    own = observed[special], sizes[special], to_day_off[weekdays[special]]
    return Departures(kinds, classes_of(kinds, days.groups), *own, noise, (len(means)-special)*span/365), to_day_off


def _drivers_part(
    series: SeriesArrays,
    times: Integers,
    layout: DayLayout,
    is_special: Mask,
    observed: Floats,
    known: Mask,
    scale: Floats,
) -> Floats:
    """Return the part of each departure that X explains, by what it does on ordinary days."""
    assert series.exogenous is not None
    columns = DriverColumns.learn([series]).expand(carry_forward(series.exogenous))
    moves = []
    for column in columns.T:
        means = DayTable.of(column, times, layout).means
        move = np.nan_to_num(means - usual_values(means, is_special, layout.span, False, False))
        ordinary = move[known & ~is_special[:, None]]
        moves.append(move / (ordinary.std() if ordinary.std() > 1e-9 * np.abs(column).max() else np.inf))
    table = np.stack([*moves, observed], axis=-1)
    ordinary = table[known & ~is_special[:, None]]
    slopes, _ = robust_slopes(ordinary, float(ordinary[:, -1].var()))
    return table[..., :-1] @ slopes


def _to_day_off(week: Floats, weekend: tuple[int, ...], multiplies: bool) -> Floats:
    """Return the change from each weekday to the weekend day that is least like a working day.

    ``week`` has shape (weekdays, slots), and NaN where the series is closed.
    """
    week = np.nan_to_num(week) if multiplies else week
    working = np.delete(week, weekend, axis=0)
    working = ratio(np.nansum(working, axis=0), (~np.isnan(working)).sum(axis=0))
    totals = np.nansum(week[list(weekend) or [6]], axis=1) - np.nansum(working)
    # A shop is busiest on Saturdays, but its holidays are like its quiet Sundays.
    off = week[(weekend or (6,))[totals.argmin() if totals.min() < 0 else totals.argmax()]]
    change = ratio(off - week, week, 0) if multiplies else np.nan_to_num(off - week)
    return np.minimum(change, LARGEST_RISE)


def _regress(data: Departures, groups: Integers) -> tuple[Floats, Floats, Floats, float]:
    """Return ``towards_off``, ``shapes`` and ``spreads`` of `DayEffect`, and the log evidence."""
    kinds, classes, observed, sizes, to_day_off, noise, ages = data
    n_kinds, n_slots = len(groups), observed.shape[1]
    counts = np.maximum((sizes != 0).sum(axis=1), 1)
    bases = sizes * to_day_off, sizes

    def day_means(first: Floats, second: Floats) -> Floats:
        return (first * second).sum(axis=1) / counts

    products = [[day_means(a, b) for b in (*bases, observed)] for a in bases]
    off_size = float(products[0][0].mean()) if len(kinds) else 0.0
    scale = np.array(P['prior'])[groups]
    # Before the data is seen, a holiday may well be like a day off.
    start = np.r_[scale * (groups != MONTH_DAY) * 0.5, scale * (P['b'] * off_size + 2*noise)]
    start[n_kinds:][groups == MONTH_DAY] = 1
    members = np.r_[groups, groups + MONTH_DAY + 1]
    variances, straying = np.ones(2 * (MONTH_DAY + 1)), np.zeros(3)
    weights = np.ones(len(kinds))
    dof = P['dof'] if n_slots > 1 else 1
    recency = 0.5 ** (ages / P['half'])
    straying[:2] = 0.05*off_size
    for _ in range(P['rounds']):
        precision = recency * dof * weights / (noise + straying[classes])
        root = np.sqrt(start * variances[members])
        blocks = [[(kinds.T * (precision * each)) @ kinds for each in row[:2]] for row in products]
        system = np.block(blocks) * root * root[:, None] + np.eye(2 * n_kinds)
        moments = root * np.concatenate([(precision * row[2]) @ kinds for row in products])
        inverse = np.linalg.inv(system)
        standard = inverse @ moments
        coefficients = root * standard
        learned = 1 - inverse.diagonal()  # how much of each coefficient the data has decided
        fitted = [kinds @ part for part in np.split(coefficients, 2)]
        errors = observed - fitted[0][:, None] * bases[0] - fitted[1][:, None] * bases[1]
        squares = day_means(errors, errors)
        total, used = (np.bincount(members, each, len(variances)) for each in (standard**2, learned))
        variances = (variances * total + P['nu']*P['floor']) / (used + P['nu'])
        inflation = 1 / max(1 - learned.sum() / (dof * len(kinds) + 1), 0.3)
        n = np.bincount(classes, minlength=3)
        straying = np.maximum(np.bincount(classes, weights*squares, 3) * inflation / np.maximum(n, 1) - noise, 0)
        weights = (P['t'] + 1) / (P['t'] + squares * inflation / (noise + straying[classes]))
        weights = np.minimum(weights, 1)
    evidence = float(moments @ standard - np.linalg.slogdet(system)[1]) / 2
    shapes = np.repeat(coefficients[n_kinds:, None], n_slots, axis=1)
    if n_slots > 1 and len(kinds) and P['shape']:
        own = ratio(errors, np.maximum(sizes, 0.3), 0)
        mean = own.sum(axis=1, keepdims=True) / counts[:, None]
        own = np.where(sizes != 0, own - mean, 0)
        prior = np.array(P['shprior'])[groups] * P['shape']
        shapes += np.linalg.solve(kinds.T @ kinds + np.diag(1 / prior), kinds.T @ own)
    doubt = np.array([0.5*off_size + noise, noise, 0.05*off_size + .3*noise])
    excess = np.maximum(np.bincount(classes, squares, 3) * inflation**2 - n * noise, 0)
    spreads = np.sqrt((excess + doubt) / (n + 1))
    return coefficients[:n_kinds], shapes, np.repeat(spreads[:, None], n_slots, axis=1), evidence
