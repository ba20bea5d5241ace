"""Turning the time columns into stamps, or saying which cell is in the way."""

import datetime
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mrf_sktime.axes.stamps import read_stamps
from mrf_sktime.reading.column_names import part_of_date
from mrf_sktime.reading.raw_table import Cells, RawTable
from mrf_sktime.reading.time_column import STAMP_TYPES, holds_dates, mark_dates
from mrf_sktime.reading.time_numbers import as_numbers, dates_of_numbers
from mrf_sktime.text.date_layouts import month_of
from mrf_sktime.text.date_text import DateReading, DateTexts, differing_row, regularity
from mrf_sktime.utils.arrays import Integers, Mask

CLOCK = re.compile(r"(\d\d?)(?::(\d\d)(?::(\d\d))?)? ?([ap]m)?(?: ?[-\u2013] ?[\d:]+)?", re.I)
MONTHS_IN_QUARTER, LAST_AMBIGUOUS_DAY = 3, 12


class Stamps(NamedTuple):
    """The stamps of all rows."""

    codes: Integers  # for each row, its place among the distinct stamps
    distinct: pd.Index  # they may repeat, and need not be sorted


class TimeColumn:
    """The column that holds the stamps, or their leading part."""

    def __init__(self, table: RawTable, name: Any) -> None:
        self.table, self.name = table, name
        column = table.frame[name]
        self.is_typed = column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype)
        self.is_numeric = column.dtype.kind in "iuf"
        self.has_dates = self.is_typed or holds_dates(table.sample(name), name)
        self._texts: tuple[Cells, DateTexts] | None = None

    def stamped_rows(self) -> Mask:
        """Mark the rows whose cell looks like a stamp, even if it will prove a wrong one."""
        if self.is_typed:
            return self.table.frame[self.name].notna().to_numpy()
        if self.is_numeric:
            return np.isfinite(self.table.frame[self.name].to_numpy(float, na_value=np.nan))
        cells = self.table.cells(self.name)
        if not self.has_dates:
            return np.isfinite(as_numbers(cells.distinct))[cells.codes]
        if cells.is_text.all():
            return self._date_texts(cells).look_like_dates[cells.codes]
        return mark_dates(cells.distinct)[cells.codes]

    def _date_texts(self, cells: Cells) -> DateTexts:
        if self._texts is None or self._texts[0] is not cells:
            self._texts = cells, DateTexts(cells.distinct)
        return self._texts[1]

    def stamps(self, day_first: bool | None) -> Stamps:
        """Read the column, once only stamped rows are left."""
        if self.is_typed:
            codes, distinct = self.table.frame[self.name].factorize()
            return Stamps(codes, read_stamps(distinct, repr(self.name)))
        cells = self.table.cells(self.name)
        dates: Any
        if not self.has_dates:
            numbers = (
                cells.distinct.astype(float) if self.is_numeric else as_numbers(cells.distinct)
            )
            dates = dates_of_numbers(numbers, self.name)
            if dates is None:
                self._refuse(cells, numbers % 1 != 0, "is neither a date nor a whole step")
                return Stamps(cells.codes, pd.Index(numbers.astype(np.int64)))
        elif cells.is_text.all():
            dates = self._date_texts(cells)
        elif not cells.is_text.any():
            return Stamps(cells.codes, read_stamps(pd.Index(cells.distinct), repr(self.name)))
        else:
            dates = self._mixed(cells)
        readings = dates.readings(day_first)
        if len(readings) > 1:
            raise self._ambiguity(cells, readings)
        stamps = readings[0].stamps
        if stamps.hasnans:
            self._refuse_misfit(cells, stamps.isna(), dates, day_first)
        return Stamps(cells.codes, stamps)

    def _mixed(self, cells: Cells) -> DateTexts:
        """Read real dates among text, unless a spreadsheet has turned them round."""
        real = [cell for cell in cells.distinct if isinstance(cell, STAMP_TYPES)]
        dates = DateTexts([str(cell) for cell in cells.distinct])
        written = dates.readings()[0].stamps[cells.is_text]
        is_split = written.day.min() > LAST_AMBIGUOUS_DAY >= pd.to_datetime(real).day.max()
        if is_split and len(real) > LAST_AMBIGUOUS_DAY:
            self._refuse(
                cells,
                cells.is_text,
                "is text, while days up to 12 are real dates; a spreadsheet has probably swapped "
                "their day and month",
                "read the file that it was opened from",
            )
        return dates

    def _ambiguity(self, cells: Cells, readings: list[DateReading]) -> ValueError:
        row = differing_row(readings)
        choices = [
            f"day_first={way.order == 'day' or (way.order == 'year' and other.order == 'month')} "
            f"for {way.stamps[row].day} {way.stamps[row]:%B %Y}"
            + (
                ", which makes the dates regular"
                * (regularity(way.stamps) > regularity(other.stamps))
            )
            for way, other in (readings, readings[::-1])
        ]
        return ValueError(
            f"the dates in {self.name!r} are ambiguous: none shows whether the day comes first in "
            f"{cells.distinct[row]!r}. Pass {choices[0]}, or {choices[1]}"
        )

    def _refuse_misfit(self, cells: Cells, wrong: Mask, dates: Any, day_first: bool | None) -> None:
        if day_first is not None and not dates.readings(not day_first)[0].stamps.hasnans:
            why = f"is no date with day_first={day_first}"
            self._refuse(cells, wrong, why, f"pass day_first={not day_first}")
        if wrong.all():
            self._refuse(cells, wrong, "is no whole date", "give each a day, a month and a year")
        like = cells.distinct[int(wrong.argmin())]
        self._refuse(cells, wrong, f"is no date in the layout of the others, such as {like!r}")

    def _refuse(self, cells: Cells, wrong: Mask, why: str, remedy: str = "correct it") -> None:
        _refuse_cell(self.table, self.name, cells, wrong, f"{why}; {remedy}")


