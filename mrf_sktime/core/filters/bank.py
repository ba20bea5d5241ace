"""The filter bank: every feature as a fixed linear filter of the recent past, made of boxes."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csr_array

from mrf_sktime.utils.arrays import Floats, Integers

# Cumulative sums restart after this many rows, so rounding does not grow with the length and a
# block stays in the cache. Each block sums a whole window again, so a long window gets more rows.
BLOCK_ROWS, LONG_BLOCK_ROWS = 1024, 4096
RANK_TOLERANCE = 1e-11  # a filter is dependent if no more of its square lies outside the others


class Box(NamedTuple):
    """``weight`` times the mean of the ``width`` values ending ``lag`` steps before the origin."""

    weight: float
    width: int
    lag: int


class Filter(NamedTuple):
    """One feature. ``kind``, ``scale`` and ``lag`` describe it; ``boxes`` define it."""

    name: str
    kind: str
    scale: int
    lag: int
    boxes: tuple[Box, ...]
    window: int

    @classmethod
    def of(cls, name: str, kind: str, scale: int, lag: int, *boxes: Box) -> "Filter":
        return cls(name, kind, scale, lag, boxes, max(box.lag + box.width for box in boxes))


class Basis(NamedTuple):
    """Independent filters that span a bank: ``filters = mixing.T @ filters[kept]``."""

    kept: Integers
    mixing: Floats | None  # None when every filter is kept


class FilterBank:
    """An immutable sequence of filters, applied together through one cumulative sum.

    A box's mean is the difference of two cumulative sums, divided by its width. So each feature is
    a weighted sum of the cumulative sum at a few lags, its edges, however wide its boxes are.
    """

    def __init__(self, filters: tuple[Filter, ...]) -> None:
        self.filters = filters
        self.window = max(each.window for each in filters)

    def __len__(self) -> int:
        return len(self.filters)

    def __reduce__(self) -> tuple[Any, ...]:
        return FilterBank, (self.filters,)

    @cached_property
    def names(self) -> list[str]:
        return [each.name for each in self.filters]

    @cached_property
    def _edges(self) -> tuple[Integers, csr_array]:
        """The increasing lags of the edges, and a sparse table (filters, edges) of weights."""
        rows = np.repeat(np.arange(len(self)), [len(each.boxes) for each in self.filters])
        weight, width, lag = np.array([box for each in self.filters for box in each.boxes]).T
        lags, columns = np.unique(np.r_[lag, lag + width].astype(int), return_inverse=True)
        heights = np.r_[weight / width, -weight / width]
        return lags, csr_array((heights, (np.r_[rows, rows], columns)), (len(self), len(lags)))

    @cached_property
    def _levels(self) -> Floats:
        """Each filter's value on the lags up to each edge, with shape (filters, edges)."""
        return np.pad(np.cumsum(self._edges[1].toarray(), axis=1)[:, :-1], ((0, 0), (1, 0)))

    @cached_property
    def _spans(self) -> Integers:
        """The number of lags that each column of `_levels` stands for."""
        return np.diff(self._edges[0], prepend=0)

    @cached_property
    def gains(self) -> Floats:
        """What each filter makes of a constant 1."""
        return np.round([sum(box.weight for box in each.boxes) for each in self.filters], 9)

    @cached_property
    def _passes_level(self) -> bool:
        """Whether adding a constant to the series changes any feature."""
        return bool(self.gains.any())

    def blocks(self, values: Floats) -> Iterator[Floats]:
        """Yield the features of every complete window, in blocks of shape (filters, windows)."""
        lags, jumps = self._edges
        size = max(BLOCK_ROWS, min(self.window, LONG_BLOCK_ROWS))
        for start in range(0, len(values) - self.window + 1, size):
            part = values[start : start + size + self.window - 1]
            # Centring on a value of the first window keeps precision without looking ahead.
            centre = part[self.window - 1]
            sums = np.zeros(len(part) + 1)
            np.cumsum(part - centre, out=sums[1:])
            # A view whose row k is the sums from k on: all windows' sums at one lag.
            shape = (self.window + 1, len(part) - self.window + 1)
            shifted = np.ndarray(shape, float, sums, strides=2 * sums.strides)
            features = jumps @ shifted[self.window - lags]
            if self._passes_level:
                features += self.gains[:, None] * centre
            yield features

    def apply(self, values: Floats, out: Floats | None = None) -> Floats:
        """Return the features of every complete window, with shape (windows, filters).

        ``out`` may receive them, with the transposed shape.
        """
        count = max(0, len(values) - self.window + 1)
        table, start = np.empty((len(self), count)) if out is None else out, 0
        for block in self.blocks(values):
            table[:, start : start + block.shape[1]] = block
            start += block.shape[1]
        return table.T

    def apply_windows(self, windows: Floats) -> Floats:
        """Turn windows of shape (rows, lags), oldest first, into features (rows, filters)."""
        lags, jumps = self._edges
        centre = windows[:, -1:]
        sums = np.zeros((len(windows), self.window + 1))
        np.cumsum(windows[:, -self.window :] - centre, axis=1, out=sums[:, 1:])
        return (jumps @ sums.T[self.window - lags]).T + centre * self.gains

    def known_parts(self, values: Floats, ends: Integers, horizon: int) -> Floats:
        """Return the part of each future feature that comes from values before each end.

        Entry [s, f, e] is filter f when step s + 1 is forecast from ``ends[e]``, with zero in place
        of the s forecasts before it, and of any values before the series.
        """
        lags, jumps = self._edges
        first = max(0, int(ends.min()) - self.window)
        sums = np.r_[0.0, np.cumsum(values[first : ends.max()])]
        # At a later step, an edge reads the running sum that many values nearer to the end.
        back, which = np.unique(
            np.minimum(np.arange(horizon)[:, None] - lags, 0), return_inverse=True
        )
        columns = which.reshape(horizon, len(lags))[:, jumps.indices].ravel()
        starts = np.add.outer(np.arange(horizon) * jumps.nnz, jumps.indptr[:-1]).ravel()
        steps = csr_array(
            (np.tile(jumps.data, horizon), columns, np.append(starts, len(columns))),
            (horizon * len(self), len(back)),
        )
        known = steps @ sums.take(back[:, None] + (ends - first), mode="clip")
        return known.reshape(horizon, len(self), len(ends))

    def combine(self, weights: Floats) -> Floats:
        """Return the one filter that weighted features make up; entry g weighs ``y[t - g]``.

        Weights of shape (..., filters) give the shape (..., window).
        """
        return (weights @ self._levels).repeat(self._spans, axis=-1)

    def head(self, n_lags: int) -> Floats:
        """Return each filter's values on the first lags, with shape (filters, lags)."""
        padded = np.pad(self._levels, ((0, 0), (0, 1)))
        return padded[:, np.searchsorted(self._edges[0], np.arange(n_lags), side="right")]

    @cached_property
    def overlaps(self) -> Floats:
        """The inner products of the filters, with shape (filters, filters)."""
        return (self._levels * self._spans) @ self._levels.T

    @cached_property
    def basis(self) -> Basis:
        return find_basis(self.overlaps)


def find_basis(overlaps: Floats) -> Basis:
    """Find, by a pivoted Cholesky factorisation, filters that are no combination of others."""
    norms = np.sqrt(overlaps.diagonal())
    _, pivots, rank, _ = lapack.dpstrf(overlaps / norms / norms[:, None], tol=RANK_TOLERANCE)
    if rank == len(overlaps):
        return Basis(np.arange(rank), None)
    kept = np.sort(pivots[:rank] - 1)
    return Basis(kept, np.linalg.solve(overlaps[kept][:, kept], overlaps[kept]))
