"""Random futures that rise and fall together as past errors did, whatever their distributions.

Errors become normal scores. A path takes the scores of one past origin, for all series and steps at
once, blurred with those of the other origins and with a little of a default. Only its rank among
the paths is kept, and that picks a quantile. So each step keeps its own distribution.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from mrf_sktime.core.quantile_knots import fine_quantiles_at
from mrf_sktime.core.series_arrays import MANY_ZEROS
from mrf_sktime.utils.arrays import Floats, Integers, Mask, ratio

CELLS_AT_ONCE = 1_000_000  # of the paths; the work on them takes about ten copies
# More paths are drawn in several runs. Each has a weight for each origin, and a cell for each step.
FEWEST_AT_ONCE, PATHS_AT_ONCE = 200, 4000
AT_ZERO = -np.inf  # the error of a value of zero, in a series that cannot go lower
OWN_WEIGHT = 3  # in ordering zeros, a series' own horizon counts this much more than the panel
# With this many origins, a path is half one origin and half the blur. Fewer repeat too plainly.
ORIGINS_PER_BLUR = 10
# The default counts as much as this many independent origins. In it, series are independent, and
# this share of an error's variance is a random walk over the steps.
DEFAULT_ORIGINS, DEFAULT_WALK = 1.0, 0.8
ORIGINS_PER_HORIZON = 2  # origins closer than half a horizon have nearly the same errors


class OriginErrors(NamedTuple):
    """One series' errors at the origins that all series share, with NaN for none."""

    errors: Floats  # shape (origins, tested steps)
    tested: Integers  # increasing, from 1 up
    span: int  # the steps from its first origin to its last

    def at(self, steps: Integers) -> tuple[Floats, Floats]:
        """Return errors of shape (steps, origins), and how many independent ones each step has.

        A step that has none borrows those of the last one that has, but trusts them less.
        """
        counts = np.count_nonzero(~np.isnan(self.errors), axis=0)
        usable = np.flatnonzero(counts > 1)
        if not len(usable):
            return np.full((len(steps), len(self.errors)), np.nan), np.zeros(len(steps))
        columns = usable[np.maximum(np.searchsorted(self.tested[usable], steps, "right") - 1, 0)]
        independent = np.minimum(counts[columns], 1 + ORIGINS_PER_HORIZON * self.span / steps[-1])
        return self.errors.T[columns], independent * np.minimum(self.tested[columns] / steps, 1)


