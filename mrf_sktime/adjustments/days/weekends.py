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
    week: Floats, weekend: tuple[int, ...], multiplies: bool
) -> tuple[Floats, float]:
    """Return the change from each weekday to a day off, and its mean square in the week's units.

    The changes to a working day follow those to a day off.
    ``week`` has shape (weekdays, slots), and NaN where the series is closed.
    """
    is_open, weekend = ~np.isnan(week), weekend or WEEKEND
    week = np.where(is_open, week, 0)
    totals = week.sum(axis=1)
    working = [day for day in range(7) if day not in weekend]
    excess = totals[list(weekend)] - totals[working].mean()
    # A shop is busiest on Saturdays, but its holidays are like its quiet Sundays.
    off = weekend[excess.argmin() if excess.min() < 0 else excess.argmax()]
    change = (week[off] - week) * (is_open if multiplies else is_open & is_open[off])
    size = float((change[working] ** 2).sum() / max(is_open[working].sum(), 1))
    to_work = (ratio(week[working].sum(axis=0), is_open[working].sum(axis=0), 0) - week) * is_open
    if multiplies:
        change = np.minimum(ratio(change, week, 0), LARGEST_RISE)
        to_work = np.minimum(ratio(to_work, week, 0), LARGEST_RISE_TO_WORK)
    return np.vstack([change, to_work]), size
