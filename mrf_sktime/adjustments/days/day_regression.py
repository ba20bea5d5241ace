"""Regressing the special days' departures on their kinds, shrunk by what the data supports.

A departure is ``kinds @ towards_off * to_day_off + kinds @ levels``. Each coefficient has a normal
prior round zero. Its variance is estimated too (empirical Bayes), for each group and a little for
each coefficient, so what explains nothing is shrunk to nothing. A named holiday's coefficient adds
to the one that all holidays share, and is thereby shrunk towards it.

A kind whose days depart beyond all doubt gets a prior as wide as that departure, so that one
occurrence is enough. If it is a rise, the kind may also add an amount, and the data divides the
effect between that and the factor.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack
from scipy.special import expit

from mrf_sktime.adjustments.days.special_days import (
    BESIDE_NAMED,
    FEAST,
    HOLIDAY,
    MONTH_DAY,
    N_CLASSES,
    NAMED,
)
from mrf_sktime.utils.arrays import TINY, Floats, Integers, ratio

# All these values were chosen across many series, not for any one. The tables go by group.
# Before any data, a holiday may well be like a day off, and the other kinds less so.
OFF_PRIORS = np.array([0.5, 0.07, 0.3, 0.015, 0.05, 0.05, 0])
# A plain change of level is less likely, except for a peak that has been found already.
LEVEL_SHARE, LEVEL_NOISES, MONTH_DAY_PRIOR = 0.1, 2, 1.0
# These kinds are many, and mostly keep their weekday. One coefficient each halves the time.
LEVEL_ONLY = np.isin(range(len(OFF_PRIORS)), (BESIDE_NAMED, FEAST))
CLEAR_SCORE = 3  # in standard errors
CLEAR_SHARES = {HOLIDAY: 1, NAMED: 1, MONTH_DAY: 1}  # of a clear departure's square, as a prior
WEEKLY_BESIDE = 0.3  # that share for the weeks beside a holiday, in which its trade may fall
WIDEST = 1e6  # such a prior, also over the noise; a wider one would leave no digits to solve with
AMOUNT_SHARE = 0.6  # of a rise, where the data cannot tell an amount from a factor
SHAPE_PRIORS = np.array([1, 0.3, 0.3, 0.1, 0.1, 0.1, 1])  # over the variance of a single day's
PRIOR_LOG_ODDS = 2  # that a calendar which the user has chosen has any effect at all
ROUNDS = 3  # of estimating the coefficients and the variances in turn
# How many coefficients' worth of trust a group's first variance has, and a coefficient's.
GROUP_TRUST, OWN_TRUST = 0.25, 2
TAIL_FREEDOM = 3  # single days stray like Student's t with these degrees of freedom
HALF_LIFE = 3  # in years, since habits change
VALUES_PER_DAY = 2  # the hours of one day tell as much as this many independent values
QUIET_SHARE = 0.3  # of the level; a time that is quieter says too little about the shape
# By class: the variance of an effect that was never seen, as a share of the square of the change
# to a day off, and of an ordinary day's variance.
UNSEEN_OFF, UNSEEN_NOISE = np.array([0.5, 0, 0.05]), np.array([1, 1, 0.3])


class Departures(NamedTuple):
    """How far the special days lie from what is usual. The tables have shape (days, slots)."""

    kinds: Floats  # shape (days, kinds)
    classes: Integers
    ages: Floats  # in years
    observed: Floats  # in units of the local level; 0 where there is no value
    sizes: Floats  # the departure that a change of 1 would give; 0 where there is no value
    to_day_off: Floats
    units: Floats  # the departure that an amount of 1 would give; 0 if all effects are amounts
    noise: float  # the mean square departure of an ordinary day
    off_size: float  # the mean square departure if each working day were like a day off
    is_weekly: bool


class DayCoefficients(NamedTuple):
    """The fields of `DayEffect`, and the logarithm of the evidence for them."""

    towards_off: Floats
    shapes: Floats
    amounts: Floats
    spreads: Floats
    evidence: float

    def departures(self, data: Departures) -> Floats:
        changes = (data.kinds @ self.towards_off)[:, None] * data.to_day_off
        changes += data.kinds @ self.shapes
        return data.sizes * changes + data.units * (data.kinds @ self.amounts)[:, None]


def regress_days(data: Departures, groups: Integers) -> DayCoefficients:
    """Estimate the effect of each kind of day. ``groups`` holds each kind's group."""
    n_days, n_slots = data.observed.shape
    counts = np.maximum(np.count_nonzero(data.sizes + data.units, axis=1), 1)
    level_priors = OFF_PRIORS * (LEVEL_SHARE * data.off_size + LEVEL_NOISES * data.noise)
    level_priors[MONTH_DAY] = MONTH_DAY_PRIOR
    level_priors += LEVEL_ONLY * OFF_PRIORS * data.off_size
    members = groups + len(OFF_PRIORS) * np.arange(3)[:, None]
    priors = np.array([OFF_PRIORS * ~LEVEL_ONLY, level_priors, 0 * OFF_PRIORS])[:, groups]
    wide = _wide_priors(data, groups, counts)
    members = np.where(wide > priors, 3 * len(OFF_PRIORS), members).ravel()
    priors = np.maximum(priors, wide).ravel()
    rows, targets, rest = _day_rows(data, counts)
    used = np.flatnonzero(np.outer(rows.any(axis=(0, 1)), data.kinds.any(axis=0)).ravel() * priors)
    design = rows[..., used // len(groups)] * data.kinds[:, used % len(groups)]
    squares: Floats = np.zeros(n_days)
    coefficients, evidence = np.zeros(len(priors)), 0.0
    if len(used):
        worth = 0.5 ** (data.ages / HALF_LIFE) * (VALUES_PER_DAY if n_slots > 1 else 1)
        coefficients[used], squares, evidence = _empirical_bayes(
            design, targets, rest, priors[used], members[used], worth, data
        )
    coefficients *= expit(evidence + PRIOR_LOG_ODDS)
    towards_off, levels, amounts = coefficients.reshape(3, len(groups))
    seen = np.bincount(data.classes, minlength=N_CLASSES)
    excess = np.maximum(np.bincount(data.classes, squares, N_CLASSES) - seen * data.noise, 0)
    unseen = UNSEEN_OFF * data.off_size + UNSEEN_NOISE * data.noise
    spreads, shapes = np.sqrt((excess + unseen) / (seen + 1)), levels[:, None].repeat(n_slots, 1)
    found = DayCoefficients(towards_off, shapes, amounts, spreads, evidence)
    if n_slots > 1 and n_days:
        shapes += _own_shapes(data, data.observed - found.departures(data), counts, groups)
    return found


def _wide_priors(data: Departures, groups: Integers, counts: Integers) -> Floats:
    """Return variances with shape (regressors, kinds), which are zero unless a kind is clear."""
    seen, wide = data.kinds.sum(axis=0), np.zeros((3, len(groups)))
    observed, off, size, unit = (
        ratio(table.sum(axis=1) / counts @ data.kinds, seen, 0)
        for table in (data.observed, data.sizes * data.to_day_off, data.sizes, data.units)
    )
    excess = observed - np.clip(observed, np.minimum(off, 0), np.maximum(off, 0))
    allowed = CLEAR_SHARES | {BESIDE_NAMED: WEEKLY_BESIDE * data.is_weekly}
    shares = np.array([allowed.get(group, 0) for group in range(len(OFF_PRIORS))])[groups]
    squares = (
        shares
        * np.minimum(excess**2, WIDEST * data.noise)
        * (excess**2 * seen > CLEAR_SCORE**2 * data.noise)
    )
    of_amount = AMOUNT_SHARE * ((excess > 0) & (unit > 0))
    wide[1:] = ratio(squares * [1 - of_amount, of_amount], np.array([size, unit]) ** 2, 0)
    return np.minimum(wide, WIDEST)


def _day_rows(data: Departures, counts: Integers) -> tuple[Floats, Floats, Floats]:
    """Reduce each day's slots to at most three rows that give the same least squares.

    Return their three regressors with shape (rows, days, 3), their targets with shape (rows, days),
    and the mean square of each day that no coefficient can explain.
    """
    table = np.stack([data.sizes * data.to_day_off, data.sizes, data.units, data.observed], axis=-1)
    if table.shape[1] == 1:
        return table[None, :, 0, :3], table[None, :, 0, 3], np.zeros(len(table))
    reduced = np.swapaxes(np.linalg.qr(table / np.sqrt(counts)[:, None, None], mode="r"), 0, 1)
    return reduced[:3, :, :3], reduced[:3, :, 3], (reduced[3:, :, 3] ** 2).sum(axis=0)


def _empirical_bayes(
    design: Floats,
    targets: Floats,
    rest: Floats,
    priors: Floats,
    members: Integers,
    worth: Floats,
    data: Departures,
) -> tuple[Floats, Floats, float]:
    """Return the coefficients, each day's square error as if it were new, and the log evidence.

    ``design`` has shape (rows, days, coefficients), and ``members`` is each coefficient's group.
    """
    by_group, by_kind, weights = np.ones(members.max() + 1), 1.0, 1.0
    seen = np.maximum(np.bincount(data.classes, minlength=N_CLASSES), 1)
    variances = data.noise + UNSEEN_OFF / 10 * data.off_size  # of a day, by its class
    for _ in range(ROUNDS):
        deviations = np.sqrt(priors * by_group[members] * by_kind)
        roots = np.sqrt(worth * weights / variances[data.classes])
        x = (design * roots[:, None] * deviations).reshape(-1, len(priors))
        system = blas.dsyrk(1.0, x.T)
        system.flat[:: len(system) + 1] += 1
        factor = lapack.dpotrf(system, overwrite_a=True)[0]
        inverse = lapack.dtrtri(factor)[0]
        whitened = (targets * roots).ravel() @ x @ inverse
        standard = inverse @ whitened  # the coefficients, in their prior deviations
        doubts = np.einsum("ij,ij->i", inverse, inverse)  # their posterior variances
        squares = ((targets - design @ (deviations * standard)) ** 2).sum(axis=0) + rest
        # Errors in the training data are too small by the share of it that has been used up.
        inflation = 1 / max(1 - (1 - doubts).sum() / (targets.size + 1), 0.3)
        squares *= inflation
        explained, decided = np.bincount(members, standard**2), np.bincount(members, 1 - doubts)
        by_group = (by_group * explained + GROUP_TRUST) / (decided + GROUP_TRUST)
        by_kind = (OWN_TRUST + by_kind * (standard**2 + doubts)) / (OWN_TRUST + 1)
        variances = np.bincount(data.classes, weights * squares, N_CLASSES) / seen
        variances = np.maximum(variances, data.noise)
        weights = (TAIL_FREEDOM + 1) / (
            TAIL_FREEDOM + np.maximum(squares / variances[data.classes], 1)
        )
    evidence = float(whitened @ whitened / 2 - np.log(factor.diagonal()).sum())
    return deviations * standard, squares * inflation, evidence


def _own_shapes(data: Departures, errors: Floats, counts: Integers, groups: Integers) -> Floats:
    """Return what each kind changes within the day, by a ridge on the errors of each slot.

    It is shrunk further by the share of its fit that noise would have reached (James and Stein).
    """
    shares = ratio(errors, np.maximum(data.sizes, QUIET_SHARE))
    shares = np.where(data.sizes != 0, shares - (shares.sum(axis=1) / counts)[:, None], 0)
    gram = data.kinds.T @ data.kinds
    solved = np.linalg.solve(
        gram + np.diag(1 / SHAPE_PRIORS[groups]), np.hstack([gram, data.kinds.T @ shares])
    )
    hat, shapes = np.split(solved, [len(gram)], axis=1)
    fitted, used = data.kinds @ shapes, (hat * hat.T).sum()
    by_chance = used * ((shares - fitted) ** 2).sum() / (len(shares) - 2 * hat.trace() + used)
    return shapes * max(1 - by_chance / ((fitted**2).sum() + TINY), 0)
