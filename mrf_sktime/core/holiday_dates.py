"""A calendar of holidays as arrays. Days are counted from 1970-01-01."""

import re
from bisect import bisect_left
from collections.abc import Iterable
from copy import deepcopy
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from mrf_sktime.core.holiday_package import open_calendar
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Integers, Mask
from mrf_sktime.utils.caller_warnings import warn
from mrf_sktime.utils.seconds import WEEK, WEEKEND, weekday_of
from mrf_sktime.utils.warning_classes import InputWarning

EPOCH = date(1970, 1, 1).toordinal()
ALL_YEARS = date.min.year, date.max.year
# Dates are listed for this many years after the data, so that a saved model does not depend on the
# installed package for them.
YEARS_AHEAD = 5
LONGEST_HOLIDAY_STEP = 2 * WEEK
REMARK = re.compile(r"\s*\([^)]*\)")  # such as "(estimated)", on a day that is the same holiday
OBSERVED = re.compile(r"\s*\(observed(, estimated)?\)$")

Weekend = tuple[int, ...]


def _no_days() -> Integers:
    return np.empty(0, dtype=np.int64)


@saved_as("holiday_calendar")
@dataclass(frozen=True, eq=False)
class HolidayCalendar:
    """The holidays of some years. ``source`` gives those of other years, if there are any.

    It is a code such as "US-IL", a calendar of the holidays package, or None.
    """

    days: Integers  # increasing
    names: tuple[str, ...]  # one for each day
    weekend: Weekend = WEEKEND
    source: Any = None
    years: tuple[int, int] = ALL_YEARS  # the first and the last listed
    observed: Integers = field(default_factory=_no_days)  # the days that stand in for a holiday
    worked: Integers = field(default_factory=_no_days)  # the weekend days that are working days
    earlier_weekends: tuple[tuple[int, Weekend], ...] = ()  # each with the day that it ended before
    known_years: tuple[int, int] = ALL_YEARS  # the first and the last that the source knows
    events: "HolidayCalendar | None" = None  # the user's own, which are no days off

    @classmethod
    def of_names(cls, listing: Iterable[tuple[int, str]]) -> "HolidayCalendar":
        """Build a calendar from a user's names, which stay as they are but for "(observed)"."""
        return cls(*_named(pairs := sorted(listing), OBSERVED), observed=_observed(pairs, OBSERVED))

    @classmethod
    def of(cls, source: Any, first_day: int, last_day: int) -> "HolidayCalendar":
        """Return a source's holidays round some days."""
        return _of_source(source, (max(year_of(first_day) - 1, 1), _year_ahead(last_day)))

    def covering(self, first_day: int, last_day: int) -> "HolidayCalendar":
        """Return this calendar or, if it does not reach some days, a longer one that agrees."""
        calendar = vars(self).get("_longer", self)
        low, high = calendar.years
        if self.source is None or (low <= year_of(first_day) and year_of(last_day) <= high):
            return calendar
        years = min(low, year_of(first_day)), max(high, _year_ahead(last_day))
        more = _of_source(self.source, years)

        def is_new(day: int) -> bool:
            return not self.years[0] <= year_of(day) <= self.years[1]

        def extended(own: Integers, other: Integers) -> Integers:
            return np.array(sorted([*own.tolist(), *filter(is_new, other.tolist())]), np.int64)

        names = dict(more.listing) | dict(self.listing)
        longer = vars(self)["_longer"] = replace(
            self,
            days=(days := extended(self.days, more.days)),
            names=tuple(names[day] for day in days.tolist()),
            years=more.years,
            observed=extended(self.observed, more.observed),
            worked=extended(self.worked, more.worked),
        )
        return longer

    @cached_property
    def current(self) -> "HolidayCalendar":
        """The calendar, listed anew if it was saved before format 9 and lacks its details."""
        is_old = self.source is not None and self.known_years == ALL_YEARS
        return _of_source(self.source, self.years) if is_old else self

    @property
    def listing(self) -> list[tuple[int, str]]:
        return list(zip(self.days.tolist(), self.names, strict=True))

    @cached_property
    def named_days(self) -> tuple[Integers, tuple[str, ...]]:
        """The holidays and the events in order, and their names. A day may be both."""
        listing = sorted(self.listing + (self.events.listing if self.events else []))
        return np.array([day for day, _ in listing], np.int64), tuple(name for _, name in listing)

    def holds(self, days: Integers) -> Mask:
        """Mark the holidays among some days."""
        return among(days, self.days)

    def is_weekend(self, days: Integers) -> Mask:
        is_weekend = np.isin(weekday_of(days), self.weekend)
        for stop, weekend in reversed(self.earlier_weekends):
            is_weekend = np.where(days < stop, np.isin(weekday_of(days), weekend), is_weekend)
        return is_weekend

    def is_off(self, days: Integers) -> Mask:
        return (self.is_weekend(days) | self.holds(days)) & ~among(days, self.worked)

    def weekdays(self, days: Integers) -> Integers:
        """Return the weekdays; before the weekend moved, those that now have their place."""
        weekdays = weekday_of(days)
        for stop, weekend in reversed(self.earlier_weekends):
            moved = weekday_of(days + _last_of(self.weekend) - _last_of(weekend))
            weekdays = np.where(days < stop, moved, weekdays)
        return weekdays

    def warn_if_unknown(self, first_day: int, last_day: int) -> None:
        """Warn if some days lie in years for which the holidays package lists nothing."""
        first, last = self.known_years
        if year_of(first_day) < first or year_of(last_day) > last:
            name = repr(self.source) if isinstance(self.source, str) else type(self.source).__name__
            message = (
                f"the calendar {name} knows only the years {first} to {last}, so there are no "
                "holidays before or after them; add those as a mapping of dates to names, as in "
                "holidays=[calendar, mapping], or upgrade the holidays package"
            )
            warn(InputWarning, ("unknown years", name), message)


