"""Turning a table with time across its columns into a row for each value."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mrf_sktime.reading.column_names import is_like_time, is_total
from mrf_sktime.reading.layout.column_axis import LEAST_HOURS, ColumnAxis, find_axis
from mrf_sktime.reading.raw_table import Cells, RawTable, is_untyped, some
from mrf_sktime.reading.table.extra_rows import note_rows
from mrf_sktime.reading.time.clock import slots_in_day
from mrf_sktime.reading.time.date_parts import part_numbers, parts_among
from mrf_sktime.reading.time.time_column import dated_columns
from mrf_sktime.reading.time.time_values import TimeColumn
from mrf_sktime.text.number_text import NumberTexts
from mrf_sktime.text.value_marks import without_mark
from mrf_sktime.utils.names import unused_name

VALUES = "y"
# What the rows must tell for the columns to count a part of it, and how many that part has.
WITHIN: dict[str, dict[str, tuple[int, ...]]] = {
    "year": {"month": (12,), "week": (52, 53), "day": (365, 366), "quarter": (4,)},
    "month": {"day": (28, 29, 30, 31)},
}
LEAST_STEPS = 5
LATE_SHARE = 0.9  # the last days of a month and hours of a day do not always exist
ALIKE, CLEAR_LEVELS = 0.8, 4


class Layout(NamedTuple):
    """A table with a row for each stamp."""

    table: RawTable
    keys: list[Any]
    times: list[Any]  # those that are known so far
    is_padded: bool = False  # whether empty cells at a series' ends only fill up the rectangle


def with_time_down(given: Layout, across: str | None, kept: list[Any]) -> Layout:
    """Turn the table if its columns tell the time. Those in ``kept`` were asked for by name."""
    table, keys, times, _ = given
    names = [name for name in table.names if name not in keys]
    axis = None if across == "series" else find_axis(names)
    if axis is not None and table.names[0] in axis.labels and _holds_names(table, names[0]):
        axis = find_axis(names[1:])  # as where V1 names the series of V2, V3 and so on
    if axis is not None and not (across is None and {*kept, *times} & axis.labels.keys()):
        others = [name for name in table.names if name not in axis.labels and name not in keys]
        in_rows, unit = _time_in_rows(table, times or others)
        part = _part_across(table, axis, unit, bool(times), across == "time")
        if part is not None:
            return _turned(table, ColumnAxis(part, axis.labels), keys, in_rows)
    if across == "time":
        raise ValueError(
            f'across="time" is given, but the columns {some(table.names)} count no part of the '
            "rows' time; name them like 2021-04, Jan, 07:30 or d_1"
        )
    return given


def _time_in_rows(table: RawTable, names: list[Any]) -> tuple[dict[Any, str], str | None]:
    """Return the part of the time that each such column tells, and the finest of them."""
    parts = {name: part for part, name in parts_among(table, names).items()}
    dated = [name for name in dated_columns(table, names) if parts.get(name) != "year"]
    if len(dated) == 1 and (len(table.sample(dated[0])) > 1 or is_like_time(dated[0])):
        return {dated[0]: "date"}, TimeColumn(table, dated[0]).unit()
    if "year" in parts.values():
        unit = next(
            p for p in ("hour", "day", "week", "month", "quarter", "year") if p in parts.values()
        )
        return parts, unit
    return parts, "step" if not parts and any(map(is_like_time, names)) else None


def _part_across(
    table: RawTable, axis: ColumnAxis, unit: str | None, has_time: bool, is_asked: bool
) -> str | None:
    """Return the part of the time that the columns tell, if the rows tell a ``unit`` or None."""
    part, labels = axis.part, list(axis.labels.values())
    if part in ("date", "year"):
        may_be_names = part == "year" or str(labels[0]).isdecimal()
        return part if is_asked or not (has_time or (unit and may_be_names)) else None
    if unit is None:
        is_steps = isinstance(labels[0], int) and not _are_months_by_name(axis) and not has_time
        if not (is_steps and (is_asked or len(labels) >= LEAST_STEPS)):
            return None
        if part == "other" and not is_asked:
            if not any(_holds_names(table, n) for n in table.names if n not in axis.labels):
                return None
            table.notes.append(f"read the columns {_span(axis)} as steps in time")
        return "step"
    if unit == "day":
        is_whole_day = isinstance(labels[0], int) and labels[0] <= 1 and slots_in_day(labels[-1])
        if part == "hour" and (len(labels) >= LEAST_HOURS or not isinstance(labels[0], int)):
            return part
        found = (
            ("hour" if labels[-1] <= 25 and part != "period" else "period")
            if is_whole_day
            else None
        )
    else:
        counts = WITHIN.get(unit, {})
        if part in counts and labels[-1] <= max(counts[part]):
            return part
        found = next((p for p, n in counts.items() if labels[0] == 1 and len(labels) in n), None)
    if found is None or is_asked:
        return found
    if part not in ("number", "period", "step") or found == "quarter":
        return None
    is_time = part != "number" or not _are_apart(table, axis)
    said, other = (f"{found}s", "series") if is_time else ("series", "time")
    table.notes.append(
        f"read the columns {_span(axis)} as {said}; if they are "
        f'{"series" if is_time else f"{found}s"}, pass across="{other}"'
    )
    return found if is_time else None


def _are_months_by_name(axis: ColumnAxis) -> bool:
    return axis.part == "month" and not any(map(str.isdigit, str(next(iter(axis.labels)))))


def _span(axis: ColumnAxis) -> str:
    names = list(axis.labels)
    return f"{names[0]!r} to {names[-1]!r}"


def _are_apart(table: RawTable, axis: ColumnAxis) -> bool:
    """Tell whether columns have levels of their own, and neighbours are no more alike than any."""
    cells = table.frame[list(axis.labels)].head(200).apply(pd.to_numeric, errors="coerce")
    cells = cells.astype(float).where(lambda numbers: numbers.abs() < 1e100)
    means, within = cells.mean(), cells.sub(cells.mean(axis=1), axis=0)
    near, far = (means.diff(lag).abs().mean() for lag in (1, len(means) // 2))
    return bool(
        near > ALIKE * far and len(cells) * means.var() > CLEAR_LEVELS * within.var().mean()
    )


def _holds_names(table: RawTable, name: Any) -> bool:
    """Tell whether a column holds text, or numbers with leading zeros."""
    texts = [cell for cell in table.sample(name) if isinstance(cell, str)]
    if not (texts and is_untyped(table.frame[name])):
        return False
    is_padded = any(text[0] == "0" and text[1:].isdecimal() for text in texts)
    found = NumberTexts(list(map(without_mark, texts)))
    return is_padded or not (found.is_number | found.is_missing).all()


def _turned(table: RawTable, axis: ColumnAxis, keys: list[Any], in_rows: dict[Any, str]) -> Layout:
    across = list(axis.labels)
    has_values = table.frame[across].notna().any(axis=1).to_numpy()
    is_filled = table.frame.notna().any(axis=1).to_numpy()
    if not has_values.any():
        raise ValueError(f"the columns {_span(axis)} are empty; export them again with values")
    note_rows(table, np.flatnonzero(is_filled & ~has_values), "without a value")
    table.keep(has_values)
    finer = {"date": ("hour", "period", "minute"), "step": ()}.get(axis.part)
    times = [name for name, part in in_rows.items() if finer is None or part in finer]
    others = [name for name in table.names if name not in axis.labels and table.sample(name)]
    labels = [name for name in others if name not in (*keys, *times)]
    named = [name for name in labels if _holds_names(table, name)]
    # What follows the months of a year sums them up, under any name.
    after = table.names[table.names.index(across[-1]) :] if times else []
    totals = [n for n in labels if n not in named and (is_total(n) or n in after)]
    if totals:
        table.notes.append(f"left out the columns {some(totals)}")
    if not (keys or times):
        keys = [name for name in named if (table.cells(name).distinct != "").all()]
        keys = keys or [name for name in labels if name not in totals][:1]
    kept = [name for name in table.names if name in (*others, *keys) and name not in totals]
    time = unused_name(axis.part, kept)
    turned = _melted(table, kept, time, axis)
    if times:
        times = [time, *times] if axis.part in ("date", "year") else [*times, time]
        times.sort(key=lambda name: in_rows.get(name, axis.part) not in ("date", "year"))
        _drop_idle_cells(turned, times[1:])
    return Layout(turned, keys, times or [time], bool(times) or axis.part == "step")


def _melted(table: RawTable, kept: list[Any], time: Any, axis: ColumnAxis) -> RawTable:
    """Return a row for each cell of the axis, in the order of time."""
    shape = len(table.frame), len(axis.labels)
    order: Any = "F" if axis.part == "year" else "C"
    rows, places = (np.broadcast_to(n, shape).ravel(order) for n in np.indices(shape, sparse=True))
    labels = pd.Series(list(axis.labels.values()))
    frame = table.frame[kept].take(rows)
    frame[time] = labels.array.take(places)
    frame[unused_name(VALUES, kept)] = table.frame[list(axis.labels)].to_numpy().ravel(order)
    # The distinct cells are known already, which spares a search among millions.
    known = {name: (table.cells(name), rows) for name in kept} | {time: (Cells.of(labels), places)}
    return table.with_frame(
        frame, {n: c._replace(codes=c.codes[at]) for n, (c, at) in known.items()}
    )


def _drop_idle_cells(table: RawTable, names: list[Any]) -> None:
    """Drop the empty cells of times that may not exist, such as 30 February or hour 25."""
    is_late = np.zeros(len(table.frame), dtype=bool)
    for part, name in parts_among(table, names).items():
        if part not in ("month", "quarter"):
            numbers = np.nan_to_num(part_numbers(table.cells(name).distinct, part))
            is_late |= (numbers > LATE_SHARE * numbers.max())[table.cells(name).codes]
    if is_late.any():
        cells = Cells.of(table.frame.iloc[is_late, -1])
        is_empty = NumberTexts(list(map(without_mark, cells.texts))).is_missing & cells.is_text
        is_late[is_late] = is_empty[cells.codes]
        table.keep(~is_late)


def without_padding(frame: pd.DataFrame) -> pd.DataFrame:
    """Drop the empty values before each series' first and after its last."""
    is_filled = frame.iloc[:, -1].notna()
    if is_filled.all() or not is_filled.any():
        return frame
    keys = list(range(frame.index.nlevels - 1))
    since, until = (
        (flags.groupby(level=keys) if keys else flags).cummax().to_numpy()
        for flags in (is_filled, is_filled[::-1])
    )
    return frame[since & until[::-1]]
