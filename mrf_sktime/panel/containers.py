"""The kinds of container: how each becomes a pandas frame, and comes back from one."""

from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sktime.datatypes import check_is_scitype, convert, mtype, mtype_to_scitype

from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.checks import UnreadableError

PLAIN_ARRAYS = ("vector", "matrix")  # the kinds of lists, and of arrays with one or two axes
ARRAYS = (*PLAIN_ARRAYS, "numpy3D")  # these name neither their rows nor their columns
PANDAS_TYPES = {
    "Series": "pd.DataFrame",
    "Panel": "pd-multiindex",
    "Hierarchical": "pd_multiindex_hier",
}
POLARS_TYPES = ("pl.DataFrame", "polars_panel", "polars_hierarchical")  # by their index levels
POLARS_SERIES, XARRAY = "pl.Series", "xr.DataArray"
TIME_DIMENSIONS = ("time", "t", "date", "datetime", "timestamp", "step", "year", "month", "day")
POLARS_INDEX = "__index__"  # sktime's prefix for the polars columns that serve as the index


@saved_as("container")
class InputContainer(NamedTuple):
    """What the input looked like, so that output can look the same."""

    kind: str  # "series", "frame", "vector", "matrix", or sktime's name for another type
    columns: pd.Index
    index_names: tuple[Any, ...]
    series_name: Any = None
    stamped: bool = True  # False if the rows only have an order, as in an array
    dimensions: tuple[Any, ...] = ()  # xarray's, in their given order
    date_levels: tuple[int, ...] = ()  # the index levels that polars held as dates without a time

    def restore(self, frame: pd.DataFrame, keep_labels: bool = False) -> Any:
        """Return a frame in the type that the input had.

        With ``keep_labels``, any type but pandas' own gives a Series or a frame instead.
        """
        if self.kind == "series" or (self.kind == "vector" and keep_labels):
            return pd.Series(frame.to_numpy()[:, 0], frame.index, name=self.series_name, copy=True)
        if self.kind == "frame" or keep_labels:
            return frame
        if self.kind in PLAIN_ARRAYS:
            return frame.to_numpy(copy=True)[:, 0 if self.kind == "vector" else slice(None)]
        if self.kind == POLARS_SERIES:
            return import_module("polars").Series(self.series_name, frame.to_numpy()[:, 0])
        if self.dimensions:
            return self._as_xarray(frame)
        scitype = mtype_to_scitype(self.kind)
        data = convert(frame, PANDAS_TYPES[scitype], self.kind, as_scitype=scitype)
        if self.date_levels:
            levels = [column for column in data.columns if column.startswith(POLARS_INDEX)]
            data = data.with_columns(data[levels[level]].dt.date() for level in self.date_levels)
        return data

    def _as_xarray(self, frame: pd.DataFrame) -> Any:
        [time], dimensions = self.index_names, self.dimensions
        other = next((name for name in dimensions if name != time), "dim_1")
        data = import_module("xarray").DataArray(
            frame.to_numpy(copy=True),
            {time: frame.index.rename(time), other: frame.columns.rename(other)},
            (time, other),
            self.series_name,
        )
        if len(dimensions) > 1:
            return data.transpose(*dimensions)
        return data.squeeze(other, drop=True) if frame.shape[1] == 1 else data


def as_frame(data: Any, name: str) -> tuple[pd.DataFrame, InputContainer]:
    """Return the data as a frame, and the container that it came in."""
    frame, kind, stamped = _convert(data, name)
    container = InputContainer(kind, frame.columns, tuple(frame.index.names), None, stamped)
    if kind in ("series", POLARS_SERIES, XARRAY):
        container = container._replace(series_name=data.name)
    if kind == XARRAY:
        return frame, container._replace(dimensions=tuple(data.dims))
    if kind in POLARS_TYPES and is_a(data, "polars", "DataFrame"):
        types = [str(kind) for name, kind in data.schema.items() if name.startswith(POLARS_INDEX)]
        dated = tuple(level for level, kind in enumerate(types) if kind == "Date")
        return frame, container._replace(date_levels=dated)
    return frame, container


