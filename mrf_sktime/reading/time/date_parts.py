"""Columns that each hold a part of the date, such as the year, the month or the hour."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from mrf_sktime.reading.column_names import part_of_date, part_of_short_name
from mrf_sktime.reading.raw_table import RawTable, near_the_edges, plain_name
from mrf_sktime.reading.time.time_numbers import as_numbers, is_fiscal, years_of
from mrf_sktime.reading.time.times_of_day import read_clock
from mrf_sktime.text.date_layouts import WEEKDAYS, month_of
from mrf_sktime.text.weeks_and_centuries import week_starts
from mrf_sktime.utils.arrays import Floats, Integers

RANGES = {
    "quarter": (1, 4),
    "month": (1, 12),
    "week": (1, 53),
    "day": (1, 31),
    "day of year": (1, 366),
    "weekday": (0, 7),
    "hour": (0, 2400),
    "period": (0, 300),
    "minute": (0, 59),
    "second": (0, 59),
}
# The parts that place a day within its year; the first that a table has are used.
WITHIN_YEAR = (
    ("month", "day"),
    ("day of year",),
    ("week", "weekday"),
    ("week",),
    ("month",),
    ("quarter",),
    ("day",),
)
CLOCK_PARTS = ("hour", "period", "minute", "second")
NUMBER = re.compile(r"(?:[^\W\d_]{1,8}[ _.]?)?(\d{1,4})(?:\.0)?")  # as in "Q3" or "Week 7"
BY_CELLS = {
    "quarter": r"Q[1-4]",
    "month": r"M[01]\d",
    "hour": r"\d\d?:\d\d(:\d\d)?( ?[AP]M)?(\s?-.*)?|[0-2]\d\s-\s[0-2]\d",
}


def part_numbers(cells: Sequence[Any] | np.ndarray, part: str) -> Floats:
    """Return the number in each cell, or that of the month or weekday which it names; or NaN."""
    return np.array([_part_number(str(cell), part) for cell in cells], dtype=float)


def _part_number(text: str, part: str) -> float | None:
    if found := NUMBER.fullmatch(text):
        return int(found[1])
    word = text.rstrip(".").lower()
    if part in ("day", "weekday") and len(word) > 1:
        return next((n % 7 + 1 for n, day in enumerate(WEEKDAYS) if day.startswith(word)), None)
    return month_of(word) if part == "month" else None


def parts_among(table: RawTable, names: list[Any]) -> dict[str, Any]:
    """Return the column of each part. A short or an unknown name needs cells that suit it."""
    parts: dict[str, Any] = {}
    guessed: dict[str, Any] = {}
    before = None
    for name in near_the_edges(names):
        part = part_of_date(name)
        if part is not None and part != "period":
            parts.setdefault(part, name)
        elif part := _guessed_part(table, name, part or part_of_short_name(name, before)):
            guessed.setdefault(part, name)
        before = part
    if "max" in map(plain_name, names) and plain_name(guessed.get("minute")) == "min":
        del guessed["minute"]
    if "year" in guessed and "year" in parts and not tells(table, parts["year"], "year"):
        del parts["year"]  # it holds each year's total
    parts = guessed | parts
    if "day" in parts and "month" not in parts:
        days = part_numbers(table.sample(parts["day"]), "day")
        if "week" in parts and not (days > 7).any():
            parts["weekday"] = parts.pop("day")
    return parts


def tells(table: RawTable, name: Any, part: str) -> bool:
    """Tell whether most cells of a column can be read as the part that it is named after."""
    if not (cells := table.sample(name)[:50]):
        return False
    if part in ("hour", "period"):
        numbers = read_clock(np.array(cells, dtype=object), name, part == "period").seconds
    elif part == "year":
        numbers = np.fmax(years_of(cells), np.where(as_numbers(cells) % 1 == 0, 0, np.nan))
    else:
        numbers = part_numbers(cells, part)
    return bool(2 * np.isfinite(numbers).sum() > len(cells))


def _guessed_part(table: RawTable, name: Any, named: str | None) -> str | None:
    is_first = name == table.frame.columns[0]
    if not (named or is_first or table.frame[name].dtype.kind == "O"):
        return None
    cells = table.sample(name)[:50]

    def are_most(flags: Any) -> bool:  # the others may be units, totals or notes
        return 3 * sum(map(bool, flags)) >= 2 * len(cells) > 0

    if (named == "year" or is_first) and are_most(np.isfinite(years_of(cells))):
        return "year"
    if named == "year" and len(str(name)) > 1 and are_most(as_numbers(cells) < 100):
        return named
    for part, pattern in BY_CELLS.items():
        if are_most([bool(re.fullmatch(pattern, str(cell), re.IGNORECASE)) for cell in cells]):
            return part
    if are_most([bool(month_of(str(cell))) for cell in cells]):
        return "month"
    if named in RANGES:
        numbers, (low, high) = part_numbers(cells, named), RANGES[named]
        return named if are_most(numbers >= low) and not (numbers > high).any() else None
    return None


def days_of(table: RawTable, lead: Any, years: Integers, parts: dict[str, Integers]) -> pd.Index:
    """Return each row's day or NaT, from its year in the column ``lead`` and its other parts."""
    if "week" in parts:
        starts, note = week_starts(years, parts["week"])
        table.notes += [note] if note else []
        days = parts.get("weekday", parts.get("day", np.ones(1, dtype=int)))
        days = days - (days.min() > 0)
        return _as_index(starts + days.astype("m8[D]"), days < 7)
    months = parts.get("month", 3 * parts.get("quarter", np.ones(1, dtype=int)) - 2)
    days = parts.get("day of year", parts.get("day", np.ones(1, dtype=int)))
    if "month" in parts and "day of year" not in parts:
        years, length = _calendar_years(table, lead, years, months), 1
    else:
        months, length = months if "quarter" in parts else np.ones(1, dtype=int), 12
    first = (12 * (years - 1970) + months - 1).astype("datetime64[M]")
    stamps = first.astype("datetime64[D]") + (days - 1).astype("m8[D]")
    end = first + np.timedelta64(length, "M")
    return _as_index(stamps, (days > 0) & (stamps < end) & (months > 0) & (months <= 12))


def _as_index(days: np.ndarray, exist: Any) -> pd.DatetimeIndex:
    exist = exist & (days > np.datetime64("1678")) & (days < np.datetime64("2262"))
    return pd.DatetimeIndex(np.where(exist, days, np.datetime64("NaT", "D")).astype("M8[ns]"))


def _calendar_years(table: RawTable, lead: Any, years: Integers, months: Integers) -> Integers:
    """Return the years of rows whose labels may be fiscal, and change after some other month."""
    follows = np.diff(months) % 12 == 1
    turns = months[1:][follows & (np.diff(years) == 1)]
    wraps = (follows & (np.diff(years) == 0) & (months[1:] == 1)).any()
    if is_fiscal(table.sample(lead)):
        return years + (months < (turns[0] if len(turns) else months[0]))
    is_in_order = np.mean(np.diff(months) % 12 <= 1) > 0.8 if len(turns) else False
    if is_in_order and wraps and (turns == turns[0]).all() and turns[0] != 1:
        raise ValueError(
            f"the years in {lead!r} are fiscal, since they change with month {turns[0]}, and it "
            f"is ambiguous whether {years[0]} begins or ends in that year; write them like "
            f"{years[0]}-{(years[0] + 1) % 100:02}"
        )
    return years
