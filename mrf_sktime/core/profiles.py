"""Slowly changing seasonal profiles, and their continuation past the end of the series."""

from typing import NamedTuple

import numpy as np
from scipy.fft import irfft, rfft
from scipy.ndimage import uniform_filter1d
from scipy.signal import lfilter

from mrf_sktime.core.arrays import Floats, Integers, Mask, median
from mrf_sktime.core.haar import moving_mean

MIN_SEASONS = 2
DECAY = 0.93
OUTLIER_CUTOFF = 2.5  # times the median distance from the profile
NOISE_SHRINKAGE = 1.25
# A year in weeks or days is no whole number. Holidays follow the date, and trade the weekday.
TRUE_YEAR = {52: 365.25 / 7, 364: 365.25, 365: 365.25}


class Profile(NamedTuple):
    """The last season's pattern. It repeats every ``period`` steps, which may be a fraction."""

    period: float
    values: Floats


class Seasonality(NamedTuple):
    """The seasonal part of a series: its last stretch as estimated, then the profiles repeated."""

    tail: Floats
    profiles: tuple[Profile, ...]

    def at(self, offsets: Integers) -> Floats:
        """Return the seasonal part at offsets from the end of the series; 0 is the first ahead."""
        ahead = np.zeros(offsets.shape)
        for period, values in self.profiles:
            ahead += values[((offsets + 0.5) % period).astype(int) % len(values)]
        inside = (offsets < 0) & (offsets >= -len(self.tail))
        return np.where(inside, self.tail.take(offsets + len(self.tail), mode="clip"), ahead)

    def last(self, count: int) -> "Seasonality":
        return self._replace(tail=self.tail[-count:].copy())


def learn_seasonality(
    values: Floats, observed: Mask | None, periods: tuple[int, ...], decay: float = DECAY
) -> Seasonality:
    """Estimate one profile per period, shortest first. A season's weight falls by ``decay``."""
    seasonal, profiles = np.zeros(len(values)), []
    for whole in periods:
        if len(values) >= MIN_SEASONS * whole:
            rest = values - seasonal
            period = _best_length(rest, whole)
            part, last = _learn_profile(rest, observed, period, decay)
            seasonal += part
            profiles.append(Profile(period, last))
    return Seasonality(seasonal, tuple(profiles))


def _best_length(values: Floats, whole: int) -> float:
    """Return the whole period, or the true year; in weeks, whichever the changes repeat at."""
    if whole not in TRUE_YEAR or len(values) <= MIN_SEASONS * TRUE_YEAR[whole]:
        return whole
    if whole != 52:  # the regressions look 364 days back, so the profile serves the dates
        return TRUE_YEAR[whole]
    changes = np.diff(values)
    changes -= changes.mean()
    seasons = np.arange(1, min(12, int(len(changes) / TRUE_YEAR[whole] - 0.5)) + 1)

    def agreement(period: float) -> float:
        lags = np.rint(seasons * period).astype(int)
        return sum(float(changes[lag:] @ changes[:-lag]) for lag in lags)

    return max(whole, TRUE_YEAR[whole], key=agreement)


def _learn_profile(
    values: Floats, observed: Mask | None, period: float, decay: float
) -> tuple[Floats, Floats]:
    """Return the seasonal part at every step, and the last season's profile."""
    n, size = len(values), int(period)
    before, after = values[:size].mean(), values[-size:].mean()
    padded = np.concatenate([[before] * (size // 2), values, [after] * ((size - 1) // 2)])
    level_free = values - moving_mean(padded, size)
    starts = n - np.rint(period * np.arange(np.ceil(n / period), 0, -1)).astype(int)
    cells = starts[:, None] + np.arange(size)
    table = level_free.take(cells, mode="clip")
    present = (cells >= 0) * (1.0 if observed is None else observed.take(cells, mode="clip"))
    weights = present
    profile = _smooth(table, weights, decay)
    for _ in range(2):  # holidays and outliers must not return every season
        distances = np.abs(table - profile)
        cutoff = OUTLIER_CUTOFF * median(distances[present > 0])
        if cutoff > 0:
            weights = present * (cutoff / np.maximum(distances, cutoff))
            profile = _smooth(table, weights, decay)
    profile -= profile.mean(axis=1, keepdims=True)
    profile = _denoise(profile, (table - profile) * weights, n / period, decay)
    season = np.searchsorted(starts, np.arange(n), side="right") - 1
    return profile[season, (np.arange(n) - starts[season]) % size], profile[-1].copy()


def _smooth(table: Floats, weights: Floats, decay: float) -> Floats:
    """Average each phase over the seasons, with weights that decay in both directions."""
    both = np.stack([table * weights, weights])
    forward = lfilter([1.0], [1.0, -decay], both, axis=1)
    backward = lfilter([1.0], [1.0, -decay], both[:, ::-1], axis=1)[:, ::-1]
    sums, totals = forward + backward - both
    return sums / np.maximum(totals, 1e-300)


def _denoise(profile: Floats, residuals: Floats, seasons: float, decay: float) -> Floats:
    """Shrink each harmonic of the profile by the share of it that noise would explain."""
    averaged = (1 + decay) / (1 - decay) * (1 - decay**seasons) / (1 + decay**seasons)
    spectrum = rfft(profile, axis=1)
    power = (np.abs(spectrum) ** 2).mean(axis=0)
    noise = (np.abs(rfft(residuals, axis=1)) ** 2).sum(axis=0) / (seasons - 1.5) / averaged
    if profile.shape[1] > 24:  # neighbouring harmonics steady the estimates
        noise = uniform_filter1d(noise, 7)
        power = np.maximum(uniform_filter1d(power, 3), power)
    gain = np.clip(power - NOISE_SHRINKAGE * noise, 0, power) / np.maximum(power, 1e-300)
    return irfft(spectrum * gain, profile.shape[1], axis=1)
