"""How much of a few cycles will repeat, where one cycle is a short row of blocks.

The blocks are taken to be noise, plus a wandering level, plus a season. Each hypothesis gives these
three their sizes, and the season its smoothness. It is weighed by how likely it makes the data, and
the season is the weighted mean of the hypotheses' estimates (a mixture of Gaussian processes). So a
shape that the shared stretch confirms is kept whole, and that of a random walk is dropped.
"""

from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import circulant, lapack, toeplitz

from mrf_sktime.utils.arrays import TINY, Floats, Integers


class Background(NamedTuple):
    """What a series does besides its season. Time is counted in twelfths of a cycle."""

    prior: float
    wandering: float  # the variance of the level's steps, over that of the noise
    memory: float  # how long the noise lasts
    season_prior: float  # that such a series has any season


# All these values were chosen on the training corpus, and on simulated series without a season.
BACKGROUNDS = (
    Background(prior=0.25, wandering=0.03, memory=0, season_prior=0.55),  # counts
    Background(prior=0.2, wandering=0.5, memory=0, season_prior=0.6),  # sales
    Background(prior=0.25, wandering=0.1, memory=0.6, season_prior=0.6),  # weather
    Background(prior=0.3, wandering=50, memory=0, season_prior=0.04),  # prices
)
DRIFT = 0.03  # the variance of a steady slope, over that of the level's steps
# These two hold the prior of each option.
STRENGTHS = {0.5: 0.3, 4: 0.4, 32: 0.25, 250: 0.05}  # a season's variance, over the background's
SLOPES = {0.5: 0.3, 2: 0.4, 4: 0.3}  # a harmonic's variance falls with this power of its order
RHYTHMS, RHYTHM_PRIOR = (4, 6), 0.05  # a year of months may repeat so many times within itself
# In a week of dates, it is likely that the weekend differs. These are the variances of what its two
# days share, of each of them, and of any day.
WEEKEND_PRIOR, OF_WEEKEND, OF_DAY_OFF, OF_ANY_DAY = 0.9, 3.0, 1.0, 0.08
LEAST_WEIGHT = 0.002  # is taken off every weight, so that most hypotheses need not be solved


class Hypotheses(NamedTuple):
    """The first axis of each array runs over the hypotheses."""

    log_priors: Floats
    has_season: Floats
    seasons: Floats  # the covariances of the phases
    whiteners: Floats  # lower triangles that turn the changes between blocks into white noise
    log_sizes: Floats  # the log of the determinant of their inverses, up to each change
    doubts: Floats  # the variance of the error in a change over 0, 1, ... blocks, after one cycle


class SeasonEstimate(NamedTuple):
    """The first axis of each array runs over the series."""

    seasons: Floats  # shape (series, columns, phases); phase 0 is that of the first block
    chances: Floats  # that there is any season
    doubts: Floats  # the variance of the error in the season's change over 0, 1, ... blocks


