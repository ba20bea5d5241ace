"""Ridge regressions in which an outlier counts less than its square.

All use Huber's loss, which is squared up to a cutoff and linear beyond it. The cutoff is a
multiple of the median absolute error. Each starts from a plain ridge, and refines it twice.

- `robust_ridge` is the default regression. It fits a stack of series at once, and reads their
  rows in blocks, so any length fits.
- `robust_slopes` learns its penalty from the errors, for the effect of exogenous inputs.
- `robust_ridge_per_step` fits many targets with one matrix inverse, for the blend's direct member.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import reduce
from operator import iadd
from typing import Any

import numpy as np

from mrf_sktime.core.linear.design import Design
from mrf_sktime.core.linear.least_squares import solve_grams
from mrf_sktime.utils.arrays import (
    TINY,
    Floats,
    Integers,
    Mask,
    masked_medians,
    ratio,
    sorted_median,
)

REFINEMENTS = 2  # a fixed number keeps the cost at three solves
# The cutoffs, in median absolute errors. For normal errors, 2.2 is 1.5 standard deviations, near
# Huber's usual choice.
RIDGE_CUTOFF = 2.2
SLOPES_CUTOFF = 2 * RIDGE_CUTOFF  # a rare input, such as a holiday, must not pass for an outlier
PER_STEP_CUTOFF = 1.5  # clipping moves the fit less per pass than reweighting, so it cuts earlier

LEAST_SUBTRACTED_WEIGHT = 1e-4  # reaching a weight by subtraction then costs at most four digits
LEAST_SLOPES_WEIGHT = 1e-3  # a row that a first pass misses by far can still be fitted by the next
SLOPES_PRIOR = 10  # a priori, a standardised input explains a tenth of the series' variance
LEAST_PENALTY = 1e-9  # keeps inputs that repeat each other solvable when the fit is exact


def huber_weights(errors: Floats, cutoff: Floats | float) -> Floats:
    """Return ``min(1, cutoff / error)`` for absolute errors."""
    return cutoff / np.maximum(errors, cutoff)


def _penalties(squares: Floats, share: Floats | float) -> Floats:
    """Return a ridge's diagonal: a share of each feature's sum of squares, so units do not matter.

    The floor keeps features that hold only rounding noise from getting weight.
    """
    return share * squares + 1e-12 * squares.max(axis=-1, keepdims=True) + TINY


def robust_ridge(design: Design, penalty: float, drift: bool) -> tuple[Floats, Floats]:
    """Return each regression's weights w, and its intercept, which is zero without ``drift``.

    With the Huber weights of the previous pass on the diagonal of H, each pass solves
    ``(X'HX + penalty / rows * diag(X'HX)) w = X'Hy``. The intercept is a column of ones in X.
    Any weights of the rows multiply H, and their sum then counts as the number of rows.
    """
    size, counts = len(design.bank), design.n_rows
    roots = [] if design.half_life is None else [used for _, used in design]
    totals: Any = sum((root**2).sum(axis=1) for root in roots) if roots else counts

    def tables() -> Iterator[Floats]:
        for table, used in design:
            yield np.hstack([table[:, :-1], used[:, None], table[:, -1:]]) if drift else table

    def errors_of(misfit: Floats) -> list[Floats]:
        errors = [np.abs(misfit[:, None] @ table)[:, 0] for table in tables()]
        for sizes, root in zip(errors, roots, strict=False):  # an old row is no less of an outlier
            sizes /= root + TINY
        return errors

    def reweighted(errors: list[Floats], cutoffs: Floats, largest: Floats) -> Floats:
        return reweighted_grams(plain, tables(), errors, cutoffs, largest)

    plain = reduce(iadd, (table @ table.swapaxes(1, 2) for table in tables()))
    weights = refined_ridge(plain, counts, penalty / totals, size, errors_of, reweighted)
    return weights[:, :size], weights[:, -1] if drift else np.zeros(len(weights))


def refined_ridge(
    plain: Floats,
    counts: Integers,
    shares: Floats,
    n_filters: int,
    errors_of: Callable[[Floats], list[Floats]],
    reweighted: Callable[[list[Floats], Floats, Floats], Floats],
) -> Floats:
    """Run the passes of `robust_ridge`, from the ``plain`` Gram matrices of so many rows.

    ``errors_of`` takes weights with a last one of -1, and gives blocks of absolute errors.
    ``reweighted`` takes those, the cutoffs and the largest errors, and gives new Gram matrices.
    """

    def solved(grams: Floats) -> Floats:
        squares = grams.diagonal(axis1=1, axis2=2)
        penalties = shares[:, None] * squares[:, :-1]
        penalties[:, :n_filters] = _penalties(squares[:, :n_filters], shares[:, None])
        return solve_grams(grams, penalties)

    weights, misfit = solved(plain), np.full(plain.shape[:2], -1.0)
    for _ in range(REFINEMENTS):
        misfit[:, :-1] = weights
        ordered = np.concatenate(errors := errors_of(misfit), axis=1)
        ordered.sort()  # the zeros of unused rows come first
        cutoffs = RIDGE_CUTOFF * sorted_median(ordered, ordered.shape[1] - counts, counts)
        is_exact = cutoffs == 0  # on most of its rows, so it is left as it is
        cutoffs[is_exact] = np.inf
        refined = solved(reweighted(errors, cutoffs, ordered[:, -1]))
        weights = np.where(is_exact[:, None], weights, refined)
    return weights


def reweighted_grams(
    plain: Floats, tables: Iterable[Floats], errors: list[Floats], cutoffs: Floats, largest: Floats
) -> Floats:
    """Return the Gram matrices with Huber's weights, from the ``plain`` ones.

    The ``errors`` are absolute, with an array for each table, and ``largest`` is each regression's.
    Most rows keep their whole weight, so it is cheaper to subtract what the others lose. That
    cancels digits where a weight is tiny, and such a regression adds up all its rows again.
    """
    anew = np.flatnonzero(cutoffs < LEAST_SUBTRACTED_WEIGHT * largest)
    grams, limits = plain.copy(), cutoffs.copy()
    grams[anew], limits[anew] = 0, np.inf
    for table, own_errors in zip(tables, errors, strict=True):
        lost = _lost_rows(table, own_errors, limits)
        grams -= lost @ lost.swapaxes(1, 2)
        if len(anew):
            roots = np.sqrt(huber_weights(own_errors[anew], cutoffs[anew, None]))
            kept = table[anew] * roots[:, None]
            grams[anew] += kept @ kept.swapaxes(1, 2)
    return grams


def _lost_rows(table: Floats, errors: Floats, cutoffs: Floats) -> Floats:
    """Return each regression's rows beyond its cutoff, times the root of the weight they lose.

    A regression with fewer such rows than another is padded with zeros.
    """
    is_far = errors > cutoffs[:, None]
    counts, places = is_far.sum(axis=1), np.flatnonzero(is_far)
    is_filled = np.arange(counts.max()) < counts[:, None]
    sources, roots = np.zeros(is_filled.shape, dtype=int), np.zeros(is_filled.shape)
    sources[is_filled] = places
    roots[is_filled] = np.sqrt(1 - cutoffs.repeat(counts) / errors.ravel()[places])
    lost = table.swapaxes(0, 1).reshape(table.shape[1], -1).take(sources, axis=1)
    lost *= roots
    return lost.swapaxes(0, 1)


def robust_slopes(tables: Floats, counted: Mask, variances: Floats) -> tuple[Floats, Floats]:
    """Regress the last column of each table on the others; return slopes and the mean |errors|.

    The tables have shape (series, columns, rows). They are centred, and zero in the rows that are
    not ``counted``. Each pass solves ``(X'HX + p I) w = X'Hy``, with H as in `robust_ridge`. The
    penalty p is the previous pass's mean squared error over the slopes' prior variance, which is
    ``variance / SLOPES_PRIOR``.
    """
    counts, misfit = counted.sum(axis=1), np.full((len(tables), 1, tables.shape[1]), -1.0)
    per_square = ratio(SLOPES_PRIOR / counts, variances, 0)
    weighted, penalties = tables, np.ones(len(tables))
    for done in range(1 + REFINEMENTS):
        diagonals = penalties[:, None].repeat(tables.shape[1] - 1, axis=1)
        misfit[:, 0, :-1] = solve_grams(weighted @ tables.swapaxes(1, 2), diagonals)
        errors = np.abs(misfit @ tables)[:, 0]
        if done < REFINEMENTS:
            penalties = np.maximum(
                np.einsum("sr,sr->s", errors, errors) * per_square, LEAST_PENALTY
            )
            cutoffs = SLOPES_CUTOFF * masked_medians(errors, counted)[:, None] + TINY
            weights = np.maximum(huber_weights(errors, cutoffs), LEAST_SLOPES_WEIGHT)
            weighted = tables * weights[:, None]
    varies = variances > 0
    return misfit[:, 0, :-1] * varies[:, None], errors.sum(axis=1) / counts * varies


def robust_ridge_per_step(
    x: Floats, targets: Floats, row_weights: Iterable[Floats], penalty: float
) -> list[Floats]:
    """Fit a ridge for each step, and return weights (features, steps) for each set of row weights.

    ``x`` has shape (rows, features), and ``targets`` (steps, rows) with NaN where there is none.
    With the row weights on the diagonal of H, each pass solves
    ``(X'HX + penalty / sum(H) * diag(X'HX)) w = X'Hy``. Outliers cannot lower H, which all steps
    share. Instead y becomes the previous pass's fit, plus its error clipped at the cutoff.
    """
    absent = np.flatnonzero(np.isnan(targets))
    targets = targets.copy()
    targets.put(absent, 0)
    errors, sizes, middle, found = np.empty_like(targets), np.empty_like(targets), len(x) // 2, []
    for own_weights in row_weights:
        rooted = x.T * np.sqrt(own_weights)
        gram = rooted @ rooted.T
        system = gram + np.diag(_penalties(gram.diagonal(), penalty / own_weights.sum()))
        inverse = np.linalg.inv(system)
        weights = np.multiply(targets, own_weights, out=errors) @ x @ inverse
        for _ in range(REFINEMENTS):
            np.subtract(targets, np.matmul(weights, x.T, out=errors), out=errors)
            errors.put(absent, 0)
            np.abs(errors, out=sizes).partition(middle)
            cutoffs = (PER_STEP_CUTOFF * sizes[:, middle]).tolist()
            for row, cutoff in zip(errors, cutoffs, strict=True):  # plain limits clip faster
                row.clip(-cutoff, cutoff, out=row)
            errors *= own_weights
            weights = (weights @ gram + errors @ x) @ inverse
        found.append(weights.T)
    return found
