"""The least-squares weights of every origin at once, for any subset of a bank's features."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from mrf_sktime.core.filters.bank import (
    FilterBank,
)
from mrf_sktime.core.linear.design import TrainingSeries
from mrf_sktime.core.linear.fold_regression import BLOCK_ROWS, FoldRegression, NormalEquations
from mrf_sktime.core.linear.least_squares import inverse_factor
from mrf_sktime.core.linear.row_updates import FoldBlocks, submatrices
from mrf_sktime.utils.arrays import Floats, Integers, Mask, pad_start
from mrf_sktime.utils.limits import MAX_CELLS, check_limit
from mrf_sktime.utils.stacks import in_runs

KEPT_GRAM_CELLS = 8_000_000  # 64 MB; beyond it, each solve adds up its own Gram matrices


class SharedRegression(FoldRegression):
    """The features and Gram matrices of one series, shared by its folds and by candidates.

    Fold i trains on ``starts[i]:ends[i]``. ``table`` has shape (features + 2, origins): the
    features, a row of ones and the targets. Folds whose ends lie within `BLOCK_ROWS` of each other
    form a block, which shares one Gram matrix. With an intercept, features and targets are those
    of the series minus ``centre``, which keeps that matrix well conditioned.

    Expanding folds keep only the table's ends: the rows after the first fold, and the early ones
    that serve a candidate with a shorter window, which is at least ``least_window``. If every
    candidate has the features at ``common``, their part of the work is done once.
    """

    def __init__(
        self,
        bank: FilterBank,
        series: TrainingSeries,
        starts: Integers,
        ends: Integers,
        anchor: bool,
        step: int,
        equations: NormalEquations,
        least_window: int = 1,
        common: Sequence[int] = (),
    ) -> None:
        cells = len(bank) * len(series.values)
        check_limit("the number of cells in the backtest", cells, MAX_CELLS, "use less history")
        super().__init__(bank, equations)
        self.starts = starts
        self.centre = float(series.values[ends[0] - 1]) if equations.intercept else 0.0
        values = series.values - self.centre
        # Padding gives every origin a row; a candidate skips those before its own first window.
        table = np.empty((len(bank) + 2, len(values)))  # the features, a constant, the target
        table[-2] = 1
        self.at_origins = bank.apply(pad_start(values, bank.window - 1), table[:-2])[ends - 1].T
        table = table[:, :-step]
        table[-1] = values[step:] - values[:-step] if anchor else values[step:]
        if series.observed is not None:
            table *= series.observed[step:]
        self.stops = ends - step  # a fold uses the rows before its stop
        self.expands = starts[0] == starts[-1]
        self.blocks = self._split()
        if not self.expands:
            self.table, self.cells = table, table.size
            return
        base = int(min(starts[0] + bank.window - 1, self.stops[0]))
        self._early_start = int(min(starts[0] + least_window - 1, base))
        self._early_rows = table[:, self._early_start : base].copy()
        # One row more than the folds need, so that there is one even for a single fold.
        first_new = min(self.stops[0], table.shape[1] - 1)
        self._new_rows = table[:, first_new : self.stops[-1] + 1].copy()
        edges = [base, *(self.stops[block.start] for block in self.blocks)]
        if len(self.blocks) * len(table) ** 2 > KEPT_GRAM_CELLS:
            edges = edges[:2]
        self._grams = np.cumsum([_gram(table[:, a:b]) for a, b in pairwise(edges)], axis=0)
        kept = self._early_rows, self._new_rows, self._grams, self.at_origins
        self.cells = sum(table.size for table in kept)
        if len(self._grams) == len(self.blocks):
            self.share(common)

    def _split(self) -> list[slice]:
        """Return the folds of each block."""
        blocks, first = [], 0
        while first < len(self.stops):
            last = int(np.searchsorted(self.stops, self.stops[first] + BLOCK_ROWS))
            blocks.append(slice(first, last))
            first = last
        return blocks

    def _on_rows(self, rows: Integers, window: int, penalty: Floats | float) -> tuple[Floats, Mask]:
        return (super()._on_rows if self.expands else self._sliding)(rows, window, penalty)

    def _by_fold(self, weights: Floats, exact: Mask) -> tuple[Floats, Mask]:
        blocks, places = self._fold_places
        return weights[blocks, places], exact[blocks]

    @cached_property
    def _fold_places(self) -> tuple[Integers, Integers]:
        """Each fold's block, and its place in that."""
        firsts = np.array([block.start for block in self.blocks])
        blocks = np.arange(len(firsts)).repeat(np.diff(firsts, append=len(self.stops)))
        return blocks, np.arange(len(blocks)) - firsts[blocks]

    def _fold_blocks(
        self, rows: Integers, window: int, penalty: Floats | float, at_once: int | None
    ) -> Iterator[FoldBlocks]:
        early = self._early_rows[rows, self.starts[0] + window - 1 - self._early_start :]
        added, new_rows = _gram(early) + penalty, self._new_rows[rows]
        (blocks, places), stops = self._fold_places, self.stops - self.stops[0]
        firsts, counts = stops[places == 0], np.zeros((len(self.blocks), places.max() + 1), int)
        counts[blocks, places] = stops - firsts[blocks]
        within, gram = np.arange(max(counts.max(), 1)), added
        for numbers in in_runs(list(range(len(self.blocks))), at_once):
            grams = np.empty((len(numbers), len(rows), len(rows)))
            for total, number in zip(grams, numbers, strict=True):
                if number < len(self._grams):
                    gram = submatrices(self._grams[number, None], rows)[0] + added
                else:
                    gram = gram + _gram(new_rows[:, firsts[number - 1] : firsts[number]])
                total[:] = gram
            has_row = within < counts[numbers, :, None]
            new = new_rows.take(firsts[numbers, None] + within, axis=1, mode="clip")
            new = np.ascontiguousarray((new * has_row.any(axis=1)).swapaxes(0, 1))
            yield FoldBlocks(grams, new, 1.0 * has_row, grams.diagonal(axis1=1, axis2=2).copy())

    def _sliding(self, rows: Integers, window: int, penalty: Floats | float) -> tuple[Floats, Mask]:
        """Solve each fold on the Gram matrix of the rows that its block shares, plus its own rows.

        Subtracting the rows that leave the window would be faster, but would cancel digits.
        """
        table, firsts = self.table[rows], self.starts + window - 1
        found, exact = np.zeros((len(firsts), len(rows))), np.zeros(len(firsts), dtype=bool)
        for block in self.blocks:
            high = self.stops[block.start]
            low = min(firsts[block.stop - 1], high)
            shared = _gram(table[:, low:high]) + penalty
            for fold in range(block.start, block.stop):
                sides = (
                    table[:, firsts[fold] : low],
                    table[:, max(high, firsts[fold]) : self.stops[fold]],
                )
                gram = shared + _gram(np.concatenate(sides, axis=1))
                inverse = inverse_factor(gram[:-1, :-1], self.equations.max_spread)
                if inverse is not None:
                    found[fold, :-1], exact[fold] = inverse @ gram[-1, :-1] @ inverse, True
        return found, exact


def _gram(rows: Floats) -> Floats:
    return rows @ rows.T
