"""Finding the days that stand out month after month, or quarter after quarter, up or down."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import bdtrc, stdtr

from mrf_sktime.adjustments.days.month_rules import (
    WEEKDAYS,
    MonthDays,
    MonthRule,
    candidate_dates,
    dates_of,
    monthly_rules,
    quarters_round,
)
from mrf_sktime.core.holiday_dates import HolidayCalendar
from mrf_sktime.utils.arrays import TINY, Floats, Integers, Mask, ratio, sorted_median
from mrf_sktime.utils.stacks import by_group

SEARCHED_DAYS, LEAST_MONTHS = 1100, 4
SHARED_DAYS = 256  # series that end within such a stretch are searched together
# A day stands out if it lies beyond the days a week before and after by this many typical weekly
# changes: the first figure for a rule of months, and the second for one of quarters, which has
# fewer dates. It must do so on this share of them.
STANDS_OUT, LEAST_SHARE = (1.5, 2.5), 0.6
# Chance must explain it less often than this. The first figure is for a monthly peak on a date, and
# for a day beside one that was found.
LIKELY_CHANCE, CHANCE = 2e-5, 5e-7
LAGS = (1, -1, 2, -2, 3, -3, 4, -4, 5, -5)  # the days beside one that was found are tried too
MOST_DAYS = 10  # more than these are the shape of a monthly season
# A day's five marks share one integer, so that one sum counts them all. None exceeds 63 months.
SHIFTS = np.arange(0, 30, 6, dtype=np.uint32)


def find_month_days(
    batch: Sequence[Floats], first_days: Sequence[int], calendars: Sequence[HolidayCalendar | None]
) -> list[MonthDays]:
    """Return the rules of each series' days that stand out.

    A series is the values of consecutive days from its first day, with NaN for none.
    """
    stops = [day + len(daily) for daily, day in zip(batch, first_days, strict=True)]
    keys = [
        (stop // SHARED_DAYS, calendar) if len(daily) >= 30 * (LEAST_MONTHS - 1) else None
        for daily, stop, calendar in zip(batch, stops, calendars, strict=True)
    ]
    return by_group(keys, _search_together, [daily[-SEARCHED_DAYS:] for daily in batch], stops)


def _search_together(key: Any, batch: list[Floats], stops: list[int]) -> list[MonthDays]:
    """Search series that end at about the same date, as the rows of one table of days."""
    found: list[MonthDays] = [()] * len(batch)
    if key is None:
        return found
    first_day = min(stop - len(daily) for daily, stop in zip(batch, stops, strict=True))
    table = np.full((len(batch), max(stops) - first_day), np.nan)
    for days, daily, stop in zip(table, batch, stops, strict=True):
        days[stop - first_day - len(daily) : stop - first_day] = daily
    marks, calendar = _marks(table), key[1]
    months = quarters_round(first_day, max(stops))
    places = candidate_dates(months, calendar) - (first_day + 6)
    by_month = _counts(marks, places)
    known, hits = by_month >> SHIFTS[0] & 63, np.maximum(*(by_month >> k & 63 for k in SHIFTS[3:]))
    is_likely = _is_frequent(hits, known).any(axis=(0, 1))
    total = by_month.sum(axis=0, dtype=np.uint32)
    hits = np.maximum(*(total >> shift & 63 for shift in SHIFTS[1:3]))
    for row in np.flatnonzero(is_likely | _is_frequent(hits, total & 63).any(axis=0)).tolist():
        found[row] = _clear_rules(marks[:, row].copy(), table[row], first_day, months, calendar)
    return found


def _marks(table: Floats) -> Any:
    """Mark the days that are known, peaks, troughs, high peaks and deep troughs, from day 7 on.

    The shape is (days + 2, series). The first and the last row stand for all dates outside.
    """
    changes = table[:, 7:] - table[:, :-7]
    above = np.minimum(changes[:, :-7], -changes[:, 7:])
    below = np.minimum(-changes[:, :-7], changes[:, 7:])
    is_known = above == above
    counts = np.maximum(is_known.sum(axis=1), 1)
    sizes = np.sort(np.where(is_known, np.abs(changes[:, :-7]), np.inf))
    typical = sorted_median(sizes, 0, counts) + 1e-9 * sizes[np.arange(len(sizes)), counts - 1]
    marks = np.zeros((len(table), above.shape[1] + 2), dtype=np.uint32)
    marks[:, 1:-1] = is_known
    sides = ((side > limit * typical[:, None]) for limit in STANDS_OUT for side in (above, below))
    for shift, stands_out in zip(SHIFTS[1:], sides, strict=True):
        marks[:, 1:-1] += stands_out * (np.uint32(1) << shift)
    return np.ascontiguousarray(marks.T)


def _counts(marks: Any, places: Integers) -> Any:
    """Add up the marks at places of shape (months, rules), for each month of a quarter."""
    taken = marks.take(places, axis=0, mode="clip")
    return taken.reshape(-1, 3, *taken.shape[1:]).sum(axis=0, dtype=np.uint32)


def _is_frequent(hits: Integers, dates: Integers) -> Mask:
    return hits >= np.maximum(LEAST_SHARE * dates, LEAST_MONTHS)


def _clear_rules(
    marks: Any, daily: Floats, first_day: int, months: range, calendar: HolidayCalendar | None
) -> MonthDays:
    """Take out one series' clearest rule after another, while they are beyond chance."""
    rules, found = list(monthly_rules(calendar is not None)), list[MonthRule]()
    places = candidate_dates(months, calendar) - (first_day + 6)
    while len(found) <= MOST_DAYS:
        chances = _chances(marks, places, rules)
        month, _, best = map(int, np.unravel_index(chances.argmin(), chances.shape))
        if chances.min() > 1:
            dated = ((rule, dates_of(rule, months, calendar) - first_day) for rule in found)
            return tuple(tuple(rule) for rule, dates in dated if not _lies_between(daily, dates))
        found.append(rule := rules[best]._replace(quarter_month=month - 1 if month else None))
        dates = dates_of(rule, months, calendar) - first_day
        marks[np.clip(dates - 6, 0, len(marks) - 1)] = 0
        if rule.quarter_month is None and (odd := _odd_month(daily, dates)) is not None:
            found.append(rule._replace(quarter_month=odd))
        if not rule.lag:
            rules = [rules[best]._replace(lag=lag) for lag in LAGS] + rules
            places = np.hstack([places[:, best, None] + LAGS, places])
    return ()


