"""The regressions' training rows, produced in blocks so that long series fit in memory."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from mrf_sktime.core.filters.bank import FilterBank
from mrf_sktime.core.filters.thresholds import Threshold
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Integers, Mask
from mrf_sktime.utils.limits import MAX_CELLS, check_limit
from mrf_sktime.utils.stacks import picked, runs_by_length

CACHED_CELLS = 60_000_000  # 480 MB; blocks past these are computed again in each pass
BLOCK_CELLS = 400_000  # features x values of the series that share a block, which is 3 MB
MOST_HALVINGS = 60  # of a row's weight, which then stays far from underflow


@saved_as("training_series")
class TrainingSeries(NamedTuple):
    """A modelled series, with its gaps filled."""

    values: Floats
    observed: Mask | None = None  # False for a filled value, which is never a target
    inputs: Floats | None = None  # further features, with shape (values, columns)


class Block(NamedTuple):
    """Some rows of several series."""

    table: Floats  # shape (features + 1, series, rows); ``table[-1]`` is the targets
    used: Mask  # shape (series, rows); False for padding and gaps, where the table is zero
    numbers: Sequence[int]  # of the series
    first_target: int  # the place of the first row's target in its series


def sharing_blocks(bank: FilterBank, series: Sequence[TrainingSeries]) -> list[list[int]]:
    """Return the numbers of series that are alike in length, and few enough to share blocks."""
    return list(runs_by_length([len(part.values) for part in series], BLOCK_CELLS // len(bank)))


class Design:
    """Rows of features with their targets: for a regression on each series, or for one on all.

    A row holds the features at an origin. Its target is the value ``step`` later or, with
    ``anchor``, the change until then. Iterating yields tables of shape (regressions, features + 1,
    rows), each with a mask (regressions, rows) of the rows in use. The last feature is the target,
    and an unused row is zero, so it adds nothing to any sum.

    With a ``half_life``, a row's weight halves with every so many steps that its target lies before
    its series' end. Each row then comes multiplied by the root of its weight, and so does the mask.
    """

    def __init__(
        self,
        bank: FilterBank,
        series: Sequence[TrainingSeries],
        anchor: bool,
        step: int = 1,
        threshold: Threshold | None = None,
        pooled: bool = True,
        half_life: float | None = None,
    ) -> None:
        self.bank, self.series, self.anchor, self.half_life = bank, series, anchor, half_life
        self.step, self.threshold, self.pooled = step, threshold, pooled
        counts = [count_rows(part, bank.window, step) for part in series]
        self.n_rows = np.array([sum(counts)] if pooled else counts)  # by regression
        self._stacks = sharing_blocks(bank, series) if pooled else [list(range(len(series)))]
        self._cached: list[Block] = []
        self._uncached_from: tuple[int, int] | None = None
        cells = 0
        for place, block in self._compute(0, 0):
            cells += block.table.size
            if cells > CACHED_CELLS:
                self._uncached_from = place
                break
            self._cached.append(block)

    def _blocks(self) -> Iterator[Block]:
        yield from self._cached
        if self._uncached_from is not None:
            yield from (block for _, block in self._compute(*self._uncached_from))

    def __iter__(self) -> Iterator[tuple[Floats, Any]]:
        for table, used, numbers, first_target in self._blocks():
            if self.half_life is not None:
                lasts = np.array([[len(self.series[number].values) - 1] for number in numbers])
                ages = lasts - first_target - np.arange(used.shape[1])
                used = used * np.sqrt(recency_weights(ages, self.half_life))
                table = table * used
            if self.pooled:
                yield table.reshape(1, len(table), -1), used.reshape(1, -1)
            else:
                yield table.swapaxes(0, 1), used

    def rows(self, regression: int = 0) -> Iterator[Floats]:
        """Yield the used rows of one regression, in blocks of shape (features + 1, rows)."""
        for table, used in self:
            is_used = used[regression].astype(bool, copy=False)
            yield table[regression] if is_used.all() else table[regression][:, is_used]

    def grams(self) -> Floats:
        """Return ``[X y]'[X y]`` for each regression."""
        return np.asarray(sum(table @ table.swapaxes(1, 2) for table, _ in self))

    def _compute(self, first_stack: int, skipped: int) -> Iterator[tuple[tuple[int, int], Block]]:
        """Yield ((stack number, rows skipped), block), beginning at the given stack and row."""
        bank, step = self.bank, self.step
        for stack, numbers in enumerate(self._stacks[first_stack:], first_stack):
            values, is_target, inputs = _left_aligned(picked(self.series, numbers))
            n_inputs = 0 if inputs is None else len(inputs)
            for table in bank.blocks(values[:, skipped:-step], spare=n_inputs + 1):
                origin = skipped + bank.window - 1
                origins = slice(origin, origin + table.shape[-1])
                targets = slice(origins.start + step, origins.stop + step)
                if self.threshold is not None:
                    features = table[: len(bank)].T
                    features[:] = self.threshold.shrink_features(features, bank)
                if inputs is not None:
                    table[len(bank) : -1] = inputs[..., targets]
                table[-1] = values[:, targets]
                if self.anchor:
                    table[-1] -= values[:, origins]
                used = is_target[:, targets]
                if not used.all():
                    table.reshape(len(table), -1)[:, np.flatnonzero(~used)] = 0
                yield (stack, skipped), Block(table, used, numbers, targets.start)
                skipped += table.shape[-1]
            skipped = 0

    def without_inputs(self) -> "Design":
        """Return the same rows with the bank's features alone."""
        if self.series[0].inputs is None:
            return self
        series = [part._replace(inputs=None) for part in self.series]
        others = self.anchor, self.step, self.threshold, self.pooled, self.half_life
        return Design(self.bank, series, *others)

    def target_places(self) -> list[Integers]:
        """Return for each series where the targets of its rows lie in it."""
        first = self.bank.window - 1 + self.step
        return [
            first + np.flatnonzero(np.ones(len(values))[first:] if seen is None else seen[first:])
            for values, seen, _ in self.series
        ]

    def row_weights(self) -> list[Floats]:
        """Return for each series the weights of its rows, given a ``half_life``."""
        assert self.half_life is not None
        return [
            recency_weights(len(part.values) - 1 - places, self.half_life)
            for part, places in zip(self.series, self.target_places(), strict=True)
        ]

    def table(self) -> tuple[Floats, Floats]:
        """Return all features, with shape (rows, columns), and all targets, series by series."""
        inputs = self.series[0].inputs
        width = len(self.bank) + (0 if inputs is None else inputs.shape[1])
        check_limit(
            "the number of cells in the feature table",
            int(self.n_rows.sum()) * width,
            MAX_CELLS,
            'use less data, or regressor=None or "linear", which need no table',
        )
        parts = defaultdict(list)
        for table, used, numbers, _ in self._blocks():
            for rows, is_used, number in zip(table.swapaxes(0, 1), used, numbers, strict=True):
                count = np.count_nonzero(is_used)
                parts[number].append(rows[:, :count] if is_used[:count].all() else rows[:, is_used])
        ordered = [rows for number in sorted(parts) for rows in parts[number]]
        table = np.concatenate(ordered or [np.empty((width + 1, 0))], axis=1)
        return np.ascontiguousarray(table[:-1].T), table[-1].copy()


