"""Joining dates with their times of day, or years with the rest of the date."""

from typing import Any

import numpy as np
import pandas as pd

from mrf_sktime.reading.raw_table import RawTable
from mrf_sktime.reading.time.date_parts import CLOCK_PARTS, days_of, part_numbers, parts_among
from mrf_sktime.reading.time.time_values import Stamps, refuse_cell
from mrf_sktime.reading.time.times_of_day import on_the_wall_clock, read_clock
from mrf_sktime.text.weeks_and_centuries import NO_SUCH_WEEK, full_years
from mrf_sktime.text.zones import with_offsets
from mrf_sktime.utils.arrays import Floats, Integers
from mrf_sktime.utils.seconds import DAY, MINUTE

ALONE = "correct it, or name only the column of dates with time="


def with_parts(table: RawTable, lead: Stamps, times: list[Any], keys: list[Any]) -> Stamps:
    """Return the stamps of the first of ``times``, joined with the parts in the others."""
    names, first = times[1:], lead.distinct
    first = first.to_timestamp() if isinstance(first, pd.PeriodIndex) else first
    has_dates = isinstance(first, pd.DatetimeIndex)
    zone, first = (first.tz, first.tz_localize(None)) if has_dates else (None, first)
    if has_dates and (first != first.normalize()).any():
        return lead
    parts = {part: name for part, name in parts_among(table, times).items() if name in names}
    for name in set(names) - set(parts.values()):
        parts.setdefault("hour", name)
    allowed = set(parts)
    if has_dates:  # months may be followed by their days
        allowed = {*CLOCK_PARTS, "day"} if (first.day == 1).all() else set(CLOCK_PARTS)
    if len(parts) < len(names) or not parts.keys() <= allowed - {"year"}:
        raise ValueError(
            f"the columns {names} cannot be joined into stamps; time takes a date and a time of "
            "day, or a year followed by columns named quarter, month, week, day, hour or minute"
        )
    clock = parts.pop("hour", parts.get("period"))
    numbers = {
        part: _numbers(table, name, part) for part, name in parts.items() if part != "period"
    }
    days = first[lead.codes]
    if not has_dates:
        years = full_years(days.to_numpy()) if 0 <= first.min() <= first.max() < 100 else days
        days = days_of(table, times[0], np.asarray(years), numbers)
    elif "day" in numbers:
        months = {"month": days.month.to_numpy(), "day": numbers["day"]}
        days = days_of(table, times[0], days.year.to_numpy(), months)
    _refuse_rows(table, times, days.isna(), NO_SUCH_WEEK if "week" in parts else "it is no date")
    seconds: Floats = np.zeros(len(days))
    offsets = None
    if clock is not None:
        cells = table.cells(clock)
        found = read_clock(cells.distinct, clock, is_period=clock == parts.get("period"))
        refuse_cell(table, clock, np.isnan(found.seconds), f"is no time of day; {ALONE}")
        seconds, offsets = found.seconds[cells.codes], found.minutes_east
        seconds = _with_late_midnight(table, days, seconds)
        if found.slot:
            seconds = on_the_wall_clock(days, seconds, found.slot)
            _refuse_rows(table, times, np.isnan(seconds), "no clock change makes that day so long")
    seconds = seconds + MINUTE * numbers.get("minute", 0) + numbers.get("second", 0)
    stamps = days + (seconds * 1e6).round().astype("timedelta64[us]")
    if offsets is not None:
        minutes = offsets[cells.codes]
        stamps = with_offsets(stamps.to_numpy() - minutes.astype("timedelta64[m]"), minutes)
    elif zone is not None:
        rows = table.frame[keys].reset_index(drop=True).assign(**{"": stamps})
        is_first = ~rows.duplicated().to_numpy()  # of the two hours at a clock change
        stamps = stamps.tz_localize(zone, ambiguous=is_first, nonexistent="shift_forward")
    return Stamps(*stamps.factorize())


def _with_late_midnight(table: RawTable, days: pd.DatetimeIndex, seconds: Floats) -> Floats:
    """Read 00:00 as 24:00 if it always follows the last time of its own day, as meters write it."""
    rows = np.flatnonzero(seconds == 0)
    if not len(rows) or rows[0] == 0 or len(np.unique(seconds[:100])) < 3:
        return seconds
    if not ((seconds[rows - 1] == seconds.max()) & (days[rows - 1] == days[rows])).all():
        return seconds
    table.notes.append("read 00:00 as the end of its day, since it comes last")
    return np.where(seconds == 0, DAY, seconds)


def _numbers(table: RawTable, name: Any, part: str) -> Integers:
    cells = table.cells(name)
    numbers = part_numbers(cells.distinct, part)
    refuse_cell(table, name, np.isnan(numbers), f"is no {part}; {ALONE}")
    return numbers.astype(np.int64)[cells.codes]


def _refuse_rows(table: RawTable, names: list[Any], wrong: Any, why: str) -> None:
    if wrong.any():
        row = int(wrong.argmax())
        cells = {name: table.cells(name) for name in names}
        found = ", ".join(f"{name} {c.distinct[c.codes[row]]}" for name, c in cells.items())
        raise ValueError(f"{table.where(row)} has {found}, but {why}; correct or delete it")
