"""Slowly changing seasonal profiles, and their continuation past the end of the series."""

from typing import NamedTuple

import numpy as np
from scipy.fft import irfft, rfft
from scipy.ndimage import uniform_filter1d
from scipy.signal import lfilter

from mrf_sktime.core.filters.haar import moving_mean
from mrf_sktime.core.linear.robust import REFINEMENTS, huber_weights
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import TINY, Floats, Integers, Mask, median

MIN_SEASONS = 2  # in fewer, a pattern cannot be told from what happened once
DECAY = 0.93  # a season's weight halves every ten seasons, so a profile can change slowly
OUTLIER_CUTOFF = 2.5  # times the median distance from the profile; beyond it, weights fall
NOISE_SHRINKAGE = 1.25  # above 1, so a harmonic that barely exceeds the noise is dropped too
# Degrees of freedom that a profile takes: one, and a half to err towards noise in few seasons.
FITTED_SEASONS = 1.5
# In a season longer than this, neighbouring harmonics steady each other's noise and power.
SHORT_SEASON, NOISE_NEIGHBOURS, POWER_NEIGHBOURS = 24, 7, 3
COMPARED_YEARS = 12  # by then 52 weeks and the true year are two weeks apart, which shows clearly
# A year in weeks or days is no whole number. Holidays follow the date, and trade the weekday.
TRUE_YEAR = {52: 365.25 / 7, 364: 365.25, 365: 365.25}


@saved_as("profile")
class Profile(NamedTuple):
    """The last season's pattern. It repeats every ``period`` steps, which may be a fraction."""

    period: float
    values: Floats


@saved_as("seasonality")
class Seasonality(NamedTuple):
    """The seasonal part of a series: its last stretch as estimated, then the profiles repeated."""

    tail: Floats  # the seasonal part of the last training values
    profiles: tuple[Profile, ...]

    def at(self, offsets: Integers) -> Floats:
        """Return the seasonal part at offsets from the end of the series; 0 is the first ahead."""
        ahead = np.zeros(offsets.shape)
        for period, values in self.profiles:
            phases = offsets if period == len(values) else ((offsets + 0.5) % period).astype(int)
            ahead += values[phases % len(values)]
        inside = (offsets < 0) & (offsets >= -len(self.tail))
        return np.where(inside, self.tail.take(offsets + len(self.tail), mode="clip"), ahead)

    def last(self, count: int) -> "Seasonality":
        """Return a copy that keeps only the last ``count`` values of the tail."""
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
    """Return the length of a season, which for a year in days or weeks may be a fraction.

    For weeks it is 52 or 52.18, whichever the series' changes correlate more at.
    """
    if whole not in TRUE_YEAR or len(values) <= MIN_SEASONS * TRUE_YEAR[whole]:
        return whole
    if whole != 52:  # the regressions look 364 days back, so the profile serves the dates
        return TRUE_YEAR[whole]
    changes = np.diff(values)
    changes -= changes.mean()
    seasons = np.arange(1, min(COMPARED_YEARS, int(len(changes) / TRUE_YEAR[whole] - 0.5)) + 1)

    def agreement(period: float) -> float:
        lags = np.rint(seasons * period).astype(int)
        return sum(float(changes[lag:] @ changes[:-lag]) for lag in lags)

    return max(whole, TRUE_YEAR[whole], key=agreement)


def _learn_profile(
    values: Floats, observed: Mask | None, period: float, decay: float
) -> tuple[Floats, Floats]:
    """Return the seasonal part at every step, and the last season's profile.

    The series, less its moving level, is laid out as a table of shape (seasons, phases) whose last
    row ends with the series. Each column is then smoothed over the seasons.
    """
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
    for _ in range(REFINEMENTS):  # holidays and outliers must not return every season
        distances = np.abs(table - profile)
        cutoff = OUTLIER_CUTOFF * median(distances[present > 0])
        if cutoff > 0:
            weights = present * huber_weights(distances, cutoff)
            profile = _smooth(table, weights, decay)
    profile -= profile.mean(axis=1, keepdims=True)
    profile = _denoise(profile, (table - profile) * weights, n / period, decay)
    # A fractional period makes some seasons a step longer, and that step repeats the first phase.
    in_season = np.arange(size + 1) < np.diff(starts, append=n)[:, None]
    return np.hstack([profile, profile[:, :1]])[in_season][-n:], profile[-1].copy()


def _smooth(table: Floats, weights: Floats, decay: float) -> Floats:
    """Average each phase over the seasons, with weights that decay in both directions."""
    both = np.stack([table * weights, weights])
    forward = lfilter([1.0], [1.0, -decay], both, axis=1)
    backward = lfilter([1.0], [1.0, -decay], both[:, ::-1], axis=1)[:, ::-1]
    sums, totals = forward + backward - both
    return sums / np.maximum(totals, TINY)


def _denoise(profile: Floats, residuals: Floats, seasons: float, decay: float) -> Floats:
    """Multiply each harmonic of a profile by ``max(0, 1 - NOISE_SHRINKAGE * noise / power)``.

    Profile and residuals have shape (seasons, phases). The noise is the residuals' power, divided
    by the effective number of seasons that the decaying weights average.
    """
    averaged = (1 + decay) / (1 - decay) * (1 - decay**seasons) / (1 + decay**seasons)
    spectrum = rfft(profile, axis=1)
    power = (np.abs(spectrum) ** 2).mean(axis=0)
    noise = (
        (np.abs(rfft(residuals, axis=1)) ** 2).sum(axis=0) / (seasons - FITTED_SEASONS) / averaged
    )
    if profile.shape[1] > SHORT_SEASON:
        noise = uniform_filter1d(noise, NOISE_NEIGHBOURS)
        power = np.maximum(uniform_filter1d(power, POWER_NEIGHBOURS), power)
    gain = np.clip(power - NOISE_SHRINKAGE * noise, 0, power) / np.maximum(power, TINY)
    return irfft(spectrum * gain, profile.shape[1], axis=1)
