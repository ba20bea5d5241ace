"""One series as the models see it."""

from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from mrf_sktime.core.arrays import Floats, Integers


class Sample(NamedTuple):
    """Values on a regular grid. They start with an observation; NaN marks a missing one."""

    values: Floats
    calendar: tuple[int, ...] = ()  # the seasonal periods that the frequency suggests
    first: int = 0  # the grid position of values[0]
    exogenous: Floats | None = None  # one row per value; categories as codes
    categorical: tuple[bool, ...] = ()
    axis: Any = None  # labels grid positions, for splitters that count in durations

    def labels(self, count: int) -> Any:
        """Return the stamps of the first values."""
        return self.axis.labels(self.first + np.arange(count))

    def cut(self, start: int, end: int) -> "Sample":
        """Return the part ``start:end``, without leading missing values."""
        if np.isnan(self.values[start]):
            start += int(np.isnan(self.values[start:end]).argmin())
        exogenous = None if self.exogenous is None else self.exogenous[start:end]
        return self._replace(
            values=self.values[start:end], first=self.first + start, exogenous=exogenous
        )

    def exogenous_after(self, ends: Integers, horizon: int) -> Floats | None:
        """Return the exogenous rows from each end on, with shape (ends, horizon, columns)."""
        if self.exogenous is None:
            return None
        return self.exogenous.take(ends[:, None] + np.arange(horizon), axis=0, mode="clip")


class Samples(list[Sample]):
    """A list that travels to a worker as one array, since pickling many small ones is slow."""

    def __getitem__(self, which: Any) -> Any:
        found = super().__getitem__(which)
        return Samples(found) if isinstance(which, slice) else found

    def __reduce__(self) -> tuple[Any, ...]:
        values, *others = zip(*self, strict=True)
        return _unpack, (np.concatenate(values), list(map(len, values)), others)


def _unpack(values: Floats, lengths: list[int], others: list[Any]) -> Samples:
    parts = (values[start:stop] for start, stop in pairwise(accumulate(lengths, initial=0)))
    return Samples(map(Sample, parts, *others))
