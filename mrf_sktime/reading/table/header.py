"""Finding the names of the columns among the first rows of a table."""

import re
from collections import Counter
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mrf_sktime.reading.column_names import is_like_date, is_like_time
from mrf_sktime.reading.layout.column_axis import LEAST_COLUMNS, find_axis
from mrf_sktime.reading.raw_table import RawTable, plain_name
from mrf_sktime.reading.table.header_rows import Row, as_names, completed_names, left_out
from mrf_sktime.reading.time.time_column import mark_dates
from mrf_sktime.text.number_text import read_shape
from mrf_sktime.text.text_shapes import shape_of
from mrf_sktime.text.value_marks import without_mark

FIRST_ROWS, FIRST_COLUMNS = 200, 200  # the header is sought among these
UNIT = re.compile(
    r"[(\[].*[)\]]|[^\w]+|in .*|[ymd]+([-/.][ymd]+)+.*|\w{1,3}/\w{1,3}|eur|usd|kg|[kmg]wh?|pcs"
    r"|°[cf]|deg[ct]?|hpa|sec"
)
# The labels of rows that describe the columns, and of the row that names them.
DETAIL = re.compile(
    r"(.* )?((pre)?units?|type|code|id|cdid|source|notes?|frequency|ticker|symbol|scale|obs)"
    r"|(next )?release( date)?|collection month"
)


class Header(NamedTuple):
    """The names of the columns, and what lies round them."""

    names: list[str]  # "" where there is none
    n_rows: int  # before the data
    notes: list[str]
    has_dates: bool = False
    n_with_numbers: int = 0  # among the first rows of data
    names_time: bool = False

    @property
    def merit(self) -> tuple[bool, bool, bool]:
        """How much it looks like the table of a series, beside other tables."""
        has_data = self.n_with_numbers > 1
        return has_data, has_data and self.has_dates, self.has_dates or self.names_time


def kinds_of(rows: list[Row]) -> list[list[str]]:
    """Return "date", "number", "missing", "text" or "" for each of the first cells."""
    rows = [row[:FIRST_COLUMNS] for row in rows]
    cells = list({cell: None for row in rows for cell in row})
    kinds = dict(zip(cells, map(_kind, cells, mark_dates(cells)), strict=True))
    return [[kinds[cell] for cell in row] for row in rows]


def _kind(cell: Any, is_date: bool) -> str:
    if cell == "":
        return ""
    if isinstance(cell, int | float):
        return "number"
    if isinstance(cell, str):
        shape = read_shape(shape_of(without_mark(cell) if cell.lower() != "x" else cell))
        if shape.marks and not (is_date and shape.unit):  # "2020 Jan" has no unit
            return "number"
        if shape.is_missing:
            return "missing"
    return "date" if is_date else "text"


def find_header(rows: list[Row]) -> Header:
    """Find the header of some first rows, whose empty cells are "" and whose text is stripped.

    The data begins where one column starts to hold dates, or else numbers. The header is the
    likeliest of the rows just above that.
    """
    kinds = kinds_of(rows)
    filled = [number for number, row in enumerate(kinds) if any(row)]
    width = max(map(len, kinds))
    kinds = [row + [""] * (width - len(row)) for row in kinds]
    counts = Counter(pair for number in filled for pair in enumerate(kinds[number]))
    typed = [pair for pair in counts if pair[1] in ("date", "number")]
    if not typed:
        first = max(filled, key=lambda number: sum(map(bool, kinds[number])), default=0)
        return Header(as_names(rows[first]), first + 1, left_out(rows[:first], "above"))
    most = max(counts[pair] for pair in typed)
    column, kind = max(typed, key=lambda p: (p[1] == "date" and 2 * counts[p] > most, counts[p]))
    start, n_with_numbers = _start_of_data([kinds[number] for number in filled], column, kind)
    sizes = [sum(map(bool, kinds[number])) for number in filled[start:]]
    fullest = max(sizes)
    if kind == "number" and find_axis(as_names(rows[filled[start + sizes.index(fullest)]])):
        # A title such as "Report, 2024" begins no table of many columns.
        start += next(place for place, size in enumerate(sizes) if size > 2 or size == fullest)
    block = [n for n in _block_before(filled, start) if not _is_bare_stamp(kinds[n], column)]
    if _heads_the_others(rows, kinds, filled[start:], block):
        block, kind, n_with_numbers = [filled[start], *block], "number", len(filled) - start - 1
    if not block:
        notes = ["found no header, and named the columns 'column 1' and so on"]
        return Header([""] * len(rows[filled[0]]), 0, notes, kind == "date", n_with_numbers)
    time = column if kind == "date" else None
    merits = {n: (*_merit(rows[n], kinds[n], column, time, fullest), n) for n in block}
    best = max(block, key=merits.__getitem__)
    names, n_rows, notes = completed_names(rows, kinds, sorted(block), best, time)
    names_time = find_axis(names) is not None or any(map(is_like_time, names))
    return Header(names, n_rows, notes, kind == "date", n_with_numbers, names_time)


