"""A calendar of holidays as arrays. Days are counted from 1970-01-01."""

import re
from collections.abc import Iterable
from copy import deepcopy
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Integers

NO_HOLIDAY = -1
WEEKEND = (5, 6)
# Dates are listed for this many years after the data, so that a saved model does not depend on the
# installed package for them.
YEARS_AHEAD = 5
LAST_YEAR = 9999  # of Python's dates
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
    years: tuple[int, int] = (0, LAST_YEAR)  # the first and the last that are listed

    @classmethod
    def listed(cls, listing: Iterable[tuple[int, str]], *others: Any) -> "HolidayCalendar":
        by_day = dict(sorted(listing))
        return cls(np.array(list(by_day), dtype=np.int64), tuple(by_day.values()), *others)

    @classmethod
    def of(cls, source: Any, first_day: int, last_day: int) -> "HolidayCalendar":
        """Return a source's holidays round some days."""
        years = _year(first_day) - 1, min(_year(last_day) + YEARS_AHEAD, LAST_YEAR)
        return _of_code(source, years) if isinstance(source, str) else _of_object(source, years)

    def covering(self, first_day: int, last_day: int) -> "HolidayCalendar":
        """Return this calendar or, if it does not reach some days, a longer one that agrees."""
        calendar = vars(self).get("_longer", self)
        low, high = calendar.years
        if self.source is None or (low <= _year(first_day) and _year(last_day) <= high):
            return calendar
        known = np.array([low + 1, high - YEARS_AHEAD]) - 1970
        known = known.astype("datetime64[Y]").astype("datetime64[D]").astype(int).tolist()
        more = self.of(self.source, min(first_day, known[0]), max(last_day, known[1]))
        added = zip(more.days.tolist(), more.names, strict=True)
        listing = [each for each in added if not self.years[0] <= _year(each[0]) <= self.years[1]]
        listing += zip(self.days.tolist(), self.names, strict=True)
        longer = vars(self)["_longer"] = self.listed(listing, self.weekend, self.source, more.years)
        return longer

    @cached_property
    def distinct_names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.names))

    @cached_property
    def _numbers(self) -> Integers:
        numbers = {name: number for number, name in enumerate(self.distinct_names)}
        return np.array([numbers[name] for name in self.names], dtype=int)

    def numbers(self, first_day: int, count: int) -> Integers:
        """Return each of some consecutive days' place in `distinct_names`, or `NO_HOLIDAY`."""
        low, high = np.searchsorted(self.days, [first_day, first_day + count])
        numbers = np.full(count, NO_HOLIDAY)
        numbers[self.days[low:high] - first_day] = self._numbers[low:high]
        return numbers


def day_number(date: Any) -> int:
    return int(np.datetime64(date, "D").astype(int))


def _year(day: int) -> int:
    return int(np.datetime64(day, "D").astype("datetime64[Y]").astype(int)) + 1970


@lru_cache(maxsize=64)  # a backtest through sktime asks again at every origin
def _of_code(code: str, years: tuple[int, int]) -> HolidayCalendar:
    return _listed(open_calendar(code), code, years)


def _of_object(calendar: Any, years: tuple[int, int]) -> HolidayCalendar:
    return _listed(deepcopy(calendar), deepcopy(calendar), years)  # asking it adds years to it


def _listed(calendar: Any, source: Any, years: tuple[int, int]) -> HolidayCalendar:
    for year in range(max(years[0], 1), years[1] + 1):
        calendar.get(f"{year:04}-07-01")  # this fills in the year, unless expand=False
    listing = [
        (day_number(date), REMARK.sub("", names.split(";")[0])) for date, names in calendar.items()
    ]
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
    regions = {each.upper(): each for each in supported[country]}
    kind = getattr(holidays, country)
    try:
        plain = kind(subdiv=regions.get(region.upper(), region) or None)
    except NotImplementedError:
        near = get_close_matches(region.upper(), regions, cutoff=0.5)
        raise ValueError(
            f"holidays={code!r} names no known region"
            f"{_suggest([f'{country}-{regions[each]}' for each in near])} "
            f"{country} has {', '.join(regions.values()) or 'none'}"
        ) from None
    # Names would follow the machine's locale, and a saved model knows its holidays by them.
    language = "en_US" if "en_US" in plain.supported_languages else plain.default_language
    return kind(subdiv=plain.subdiv, language=language)


def _near_countries(code: str) -> list[str]:
    """Return the codes of the countries whose code or name is like some text."""
    from holidays.registry import COUNTRIES

    codes = {each.upper(): names[1] for names in COUNTRIES.values() for each in names[:2]}
    text = code.upper().replace(" ", "").partition("-")[0]
    near = get_close_matches(text, codes, n=5, cutoff=0.5)
    near = [text] if text in codes else sorted(near, key=lambda each: each[0] != text[:1])
    return list(dict.fromkeys(codes[each] for each in near))


def _suggest(codes: list[str]) -> str:
    return f"; did you mean {' or '.join(map(repr, codes))}?" if codes else "."
