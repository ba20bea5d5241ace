"""Turning a table with time across its columns into a row for each value."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mrf_sktime.reading.column_names import is_total
from mrf_sktime.reading.layout.column_axis import ColumnAxis, find_axis
from mrf_sktime.reading.layout.direction import holds_names, part_across, time_in_rows
from mrf_sktime.reading.raw_table import FREE_CELLS, Cells, RawTable, recoded, some
from mrf_sktime.reading.table.extra_rows import note_rows, refuse_surplus
from mrf_sktime.reading.time.date_parts import part_numbers, parts_among
from mrf_sktime.text.number_text import NumberTexts
from mrf_sktime.text.value_marks import without_mark
from mrf_sktime.utils.limits import check_limit
from mrf_sktime.utils.names import unused_name

VALUES = "y"
MOST_LABELS = 30  # columns of a large table, which are repeated for each of its values
LATE_SHARE = 0.9  # the last days of a month and hours of a day do not always exist


class Layout(NamedTuple):
    """A table with a row for each stamp."""

    table: RawTable
    keys: list[Any]
    times: list[Any]  # those that are known so far
    is_padded: bool = False  # whether empty cells at a series' ends only fill up the rectangle


def with_time_down(
    table: RawTable, keys: list[Any], times: list[Any], across: str | None, kept: list[Any]
) -> Layout | None:
    """Turn the table if its columns tell the time. Those in ``kept`` were asked for by name."""
    names = [name for name in table.names if name not in keys]
    axis = None if across == "series" else find_axis(names)
    if axis is not None and table.names[0] in axis.labels and holds_names(table, names[0]):
        axis = find_axis(names[1:])  # as where V1 names the series of V2, V3 and so on
    if axis is not None and not (across is None and {*kept, *times} & axis.labels.keys()):
        others = [name for name in table.names if name not in axis.labels and name not in keys]
        in_rows, unit = time_in_rows(table, times or others)
        part = part_across(table, axis, unit, bool(times), across == "time")
        if part is not None:
            return _turned(table, ColumnAxis(part, axis.labels), keys, in_rows)
    if across == "time":
        raise ValueError(
            f'across="time" is given, but the columns {some(table.names)} count no part of the '
            "rows' time; name them like 2021-04, Jan, 07:30 or d_1"
        )
    return None


def _turned(table: RawTable, axis: ColumnAxis, keys: list[Any], in_rows: dict[Any, str]) -> Layout:
    across = list(axis.labels)
    has_values = table.frame[across].notna().any(axis=1).to_numpy()
    is_filled = table.frame.notna().any(axis=1).to_numpy()
    if not has_values.any():
        raise ValueError(f"the columns {axis.span} are empty; export them again with values")
    note_rows(table, np.flatnonzero(is_filled & ~has_values), "without a value")
    table.keep(has_values)
    refuse_surplus(table)
    finer = {"date": ("hour", "period", "minute"), "step": ()}.get(axis.part)
    times = [name for name, part in in_rows.items() if finer is None or part in finer]
    others = [name for name in table.names if name not in axis.labels and table.sample(name)]
    labels = [name for name in others if name not in (*keys, *times)]
    named = {name for name in labels if holds_names(table, name)}
    # What follows the months of a year sums them up, and what has no name holds their flags.
    later = set(table.names[table.names.index(across[0]) :])
    summaries = {n for n in labels if n not in named and (is_total(n) or (times and n in later))}
    idle = summaries | (later & set(table.unnamed))
    if totals := [name for name in labels if name in idle]:
        table.notes.append(f"left out the columns {some(totals)}")
    labels = [name for name in labels if name not in idle]
    if not (keys or times):
        keys = [n for n in labels if n in named and (table.cells(n).distinct != "").all()]
        keys = keys or labels[:1]
    wanted = {*labels, *keys, *times}
    kept = [name for name in table.names if name in wanted]
    repeated = len(table.frame) * len(across) * len(kept)
    limit = FREE_CELLS + MOST_LABELS * table.frame.size
    check_limit("the number of repeated labels", repeated, limit, "delete some columns")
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
    cells = {name: own._replace(codes=recoded(at, own.codes)) for name, (own, at) in known.items()}
    return table.with_frame(frame, cells)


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


def without_empty_ends(frame: pd.DataFrame) -> pd.DataFrame:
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
