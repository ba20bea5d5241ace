"""Opening whatever was given: a path, an open file, or a table of pandas or polars."""

import io
import os
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mrf_sktime.panel.containers import POLARS_INDEX, is_a
from mrf_sktime.reading.raw_table import RawTable
from mrf_sktime.reading.source.archives import ZIP, unpacked
from mrf_sktime.reading.source.text_body import TextOptions
from mrf_sktime.reading.source.text_files import read_text
from mrf_sktime.reading.source.tsf import is_tsf, read_tsf
from mrf_sktime.reading.source.workbooks import read_workbook
from mrf_sktime.utils.checks import import_extra

OLD_WORKBOOK, PARQUET = b"\xd0\xcf\x11\xe0", b"PAR1"
OTHER_FORMATS = {b"%PDF": "a PDF", b"<": "HTML or XML", b"{": "JSON", b"[{": "JSON"}
INDEX_NAME = "time"  # for an index without a name


def open_source(source: Any, sheet: Any, options: TextOptions) -> RawTable:
    """Return the source's cells, which share no memory that is ever written to."""
    if isinstance(source, str | os.PathLike):
        table = _from_bytes(_read_path(Path(source).expanduser()), sheet, options)
    elif hasattr(source, "read") and not isinstance(source, pd.DataFrame | pd.Series):
        data = source.read()
        if isinstance(data, str):
            data, options = data.encode(errors="replace"), options._replace(encoding=None)
        table = _from_bytes(data, sheet, options)
    elif is_a(source, "polars", "DataFrame") or is_a(source, "polars", "LazyFrame"):
        table = _from_frame(_polars_frame(source.lazy().collect()))
    elif isinstance(source, pd.DataFrame | pd.Series):
        is_nameless = isinstance(source, pd.Series) and source.name is None
        table = _from_frame(source.to_frame("y") if is_nameless else pd.DataFrame(source))
    else:
        raise TypeError(
            f"source has the type {type(source).__name__}; pass the path of a CSV or Excel file, "
            "or a pandas or polars table"
        )
    names = table.frame.columns
    if not names.is_unique:
        raise ValueError(
            f"two columns are named {names[names.duplicated()][0]!r}; rename one. If two tables "
            "stand side by side, put them under one another"
        )
    if table.frame.empty:
        raise ValueError(f"there are no rows under the columns {list(names)}; export them again")
    return table


def _read_path(path: Path) -> bytes:
    if os.path.isdir(path):
        raise IsADirectoryError(f"{str(path)!r} is a folder; pass one of its files")
    if not os.path.exists(path):
        others = os.listdir(path.parent) if os.path.isdir(path.parent) else []
        close = get_close_matches(path.name, others, 1)
        remedy = f"did you mean {str(path.with_name(close[0]))!r}?" if close else "check the path"
        raise FileNotFoundError(f"there is no file {str(path)[:200]!r}; {remedy}")
    return path.read_bytes()


def _from_bytes(data: bytes, sheet: Any, options: TextOptions) -> RawTable:
    data, sheet, notes = unpacked(data, sheet)
    table = _from_file(data, sheet, options)
    table.notes[:0] = notes
    return table


def _from_file(data: bytes, sheet: Any, options: TextOptions) -> RawTable:
    if data.startswith((ZIP, OLD_WORKBOOK)):
        return read_workbook(data, sheet, options.table)
    if data.startswith(PARQUET) and b"\0" in data:
        return _from_frame(_read_parquet(data))
    for start, kind in OTHER_FORMATS.items():
        if data.startswith(start) and not data.upper().startswith((b"<DATE>", b"<TICKER>")):
            raise ValueError(f"the file holds {kind}; read it into a table first, or export CSV")
    if sheet is not None:
        raise ValueError(f"sheet={sheet!r} is given, but the file is text; leave it out")
    return read_tsf(data) if is_tsf(data) else read_text(data, options)


def _read_parquet(data: bytes) -> pd.DataFrame:
    try:
        return pd.read_parquet(io.BytesIO(data))
    except ImportError:
        import_extra("pyarrow", "arrow", "reading Parquet")
        raise
    except Exception as error:  # each engine has errors of its own
        raise ValueError(f"the Parquet file is damaged ({error}); export it again") from None


def _polars_frame(table: Any) -> pd.DataFrame:
    try:
        frame = table.to_pandas()
    except ImportError:  # that needs pyarrow
        frame = pd.DataFrame(table.to_dict(as_series=False))
    return frame.rename(columns=lambda name: name.removeprefix(POLARS_INDEX))


def _from_frame(frame: pd.DataFrame) -> RawTable:
    """Make columns of an index that holds more than the rows' numbers."""
    index = frame.index
    frame = frame.set_axis(frame.columns.to_flat_index(), axis=1)
    frame = frame.rename(columns=lambda name: name.strip() if isinstance(name, str) else name)
    if index.nlevels == 1 and index.name is None and index.dtype.kind in "iu":
        return RawTable(frame)
    levels, rows = {}, pd.RangeIndex(len(frame))
    for number, name in enumerate(index.names):
        made_up = INDEX_NAME if number == index.nlevels - 1 else f"level {number}"
        name = name if name is not None else "index" if made_up in frame else made_up
        values = index.get_level_values(number)
        if not (name in frame and np.array_equal(frame[name], values)):
            levels[name] = pd.Series(values, rows)
    frame = pd.concat([pd.DataFrame(levels, rows), frame.set_axis(rows)], axis=1)
    return RawTable(frame, levels=list(levels))
