"""Text as rows of cells: its line ends and its separator."""

import csv
import io
import re
from itertools import islice
from typing import NamedTuple

import numpy as np

from mrf_sktime.reading.table.header import FIRST_ROWS, Row, kinds_of
from mrf_sktime.reading.time.time_column import mark_dates
from mrf_sktime.utils.limits import check_limit

SEPARATORS = "\t;|,"  # a comma comes last, since numbers may hold it too
SEPARATOR_LINE = re.compile(rb'"?sep=([\t -~])"?\r?\n')
SHEET_WIDTH, FREE_COLUMNS, BYTES_PER_COLUMN = 16_384, 18_000, 300
GLANCED_BYTES = 2000
COMPARED_ROWS = 20  # the last of the first rows, on which the separators are compared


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


def as_lines(data: bytes) -> Lines:
    """Return text with plain line ends, and its separator."""
    if b"\0" in data:
        data = data.replace(b"\0", b"")
    if b"\r" in data and data.count(b"\r") != data.count(b"\r\n"):
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    declared = SEPARATOR_LINE.match(data)
    if declared and declared[1] != b'"':
        # An empty line takes its place, so that the others keep their numbers.
        data, separator = b"\n" + data[declared.end() :], declared[1].decode()
    else:
        separator = _find_separator(data)
    lines = Lines(without_padding(data, separator, SHEET_WIDTH), separator)
    rows = lines.rows(0, len(data), FIRST_ROWS)
    check_width(max(map(len, rows), default=0), data)
    if not any(map(any, rows)):
        raise ValueError("the file is empty; it needs a header and a row for each stamp")
    return lines


def without_padding(data: bytes, separator: str, width: int) -> bytes:
    """Shorten runs of empty cells that reach beyond the header, which would widen every row."""
    run = separator.encode() * (width + 1)
    if run not in data:
        return data
    return re.sub(re.escape(run) + re.escape(run[:1]) + b"+", lambda _: run, data)


def check_width(count: int, data: bytes) -> None:
    """Refuse more columns than the text has the rows for: each takes its time, however short."""
    limit = FREE_COLUMNS + len(data) // BYTES_PER_COLUMN
    check_limit("the number of columns", count, limit, "save the table with a row for each value")


def _find_separator(data: bytes) -> str:
    """Return the separator that leaves the most characters in dates and numbers."""
    scores = {}
    for separator in SEPARATORS:
        try:
            rows = Lines(data, separator).rows(0, len(data), FIRST_ROWS)
        except ValueError:  # a long line is one cell, and too large, under a wrong separator
            continue
        rows = [row for row in rows if any(row)][-COMPARED_ROWS:]
        divided = [row for row in rows if len(row) > 1]
        if 3 * len(divided) > len(rows):
            scores[separator] = sum(
                len(cell)
                for row, kinds in zip(divided, kinds_of(divided), strict=True)
                for cell, kind in zip(row, kinds, strict=False)
                if kind != "text"
            )
    if scores:
        return max(scores, key=scores.__getitem__)
    # A lone column of stamps, as in a list of events, is not divided at its spaces.
    lines = data[:GLANCED_BYTES].decode(errors="ignore").splitlines()[1:-1]
    are_stamps = len(lines) > 1 and all(":" in line for line in lines) and mark_dates(lines).all()
    return "," if are_stamps else " "
