"""Reading an Excel workbook: the sheet that holds the series, and its header."""

import datetime
import io
from typing import Any

import pandas as pd

from mrf_sktime.reading.header import FIRST_ROWS, Header, Row, find_header, under_header
from mrf_sktime.reading.raw_table import RawTable
from mrf_sktime.utils.checks import import_extra, is_integer


def read_workbook(data: bytes, engine: str, sheet: Any) -> RawTable:
    """Read the sheet that is named, or else the only one with a series."""
    import_extra(engine, "excel", "reading a workbook")
    try:
        book = pd.ExcelFile(io.BytesIO(data), engine=engine)
    except Exception as error:  # each engine has errors of its own
        raise ValueError(
            f"the file cannot be opened as a workbook ({error}); save it again as .xlsx without "
            "a password, or as CSV"
        ) from error
    with book:
        names = book.sheet_names
        if sheet is not None:
            if not (sheet in names or (is_integer(sheet) and 0 <= sheet < len(names))):
                raise ValueError(f"sheet={sheet!r} is not in the workbook; use one of {names}")
            names = [sheet]
        found = {name: _first_rows(book, name) for name in names}
        headers = {name: find_header(rows) for name, rows in found.items() if any(map(any, rows))}
        name = _only_series(headers)
        header = headers[name]
        body = _cells(book, name).iloc[header.row + 1 :].map(_without_noise)
    header = header._replace(names=header.names + [""] * (body.shape[1] - len(header.names)))
    table = under_header(body.infer_objects(), header, found[name])
    if others := [other for other in headers if other != name]:
        table.notes.append(f"read sheet={name!r}, and left out {others}")
    return table


def _cells(book: pd.ExcelFile, name: Any, count: int | None = None) -> pd.DataFrame:
    return pd.read_excel(
        book, name, header=None, nrows=count, dtype=object, keep_default_na=False, na_values=[""]
    )


def _first_rows(book: pd.ExcelFile, name: Any) -> list[Row]:
    return [
        ["" if pd.isna(cell) else cell.strip() if isinstance(cell, str) else cell for cell in row]
        for row in _cells(book, name, FIRST_ROWS).to_numpy().tolist()
    ]


def _only_series(headers: dict[Any, Header]) -> Any:
    if not headers:
        raise ValueError("the workbook is empty; it needs a header and a row for each stamp")
    merits = {name: (header.has_data, header.has_dates) for name, header in headers.items()}
    best = [name for name, merit in merits.items() if merit == max(merits.values())]
    if len(best) > 1:
        raise ValueError(
            f"the workbook has tables on the sheets {best}; choose one, as with sheet={best[0]!r}"
        )
    return best[0]


def _without_noise(cell: Any) -> Any:
    """Round a stamp to the second: a column of added hours drifts off by milliseconds."""
    if isinstance(cell, datetime.datetime) and not 10_000 < cell.microsecond < 990_000:
        return (cell + datetime.timedelta(milliseconds=10)).replace(microsecond=0)
    return cell
