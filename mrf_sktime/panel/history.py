"""The stored past of one series. Appending is cheap, and never alters an earlier history."""

from math import isnan
from threading import Lock
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mrf_sktime.axes.time_grids import Grid
from mrf_sktime.core.series_arrays import count_open, last_known
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Integers

# Spare room that grows with the length makes appending cheap, for 6% more memory.
SPARE_DIVISOR, SPARE_ROWS = 16, 4
_CLAIMING = Lock()  # two threads must not both take the same spare rows


class _Buffer:
    """Rows with room to grow, which a history shares with those that extend or shorten it.

    Only a history that ends at ``used`` may append in place; any other makes a copy.
    """

    __slots__ = ("rows", "used")

    def __init__(self, rows: Floats) -> None:
        self.used = used = len(rows)
        self.rows = np.empty((used + used // SPARE_DIVISOR + SPARE_ROWS, rows.shape[1]))
        self.rows[:used] = rows

    def append(self, after: int, rows: Floats) -> bool:
        """Append in place if ``after`` is the end and there is room; tell whether it was done."""
        with _CLAIMING:
            if after != self.used or after + len(rows) > len(self.rows):
                return False
            self.used += len(rows)
        self.rows[after : after + len(rows)] = rows
        return True


@saved_as("closed_rows")
class ClosedRows(NamedTuple):
    """Rows that were given at closed stamps. No model sees them, unless a refit opens those."""

    stamps: pd.Index  # distinct and increasing
    rows: Floats

    def after(self, older: "ClosedRows | None") -> "ClosedRows":
        """Return these rows with some older ones, which they replace at the same stamps."""
        if older is None:
            return self
        stamps = self.stamps.append(older.stamps.astype(self.stamps.dtype))
        kept = np.flatnonzero(~stamps.duplicated())
        kept = kept[stamps[kept].argsort()]
        return ClosedRows(stamps[kept], np.vstack([self.rows, older.rows])[kept])


@saved_as("history")
class SeriesHistory:
    """The stored rows of one series, for each grid position from ``first`` to ``last``.

    ``rows`` holds the value, then X's known columns, and then its past ones. ``start`` is where the
    series began as it was given, before its leading missing values were dropped.
    ``has_blanks`` tells that NaN was given as a value, so not every gap is an absent stamp.
    """

    __slots__ = ("_buffer", "closed", "first", "grid", "has_blanks", "last", "start")

    def __init__(
        self,
        grid: Grid,
        first: int,
        rows: Floats,
        start: int | None = None,
        closed: ClosedRows | None = None,
        has_blanks: bool = False,
    ) -> None:
        self.grid = grid
        self.start = first if start is None else start
        self.first = first
        self.last = first + len(rows) - 1
        self.closed, self.has_blanks = closed, has_blanks
        self._buffer = _Buffer(rows)

    def __reduce__(self) -> tuple[Any, ...]:
        fields = self.grid, self.first, self.rows, self.start, self.closed, self.has_blanks
        return SeriesHistory, fields

    @classmethod
    def scattered(cls, grid: Grid, positions: Integers, rows: Floats) -> "SeriesHistory":
        """Build a history from rows at increasing positions. It starts at the first value."""
        start = int(positions[0])
        if isnan(rows.item(0)):
            observed = ~np.isnan(rows[:, 0])
            leading = observed.argmax() if observed.any() else -1
            positions, rows = positions[leading:], rows[leading:]
        first = int(positions[0])
        return cls(grid, first, _with_gaps(rows, positions, first), start)

    @property
    def rows(self) -> Floats:
        return self._buffer.rows[: self.last - self.first + 1]

    @property
    def values(self) -> Floats:
        return self._buffer.rows[: self.last - self.first + 1, 0]

    @property
    def n_open(self) -> int:
        """The number of missing values after the last actual one."""
        return count_open(self.values)

    @property
    def last_actual(self) -> int:
        """The position of the last value that is not missing."""
        return self.last - self.n_open

    def appends_to(self, other: "SeriesHistory") -> bool:
        """Tell, without reading them, whether its rows surely begin with all of another's."""
        return self._buffer is other._buffer and self.last > other.last

    def first_usable(self, n_known: int) -> int:
        """Return where the models begin: at the first value that has all of X's known columns."""
        rows = self.rows[:, : 1 + n_known]
        if not n_known or not np.isnan(rows[0]).any():
            return self.first
        return self.first + int(np.isnan(rows).any(axis=1).argmin())

    def latest_inputs(self) -> Floats:
        """Return the last value of each column of X; NaN for one that has none."""
        return last_known(self.rows[:, 1:], np.array([self.last - self.first]))[0]

    def until(self, last: int) -> "SeriesHistory":
        """Return the history up to a position."""
        shorter = self._on(self._buffer, min(last, self.last))
        if self.closed is not None and last < self.last:
            earlier = self.grid.locate(self.closed.stamps)[0] < last
            stamps, rows = (part[earlier] for part in self.closed)
            shorter.closed = ClosedRows(stamps, rows) if len(rows) else None
        return shorter

    def noting(self, closed: ClosedRows | None, has_blanks: bool) -> "SeriesHistory":
        """Return the history with more of what only a new time axis would need."""
        if closed is None and has_blanks <= self.has_blanks:
            return self
        other = self._on(self._buffer, self.last)
        other.closed = self.closed if closed is None else closed.after(self.closed)
        other.has_blanks |= has_blanks
        return other

    def merged(self, positions: Integers, rows: Floats) -> "SeriesHistory":
        """Return the history with more rows. Newer values win, but NaN erases nothing."""
        known = int(np.searchsorted(positions, self.last, side="right"))
        if positions[0] >= self.first and not np.isnan(self.values[0]):
            old, new = self.rows[positions[:known] - self.first], rows[:known]
            if ((old == new) | np.isnan(new)).all():
                return self._appended(positions[known:], rows[known:])
        everywhere = np.arange(min(self.start, positions[0]), max(self.last, positions[-1]) + 1)
        merged = np.full((len(everywhere), rows.shape[1]), np.nan)
        merged[self.first - everywhere[0] : self.last - everywhere[0] + 1] = self.rows
        places = positions - everywhere[0]
        merged[places] = np.where(np.isnan(rows), merged[places], rows)
        return self.scattered(self.grid, everywhere, merged).noting(self.closed, self.has_blanks)

    def _appended(self, positions: Integers, rows: Floats) -> "SeriesHistory":
        if not len(rows):
            return self
        tail, buffer = _with_gaps(rows, positions, self.last + 1), self._buffer
        if not buffer.append(len(self.rows), tail):
            buffer = _Buffer(np.concatenate([self.rows, tail]))
        return self._on(buffer, self.last + len(tail))

    def _on(self, buffer: _Buffer, last: int) -> "SeriesHistory":
        other = object.__new__(SeriesHistory)
        other.grid, other.start, other.first = self.grid, self.start, self.first
        other.last, other._buffer = last, buffer
        other.closed, other.has_blanks = self.closed, self.has_blanks
        return other


def _with_gaps(rows: Floats, positions: Integers, first: int) -> Floats:
    """Give every position from ``first`` on a row, with NaN where there is none."""
    if positions.item(-1) - first + 1 == len(rows):
        return rows
    dense = np.full((positions[-1] - first + 1, rows.shape[1]), np.nan)
    dense[positions - first] = rows
    return dense
