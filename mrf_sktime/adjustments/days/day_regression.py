"""Regressing the special days' departures on their kinds, shrunk by what the data supports.

A departure is ``kinds @ towards_off * to_day_off + kinds @ levels``. Each coefficient has a normal
prior round zero. Its variance is estimated too (empirical Bayes), for each group and a little for
each coefficient, so what explains nothing is shrunk to nothing. A named holiday's coefficient adds
to the one that all holidays share, and is thereby shrunk towards it.

A kind whose days depart beyond all doubt gets a prior as wide as that departure, so that one
occurrence is enough. If it is a rise, the kind may also add an amount, and the data divides the
effect between that and the factor.

The series of a stack share their days and kinds, and each has coefficients of its own.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.special import expit

from mrf_sktime.adjustments.days.special_days import (
    BESIDE_NAMED,
    FEAST,
    HOLIDAY,
    MONTH_DAY,
    N_CLASSES,
    NAMED,
)
from mrf_sktime.utils.arrays import TINY, Floats, Integers, Mask, ratio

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
    """How far the special days lie from what is usual. The tables are (series, days, slots)."""

    kinds: Floats  # shape (days, kinds)
    classes: Integers
    is_weekly: bool
    is_seen: Mask  # shape (series, days)
    ages: Floats  # in years, with the same shape
    observed: Floats  # in units of the local level; 0 where there is no value
    sizes: Floats  # the departure that a change of 1 would give; 0 where there is no value
    to_day_off: Floats
    units: Floats  # the departure that an amount of 1 would give; 0 if all effects are amounts
    noise: Floats  # the mean square departure of an ordinary day, with shape (series, 1)
    off_size: Floats  # the same, if each working day were like a day off

    def of_one(self, number: int, kinds: Floats) -> "Departures":
        """Return a stack of one of the series, with other counts of the kinds."""
        own: list[Any] = [table[number, None] for table in self[3:]]
        return Departures(kinds, self.classes, self.is_weekly, *own)


class DayCoefficients(NamedTuple):
    """For each series, the fields of `DayEffect` and the logarithm of the evidence for them."""

    towards_off: Floats
    shapes: Floats
    amounts: Floats
    spreads: Floats
    evidence: Floats

    def departures(self, data: Departures) -> Floats:
        changes = (self.towards_off @ data.kinds.T)[..., None] * data.to_day_off
        changes += data.kinds @ self.shapes
        return data.sizes * changes + data.units * (self.amounts @ data.kinds.T)[..., None]


def regress_days(data: Departures, groups: Integers) -> DayCoefficients:
    """Estimate the effect of each kind of day. ``groups`` holds each kind's group."""
    n_series, _, n_slots = data.observed.shape
    counts = np.maximum(np.count_nonzero(data.sizes + data.units, axis=2), 1)
    by_group = np.zeros((n_series, 3, len(OFF_PRIORS)))
    by_group[:, 0] = OFF_PRIORS * ~LEVEL_ONLY
    by_group[:, 1] = OFF_PRIORS * (LEVEL_SHARE * data.off_size + LEVEL_NOISES * data.noise)
    by_group[:, 1, MONTH_DAY] = MONTH_DAY_PRIOR
    by_group[:, 1] += LEVEL_ONLY * OFF_PRIORS * data.off_size
    occurrences = data.is_seen @ data.kinds
    priors, wide = by_group[..., groups], _wide_priors(data, groups, counts, occurrences)
    members = groups + len(OFF_PRIORS) * np.arange(3)[:, None]
    members = np.where(wide > priors, 3 * len(OFF_PRIORS), members)
    rows, targets, rest = _day_rows(data, counts)
    is_met = np.expand_dims(rows.any(axis=(2, 3)), 2) & (occurrences[:, None] > 0)
    priors = np.maximum(priors, wide) * is_met
    coefficients: Floats = np.zeros_like(priors)
    squares, evidence = np.zeros_like(rest), np.zeros_like(data.noise[:, 0])
    if priors.any():
        coefficients, squares, evidence = _empirical_bayes(
            data, rows, targets, rest, priors, members
        )
        squares *= np.expand_dims(priors.any(axis=(1, 2)), 1)
    coefficients *= expit(evidence + PRIOR_LOG_ODDS)[:, None, None]
    towards_off, levels, amounts = coefficients.swapaxes(0, 1)
    in_class = np.eye(N_CLASSES)[data.classes]
    seen = data.is_seen @ in_class
    excess = np.maximum(squares @ in_class - seen * data.noise, 0)
    unseen = UNSEEN_OFF * data.off_size + UNSEEN_NOISE * data.noise
    spreads, shapes = np.sqrt((excess + unseen) / (seen + 1)), levels[..., None].repeat(n_slots, 2)
    found = DayCoefficients(towards_off, shapes, amounts, spreads, evidence)
    if n_slots > 1:
        errors = data.observed - found.departures(data)
        for number in np.flatnonzero(data.is_seen.any(axis=1)).tolist():
            days = data.is_seen[number]
            own = (table[number, days] for table in (errors, data.sizes, counts))
            shapes[number] += _own_shapes(data.kinds[days], groups, *own)
    return found


