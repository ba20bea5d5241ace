"""What the names of the columns count through: dates, months, hours or steps."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from mrf_sktime.reading.column_names import part_of_date, part_of_prefix
from mrf_sktime.reading.time.time_column import holds_dates, mark_dates
from mrf_sktime.reading.time.time_numbers import as_numbers, packed_dates, years_of
from mrf_sktime.text.date_layouts import month_of
from mrf_sktime.text.date_text import regularity

LEAST_COLUMNS = 3
NUMBERED = re.compile(r"(\D{0,30})(\d{1,6})(\D{0,30})")
CLOCK = re.compile(r"\D{0,12}?(\d\d?:\d\d(?::\d\d)?(?: ?[ap]m)?|\d\d? ?[ap]m)(?: ?-.*|\D*)", re.I)
HOUR_SPAN = re.compile(r"(\d\d?) ?[-\u2013] ?\d\d?")
LEAST_HOURS = 8


class ColumnAxis(NamedTuple):
    """Columns that follow one another."""

    # "date", "year", or a part of a date such as "hour"; "step"; "number" if the names are bare
    # numbers, and "other" if they are numbered like "shop 1"
    part: str
    labels: dict[Any, Any]  # what each of those columns stands for

    @property
    def span(self) -> str:
        first, *_, last = self.labels
        return f"{first!r} to {last!r}"


def find_axis(names: Sequence[Any]) -> ColumnAxis | None:
    """Return the columns whose names may tell the time, if there are three or more."""
    if len(names) < LEAST_COLUMNS:
        return None
    for find in (_dates, _years, _months, _clock_times, _numbered):
        if (axis := find(names)) is not None and len(axis.labels) >= LEAST_COLUMNS:
            return axis
    return None


def _dates(names: Sequence[Any]) -> ColumnAxis | None:
    are_dates = mark_dates(names)
    found = [name for name, is_date in zip(names, are_dates, strict=True) if is_date]
    if len(found) < LEAST_COLUMNS or np.isfinite(years_of(found)).all():
        return None
    if holds_dates(found, "date"):  # a year among them is their total, and is left out later
        are_dates = are_dates | np.isfinite(years_of(names))
        found = [name for name, is_date in zip(names, are_dates, strict=True) if is_date]
    elif not _are_packed_dates(as_numbers(found)):
        return None
    return ColumnAxis("date", dict(zip(found, found, strict=True)))


def _are_packed_dates(numbers: np.ndarray) -> bool:
    is_known = np.isfinite(numbers).all() and numbers.min() > 0
    dates = packed_dates(numbers, "date") if is_known else None
    return dates is not None and any(
        not way.stamps.hasnans and _are_in_order(way.stamps.asi8) and regularity(way.stamps) > 0.5
        for way in dates.readings()
    )


def _are_in_order(numbers: np.ndarray) -> bool:
    return bool((np.diff(numbers) > 0).all() or (np.diff(numbers) < 0).all())


def _years(names: Sequence[Any]) -> ColumnAxis | None:
    years = years_of(names)
    found = [name for name, year in zip(names, years, strict=True) if np.isfinite(year)]
    years = years[np.isfinite(years)]
    steps = np.abs(np.diff(years))
    is_axis = len(steps) > 1 and _are_in_order(years) and np.median(steps) in (1, 2, 5, 10)
    return ColumnAxis("year", dict(zip(found, found, strict=True))) if is_axis else None


def _months(names: Sequence[Any]) -> ColumnAxis | None:
    months = {name: month for name in names if (month := month_of(str(name)))}
    return ColumnAxis("month", months) if len(set(months.values())) == len(months) else None


def _clock_times(names: Sequence[Any]) -> ColumnAxis | None:
    times = {name: found[1] for name in names if (found := CLOCK.fullmatch(str(name)))}
    hours = {name: int(found[1]) for name in names if (found := HOUR_SPAN.fullmatch(str(name)))}
    packed = {name: name for name in names if re.fullmatch(r"[0-2]\d[0-5][05]", str(name))}
    if len(hours) >= LEAST_HOURS and all(b - a == 1 for a, b in pairwise(hours.values())):
        return ColumnAxis("hour", hours)
    if len(packed) >= 24 and str(next(iter(packed))) in ("0000", "0015", "0030", "0100"):
        return ColumnAxis("hour", packed)
    return ColumnAxis("hour", times)


def _numbered(names: Sequence[Any]) -> ColumnAxis | None:
    groups: dict[tuple[str, str], dict[Any, int]] = defaultdict(dict)
    for name in names:
        if found := NUMBERED.fullmatch(str(name)):
            groups[found[1], found[3]][name] = int(found[2])
    if not groups:
        return None
    words, labels = max(groups.items(), key=lambda group: len(group[1]))
    if any(b - a != 1 for a, b in pairwise(labels.values())) or words[0] == "column ":
        return None
    if not "".join(words).strip(" ."):
        return ColumnAxis("number", labels)
    part = part_of_prefix(words[0]) or part_of_date(words[0]) or part_of_prefix(words[1])
    return ColumnAxis(part or "other", labels)
