"""The regression's training rows, produced in blocks so that long series fit in memory."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mrf_sktime.core.filters.bank import FilterBank
from mrf_sktime.core.filters.thresholds import Threshold
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Mask
from mrf_sktime.utils.limits import MAX_CELLS, check_limit

CACHED_CELLS = 60_000_000  # 480 MB; blocks past these are computed again in each pass


@saved_as("training_series")
class TrainingSeries(NamedTuple):
    """A modelled series, with its gaps filled."""

    values: Floats
    observed: Mask | None = None  # False for a filled value, which is never a target
    inputs: Floats | None = None  # further features, with shape (values, columns)

    @property
    def span(self) -> float:
        """The range of the values."""
        return float(self.values.max() - self.values.min())


class Design:
    """Rows of features with their targets, from one series or many.

    A row holds the features at an origin. Its target is the value ``step`` later or, with
    ``anchor``, the change until then. Iterating yields blocks of shape (features + 1, rows), in
    which ``block[-1]`` is the targets.
    """

    def __init__(
        self,
        bank: FilterBank,
        series: Sequence[TrainingSeries],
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
        self._cached: list[Floats] = []
        self._uncached_from: tuple[int, int] | None = None
        cells = 0
        for place, block in self._blocks(0, 0):
            cells += block.size
            if cells > CACHED_CELLS:
                self._uncached_from = place
                break
            self._cached.append(block)

    def __iter__(self) -> Iterator[Floats]:
        yield from self._cached
        if self._uncached_from is not None:
            yield from (block for _, block in self._blocks(*self._uncached_from))

    def _blocks(self, first_series: int, skipped: int) -> Iterator[tuple[tuple[int, int], Floats]]:
        """Yield ((series number, rows skipped), block), beginning at the given series and row."""
        for number in range(first_series, len(self.series)):
            values, observed, inputs = self.series[number]
            for features in self.bank.blocks(values[skipped : -self.step]):
                origin = skipped + self.bank.window - 1
                origins = slice(origin, origin + features.shape[1])
                targets = slice(origins.start + self.step, origins.stop + self.step)
                if self.threshold is not None:
                    features = self.threshold.shrink_features(features.T, self.bank).T
                target = values[targets] - values[origins] if self.anchor else values[targets]
                extra = [] if inputs is None else [inputs[targets].T]
                block = np.concatenate([features, *extra, target[None]])
                yield (number, skipped), block if observed is None else block[:, observed[targets]]
                skipped += len(target)
            skipped = 0

    def without_inputs(self) -> "Design":
        """Return the same rows with the bank's features alone."""
        if self.series[0].inputs is None:
            return self
        series = [each._replace(inputs=None) for each in self.series]
        return Design(self.bank, series, self.anchor, self.step, self.threshold)

    def table(self) -> tuple[Floats, Floats]:
        """Return all features, with shape (rows, columns), and all targets."""
        inputs = self.series[0].inputs
        check_limit(
            "the number of cells in the feature table",
            self.n_rows * (len(self.bank) + (0 if inputs is None else inputs.shape[1])),
            MAX_CELLS,
            'use less data, or regressor=None or "linear", which need no table',
        )
        table = np.concatenate(list(self), axis=1)
        return np.ascontiguousarray(table[:-1].T), table[-1].copy()


def count_rows(series: TrainingSeries, window: int, step: int = 1) -> int:
    """Count the observed targets that follow a complete window."""
    first_target = window - 1 + step
    if series.observed is None:
        return max(0, len(series.values) - first_target)
    return int(series.observed[first_target:].sum())
