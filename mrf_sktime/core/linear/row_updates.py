"""Least squares on growing rows: a block's first fold is solved, and updated for its other folds.

The candidates of a search have some features in common. Those are regressed out of all the others
once, so that each candidate solves only for its own (the Frisch-Waugh theorem).
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from mrf_sktime.core.linear.least_squares import is_well_conditioned
from mrf_sktime.utils.arrays import Floats, Integers, Mask

MAX_LEVERAGE = 1e4  # a row this unlike the earlier ones would cost the update its precision


class CommonPart(NamedTuple):
    """What the common features contribute. In a block, C is their Gram matrix and Z their rows."""

    coupling: Floats  # ``I + Z' inv(C) Z``
    slopes: Floats  # shape (blocks, others, common): each other feature's regression on them
    gains: Floats  # ``Z' inv(C)``
    squares: Floats  # the diagonal of C
    variances: Floats  # the diagonal of inv(C); infinite if there is none


class FoldBlocks(NamedTuple):
    """Blocks of folds that differ by a few rows, in time order. The last feature is the target."""

    grams: Floats  # shape (blocks, features, features), of each block's first fold
    new: Floats  # shape (blocks, features, rows): the rows that its other folds add, then zeros
    has_row: Floats  # shape (blocks, folds, rows): 1 where a fold has a row, and else 0
    squares: Floats  # the diagonals of the Gram matrices, before any features were taken out
    common: CommonPart | None = None

    def take(self, features: Integers) -> "FoldBlocks":
        """Return a copy with some of the features."""
        common = self.common and self.common._replace(slopes=self.common.slopes.take(features, 1))
        new, squares = self.new.take(features, 1), self.squares.take(features, 1)
        return FoldBlocks(submatrices(self.grams, features), new, self.has_row, squares, common)

    def without_first(self, count: int) -> "FoldBlocks":
        """Regress the first features out of the others."""
        inverses, variances = np.zeros((len(self.grams), count, count)), self.squares[:, :count] * 0
        for inverse, variance, gram in zip(inverses, variances, self.grams, strict=True):
            factor, failed = lapack.dpotrf(gram[:count, :count], lower=True)
            if not failed:
                inverse[:] = lapack.dtrtri(factor, lower=True)[0]
            variance[:] = np.inf if failed else (inverse * inverse).sum(axis=0)
        across = (inverses @ self.grams[:, :count, count:]).swapaxes(1, 2)
        new = inverses @ self.new[:, :count]
        coupling = np.eye(new.shape[-1]) + new.swapaxes(1, 2) @ new
        gains, squares = new.swapaxes(1, 2) @ inverses, self.squares[:, :count]
        return FoldBlocks(
            self.grams[:, count:, count:] - across @ across.swapaxes(1, 2),
            self.new[:, count:] - across @ new,
            self.has_row,
            self.squares[:, count:],
            CommonPart(coupling, across @ inverses, gains, squares, variances),
        )


def submatrices(matrices: Floats, places: Integers) -> Floats:
    """Return some rows and the same columns, of each of a stack of square matrices."""
    if len(matrices) < 3:  # then the flat places would cost more than they save
        return matrices.take(places, axis=1).take(places, axis=2)
    flat = places[:, None] * matrices.shape[-1] + places
    return matrices.reshape(len(matrices), -1).take(flat, axis=1)


def solve_blocks(blocks: FoldBlocks, max_spread: float) -> tuple[Floats, Mask]:
    """Return the weights as (blocks, folds, features), and which blocks are exact.

    The target has the weight -1, and any common features follow it. The blocks are overwritten.

    Let a block's first fold have the Gram matrix G and the weights w. Let the new rows have the
    features Z and the errors e, and let ``LL' = I + Z' inv(G) Z``. After k new rows the weights are
    ``w + inv(G) Z a``, where ``L'a`` is ``inv(L) e`` with zeros after its first k entries.
    """
    factors, new, has_row, squares, common = blocks
    n_blocks, _, n_rows = has_row.shape
    # With the target in it, G's factor also yields w and e. Its own square does not matter, and is
    # raised so that an exact fit has a factor too.
    factors[:, -1, -1] = 2 * squares[:, -1] + 1e-100
    lowers = np.tile(np.eye(n_rows), (n_blocks, 1, 1)) if common is None else common.coupling.copy()
    exact = np.ones(n_blocks, dtype=bool)
    # Transposed, each array is in Fortran's order, so LAPACK can work in place.
    jobs = list(zip(factors.swapaxes(1, 2), new.swapaxes(1, 2), lowers.swapaxes(1, 2), strict=True))
    for block, (factor, rows, lower) in enumerate(jobs):
        if lapack.dpotrf(factor, lower=True, overwrite_a=True)[1]:
            exact[block] = False
        if not n_rows:
            continue
        blas.dtrsm(1.0, factor, rows, side=1, lower=True, trans_a=True, overwrite_b=True)
        if len(factor) > 1:  # a candidate may have no feature of its own
            blas.dsyrk(1.0, rows[:, :-1], 1.0, lower, lower=True, overwrite_c=True)
        if lapack.dpotrf(lower, lower=True, clean=False, overwrite_a=True)[1]:
            exact[block] = False
        blas.dtrsv(lower, rows[:, -1], lower=True, overwrite_x=True)
    exact &= lowers.diagonal(axis1=1, axis2=2).max(axis=1, initial=0) < MAX_LEVERAGE**0.5
    exact &= _are_well_conditioned(blocks, exact, max_spread)

    scales = factors[:, -1:, -1:]
    shares = has_row * (new[:, -1:] * scales)
    for (_, _, lower), solved in zip(jobs if n_rows else (), shares.swapaxes(1, 2), strict=False):
        blas.dtrsm(1.0, lower, solved, lower=True, trans_a=True, overwrite_b=True)
    weights = shares @ new.swapaxes(1, 2)
    weights[..., -1:] = -scales
    for (factor, _, _), solved in zip(jobs, weights.swapaxes(1, 2), strict=True):
        blas.dtrsm(1.0, factor, solved, lower=True, trans_a=True, overwrite_b=True)
    if common is not None:
        of_common = shares @ common.gains - weights @ common.slopes
        weights = np.concatenate([weights, of_common], axis=-1)
    return weights, exact


def _are_well_conditioned(blocks: FoldBlocks, factored: Mask, max_spread: float) -> Mask:
    """Tell where normal equations are safe, for blocks whose ``grams`` hold their factors."""
    common, squares = blocks.common, blocks.squares[:, :-1]
    if common is not None:
        # A search only compares scores. It spares the inverse, and judges each feature by what the
        # ones before it leave of it. That shows any dependence, but understates its cost in digits.
        pivots = blocks.grams.diagonal(axis1=1, axis2=2)[:, :-1]
        variances = np.concatenate([1 / (pivots * pivots), common.variances], axis=1)
        return is_well_conditioned(
            np.concatenate([squares, common.squares], axis=1), variances, max_spread
        )
    is_safe = np.zeros(len(squares), dtype=bool)
    for block in np.flatnonzero(factored).tolist():
        if not is_safe[block]:
            inverse = lapack.dtrtri(blocks.grams[block].T, lower=True)[0][:-1, :-1]
            # More rows only lower the variances, so these mostly settle the later blocks too.
            variances = np.einsum("ij,ij->j", inverse, inverse)
            is_safe[block:] |= is_well_conditioned(squares[block:], variances, max_spread)
    return is_safe
