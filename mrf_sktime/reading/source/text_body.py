"""The rows under a header, through pandas, which parses only what it cannot misread."""

import io
import re
from collections import defaultdict
from collections.abc import Collection
from typing import Any, NamedTuple

import pandas as pd

from mrf_sktime.reading.column_names import is_like_time
from mrf_sktime.reading.layout.column_axis import find_axis
from mrf_sktime.reading.raw_table import check_cells, plain_name
from mrf_sktime.reading.source.iso_column import IsoColumn
from mrf_sktime.reading.source.pandas_numbers import number_options
from mrf_sktime.reading.source.text_lines import Lines, check_width, without_padding
from mrf_sktime.reading.table.header import FIRST_ROWS, Header, Row
from mrf_sktime.text.number_text import NumberTexts

SAMPLED_CELLS = 30_000  # of the first rows, which show how numbers are written
LONG, REPEATS = 500, 8  # lines; and how often the first cell of such a file must recur
# pandas crashes on an exponent of many digits, as a code like 12e3456789012 seems to have.
EXPONENTS = [(e, re.compile(e + rb'(?<=[\d."].)[-+\d"]{10}')) for e in (b"e", b"E")]
PADDED = re.compile(r"0\d+")


class TextOptions(NamedTuple):
    """The arguments that concern text."""

    encoding: str | None
    decimal: str | None
    table: int | None
    times: Collection[Any]
    keys: Collection[Any]


class Body(NamedTuple):
    """The text under a header."""

    data: bytes
    separator: str
    first_row: int
    n_lines: int


def read_body(
    body: Body, header: Header, options: TextOptions
) -> tuple[pd.DataFrame, frozenset[str]]:
    """Return the cells, parsed where that is safe, and the decimal marks that the first prove."""
    count = min(FIRST_ROWS, 2 + SAMPLED_CELLS // max(len(header.names), 1))
    rows = Lines(body.data, body.separator).rows(0, len(body.data), count)
    width = max([len(header.names), 1, *map(len, rows)])
    names = header.names + [""] * (width - len(header.names))
    first_cells = [[row[n] for row in rows if n < len(row)] or [""] for n in range(width)]
    texts = _text_columns(names, first_cells, options)
    samples = {n: NumberTexts(cells) for n, cells in enumerate(first_cells) if n not in texts}
    marks = frozenset(m for s in samples.values() if s.are_numbers and (m := s.proven_mark()))
    parsing = number_options(body.data, body.separator, options.decimal, marks, samples)
    parsing["dtype"] |= texts
    if any(letter in body.data and endless.search(body.data) for letter, endless in EXPONENTS):
        parsing["dtype"] = defaultdict(lambda: object)
    for number, cells in enumerate(first_cells):
        is_text = number in texts or not samples[number].is_number.any()
        if is_text and body.n_lines > LONG and _repeats(cells, body):
            parsing["dtype"][number] = "category"
    time = _iso_time(names, first_cells, options)
    if time is not None and parsing["dtype"].get(time[0]) != "category":
        number, column = time
        frame = _parsed(body, width, parsing | {"dtype": parsing["dtype"] | {number: column.dtype}})
        if (stamps := column.stamps(frame[number])) is not None:
            frame[number] = stamps
            return frame, marks
    return _parsed(body, width, parsing), marks


def _repeats(cells: Row, body: Body) -> bool:
    """Tell whether a column has few distinct cells, so that pandas need not make each a string."""
    if 2 * len(set(cells)) < len(cells):
        return any(cells)
    place = 0
    for _ in range(REPEATS * (len(cells[0]) > 1)):
        if (place := body.data.find(cells[0].encode(), place + 1)) < 0:
            return False
    return place > 0


def _text_columns(names: list[str], first_cells: list[Row], options: TextOptions) -> dict[int, Any]:
    """Return the columns that would lose a zero as numbers, as 007 and the month 10.2020 would."""
    named = set(map(plain_name, [*options.times, *options.keys]))
    is_wide = find_axis(names) is not None  # then the first column names each row's series
    return {
        number: object
        for number, (name, cells) in enumerate(zip(names, first_cells, strict=True))
        if plain_name(name) in named
        or any(map(PADDED.fullmatch, cells))
        or (number == 0 and is_wide)
        or (not "".join(cells).isdecimal() and is_like_time(name))
    }


def _iso_time(
    names: list[str], first_cells: list[Row], options: TextOptions
) -> tuple[int, IsoColumn] | None:
    """Return the one column of ISO stamps, unless another may be the time."""
    found = {n: iso for n, cells in enumerate(first_cells) if (iso := IsoColumn.of(cells))}
    named = set(map(plain_name, options.times)) or {"ds"} & set(map(plain_name, names))
    chosen = [n for n in found if not named or plain_name(names[n]) in named]
    if len(chosen) != 1 or plain_name(names[chosen[0]]) in map(plain_name, options.keys):
        return None
    return chosen[0], found[chosen[0]]


def _parsed(body: Body, width: int, options: dict[str, Any]) -> pd.DataFrame:
    data, separator, first_row, n_lines = body
    if not data or data.isspace():
        return pd.DataFrame(columns=range(width))
    check_cells(n_lines * width, len(data))
    try:
        frame = pd.read_csv(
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
        if isinstance(frame.index, pd.RangeIndex):  # or else the first row was wider
            return frame
    except pd.errors.ParserError as error:
        if opened := re.search(r"string starting at row (\d+)", str(error)):
            raise open_quote(f"row {first_row + int(opened[1])}") from None
        if not re.search(r"saw \d+", str(error)):
            raise ValueError(f"the file is no table of text ({error}); save it as CSV") from None
    data = without_padding(data, separator, width)
    widest = max(line.count(separator.encode()) for line in data.split(b"\n")) + 1
    check_width(widest, data)
    return _parsed(body._replace(data=data), max(widest, 2 * width), options)


def open_quote(where: str) -> ValueError:
    """Return the error for a stray quotation mark."""
    return ValueError(f"{where} opens a quotation mark that it does not close; remove or close it")