def _wide_priors(
    data: Departures, groups: Integers, counts: Integers, occurrences: Floats
) -> Floats:
    """Return variances of shape (series, regressors, kinds), which are zero unless one is clear."""
    tables = np.array([data.observed, data.sizes * data.to_day_off, data.sizes, data.units])
    observed, off, size, unit = ratio(tables.sum(axis=3) / counts @ data.kinds, occurrences, 0)
    excess = observed - np.clip(observed, np.minimum(off, 0), np.maximum(off, 0))
    allowed = CLEAR_SHARES | {BESIDE_NAMED: WEEKLY_BESIDE * data.is_weekly}
    shares = np.array([allowed.get(group, 0) for group in range(len(OFF_PRIORS))])[groups]
    squares = (
        shares
        * np.minimum(excess**2, WIDEST * data.noise)
        * (excess**2 * occurrences > CLEAR_SCORE**2 * data.noise)
    )
    of_amount = AMOUNT_SHARE * ((excess > 0) & (unit > 0))
    wide = np.zeros((3, *excess.shape))
    wide[1:] = ratio(squares * [1 - of_amount, of_amount], np.array([size, unit]) ** 2, 0)
    return np.minimum(wide, WIDEST).swapaxes(0, 1)


def _day_rows(data: Departures, counts: Integers) -> tuple[Floats, Floats, Floats]:
    """Reduce each day's slots to at most three rows that give the same least squares.

    Return their regressors with shape (series, 3, rows, days), their targets with shape (series,
    rows, days), and the mean square of each day that no coefficient can explain.
    """
    table = np.array([data.sizes * data.to_day_off, data.sizes, data.units, data.observed])
    if table.shape[-1] > 1:
        slots_by_columns = np.moveaxis(table / np.sqrt(counts)[..., None], 0, -1)
        table = np.moveaxis(np.asarray(np.linalg.qr(slots_by_columns, mode="r")), -1, 0)
    table = table.transpose(1, 0, 3, 2)
    return table[:, :3, :3], table[:, 3, :3], (table[:, 3, 3:] ** 2).sum(axis=1)


