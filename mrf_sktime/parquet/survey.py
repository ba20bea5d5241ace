"""A first pass over the files: which series there are, where each ends, and whether it is split."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import dask
import numpy as np
import pandas as pd
import pyarrow as pa

from mrf_sktime.parquet.source import Columns, Piece, read_piece
from mrf_sktime.utils.stacks import in_runs

MERGED_AT_ONCE = 8  # with files by month, every piece lists every series
# The panel ends where this share of its series have ended, so a mistyped year does not move it.
ENDED_SHARE = 0.99


class Survey(NamedTuple):
    """What is known of a panel before any of it is forecast."""

    hashes: Any  # of the series' keys, in increasing order
    n_rows: int
    is_split: bool  # whether any series lies in several pieces
    last: Any  # the stamp of the panel's last values

    @classmethod
    def of(cls, pieces: Sequence[Piece], schema: Any, columns: Columns) -> "Survey":
        needed = pa.schema([schema.field(name) for name in (*columns.levels, columns.value)])
        parts = [dask.delayed(_series_in)(Sealed(piece, needed, columns)) for piece in pieces]
        while len(parts) > 1:
            parts = [dask.delayed(_merged)(*run) for run in in_runs(parts, MERGED_AT_ONCE)]
        series = parts[0].compute() if parts else None
        if series is None or not len(lasts := series["last"].dropna().sort_values()):
            raise ValueError(f"the files hold no value of {columns.value!r}; check the source")
        last = lasts.iloc[int(np.ceil(ENDED_SHARE * (len(lasts) - 1)))]
        hashes, n_rows = np.sort(series.index), int(series["n_rows"].sum())
        return cls(hashes, n_rows, bool((series["n_pieces"] > 1).any()), last)


class Sealed:
    """The arguments of a task. Dask would look into a tuple, and take its text for other tasks."""

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments


def hashed(keys: pd.DataFrame) -> Any:
    """Return a number for each row's keys, which is the same in every file and every run."""
    return pd.util.hash_pandas_object(keys, index=False).to_numpy()


def _series_in(task: Sealed) -> pd.DataFrame:
    piece, schema, columns = task.arguments
    rows = read_piece(piece, schema, columns.levels)
    stamps = rows[columns.time].where(rows[columns.value].notna())
    series = stamps.groupby([rows[key] for key in columns.keys]).agg(last="max", n_rows="size")
    return series.set_axis(hashed(series.index.to_frame())).assign(n_pieces=1)


def _merged(*parts: pd.DataFrame) -> pd.DataFrame:
    ways = {"last": "max", "n_rows": "sum", "n_pieces": "sum"}
    return pd.concat([part for part in parts if len(part)] or parts[:1]).groupby(level=0).agg(ways)
