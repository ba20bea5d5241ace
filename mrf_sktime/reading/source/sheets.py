"""The filled cells of a workbook's sheets, through openpyxl or xlrd."""

import io
import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

from mrf_sktime.reading.raw_table import check_cells
from mrf_sktime.reading.source.archives import ZIP
from mrf_sktime.utils.checks import import_extra
from mrf_sktime.utils.threads import muted

UNCOMPUTED = "#FORMULA_WITHOUT_VALUE"  # it reads like Excel's own errors
MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
FORMULA = re.compile(
    rb'<c r="(?P<place>[A-Z]+\d+)"(?P<kind>[^<>]*)><f(?:[^<>]*/>|[^<>]*>[^<]*</f>)'
    rb"(?:<v>(?P<value>[^<]*))?"
)
LITERAL = re.compile(r'"[^"]*"|\\.')  # in a number format; a "%" there scales nothing
LAST_ROW = 1_048_576
CHEAPER = 10  # passing an empty cell costs this much less than keeping one


class Cell(NamedTuple):
    """A filled cell. Rows and columns count from 0."""

    row: int
    column: int
    value: Any
    is_percent: bool = False


class Contents(NamedTuple):
    """What a sheet holds."""

    cells: list[Cell]
    merged: list[tuple[range, range]]  # the rows and the columns of each
    notes: list[str]


class Book(NamedTuple):
    """An open workbook."""

    sheets: dict[str, Callable[[int], Contents]]  # each reads so many rows
    hidden: list[str]
    in_1904: bool


def open_book(data: bytes) -> Book:
    """Open a workbook, whose sheets are read only when they are asked for."""
    engine = import_extra("openpyxl" if data.startswith(ZIP) else "xlrd", "excel", "a workbook")
    return _guarded(_open_new if data.startswith(ZIP) else _open_old, engine, data)


def _guarded(read: Callable[..., Any], *arguments: Any) -> Any:
    try:
        with muted(".*(openpyxl|extension is not supported)"):  # on styles that do not matter here
            return read(*arguments)
    except Exception as error:  # each engine has errors of its own
        raise ValueError(
            f"the file cannot be opened as a workbook ({str(error)[:200]}); save it again as .xlsx "
            "without a password, or as CSV"
        ) from error


def _is_percent(number_format: str) -> bool:
    return "%" in number_format and "%" in LITERAL.sub("", number_format)


def _open_new(openpyxl: Any, data: bytes) -> Book:
    book = openpyxl.load_workbook(
        io.BytesIO(data), read_only=True, data_only=True, keep_links=False
    )
    return Book(
        {s.title: partial(_guarded, _read_new, openpyxl.utils.cell, s) for s in book.worksheets},
        [sheet.title for sheet in book.worksheets if sheet.sheet_state != "visible"],
        book.epoch.year == 1904,
    )


def _read_new(places: Any, sheet: Any, n_rows: int) -> Contents:
    sheet.reset_dimensions()  # or every row would be as wide as the farthest cell
    cells: list[Cell] = []
    n_passed = 0
    for number, row in zip(range(n_rows), sheet.iter_rows(), strict=False):
        check_cells((n_passed := n_passed + len(row)) // CHEAPER, len(cells))
        cells += [
            Cell(number, n, value, isinstance(value, int | float) and _is_percent(c.number_format))
            for n, c in enumerate(row)
            if (value := c.value) is not None
        ]
    # A sheet that is streamed shows neither its merged cells nor its formulas.
    with sheet._get_source() as file:
        xml = file.read()
    bounds = (places.range_boundaries(found.decode()) for found in MERGED.findall(xml))
    merged = [(range(top - 1, end), range(left - 1, right)) for left, top, right, end in bounds]
    formulas = [found for found in FORMULA.finditer(xml) if b't="str"' not in found["kind"]]
    lacking = [found["place"].decode() for found in formulas if not found["value"]]
    for row, column in map(places.coordinate_to_tuple, lacking):
        cells += [Cell(row - 1, column - 1, UNCOMPUTED)] * (row <= n_rows)
    notes = []
    if lacking or (len(formulas) > 2 and all(found["value"] == b"0" for found in formulas)):
        first = lacking[0] if lacking else formulas[0]["place"].decode()
        notes = [
            f"found formulas, as in {first}, whose stored value is {'absent' if lacking else 0}; "
            "to compute them, open and save the workbook in a spreadsheet program"
        ]
    return Contents(cells, merged, notes)


def _open_old(xlrd: Any, data: bytes) -> Book:
    book = xlrd.open_workbook(
        file_contents=data, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )
    return Book(
        {sheet.name: partial(_guarded, _read_old, xlrd, sheet) for sheet in book.sheets()},
        [sheet.name for sheet in book.sheets() if sheet.visibility],
        book.datemode == 1,
    )


def _read_old(xlrd: Any, sheet: Any, n_rows: int) -> Contents:
    merged = [(range(a, b), range(c, d)) for a, b, c, d in sheet.merged_cells]
    return Contents(list(_old_cells(xlrd, sheet, n_rows)), merged, [])


def _old_cells(xlrd: Any, sheet: Any, n_rows: int) -> Iterator[Cell]:
    book = sheet.book
    for row in range(min(n_rows, sheet.nrows)):
        for column, cell in enumerate(sheet.row(row)):
            value = cell.value
            if cell.ctype == xlrd.XL_CELL_NUMBER:
                shown = book.format_map.get(book.xf_list[cell.xf_index].format_key)
                is_percent = shown is not None and _is_percent(shown.format_str or "")
                yield Cell(row, column, int(value) if value.is_integer() else value, is_percent)
            elif cell.ctype == xlrd.XL_CELL_DATE:
                stamp = xlrd.xldate_as_datetime(value, book.datemode)
                yield Cell(row, column, stamp if value >= 1 else stamp.time())
            elif cell.ctype == xlrd.XL_CELL_ERROR:
                yield Cell(row, column, xlrd.error_text_from_code[value])
            elif value != "":
                yield Cell(
                    row, column, bool(value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else value
                )