class _SparseGrams:
    """The Gram matrices of some coefficients, for any weights of the days.

    Few kinds ever share a day, so most entries are zero, and the others come from one product.
    """

    def __init__(self, kinds: Floats, rows: Floats, used: Integers) -> None:
        regressor, kind = np.divmod(used, kinds.shape[1])
        meet = kinds.T @ kinds > 0
        one, other = np.nonzero(np.triu(meet))
        self.pairs = kinds[:, one] * kinds[:, other]
        pair_of = np.zeros(meet.shape, dtype=int)
        pair_of[one, other] = pair_of[other, one] = np.arange(len(one))
        self.left, self.right = np.nonzero(np.triu(meet[kind][:, kind]))
        needed, moment = np.unique(
            3 * regressor[self.left] + regressor[self.right], return_inverse=True
        )
        self.moments = (rows[:, needed // 3] * rows[:, needed % 3]).sum(axis=2)
        self.sources = moment * len(one) + pair_of[kind[self.left], kind[self.right]]

    def entries(self, weights: Floats, deviations: Floats) -> Floats:
        """Return each series' entries at ``left`` and ``right``, in the prior deviations."""
        sums = (self.moments * weights[:, None]).reshape(-1, len(self.pairs)) @ self.pairs
        entries = sums.reshape(len(weights), -1)[:, self.sources]
        return entries * deviations[:, self.left] * deviations[:, self.right]

    def posteriors(
        self, weights: Floats, deviations: Floats, products: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Return coefficients and their variances in the prior deviations, and the log evidence."""
        entries, size = (
            self.entries(weights, deviations) + (self.left == self.right),
            products.shape[1],
        )
        whitened, standard, doubts, diagonals = np.empty((4, *products.shape))
        cells = self.left * size + self.right
        for number, own in enumerate(entries):
            system = np.zeros((size, size))
            system.put(cells, own)
            factor = lapack.dpotrf(system.T, lower=True, clean=False, overwrite_a=True)[0]
            diagonals[number] = factor.diagonal()
            inverse = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
            whitened[number] = inverse @ products[number]
            standard[number], doubts[number] = (
                whitened[number] @ inverse,
                np.einsum("ij,ij->j", inverse, inverse),
            )
        return standard, doubts, (whitened**2 / 2 - np.log(diagonals)).sum(axis=1)


def _empirical_bayes(
    data: Departures, rows: Floats, targets: Floats, rest: Floats, priors: Floats, members: Integers
) -> tuple[Floats, Floats, Floats]:
    """Return the coefficients, each day's square error as if it were new, and the log evidence.

    The ``priors`` have shape (series, regressors, kinds), and ``members`` holds their groups.
    """
    n_series, n_groups = len(priors), 3 * len(OFF_PRIORS) + 1
    used, coefficients = np.flatnonzero(priors.any(axis=0)), np.zeros(priors.shape)
    grams = _SparseGrams(data.kinds, rows, used)
    priors = priors.reshape(n_series, -1)[:, used]
    members = members.reshape(n_series, -1)[:, used] + n_groups * np.arange(n_series)[:, None]
    worth = 0.5 ** (data.ages / HALF_LIFE) * (VALUES_PER_DAY if data.sizes.shape[2] > 1 else 1)
    with_targets, in_class = (rows * targets[:, None]).sum(axis=2), np.eye(N_CLASSES)[data.classes]
    seen, n_rows = np.maximum(data.is_seen @ in_class, 1), data.is_seen.sum(1) * targets.shape[1]
    by_group, by_kind, weights = (
        np.ones(n_series * n_groups),
        np.ones_like(priors),
        np.ones_like(rest),
    )
    variances = (data.noise + UNSEEN_OFF / 10 * data.off_size)[:, data.classes]  # of a day
    for _ in range(ROUNDS):
        deviations, days = (
            np.sqrt(priors * by_group[members] * by_kind),
            worth * weights / variances,
        )
        products = (with_targets * days[:, None]).reshape(3 * n_series, -1) @ data.kinds
        products = products.reshape(n_series, -1)[:, used] * deviations
        standard, doubts, evidence = grams.posteriors(days, deviations, products)
        coefficients.reshape(n_series, -1)[:, used] = deviations * standard
        by_day = (coefficients.reshape(3 * n_series, -1) @ data.kinds.T).reshape(n_series, 3, 1, -1)
        squares = ((targets - (rows * by_day).sum(axis=1)) ** 2).sum(axis=1) + rest
        # Errors in the training data are too small by the share of it that has been used up.
        inflation = 1 / np.maximum(1 - (1 - doubts).sum(axis=1) / (n_rows + 1), 0.3)[:, None]
        squares *= inflation
        explained, decided = (
            np.bincount(members.ravel(), table.ravel(), len(by_group))
            for table in (standard**2, 1 - doubts)
        )
        by_group = (by_group * explained + GROUP_TRUST) / (decided + GROUP_TRUST)
        by_kind = (OWN_TRUST + by_kind * (standard**2 + doubts)) / (OWN_TRUST + 1)
        variances = np.maximum(weights * squares @ in_class / seen, data.noise)[:, data.classes]
        weights = (TAIL_FREEDOM + 1) / (TAIL_FREEDOM + np.maximum(squares / variances, 1))
    return coefficients, squares * inflation, evidence


def _own_shapes(
    kinds: Floats, groups: Integers, errors: Floats, sizes: Floats, counts: Integers
) -> Floats:
    """Return what each kind changes within the day, by a ridge on the errors of each slot.

    It is shrunk further by the share of its fit that noise would have reached (James and Stein).
    """
    shares = ratio(errors, np.maximum(sizes, QUIET_SHARE))
    shares = np.where(sizes != 0, shares - (shares.sum(axis=1) / counts)[:, None], 0)
    gram = kinds.T @ kinds
    solved = np.linalg.solve(
        gram + np.diag(1 / SHAPE_PRIORS[groups]), np.hstack([gram, kinds.T @ shares])
    )
    hat, shapes = np.split(solved, [len(gram)], axis=1)
    fitted, used = kinds @ shapes, (hat * hat.T).sum()
    by_chance = used * ((shares - fitted) ** 2).sum() / (len(shares) - 2 * hat.trace() + used)
    return shapes * max(1 - by_chance / ((fitted**2).sum() + TINY), 0)
