"""The past of many series as tables, from which a row may read only its own stretch."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mrf_sktime.core.series_arrays import SeriesArrays, carry_forward
from mrf_sktime.models.pooled.pool_inputs import PoolInput
from mrf_sktime.utils.arrays import Floats, Integers, ratio


class Stretches(NamedTuple):
    """For each origin, a row of a table and the columns ``start:end`` that it may read.

    Each array has shape (origins, 1).
    """

    row: Integers
    start: Integers
    end: Integers


class Trailing:
    """A table with gaps, and its means over any window. Those at dyadic widths are Haar smooths."""

    def __init__(self, table: Floats) -> None:
        self.table = table

    @cached_property
    def _running(self) -> tuple[Floats, Integers]:
        is_known, (n_rows, width) = ~np.isnan(self.table), self.table.shape
        sums, counts = np.zeros((n_rows, width + 1)), np.zeros((n_rows, width + 1), np.int32)
        np.copyto(sums[:, 1:], self.table, where=is_known)
        np.cumsum(sums, axis=1, out=sums)
        np.cumsum(is_known, axis=1, out=counts[:, 1:])
        return sums, counts

    def _window(self, seen: Stretches, width: Any, stop: Any) -> tuple[Integers, Integers]:
        """Return where a window begins and ends in the flattened running sums."""
        length, stop = self.table.shape[1], seen.end if stop is None else stop
        high = np.clip(np.minimum(stop, seen.end), 0, length)
        low = np.minimum(np.maximum(stop - width, np.maximum(seen.start, 0)), high)
        return seen.row * (length + 1) + low, seen.row * (length + 1) + high

    def count(self, seen: Stretches, width: Any) -> Integers:
        """Count the known ones among the last values."""
        low, high = self._window(seen, width, None)
        return self._running[1].take(high) - self._running[1].take(low)

    def mean(self, seen: Stretches, width: Any, stop: Any = None) -> Floats:
        """Return the mean of so many values before ``stop``, or the end; NaN if none is known."""
        low, high = self._window(seen, width, stop)
        sums, counts = self._running
        return ratio(sums.take(high) - sums.take(low), counts.take(high) - counts.take(low))

    def at(self, seen: Stretches, columns: Integers) -> Floats:
        length = self.table.shape[1]
        is_seen = (columns >= np.maximum(seen.start, 0)) & (columns < np.minimum(seen.end, length))
        return np.where(is_seen, self.table.take(seen.row * length + columns, mode="clip"), np.nan)


class Windows:
    """The last values of some series, and their inputs, in rows that end together."""

    def __init__(
        self, batch: Sequence[SeriesArrays], inputs: Sequence[PoolInput], width: int
    ) -> None:
        lengths = np.array([len(series.values) for series in batch])
        self.width = min(width, int(lengths.max()))
        self.offsets = self.width - lengths  # the column of each series' first value
        self.values = self._aligned([series.values for series in batch])
        self.inputs: dict[PoolInput, Floats] = {}
        for is_past, encoding in ((False, batch[0].encoding), (True, batch[0].past_encoding)):
            wanted = [one for one in inputs if (one.kind == "past") == is_past]
            if wanted and encoding is not None:
                tables: list[Any] = [one.past if is_past else one.exogenous for one in batch]
                rows = self._aligned(tables if is_past else list(map(carry_forward, tables)))
                for one in wanted:
                    if (column := one.read(rows, encoding)) is not None:
                        self.inputs[one] = np.ascontiguousarray(column)

    def _aligned(self, arrays: Sequence[Floats]) -> Floats:
        table = np.full((len(arrays), self.width, *arrays[0].shape[1:]), np.nan)
        for row, values in zip(table, arrays, strict=True):
            row[max(self.width - len(values), 0) :] = values[-self.width :]
        return table
