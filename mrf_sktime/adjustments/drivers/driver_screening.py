"""Which columns of X have an effect at all, and the straight line that the rest is shrunk to.

Both sides are first filtered by the autoregression of the errors, as in generalised least squares.
That makes the errors nearly independent, so a trend or a season that a column happens to share with
the series earns it nothing.

Everything here works on a stack of regressions, each on one series or on a pool.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas
from scipy.special import chdtrc

from mrf_sktime.adjustments.drivers.driver_samples import DriverSample
from mrf_sktime.core.linear.least_squares import solve_grams
from mrf_sktime.core.linear.robust import (
    LEAST_PENALTY,
    REFINEMENTS,
    SLOPES_CUTOFF,
    SLOPES_PRIOR,
    reweighted_grams,
)
from mrf_sktime.core.linear.row_updates import submatrices
from mrf_sktime.utils.arrays import TINY, Floats, Integers, Mask, masked_medians

# Chances that a column of noise would look as strong. One column must be clear before any gets more
# than a line, and then the likely ones do too. Lines alone need less: this, over all the columns.
CLEAR, LIKELY, ANY_LINE = 0.001, 0.05, 0.06
LAG_PENALTY = 10  # acts like that many rows without autocorrelation
LENGTH_PER_LAG = 10
LEAST_CUTOFF = 2  # in mean absolute errors; among rare sales, the median error is nearly zero


class Screening(NamedTuple):
    """The result for one target."""

    slopes: Floats  # of the lines; all zero if X shows no effect
    chances: dict[int, float]  # for each column that deserves more than a line


class Surprises(NamedTuple):
    """The rows of a stack of regressions. Zeros lie before each sample, as far as any lag goes."""

    tables: Floats  # shape (regressions, features and then targets, rows)
    usable: Mask  # shape (regressions, rows); any other row is zero
    ages: Floats  # from 1 at a sample's first usable row to -1 at its last


def lags_of(samples: Sequence[DriverSample]) -> tuple[int, ...]:
    """Return the lags of the errors' autoregression."""
    longest = max(samples, key=lambda sample: len(sample.values))
    seasons = [m for m in longest.cycle if m > 1 and LENGTH_PER_LAG * m < len(longest.values)]
    return tuple(sorted({1, 2, 3, *(m + shift for m in seasons for shift in (-1, 0, 1))}))


def whitened_grams(
    rows: Surprises, errors: Floats, lags: tuple[int, ...], n_lines: int, variances: Floats
) -> Floats:
    """Return the robust Gram matrices of the filtered features and of the one target after them.

    The first features are the lines, and ``errors`` the `robust_errors`. If there are more, each
    line also gets a slope that drifts, before the target. ``variances`` are the plain targets'.
    """
    count = rows.tables.shape[1] - 1
    n_drifts = n_lines * (count > n_lines)
    # With the features first, the rows that lose weight are picked in one call.
    filtered = np.empty((count + n_drifts + 1, *rows.usable.shape))
    for number, weights in enumerate(_autoregressions(errors, rows.usable, lags).tolist()):
        # As one long line, whose zeros keep the features apart, it takes a BLAS call per lag.
        line = rows.tables[number].ravel()
        summed = line.copy()
        for lag, weight in zip(lags, weights, strict=True):
            blas.daxpy(line, summed, n=len(line) - lag, a=-weight, offy=lag)
        table = summed.reshape(count + 1, -1)
        table[:, np.flatnonzero(~rows.usable[number])] = 0
        filtered[:count, number], filtered[-1, number] = table[:-1], table[-1]
    np.multiply(filtered[:n_drifts], rows.ages, out=filtered[count:-1])
    return _robust_grams(filtered.swapaxes(0, 1), rows.usable, variances / SLOPES_PRIOR)


def screen(
    grams: Floats, n_rows: Integers, columns: Integers, n_lines: int, variances: Floats
) -> list[Screening]:
    """Test each column of X, from `whitened_grams`. ``columns`` tells that of each feature."""
    priors, lines = variances / SLOPES_PRIOR, np.arange(n_lines)
    columns = np.r_[columns, columns[: grams.shape[1] - 1 - len(columns)]]  # those of the drifts
    of_lines = _Regressions(grams, lines, n_rows, priors)
    of_all = _Regressions(grams, np.arange(len(columns)), n_rows, priors)
    distinct, shares = np.unique(columns).tolist(), np.ones((len(grams), n_lines))
    chances, by_line = np.empty((2, len(grams), len(distinct)))
    for place, column in enumerate(distinct):
        members, own_lines = np.flatnonzero(columns == column), lines[columns[lines] == column]
        statistic = of_lines.statistic(own_lines)
        by_line[:, place] = chdtrc(len(own_lines), statistic)
        # Columns that repeat each other show nothing beside each other, so each is tried alone too.
        alone, line_alone = (
            _Regressions(grams, features, n_rows, priors).whole for features in (members, own_lines)
        )
        strongest = chdtrc(len(members), np.maximum(of_all.statistic(members), alone))
        of_line = np.minimum(by_line[:, place], chdtrc(len(own_lines), line_alone))
        chances[:, place] = np.minimum(strongest, of_line)
        share = np.where(chances[:, place] < LIKELY, 1, statistic / (statistic + len(own_lines)))
        shares[:, own_lines] = share[:, None]
    is_clear = chances.min(axis=1) < CLEAR
    has_lines = is_clear | (by_line.min(axis=1) * len(distinct) < ANY_LINE)
    slopes = of_lines.slopes * shares * has_lines[:, None]
    return [
        Screening(own, {c: p for c, p in zip(distinct, row, strict=True) if clear and p < LIKELY})
        for own, row, clear in zip(slopes, chances.tolist(), is_clear.tolist(), strict=True)
    ]


