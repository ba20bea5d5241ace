"""A calendar of holidays as arrays. Days are counted from 1970-01-01."""

import re
from collections.abc import Iterable
from copy import deepcopy
from dataclasses import dataclass
from datetime import date
from difflib import get_close_matches
from functools import lru_cache
from typing import Any

import numpy as np

from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Integers, Mask
from mrf_sktime.utils.seconds import WEEK, WEEKEND

EPOCH = date(1970, 1, 1).toordinal()
# Dates are listed for this many years after the data, so that a saved model does not depend on the
# installed package for them.
YEARS_AHEAD = 5
MOST_SUGGESTIONS = 5
LONGEST_HOLIDAY_STEP = 2 * WEEK
REMARK = re.compile(r"\s*\([^)]*\)")  # such as "(observed)", on a day that is the same holiday


@saved_as("holiday_calendar")
@dataclass(frozen=True, eq=False)
class HolidayCalendar:
    """The holidays of some years. ``source`` gives those of other years, if there are any.

    It is a code such as "US-IL", a calendar of the holidays package, or None.
    """

    days: Integers  # increasing
    names: tuple[str, ...]  # one for each day
    weekend: tuple[int, ...] = WEEKEND
    source: Any = None
    years: tuple[int, int] = (date.min.year, date.max.year)  # the first and the last listed

    @classmethod
    def listed(cls, listing: Iterable[tuple[int, str]], *others: Any) -> "HolidayCalendar":
        """Build a calendar. Of several holidays on one day, "A; B", the first is its name."""
        by_day = {day: REMARK.sub("", names.split(";")[0]) for day, names in sorted(listing)}
        return cls(np.array(list(by_day), dtype=np.int64), tuple(by_day.values()), *others)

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
        added = zip(more.days.tolist(), more.names, strict=True)
        listing = [day for day in added if not self.years[0] <= year_of(day[0]) <= self.years[1]]
        listing += zip(self.days.tolist(), self.names, strict=True)
        longer = vars(self)["_longer"] = self.listed(listing, self.weekend, self.source, more.years)
        return longer

    def holds(self, days: Integers) -> Mask:
        """Mark the holidays among some days."""
        return np.searchsorted(self.days, days, "right") > np.searchsorted(self.days, days)


def holiday_refusal(axis: Any) -> ValueError | None:
    """Return the error for a time axis that holidays cannot be placed on, if it is one."""
    if axis.step_seconds is None:
        return ValueError(
            "holidays needs dates, but y has integer stamps or none; index it by dates, "
            "or mark the holidays in a column of X"
        )
    if axis.step_seconds > LONGEST_HOLIDAY_STEP:
        return ValueError(
            f"holidays needs steps of at most two weeks, but y has {axis.description}; use "
            "holidays=None, since the yearly season holds the fixed ones, or count them in X"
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


def _of_source(source: Any, years: tuple[int, int]) -> HolidayCalendar:
    if isinstance(source, str):
        return _of_code(source, years)
    return _listed(deepcopy(source), deepcopy(source), years)  # asking it adds years to it


@lru_cache(maxsize=64)  # a backtest through sktime asks again at every origin
def _of_code(code: str, years: tuple[int, int]) -> HolidayCalendar:
    return _listed(open_calendar(code), code, years)


def _listed(calendar: Any, source: Any, years: tuple[int, int]) -> HolidayCalendar:
    for year in range(years[0], years[1] + 1):
        calendar.get(date(year, 7, 1))  # this fills in the year, unless expand=False
    listing = [(day_number(day), names) for day, names in calendar.items()]
    return HolidayCalendar.listed(listing, tuple(sorted(calendar.weekend)), source, years)


def open_calendar(code: str) -> Any:
    """Return the package's calendar for a country or a market, such as "DE" or "US-IL"."""
    import holidays

    supported = {**holidays.list_supported_financial(), **holidays.list_supported_countries()}
    country, _, region = code.strip().replace("_", "-").partition("-")
    country = country.upper()
    if country not in supported:
        raise ValueError(
            f"holidays={code!r} is no known country{_suggest(_near_countries(code))} Use an ISO "
            'code such as "DE" or "US-IL"; holidays.list_supported_countries() has them all'
        )
    regions = {code.upper(): code for code in supported[country]}
    kind = getattr(holidays, country)
    try:
        plain = kind(subdiv=regions.get(region.upper(), region) or None)
    except NotImplementedError:
        near = get_close_matches(region.upper(), regions, cutoff=0.5)
        raise ValueError(
            f"holidays={code!r} names no known region"
            f"{_suggest([f'{country}-{regions[key]}' for key in near])} "
            f"{country} has {', '.join(regions.values()) or 'none'}"
        ) from None
    # Names would follow the machine's locale, and a saved model knows its holidays by them.
    language = "en_US" if "en_US" in plain.supported_languages else plain.default_language
    return kind(subdiv=plain.subdiv, language=language)


def _near_countries(code: str) -> list[str]:
    """Return the codes of the countries whose code or name is like some text."""
    from holidays.registry import COUNTRIES

    codes = {code.upper(): names[1] for names in COUNTRIES.values() for code in names[:2]}
    codes["UK"] = "GB"  # the package takes it, but its registry does not list it
    text = code.upper().replace(" ", "").partition("-")[0]
    near = [key for key in codes if len(text) > 2 and key.startswith(text)]
    near = near or get_close_matches(text, codes, n=len(codes), cutoff=0.5)
    near.sort(key=lambda key: key[0] != text[0])  # a slip is rarely in the first letter
    return list(dict.fromkeys(codes[key] for key in near))[:MOST_SUGGESTIONS]


def _suggest(codes: list[str]) -> str:
    return f"; did you mean {' or '.join(map(repr, codes))}?" if codes else "."
