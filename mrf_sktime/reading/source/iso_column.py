"""A column of ISO stamps, read as bytes, which is far faster than making a string of each.

Any column that is not wholly of one shape is read as text instead, with the same result.
"""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from mrf_sktime.text.date_text import YEARS
from mrf_sktime.text.text_shapes import TO_NINES, shape_of
from mrf_sktime.text.zones import minutes_east, with_offsets

ISO = re.compile(r"(9999-99-99(?:[ T]99:99(?::99(?:\.9{1,9})?)?)?)(Z|[+-]99:99)?")
PIECE = 50_000  # cells at once, which stay in the cache


class IsoColumn(NamedTuple):
    """The shape of a column's stamps, and the offset from UTC with which they all end."""

    shape: str
    zone: str

    @classmethod
    def of(cls, first_cells: list[str]) -> "IsoColumn | None":
        shapes = set(map(shape_of, first_cells))
        found = ISO.fullmatch(shapes.pop()) if len(shapes) == 1 else None
        # Without seconds, what looks like an offset may be the end of a span.
        if found is None or (found[2] and found[1].count(":") < 2):
            return None
        return cls(found[1], first_cells[0][len(found[1]) :])

    @property
    def dtype(self) -> str:
        return f"S{len(self.shape + self.zone) + 1}"  # the last byte shows a longer cell

    def stamps(self, column: pd.Series) -> pd.DatetimeIndex | None:
        """Return the stamps of a column of bytes, or None unless every cell is one."""
        cells = np.asarray(column)
        try:
            pieces = [self._parsed(cells[n : n + PIECE]) for n in range(0, len(cells), PIECE)]
            stamps = np.concatenate(pieces)
        except ValueError:
            return None
        if not self.zone:
            return pd.DatetimeIndex(stamps)
        minutes = minutes_east(self.zone)
        return with_offsets(stamps - np.timedelta64(minutes, "m"), np.full(len(stamps), minutes))

    def _parsed(self, cells: np.ndarray) -> np.ndarray:
        cells, length = cells.astype(self.dtype), len(self.shape)
        starts, years = cells.astype(f"S{length}"), cells.astype("S4")
        ends = cells.view(np.uint8).reshape(len(cells), -1)[:, length:]
        if not (
            (ends == list(f"{self.zone}\0".encode())).all()
            and starts.tobytes().translate(TO_NINES) == self.shape.encode() * len(cells)
            and ((years >= b"%d" % YEARS[0]) & (years < b"%d" % YEARS[1])).all()
        ):
            raise ValueError("a cell has another shape")
        # Straight from an array of bytes, NumPy crashes on a day that does not exist.
        return starts.astype(object).astype("datetime64[ns]")