def _convert(data: Any, name: str) -> tuple[pd.DataFrame, str, bool]:
    """Return a frame, the kind of container, and whether the index was given or only counts."""
    if isinstance(data, pd.Series):
        return data.to_frame(0 if data.name is None else data.name), "series", True
    if _is_other_panel(data):
        kind = mtype(data, as_scitype="Panel")
        return convert(data, kind, "pd-multiindex", as_scitype="Panel"), kind, kind not in ARRAYS
    if isinstance(data, pd.DataFrame):
        return data, "frame", True
    if isinstance(data, np.ma.MaskedArray):
        data = np.ma.filled(data.astype(float), np.nan)
    if isinstance(data, list | tuple | range | np.ndarray | pd.api.extensions.ExtensionArray):
        array = data if isinstance(data, np.ndarray) else np.array(data, dtype=object)
        if array.ndim in (1, 2) and array.size:
            return pd.DataFrame(array).infer_objects(), PLAIN_ARRAYS[array.ndim - 1], False
    elif is_a(data, "polars", "DataFrame"):
        return _from_polars(data)
    elif is_a(data, "polars", "Series"):
        return data.to_pandas().to_frame(data.name or 0), POLARS_SERIES, False
    elif is_a(data, "xarray", "DataArray") and data.ndim in (1, 2):
        time = _time_dimension(data)
        table = data.transpose(time, ...).to_pandas()
        return table.to_frame(0) if data.ndim == 1 else table, XARRAY, time in data.indexes
    else:
        is_known, _, found = check_is_scitype(data, list(PANDAS_TYPES), return_metadata=[])
        if is_known:
            kind, scitype = found["mtype"], found["scitype"]
            return convert(data, kind, PANDAS_TYPES[scitype], as_scitype=scitype), kind, True
    raise UnreadableError(
        f"{name} is empty or of the unsupported type {type(data).__name__}; pass a pandas Series "
        "or DataFrame, the same of polars, an xarray DataArray, an array or a list of numbers"
    )


def is_a(data: Any, package: str, name: str) -> bool:
    """Tell an optional package's type without importing that package."""
    return any(
        kind.__name__ == name and kind.__module__.partition(".")[0] == package
        for kind in type(data).__mro__
    )


def _time_dimension(data: Any) -> Any:
    """Return the dimension of an xarray that holds dates, or is named like time, or the first."""

    def merit(name: Any) -> tuple[bool, bool]:
        has_dates = isinstance(data.indexes.get(name), pd.DatetimeIndex | pd.PeriodIndex)
        return has_dates, str(name).lower() in TIME_DIMENSIONS

    return max(data.dims, key=merit)


def _is_other_panel(data: Any) -> bool:
    if isinstance(data, pd.DataFrame):
        return data.size > 0 and isinstance(data.iloc[0, 0], pd.Series)
    if isinstance(data, list):
        return len(data) > 0 and isinstance(data[0], pd.DataFrame)
    return isinstance(data, np.ndarray) and data.ndim == 3 and data.size > 0


def _from_polars(data: Any) -> tuple[pd.DataFrame, str, bool]:
    """Read sktime's layout. Its own converter fails on fewer than three dates, as in an update."""
    frame = data.to_pandas()
    levels = [column for column in data.columns if column.startswith(POLARS_INDEX)]
    if levels:
        names = [column.removeprefix(POLARS_INDEX) for column in levels]
        given = [None if name == str(level) else name for level, name in enumerate(names)]
        frame = frame.set_index(levels).rename_axis(given)
    return frame, POLARS_TYPES[min(frame.index.nlevels, 3) - 1], bool(levels)


def has_no_columns(data: Any) -> bool:
    """Tell whether a table holds at most an index, as a transformer may leave it."""
    if is_a(data, "polars", "DataFrame"):
        return all(column.startswith(POLARS_INDEX) for column in data.columns)
    return getattr(data, "ndim", 0) > 1 and data.shape[1] == 0
