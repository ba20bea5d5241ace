"""Turning the column of time into stamps, or saying which cell is in the way."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mrf_sktime.axes.stamps import read_stamps
from mrf_sktime.reading.raw_table import Cells, RawTable
from mrf_sktime.reading.time.time_column import STAMP_TYPES, holds_dates, mark_dates
from mrf_sktime.reading.time.time_numbers import (
    as_numbers,
    dates_of_numbers,
    is_fiscal,
    numbers_or_years,
)
from mrf_sktime.text.date_text import DateReading, DateTexts, differing_row, regularity
from mrf_sktime.text.weeks_and_centuries import NO_SUCH_WEEK
from mrf_sktime.utils.arrays import Floats, Integers, Mask

LAST_AMBIGUOUS_DAY = 12
FAR = "lies centuries away"


class Stamps(NamedTuple):
    """The stamps of all rows."""

    codes: Integers  # for each row, its place among the distinct stamps
    distinct: pd.Index  # they may repeat, and need not be sorted


def ranked(stamps: pd.Index) -> tuple[Integers, pd.Index]:
    """Return each stamp's place among the distinct ones in order, and those."""
    if stamps.is_monotonic_increasing and stamps.is_unique:
        return np.arange(len(stamps)), stamps
    return stamps.factorize(sort=True)


class TimeColumn:
    """The column that holds the stamps, or their leading part."""

    def __init__(self, table: RawTable, name: Any) -> None:
        self.table, self.name = table, name
        column = table.frame[name]
        self.is_typed = column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype)
        self.is_numeric = column.dtype.kind in "iuf"
        self.is_fiscal = is_fiscal(sample := table.sample(name))
        self.has_dates = self.is_typed or (holds_dates(sample, name) and not self.is_fiscal)
        self._texts: tuple[Cells, DateTexts] | None = None

    def unit(self) -> str:
        """Return "month", "day" or "hour": the least that some of the dates tell."""
        cells = self.table.sample(self.name)
        numbers = as_numbers(cells)
        dates: Any
        if self.has_dates:
            dates = DateTexts([str(cell) for cell in cells])
        else:
            dates = dates_of_numbers(numbers[np.isfinite(numbers)], self.name, cells)
        stamps = dates.readings()[0].stamps.dropna()
        if (stamps != stamps.normalize()).any():
            return "hour"
        return "month" if (stamps.day == 1).all() and len(stamps) > 1 else "day"

    def _numbers(self, cells: Cells) -> Floats:
        return cells.distinct.astype(float) if self.is_numeric else numbers_or_years(cells.distinct)

    def stamped_rows(self) -> Mask:
        """Mark the rows whose cell looks like a stamp, even if it will prove a wrong one."""
        if self.is_typed:
            return self.table.frame[self.name].notna().to_numpy()
        if self.is_numeric:
            return np.isfinite(self.table.frame[self.name].to_numpy(float, na_value=np.nan))
        cells = self.table.cells(self.name)
        if not self.has_dates:
            return np.isfinite(self._numbers(cells))[cells.codes]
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
            codes, distinct = ranked(pd.Index(self.table.frame[self.name]))
            return Stamps(codes, read_stamps(distinct, repr(self.name)))
        cells = self.table.cells(self.name)
        dates: Any
        if not self.has_dates:
            numbers = self._numbers(cells)
            dates = dates_of_numbers(numbers, self.name, cells.distinct, self.table.in_1904)
            if dates is None:
                is_whole = (numbers % 1 == 0) & (np.abs(numbers) < 2.0**63)
                self._refuse(~is_whole, "is neither a date nor a whole step")
                if self.is_fiscal:
                    self.table.notes.append(
                        f"read {cells.distinct[0]!r} as the fiscal year from {numbers[0]:.0f} on"
                    )
                return Stamps(cells.codes, pd.Index(numbers.astype(np.int64)))
        elif cells.is_text.all():
            dates = self._date_texts(cells)
        elif not cells.is_text.any():
            years = np.array([getattr(cell, "year", 2000) for cell in cells.distinct])
            self._refuse((years <= pd.Timestamp.min.year) | (years >= pd.Timestamp.max.year), FAR)
            return Stamps(cells.codes, read_stamps(pd.Index(cells.distinct), repr(self.name)))
        else:
            dates = self._mixed(cells)
        readings = dates.readings(day_first)
        if len(readings) > 1:
            raise self._ambiguity(cells, readings)
        stamps = readings[0].stamps
        if stamps.hasnans:
            self._refuse_misfit(cells, stamps.isna(), dates, day_first)
        self.table.notes += [readings[0].note] if readings[0].note else []
        return Stamps(cells.codes, stamps)

    def _mixed(self, cells: Cells) -> DateTexts:
        """Read real dates among text, unless a spreadsheet has turned them round."""
        real = [cell for cell in cells.distinct if isinstance(cell, STAMP_TYPES)]
        dates = DateTexts([str(cell) for cell in cells.distinct])
        written = dates.readings()[0].stamps[cells.is_text]
        last_day = max((getattr(cell, "day", 1) for cell in real), default=1)
        is_split = written.day.min() > LAST_AMBIGUOUS_DAY >= last_day
        if is_split and len(real) > LAST_AMBIGUOUS_DAY:
            self._refuse(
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
            self._refuse(wrong, why, f"pass day_first={not day_first}")
        if re.search(r"(W|[Ww]eek) ?53|^\d{4}53$", str(cells.distinct[wrong.argmax()])):
            self._refuse(wrong, f"is no date: {NO_SUCH_WEEK}")
        if wrong.all():
            self._refuse(wrong, "is no whole date", "give each a day, a month and a year")
        like = cells.distinct[int(wrong.argmin())]
        self._refuse(wrong, f"is no date in the layout of the others, such as {like!r}")

    def _refuse(self, wrong: Mask, why: str, remedy: str = "correct it") -> None:
        refuse_cell(self.table, self.name, wrong, f"{why}; {remedy}")


def refuse_cell(table: RawTable, name: Any, wrong: Mask, why: str) -> None:
    """Refuse the first row that holds one of a column's wrong distinct cells, if any is."""
    if wrong.any():
        cells = table.cells(name)
        row = cells.first_row(wrong)
        cell = cells.distinct[cells.codes[row]]
        raise ValueError(f"{table.where(row)} has {cell!r} in the column {name!r}, which {why}")
