"""Reading delimited text: its separator, its header, and then the rows through pandas."""

import csv
import io
import re
from collections.abc import Collection
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mrf_sktime.reading.column_names import is_like_time
from mrf_sktime.reading.layout.column_axis import find_axis
from mrf_sktime.reading.raw_table import RawTable, check_cells, is_untyped, plain_name
from mrf_sktime.reading.source.encodings import as_utf8
from mrf_sktime.reading.source.pandas_numbers import number_options
from mrf_sktime.reading.table.header import FIRST_ROWS, Header, Row, kinds_of, under_header
from mrf_sktime.reading.table.tables import choose_table
from mrf_sktime.text.number_text import NumberTexts

SEPARATORS = "\t;|,"  # a comma comes last, since numbers may hold it too
SEPARATOR_LINE = re.compile(rb'"?sep=([\t -~])"?\r?\n')
COMPARED_ROWS = 20  # the last of the first rows, on which the separators are compared
GAP = re.compile(rb'\n(?:[\t\r ,;|"]*\n|#(?: [^\n]*)?\r?\n)+')  # empty lines, or comments
SEARCHED_BYTES = 10_000_000  # another table is sought this far into a file
SAMPLED_CELLS = 30_000  # of the first rows, which show how numbers are written
PADDED = re.compile(r"0\d+")


class TextOptions(NamedTuple):
    """The arguments that concern text."""

    encoding: str | None
    decimal: str | None
    table: int | None
    labels: Collection[Any]  # the columns that hold names or stamps


class Lines(NamedTuple):
    """Text in UTF-8, whose places are counted in bytes."""

    data: bytes
    separator: str

    def split(self, start: int, stop: int, count: int) -> tuple[list[Row], list[int]]:
        """Return the rows in so many lines from a place on, and the place after each."""
        file = io.BytesIO(self.data)
        file.seek(start)
        lines = list(islice(file, count))
        ends = start + np.cumsum(list(map(len, lines)), dtype=int)
        texts = map(bytes.decode, lines[: ends.searchsorted(stop, side="right")])
        reader = csv.reader(texts, delimiter=self.separator, skipinitialspace=True)
        try:
            found = [(list(map(str.strip, row)), ends.item(reader.line_num - 1)) for row in reader]
        except csv.Error as error:
            raise ValueError(f"the file is no table of text ({error}); save it as CSV") from None
        return [row for row, _ in found], [end for _, end in found]

    def rows(self, start: int, stop: int, count: int) -> list[Row]:
        return self.split(start, stop, count)[0]

    def number_at(self, place: int) -> int:
        return self.data.count(b"\n", 0, place) + 1


