"""What the whole panel and each group did: the mean of their series, each over its own size."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mrf_sktime.core.series_arrays import SeriesArrays
from mrf_sktime.models.pooled.series_attributes import Attribute
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Integers, Mask, ratio

MOST_GROUPINGS, LEAST_GROUP, MOST_CELLS = 4, 3, 4_000_000
LARGEST_SHARE = 10  # of a series' size; one rare sale must not move a whole group


def choose_groupings(
    attributes: Sequence[Attribute], batch: Sequence[SeriesArrays], n_ticks: int
) -> tuple[Attribute, ...]:
    """Return the finest attributes that put several series into each group, each split once."""
    chosen: dict[bytes, Attribute] = {}
    for attribute in sorted(attributes, key=lambda attribute: -len(attribute.labels)):
        n_groups = len(attribute.labels) + sum(len(other.labels) for other in chosen.values())
        if len(attribute.labels) * LEAST_GROUP <= len(batch) and n_groups * n_ticks <= MOST_CELLS:
            _, firsts, places = np.unique(attribute.codes(batch), True, True)
            chosen.setdefault(firsts[places].tobytes(), attribute)
    return tuple(chosen.values())[:MOST_GROUPINGS]


@saved_as("peer_means")
class PeerMeans(NamedTuple):
    """A row for the panel, one for each group, and a last one of NaN; a column for each tick."""

    groupings: tuple[Attribute, ...]
    first: int  # the tick of the first column
    means: Floats
    n_later: int = 0  # so many last ticks came after the fit; they change as more series report

    @classmethod
    def learn(
        cls,
        groupings: tuple[Attribute, ...],
        batch: Sequence[SeriesArrays],
        ticks: Integers,
        span: range,
        n_apart: int = 0,
    ) -> tuple["PeerMeans", Floats]:
        """Average a span of ticks. The series begin at their ``ticks``.

        For the first ``n_apart`` series, also return their groups' means without them, with shape
        (1 + groupings, series, ticks).
        """
        # A first round shows how high the panel lay while each series lived.
        flat = cls((), span.start, np.ones((2, len(span))))
        rough = flat._replace(
            means=_means(*flat._sums(batch, ticks, flat.sizes(batch, ticks), span))
        )
        sizes, blank = rough.sizes(batch, ticks), flat._replace(groupings=groupings)
        sums, counts = blank._sums(batch, ticks, sizes, span)
        rows = blank.rows(batch[: max(n_apart, 1)])[:, :n_apart]
        other_sums, other_counts = sums[rows], counts[rows]
        for number, shares, is_known, columns in _shares(
            batch[:n_apart], ticks[:n_apart], sizes, span
        ):
            other_sums[:, number, columns] -= shares
            other_counts[:, number, columns] -= is_known
        return blank._replace(means=_means(sums, counts)), _means(other_sums, other_counts)

    @property
    def stop(self) -> int:
        return self.first + self.means.shape[1]

    def rows(self, batch: Sequence[SeriesArrays]) -> Integers:
        """Return each series' rows, with shape (1 + groupings, series); -1 for an unknown group."""
        rows, offset = [np.zeros(len(batch), dtype=int)], 1
        for attribute in self.groupings:
            codes = attribute.codes(batch)
            rows.append(np.where(codes < 0, -1, offset + codes))
            offset += len(attribute.labels)
        return np.array(rows)

    def sizes(self, batch: Sequence[SeriesArrays], ticks: Integers, n_last: int = 0) -> Floats:
        """Return each series' size over that of the panel, in its last values among these ticks."""
        sizes, panel = np.zeros(len(batch)), np.abs(self.means[0], dtype=float)
        for number, values, columns in _overlaps(batch, ticks, range(self.first, self.stop)):
            values, usual = np.abs(values[-n_last:]), panel[columns][-n_last:]
            both = ~np.isnan(values + usual)
            sizes[number] = values.sum(where=both) / (usual.sum(where=both) or np.inf)
        return sizes

    def continued(self, batch: Sequence[SeriesArrays], ticks: Integers, reach: int) -> "PeerMeans":
        """Return the means up to the series' last tick. Those of the fit stay as they are."""
        stop = int((ticks + [len(series.values) for series in batch]).max())
        fitted = self._replace(means=self.means[:, : self.means.shape[1] - self.n_later], n_later=0)
        if self.first < stop <= fitted.stop:
            return fitted
        sizes = fitted.sizes(batch, ticks)
        if not sizes.any():  # the series lie in other times altogether
            return self.learn(self.groupings, batch, ticks, range(stop - reach, stop))[0]
        later = _means(*self._sums(batch, ticks, sizes, range(fitted.stop, stop)))
        return self._replace(means=np.hstack([fitted.means, later]), n_later=later.shape[1])

    def since(self, first: int) -> "PeerMeans":
        """Return the means without the ticks before one."""
        first = max(first, self.first)
        return self._replace(first=first, means=self.means[:, first - self.first :].copy())

    def _sums(
        self, batch: Sequence[SeriesArrays], ticks: Integers, sizes: Floats, span: range
    ) -> tuple[Floats, Floats]:
        """Return each row's sums of its series' shares, and their counts."""
        n_rows = 2 + sum(len(attribute.labels) for attribute in self.groupings)
        (sums, counts), rows = np.zeros((2, n_rows, len(span))), self.rows(batch).T.tolist()
        for number, shares, is_known, columns in _shares(batch, ticks, sizes, span):
            for row in rows[number]:
                sums[row, columns] += shares
                counts[row, columns] += is_known
        counts[-1] = 0
        return sums, counts


def _means(sums: Floats, counts: Floats) -> Floats:
    return ratio(sums, counts).astype(np.float32)


def _shares(
    batch: Sequence[SeriesArrays], ticks: Integers, sizes: Floats, span: range
) -> Iterator[tuple[int, Floats, Mask, slice]]:
    """Like `_overlaps`, but the values are over their series' size, and 0 unless they are known."""
    for number, values, columns in _overlaps(batch, ticks, span):
        if sizes[number] > 0:
            is_known = ~np.isnan(values)
            shares = np.maximum(np.where(is_known, values / sizes[number], 0), -LARGEST_SHARE)
            yield number, np.minimum(shares, LARGEST_SHARE), is_known, columns


def _overlaps(
    batch: Sequence[SeriesArrays], ticks: Integers, span: range
) -> Iterator[tuple[int, Floats, slice]]:
    """Yield the series that reach into a span, their values there, and those values' columns."""
    first = span.start
    for number, (series, tick) in enumerate(zip(batch, ticks.tolist(), strict=True)):
        low, high = max(first, tick), min(span.stop, tick + len(series.values))
        if low < high:
            yield number, series.values[low - tick : high - tick], slice(low - first, high - first)
