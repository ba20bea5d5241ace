"""Fitting what the straight lines miss, and keeping as much of it as forecasts well.

The rows are cut into blocks by age, each with its Gram matrix. Any weighting by age, and any fit on
the earlier blocks alone, is then a sum of those matrices.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.linalg import lapack

from mrf_sktime.adjustments.drivers.driver_samples import DriverSample
from mrf_sktime.adjustments.drivers.driver_screening import huber_cutoffs
from mrf_sktime.core.linear.least_squares import solve_gram
from mrf_sktime.core.linear.robust import LEAST_PENALTY
from mrf_sktime.utils.arrays import TINY, Floats, Integers, Mask

# Each block is this much longer than the next, so the newest holds 3.5% of the rows. The newest
# five, which hold 35%, are each forecast from those before them.
N_BLOCKS, BLOCK_GROWTH, TESTED_BLOCKS = 8, 1.35, 5
# Half-lives of a row's weight, as shares of the series, which counts as at least so long.
HALF_LIVES, USUAL_HALF_LIFE, LEAST_LENGTH = (2, 0.5, 0.12, 0.03), 0.5, 400
FIRST_PENALTY = 1e-3  # a share of each feature's sum of squares
CUTOFF, ROBUST_PASSES, PENALTY_PASSES = 3, 3, 4
# Anything but a line needs more evidence than empirical Bayes asks for: by this factor, plus that
# number over the rows, since a short series bends to a few of them.
CAUTION, CAUTIOUS_ROWS = 1.5, 500
LINE_PRIOR = 0.1  # a line may differ from the whitened one by this share of the target's variance
LEAST_FREEDOM = 0.02  # a group with fewer effective parameters is dropped
# So is one whose effect, summed in squares over all the rows, is below this many times the noise of
# one row. It would change no forecast visibly, but a delay would ask for earlier rows of X.
LEAST_EFFECT = 1
# The prior odds of the lines alone against each fit of the shapes. The penalties have seen the
# tested blocks, and slow series that move together bend a curve to each other's trends.
LINES_ODDS = 16
PLAIN_EFFECT, LEAST_TESTED_SHARE = 100, 0.05  # the first is counted as LEAST_EFFECT is
LEAST_STRETCHES = 40  # errors are summed over stretches, which are nearly independent


class BlockedRows:
    """The surprises of some features, with the rows of all samples sorted into blocks by age."""

    def __init__(self, samples: Sequence[DriverSample], tables: Sequence[Floats]) -> None:
        sizes = BLOCK_GROWTH ** np.arange(N_BLOCKS)[::-1]
        self.edges = np.r_[0, sizes.cumsum() / sizes.sum()]
        lengths = [len(sample.values) for sample in samples]
        blocks = np.concatenate(
            [np.searchsorted(self.edges, (np.arange(n) + 0.5) / n) - 1 for n in lengths]
        )
        self.order = np.argsort(blocks, kind="stable")
        self.blocks = blocks[self.order]
        self.table = tables[0] if len(tables) == 1 else np.hstack(tables)[:, self.order]
        self.usable = self.joined([sample.usable * 1.0 for sample in samples]) > 0
        bounds = np.searchsorted(self.blocks, np.arange(N_BLOCKS + 1)).tolist()
        self.slices = [slice(*pair) for pair in pairwise(bounds)]
        self.grams = np.array([self.table[:, s] @ self.table[:, s].T for s in self.slices])
        self.stretch = max(1, min(samples[0].level_span, len(blocks) // LEAST_STRETCHES))
        self.age_unit = max(1, LEAST_LENGTH / max(lengths))

    def joined(self, parts: Sequence[Floats]) -> Floats:
        """Return one figure for each row of each sample, in the order of the table."""
        return np.concatenate(parts)[self.order]

    def weights(self, half_life: Any, before: Any = -1) -> Floats:
        """Return each block's weight in a fit on the blocks before one, or on them all.

        Arrays of half-lives and of blocks broadcast against each other, before the last axis.
        """
        ages = self.edges[before, None] - (self.edges[1:] + self.edges[:-1]) / 2
        spans = np.expand_dims(half_life, -1) * self.age_unit
        return (ages > 0) * 0.5 ** (np.maximum(ages, 0) / spans)

    def fit(
        self,
        target: Floats,
        groups: Integers,
        are_lines: Mask,
        variance: float,
        size_of: Callable[[Floats], Floats],
    ) -> Floats:
        """Return the slopes for a target. They are shrunk in numbered groups, some of lines.

        ``size_of`` turns errors of the target into absolute errors of the series.
        """
        weights = self.weights(USUAL_HALF_LIFE)
        gram, row_weights = (
            np.einsum("b,bij->ij", weights, self.grams),
            weights[self.blocks] * self.usable,
        )
        penalties: Floats = FIRST_PENALTY * gram.diagonal() + 1e-6
        tamed, errors, inside = self._tamed(target, gram + np.diag(penalties), row_weights)
        products = np.array([self.table[:, s] @ tamed[s] for s in self.slices])
        noise = self._noise(errors, row_weights, gram, groups) / inside**2
        noise[~are_lines] *= CAUTION + CAUTIOUS_ROWS / self.usable.sum()
        priors = are_lines * LINE_PRIOR * variance
        penalties = _group_penalties(gram, weights @ products, groups, noise, priors, penalties)
        return self._validated(target, products, penalties, size_of)

    def _tamed(
        self, target: Floats, system: Floats, row_weights: Floats
    ) -> tuple[Floats, Floats, float]:
        """Pull outliers towards the fit; return that target, its errors, and the share untouched.

        Unlike Huber's weights, this keeps the Gram matrices as they are.
        """
        tamed = target
        for _ in range(ROBUST_PASSES):
            fitted = solve_gram(system, self.table @ (tamed * row_weights)) @ self.table
            sizes = np.abs(target - fitted)
            [cutoff] = huber_cutoffs(sizes[None], self.usable[None], CUTOFF)
            errors = np.clip(target - fitted, -cutoff, cutoff)
            tamed = fitted + errors
        return tamed, errors, float(np.mean(sizes[self.usable] <= cutoff))

    def _noise(self, errors: Floats, row_weights: Floats, gram: Floats, groups: Integers) -> Floats:
        """Return the variance of the errors as each group feels it.

        Errors that last mislead a slow feature more than a fast one. So it is measured by the sums
        of feature times error over stretches of rows.
        """
        count = len(errors) // self.stretch * self.stretch
        weighted = (errors * row_weights)[-count:].reshape(-1, self.stretch)
        stretches = self.table[:, -count:].reshape(len(gram), -1, self.stretch)
        sums = np.einsum("fsr,sr->fs", stretches, weighted)
        felt = np.bincount(groups, (sums**2).sum(axis=1))
        felt = felt / (np.bincount(groups, gram.diagonal()) + TINY)
        mean_weight = row_weights @ row_weights / row_weights.sum()
        freedom = max(row_weights.sum() - 0.7 * len(gram) * mean_weight, 1)  # the ridge takes some
        return np.maximum(felt, errors**2 @ row_weights / freedom * mean_weight)

    def _validated(
        self,
        target: Floats,
        products: Floats,
        penalties: Floats,
        size_of: Callable[[Floats], Floats],
    ) -> Floats:
        """Average the fits with each half-life, and none at all, by how well each forecasts.

        Each fit is shrunk towards the one with the next longer half-life, so a summer does not
        erase what the winter taught. It counts less the more standard errors it lies behind the
        best.
        """
        kept, first = np.flatnonzero(np.isfinite(penalties)), N_BLOCKS - TESTED_BLOCKS
        slopes = np.zeros((N_BLOCKS + 1, len(HALF_LIVES) + 1, len(penalties)))
        if len(kept):
            grams = self.grams[:, kept[:, None], kept].reshape(N_BLOCKS, -1)
            weights = self.weights(np.array(HALF_LIVES)[:, None], np.arange(first, N_BLOCKS + 1))
            systems = (weights @ grams).reshape(*weights.shape[:2], len(kept), len(kept))
            systems += np.diag(penalties[kept])
            fitted: Floats = np.zeros((weights.shape[1], len(kept)))
            for number, summed in enumerate(weights @ products[:, kept]):
                pulled = summed + penalties[kept] * fitted
                fitted = np.array(list(map(solve_gram, systems[number], pulled)))
                slopes[first:, number, kept] = fitted
        errors = np.tile(target, (slopes.shape[1], 1))
        for block in range(first, N_BLOCKS):
            errors[:, self.slices[block]] -= slopes[block] @ self.table[:, self.slices[block]]
        sizes = size_of(errors)[:, self.slices[first].start :]
        sums = np.add.reduceat(sizes, np.arange(0, sizes.shape[1], self.stretch), axis=1)
        shares = np.exp(-(np.minimum(_standard_errors_behind(sums), 30) ** 2) / 2)
        shares[-1] *= self._odds_of_lines(slopes[-1, 0], target)
        return shares @ slopes[-1] / shares.sum()

    def _odds_of_lines(self, slopes: Floats, target: Floats) -> float:
        """Return the prior odds of the lines alone against shapes with these slopes.

        The tested blocks cannot speak for a flag that was last set long ago. So if the effect is
        plain to see, the odds fall with its share in those blocks.
        """
        effects = self.grams @ slopes @ slopes  # summed in squares, for each block
        noise = np.mean((target - slopes @ self.table)[self.usable] ** 2)
        if effects.sum() <= PLAIN_EFFECT * noise:
            return LINES_ODDS
        tested_share = float(effects[-TESTED_BLOCKS:].sum() / effects.sum())
        return LINES_ODDS * min(1, max(tested_share, 1e-6) / LEAST_TESTED_SHARE)


def _standard_errors_behind(sums: Floats) -> Floats:
    """Return how far each fit lies behind the best. ``sums`` has shape (fits, stretches).

    Chance parts two fits no more than if they were independent, which limits what a stretch adds
    to the variance. Otherwise the gain on one flagged day, however large, would be its own error.
    """
    best = sums[sums.sum(axis=1).argmin()]
    behind = sums - best
    variances = np.minimum((behind - behind.mean(axis=1, keepdims=True)) ** 2, 2 * best.var())
    return np.asarray(behind.sum(axis=1) / (np.sqrt(variances.sum(axis=1)) + 1e-100))


def _ridge(system: Floats, products: Floats) -> tuple[Floats, Floats]:
    """Return the solution, and the diagonal of the system's inverse."""
    factor, solution, failed = lapack.dposv(system, products)
    if failed:
        inverse = np.linalg.pinv(system)
        return inverse @ products, inverse.diagonal()
    return solution, lapack.dpotri(factor)[0].diagonal()


