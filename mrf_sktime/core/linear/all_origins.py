"""The least-squares weights of every origin at once, for any subset of a bank's features."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack
from scipy.signal import lfilter

from mrf_sktime.core.filters.bank import Basis, FilterBank, find_basis
from mrf_sktime.core.linear.design import TrainingSeries
from mrf_sktime.core.linear.least_squares import MAX_SPREAD, inverse_factor
from mrf_sktime.utils.arrays import Floats, Integers, Mask, pad_start
from mrf_sktime.utils.limits import MAX_CELLS, check_limit

BLOCK_ROWS = 64  # new rows per update; its cost is cubic in them, and each block pays for a solve
KEPT_GRAM_CELLS = 8_000_000  # 64 MB; beyond it, each solve adds up its own Gram matrices
MAX_LEVERAGE = 1e4  # a row this unlike the earlier ones would cost the update its precision


class NormalEquations(NamedTuple):
    """A regression that ``(X'X + penalty I) w = X'y`` describes exactly."""

    intercept: bool = False
    penalty: float = 0.0
    max_spread: float = MAX_SPREAD  # past this condition number the regressor drops directions


class FoldWeights(NamedTuple):
    """The fitted weights of each fold."""

    weights: Floats  # shape (features of the whole bank, folds); zero for a feature left out
    intercepts: Floats | float
    exact: Mask  # False for a fold that is too badly conditioned, and must be refitted


class SharedRegression:
    """The features and Gram matrices of one series, shared by its folds and by candidates.

    Fold i trains on ``starts[i]:ends[i]``. ``table`` has shape (features + 2, origins): the
    features, a row of ones and the targets. Folds whose ends lie within `BLOCK_ROWS` of each other
    form a block, which shares one Gram matrix. With an intercept, features and targets are those
    of the series minus ``centre``, which keeps that matrix well conditioned.

    Expanding folds keep only the table's ends: the rows after the first fold, and the early ones
    that serve a candidate with a shorter window, which is at least ``least_window``.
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
        self.blocks = self._split()
        if not self.expands:
            self.table, self.cells = table, table.size
            return
        base = int(min(starts[0] + bank.window - 1, self.stops[0]))
        self._early_start = int(min(starts[0] + least_window - 1, base))
        self._early_rows = table[:, self._early_start : base].copy()
        self._new_rows = table[:, self.stops[0] : self.stops[-1]].copy()
        self._early_grams: dict[int, Floats] = {}  # by window
        edges = [base, *(self.stops[block.start] for block in self.blocks)]
        if len(self.blocks) * len(table) ** 2 > KEPT_GRAM_CELLS:
            edges = edges[:2]
        self._grams = np.cumsum([_gram(table[:, a:b]) for a, b in pairwise(edges)], axis=0)
        kept = self._early_rows, self._new_rows, self._grams, self.at_origins
        self.cells = sum(each.size for each in kept)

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
        mixing = None
        if self.bank.basis.mixing is not None:
            kept, mixing = _basis_of(self.bank, tuple(columns.tolist()))
            columns = columns[kept]
        size = len(self.bank)
        rows = np.concatenate(
            [columns, [size, size + 1] if self.equations.intercept else [size + 1]]
        )
        penalty = np.zeros((len(rows),) * 2)
        if self.equations.penalty:
            # Dependent features share a weight, which lowers its penalty.
            shared = np.eye(len(columns)) if mixing is None else np.linalg.inv(mixing @ mixing.T)
            penalty[: len(columns), : len(columns)] = self.equations.penalty * shared
        found = np.zeros((len(self.stops), len(rows) - 1))
        exact = np.zeros(len(self.stops), dtype=bool)
        solver = self._expanding if self.expands else self._sliding
        with np.errstate(all="ignore"):
            solver(rows, window, penalty, found, exact)
        weights = np.zeros((size, len(found)))
        weights[columns] = found.T[: len(columns)]
        return FoldWeights(weights, found[:, -1] if self.equations.intercept else 0.0, exact)

    def _block_grams(self, rows: Integers, window: int, penalty: Floats) -> Iterator[Floats]:
        """Yield the penalised Gram matrix of each block's first fold, on some rows of the table."""
        early = self._early_rows[:, self.starts[0] + window - 1 - self._early_start :]
        grams = self._grams.take(rows, axis=1).take(rows, axis=2)
        if len(grams) > 1:
            if window not in self._early_grams:
                self._early_grams[window] = _gram(early)
            grams += self._early_grams[window][rows][:, rows]
        elif early.size:  # a search may have such a regression for every fold, so keep nothing
            grams += _gram(early[rows])
        grams += penalty
        yield from grams
        gram = grams[-1]
        edges = [self.stops[block.start] - self.stops[0] for block in self.blocks[len(grams) - 1 :]]
        for start, stop in pairwise(edges):
            gram = gram + _gram(self._new_rows[rows, start:stop])
            yield gram

    def _expanding(
        self, rows: Integers, window: int, penalty: Floats, found: Floats, exact: Mask
    ) -> None:
        """Solve each block's first fold, and update that solution by the block's new rows.

        Let the first fold have the Gram matrix G and the weights w. Let the new rows have the
        features Z and the errors ``e = y - Zw``, and let ``LL' = I + Z inv(G) Z'``. With
        ``A = inv(L) Z`` and ``b = inv(L) e``, the weights after k new rows are
        ``w + inv(G) A[:k]' b[:k]``, so one cumulative sum gives every k. The results go into
        ``found``, of shape (folds, weights), and ``exact``.
        """
        offset, new_rows = self.stops[0], self._new_rows[rows]
        for block, gram in zip(self.blocks, self._block_grams(rows, window, penalty), strict=True):
            inverse = inverse_factor(gram[:-1, :-1], self.equations.max_spread)
            if inverse is None:
                continue
            stops = self.stops[block] - offset
            new = new_rows[:, stops[0] : stops[-1]]
            path = np.empty((new.shape[1] + 1, len(rows) - 1))
            path[0] = inverse @ gram[-1, :-1]
            if new.size:
                whitened = np.empty(new.shape)
                np.matmul(inverse, new[:-1], out=whitened[:-1])
                whitened[-1] = new[-1] - path[0] @ whitened[:-1]
                coupling = blas.dsyrk(1.0, whitened[:-1].T, lower=True)
                diagonal = coupling.ravel("K")[:: len(coupling) + 1]
                diagonal += 1
                if not diagonal.max() < MAX_LEVERAGE:
                    continue
                factor, _ = lapack.dpotrf(coupling, lower=True, overwrite_a=True, clean=False)
                gains = blas.dtrsm(1.0, factor, whitened.T, lower=True, overwrite_b=True)
                np.multiply(gains[:, :-1], gains[:, -1:], out=path[1:])
                np.cumsum(path, axis=0, out=path)
            np.matmul(path[stops - stops[0]], inverse, out=found[block])
            exact[block] = True

    def _sliding(
        self, rows: Integers, window: int, penalty: Floats, found: Floats, exact: Mask
    ) -> None:
        """Solve each fold on the Gram matrix of the rows that its block shares, plus its own rows.

        Subtracting the rows that leave the window would be faster, but would cancel digits.
        """
        table, firsts = self.table[rows], self.starts + window - 1
        for block in self.blocks:
            high = self.stops[block.start]
            low = min(firsts[block.stop - 1], high)
            shared = _gram(table[:, low:high]) + penalty
            for fold in range(block.start, block.stop):
                own = (
                    table[:, firsts[fold] : low],
                    table[:, max(high, firsts[fold]) : self.stops[fold]],
                )
                gram = shared + _gram(np.concatenate(own, axis=1))
                inverse = inverse_factor(gram[:-1, :-1], self.equations.max_spread)
                if inverse is not None:
                    found[fold], exact[fold] = inverse @ gram[-1, :-1] @ inverse, True


@lru_cache(maxsize=8)  # the groups of a backtest ask for the same one in turn
def _basis_of(bank: FilterBank, columns: tuple[int, ...]) -> Basis:
    return find_basis(bank.overlaps[np.ix_(columns, columns)])


def _gram(rows: Floats) -> Floats:
    return rows @ rows.T


class SharedRecursion:
    """Runs the recursions of all origins together.

    Each feature is the sum of a part from observed values, which all candidates share, and a part
    from earlier forecasts. So the forecast of step s is
    ``known[s] @ weights + intercept + sum(c[g] * forecast[s - 1 - g] for g < s)``, where c is the
    first coefficients of the autoregression.
    """

    def __init__(
        self, bank: FilterBank, values: Floats, ends: Integers, anchor: bool, horizon: int
    ) -> None:
        self.centre = float(values[ends[0] - 1])
        self.known = bank.known_parts(values - self.centre, ends, horizon)
        self.head = bank.head(horizon).T.copy()
        self.gains = bank.gains
        self.last = values[ends - 1] - self.centre
        self.anchor = anchor

    def run(self, solution: FoldWeights, regression_centre: float) -> Floats:
        """Return the forecasts, with shape (origins, horizon)."""
        weights = solution.weights
        paths = np.einsum("spo,po->so", self.known, weights) + solution.intercepts
        coefficients = self.head @ weights
        if self.anchor:
            coefficients[0] += 1
            paths[0] += self.last
        else:
            paths += (self.gains @ weights - 1) * (self.centre - regression_centre)
        with np.errstate(over="ignore", invalid="ignore"):
            if len(self.last) == 1:  # as with X, where each fold has a recursion of its own
                return lfilter([1.0], np.append(1.0, -coefficients), paths.T) + self.centre
            for step in range(1, len(paths)):
                paths[step] += np.einsum("so,so->o", coefficients[:step], paths[step - 1 :: -1])
            return paths.T + self.centre
