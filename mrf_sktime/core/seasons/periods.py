"""Seasonal periods: checking the ones given, and resolving "auto"."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from mrf_sktime.core.seasons.detection import (
    SEARCHED,
    detect_periods,
    evidence,
    evidence_in_stretches,
)
from mrf_sktime.core.series_arrays import LONGEST_WEEK, fill_gaps
from mrf_sktime.utils.arrays import Floats, Integers, Mask
from mrf_sktime.utils.checks import is_auto, is_sequence
from mrf_sktime.utils.limits import MAX_PERIOD, MAX_PERIODS, check_limit
from mrf_sktime.utils.stacks import by_group, right_aligned

Periods = tuple[int, ...]

LONGEST_STRETCH = 50_000  # only this much of the end is examined, which bounds the time
SHORTEST_STRETCH = 12  # three cycles of four; in fewer values the data cannot overrule the calendar
SAME_PERIOD = 0.02  # a period found within this share of the calendar's is taken to be that one


def week_of(periods: Periods) -> int:
    """Return the longest period that is a few of the shortest: a week, and no year of days."""
    longest = LONGEST_WEEK * shortest_period(periods)
    return max((period for period in periods if period <= longest), default=1)


def shortest_period(periods: tuple[int, ...]) -> int:
    """Return the first of increasing periods, or 1 if there is no season."""
    return periods[0] if periods else 1


def check_periods(sp: Any) -> tuple[int, ...] | None:
    """Return the periods above 1 as increasing integers, or None for "auto"."""
    if is_auto(sp):
        return None
    given = [] if sp is None else list(sp) if is_sequence(sp) else [sp]
    if not all(
        isinstance(m, Real) and not isinstance(m, bool) and 1 <= float(m) < np.inf for m in given
    ):
        raise ValueError(
            f'sp={sp!r} is not valid; use a period of at least 1, a list of them, None or "auto"'
        )
    periods = tuple(sorted({round(period) for period in given} - {1}))
    check_limit("sp", max(periods, default=1), MAX_PERIOD, "give the number of steps in a season")
    check_limit("the number of periods", len(periods), MAX_PERIODS, "give fewer in sp")
    return periods


def resolve_together(
    given: Sequence[Periods | None], batch: Sequence[Floats], calendars: Sequence[Periods]
) -> list[Periods]:
    """Return the periods that were given, or else the calendar's unless the data shows others."""

    def resolve(key: tuple[Periods | None, Periods], alike: list[Floats]) -> list[Periods]:
        sp, calendar = key
        if sp is not None:
            return [by_weekday(sp)] * len(alike)
        recent = [values[-LONGEST_STRETCH:] for values in alike]
        table = right_aligned(recent)
        for row in np.flatnonzero(np.isnan(table).any(axis=1)).tolist():
            recent[row] = fill_gaps(recent[row][np.isnan(recent[row]).argmin() :])
            table[row] = right_aligned([recent[row]], table.shape[1])
        stops = np.full(len(table), table.shape[1])
        starts = stops - list(map(len, recent))
        is_shown = shows_calendar(table, np.arange(len(table)), starts, stops, calendar)
        usual = by_weekday(calendar)
        return [
            usual if shown else by_weekday(_choose(values, calendar))
            for values, shown in zip(recent, is_shown.tolist(), strict=True)
        ]

    return by_group(zip(given, calendars, strict=True), resolve, batch)


def shows_calendar(
    table: Floats, rows: Integers, starts: Integers, stops: Integers, calendar: Periods
) -> Mask:
    """Mark each ``table[row, start:stop]`` that clearly shows one of the calendar's periods.

    That settles "auto" for most series, and for all of them at once. There must be no gaps.
    """
    is_shown = np.zeros(len(rows), dtype=bool)
    starts, changes = np.maximum(starts, stops - LONGEST_STRETCH), np.diff(table)
    for period in calendar:
        if len(open_ := np.flatnonzero(~is_shown & (stops - starts > 2 * period))):
            spans = rows[open_], starts[open_], stops[open_] - 1
            is_shown[open_] = evidence_in_stretches(changes, *spans, period) > SEARCHED
    return is_shown


def by_weekday(periods: Periods) -> Periods:
    """Return the periods with a year of 364 days, if they hold a week and a year."""
    if 7 in periods and 365 in periods:  # the same weekday a year ago
        return tuple(sorted({364 if period == 365 else period for period in periods}))
    return periods


def _choose(values: Floats, calendar: tuple[int, ...]) -> tuple[int, ...]:
    """Return the calendar's periods, unless the values show none of them but clearly another."""
    if len(values) < SHORTEST_STRETCH or np.isnan(values[0]):
        return calendar
    changes = values[1:] - values[:-1]
    if any(evidence(changes, period) > SEARCHED for period in calendar):
        return calendar
    found = detect_periods(values)
    # A few cycles tell their length only roughly: so far off, they slip by half of one in all.
    reaches = [(p, p * max(SAME_PERIOD, p / len(values) / 2)) for p in calendar if p < len(values)]
    if not found or any(abs(period - m) <= reach for period, reach in reaches for m in found):
        return calendar
    # A harmonic of a calendar period, such as 6 in months, is no disagreement.
    return calendar if calendar and calendar[0] % found[0] == 0 else found
