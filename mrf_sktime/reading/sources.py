"""Opening whatever was given: a path, an open file, or a table of pandas or polars."""

import bz2
import gzip
import io
import lzma
import os
import zipfile
from collections.abc import Callable, Collection
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mrf_sktime.panel.containers import POLARS_INDEX, is_a
from mrf_sktime.reading.raw_table import RawTable
from mrf_sktime.reading.text_files import read_text
from mrf_sktime.reading.workbooks import read_workbook

# A file is known by its first bytes, since exports often have the wrong ending.
UNPACKERS: dict[bytes, Callable[[bytes], bytes]] = {
    b"\x1f\x8b": gzip.decompress,
    b"BZh9": bz2.decompress,
    b"\xfd7zXZ": lzma.decompress,
}
ZIP, OLD_WORKBOOK, PARQUET = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1"
OTHER_FORMATS = {b"%PDF": "a PDF", b"<": "HTML or XML", b"{": "JSON", b"[{": "JSON"}
INDEX_NAME = "time"  # for an index without a name


class FileOptions(NamedTuple):
    """The arguments that concern a file."""

    encoding: str | None
    sheet: Any
    decimal: str | None
    labels: Collection[Any]  # the columns that hold names or stamps


def open_source(source: Any, options: FileOptions) -> RawTable:
    """Return the source's cells, which share no memory that is ever written to."""
    if isinstance(source, str | os.PathLike):
        table = _from_bytes(_read_path(Path(source).expanduser()), options)
    elif hasattr(source, "read") and not isinstance(source, pd.DataFrame | pd.Series):
        data = source.read()
        if isinstance(data, str):
            data, options = data.encode(), options._replace(encoding=None)
        table = _from_bytes(data, options)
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
        raise ValueError(f"two columns are named {names[names.duplicated()][0]!r}; rename one")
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


def _from_bytes(data: bytes, options: FileOptions) -> RawTable:
    try:
        data = _unpacked(data)
    except (OSError, EOFError, ValueError, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise ValueError(f"the file cannot be unpacked ({error}); export it again") from None
    if data.startswith((ZIP, OLD_WORKBOOK)):
        return read_workbook(data, "openpyxl" if data.startswith(ZIP) else "xlrd", options.sheet)
    if data.startswith(PARQUET) and data.endswith(PARQUET):
        return _from_frame(pd.read_parquet(io.BytesIO(data)))
    for start, kind in OTHER_FORMATS.items():
        if data.startswith(start) and not data.upper().startswith((b"<DATE>", b"<TICKER>")):
            raise ValueError(f"the file holds {kind}; read it into a table first, or export CSV")
    if options.sheet is not None:
        raise ValueError(f"sheet={options.sheet!r} is given, but the file is text; leave it out")
    return read_text(data, options.encoding, options.decimal, options.labels)


def _unpacked(data: bytes) -> bytes:
    """Return what a compressed file holds. A workbook is an archive too, and stays as it is."""
    for start, unpack in UNPACKERS.items():
        if data.startswith(start):
            return unpack(data)
    if data.startswith(ZIP):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            names = [n for n in archive.namelist() if not n.startswith("__MACOSX") and n[-1] != "/"]
            if len(names) == 1:
                return archive.read(names[0])
    return data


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
