"""Folds that each have a series of their own, as with X, whose effect differs from fold to fold.

Only a Gram matrix and the first window of values are kept of each, and all are solved as one stack.
"""

from collections.abc import Iterator

import numpy as np

from mrf_sktime.core.filters.bank import FilterBank
from mrf_sktime.core.linear.design import BLOCK_CELLS, TrainingSeries
from mrf_sktime.core.linear.fold_regression import FoldRegression, NormalEquations
from mrf_sktime.core.linear.row_updates import FoldBlocks, submatrices
from mrf_sktime.utils.arrays import Floats, Integers, Mask


class SeparateRegressions(FoldRegression):
    """The one-step regressions of so many folds, each of which is longer than the bank's window."""

    def __init__(
        self, bank: FilterBank, anchor: bool, equations: NormalEquations, n_folds: int
    ) -> None:
        super().__init__(bank, equations)
        self.anchor, self.centres = anchor, np.zeros(n_folds)
        self._grams = np.empty((n_folds, len(bank) + 2, len(bank) + 2))
        # A candidate with a shorter window also learns from rows that lie within the first one.
        self._heads = np.empty((n_folds, bank.window))
        self._observed = np.ones((n_folds, bank.window), dtype=bool)
        self.cells = self._grams.size + self._heads.size

    def take_in(self, fold: int, series: TrainingSeries) -> None:
        """Sum up a fold's training values."""
        self.centres[fold] = series.values[-1] if self.equations.intercept else 0.0
        values, window = series.values - self.centres[fold], self.bank.window
        observed = np.ones(len(values), dtype=bool) if series.observed is None else series.observed
        self._heads[fold], self._observed[fold] = values[:window], observed[:window]
        self._grams[fold] = self._summed(values[None], observed[None])[0]

    def _summed(self, values: Floats, observed: Mask) -> Floats:
        """Return the Gram matrix of each series' complete windows that have a target."""
        grams, origin = np.zeros((len(values), *self._grams.shape[1:])), self.bank.window - 1
        for table in self.bank.blocks(values[:, :-1], spare=2):
            origins = slice(origin, origin := origin + table.shape[-1])
            table[-2], table[-1] = 1, values[:, 1:][:, origins] - self.anchor * values[:, origins]
            if not (is_used := observed[:, 1:][:, origins]).all():
                table *= is_used
            grams += table.swapaxes(0, 1) @ table.transpose(1, 2, 0)
        return grams

    def _with_early_rows(self, folds: slice, window: int) -> Floats:
        grams, lacking = self._grams[folds].copy(), self.bank.window - window
        if not lacking:
            return grams
        # Padding completes the early windows, in filters that such a candidate does not have.
        places = np.arange(-lacking, self.bank.window).clip(0)
        heads, observed = self._heads[folds][:, places], self._observed[folds][:, places]
        size = max(1, BLOCK_CELLS // (len(self.bank) * lacking))
        for first in range(0, len(grams), size):
            run = slice(first, first + size)
            grams[run] += self._summed(heads[run], observed[run])
        return grams

    def _fold_blocks(
        self, rows: Integers, window: int, penalty: Floats | float, at_once: int | None
    ) -> Iterator[FoldBlocks]:
        size = at_once or len(self._grams)
        for first in range(0, len(self._grams), size):
            whole = self._with_early_rows(slice(first, first + size), window)
            grams = submatrices(whole, rows) + penalty
            new, has_row = np.empty((*grams.shape[:2], 0)), np.empty((len(grams), 1, 0))
            yield FoldBlocks(grams, new, has_row, grams.diagonal(axis1=1, axis2=2).copy())

    def _by_fold(self, weights: Floats, exact: Mask) -> tuple[Floats, Mask]:
        return weights[:, 0], exact
