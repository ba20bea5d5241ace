"""Which columns of X have an effect at all, and the straight line that the rest is shrunk to.

Both sides are first filtered by the autoregression of the errors, as in generalised least squares.
That makes the errors nearly independent, so a trend or a season that a column happens to share with
the series earns it nothing.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas
from scipy.special import chdtrc

from mrf_sktime.adjustments.drivers.driver_samples import DriverSample
from mrf_sktime.core.linear.robust import (
    LEAST_PENALTY,
    REFINEMENTS,
    SLOPES_CUTOFF,
    SLOPES_PRIOR,
    reweighted_grams,
)
from mrf_sktime.utils.arrays import TINY, Floats, Integers, Mask, median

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


def screen(
    samples: Sequence[DriverSample],
    tables: Sequence[Floats],
    errors: Floats,
    columns: Integers,
    n_lines: int,
    variance: float,
) -> Screening:
    """Test each column of X.

    ``tables`` holds each sample's surprises: the lines, other features, and last the target, whose
    plain values have the ``variance``. ``columns`` tells the column of X for each feature.
    ``errors`` are the `robust_errors` of the joined tables.
    """
    prior = variance / SLOPES_PRIOR
    table = _whitened(samples, tables, errors)
    if len(columns) > n_lines:  # with rows enough for probes, also seek a slope that drifts
        ages = np.concatenate([np.linspace(1, -1, sample.usable.sum()) for sample in samples])
        table = np.vstack([table[:-1], table[:n_lines] * ages, table[-1]])
        columns = np.r_[columns, columns[:n_lines]]
    gram = _robust_gram(table, prior)
    lines, n_rows = np.arange(n_lines), max(sum(sample.freedom for sample in samples), 1)
    of_lines = _Regression(gram, lines, n_rows, prior)
    of_all = _Regression(gram, np.arange(len(columns)), n_rows, prior)
    chances, by_line, shares = {}, [], np.ones(n_lines)
    for column in np.unique(columns).tolist():
        members, own_lines = np.flatnonzero(columns == column), lines[columns[lines] == column]
        # Columns that repeat each other show nothing beside each other, so each is tried alone too.
        alone = _Regression(gram, members, n_rows, prior)
        statistic = of_lines.statistic(own_lines)
        by_line.append(chdtrc(len(own_lines), statistic))
        strongest = max(of_all.statistic(members), alone.statistic(np.arange(len(members))))
        line_alone = _Regression(gram, own_lines, n_rows, prior)
        chances[column] = min(
            by_line[-1],
            chdtrc(len(members), strongest),
            chdtrc(len(own_lines), line_alone.statistic(np.arange(len(own_lines)))),
        )
        if chances[column] >= LIKELY:
            shares[own_lines] = statistic / (statistic + len(own_lines))
    if min(chances.values()) < CLEAR:
        return Screening(of_lines.slopes * shares, {c: p for c, p in chances.items() if p < LIKELY})
    return Screening(of_lines.slopes * shares * (min(by_line) * len(by_line) < ANY_LINE), {})


class _Regression:
    """A ridge on some features of a Gram matrix, whose last row and column are the target's."""

    def __init__(self, gram: Floats, features: Integers, n_rows: int, prior: float) -> None:
        inner, products = gram[features][:, features], gram[features, -1]
        freedom, self.noise = max(n_rows - len(features), 1), gram[-1, -1] / n_rows
        for _ in range(3):  # the penalty follows from the noise, and the noise from the fit
            penalty = max(self.noise / prior, LEAST_PENALTY)
            self.inverse = np.linalg.inv(inner + penalty * np.eye(len(inner)))
            self.slopes = self.inverse @ products
            squares = gram[-1, -1] - self.slopes @ (2 * products - inner @ self.slopes)
            self.noise = max(squares, 1e-15 * gram[-1, -1], TINY) / freedom

    def statistic(self, places: Integers) -> float:
        """Return Wald's statistic for the claim that some of the slopes are zero."""
        slopes = self.slopes[places]
        explained = slopes @ np.linalg.solve(self.inverse[places][:, places], slopes)
        return max(float(explained), 0) / self.noise


