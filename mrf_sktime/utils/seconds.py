"""Lengths of time in seconds, and days counted from 1970-01-01."""

from mrf_sktime.utils.arrays import Integers

MINUTE, HOUR, DAY, WEEK = 60, 3600, 86_400, 604_800
FIRST_MONDAY = 4  # 1970-01-05
WEEKEND = (5, 6)  # as `weekday_of` counts


def month_of(times: Integers) -> Integers:
    """Return the months since January 1970 of some seconds."""
    return times.astype("datetime64[s]").astype("datetime64[M]").astype(int)


def first_days_of(months: Integers) -> Integers:
    """Return the first day of some months, which are counted from January 1970."""
    return months.astype("datetime64[M]").astype("datetime64[D]").astype(int)


def weekday_of(days: Integers) -> Integers:
    """Return 0 for a Monday, and 6 for a Sunday."""
    return (days - FIRST_MONDAY) % 7