@lru_cache(maxsize=256)  # series that share a calendar also share what is derived from it
def changed(calendar: HolidayCalendar, **fields: Any) -> HolidayCalendar:
    """Return a calendar with other fields."""
    return replace(calendar, **fields)


def among(days: Integers, increasing: Integers) -> Mask:
    """Mark the days that are among some others."""
    return np.searchsorted(increasing, days, "right") > np.searchsorted(increasing, days)


def holiday_refusal(axis: Any) -> ValueError | None:
    """Return the error for a time axis that holidays cannot be placed on, if it is one."""
    if axis.step_seconds is None:
        return ValueError(
            "holidays needs dates, but y has integer stamps or none; index it by dates, "
            "or mark the holidays in a column of X"
        )
    if axis.step_seconds > LONGEST_HOLIDAY_STEP and not axis.is_monthly:
        return ValueError(
            f"holidays needs months, or steps of at most two weeks, but y has {axis.description}; "
            "use holidays=None, since the yearly season holds the fixed ones, or count them in X"
        )
    return None


def day_number(day: date) -> int:
    """Return the days since 1970-01-01."""
    return day.toordinal() - EPOCH


def year_of(day: int) -> int:
    """Return the year of a day, held within those that Python knows."""
    return date.fromordinal(min(max(day + EPOCH, 1), date.max.toordinal())).year


def _year_ahead(day: int) -> int:
    return min(year_of(day) + YEARS_AHEAD, date.max.year)


def _last_of(weekend: Weekend) -> int:
    return max(weekend, key=lambda day: (day + 1) % 7 not in weekend, default=6)


def _named(listing: list[tuple[int, str]], remark: re.Pattern[str]) -> tuple[Integers, Any]:
    """Return the days and their names. Of several on one day, "A; B", the first is its name."""
    by_day = {day: remark.sub("", names.split(";")[0]) for day, names in listing}
    return np.array(list(by_day), dtype=np.int64), tuple(by_day.values())


def _observed(listing: list[tuple[int, str]], label: re.Pattern[str]) -> Integers:
    days = [day for day, names in listing if all(map(label.search, names.split(";")))]
    return np.array(days, dtype=np.int64)


def days_named(calendars: Iterable[HolidayCalendar], first_day: int, last_day: int) -> Integers:
    """Return the holidays and the events that any of some calendars has between two days."""
    days = [calendar.covering(first_day, last_day).named_days[0] for calendar in calendars]
    named = np.concatenate([np.zeros(0, np.int64), *days])
    return named[(first_day <= named) & (named <= last_day)]


def _of_source(source: Any, years: tuple[int, int]) -> HolidayCalendar:
    if isinstance(source, str):
        return _of_code(source, years)
    return _listed(deepcopy(source), deepcopy(source), years)  # asking it adds years to it


@lru_cache(maxsize=64)  # a backtest through sktime asks again at every origin
def _of_code(code: str, years: tuple[int, int]) -> HolidayCalendar:
    return _listed(open_calendar(code), code, years)


def _listed(calendar: Any, source: Any, years: tuple[int, int]) -> HolidayCalendar:
    weekends = []
    for year in range(years[0], years[1] + 1):
        calendar.get(date(year, 7, 1))  # this fills in the year, unless expand=False
        weekends.append(_weekend_on(calendar, day_number(date(year, 1, 1))))
    listing = sorted((day_number(day), names) for day, names in calendar.items())
    earlier = []
    for year, before, after in zip(range(*years), weekends, weekends[1:], strict=False):
        if before != after:
            days = range(day_number(date(year, 1, 1)), day_number(date(year + 1, 1, 1)))
            place = bisect_left(days, True, key=lambda day: _weekend_on(calendar, day) == after)
            earlier.append((days.start + place, before))
    worked = np.array(sorted(map(day_number, calendar.weekend_workdays)), dtype=np.int64)
    parts = getattr(calendar, "holidays", [calendar])  # a sum of calendars has several
    known = max(part.start_year for part in parts), min(part.end_year for part in parts)
    observed = _observed(listing, _observed_label(calendar))
    named = _named(listing, REMARK)
    return HolidayCalendar(
        *named, weekends[-1], source, years, observed, worked, (*earlier,), known
    )


def _weekend_on(calendar: Any, day: int) -> Weekend:
    """Return the weekend by the rule of one day. Older releases of the package have one rule."""
    rule = getattr(calendar, "_get_weekend", None)
    return tuple(sorted(rule(date.fromordinal(day + EPOCH)) if rule else calendar.weekend))


def _observed_label(calendar: Any) -> re.Pattern[str]:
    """Return what marks an observed day, in English or in the calendar's language."""
    label = calendar.tr(getattr(calendar, "observed_label", "%s"))
    marks = [re.escape(part) for part in label.split("%s") if part.strip()]
    return re.compile("|".join([OBSERVED.pattern, *marks]))
