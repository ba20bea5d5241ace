"""Reading delimited text: its table, its header, and then the rows."""

import re

from mrf_sktime.reading.raw_table import RawTable, is_untyped
from mrf_sktime.reading.source.encodings import as_utf8
from mrf_sktime.reading.source.text_body import (
    Body,
    TextOptions,
    open_quote,
    read_body,
)
from mrf_sktime.reading.source.text_lines import as_lines, without_padding
from mrf_sktime.reading.table.header import FIRST_ROWS, Header, kinds_of, under_header
from mrf_sktime.reading.table.tables import choose_table

GAP = re.compile(rb'\n(?:[\t\r ,;|"]*\n|#(?: [^\n]*)?\r?\n)+')  # empty lines, or comments
SEARCHED_BYTES = 10_000_000  # another table is sought this far into a file


def read_text(data: bytes, options: TextOptions) -> RawTable:
    """Read a file's bytes. Columns of names and stamps stay text, so that 007 stays 007."""
    data, notes = as_utf8(data, options.encoding)
    lines = as_lines(data)
    data, separator = lines
    gaps = (found.end() for found in GAP.finditer(data, 0, SEARCHED_BYTES))
    found = choose_table(gaps, len(data), lines.rows, lines.number_at, options.table)
    header = found.header
    rows, ends = lines.split(found.start, found.stop, FIRST_ROWS)
    start = [found.start, *ends][header.n_rows]
    width = max(len(header.names), 1)
    below = data[start : found.stop]
    if max(map(len, rows[header.n_rows :]), default=0) > width + 1:
        below = without_padding(below, separator, width)
    first_row = lines.number_at(found.start) + header.n_rows
    n_lines = below.count(b"\n", 0, -1) + 1
    body, marks = read_body(Body(below, separator, first_row, n_lines), header, options)
    body.index += first_row
    table = under_header(body, header)
    table.notes = notes + table.notes + found.notes
    table.marks, table.separator = marks, separator
    if 0 < len(body) < n_lines and table.frame.columns.is_unique:
        _refuse_swallowed_rows(table, header)
    return table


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
                        raise open_quote(table.where(int((cells.codes == place).argmax())))
