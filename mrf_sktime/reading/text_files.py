"""Reading delimited text: its separator, its header, and then the rows through pandas."""

import csv
import io
import re
from collections.abc import Collection
from itertools import islice
from typing import Any

import pandas as pd

from mrf_sktime.reading.column_names import is_like_time
from mrf_sktime.reading.encodings import as_utf8
from mrf_sktime.reading.header import (
    FIRST_ROWS,
    Row,
    column_names,
    find_header,
    kinds_of,
    under_header,
)
from mrf_sktime.reading.pandas_numbers import number_options
from mrf_sktime.reading.raw_table import RawTable, is_untyped, plain_name
from mrf_sktime.text.number_text import NumberTexts

SEPARATORS = "\t;|,"  # a comma comes last, since numbers may hold it too
SEPARATOR_LINE = re.compile(rb'"?sep=(.)"?\r?\n')
COMPARED_ROWS = 20  # the last of the first rows, on which the separators are compared


def read_text(
    data: bytes, encoding: str | None, decimal: str | None, labels: Collection[str]
) -> RawTable:
    """Read a file's bytes. The columns named in ``labels`` stay text, so that 007 stays 007."""
    data, notes = as_utf8(data, encoding)
    if b"\0" in data:
        data = data.replace(b"\0", b"")
    if b"\r" in data and data.count(b"\r") != data.count(b"\r\n"):
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    declared = SEPARATOR_LINE.match(data)
    if declared:  # an empty line takes its place, so that the others keep their numbers
        data = b"\n" + data[declared.end() :]
    lines = [line.decode() for line in islice(io.BytesIO(data), FIRST_ROWS)]
    separator = declared[1].decode() if declared else _find_separator(lines)
    rows, ends = _split(lines, separator)
    if not any(map(any, rows)):
        raise ValueError("the file is empty; it needs a header and a row for each stamp")
    header = find_header(rows)
    start = len("".join(lines[: ends[header.row]]).encode()) if header.row >= 0 else 0
    width = max(map(len, rows[max(header.row, 0) :]))
    wanted = {plain_name(label) for label in labels}
    names = column_names(header, width)
    first_cells = {n: _column(rows[header.row + 1 :], n) for n in range(width)}
    # As a number, the month 10.2020 would lose its zero. Whole numbers lose nothing that matters.
    texts = {
        number
        for number, name in enumerate(names)
        if plain_name(name) in wanted
        or (is_like_time(name) and not "".join(first_cells[number]).isdecimal())
    }
    samples = {n: NumberTexts(cells) for n, cells in first_cells.items() if n not in texts}
    marks = frozenset(
        m for texts in samples.values() if texts.are_numbers and (m := texts.proven_mark())
    )
    below = data[start:]
    options = number_options(below, separator, decimal, marks, samples)
    options["dtype"] = options["dtype"] | dict.fromkeys(texts, object)
    body = _read_body(below, separator, width, options, header.row + 2)
    table = under_header(body, header, rows)
    table.notes[:0], table.marks, table.separator = notes, marks, separator
    has_broken_cells = 0 < len(body) <= below.count(b"\n", 0, -1)
    if has_broken_cells and table.frame.columns.is_unique:
        _refuse_swallowed_rows(table, len(header.names))
    return table


def _split(lines: list[str], separator: str) -> tuple[list[Row], list[int]]:
    """Return the rows, and after how many lines each ends."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        found = [([cell.strip() for cell in row], reader.line_num) for row in reader]
    except csv.Error as error:
        raise ValueError(f"the file is no table of text ({error}); save it as CSV") from None
    return [row for row, _ in found], [end for _, end in found]


def _find_separator(lines: list[str]) -> str:
    """Return the separator that leaves the most characters in dates and numbers."""
    scores = {}
    for separator in SEPARATORS:
        rows = [row for row in _split(lines, separator)[0] if any(row)][-COMPARED_ROWS:]
        divided = [row for row in rows if len(row) > 1]
        if 3 * len(divided) > len(rows):
            scores[separator] = sum(
                len(cell)
                for row, kinds in zip(divided, kinds_of(divided), strict=True)
                for cell, kind in zip(row, kinds, strict=True)
                if kind != "text"
            )
    return max(scores, key=scores.__getitem__, default=" ")


def _column(rows: list[Row], number: int) -> list[str]:
    return [row[number] for row in rows if number < len(row)] or [""]


def _read_body(
    data: bytes, separator: str, width: int, options: dict[str, Any], first_row: int
) -> pd.DataFrame:
    if not data or data.isspace():
        return pd.DataFrame(columns=range(width))
    try:
        return pd.read_csv(
            io.BytesIO(data),
            sep=separator,
            header=None,
            names=range(width),
            keep_default_na=False,  # NA may be a region
            na_values=[""],
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
            **options,
        )
    except pd.errors.ParserError as error:
        if (longer := re.search(r"saw (\d+)", str(error))) and int(longer[1]) > width:
            return _read_body(data, separator, int(longer[1]), options, first_row)
        if opened := re.search(r"string starting at row (\d+)", str(error)):
            raise _open_quote(f"row {first_row + int(opened[1])}") from None
        raise ValueError(f"the file is no table of text ({error}); save it as CSV") from None


def _refuse_swallowed_rows(table: RawTable, width: int) -> None:
    """Refuse a cell that holds whole rows, between two stray quotation marks."""
    for name in table.names:
        if is_untyped(table.frame[name]):
            cells = table.cells(name)
            for place, cell in enumerate(cells.distinct):
                is_broken = isinstance(cell, str) and "\n" in cell
                if is_broken and cell.count(table.separator or ",") >= width - 1:
                    raise _open_quote(table.where(int((cells.codes == place).argmax())))


def _open_quote(where: str) -> ValueError:
    return ValueError(f"{where} opens a quotation mark that it does not close; remove or close it")
