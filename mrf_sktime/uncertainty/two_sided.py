"""Filling gaps from both sides. It reads later values, so it never feeds a forecast."""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft, rfftfreq
from scipy.ndimage import gaussian_filter1d
from scipy.sparse.linalg import LinearOperator, cg

from mrf_sktime.core.seasons.periods import week_of
from mrf_sktime.utils.arrays import TINY, Floats, Mask, ratio

# In weeks, or in the only season: how far a profile, the level, and correlations reach.
PROFILE_REACH, LEVEL_REACH, MEMORY = 8, 2, 2
LEAST_SEASONS, LEAST_WEEK = 2, 6
NOISE, MOST_ITERATIONS = 0.02, 200  # a share of the variance, which keeps the solve well posed


def filled(values: Floats, periods: tuple[int, ...]) -> Floats:
    """Return an estimate of each value: its level, its seasons, and what its neighbours add."""
    is_known, seasonal = ~np.isnan(values), np.zeros(len(values))
    periods = tuple(period for period in periods if LEAST_SEASONS * period <= len(values))
    week = max(week_of(periods), LEAST_WEEK)
    for _ in range(2):  # the second level is free of the seasons that gaps leave out
        level = _level(values - seasonal, is_known, max((LEVEL_REACH * week, *periods)))
        seasonal = np.zeros(len(values))
        for period in periods:
            reach = PROFILE_REACH * max(week / period, 1)
            seasonal += _profile(values - level - seasonal, is_known, period, reach)
    rest = np.where(is_known, values - level - seasonal, 0)
    return level + seasonal + _kriged(rest, is_known, MEMORY * week)


def _level(values: Floats, is_known: Mask, width: float) -> Floats:
    """Return a smooth line through the values, which is straight across a long gap."""
    times, size = np.arange(len(values)), next_fast_len(len(values) + int(6 * width), real=True)
    line = np.polyval(np.polyfit(times[is_known], values[is_known], 1), times)
    gaussian = np.exp(-2 * (np.pi * width * rfftfreq(size)) ** 2)
    parts = np.where(is_known, [values - line, np.ones(len(values))], 0)
    sums, weights = irfft(rfft(parts, size) * gaussian, size)[:, times[is_known]]
    return line + np.interp(times, times[is_known], sums / weights)


def _profile(values: Floats, is_known: Mask, period: int, reach: float) -> Floats:
    """Return each phase's mean in the seasons nearby, as far as it foretells a value left out."""
    parts = np.where(is_known, [values, np.ones(len(values))], 0)
    parts = np.pad(parts, ((0, 0), (0, -len(values) % period))).reshape(2, -1, period)
    near = gaussian_filter1d(parts, reach, axis=1, mode="constant")
    sums, weights = near - parts * gaussian_filter1d(np.ones(1), reach, mode="constant")
    others = ratio(sums, weights * (weights > 1e-9), 0) * parts[1]
    trust = np.clip((others * parts[0]).sum() / ((others**2).sum() + TINY), 0, 1)
    return trust * ratio(near[0], near[1], 0).ravel()[: len(values)]


def _kriged(rest: Floats, is_known: Mask, memory: float) -> Floats:
    """Return the best linear estimate of a series from its known values, by its autocovariance."""
    size, places = next_fast_len(2 * len(rest), real=True), np.flatnonzero(is_known)
    lags = np.minimum(np.arange(size), size - np.arange(size))
    covariance = irfft(np.abs(rfft(rest, size)) ** 2, size) * np.exp(-lags / memory)
    if covariance[0] <= TINY:
        return rest
    spectrum = rfft(covariance / covariance[0]).real.clip(0)

    def filtered(gains: Floats, known: Floats) -> Floats:
        whole = np.zeros(size)
        whole[places] = known
        return irfft(rfft(whole) * gains, size)[: len(rest)]

    def operator(gains: Floats) -> LinearOperator:
        return LinearOperator((len(places),) * 2, lambda x: filtered(gains, x)[places], dtype=float)

    noisy = spectrum + NOISE
    weights, _ = cg(
        operator(noisy), rest[places], maxiter=MOST_ITERATIONS, M=operator(1 / noisy), atol=0
    )
    return filtered(spectrum, weights)