def _group_penalties(
    gram: Floats,
    products: Floats,
    groups: Integers,
    noise: Floats,
    priors: Floats,
    penalties: Floats,
) -> Floats:
    """Return each feature's ridge penalty by MacKay's updates, with infinity for one to drop.

    A group's penalty is its noise over the variance of its slopes. A prior variance above zero
    counts like one more slope, and so keeps the group from being dropped.
    """
    least = LEAST_PENALTY * (gram.diagonal() + 1)
    for _ in range(PENALTY_PASSES):
        kept = np.flatnonzero(np.isfinite(penalties))
        block = gram.take(kept, 0).take(kept, 1)
        slopes, variances = _ridge(block + np.diag(penalties[kept]), products[kept])
        freedom = np.bincount(groups[kept], 1 - penalties[kept] * variances, len(noise))
        squares = np.bincount(groups[kept], slopes**2, len(noise)) + priors + 1e-100
        freedom += priors > 0
        of_groups = np.where(freedom > LEAST_FREEDOM, noise * freedom / squares, np.inf)
        penalties = of_groups[groups] + least
    within = block * (groups[kept, None] == groups[kept])
    effects = np.bincount(groups[kept], slopes * (within @ slopes), len(noise))
    return np.where(((effects < LEAST_EFFECT * noise) & (priors == 0))[groups], np.inf, penalties)
