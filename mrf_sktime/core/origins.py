"""What is asked of models: from where in which series to forecast, and which steps."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mrf_sktime.core.logarithm import fading
from mrf_sktime.core.series_arrays import SeriesArrays, floor_at_zero, lengths_of
from mrf_sktime.utils.arrays import Floats, Integers
from mrf_sktime.utils.stacks import picked


class Origins(NamedTuple):
    """A row for each forecast, which may read ``batch[owner].values[:end]`` and nothing later.

    A prediction, in-sample values and a backtest differ only in their origins. Each series has a
    model of its own, and at least one row.
    """

    batch: Sequence[SeriesArrays]
    owners: Integers  # each row's place in the batch; it never falls
    ends: Integers
    steps: Integers  # increasing, and the same for all rows; step 1 is ``values[end]``
    future: Floats | None = None  # the rows of X, with shape (rows, horizon, columns)

    @classmethod
    def after(
        cls, batch: Sequence[SeriesArrays], steps: Integers, futures: Sequence[Floats | None] = ()
    ) -> "Origins":
        """Return an origin after each series' last value. A naive one needs no rows of X."""
        future = next((rows for rows in futures if rows is not None), None)
        if future is not None:
            absent = np.full_like(future, np.nan)
            future = np.concatenate([absent if rows is None else rows for rows in futures])
        return cls(batch, np.arange(len(batch)), np.array(lengths_of(batch)), steps, future)

    @classmethod
    def inside(
        cls, series: SeriesArrays, ends: Integers, steps: Integers, future: Floats | None = None
    ) -> "Origins":
        """Return origins in one series. Without a ``future``, its own rows of X serve as that."""
        future = series.exogenous_after(ends, int(steps[-1])) if future is None else future
        return cls([series], np.zeros_like(ends), ends, steps, future)

    @property
    def horizon(self) -> int:
        return self.steps.item(-1)

    def first_rows(self) -> Integers:
        """Return each series' first row, and then the number of rows."""
        return self.owners.searchsorted(np.arange(len(self.batch) + 1))

    def by_series(self) -> Iterator[tuple[SeriesArrays, slice]]:
        """Yield each series with its rows."""
        for series, edges in zip(self.batch, pairwise(self.first_rows().tolist()), strict=True):
            yield series, slice(*edges)

    def future_of(self, rows: int | slice | Integers) -> Floats | None:
        return None if self.future is None else self.future[rows]

    def past_of(self, row: int) -> SeriesArrays:
        """Return a row's series as far as it is known."""
        return self.batch[self.owners.item(row)].cut(0, self.ends.item(row))

    def take(self, rows: Integers) -> tuple[list[int], "Origins"]:
        """Return the places of some increasing rows' series, and the origins of those rows."""
        owners = self.owners[rows]
        is_first = np.concatenate([[True], owners[1:] != owners[:-1]])
        numbers = owners[is_first].tolist()
        batch, future = picked(self.batch, numbers), self.future_of(rows)
        return numbers, Origins(batch, is_first.cumsum() - 1, self.ends[rows], self.steps, future)

    def faded(self, forecasts: Floats, fades: Sequence[bool]) -> Floats:
        """Lower rows of forecasts, in place, where a series that ``fades`` ends in zeros."""
        for row, (owner, end) in enumerate(
            zip(self.owners.tolist(), self.ends.tolist(), strict=True)
        ):
            if fades[owner] and (series := self.batch[owner]).values.item(end - 1) <= 0:
                forecasts[row] *= fading(series.values[:end], min(series.calendar[:-1], default=1))
        return forecasts

    def floored(self, forecasts: Floats) -> Floats:
        """Raise rows of forecasts to zero, in place, unless their series has been lower."""
        if (is_negative := forecasts < 0).any():
            is_low, edges = is_negative.reshape(len(forecasts), -1).any(axis=1), self.first_rows()
            for number in np.unique(self.owners[is_low]).tolist():
                rows, series = slice(edges[number], edges[number + 1]), self.batch[number]
                forecasts[rows] = floor_at_zero(forecasts[rows], series, self.ends[rows])
        return forecasts
