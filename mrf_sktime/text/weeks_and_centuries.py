"""What the number of a week or of a year leaves open, settled by all of them together."""

from typing import NamedTuple

import numpy as np

from mrf_sktime.utils.arrays import Integers
from mrf_sktime.utils.seconds import first_days_of, weekday_of

PIVOT = 69  # pandas puts the two-digit years from here on into the 1900s
LATEST_START = 40  # no series begins later in this century
SUNDAY = 6
NO_SUCH_WEEK = "no calendar of weeks (ISO 8601, US or retail) has all the weeks given"


class WeekCalendar(NamedTuple):
    """Its week 1 is the one that holds the fourth day of a month."""

    name: str
    weekday: int  # on which weeks begin; 0 is Monday
    month: int

    def first_days(self, years: Integers) -> Integers:
        fourth = first_days_of(12 * (years - 1970) + self.month - 1) + 3
        return fourth - (weekday_of(fourth) - self.weekday) % 7

    def starts(self, years: Integers, weeks: Integers) -> np.ndarray:
        days = self.first_days(years) + 7 * (weeks - 1)
        exists = (weeks > 0) & (days < self.first_days(years + 1))
        return np.where(exists, days.astype("datetime64[D]"), np.datetime64("NaT", "D"))


ISO = WeekCalendar("", 0, 1)
US = WeekCalendar("US weeks, which begin on Sunday", SUNDAY, 1)
RETAIL = WeekCalendar("retail weeks, whose year begins on the Sunday near 1 February", SUNDAY, 2)


def week_starts(years: Integers, weeks: Integers) -> tuple[np.ndarray, str]:
    """Return the first day of each week or NaT, and a note if the weeks are not ISO's.

    Another calendar is taken if its 53rd weeks are exactly those given, and ISO's are not.
    """

    def fits(calendar: WeekCalendar) -> bool:
        ends = np.intersect1d(years[weeks == 52], years[weeks == 1] - 1)
        lacking = np.setdiff1d(ends, years[weeks == 53])
        skips = ~np.isnat(calendar.starts(lacking, np.full(len(lacking), 53)))
        return not (skips.any() or np.isnat(calendar.starts(years, weeks)).any())

    starts = ISO.starts(years, weeks)
    # A week 53 that was merely dropped must not move all the others by a month.
    tried = (ISO, US, RETAIL) if np.isnat(starts).any() else (ISO, US)
    found = next(filter(fits, tried), ISO)
    if found is ISO:
        return starts, ""
    return found.starts(years, weeks), f"read {found.name}, since week 53 does not fit ISO 8601"


def full_years(short: Integers) -> Integers:
    """Return two-digit years with the centuries that keep them together, and not far ahead."""
    known, pivot = np.unique(short), PIVOT
    if len(known):
        first = known[(np.diff(known, append=known[0] + 100).argmax() + 1) % len(known)]
        crosses = known[-1] >= PIVOT and ((known >= PIVOT - 10) & (known < PIVOT)).any()
        pivot = min(first, PIVOT) if crosses or first > LATEST_START else PIVOT
    return short + np.where(short >= pivot, 1900, 2000)