def read_text(data: bytes, options: TextOptions) -> RawTable:
    """Read a file's bytes. Columns of names and stamps stay text, so that 007 stays 007."""
    data, notes = as_utf8(data, options.encoding)
    lines = _as_lines(data)
    data, separator = lines
    if not any(map(any, lines.rows(0, len(data), FIRST_ROWS))):
        raise ValueError("the file is empty; it needs a header and a row for each stamp")
    gaps = (found.end() for found in GAP.finditer(data, 0, SEARCHED_BYTES))
    found = choose_table(gaps, len(data), lines.rows, lines.number_at, options.table)
    header = found.header
    rows, ends = lines.split(found.start, found.stop, FIRST_ROWS)
    start = [found.start, *ends][header.n_rows]
    width = max(len(header.names), 1)
    below = data[start : found.stop]
    if max(map(len, rows[header.n_rows :]), default=0) > width + 1:
        below = _without_padding(below, separator, width)
    rows = Lines(below, separator).rows(0, len(below), min(FIRST_ROWS, 2 + SAMPLED_CELLS // width))
    width = max([width, *map(len, rows)])
    first_cells = [[row[n] for row in rows if n < len(row)] or [""] for n in range(width)]
    texts = _text_columns(header, first_cells, options.labels)
    samples = {n: NumberTexts(cells) for n, cells in enumerate(first_cells) if n not in texts}
    marks = frozenset(
        m for texts in samples.values() if texts.are_numbers and (m := texts.proven_mark())
    )
    parsing = number_options(below, separator, options.decimal, marks, samples)
    parsing["dtype"] = parsing["dtype"] | dict.fromkeys(texts, object)
    first_row = lines.number_at(found.start) + header.n_rows
    n_lines = below.count(b"\n", 0, -1) + 1
    body = _read_body(below, separator, width, parsing, first_row, n_lines)
    table = under_header(body.set_axis(pd.RangeIndex(len(body)) + first_row), header)
    table.notes = notes + table.notes + found.notes
    table.marks, table.separator = marks, separator
    if 0 < len(body) < n_lines and table.frame.columns.is_unique:
        _refuse_swallowed_rows(table, header)
    return table


def _as_lines(data: bytes) -> Lines:
    if b"\0" in data:
        data = data.replace(b"\0", b"")
    if b"\r" in data and data.count(b"\r") != data.count(b"\r\n"):
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    declared = SEPARATOR_LINE.match(data)
    if declared and declared[1] != b'"':
        # An empty line takes its place, so that the others keep their numbers.
        return Lines(b"\n" + data[declared.end() :], declared[1].decode())
    return Lines(data, _find_separator(data))


def _find_separator(data: bytes) -> str:
    """Return the separator that leaves the most characters in dates and numbers."""
    scores = {}
    for separator in SEPARATORS:
        rows = Lines(data, separator).rows(0, len(data), FIRST_ROWS)
        rows = [row for row in rows if any(row)][-COMPARED_ROWS:]
        divided = [row for row in rows if len(row) > 1]
        if 3 * len(divided) > len(rows):
            scores[separator] = sum(
                len(cell)
                for row, kinds in zip(divided, kinds_of(divided), strict=True)
                for cell, kind in zip(row, kinds, strict=False)
                if kind != "text"
            )
    return max(scores, key=scores.__getitem__, default=" ")


def _text_columns(header: Header, first_cells: list[Row], labels: Collection[Any]) -> set[int]:
    """Return the columns that would lose a zero as numbers, as 007 and the month 10.2020 would."""
    wanted, axis = set(map(plain_name, labels)), find_axis(header.names)
    names = dict(enumerate(header.names))
    return {
        number
        for number, cells in enumerate(first_cells)
        if plain_name(name := names.get(number, "")) in wanted
        or any(map(PADDED.fullmatch, cells))
        or (number == 0 and axis is not None)  # the name of a row's series
        or (is_like_time(name) and not "".join(cells).isdecimal())
    }


def _without_padding(data: bytes, separator: str, width: int) -> bytes:
    """Shorten runs of empty cells that reach beyond the header, which would widen every row."""
    run = separator.encode() * (width + 1)
    return re.sub(re.escape(run) + re.escape(run[:1]) + b"+", lambda _: run, data)


def _read_body(
    data: bytes, separator: str, width: int, options: dict[str, Any], first_row: int, n_lines: int
) -> pd.DataFrame:
    if not data or data.isspace():
        return pd.DataFrame(columns=range(width))
    check_cells(n_lines * width, len(data))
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
            data = _without_padding(data, separator, width)
            widest = max(line.count(separator.encode()) for line in data.split(b"\n")) + 1
            return _read_body(data, separator, max(widest, 2 * width), options, first_row, n_lines)
        if opened := re.search(r"string starting at row (\d+)", str(error)):
            raise _open_quote(f"row {first_row + int(opened[1])}") from None
        raise ValueError(f"the file is no table of text ({error}); save it as CSV") from None


def _refuse_swallowed_rows(table: RawTable, header: Header) -> None:
    """Refuse a cell that holds whole rows with their stamps, between two stray quotation marks."""
    separator, stamp = table.separator or ",", "date" if header.has_dates else "number"
    for name in table.names:
        if is_untyped(table.frame[name]):
            cells = table.cells(name)
            for place, cell in enumerate(cells.distinct):
                is_broken = isinstance(cell, str) and "\n" in cell
                if is_broken and cell.count(separator) >= len(header.names) - 1:
                    pieces = re.split(f"[\n{re.escape(separator)}]", cell)
                    if stamp in kinds_of([list(map(str.strip, pieces))])[0]:
                        raise _open_quote(table.where(int((cells.codes == place).argmax())))


def _open_quote(where: str) -> ValueError:
    return ValueError(f"{where} opens a quotation mark that it does not close; remove or close it")
