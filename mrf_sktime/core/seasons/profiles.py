"""Slowly changing seasonal profiles, and their continuation past the end of the series."""

from collections.abc import Sequence
from functools import lru_cache
from math import ceil
from typing import Any, NamedTuple

import numpy as np
from scipy.fft import irfft, rfft
from scipy.ndimage import uniform_filter1d

from mrf_sktime.core.linear.design import TrainingSeries
from mrf_sktime.core.linear.robust import REFINEMENTS, huber_weights
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import TINY, Floats, Integers, Mask, sorted_median, windows_at
from mrf_sktime.utils.decay import two_sided_sums
from mrf_sktime.utils.stacks import groups_of, picked

MIN_SEASONS = 2  # in fewer, a pattern cannot be told from what happened once
DECAY = 0.93  # a season's weight halves every ten seasons, so a profile can change slowly
OUTLIER_CUTOFF = 2.5  # times the median distance from the profile; beyond it, weights fall
NOISE_SHRINKAGE = 1.25  # above 1, so a harmonic that barely exceeds the noise is dropped too
# Degrees of freedom that a profile takes: one, and a half to err towards noise in few seasons.
FITTED_SEASONS = 1.5
# In a season longer than this, neighbouring harmonics steady each other's noise and power.
SHORT_SEASON, NOISE_NEIGHBOURS, POWER_NEIGHBOURS = 24, 7, 3
DENSE_PHASES = 64  # up to so many, a product of matrices is faster than Fourier's transform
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
        return _parts_at([self], offsets.ravel()).reshape(offsets.shape)

    @property
    def periods(self) -> tuple[float, ...]:
        return tuple(profile.period for profile in self.profiles)

    def last(self, count: int) -> "Seasonality":
        """Return a copy that keeps only the last ``count`` values of the tail."""
        return self._replace(tail=self.tail[-count:].copy())


NO_SEASONS = Seasonality(np.zeros(1), ())


def seasonal_parts(
    seasonalities: Sequence[Seasonality], ages: Integers, before: int, after: int
) -> Floats:
    """Return for each seasonality its part at so many offsets before and from an age."""
    parts = np.empty((len(ages), before + after))
    for rows in groups_of((season.periods, len(season.tail)) for season in seasonalities).values():
        # The origins of a backtest share a seasonality, and differ in age.
        distinct = {id(seasonalities[row]): seasonalities[row] for row in rows}
        numbers = {key: number for number, key in enumerate(distinct)}
        youngest, oldest = int(ages[rows].min()), int(ages[rows].max())
        table = _parts_at(list(distinct.values()), np.arange(youngest - before, oldest + after))
        which = np.array([numbers[id(seasonalities[row])] for row in rows])
        starts = which * table.shape[1] + ages[rows] - youngest
        parts[rows] = windows_at(table.reshape(1, -1), starts[None], before + after)[0]
    return parts


def _parts_at(alike: Sequence[Seasonality], offsets: Integers) -> Floats:
    """Return a row for each of some seasonalities with the same periods, and tails as long."""
    parts, n_tail = np.zeros((len(alike), len(offsets))), len(alike[0].tail)
    for number, period in enumerate(alike[0].periods):
        table = np.array([season.profiles[number].values for season in alike])
        phases = offsets if period == table.shape[1] else ((offsets + 0.5) % period).astype(int)
        parts += table.take(phases % table.shape[1], axis=1)
    inside = np.flatnonzero((offsets < 0) & (offsets >= -n_tail))
    parts[:, inside] = np.array([season.tail for season in alike]).take(offsets[inside], axis=1)
    return parts


def learn_seasonalities(
    batch: Sequence[TrainingSeries], periods: tuple[int, ...], decay: float = DECAY
) -> list[Seasonality]:
    """Estimate each series' profiles, shortest first. A season's weight falls by ``decay``."""
    seasonal = [np.zeros(len(series.values)) for series in batch]
    profiles: list[tuple[Profile, ...]] = [()] * len(batch)
    for whole in periods:
        rests = [series.values - part for series, part in zip(batch, seasonal, strict=True)]
        shapes = (_table_shape(rest, whole) for rest in rests)
        for shape, numbers in groups_of(shapes).items():
            if shape is not None:
                masks = [batch[number].observed for number in numbers]
                parts, lasts = _learn_profiles(picked(rests, numbers), masks, *shape, decay)
                for number, part, last in zip(numbers, parts, lasts, strict=True):
                    seasonal[number] += part[-len(rests[number]) :]
                    profiles[number] += (Profile(shape[0], last),)
    return list(map(Seasonality, seasonal, profiles))


def _table_shape(values: Floats, whole: int) -> tuple[float, int] | None:
    """Return the length and the number of a series' seasons; None if they are too few."""
    if len(values) < MIN_SEASONS * whole:
        return None
    period = _best_length(values, whole)
    return period, ceil(len(values) / period)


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


