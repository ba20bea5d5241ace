"""Rules that name one day of each month or quarter, such as its last, or its third Friday."""

from functools import lru_cache
from itertools import groupby
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from mrf_sktime.core.holiday_dates import HolidayCalendar
from mrf_sktime.utils.arrays import Integers
from mrf_sktime.utils.seconds import DAY, first_days_of, month_of

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
WORKING = "working day"  # by the calendar of holidays
WEEKS = {"": "1111111", "Mon-Fri": "1111100", "Mon-Sat": "1111110"}
WEEKS |= {name: name[:3] for name in WEEKDAYS}
ROLLS = {"next": "forward", "previous": "backward"}
DAYS = (-1, -2, -3, *range(1, 31))
ORDINALS = {1: "first", 2: "second", 3: "third", 4: "fourth", 5: "fifth"}
ORDINALS |= {-1: "last", -2: "second last", -3: "third last"}
QUARTER_MONTHS = ("first", "second", "last")
MARGIN = 70  # days beyond some months that their rules may reach

MonthDays = tuple[tuple[Any, ...], ...]  # the fields of some rules; a saved one may lack the last


class MonthRule(NamedTuple):
    """A payday may be ``(27, "previous Mon-Fri")``, and an expiry ``(3, "Friday")``."""

    day: int  # -1 is the last; a date that a month lacks is its last too
    among: str  # the days that are counted; after "next" or "previous", those that a date moves to
    quarter_month: int | None = None  # 0 for only January, April, July and October
    lag: int = 0  # in days after that

    @property
    def name(self) -> str:
        day, among, month, lag = self
        if not among and day * (day + lag) > 0 and max(day, day + lag) <= 28:  # in the same month
            day, lag = day + lag, 0
        span = "the month" if month is None else f"the quarter's {QUARTER_MONTHS[month]} month"
        if among and among.partition(" ")[0] not in ROLLS:
            name = f"{ORDINALS[day]} {among} of {span}"
        else:
            name = (
                f"day {day}" if day > 0 else "last day" if day == -1 else f"day {-day} from the end"
            )
            name += f" of {span}" + (f", or the {among}" if among else "")
        days = f"{abs(lag)} day{'s' * (abs(lag) > 1)}"
        return f"{days} {'after' if lag > 0 else 'before'} {name}" if lag else name


@lru_cache(maxsize=2)
def monthly_rules(has_calendar: bool) -> tuple[MonthRule, ...]:
    """Return the rules that are tried. Of those that fit alike, the first is chosen."""
    weeks = [WORKING] * has_calendar + ["Mon-Fri", "Mon-Sat"]
    moves = ["", *(f"{roll} {week}" for week in weeks for roll in ROLLS)]
    rules = [MonthRule(day, move) for move in moves for day in DAYS]
    rules += [MonthRule(day, week) for week in weeks[:-1] for day in (2, 3, 4, 5, -2, -3)]
    return (*rules, *(MonthRule(day, name) for name in WEEKDAYS for day in (1, 2, 3, 4, -1)))


def quarters_round(first_day: int, last_day: int) -> range:
    """Return the months, from January 1970, of whole quarters that reach beyond some days."""
    first, last = month_of(np.array([first_day, last_day]) * DAY).tolist()
    return range((first - 1) // 3 * 3, (last + 4) // 3 * 3)


def dates_of(rule: MonthRule, months: range, calendar: HolidayCalendar | None) -> Integers:
    """Return a rule's date in each of the months of whole quarters that it holds for."""
    dates = _monthly_dates((rule.day,), rule.among, months, calendar)[:, 0]
    return (dates if rule.quarter_month is None else dates[rule.quarter_month :: 3]) + rule.lag


@lru_cache(maxsize=64)  # the series of a panel cover the same months
def candidate_dates(months: range, calendar: HolidayCalendar | None) -> Integers:
    """Return the dates of all `monthly_rules`, with shape (months, rules)."""
    alike = groupby(monthly_rules(calendar is not None), attrgetter("among"))
    return np.hstack(
        [
            _monthly_dates(tuple(r.day for r in rules), among, months, calendar)
            for among, rules in alike
        ]
    )


@lru_cache(maxsize=1024)
def _monthly_dates(days: tuple[int, ...], among: str, months: range, calendar: Any) -> Integers:
    roll, _, week = among.partition(" ")
    starts, numbers = (
        first_days_of(np.arange(months.start, months.stop + 1))[:, None],
        np.array(days),
    )
    anchors, offsets = np.where(numbers > 0, starts[:-1], starts[1:]), numbers - (numbers > 0)
    if not among or roll in ROLLS:
        anchors, offsets = np.minimum(anchors + offsets, starts[1:] - 1), 0 * offsets
    counted = _counted_days(week if roll in ROLLS else among, months, calendar)
    rule: Any = ROLLS.get(roll, "forward")
    dates = np.busday_offset(anchors.astype("datetime64[D]"), offsets, rule, busdaycal=counted)
    return dates.astype(int)


@lru_cache(maxsize=64)
def _counted_days(week: str, months: range, calendar: Any) -> np.busdaycalendar:
    if week != WORKING:
        return np.busdaycalendar(WEEKS[week])
    ends = first_days_of(np.array([months.start, months.stop]))
    days = np.arange(ends[0] - MARGIN, ends[1] + MARGIN)
    is_off = calendar.covering(days.item(0), days.item(-1)).is_off(days)
    return np.busdaycalendar(WEEKS[""], days[is_off].astype("datetime64[D]"))
