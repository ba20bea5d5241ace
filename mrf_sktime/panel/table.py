"""The one entrance for series: any container in, sorted rows of floats out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mrf_sktime.axes.false_stamps import refuse_key_columns
from mrf_sktime.axes.stamps import show
from mrf_sktime.panel.containers import InputContainer, as_frame
from mrf_sktime.panel.rows import SortedRows, read_rows
from mrf_sktime.panel.values import check_magnitude, read_values
from mrf_sktime.utils.arrays import Floats
from mrf_sktime.utils.limits import MAX_MAGNITUDE


@dataclass(eq=False)
class InputTable:
    """Input that has been read but not yet put on a grid."""

    container: InputContainer
    rows: SortedRows
    values: Floats  # in the original row order; never written to
    index: pd.Index  # as given

    def to_frame(self) -> pd.DataFrame:
        """Return the rows as given, but sorted, with readable stamps and values."""
        rows, names = self.rows, self.container.index_names
        index = (
            rows.times if rows.instances is None and rows.order is None else rows.times[rows.codes]
        )
        if rows.instances is not None:
            keys = rows.instances.repeat(np.diff(rows.bounds))
            index = pd.MultiIndex.from_arrays(
                [*map(keys.get_level_values, range(keys.nlevels)), index]
            )
        values = self.values if rows.order is None else self.values[rows.order]
        return pd.DataFrame(values, index.set_names(list(names)), self.container.columns, copy=True)


def describe_row(index: pd.Index, row: int) -> str:
    """Format a row's label for a message."""
    label = index[row]
    return f"({', '.join(map(show, label))})" if isinstance(label, tuple) else show(label)


def read_table(data: Any, name: str = "y", lenient: bool = False) -> InputTable:
    """Read one series or many. With ``lenient``, text is left for each series' own check."""
    frame, container = as_frame(data, name)
    if frame.empty:
        raise ValueError(f"{name} is empty, with shape {frame.shape}; pass at least one value")
    if not frame.columns.is_unique:
        repeated = frame.columns[frame.columns.duplicated()][0]
        raise ValueError(f"{name} has the column {repeated!r} twice; give each its own name")
    refuse_key_columns(frame, name)
    lenient = lenient and (frame.index.nlevels > 1 or frame.shape[1] > 1)
    values = read_values(frame, name, lambda row: describe_row(frame.index, row), lenient)
    return InputTable(container, read_rows(frame.index, name), values, frame.index)


@dataclass(frozen=True, eq=False)
class CompleteSeries:
    """One series without gaps, as the decompositions read it. ``index`` is None for arrays."""

    values: Floats
    index: pd.Index | None
    name: Any = None

    def label(self, table: Floats, columns: Sequence[str], skip: int = 0) -> Any:
        """Give a table the series' stamps, if it has any, after the first ``skip``."""
        return table if self.index is None else pd.DataFrame(table, self.index[skip:], columns)


def read_complete(y: Any) -> CompleteSeries:
    """Read exactly one series that has no missing value."""
    is_vector = type(y) is np.ndarray and y.ndim == 1 and y.dtype == float and len(y) > 0
    if is_vector and max(y.max(), -y.min()) <= MAX_MAGNITUDE:
        return CompleteSeries(y, None)
    table = read_table(y)
    if table.rows.instances is not None or table.values.shape[1] > 1:
        raise ValueError(
            f"y holds {len(table.rows) * table.values.shape[1]} series, but this function takes "
            "one; pass a single column, or apply it to each series"
        )
    frame = table.to_frame()
    table.rows.stamp_codes(0)
    values = frame.to_numpy()[:, 0]
    check_magnitude(values, "y", lambda row: show(frame.index[row]))
    if np.isnan(values).any():
        raise ValueError(
            f"y is missing its value at {show(frame.index[np.isnan(values).argmax()])}, and a "
            "decomposition needs them all; fill it first, for example with y.ffill()"
        )
    stamped = table.container.stamped
    return CompleteSeries(values, frame.index if stamped else None, getattr(y, "name", None))
