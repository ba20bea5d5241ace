"""Minimum-norm least squares: normal equations where they are safe, QR elsewhere."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.linalg import lapack

from mrf_sktime.core.linear.design import Design
from mrf_sktime.utils.arrays import Floats, Integers

# The sum of the variance inflation factors up to which normal equations keep 9 digits.
MAX_INFLATION = 1e7
# A feature this much smaller than the largest may be rounding noise, which only QR can tell.
MAX_SPREAD = 1e10
RANK_CUTOFF = 1e-12  # a singular value this much smaller than the largest counts as zero
FULL_RANK_SPREAD = 1e-3 / RANK_CUTOFF  # a condition number so far below that cuts nothing
QR_PANEL = 32  # columns that LAPACK reflects at once


def solve_gram(system: Floats, products: Floats, cutoff: float | None = None) -> Floats:
    """Solve by Cholesky's method, or if that fails by the singular values above a ``cutoff``."""
    _, solution, failed = lapack.dposv(system, products)
    return np.linalg.lstsq(system, products, rcond=cutoff)[0] if failed else solution


def solve_grams(grams: Floats, penalties: Floats) -> Floats:
    """Solve ``(X'X + diag(penalties)) w = X'y`` for a stack of ``[X y]'[X y]``, by Cholesky."""
    systems, weights = grams[:, :-1, :-1].copy(), grams[:, -1, :-1].copy()
    systems.reshape(len(grams), -1)[:, :: grams.shape[1]] += penalties
    # NumPy's stacked solver takes half as long again. Transposed, LAPACK can work in place.
    for number, (system, solved) in enumerate(zip(systems.swapaxes(1, 2), weights, strict=True)):
        if lapack.dposv(system, solved, True, True, True)[-1]:
            whole = grams[number, :-1, :-1] + np.diag(penalties[number])
            solved[:] = solve_gram(whole, grams[number, -1, :-1], RANK_CUTOFF)
    return weights


def inverse_factor(gram: Floats, max_spread: float = MAX_SPREAD) -> Floats | None:
    """Return the triangular R with ``inv(gram) = R.T @ R``, or None if it would be inexact."""
    factor, failed = lapack.dpotrf(gram.T, lower=True)
    if failed:
        return None
    inverse, _ = lapack.dtrtri(factor, lower=True, overwrite_c=True)
    variances = np.einsum("ij,ij->j", inverse, inverse)
    return inverse if is_well_conditioned(gram.diagonal(), variances, max_spread) else None


def is_well_conditioned(squares: Floats, variances: Floats, max_spread: float) -> Any:
    """Tell whether normal equations are safe, from the diagonals of a Gram matrix and its inverse.

    Their products are the variance inflation factors. Either may hold several, as rows.
    """
    is_even = squares.max(axis=-1) / max_spread**2 < 1 / variances.max(axis=-1)
    return is_even & (np.einsum("...f,...f->...", squares, variances) < MAX_INFLATION)


def least_squares(design: Design) -> Floats:
    """Return each regression's shortest weights w that minimise ``|Xw - y|``; no intercept.

    The normal equations ``K'K v = K'y`` are solved on independent features K. If ``X = KM`` has
    more, the shortest w with ``Mw = v`` is ``M' inv(MM') v``.
    """
    kept, mixing = design.bank.basis
    grams = design.grams()[:, kept]
    inverses = [inverse_factor(gram) for gram in grams[:, :, kept]]
    weights = np.zeros(grams.shape[:2])
    for solved, inverse, products in zip(weights, inverses, grams[:, :, -1], strict=True):
        if inverse is not None:
            solved[:] = inverse @ products @ inverse
    if mixing is not None:
        weights = np.linalg.solve(mixing @ mixing.T, weights.T).T @ mixing
    for regression, inverse in enumerate(inverses):
        if inverse is None:
            weights[regression] = _through_qr(design, regression)
    return weights


def _through_qr(design: Design, regression: int) -> Floats:
    """Solve by singular values on the R of ``[X y] = QR``, which is accumulated block by block.

    This does not square the condition number, as normal equations do.
    """
    triangle = np.empty((0, len(design.bank) + 1))
    for block in design.rows(regression):
        triangle = np.asarray(np.linalg.qr(np.concatenate([triangle, block.T]), mode="r"))
    mixing = design.bank.basis.mixing
    span = np.eye(len(design.bank)) if mixing is None else np.linalg.qr(mixing.T)[0]
    return span @ np.linalg.lstsq(triangle[:, :-1] @ span, triangle[:, -1], rcond=RANK_CUTOFF)[0]


def growing_least_squares(design: Design, counts: Integers) -> Iterator[Floats | None]:
    """Yield the weights of the independent features on the first rows, for increasing counts.

    One R of ``[X y] = QR`` takes in the rows as they come, so all counts cost about one QR. Where
    the features may be dependent on those rows, it yields None.
    """
    columns = np.append(design.bank.basis.kept, -1)
    triangle, taken = np.zeros((len(columns),) * 2, order="F"), 0
    blocks, rows = design.rows(), np.empty((0, len(columns)))
    for count in counts.tolist():
        while taken < count:
            rows = rows if len(rows) else next(blocks)[columns].T
            new, rows = rows[: count - taken], rows[count - taken :]
            if len(new):
                triangle = lapack.dtpqrt(0, min(QR_PANEL, len(columns)), triangle, new)[0]
            taken += len(new)
        inverse, failed = lapack.dtrtri(triangle[:-1, :-1])
        with np.errstate(all="ignore"):
            spread = np.linalg.norm(triangle[:-1, :-1]) * np.linalg.norm(inverse)
        yield inverse @ triangle[:-1, -1] if not failed and spread < FULL_RANK_SPREAD else None
