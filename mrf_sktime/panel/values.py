"""Turning columns of any dtype into floats, or saying why they are not numbers."""

import datetime
from collections.abc import Callable
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from mrf_sktime.text.hints import READER, holds_date_texts, number_hint
from mrf_sktime.text.number_text import NumberTexts, meaning
from mrf_sktime.utils.arrays import Floats
from mrf_sktime.utils.checks import UnreadableError
from mrf_sktime.utils.limits import MAX_MAGNITUDE

THOUSANDS = r"-?[1-9]\d{0,2}(\.\d{3})?"  # such as 1.234, which may be a thousand times more
# Text with so few distinct numbers, each repeated this often, is likelier to be codes than amounts.
MAX_CODES, ROWS_PER_CODE = 3, 4
FIRST_CELLS = 1000  # they show whether a column has numbers beside its text


def read_values(
    frame: pd.DataFrame, name: str, locate: Callable[[int], str], lenient: bool = False
) -> Floats:
    """Return the frame as floats with NaN for missing; the result may share its memory.

    ``locate`` describes a row for an error. With ``lenient``, text becomes infinity instead.
    """
    if all(isinstance(dtype, np.dtype) and dtype.kind in "fiub" for dtype in set(frame.dtypes)):
        return frame.to_numpy(dtype=float)
    columns = [frame.iloc[:, number] for number in range(frame.shape[1])]
    return np.column_stack([read_column(column, name, locate, lenient) for column in columns])


def read_column(
    column: pd.Series, name: str, locate: Callable[[int], str], lenient: bool = False
) -> Floats:
    """Return one column as floats."""
    table = name.partition("[")[0]  # a remedy applies to the whole of X, and not to X["price"]
    if column.dtype.kind in "fiub" and not isinstance(column.dtype, pd.CategoricalDtype):
        return column.to_numpy(dtype=float, na_value=np.nan)
    if column.dtype.kind in "mM" or isinstance(column.dtype, pd.PeriodDtype):
        raise UnreadableError(
            f"{name} has a column {column.name!r} of type {column.dtype}, but values must be "
            "numbers; if it holds the time stamps, use "
            f"{_into_index(column, table, as_time=True)}, or in polars name it "
            f"'__index__{column.name}'"
        )
    cells = column.astype(object).to_numpy()
    numbers = [_number(cell) for cell in cells]
    if None in numbers and not lenient:
        row = numbers.index(None)
        raise UnreadableError(
            f"{name} holds {cells[row]!r} at {locate(row)}, of type {type(cells[row]).__name__}; "
            f"values must be numeric, not text or categorical. {_hint(column, cells[row], table)}"
        )
    _refuse_ambiguous(pd.Series([c.strip() for c in cells if isinstance(c, str)], dtype=str), name)
    return np.array([np.inf if number is None else number for number in numbers], dtype=float)


def _hint(column: pd.Series, cell: Any, name: str) -> str:
    """Say what to do about a cell that is no number, by what the rest of its column holds."""
    texts = distinct_texts(column)
    if isinstance(cell, datetime.date) or (texts and holds_date_texts(texts)):
        return f"If it holds the time stamps, use {_into_index(column, name, as_time=True)}"
    if not isinstance(cell, str):
        return "Convert it to a real number"
    has_numbers = any(isinstance(cell, Real) and cell == cell for cell in column.iloc[:FIRST_CELLS])
    if has_numbers or NumberTexts(texts).is_number.any():
        return number_hint(cell, texts, name)
    return f"If it names the series, use {_into_index(column, name, as_time=False)}"


def _into_index(column: pd.Series, name: str, as_time: bool) -> str:
    """Return the code that moves a column to its place in the index, and keeps what is there."""
    index = column.index
    if index.nlevels == 1 and index.name is None and index.dtype.kind in "iu":
        if as_time:
            return f"{name}.set_index({column.name!r})"
        return f"{READER}({name}, keys={column.name!r})"
    appended = f"{name}.set_index({column.name!r}, append=True)"
    return appended if as_time else f"{appended}.swaplevel()"


def distinct_texts(column: pd.Series) -> list[str]:
    """Return the distinct cells that are text, and not blank."""
    cells = dict.fromkeys(cell for cell in column.astype(object) if isinstance(cell, str))
    return [cell for cell in cells if cell.strip()]


def _number(cell: Any) -> float | None:
    if cell is None or cell is pd.NA or (isinstance(cell, str) and not cell.strip()):
        return np.nan
    if isinstance(cell, Real | Decimal | np.bool_ | str):
        try:
            return float(cell)
        except ValueError:
            return None
    return None


def _refuse_ambiguous(texts: pd.Series, name: str) -> None:
    """Refuse text that parses as numbers but may mean something else."""
    texts = texts[texts != ""]
    dotted = texts[texts.str.contains(".", regex=False)]
    if len(dotted) and texts.str.fullmatch(THOUSANDS).all():
        text = dotted.iloc[0]
        raise UnreadableError(
            f"{name} holds text such as {text!r}, of type str, whose dot may mark decimals or "
            f"thousands. Convert it with pd.to_numeric for {meaning(text, '.')}, or load the file "
            f'with pd.read_csv(..., decimal=",", thousands=".") for {meaning(text, ",")}'
        )
    if (
        1 < texts.nunique() <= min(MAX_CODES, len(texts) / ROWS_PER_CODE)
        and texts.str.isdigit().all()
    ):
        raise UnreadableError(
            f"{name} holds only the texts {sorted(texts.unique())}, of type str, which may be "
            "categorical codes; if they are amounts, convert them with pd.to_numeric"
        )


def check_magnitude(values: Floats, name: str, locate: Callable[[int], str]) -> None:
    """Refuse infinity, and values whose squares would overflow."""
    too_large = np.abs(values) > MAX_MAGNITUDE
    if too_large.any():
        row, table = int(too_large.argmax()), name.partition("[")[0]
        if np.isinf(values[row]):
            raise ValueError(
                f"{name} holds infinity at {locate(row)}; values must be finite numbers. "
                f"Correct it, or mark it missing with {table}.replace([np.inf, -np.inf], np.nan)"
            )
        raise ValueError(
            f"{name} holds {values[row]:g} at {locate(row)}, above the limit of "
            f"{MAX_MAGNITUDE:g}; rescale the series, or replace a marker for missing by NaN"
        )
