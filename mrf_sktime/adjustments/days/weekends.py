"""A series' weekend, and how its days off differ from its working days."""

import numpy as np

from mrf_sktime.core.holiday_dates import HolidayCalendar, changed
from mrf_sktime.core.series_arrays import SeriesArrays
from mrf_sktime.utils.arrays import Floats, group_means, ratio
from mrf_sktime.utils.seconds import DAY, WEEKEND, weekday_of

LARGEST_RISE = 4  # to a day off, as a share; a time that is nearly empty has no reliable ratio
LARGEST_RISE_TO_WORK = 30
CLEAR_WEEKEND = 0.25  # of their range, both days of another weekend lie below all other weekdays
OTHER_WEEKENDS = ((3, 4), (4, 5))


def with_own_weekend(holidays: HolidayCalendar, series: SeriesArrays) -> HolidayCalendar:
    """Give a user's dates another weekend, if the series is clearly low or closed on that one."""
    weekdays = weekday_of(series.axis.local_times(series.first, len(series.values)) // DAY)
    [week] = group_means(weekdays, series.values[None], 7)
    week = np.nan_to_num(week, nan=np.nanmin(week) - np.nanmax(np.abs(week)))
    order = np.argsort(week)
    is_clear = week[order[2]] - week[order[1]] > CLEAR_WEEKEND * np.ptp(week)
    weekend = tuple(sorted(order[:2].tolist()))
    return (
        changed(holidays, weekend=weekend) if is_clear and weekend in OTHER_WEEKENDS else holidays
    )


def changes_of_weekdays(
    weeks: Floats, weekend: tuple[int, ...], multiplies: bool
) -> tuple[Floats, Floats]:
    """Return the change from each weekday to a day off, and its mean square in the week's units.

    The changes to a working day follow those to a day off.
    ``weeks`` has shape (series, weekdays, slots), and NaN where a series is closed.
    """
    is_open, days_off = ~np.isnan(weeks), np.array(weekend or WEEKEND)
    weeks = np.where(is_open, weeks, 0)
    totals, working = weeks.sum(axis=2), [day for day in range(7) if day not in days_off]
    excess = totals[:, days_off] - totals[:, working].mean(axis=1, keepdims=True)
    # A shop is busiest on Saturdays, but its holidays are like its quiet Sundays.
    which = np.where(excess.min(axis=1) < 0, excess.argmin(axis=1), excess.argmax(axis=1))
    off = np.arange(len(weeks))[:, None], days_off[which, None]
    change = (weeks[off] - weeks) * (is_open if multiplies else is_open & is_open[off])
    n_open = is_open[:, working].sum(axis=1)
    sizes = (change[:, working] ** 2).sum(axis=(1, 2)) / np.maximum(n_open.sum(axis=1), 1)
    to_work = (ratio(weeks[:, working].sum(axis=1), n_open, 0)[:, None] - weeks) * is_open
    if multiplies:
        change = np.minimum(ratio(change, weeks, 0), LARGEST_RISE)
        to_work = np.minimum(ratio(to_work, weeks, 0), LARGEST_RISE_TO_WORK)
    return np.hstack([change, to_work]), sizes
