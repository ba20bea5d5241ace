"""Least squares on many folds from their Gram matrices, for any subset of a bank's features."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mrf_sktime.core.filters.bank import (
    RANK_TOLERANCE,
    FilterBank,
    cosines,
    find_basis,
    independent_among,
)
from mrf_sktime.core.linear.least_squares import MAX_SPREAD
from mrf_sktime.core.linear.row_updates import FoldBlocks, solve_blocks, submatrices
from mrf_sktime.utils.arrays import Floats, Integers, Mask

BLOCK_ROWS = 48  # new rows per update; its cost is cubic in them, and each block pays for a solve
STACKED_CELLS = 1_000_000  # of the blocks that are solved together
KEPT_REDUCED_CELLS = 16_000_000  # 128 MB, for the blocks without their common features


class NormalEquations(NamedTuple):
    """A regression that ``(X'X + penalty I) w = X'y`` describes exactly."""

    intercept: bool = False
    penalty: float = 0.0
    max_spread: float = MAX_SPREAD  # past this condition number the regressor drops directions


class FoldWeights(NamedTuple):
    """The fitted weights of each fold."""

    weights: Floats  # shape (features of the whole bank, folds); zero for a feature left out
    intercepts: Floats
    exact: Mask  # False for a fold that is too badly conditioned, and must be refitted


class FoldRegression(ABC):
    """Solves blocks of folds. Their table has the bank's features, a constant and the target."""

    def __init__(self, bank: FilterBank, equations: NormalEquations) -> None:
        self.bank, self.equations = bank, equations
        self._common: _CommonFeatures | None = None
        self._reduced: dict[int, FoldBlocks] = {}  # by window

    def share(self, common: Sequence[int]) -> None:
        """Do the work on some features only once, since every candidate has them."""
        if len(common) and not self.equations.penalty:
            self._common = _CommonFeatures(self.bank, np.array(common))

    @abstractmethod
    def _fold_blocks(
        self, rows: Integers, window: int, penalty: Floats | float, at_once: int | None
    ) -> Iterator[FoldBlocks]:
        """Yield the blocks on some rows of the table, so many at a time or all together."""

    @abstractmethod
    def _by_fold(self, weights: Floats, exact: Mask) -> tuple[Floats, Mask]:
        """Turn results by block and fold within it into results by fold."""

    def solve(self, columns: Integers, window: int) -> FoldWeights:
        """Fit the features at ``columns``, which need ``window`` values, on every fold."""
        size = len(self.bank)
        last = [size, size + 1] if self.equations.intercept else [size + 1]
        with np.errstate(all="ignore"):
            if self._common is not None:
                rows, found, exact = self._beside_common(self._common, columns, window, last)
            else:
                rows, penalty = self._independent(columns, last)
                found, exact = self._on_rows(rows, window, penalty)
        weights = np.zeros((size + 2, len(found)))
        weights[rows] = found.T
        if not exact.all():
            weights[:, ~exact] = 0
        return FoldWeights(weights[:size], weights[size], exact)

    def _independent(self, columns: Integers, last: list[int]) -> tuple[Integers, Floats | float]:
        """Return rows of the table that span some features and the ``last``, and their penalty."""
        (kept, mixing), penalty = self.bank.basis, self.equations.penalty
        if mixing is None:
            kept = np.arange(len(columns))
        elif len(columns) < len(self.bank):
            overlaps = submatrices(self.bank.overlaps[None], columns)[0]
            kept = independent_among(cosines(overlaps))
            mixing = find_basis(overlaps).mixing if penalty else None
        rows = np.concatenate([columns[kept], last])
        if not penalty:
            return rows, 0.0
        # Dependent features share a weight, which lowers its penalty.
        shared = np.eye(len(kept)) if mixing is None else np.linalg.inv(mixing @ mixing.T)
        return rows, np.pad(penalty * shared, (0, len(last)))

    def _on_rows(self, rows: Integers, window: int, penalty: Floats | float) -> tuple[Floats, Mask]:
        """Return each fold's weights for some rows of the table, and whether they are exact."""
        at_once = max(1, STACKED_CELLS // (len(rows) + BLOCK_ROWS) ** 2)
        parts = [
            solve_blocks(blocks, self.equations.max_spread)
            for blocks in self._fold_blocks(rows, window, penalty, at_once)
        ]
        return self._by_fold(*map(np.concatenate, zip(*parts, strict=True)))

    def _beside_common(
        self, common: "_CommonFeatures", columns: Integers, window: int, last: list[int]
    ) -> tuple[Integers, Floats, Mask]:
        """Like `_on_rows` for a candidate of a search; it also returns the rows that it used."""
        if (blocks := self._reduced.get(window)) is None:
            rows = np.concatenate([common.kept, common.others, last])
            [whole] = self._fold_blocks(rows, window, 0.0, None)
            blocks = whole.without_first(len(common.kept))
            if len(self._reduced) * (whole.grams.size + 2 * whole.new.size) < KEPT_REDUCED_CELLS:
                self._reduced[window] = blocks
        shared = common.independent(columns)
        places = np.concatenate([shared, np.arange(len(common.others), blocks.new.shape[1])])
        solved = solve_blocks(blocks.take(places), self.equations.max_spread)
        return np.concatenate([common.others[shared], last, common.kept]), *self._by_fold(*solved)


class _CommonFeatures:
    """The features that all candidates have, and what is left of the others beside them."""

    def __init__(self, bank: FilterBank, common: Integers) -> None:
        overlaps = cosines(bank.overlaps)
        self.kept = common[independent_among(overlaps[np.ix_(common, common)])]  # they span them
        self.others = np.setdiff1d(np.arange(len(bank)), common)
        self._places = np.full(len(bank), -1)  # of each feature among the others
        self._places[self.others] = np.arange(len(self.others))
        across = overlaps[np.ix_(self.kept, self.others)]
        shared = across.T @ np.linalg.solve(overlaps[np.ix_(self.kept, self.kept)], across)
        self._left = overlaps[np.ix_(self.others, self.others)] - shared
        # Only a feature that takes part in some dependence can be redundant in a candidate.
        sizes, directions = np.linalg.eigh(self._left)
        self._is_bound = (directions[:, sizes < 100 * RANK_TOLERANCE] ** 2).sum(axis=1) > 1e-14
        self._needed: dict[bytes, Mask] = {}  # by a candidate's bound features

    def independent(self, columns: Integers) -> Integers:
        """Return the places among the others of features that span a candidate with the common."""
        places = self._places[columns]
        places = places[places >= 0]
        bound = places[self._is_bound[places]]
        if (is_needed := self._needed.get(key := bound.tobytes())) is None:
            is_needed = self._needed[key] = ~self._is_bound
            is_needed[bound[independent_among(submatrices(self._left[None], bound)[0])]] = True
        return places[is_needed[places]]
