"""The argument ``holidays``: a code, a calendar of the holidays package, a mapping, or a list."""

import datetime
import sys
from contextlib import suppress
from dataclasses import dataclass, replace
from operator import is_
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
    if isinstance(holidays, list | tuple):
        parts = list(map(kept, holidays))
        return holidays if all(map(is_, parts, holidays)) else parts
    package = sys.modules.get("holidays")  # if it was never imported, this is none of its objects
    is_calendar = package and isinstance(holidays, package.HolidayBase)
    return KeptCalendar(holidays) if is_calendar else holidays


def read_holidays(holidays: Any, panel: SeriesPanel) -> HolidayCalendar | None:
    """Check the argument, and build the one calendar that serves all series of the panel."""
    if holidays is None:
        return None
    is_list = isinstance(holidays, list | tuple) and any(map(_is_calendar, holidays))
    parts = holidays if is_list else [holidays]
    public = [getattr(part, "calendar", part) for part in parts if _is_public(part)]
    if public and panel.roles.holidays_by is not None:
        raise ValueError(
            "a country's holidays and holidays_by are both given; use holidays for one calendar "
            "that all series share, or holidays_by with whole codes such as 'US-IL'. Beside "
            "holidays_by, holidays may map the dates of your own events to names"
        )
    if len(public) > 1:
        raise ValueError(
            f"holidays lists {len(public)} public calendars; give one, and mappings of your own "
            "events. To join countries, add their calendars: holidays.US() + holidays.CA()"
        )
    days = days_spanned(panel)
    own = [pair for part in parts if not _is_public(part) for pair in _from_mapping(part)]
    events = HolidayCalendar.of_names(own) if own else None
    if not public:
        return events
    calendar = HolidayCalendar.of(public[0], *days)
    return replace(calendar, events=events) if events else calendar


def _is_public(part: Any) -> bool:
    return isinstance(part, str | KeptCalendar)


def _is_calendar(part: Any) -> bool:
    """Tell a code or a mapping from a date, which is no part of a list of calendars."""
    return (
        part[:1].isalpha() if isinstance(part, str) else _is_public(part) or hasattr(part, "items")
    )


def _from_mapping(holidays: Any) -> list[tuple[int, str]]:
    if isinstance(holidays, pd.DataFrame) or not hasattr(holidays, "items"):
        raise TypeError(
            f"holidays has the type {type(holidays).__name__}; use a code such as 'DE' or 'US-IL', "
            "a calendar of the holidays package, or a mapping of dates to names, such as "
            "dict.fromkeys(dates, 'closed'). A list may hold a calendar and such mappings"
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
    return list(zip(days, map(str, names), strict=True))


def _day_of(key: Any) -> Any:
    with suppress(ValueError):
        if isinstance(key, str):
            return datetime.datetime.fromisoformat(key.strip()).date()
    if isinstance(key, datetime.date | np.datetime64 | pd.Period) and not pd.isna(key):
        return (key.start_time if isinstance(key, pd.Period) else pd.Timestamp(key)).date()
    raise ValueError(f"the key {key!r}, which is no date")
