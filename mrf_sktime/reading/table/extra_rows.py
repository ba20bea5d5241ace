"""Rows that are no observations: empty ones, totals, units, notes and repeated headers."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from mrf_sktime.axes.stamps import show
from mrf_sktime.reading.column_names import LONGEST_NAME, TOTAL, is_total
from mrf_sktime.reading.raw_table import Cells, RawTable, is_untyped, plain_name, quote_row
from mrf_sktime.reading.time.time_numbers import as_numbers
from mrf_sktime.text.number_text import NumberTexts
from mrf_sktime.utils.arrays import Mask

SAME_SUM = 1e-3  # totals are often rounded
SHOWN_ROWS = 3


def drop_unstamped(table: RawTable, time: Any, is_stamped: Mask) -> None:
    """Leave out the rows without a stamp, and refuse any that may be an observation."""
    if is_stamped.all():
        return
    if not is_stamped.any():
        raise ValueError(
            f"the column {time!r} holds no dates or steps, but cells such as "
            f"{table.sample(time)[:2]}; name another with time=, or write its dates as 2021-04-03"
        )
    rows = np.flatnonzero(~is_stamped)
    cells = {name: Cells.of(column) for name, column in table.frame.iloc[rows].items()}

    def any_cell(mark: Callable[[np.ndarray], Any], names: list[Any]) -> Mask:
        found = np.zeros(len(rows), dtype=bool)
        for name in names:
            found |= np.asarray(mark(cells[name].distinct))[cells[name].codes]
        return found

    others = [name for name in table.names if name != time]
    is_filled = any_cell(lambda distinct: distinct != "", table.names)
    is_labelled = any_cell(lambda distinct: list(map(is_total, distinct)), table.names)
    has_number = any_cell(lambda distinct: NumberTexts(list(map(str, distinct))).is_number, others)
    in_time = cells[time].distinct[cells[time].codes]
    repeats_header = in_time == time
    for row in rows[repeats_header & (rows > is_stamped.argmax())][:SHOWN_ROWS]:
        words = {plain_name(cell) for cell in table.frame.iloc[row].dropna()}
        if table.is_file and not all(any(w in plain_name(n) for n in table.names) for w in words):
            raise ValueError(
                f"{table.where(row)} begins another table, {quote_row(table.frame.iloc[row])}; put "
                "an empty row between the tables, and choose one with table="
            )
    has_digits = np.array([str(cell)[:1].isdigit() for cell in in_time])
    # A total without a label can only be the last row.
    numbers = table.frame.index
    last = max(np.flatnonzero(is_stamped)[-1], rows[is_filled].max(initial=0))
    is_last = numbers[rows] == numbers[last] if table.is_file else rows == last
    is_doubtful = has_number & ~(is_labelled | repeats_header | (is_last & ~has_digits))
    if is_doubtful.any():
        row = int(rows[is_doubtful.argmax()])
        cell = in_time[is_doubtful.argmax()]
        found = "nothing" if cell == "" else f"{cell!r}, which is no stamp,"
        raise ValueError(
            f"{table.where(row)} has values, but {found} in the column {time!r}; give it a stamp "
            f"like {show(table.frame[time].iloc[int(is_stamped.argmax())])!r}, or delete the row"
        )
    note_rows(table, rows[is_filled], "without a stamp")
    table.keep(is_stamped)


def note_rows(table: RawTable, rows: np.ndarray, kind: str) -> None:
    """Say in the warning that some rows are left out, and show the first of them."""
    if table.is_file:  # a row that was turned has become several
        rows = rows[~table.frame.index[rows].duplicated()]
    if len(rows):
        shown = [f"{table.where(n)}, {quote_row(table.frame.iloc[n])}" for n in rows[:SHOWN_ROWS]]
        more = f", and {len(rows) - SHOWN_ROWS:,} more" if len(rows) > SHOWN_ROWS else ""
        count = f"{len(rows):,} rows" if len(rows) > 1 else "a row"
        table.notes.append(f"left out {count} {kind} ({' and '.join(shown)}{more})")


def mark_total_series(table: RawTable, keys: list[Any], values: pd.DataFrame) -> Mask:
    """Mark the rows of any series that is named like a total, and is the sum of the others."""
    labelled = np.zeros(len(values), dtype=int)  # a bit for each key that says total
    for bit, key in enumerate(keys):
        if is_untyped(table.frame[key]):
            cells = table.cells(key)
            starts = (plain_name(cell)[:LONGEST_NAME] for cell in cells.distinct)
            says = np.array([bool(TOTAL.search(start)) for start in starts])
            says[says] = list(map(is_total, cells.distinct[says]))
            labelled += says[cells.codes] << bit if says.any() else 0
    found = np.zeros(len(values), dtype=bool)
    if labelled.any() and not labelled.all():
        sums = values.select_dtypes("number").groupby(labelled).sum()
        is_same = np.isclose(sums, sums.loc[0], rtol=SAME_SUM, atol=0) & (sums != 0)
        found = np.isin(labelled, sums.index[is_same.any(axis=1)]) & (labelled > 0)
        note_rows(table, np.flatnonzero(found), "that total the other series")
    return found


def refuse_surplus(table: RawTable) -> None:
    """Refuse a row with more cells than the header."""
    for name in table.surplus:
        cells = table.cells(name)
        if (is_filled := cells.distinct != "").any():
            row = cells.first_row(is_filled)
            raise ValueError(
                f"{table.where(row)} has more cells than the header: "
                f"{quote_row(table.frame.iloc[row])}. If a number or a name holds the separator "
                f"{table.separator!r}, put it in quotation marks; or else give each column a name"
            )


def idle_columns(table: RawTable) -> set[Any]:
    """Return the nameless columns that are empty or number the rows; refuse surplus cells."""
    refuse_surplus(table)
    idle = {*table.surplus, *(name for name in table.unnamed if not table.sample(name))}
    if (first := table.names[0]) in table.unnamed:
        cells = table.cells(first)
        if len(cells.distinct) == len(cells.codes) > 1:
            numbers = as_numbers(cells.distinct)
            if numbers[0] in (0, 1) and (np.diff(numbers) == 1).all():
                table.notes.append(f"left out {first}, which only numbers the rows")
                idle.add(first)
    return idle
