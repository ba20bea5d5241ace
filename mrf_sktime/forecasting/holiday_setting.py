"""The argument ``holidays``: a code, a calendar of the holidays package, or a mapping."""

import datetime
import sys
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mrf_sktime.core.holiday_dates import HolidayCalendar, day_number
from mrf_sktime.panel.calendars import days_spanned
from mrf_sktime.panel.series_panel import SeriesPanel
from mrf_sktime.saving.tree import saved_as


@saved_as("kept_calendar")
@dataclass(frozen=True, repr=False)
class KeptCalendar:
    """Holds a calendar of the holidays package, which sktime's ``clone`` would empty.

    Such a calendar is a dict that fills itself on demand, and ``clone`` copies a dict's items.
    """

    calendar: Any

    def __repr__(self) -> str:
        return repr(self.calendar)


def kept(holidays: Any) -> Any:
    """Return the argument in a form that survives cloning, also inside another estimator."""
    package = sys.modules.get("holidays")  # if it was never imported, this is none of its objects
    return (
        KeptCalendar(holidays)
        if package and isinstance(holidays, package.HolidayBase)
        else holidays
    )


def read_holidays(holidays: Any, panel: SeriesPanel) -> HolidayCalendar | None:
    """Check the argument, and build the one calendar that serves all series of the panel."""
    if holidays is None:
        return None
    if panel.roles.holidays_by is not None:
        raise ValueError(
            "holidays and holidays_by are both given; use holidays for one calendar that all "
            "series share, or holidays_by with whole codes such as 'US-IL'"
        )
    days = days_spanned(panel)
    if not isinstance(holidays, str | KeptCalendar):
        return _from_mapping(holidays)
    return HolidayCalendar.of(holidays if isinstance(holidays, str) else holidays.calendar, *days)


def _from_mapping(holidays: Any) -> HolidayCalendar:
    if isinstance(holidays, pd.DataFrame) or not hasattr(holidays, "items"):
        raise TypeError(
            f"holidays has the type {type(holidays).__name__}; use a code such as 'DE' or 'US-IL', "
            "a calendar of the holidays package, or a mapping of dates to names, such as "
            "dict.fromkeys(dates, 'closed')"
        )
    if not len(holidays):
        raise ValueError(
            "holidays is an empty mapping; list some dates, or use None. In a parameter grid, give "
            "a code such as 'DE', because sktime empties the calendars that it copies there"
        )
    dates, names = zip(*holidays.items(), strict=True)
    try:
        days = [day_number(_day_of(date)) for date in dates]
    except ValueError as error:
        raise ValueError(
            f"holidays has {error}; map dates, or ISO text such as '2021-04-03', to names"
        ) from None
    return HolidayCalendar.listed(zip(days, map(str, names), strict=True))


def _day_of(key: Any) -> Any:
    with suppress(ValueError):
        if isinstance(key, str):
            return datetime.datetime.fromisoformat(key.strip()).date()
    if isinstance(key, datetime.date | np.datetime64 | pd.Period) and not pd.isna(key):
        return (key.start_time if isinstance(key, pd.Period) else pd.Timestamp(key)).date()
    raise ValueError(f"the key {key!r}, which is no date")
