"""The filter bank: every feature as a fixed linear filter of the recent past, made of boxes."""

from collections.abc import Iterator
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csr_array

from mrf_sktime.utils.arrays import Floats, Integers

# Cumulative sums restart after this many rows, so rounding does not grow with the length.
BLOCK_ROWS = 4096
RANK_TOLERANCE = 1e-11  # a filter is dependent if no more of its square lies outside the others


class Box(NamedTuple):
    """``weight`` times the mean of the ``width`` values ending ``lag`` steps before the origin."""

    weight: float
    width: int
    lag: int


class Filter(NamedTuple):
    """One feature. ``kind``, ``scale`` and ``lag`` describe it; ``boxes`` define it.

    The feature is the sum of its boxes. They recur ``repeats`` times, which is a power of two, each
    time ``scale`` steps further back.
    """

    name: str
    kind: str
    scale: int
    lag: int
    boxes: tuple[Box, ...]
    window: int
    repeats: int

    @classmethod
    def of(
        cls, name: str, kind: str, scale: int, lag: int, *boxes: Box, repeats: int = 1
    ) -> "Filter":
        window = max([box.lag + box.width for box in boxes]) + (repeats - 1) * scale
        return cls(name, kind, scale, lag, boxes, window, repeats)


class _Edges(NamedTuple):
    """Weights on the cumulative sum, as a sparse table of shape (filters, places)."""

    places: Integers  # distinct and increasing
    rows: Integers
    columns: Integers
    heights: Floats

    @classmethod
    def of(cls, rows: Integers, places: Integers, heights: Floats) -> "_Edges":
        distinct, columns = np.unique(places, return_inverse=True)
        return cls(distinct, rows, columns, heights)

    def matrix(self, n_rows: int) -> csr_array:
        width = len(self.places)
        cells, which = np.unique(self.rows * width + self.columns, return_inverse=True)
        starts = cells.searchsorted(np.arange(n_rows + 1) * width)
        # SciPy's own conversion from pairs of indices takes several times as long.
        return csr_array((np.bincount(which, self.heights), cells % width, starts), (n_rows, width))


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
        self.window = max(term.window for term in filters)
        self._lane_jumps: dict[int, csr_array] = {}  # by the number of spare rows

    def __len__(self) -> int:
        return len(self.filters)

    def __reduce__(self) -> tuple[Any, ...]:
        return FilterBank, (self.filters,)

    # Series are stacked by their banks, so a copy from a worker or a file must equal the original.
    def __eq__(self, other: object) -> bool:
        return isinstance(other, FilterBank) and self.filters == other.filters

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return hash(self.filters)

    @cached_property
    def names(self) -> list[str]:
        return [term.name for term in self.filters]

    @cached_property
    def _newest_edges(self) -> tuple[Integers, Integers, Floats]:
        """Each edge's filter, lag and height, without the repeats."""
        boxes = chain.from_iterable(term.boxes for term in self.filters)
        weight, width, lag = np.array(list(chain.from_iterable(boxes))).reshape(-1, 3).T
        rows = np.repeat(np.arange(len(self)), [2 * len(term.boxes) for term in self.filters])
        lags, heights = np.column_stack([lag, lag + width]), np.outer(weight / width, [1, -1])
        return rows, lags.ravel().astype(int), heights.ravel()

    @cached_property
    def _edges(self) -> _Edges:
        """All edges; their places are their lags."""
        rows, lags, heights = self._newest_edges
        scales, repeats = np.array([(term.scale, term.repeats) for term in self.filters])[rows].T
        edge, repeat = np.nonzero(np.arange(repeats.max()) < repeats[:, None])
        return _Edges.of(rows[edge], lags[edge] + repeat * scales[edge], heights[edge])

    @cached_property
    def _jumps(self) -> csr_array:
        return self._edges.matrix(len(self))

    @cached_property
    def _lanes(self) -> dict[tuple[int, int], int]:
        """The number of each lane, by its (spacing, repeats).

        A lane adds up the cumulative sum at so many lags, so far apart. A filter that recurs over
        past seasons then needs only the edges of its newest one. Lane 0 is the sum itself.
        """
        needed = {
            (term.scale, 2**doublings)
            for term in self.filters
            for doublings in range(1, term.repeats.bit_length())
        }
        return {lane: number for number, lane in enumerate(sorted(needed), start=1)}

    @cached_property
    def _lane_edges(self) -> _Edges:
        """The newest edges; a place is its lane's number times ``window + 1``, plus its lag."""
        rows, lags, heights = self._newest_edges
        lanes = np.array([self._lanes.get((term.scale, term.repeats), 0) for term in self.filters])
        return _Edges.of(rows, lanes[rows] * (self.window + 1) + lags, heights)

    @cached_property
    def _levels(self) -> Floats:
        """Each filter's value on the lags up to each edge, with shape (filters, edges)."""
        lags, rows, columns, heights = self._edges
        jumps = np.bincount(
            rows * (len(lags) + 1) + columns + 1, heights, len(self) * (len(lags) + 1)
        )
        return jumps.reshape(len(self), -1)[:, :-1].cumsum(axis=1)

    @cached_property
    def _spans(self) -> Integers:
        """The number of lags that each column of `_levels` stands for."""
        return np.diff(self._edges.places, prepend=0)

    @cached_property
    def gains(self) -> Floats:
        """What each filter makes of a constant 1."""
        sums = [term.repeats * sum([box.weight for box in term.boxes]) for term in self.filters]
        return np.round(sums, 9)

    @cached_property
    def _passes_level(self) -> bool:
        """Whether adding a constant to the series changes any feature."""
        return bool(self.gains.any())

    def blocks(self, values: Floats, spare: int = 0) -> Iterator[Floats]:
        """Yield the features of every complete window in values of shape (series, time).

        A block has shape (filters + spare, series, windows); the caller may fill the spare ones.
        """
        lanes, lags = np.divmod(self._lane_edges.places, self.window + 1)
        if (jumps := self._lane_jumps.get(spare)) is None:
            jumps = self._lane_jumps[spare] = self._lane_edges.matrix(len(self) + spare)
        for start in range(0, values.shape[1] - self.window + 1, BLOCK_ROWS):
            part = values[:, start : start + BLOCK_ROWS + self.window - 1]
            # Centring on a value of the first window keeps precision without looking ahead.
            centre = part[:, self.window - 1, None]
            sums = self._lane_sums(part - centre)
            # A view whose entry [lane, k] is the sums from k on: all windows' sums at one lag.
            shape = (len(sums), self.window + 1, len(part), part.shape[1] - self.window + 1)
            strides = (sums.strides[0], sums.itemsize, *sums.strides[1:])
            edges = np.ndarray(shape, float, sums, strides=strides)[lanes, self.window - lags]
            features = (jumps @ edges.reshape(len(lags), -1)).reshape(-1, *shape[2:])
            if self._passes_level:
                features[: len(self)] += self.gains[:, None, None] * centre
            yield features

    def _lane_sums(self, values: Floats) -> Floats:
        """Return the lanes, with shape (lanes, series, time + 1). Each doubles the one before."""
        sums = np.empty((1 + len(self._lanes), len(values), values.shape[1] + 1))
        sums[0, :, 0] = 0
        np.cumsum(values, axis=1, out=sums[0, :, 1:])
        flat = sums.reshape(len(sums), -1)  # what crosses into the next series is never read
        for (spacing, repeats), lane in self._lanes.items():
            half, shift = flat[lane - 1 if repeats > 2 else 0], spacing * repeats // 2
            flat[lane, :shift] = 0
            np.add(half[shift:], half[:-shift], out=flat[lane, shift:])
        return sums

    def apply(self, values: Floats, out: Floats | None = None) -> Floats:
        """Return the features of every complete window, with shape (windows, filters).

        ``out`` may receive them, with the transposed shape.
        """
        count = max(0, len(values) - self.window + 1)
        table, start = np.empty((len(self), count)) if out is None else out, 0
        for block in self.blocks(values[None]):
            table[:, start : start + block.shape[-1]] = block[:, 0]
            start += block.shape[-1]
        return table.T

    def apply_windows(self, windows: Floats) -> Floats:
        """Turn windows of shape (rows, lags), oldest first, into features (rows, filters)."""
        lags, jumps = self._edges.places, self._jumps
        centre = windows[:, -1:]
        sums = np.zeros((len(windows), self.window + 1))
        np.cumsum(windows[:, -self.window :] - centre, axis=1, out=sums[:, 1:])
        return (jumps @ sums.T[self.window - lags]).T + centre * self.gains

    def known_parts(self, values: Floats, ends: Integers, horizon: int) -> Floats:
        """Return the part of each future feature that comes from values before each end.

        Entry [s, f, e] is filter f when step s + 1 is forecast from ``ends[e]``, with zero in place
        of the s forecasts before it, and of any values before the series.
        """
        lags, jumps = self._edges.places, self._jumps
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
        return padded[:, np.searchsorted(self._edges.places, np.arange(n_lags), side="right")]

    @cached_property
    def overlaps(self) -> Floats:
        """The inner products of the filters, with shape (filters, filters)."""
        return (self._levels * self._spans) @ self._levels.T

    @cached_property
    def basis(self) -> Basis:
        return find_basis(self.overlaps)


def cosines(overlaps: Floats) -> Floats:
    """Return the overlaps of the same filters, each scaled to a length of one."""
    norms = np.sqrt(overlaps.diagonal())
    return overlaps / norms / norms[:, None]


def independent_among(cosines: Floats) -> Integers:
    """Find, by a pivoted Cholesky factorisation, filters that are no combination of others."""
    if not cosines.diagonal().max(initial=0) > RANK_TOLERANCE:  # LAPACK always takes a first one
        return np.empty(0, dtype=int)
    _, pivots, rank, _ = lapack.dpstrf(cosines, tol=RANK_TOLERANCE)
    return np.sort(pivots[:rank] - 1)


def find_basis(overlaps: Floats) -> Basis:
    """Return independent filters, and how all are mixed from them."""
    kept = independent_among(cosines(overlaps))
    if len(kept) == len(overlaps):
        return Basis(kept, None)
    return Basis(kept, np.linalg.solve(overlaps[kept][:, kept], overlaps[kept]))