def recency_weights(ages: Integers, half_life: float) -> Floats:
    """Return the weights of rows whose targets lie so many steps before the last value."""
    return 0.5 ** np.clip(ages / half_life, 0, MOST_HALVINGS)


def _left_aligned(series: Sequence[TrainingSeries]) -> tuple[Floats, Mask, Floats | None]:
    """Return values and possible targets as (series, time), and inputs as (columns, series, time).

    A shorter series is padded at its end, where no feature of a used row can see it.
    """
    shape = len(series), max(len(part.values) for part in series)
    values, is_target = np.zeros(shape), np.zeros(shape, dtype=bool)
    first = series[0].inputs
    inputs = None if first is None else np.zeros((first.shape[1], *shape))
    for row, (known, observed, own_inputs) in enumerate(series):
        values[row, : len(known)] = known
        is_target[row, : len(known)] = True if observed is None else observed
        if inputs is not None and own_inputs is not None:
            inputs[:, row, : len(known)] = own_inputs.T
    return values, is_target, inputs


def count_rows(series: TrainingSeries, window: int, step: int = 1) -> int:
    """Count the observed targets that follow a complete window."""
    first_target = window - 1 + step
    if series.observed is None:
        return max(0, len(series.values) - first_target)
    return int(series.observed[first_target:].sum())
