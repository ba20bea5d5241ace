"""One series without gaps, as the decompositions read it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mrf_sktime.core.arrays import Floats
from mrf_sktime.core.limits import MAX_MAGNITUDE
from mrf_sktime.series.stamps import show
from mrf_sktime.series.table import UNSTAMPED, read_table
from mrf_sktime.series.values import check_magnitude


@dataclass(frozen=True, eq=False)
class Complete:
    """One series without gaps, in time order. ``index`` is None for arrays and lists."""

    values: Floats
    index: pd.Index | None
    name: Any = None

    def label(self, table: Floats, columns: Sequence[str], skip: int = 0) -> Any:
        """Give a table the series' stamps, if it has any, after the first ``skip``."""
        return table if self.index is None else pd.DataFrame(table, self.index[skip:], columns)


def read_complete(y: Any) -> Complete:
    """Read exactly one series that has no missing value."""
    is_vector = type(y) is np.ndarray and y.ndim == 1 and y.dtype == float and len(y) > 0
    if is_vector and max(y.max(), -y.min()) <= MAX_MAGNITUDE:
        return Complete(y, None)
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
    stamped = table.container.kind not in UNSTAMPED
    return Complete(values, frame.index if stamped else None, getattr(y, "name", None))
