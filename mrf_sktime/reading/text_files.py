"""Reading delimited text: its separator, its header, and then the rows through pandas."""

import csv
import io
import re
from collections.abc import Collection
from itertools import islice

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
from mrf_sktime.reading.raw_table import RawTable, is_untyped, plain_name
from mrf_sktime.series.number_text import NumberTexts

SEPARATORS = "\t;|,"  # a comma comes last, since numbers may hold it too
SEPARATOR_LINE = re.compile(rb'"?sep=(.)"?\r?\n')
NO_MARK = "\x01"  # as the decimal mark, it leaves any number with a point or a comma as text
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
    texts = [n for n, name in enumerate(names) if plain_name(name) in wanted or is_like_time(name)]
    marks = _proven_marks(rows[header.row + 1 :], set(range(width)) - set(texts))
    # pandas reads a number itself only where its decimal mark is beyond doubt.
    sure = {decimal} if decimal else marks | {"."} if separator == "," else marks
    mark = next(iter(sure)) if len(sure) == 1 else NO_MARK
    body = _read_body(data[start:], separator, mark, width, texts, header.row + 2)
    table = under_header(body, header, rows)
    table.notes[:0], table.marks, table.separator = notes, marks, separator
    if b'"' in data and table.frame.columns.is_unique:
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


def _proven_marks(rows: list[Row], columns: set[int]) -> frozenset[str]:
    found = (NumberTexts([row[n] for row in rows if n < len(row)] or [""]) for n in columns)
    return frozenset(mark for each in found if each.are_numbers and (mark := each.proven_mark()))


def _read_body(
    data: bytes, separator: str, mark: str, width: int, texts: list[int], first_row: int
) -> pd.DataFrame:
    if not data or data.isspace():
        return pd.DataFrame(columns=range(width))
    try:
        return pd.read_csv(
            io.BytesIO(data),
            sep=separator,
            header=None,
            names=range(width),
            dtype=dict.fromkeys(texts, object),
            decimal=mark,
            keep_default_na=False,  # NA may be a region
            na_values=[""],
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
        )
    except pd.errors.ParserError as error:
        if (longer := re.search(r"saw (\d+)", str(error))) and int(longer[1]) > width:
            return _read_body(data, separator, mark, int(longer[1]), texts, first_row)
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