def _refuse_cell(table: RawTable, name: Any, cells: Cells, wrong: Mask, why: str) -> None:
    if wrong.any():
        row = cells.first_row(wrong)
        cell = cells.distinct[cells.codes[row]]
        raise ValueError(f"{table.where(row)} has {cell!r} in the column {name!r}, which {why}")


def with_parts(table: RawTable, lead: Stamps, names: list[Any]) -> Stamps:
    """Join years with the columns of their parts, or dates with those of their times of day."""
    leading = lead.distinct[lead.codes]
    has_dates = isinstance(leading, pd.DatetimeIndex)
    if has_dates and (lead.distinct != lead.distinct.normalize()).any():
        return lead
    parts = {part_of_date(name) or "hour": name for name in names}
    allowed = (
        {"hour", "minute"} if has_dates else {"quarter", "month", "week", "day", "hour", "minute"}
    )
    if len(parts) < len(names) or not parts.keys() <= allowed:
        raise ValueError(
            f"the columns {names} cannot be joined into stamps; time takes a date and a time of "
            "day, or a year followed by columns named quarter, month, week, day, hour or minute"
        )
    numbers = {part: _part_numbers(table, name, part) for part, name in parts.items()}
    days = leading if has_dates else _days_of(leading.to_numpy(), numbers)
    if days.hasnans:
        row = int(days.isna().argmax())
        found = table.frame[names].iloc[row].to_dict()
        raise ValueError(
            f"{table.where(row)} has {found}, which is no date in {leading[row]}; correct it"
        )
    seconds = numbers.get("hour", 0) + 60 * numbers.get("minute", np.zeros(len(days), dtype=int))
    return Stamps(*(days + pd.to_timedelta(seconds, unit="s")).factorize())


def _days_of(years: Integers, numbers: dict[str, Integers]) -> pd.DatetimeIndex:
    if "week" in numbers:
        weeks = [f"{year}-{week}-1" for year, week in zip(years, numbers["week"], strict=True)]
        return pd.to_datetime(weeks, format="%G-%V-%u", errors="coerce")
    months = numbers.get("month", MONTHS_IN_QUARTER * (numbers.get("quarter", 1) - 1) + 1)
    parts = pd.DataFrame({"year": years, "month": months, "day": numbers.get("day", 1)})
    return pd.DatetimeIndex(pd.to_datetime(parts, errors="coerce"))


def _part_numbers(table: RawTable, name: Any, part: str) -> Integers:
    """Return each row's number in one part; for the time of day, its seconds."""
    cells = table.cells(name)
    read = _seconds if part == "hour" else _part_number
    numbers = np.array([read(cell) for cell in cells.distinct], dtype=float)
    what = "time of day" if part == "hour" else part
    why = f"is no {what}; correct it, or name only the column of dates with time="
    _refuse_cell(table, name, cells, np.isnan(numbers), why)
    return numbers.astype(np.int64)[cells.codes]


def _part_number(cell: Any) -> float | None:
    found = re.fullmatch(r"(?:[QqMW]|KW|CW)? ?(\d+)(?:\.0)?", str(cell))
    return int(found[1]) if found else month_of(str(cell).rstrip("."))


def _seconds(cell: Any) -> float | None:
    """Return the seconds since midnight of 7, "07:30", "7:30 pm" or the start of "07:00-08:00"."""
    if isinstance(cell, datetime.timedelta):
        return cell.total_seconds()
    found = CLOCK.fullmatch(str(cell).removesuffix(".0"))
    if found is None:
        return None
    hour, minute, second = (int(part or 0) for part in found.groups()[:3])
    if found[4]:
        hour = hour % 12 + 12 * (found[4].lower() == "pm")
    return 3600 * hour + 60 * minute + second if hour <= 24 and minute < 60 else None
