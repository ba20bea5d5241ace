"""Finding the names of the columns among the first rows of a file."""

import re
from collections import Counter
from typing import Any, NamedTuple

import pandas as pd

from mrf_sktime.reading.column_names import is_like_date, is_like_time
from mrf_sktime.reading.raw_table import RawTable, quote_row
from mrf_sktime.reading.time_column import mark_dates
from mrf_sktime.text.number_text import read_shape
from mrf_sktime.text.text_shapes import shape_of

FIRST_ROWS = 200  # the header is sought among these
UNIT = re.compile(r"[(\[].*[)\]]|[^\w]+|in .*|[ymd]+([-/.][ymd]+)+.*|eur|usd|kg|[kmg]wh?|pcs|°[cf]")

Row = list[Any]


class Header(NamedTuple):
    """Where the names of the columns stand, and what lies under them."""

    row: int  # counted from 0; -1 if the table begins without names
    names: Row
    has_dates: bool
    has_data: bool


def kinds_of(rows: list[Row]) -> list[list[str]]:
    """Return "date", "number", "text" or "" for each cell."""
    cells = list({cell: None for row in rows for cell in row})
    kinds = dict(zip(cells, map(_kind, cells, mark_dates(cells)), strict=True))
    return [[kinds[cell] for cell in row] for row in rows]


def _kind(cell: Any, is_date: bool) -> str:
    if cell == "":
        return ""
    if isinstance(cell, int | float) or (
        isinstance(cell, str) and read_shape(shape_of(cell)).marks
    ):
        return "number"
    return "date" if is_date else "text"


def find_header(rows: list[Row]) -> Header:
    """Find the header of some first rows, whose empty cells are "" and whose text is stripped.

    The data begins where one column starts to hold dates, or else numbers. The header is the
    fullest of the rows just above that.
    """
    width = max(map(len, rows))
    padded = [row + [""] * (width - len(row)) for row in rows]
    kinds = kinds_of(padded)
    filled = [number for number, row in enumerate(kinds) if any(row)]
    counts = Counter(
        (column, kind) for number in filled for column, kind in enumerate(kinds[number])
    )
    typed = [pair for pair in counts if pair[1] in ("date", "number")]
    if not typed:
        first = max(filled, key=lambda number: sum(map(bool, kinds[number])))
        return Header(first, rows[first], False, False)
    most = max(counts[pair] for pair in typed)
    column, kind = max(typed, key=lambda p: (p[1] == "date" and 2 * counts[p] > most, counts[p]))
    fits = [kinds[number][column] == kind for number in filled]
    # A date without a number beside it may be a title's, as in "From, 2021-05-01".
    with_numbers = [fit and "number" in kinds[n] for fit, n in zip(fits, filled, strict=True)]
    fits = with_numbers if 2 * sum(with_numbers) > sum(fits) else fits
    pairs = (place for place in range(len(fits)) if all(fits[place : place + 2]))
    start = next(pairs, fits.index(True))
    above = [n for n in _block_before(filled, start) if not _is_bare_stamp(kinds[n], column)]
    if not above:
        return Header(-1, [""] * len(rows[filled[0]]), kind == "date", True)
    header = max(above, key=lambda number: (*_merit(padded[number], kinds[number], column), number))
    return Header(header, rows[header], kind == "date", counts[column, kind] > 1)


def _block_before(filled: list[int], start: int) -> list[int]:
    """Return the last run of filled rows before the data; an empty row ends a title."""
    block = filled[:start][-1:]
    while block and block[-1] - 1 in filled:
        block.append(block[-1] - 1)
    return block


def _is_bare_stamp(kinds: list[str], time_column: int) -> bool:
    return kinds[time_column] == "date" and sum(map(bool, kinds)) == 1


def _merit(row: Row, kinds: list[str], time_column: int) -> tuple[Any, ...]:
    """Rank a row as the header: above a title, a row of groups or of units, and faulty data."""
    others = [cell for column, cell in enumerate(row) if column != time_column and cell != ""]
    names = [cell for cell in others if not UNIT.fullmatch(str(cell).lower())]
    names_time = is_like_date(row[time_column]) or is_like_time(row[time_column])
    return len(others), names_time, len(names), kinds.count("text")


def column_names(header: Header, width: int) -> list[str]:
    """Return a name for each column; "column 3" if the third has none."""
    names = header.names + [""] * (width - len(header.names))
    return [_as_name(cell) or f"column {number}" for number, cell in enumerate(names, 1)]


def _as_name(cell: Any) -> str:
    return " ".join(str(cell).split())


def under_header(body: pd.DataFrame, header: Header, rows: list[Row]) -> RawTable:
    """Name the rows that follow the header, and number them as an editor does."""
    names, first = column_names(header, body.shape[1]), header.row + 2
    frame = body.set_axis(names, axis=1).set_axis(pd.RangeIndex(first, first + len(body)))
    table = RawTable(frame, surplus=names[len(header.names) :], is_file=True)
    table.unnamed = [n for n, cell in zip(names, header.names, strict=False) if cell == ""]
    titles = [row for row in rows[: max(header.row, 0)] if any(cell != "" for cell in row)]
    if titles:
        count = f"{len(titles)} rows" if len(titles) > 1 else "the row"
        table.notes.append(f"left out {count} above the header, from {quote_row(titles[0])} on")
    if header.row < 0:
        table.notes.append(f"found no header, and named the columns {names[0]!r} and so on")
    return table
