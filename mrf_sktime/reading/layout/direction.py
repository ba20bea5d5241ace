"""Whether columns that count through something tell the time, given what the rows tell."""

from typing import Any

import pandas as pd

from mrf_sktime.reading.column_names import is_like_time
from mrf_sktime.reading.layout.column_axis import LEAST_HOURS, ColumnAxis
from mrf_sktime.reading.raw_table import RawTable, is_untyped
from mrf_sktime.reading.time.date_parts import CLOCK_PARTS, parts_among, tells
from mrf_sktime.reading.time.time_column import dated_columns
from mrf_sktime.reading.time.time_values import TimeColumn
from mrf_sktime.reading.time.times_of_day import slots_in_day
from mrf_sktime.text.number_text import NumberTexts
from mrf_sktime.text.value_marks import without_mark
from mrf_sktime.utils.limits import MAX_MAGNITUDE

# What the rows must tell for the columns to count a part of it, and how many that part has.
WITHIN: dict[str, dict[str, tuple[int, ...]]] = {
    "year": {"month": (12,), "week": (52, 53), "day": (365, 366), "quarter": (4,)},
    "month": {"day": (28, 29, 30, 31)},
}
UNITS = ("hour", "day", "week", "month", "quarter", "year")
LEAST_STEPS = 5
ALIKE = 0.6  # the next hour differs by less than this share of what half a day does


def time_in_rows(table: RawTable, names: list[Any]) -> tuple[dict[Any, str], str | None]:
    """Return the part of the time that each such column tells, and their unit.

    That is the finest part of whole dates; "within year" for parts without a year; "step" for any
    other time; and None if the rows tell none.
    """
    parts = {n: part for part, n in parts_among(table, names).items() if tells(table, n, part)}
    told = set(parts.values())
    dated = [name for name in dated_columns(table, names) if parts.get(name) != "year"]
    dated = [name for name in dated if len(table.sample(name)) > 1 or is_like_time(name)]
    if len(dated) == 1:
        return {dated[0]: "date"}, TimeColumn(table, dated[0]).unit()
    if told == {"year", "day"}:  # the months may run across, or else the hours
        return parts, "year and day"
    if "year" in told:
        return parts, next(unit for unit in UNITS if unit in told)
    if told - set(CLOCK_PARTS) and not dated:
        return parts, "within year"
    counts_steps = any(is_like_time(name) and not holds_names(table, name) for name in names)
    return parts, "step" if parts or dated or counts_steps else None


def part_across(
    table: RawTable, axis: ColumnAxis, unit: str | None, has_time: bool, is_asked: bool
) -> str | None:
    """Return the part of the time that the columns tell, if the rows tell a ``unit`` or None."""
    part, first = axis.part, next(iter(axis.labels.values()))
    if part in ("date", "year"):
        may_be_names = unit != "within year" if part == "year" else str(first).isdecimal()
        return part if is_asked or not (has_time or (unit and may_be_names)) else None
    if unit is None:
        return "step" if not has_time and _are_steps(table, axis, is_asked) else None
    if unit == "year and day":
        unit = "year" if part == "month" else "day"
    found = _part_of_day(axis) if unit == "day" else _part_of_unit(axis, unit)
    if found is None or is_asked or (found == part != "period"):
        return found
    if part not in ("number", "period", "step") or found == "quarter":
        return None
    is_time = part != "number" or unit != "day" or _run_on(table, axis)
    ways = [(f"{found}s", "time"), ("series", "series")]
    (chosen, _), (other, argument) = ways if is_time else ways[::-1]
    table.notes.append(
        f'read the columns {axis.span} as {chosen}; if they are {other}, pass across="{argument}"'
    )
    return found if is_time else None


def _are_steps(table: RawTable, axis: ColumnAxis, is_asked: bool) -> bool:
    """Tell whether numbered columns, in a table without other time, are its steps."""
    if not isinstance(next(iter(axis.labels.values())), int) or _are_months_by_name(axis):
        return False
    if is_asked or len(axis.labels) < LEAST_STEPS or axis.part not in ("number", "other"):
        return is_asked or len(axis.labels) >= LEAST_STEPS
    others = [name for name in table.names if name not in axis.labels]
    if axis.part == "number":
        return bool(others)
    if is_labelled := any(holds_names(table, name) for name in others):
        table.notes.append(f"read the columns {axis.span} as steps in time")
    return is_labelled


def _part_of_day(axis: ColumnAxis) -> str | None:
    """Return "hour" or "period", if the columns may divide a day."""
    first, *_, last = axis.labels.values()
    if not isinstance(first, int) or (axis.part == "hour" and len(axis.labels) >= LEAST_HOURS):
        return "hour"
    if first > 1 or not (count := slots_in_day(last)):
        return None
    return "hour" if count == 24 and axis.part != "period" else "period"


def _part_of_unit(axis: ColumnAxis, unit: str) -> str | None:
    """Return the part of a year or a month of which there are as many as columns."""
    counts, first = WITHIN.get(unit, {}), next(iter(axis.labels.values()))
    if unit == "year" and _are_months_by_name(axis):
        return "month"
    return next((part for part, n in counts.items() if first == 1 and len(axis.labels) in n), None)


def _are_months_by_name(axis: ColumnAxis) -> bool:
    return axis.part == "month" and not any(map(str.isdigit, str(next(iter(axis.labels)))))


def _run_on(table: RawTable, axis: ColumnAxis) -> bool:
    """Tell whether neighbouring columns are alike, and each row goes on where the last ended."""
    cells = table.frame[list(axis.labels)].head(200).apply(pd.to_numeric, errors="coerce")
    cells = cells.astype(float).where(lambda numbers: numbers.abs() < MAX_MAGNITUDE).T
    near, far = (cells.mean(axis=1).diff(lag).abs().mean() for lag in (1, len(cells) // 2))
    jumps = (cells.iloc[0] - cells.ffill().iloc[-1].shift()).abs().dropna()
    return bool(near < ALIKE * far and not (len(jumps) and jumps.median() > far))


def holds_names(table: RawTable, name: Any) -> bool:
    """Tell whether a column holds text, or numbers with leading zeros."""
    texts = [cell for cell in table.sample(name) if isinstance(cell, str)]
    if not (texts and is_untyped(table.frame[name])):
        return False
    is_padded = any(text[0] == "0" and text[1:].isdecimal() for text in texts)
    found = NumberTexts(list(map(without_mark, texts)))
    return is_padded or not (found.is_number | found.is_missing).all()