def draw_paths(
    pasts: Sequence[OriginErrors], steps: Integers, knots: Floats, n_paths: int, seed: int
) -> Iterator[tuple[slice, Floats]]:
    """Yield a slice of the series, and their paths with shape (series, steps, paths).

    ``steps`` has shape (series, steps), and ``knots`` adds an axis for the `FINE_SCORES`.
    """
    n_origins, rng = len(pasts[0].errors), np.random.default_rng([seed, 1])
    size = max(1, CELLS_AT_ONCE // (steps.shape[1] * max(min(n_paths, PATHS_AT_ONCE), n_origins)))
    blocks = [slice(start, start + size) for start in range(0, len(pasts), size)]

    def gather(block: slice) -> tuple[Floats, Floats]:
        errors, evidence = zip(*map(OriginErrors.at, pasts[block], steps[block]), strict=True)
        return np.array(errors), np.array(evidence)

    of_panel = np.zeros((steps.shape[1], n_origins))
    if len(pasts) > 1 and any((past.errors == AT_ZERO).any() for past in pasts):
        for block in blocks:
            of_panel += _centred_scores(gather(block)[0]).sum(axis=0) / len(pasts)
    for block in blocks:
        errors, evidence = gather(block)
        scores = error_scores(errors, of_panel)
        lengths = np.sqrt((scores**2).sum(axis=-1, keepdims=True))
        evidence = evidence[..., None] * (lengths > 0)
        trust = evidence / (evidence + DEFAULT_ORIGINS)
        scores *= ratio(np.sqrt(trust), lengths, 0)
        paths, shared = np.empty((*scores.shape[:2], n_paths)), np.random.default_rng([seed, 2])
        for run in path_runs(*paths.shape[1:]):
            count = run.stop - run.start
            normal = scores @ _origin_weights(n_origins, count, shared)  # alike in every block
            normal += np.sqrt(1 - trust) * _default_scores(steps[block], count, rng)
            paths[..., run] = quantiles_by_rank(normal, knots[block], rng)
        yield block, paths


def path_runs(n_steps: int, n_paths: int) -> list[slice]:
    """Divide the paths into runs of about the same length."""
    longest = min(max(CELLS_AT_ONCE // n_steps, FEWEST_AT_ONCE), PATHS_AT_ONCE)
    edges = np.linspace(0, n_paths, 1 - (-n_paths // longest)).round().astype(int)
    return [slice(*pair) for pair in pairwise(edges.tolist())]


def _origin_weights(n_origins: int, n_paths: int, rng: np.random.Generator) -> Floats:
    """Return each origin's weight in each path. Their covariance is the identity."""
    blur = ORIGINS_PER_BLUR / (ORIGINS_PER_BLUR + n_origins)
    weights = np.sqrt(blur) * rng.standard_normal((n_origins, n_paths))
    drawn = rng.permutation(np.resize(rng.permutation(n_origins), n_paths))
    weights[drawn, np.arange(n_paths)] += np.sqrt((1 - blur) * n_origins)
    return weights


def _default_scores(steps: Integers, n_paths: int, rng: np.random.Generator) -> Floats:
    shape = *steps.shape, n_paths
    moves = np.sqrt(np.diff(steps, prepend=0))[..., None] * rng.standard_normal(shape)
    walk = moves.cumsum(axis=1) * np.sqrt(DEFAULT_WALK / steps)[..., None]
    return walk + np.sqrt(1 - DEFAULT_WALK) * rng.standard_normal(shape)


def error_scores(errors: Floats, of_panel: Floats) -> Floats:
    """Turn errors of shape (series, steps, origins) into normal scores, with 0 for none.

    The sign is kept, since a bias that has lasted may well last. Among many zeros, only the order
    counts. Zeros are ordered by how low the rest of the horizon and of the panel lay.
    """
    known, at_zero = ~np.isnan(errors), errors == AT_ZERO
    scores = np.sign(np.nan_to_num(errors)) * ndtri((1 + _levels(np.abs(errors), known)) / 2)
    sparse = at_zero.sum(axis=(1, 2)) > MANY_ZEROS * known.sum(axis=(1, 2))
    if sparse.any():
        errors, known, at_zero = errors[sparse], known[sparse], at_zero[sparse]
        sums = _centred_scores(errors).sum(axis=1, keepdims=True)
        round_about = of_panel + OWN_WEIGHT * ratio(sums, known.sum(axis=1, keepdims=True), 0)
        # Levels lie between 0 and 1, so every zero stays below every other value.
        order = np.where(at_zero, _levels(round_about, known) - 1, _levels(errors, known))
        scores[sparse] = _centred_scores(np.where(known, order, np.nan))
    return scores


def _levels(values: Floats, known: Mask) -> Floats:
    """Return each known value's rank along the last axis, between 0 and 1; 1/2 for the others."""
    ranks = rankdata(np.where(known, np.nan_to_num(values), np.inf), axis=-1)
    return np.where(known, ratio(ranks - 0.5, known.sum(axis=-1, keepdims=True), 0), 0.5)


def _centred_scores(errors: Floats) -> Floats:
    known = ~np.isnan(errors)
    scores = ndtri(_levels(errors, known))
    means = ratio(scores.sum(axis=-1, keepdims=True), known.sum(axis=-1, keepdims=True), 0)
    return known * (scores - means)


def quantiles_by_rank(normal: Floats, knots: Floats, rng: np.random.Generator) -> Floats:
    """Give the k-th lowest of n paths a quantile at a level between (k - 1) / n and k / n."""
    n_paths = normal.shape[-1]
    levels = (np.arange(n_paths) + rng.random((len(normal), 1, n_paths))) / n_paths
    paths = np.empty(normal.shape)
    np.put_along_axis(paths, normal.argsort(axis=-1), fine_quantiles_at(knots, levels), -1)
    return paths


def whole_numbers(paths: Floats, rng: np.random.Generator) -> Floats:
    """Round paths of shape (steps, paths), and keep their order and their mean at each step.

    Rounding to the nearest would lose all the demand of an item that sells a third a day.
    """
    order = paths.argsort()
    rising = np.take_along_axis(paths, order, -1)
    below = np.floor(rising)
    carried = np.floor((rising - below).cumsum(axis=-1) + rng.random((len(paths), 1)))
    rounded = np.minimum(below + np.diff(carried, prepend=0), np.ceil(rising))
    np.put_along_axis(rising, order, np.sort(rounded), -1)
    return rising
