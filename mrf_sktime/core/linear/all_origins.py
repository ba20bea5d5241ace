"""The least-squares weights of every origin at once, for any subset of a bank's features."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mrf_sktime.core.filters.bank import (
    RANK_TOLERANCE,
    FilterBank,
    cosines,
    find_basis,
    independent_among,
)
from mrf_sktime.core.linear.design import TrainingSeries
from mrf_sktime.core.linear.least_squares import MAX_SPREAD, inverse_factor
from mrf_sktime.core.linear.row_updates import FoldBlocks, solve_blocks, submatrices
from mrf_sktime.utils.arrays import Floats, Integers, Mask, pad_start
from mrf_sktime.utils.limits import MAX_CELLS, check_limit
from mrf_sktime.utils.stacks import in_runs

BLOCK_ROWS = 48  # new rows per update; its cost is cubic in them, and each block pays for a solve
KEPT_GRAM_CELLS = 8_000_000  # 64 MB; beyond it, each solve adds up its own Gram matrices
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


class SharedRegression:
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
        self.bank, self.equations, self.starts = bank, equations, starts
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
        self.blocks, self._common = self._split(), None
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
        if len(common) and len(self._grams) == len(self.blocks) and not equations.penalty:
            self._common = _CommonFeatures(bank, np.array(common))
            self._reduced: dict[int, FoldBlocks] = {}  # by window

    def _split(self) -> list[slice]:
        """Return the folds of each block."""
        blocks, first = [], 0
        while first < len(self.stops):
            last = int(np.searchsorted(self.stops, self.stops[first] + BLOCK_ROWS))
            blocks.append(slice(first, last))
            first = last
        return blocks

    def solve(self, columns: Integers, window: int) -> FoldWeights:
        """Fit the features at ``columns``, which need ``window`` values, on every fold."""
        size = len(self.bank)
        last = [size, size + 1] if self.equations.intercept else [size + 1]
        with np.errstate(all="ignore"):
            if self._common is not None:
                rows, found, exact = self._beside_common(self._common, columns, window, last)
            else:
                rows, penalty = self._independent(columns, last)
                solver = self._expanding if self.expands else self._sliding
                found, exact = solver(rows, window, penalty)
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

    def _expanding(
        self, rows: Integers, window: int, penalty: Floats | float
    ) -> tuple[Floats, Mask]:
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
        """Like `_expanding` for a candidate of a search; it also returns the rows that it used."""
        if (blocks := self._reduced.get(window)) is None:
            rows = np.concatenate([common.kept, common.others, last])
            [whole] = self._fold_blocks(rows, window, 0.0, len(self.blocks))
            blocks = whole.without_first(len(common.kept))
            if len(self._reduced) * (whole.grams.size + 2 * whole.new.size) < KEPT_REDUCED_CELLS:
                self._reduced[window] = blocks
        shared = common.independent(columns)
        places = np.concatenate([shared, np.arange(len(common.others), blocks.new.shape[1])])
        solved = solve_blocks(blocks.take(places), self.equations.max_spread)
        return np.concatenate([common.others[shared], last, common.kept]), *self._by_fold(*solved)

    def _by_fold(self, weights: Floats, exact: Mask) -> tuple[Floats, Mask]:
        """Turn results by block and fold within it into results by fold."""
        blocks, places = self._fold_places
        return weights[blocks, places], exact[blocks]

    @cached_property
    def _fold_places(self) -> tuple[Integers, Integers]:
        """Each fold's block, and its place in that."""
        firsts = np.array([block.start for block in self.blocks])
        blocks = np.arange(len(firsts)).repeat(np.diff(firsts, append=len(self.stops)))
        return blocks, np.arange(len(blocks)) - firsts[blocks]

    def _fold_blocks(
        self, rows: Integers, window: int, penalty: Floats | float, at_once: int
    ) -> Iterator[FoldBlocks]:
        """Yield the blocks of expanding folds on some rows of the table, so many at a time."""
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


def _gram(rows: Floats) -> Floats:
    return rows @ rows.T