class _Regressions:
    """Ridges on some features of Gram matrices, whose last row and column are the target's."""

    def __init__(self, grams: Floats, features: Integers, n_rows: Integers, priors: Floats) -> None:
        inner, products = submatrices(grams, features), grams[:, features, -1]
        total, freedom = grams[:, -1, -1], np.maximum(n_rows - len(features), 1)
        self.noise = total / n_rows
        for _ in range(3):  # the penalty follows from the noise, and the noise from the fit
            self.systems = _ridged(inner, np.maximum(self.noise / priors, LEAST_PENALTY))
            self.slopes = _solved(self.systems, products)
            fitted = (inner @ self.slopes[..., None])[..., 0]
            squares = total - _dots(self.slopes, 2 * products - fitted)
            self.noise = np.maximum(squares, 1e-15 * total + TINY) / freedom
        self.whole = np.maximum(_dots(self.slopes, products), 0) / self.noise  # see `statistic`

    @cached_property
    def inverses(self) -> Floats:
        return np.linalg.inv(self.systems)

    def statistic(self, places: Integers) -> Floats:
        """Return Wald's statistic for the claim that some of the slopes are zero."""
        slopes = self.slopes[:, places]
        explained = _dots(slopes, _solved(submatrices(self.inverses, places), slopes))
        return np.maximum(explained, 0) / self.noise


def _dots(left: Floats, right: Floats) -> Floats:
    return np.einsum("sn,sn->s", left, right)


def _ridged(grams: Floats, penalties: Floats) -> Floats:
    systems = grams.copy()
    systems.reshape(len(grams), -1)[:, :: grams.shape[1] + 1] += penalties[:, None]
    return systems


def _solved(systems: Floats, products: Floats) -> Floats:
    return np.linalg.solve(systems, products[..., None])[..., 0]


def robust_errors(features: Floats, targets: Floats, usable: Mask, variances: Floats) -> Floats:
    """Return the errors of robust regressions, with the shape (regressions, targets, rows)."""
    grams, found = features @ features.swapaxes(1, 2), np.empty(targets.shape)
    per_square = SLOPES_PRIOR / variances / usable.sum(axis=1, keepdims=True)
    for number, target in enumerate(targets.swapaxes(0, 1)):
        tamed = clipped = target
        for done in range(3):
            penalties = np.maximum(_dots(clipped, clipped) * per_square[:, number], LEAST_PENALTY)
            slopes = _solved(_ridged(grams, penalties), (features @ tamed[..., None])[..., 0])
            fitted = (slopes[:, None] @ features)[:, 0]
            errors = target - fitted
            if done < 2:
                cutoffs = huber_cutoffs(np.abs(errors), usable, SLOPES_CUTOFF)[:, None]
                clipped = np.maximum(np.minimum(errors, cutoffs), -cutoffs)
                tamed = fitted + clipped
        found[:, number] = errors
    return found


def huber_cutoffs(errors: Floats, usable: Mask, medians: float) -> Floats:
    """Return for each row of absolute errors the size beyond which one counts less."""
    means = errors.sum(axis=1, where=usable) / np.count_nonzero(usable, axis=1)
    return np.maximum(medians * masked_medians(errors, usable), LEAST_CUTOFF * means + TINY)


def _robust_grams(tables: Floats, usable: Mask, priors: Floats) -> Floats:
    """Return the Gram matrices with Huber's weights."""
    plain: Floats = tables @ tables.swapaxes(1, 2)
    grams = plain
    features, misfit = np.arange(tables.shape[1] - 1), np.full((len(plain), 1, len(plain[0])), -1.0)
    for _ in range(REFINEMENTS):
        misfit[:, 0, :-1] = _Regressions(grams, features, usable.sum(axis=1), priors).slopes
        errors = np.abs(misfit @ tables)[:, 0]
        cutoffs = huber_cutoffs(errors, usable, SLOPES_CUTOFF)
        grams = reweighted_grams(plain, [tables], [errors], cutoffs, errors.max(axis=1))
    return grams


def _autoregressions(errors: Floats, usable: Mask, lags: tuple[int, ...]) -> Floats:
    """Return the weight of each lag, for errors that are clipped at their outer percentiles."""
    counts, ordered = usable.sum(axis=1, keepdims=True), np.sort(np.where(usable, errors, np.inf))
    below, share = np.divmod((counts - 1) * np.array([0.01, 0.99]), 1)
    places = np.minimum(below.astype(int)[..., None] + [0, 1], counts[..., None] - 1)
    near = ordered[np.arange(len(errors))[:, None, None], places]
    limits = near[..., 0] + share * (near[..., 1] - near[..., 0])
    errors = np.maximum(np.minimum(errors, limits[:, 1:]), limits[:, :1]) * usable
    stop = errors.shape[1]
    lagged = np.stack([errors[:, lags[-1] - lag : stop - lag] for lag in (*lags, 0)], axis=1)
    grams = lagged @ lagged.swapaxes(1, 2)
    squares = grams.diagonal(axis1=1, axis2=2)[:, :-1]
    return solve_grams(grams, squares * LAG_PENALTY / counts + TINY)