def _start_of_data(kinds: list[list[str]], column: int, kind: str) -> tuple[int, int]:
    """Return where a column's run of one kind begins, and how many of its rows hold a number."""
    fits = [row[column] == kind for row in kinds]
    # A date without a number beside it may be a title's, as in "From, 2021-05-01".
    with_numbers = [fit and "number" in row for fit, row in zip(fits, kinds, strict=True)]
    fits = with_numbers if 2 * sum(with_numbers) > sum(fits) else fits
    pairs = (place for place in range(len(fits)) if all(fits[place : place + 2]))
    return next(pairs, fits.index(True)), sum(with_numbers)


def _block_before(filled: list[int], start: int) -> list[int]:
    """Return the last run of filled rows before the data; an empty row ends a title."""
    block = filled[:start][-1:]
    while block and block[-1] - 1 in filled:
        block.append(block[-1] - 1)
    return block


def _is_bare_stamp(kinds: list[str], time_column: int) -> bool:
    return kinds[time_column] == "date" and sum(map(bool, kinds)) == 1


def _heads_the_others(
    rows: list[Row], kinds: list[list[str]], data: list[int], above: list[int]
) -> bool:
    """Tell whether what looks like the first row of data is a header of years, dates or steps."""
    axis, first = find_axis(as_names(rows[data[0]])), kinds[data[0]]
    if axis is None or len(data) < 2:
        return False
    if axis.part == "date":
        is_dated = getattr(find_axis(as_names(rows[data[1]])), "part", None) == "date"
        return not is_dated and kinds[data[1]].count("date") < LEAST_COLUMNS
    fullest = max((sum(map(bool, kinds[number])) for number in above), default=0)
    is_labelled = first[0] in ("", "text") or axis.part == "year"
    has_no_rival = fullest < sum(map(bool, first[1:]))
    return is_labelled and has_no_rival and "date" not in first


def _merit(row: Row, kinds: list[str], column: int, time: int | None, fullest: int) -> tuple:
    """Rank a row as the header: above titles, comments, groups, units, details and faulty data."""
    label = "" if kinds[column] == "" else plain_name(row[column])
    others = [number for number, kind in enumerate(kinds) if kind and number != column]
    names = {
        row[n] for n in others if kinds[n] == "text" and not UNIT.fullmatch(str(row[n]).lower())
    }
    is_detail = time is not None and bool(DETAIL.fullmatch(label))
    axis = find_axis(as_names(row))
    names_time = is_like_time(label) or (is_like_date(label) and "date" not in kinds)
    return (
        not (str(row[0]).startswith("# ") and len(others) >= fullest),
        len(others),
        not is_detail,
        names_time or (axis is not None and time is None),
        len(names),
        kinds.count("text"),
    )


def under_header(body: pd.DataFrame, header: Header) -> RawTable:
    """Name the columns, which are numbered from 0; the third is "column 3" if it has no name."""
    given = header.names + [""] * (body.shape[1] - len(header.names))
    names = [name or f"column {n + 1}" for name, n in zip(given, body.columns, strict=True)]
    is_kept = np.array(list(map(bool, given)), dtype=bool)
    if not is_kept.all():  # an empty column without a name holds nothing
        is_kept[~is_kept] = body.loc[:, ~is_kept].notna().any()
        is_kept[0] |= not is_kept.any()
        body = body.loc[:, is_kept]
    body.columns = pd.Index(list(compress(names, is_kept)))
    table = RawTable(body, list(header.notes), is_file=True)
    made_up = [place for place in np.flatnonzero(is_kept) if not given[place]]
    table.surplus = [names[place] for place in made_up if place >= len(header.names)]
    table.unnamed = [names[place] for place in made_up if place < len(header.names)]
    return table
