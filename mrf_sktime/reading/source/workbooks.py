"""Reading an Excel workbook: the sheet that holds the series, with its cells as they are shown."""

import datetime
from bisect import bisect_left
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mrf_sktime.reading.raw_table import RawTable, check_cells, some
from mrf_sktime.reading.source.sheets import LAST_ROW, Book, Contents, open_book
from mrf_sktime.reading.table.header import FIRST_ROWS, Header, Row, find_header, under_header
from mrf_sktime.reading.table.tables import choose_table
from mrf_sktime.reading.time.time_numbers import as_numbers, without_noise
from mrf_sktime.utils.checks import is_integer

EMPTY = "the workbook is empty; it needs a header and a row for each stamp"
# A time of 24:00 is stored as day 1.
FIRST_DAYS = (datetime.date(1900, 1, 1), datetime.date(1904, 1, 2))

Columns = dict[int, dict[int, Any]]  # the value in each filled row of each filled column


class Sheet(NamedTuple):
    """A sheet without its empty columns, and with one empty row for each run of them."""

    cells: np.ndarray  # "" where empty
    row_numbers: np.ndarray  # as the user sees them
    column_numbers: list[int]
    notes: list[str]

    def rows(self, start: int, stop: int, count: int) -> list[Row]:
        return self.cells[start:stop][:count].tolist()


def read_workbook(data: bytes, wanted: Any, table_number: int | None) -> RawTable:
    """Read the sheet that is named, or else the only one with a series."""
    book = open_book(data)
    name, others = _choose_sheet(book, wanted)
    sheet = _as_sheet(book.sheets[name](LAST_ROW))
    is_empty = (sheet.cells == "").all(axis=1)
    if is_empty.all():
        raise ValueError(EMPTY)
    gaps = (np.flatnonzero(is_empty[:-1]) + 1).tolist()
    found = choose_table(gaps, len(is_empty), sheet.rows, sheet.row_numbers.item, table_number)
    rows = slice(found.start + found.header.n_rows, found.stop)
    cells = np.where(sheet.cells[rows] == "", np.nan, sheet.cells[rows])
    body = pd.DataFrame(cells, sheet.row_numbers[rows], sheet.column_numbers).infer_objects()
    table = under_header(body, found.header)
    table.notes += found.notes + sheet.notes
    table.in_1904 = book.in_1904
    if others:
        table.notes.append(f"read sheet={name!r}, and left out {some(others)}")
    return table


def _choose_sheet(book: Book, wanted: Any) -> tuple[str, list[str]]:
    """Return a sheet's name, and those of the filled ones that are left out unasked."""
    shown = [name for name in book.sheets if name not in book.hidden]
    names = shown + book.hidden
    if wanted is not None:
        if not (wanted in names or (is_integer(wanted) and 0 <= wanted < len(names))):
            raise ValueError(f"sheet={wanted!r} is not in the workbook; use one of {some(names)}")
        return wanted if wanted in names else names[wanted], []
    if len(names) == 1:
        return names[0], []
    headers: dict[str, Header] = {}
    for name in names:
        if len(cells := _as_sheet(book.sheets[name](FIRST_ROWS)).cells):
            headers[name] = find_header(cells.tolist())
    if not headers:
        raise ValueError(EMPTY)
    merits = {name: (*header.merit, name in shown) for name, header in headers.items()}
    best = [name for name, merit in merits.items() if merit == max(merits.values())]
    if len(best) > 1:
        raise ValueError(
            f"the workbook has tables on the sheets {some(best)}; choose one, as with "
            f"sheet={best[0]!r}"
        )
    return best[0], [name for name in headers if name != best[0]]


def _as_sheet(contents: Contents) -> Sheet:
    columns: Columns = defaultdict(dict)
    for row, column, value, _ in contents.cells:
        if (value := value.strip() if isinstance(value, str) else value) != "":
            columns[column][row] = value
    for column in {cell.column for cell in contents.cells if cell.is_percent}:
        columns[column] = {row: _as_share(value) for row, value in columns[column].items()}
    filled = sorted({row for cells in columns.values() for row in cells})
    numbers = np.union1d(filled, np.add(filled[:-1], 1)).astype(int)
    places = sorted(columns)
    check_cells(len(numbers) * len(places), len(contents.cells))
    table = np.full((len(numbers), len(places)), "", dtype=object)
    for place, column in enumerate(places):
        values = np.fromiter(_with_clean_times(list(columns[column].values())), object)
        table[np.searchsorted(numbers, list(columns[column])), place] = values
    notes = contents.notes + _fill_merged(table, numbers.tolist(), places, contents.merged)
    return Sheet(table, numbers + 1, places, notes)


def _as_share(cell: Any) -> Any:
    """Return text such as "13%" on the scale of cells that are shown as percentages."""
    if isinstance(cell, str) and cell.endswith("%"):
        [number] = as_numbers([cell[:-1].strip()])
        return cell if np.isnan(number) else float(number / 100)
    return cell


def _with_clean_times(cells: list[Any]) -> list[Any]:
    """Write 24:00 as text, and round stamps that only the storing as days has moved."""
    places = [n for n, cell in enumerate(cells) if isinstance(cell, datetime.datetime)]
    if any(cells[place].microsecond for place in places):
        stamps = np.array([cells[place] for place in places], dtype="datetime64[ms]")
        rounded = (1000 * without_noise(stamps.astype(np.int64) / 1000)).round().astype(np.int64)
        for place, stamp in zip(places, rounded.astype(stamps.dtype).tolist(), strict=True):
            cells[place] = stamp
    if any(isinstance(cell, datetime.time) for cell in cells) or len(places) == 1:
        for place in places:
            if cells[place].date() in FIRST_DAYS:
                cells[place] = f"{24 + cells[place].hour}:{cells[place]:%M:%S}"
    return cells


def _fill_merged(
    table: np.ndarray, rows: list[int], columns: list[int], merged: list[tuple[range, range]]
) -> list[str]:
    """Repeat each merged value over its cells. Text is not repeated across: it is a title."""
    is_filled, first_number, n_cells = (table != "").any(axis=1), None, 0
    for down, across in merged:
        top, bottom = (bisect_left(rows, edge) for edge in (down.start, down.stop))
        left, right = (bisect_left(columns, edge) for edge in (across.start, across.stop))
        if top < bottom and left < right and (value := table[top, left]) != "":
            right = left + 1 if isinstance(value, str) else right
            check_cells(n_cells := n_cells + (bottom - top) * (right - left), table.size)
            table[top + np.flatnonzero(is_filled[top:bottom]), left:right] = value
            if isinstance(value, int | float) and first_number is None:
                first_number = f"{value!r} of row {down.start + 1}"
    return [f"repeated merged cells, such as {first_number}"] if first_number else []