def _errors(table: Floats, gram: Floats, prior: float) -> Floats:
    slopes = _Regression(gram, np.arange(len(table) - 1), table.shape[1], prior).slopes
    return table[-1] - slopes @ table[:-1]


def robust_errors(table: Floats, usable: Mask, variances: Sequence[float]) -> list[Floats]:
    """Return the errors of a robust regression for each of the targets that end a table."""
    count, gram, found = len(table) - len(variances), table @ table.T, []
    for target, variance in zip(table[count:], variances, strict=True):
        penalty = max(target @ target / usable.sum() / variance * SLOPES_PRIOR, LEAST_PENALTY)
        fitted, errors = np.zeros_like(target), target
        for _ in range(3):
            inverse = np.linalg.inv(gram[:count, :count] + penalty * np.eye(count))
            fitted = inverse @ (table[:count] @ (fitted + errors)) @ table[:count]
            cutoff = huber_cutoff(np.abs(target - fitted)[usable], SLOPES_CUTOFF)
            errors = np.clip(target - fitted, -cutoff, cutoff)
            penalty = max(errors @ errors / usable.sum() / variance * SLOPES_PRIOR, LEAST_PENALTY)
        found.append(target - fitted)
    return found


def huber_cutoff(errors: Floats, medians: float) -> float:
    """Return the absolute error beyond which a row counts less."""
    return max(medians * median(errors), LEAST_CUTOFF * float(errors.mean()), TINY)


def _robust_gram(table: Floats, prior: float) -> Floats:
    """Return the Gram matrix with Huber's weights."""
    gram = plain = table @ table.T
    for _ in range(REFINEMENTS):
        errors = np.abs(_errors(table, gram, prior))
        cutoff, largest = np.array([[huber_cutoff(errors, SLOPES_CUTOFF)], [errors.max()]])
        [gram] = reweighted_grams(plain[None], [table[None]], [errors[None]], cutoff, largest)
    return gram


def _whitened(samples: Sequence[DriverSample], tables: Sequence[Floats], errors: Floats) -> Floats:
    """Filter the tables by the autoregression of the errors, and join their usable rows."""
    longest = max(samples, key=lambda sample: len(sample.values))
    seasons = [m for m in longest.cycle if m > 1 and LENGTH_PER_LAG * m < len(longest.values)]
    lags = sorted({1, 2, 3, *(m + shift for m in seasons for shift in (-1, 0, 1))})
    # Zeros between the series keep a lag from reaching into the one before.
    space = np.zeros((len(tables[0]), lags[-1]))
    table = np.hstack([part for table in tables for part in (space, table)])
    usable = np.concatenate([part for s in samples for part in (space[0] > 0, s.usable)])
    seen = errors[np.concatenate([sample.usable for sample in samples])]
    errors = np.zeros(len(usable))
    errors[usable] = np.clip(seen, *np.quantile(seen, [0.01, 0.99]))
    start, stop = lags[-1], len(errors)
    lagged = np.array([errors[start - lag : stop - lag] for lag in lags])
    gram = lagged @ lagged.T
    penalties = gram.diagonal() * LAG_PENALTY / usable.sum() + TINY
    weights = np.linalg.solve(gram + np.diag(penalties), lagged @ errors[start:])
    # As one long line, whose leading zeros keep the features apart, it takes a BLAS call per lag.
    line = table.ravel()
    filtered = line.copy()
    for lag, weight in zip(lags, weights, strict=True):
        blas.daxpy(line, filtered, n=len(line) - lag, a=-weight, offy=lag)
    return filtered.reshape(table.shape).compress(usable, axis=1)