def _learn_profiles(
    batch: list[Floats], masks: list[Mask | None], period: float, n_seasons: int, decay: float
) -> tuple[Floats, Floats]:
    """Return each series' seasonal part as rows that end together, and its last season's profile.

    A series, less its moving level, is laid out as a table of shape (seasons, phases) whose last
    row ends with the series. Each column is then smoothed over the seasons.
    """
    size, lengths = int(period), np.array(list(map(len, batch)))
    cells, places = _table_places(period, n_seasons)
    width = len(places)
    present = np.arange(width, 0, -1) <= lengths[:, None]
    for row, mask in zip(present, masks, strict=True):
        if mask is not None:
            row[-len(mask) :] = mask
    table, present = _level_free(batch, size, width).take(cells, 1), present.take(cells, 1)
    weights, counts = present * 1.0, np.maximum(present.sum(axis=(1, 2)), 1)
    profile = _smooth(table, weights, decay)
    for _ in range(REFINEMENTS):  # holidays and outliers must not return every season
        distances = np.abs(table - profile) * present
        ordered = np.sort(distances.reshape(len(batch), -1))  # the zeros of absent cells come first
        cutoffs = OUTLIER_CUTOFF * sorted_median(ordered, cells.size - counts, counts)
        rows: Any = slice(None) if cutoffs.all() else cutoffs > 0
        weights[rows] = present[rows] * huber_weights(distances[rows], cutoffs[rows, None, None])
        profile = _smooth(table, weights, decay)
    profile -= profile @ np.full((size, 1), 1 / size)
    profile = _denoise(profile, (table - profile) * weights, lengths[:, None] / period, decay)
    return profile.reshape(len(batch), -1).take(places, 1), profile[:, -1].copy()


@lru_cache(maxsize=8)
def _table_places(period: float, n_seasons: int) -> tuple[Integers, Integers]:
    """Return the step of each cell in a table of seasons, and the cell of each step."""
    size, back = int(period), np.rint(period * np.arange(n_seasons, 0, -1)).astype(int)
    starts, phases = (back[0] - back)[:, None], np.arange(size + 1)
    # A fractional period makes some seasons a step longer, and that step repeats the first phase.
    in_season = phases < -np.diff(back, append=0)[:, None]
    return starts + phases[:-1], (size * np.arange(n_seasons)[:, None] + phases % size)[in_season]


def _level_free(batch: list[Floats], size: int, width: int) -> Floats:
    """Return series less their centred moving mean of ``size`` values, as rows that end together.

    Beyond each end, a series goes on at the mean of its nearest ``size`` values.
    """
    padded, stop = np.empty((len(batch), width + size - 1)), size // 2 + width
    nearest = np.array([(values[:size], values[-size:]) for values in batch]).sum(axis=2) / size
    padded[:, :stop], padded[:, stop:] = nearest[:, :1], nearest[:, 1:]
    for row, values in zip(padded, batch, strict=True):
        row[stop - len(values) : stop] = values
    # A mean moves by the value that enters it less the one that leaves, which keeps the sum small.
    padded -= padded[:, :1].copy()
    moves = (padded[:, size:] - padded[:, :-size]).cumsum(axis=1) / size
    level_free = padded[:, stop - width : stop] - padded[:, :size].sum(axis=1, keepdims=True) / size
    level_free[:, 1:] -= moves
    return level_free


def _smooth(table: Floats, weights: Floats, decay: float) -> Floats:
    """Average each phase over the seasons, with weights that decay in both directions."""
    sums, totals = (two_sided_sums(terms, decay) for terms in (table * weights, weights))
    return np.divide(sums, totals + TINY)


def _denoise(profile: Floats, residuals: Floats, seasons: Floats, decay: float) -> Floats:
    """Multiply each harmonic of a profile by ``max(0, 1 - NOISE_SHRINKAGE * noise / power)``.

    Profile and residuals have shape (series, seasons, phases), and ``seasons`` (series, 1). The
    noise is the residuals' power, divided by the effective number of seasons that the decaying
    weights average.
    """
    averaged = (1 + decay) / (1 - decay) * (1 - decay**seasons) / (1 + decay**seasons)
    size = profile.shape[-1]
    if is_dense := size <= min(DENSE_PHASES, profile.shape[1]):
        power, noise = _power_by_products(profile), _power_by_products(residuals)
    else:
        spectrum = rfft(profile)
        power, noise = _summed_power(spectrum), _summed_power(rfft(residuals))
    power, noise = power / profile.shape[1], noise / (seasons - FITTED_SEASONS) / averaged
    if size > SHORT_SEASON:
        noise = uniform_filter1d(noise, NOISE_NEIGHBOURS)
        power = np.maximum(uniform_filter1d(power, POWER_NEIGHBOURS), power)
    gain = np.clip(power - NOISE_SHRINKAGE * noise, 0, power) / np.maximum(power, TINY)
    if is_dense:
        phases = np.arange(size)
        return profile @ irfft(gain, size).take(phases - phases[:, None], axis=1)
    return irfft(spectrum * gain[:, None], size)


def _power_by_products(table: Floats) -> Floats:
    """Return the `_summed_power` of a table's spectrum, from the Gram matrix of its phases."""
    waves = _waves(table.shape[-1])
    squares = (table.swapaxes(1, 2) @ table @ waves * waves).sum(axis=1)
    return np.maximum(squares[:, ::2] + squares[:, 1::2], 0)


@lru_cache(maxsize=8)
def _waves(size: int) -> Floats:
    """Return each harmonic's cosine and sine, as neighbouring columns."""
    return rfft(np.eye(size)).view(float)


def _summed_power(spectrum: Any) -> Floats:
    """Return each harmonic's squared size, summed over the seasons."""
    parts = np.ascontiguousarray(spectrum).view(float)
    squares = np.einsum("rsh,rsh->rh", parts, parts)
    return squares[:, ::2] + squares[:, 1::2]
