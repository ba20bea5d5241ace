"""The regression's training rows, produced in blocks so that long series fit in memory."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mrf_sktime.core.arrays import Floats, Mask
from mrf_sktime.core.filters import FilterBank
from mrf_sktime.core.limits import MAX_CELLS, check_limit
from mrf_sktime.core.thresholds import Threshold

CACHED_CELLS = 16_000_000


class Training(NamedTuple):
    """A series without gaps, which of its values may be targets, and inputs for each value."""

    values: Floats
    observed: Mask | None = None
    inputs: Floats | None = None


class Design:
    """Rows of features with their targets, from one series or many.

    Iterating yields blocks of shape (columns, rows) whose last column is the target.
    """

    def __init__(
        self,
        bank: FilterBank,
        series: Sequence[Training],
        anchor: bool,
        step: int = 1,
        threshold: Threshold | None = None,
    ) -> None:
        self.bank = bank
        self.series = series
        self.anchor = anchor
        self.step = step
        self.threshold = threshold
        self.n_rows = sum(count_rows(each, bank.window, step) for each in series)
        small = self.n_rows * len(bank) <= CACHED_CELLS
        self._cached = list(self._blocks()) if small else None

    def __iter__(self) -> Iterator[Floats]:
        return self._blocks() if self._cached is None else iter(self._cached)

    def _blocks(self) -> Iterator[Floats]:
        for values, observed, inputs in self.series:
            origin = self.bank.window - 1
            for features in self.bank.blocks(values[: -self.step]):
                origins = slice(origin, origin + features.shape[1])
                targets = slice(origins.start + self.step, origins.stop + self.step)
                origin = origins.stop
                if self.threshold is not None:
                    features = self.threshold.shrink_features(features.T, self.bank).T
                target = values[targets] - values[origins] if self.anchor else values[targets]
                extra = [] if inputs is None else [inputs[targets].T]
                block = np.concatenate([features, *extra, target[None]])
                yield block if observed is None else block[:, observed[targets]]

    def table(self) -> tuple[Floats, Floats]:
        """Return all features, with shape (rows, columns), and all targets."""
        check_limit(
            "the number of cells in the feature table",
            self.n_rows * len(self.bank),
            MAX_CELLS,
            'use less data, or regressor=None or "linear", which need no table',
        )
        table = np.concatenate(list(self), axis=1)
        return np.ascontiguousarray(table[:-1].T), table[-1].copy()


def count_rows(series: Training, window: int, step: int = 1) -> int:
    """Count the observed targets that follow a complete window."""
    first_target = window - 1 + step
    if series.observed is None:
        return max(0, len(series.values) - first_target)
    return int(series.observed[first_target:].sum())