def estimate_seasons(tables: Floats, n_phases: int, saturday: int | None = None) -> SeasonEstimate:
    """Estimate the seasons of tables with shape (series, columns, blocks), which have no gaps.

    A series' columns share their hypothesis. In a week of dates, ``saturday`` is that day's phase.
    """
    n_series, n_columns, n_blocks = tables.shape
    n_cycles, n = -(-n_blocks // n_phases), n_blocks - 1
    known = hypotheses(n_phases, saturday, n_cycles)
    white = np.diff(tables).reshape(-1, n) @ known.whiteners[:, :n, :n].swapaxes(1, 2)
    by_series = white.reshape(len(white), n_series, -1)
    noises = np.einsum("hsn,hsn->hs", by_series, by_series) / (n_columns * n) + TINY
    fits = (known.log_priors - known.log_sizes[:, n - 1])[:, None] - n / 2 * np.log(noises)
    weights = np.exp(fits - fits.max(axis=0))
    weights = np.maximum(weights / weights.sum(axis=0) - LEAST_WEIGHT, 0)
    weights /= weights.sum(axis=0)
    used = np.flatnonzero(weights.any(axis=1) * known.has_season)
    solved = white[used] @ known.whiteners[used, :n, :n]
    pulls = np.zeros((*solved.shape[:2], n_cycles * n_phases))
    pulls[..., 1:n_blocks] = solved
    pulls[..., :n] -= solved
    each = pulls.reshape(*solved.shape[:2], n_cycles, n_phases).sum(axis=2) @ known.seasons[used]
    each = each.reshape(len(used), n_series, n_columns, n_phases)
    doubts = (weights * noises).T @ known.doubts * (n_phases / n_blocks)
    seasons = np.einsum("hs,hscp->scp", weights[used], each)
    return SeasonEstimate(seasons, known.has_season @ weights, doubts)


@lru_cache(maxsize=16)
def hypotheses(n_phases: int, saturday: int | None, n_cycles: int) -> Hypotheses:
    """Return the hypotheses for any number of blocks within so many cycles."""
    blocks, twelfth = np.arange(n_cycles * n_phases), 12 / n_phases
    phases, steps = np.ix_(*[blocks % n_phases] * 2), np.eye(len(blocks) - 1)
    change_power = 4 * np.sin(np.pi * np.arange(n_phases) / n_phases) ** 2
    shapes = [
        (prior, shape, np.diff(np.diff(shape[phases]), axis=0), _power(shape))
        for prior, shape in [(0.0, np.zeros((n_phases, n_phases))), *_shapes(n_phases, saturday)]
    ]
    found = []
    for prior, wandering, memory, season_prior in BACKGROUNDS:
        noise, step = toeplitz(np.exp(-blocks * twelfth / (memory + 1e-9))), wandering * twelfth
        background = np.diff(np.diff(noise), axis=0) + step * (steps + DRIFT * twelfth)
        options = [(1 - season_prior, 0.0, shapes[0])] + [
            (season_prior * share * shape[0], (1 + wandering) * strength, shape)
            for (strength, share), shape in product(STRENGTHS.items(), shapes[1:])
        ]
        for share, size, (_, shape, of_changes, power) in options:
            factor = lapack.dpotrf(background + size * of_changes, lower=True)[0]
            whitener, log_sizes = lapack.dtrtri(factor, lower=True)[0], np.log(factor.diagonal())
            # What a Wiener filter leaves in doubt of each harmonic, and so of each change.
            left = size * power / (1 + size * power * change_power / (change_power + step))
            shared = np.fft.ifft(left).real
            doubts = np.maximum.accumulate(2 * (shared[0] - shared))
            row = (
                np.log(prior * share),
                size > 0,
                size * shape,
                whitener,
                log_sizes.cumsum(),
                doubts,
            )
            found.append(row)
    return Hypotheses(*(np.array(column, dtype=float) for column in zip(*found, strict=True)))


def _power(covariance: Floats) -> Floats:
    """Return the variance of each harmonic."""
    return np.abs(np.fft.ifft(np.fft.fft(covariance), axis=0).diagonal())


def _shapes(n_phases: int, saturday: int | None) -> list[tuple[float, Floats]]:
    """Return the kinds of season: each one's prior, and the covariance of its phases."""
    phases = np.arange(n_phases)
    orders = np.minimum(phases, n_phases - phases)
    shapes = [(prior, _stationary(orders, slope)) for slope, prior in SLOPES.items()]
    if n_phases == 12:
        shapes += [(RHYTHM_PRIOR, _stationary(orders * (orders % k == 0), 0)) for k in RHYTHMS]
    if saturday is not None:
        is_off = 1.0 * ((phases - saturday) % 7 < 2)
        shape = OF_WEEKEND * np.outer(is_off, is_off) + np.diag(OF_DAY_OFF * is_off + OF_ANY_DAY)
        shapes = [(prior * (1 - WEEKEND_PRIOR), other) for prior, other in shapes]
        shapes.append((WEEKEND_PRIOR, shape))
    return shapes


def _stationary(orders: Integers, slope: float) -> Floats:
    """Return the covariance of a season of variance one. A harmonic of order 0 is left out."""
    shared = np.fft.ifft((orders > 0) * np.maximum(orders, 1.0) ** -slope).real
    return circulant(shared / shared[0])