def _chances(marks: Any, places: Integers, rules: list[MonthRule]) -> Floats:
    """Return how likely chance makes each rule's hits, over what is allowed for such a rule.

    The shape is (1 + the months of a quarter, peaks and troughs, rules).
    """
    by_month = _counts(marks, places)
    counts = np.vstack([by_month.sum(axis=0, dtype=np.uint32), by_month])[:, None]
    shifts = SHIFTS[[[1, 2], *[[3, 4]] * 3]][..., None]
    hits, dates = (counts >> shifts & 63).astype(int), (counts & 63).astype(int)
    weeks = np.pad(marks, (0, -len(marks) % 7)).reshape(-1, 7)
    by_weekday = (weeks[:, None, :] >> SHIFTS[:, None] & 1).sum(axis=0).astype(int)
    # One weekday may be noisier than the others, so a rule that keeps to it must beat that too.
    keeps_weekday = np.array([rule.among in WEEKDAYS for rule in rules])
    overall, of_weekday = (
        (totals[shifts[..., 0] // 6] - hits + 1) / (totals[0] - dates + 2).clip(1)
        for totals in (by_weekday.sum(axis=1)[:, None], by_weekday[:, places[0] % 7])
    )
    elsewhere = np.maximum(overall, keeps_weekday * of_weekday)
    allowed = np.full(hits.shape, CHANCE)
    allowed[0, 0, ~keeps_weekday] = LIKELY_CHANCE
    allowed[0, :, [rule.lag != 0 for rule in rules]] = LIKELY_CHANCE
    chances, is_frequent = np.full(hits.shape, np.inf), _is_frequent(hits, dates)
    cells = (table[is_frequent] for table in np.broadcast_arrays(hits - 1, dates, elsewhere))
    chances[is_frequent] = bdtrc(*cells) / allowed[is_frequent]
    return chances


def _round(daily: Floats, dates: Integers, weeks: Sequence[int]) -> Floats:
    """Return the values some weeks from each date, with shape (weeks, dates) and NaN outside."""
    padded = np.pad(daily, 1, constant_values=np.nan)
    return padded.take(dates + 1 + 7 * np.array(weeks)[:, None], mode="clip")


def _lies_between(daily: Floats, dates: Integers) -> bool:
    """Tell whether days only seemed to stand out, as the 8th between the 1st and the 15th."""
    table = _round(daily, dates, (0, -1, 1, -2, 2))
    own, *others = table[:, ~np.isnan(table).any(axis=0)]
    if not len(own):
        return False
    near, far = (np.median(own - (others[k] + others[k + 1]) / 2) for k in (0, 2))
    return bool(abs(far) < abs(near) / 4)


def _odd_month(daily: Floats, dates: Integers) -> int | None:
    """Return the month of the quarter in which a monthly day is clearly unlike the other two."""
    before, own, after = _round(daily, dates, (-1, 0, 1))
    usual = (before + after) / 2
    sizes = ratio(own, usual) if np.nanmin(daily) > 0 else own - usual
    months, sizes = np.flatnonzero(~np.isnan(sizes)) % 3, sizes[~np.isnan(sizes)]
    for month in range(3):
        odd, others = sizes[months == month], sizes[months != month]
        if min(len(odd), len(others)) >= LEAST_MONTHS - 1:
            error = np.sqrt(odd.var(ddof=1) / len(odd) + others.var(ddof=1) / len(others))
            score = abs(odd.mean() - others.mean()) / (error + 1e-9 * np.abs(sizes).max() + TINY)
            if stdtr(len(odd) - 1, -score) < 10 * LIKELY_CHANCE:
                return month
    return None
