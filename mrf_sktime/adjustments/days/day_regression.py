"""Regressing the special days' departures on their kinds, shrunk by what the data supports.

A departure is ``kinds @ towards_off * to_day_off + kinds @ levels``. Each coefficient has a normal
prior round zero. Its variance is estimated too (empirical Bayes), for each group and a little for
each coefficient, so what explains nothing is shrunk to nothing. A named holiday's coefficient adds
to the one that all holidays share, and is thereby shrunk towards it.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack
from scipy.special import expit

from mrf_sktime.adjustments.days.special_days import BESIDE_NAMED, FEAST, MONTH_DAY, N_CLASSES
from mrf_sktime.utils.arrays import TINY, Floats, Integers, ratio

# All these values were chosen across many series, not for any one. The tables go by group.
# Before any data, a holiday may well be like a day off, and the other kinds less so.
OFF_PRIORS = np.array([0.5, 0.15, 0.075, 0.025, 0.05, 0.05, 0])
# A plain change of level is less likely, except for a peak that has been found already.
LEVEL_SHARE, LEVEL_NOISES, MONTH_DAY_PRIOR = 0.1, 4, 1.0
# These kinds are many, and mostly keep their weekday. One coefficient each halves the time.
LEVEL_ONLY = np.isin(range(len(OFF_PRIORS)), (BESIDE_NAMED, FEAST))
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
    noise: float  # the mean square departure of an ordinary day
    off_size: float  # the mean square departure if each working day were like a day off


class DayCoefficients(NamedTuple):
    """The fields of `DayEffect`, and the logarithm of the evidence for them."""

    towards_off: Floats
    shapes: Floats
    spreads: Floats
    evidence: float


def regress_days(data: Departures, groups: Integers) -> DayCoefficients:
    """Estimate the effect of each kind of day. ``groups`` holds each kind's group."""
    n_days, n_slots = data.observed.shape
    counts = np.maximum(np.count_nonzero(data.sizes, axis=1), 1)
    level_priors = OFF_PRIORS * (LEVEL_SHARE * data.off_size + LEVEL_NOISES * data.noise)
    level_priors[MONTH_DAY] = MONTH_DAY_PRIOR
    level_priors += LEVEL_ONLY * OFF_PRIORS * data.off_size
    members = np.concatenate([groups, groups + len(OFF_PRIORS)])
    priors = np.concatenate([OFF_PRIORS * ~LEVEL_ONLY, level_priors])[members]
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
    towards_off, levels = coefficients.reshape(2, len(groups))
    shapes = np.repeat(levels[:, None], n_slots, axis=1)
    if n_slots > 1 and n_days:
        fitted = (data.kinds @ towards_off)[:, None] * data.to_day_off + data.kinds @ shapes
        shapes += _own_shapes(data, data.observed - data.sizes * fitted, counts, groups)
    seen = np.bincount(data.classes, minlength=N_CLASSES)
    excess = np.maximum(np.bincount(data.classes, squares, N_CLASSES) - seen * data.noise, 0)
    unseen = UNSEEN_OFF * data.off_size + UNSEEN_NOISE * data.noise
    return DayCoefficients(towards_off, shapes, np.sqrt((excess + unseen) / (seen + 1)), evidence)


def _day_rows(data: Departures, counts: Integers) -> tuple[Floats, Floats, Floats]:
    """Reduce each day's slots to at most two rows that give the same least squares.

    Return their two regressors with shape (rows, days, 2), their targets with shape (rows, days),
    and the mean square of each day that no coefficient can explain.
    """
    table = np.stack([data.sizes * data.to_day_off, data.sizes, data.observed], axis=-1)
    if table.shape[1] == 1:
        return table[None, :, 0, :2], table[None, :, 0, 2], np.zeros(len(table))
    reduced = np.swapaxes(np.linalg.qr(table / np.sqrt(counts)[:, None, None], mode="r"), 0, 1)
    return reduced[:2, :, :2], reduced[:2, :, 2], (reduced[2:, :, 2] ** 2).sum(axis=0)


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
