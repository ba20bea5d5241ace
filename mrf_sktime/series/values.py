"""Turning columns of any dtype into floats, or saying why they are not numbers."""

from collections.abc import Callable
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from mrf_sktime.utils.arrays import Floats
from mrf_sktime.utils.checks import UnreadableError
from mrf_sktime.utils.limits import MAX_MAGNITUDE

THOUSANDS = r"-?[1-9]\d{0,2}(\.\d{3})?"  # such as 1.234, which may be a thousand times more
# Text with so few distinct numbers, each repeated this often, is likelier to be codes than amounts.
MAX_CODES, ROWS_PER_CODE = 3, 4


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
    if column.dtype.kind in "fiub" and not isinstance(column.dtype, pd.CategoricalDtype):
        return column.to_numpy(dtype=float, na_value=np.nan)
    if column.dtype.kind in "mM" or isinstance(column.dtype, pd.PeriodDtype):
        raise UnreadableError(
            f"{name} has a column {column.name!r} of type {column.dtype}, but values must be "
            f"numbers; if it holds the time stamps, use {name}.set_index({column.name!r}), or "
            f"in polars name it '__index__{column.name}'"
        )
    cells = column.astype(object).to_numpy()
    numbers = [_number(cell) for cell in cells]
    if None in numbers and not lenient:
        row = numbers.index(None)
        raise UnreadableError(
            f"{name} holds {cells[row]!r} at {locate(row)}, of type {type(cells[row]).__name__}; "
            "values must be numeric, not text or categorical. Parse text first, for example with "
            'pd.read_csv(..., decimal=",", thousands=".") or pd.to_numeric, '
            "and move columns of dates or series names to the index"
        )
    _refuse_ambiguous(pd.Series([c.strip() for c in cells if isinstance(c, str)], dtype=str), name)
    return np.array([np.inf if number is None else number for number in numbers], dtype=float)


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
        raise UnreadableError(
            f"{name} holds text such as {dotted.iloc[0]!r}, of type str, whose dot may mark "
            'decimals or thousands; parse it with pd.to_numeric or pd.read_csv(..., thousands=".")'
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
        row = int(too_large.argmax())
        if np.isinf(values[row]):
            raise ValueError(
                f"{name} holds infinity at {locate(row)}; values must be finite numbers. "
                f"Correct it, or mark it as missing with {name}.replace([np.inf, -np.inf], np.nan)"
            )
        raise ValueError(
            f"{name} holds {values[row]:g} at {locate(row)}, above the limit of "
            f"{MAX_MAGNITUDE:g}; rescale the series, or replace a marker for missing by NaN"
        )
