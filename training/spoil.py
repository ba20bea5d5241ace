"""What happens to real series: outliers, slumps, launches, gaps and shifts.

Each function changes values in place. The origin is at ``end``, and what follows it is changed
too where the event lasts. So the network learns how often a break passes and how often it stays.
"""

import numpy as np
from numpy.random import Generator

from mrf_sktime.utils.arrays import Floats
from training.draws import chance, log_integer, log_uniform, pick


def _distort(rng: Generator, values: Floats, part: slice, end: int) -> None:
    """Scale a part down or up, or move it by a few times the recent spread."""
    kind = pick(rng, ("zero", "down", "up", "move"), (2, 4, 2, 2))
    if kind == "move":
        spread = np.nanstd(values[max(0, end - 200) : end])
        sign = 1 if np.nanmin(values) >= 0 else pick(rng, (-1, 1))
        values[part] += sign * spread * log_uniform(rng, 2, 40)
    else:
        factors = {"zero": 0, "down": rng.uniform(0.05, 0.75), "up": log_uniform(rng, 1.3, 10)}
        values[part] *= factors[kind]


def last_values(rng: Generator, values: Floats, end: int, period: int) -> None:
    """An incomplete or faulty value at the end, or just before it."""
    stop = end - pick(rng, (0, 1, 2, 3), (12, 2, 1, 1))
    _distort(rng, values, slice(stop - pick(rng, (1, 2), (7, 1)), stop), end)


def outliers(rng: Generator, values: Floats, end: int, period: int) -> None:
    """A few faulty values anywhere in the past."""
    for _ in range(log_integer(rng, 1, 2 + end / 100)):
        place = end - log_integer(rng, 1, end - 1)
        _distort(rng, values, slice(place, place + 1), end)


def slump(rng: Generator, values: Floats, end: int, period: int) -> None:
    """A stock-out, a closure or a rush. Most are over; some last beyond the origin."""
    length = log_integer(rng, 2, min(end / 4, max(6 * period, 30)))
    stop = end - log_integer(rng, 1, end / 2) if chance(rng, 0.88) else end + rng.integers(length)
    part = slice(max(1, stop - length), stop)
    if chance(rng, 0.4):
        values[part] *= 0
    else:
        _distort(rng, values, part, end)


def lockdown(rng: Generator, values: Floats, end: int, period: int) -> None:
    """A deep fall long ago, and a slow recovery. It does not come back with the next year."""
    start, recovery = int(end * rng.uniform(0.02, 0.8)), end * log_uniform(rng, 0.03, 0.5)
    values[start:] *= 1 - rng.uniform(0.3, 0.95) * np.exp(
        -np.arange(len(values) - start) / recovery
    )


def launch(rng: Generator, values: Floats, end: int, period: int) -> None:
    """Zeros before the first sale, which may be followed by a ramp."""
    start = end - int(np.clip(end * rng.uniform(0.03, 0.9), 3, end - 1))
    ramp = log_uniform(rng, 1, (end - start) / 2) if chance(rng, 0.35) else 1
    values *= np.clip((np.arange(len(values)) - start + 1) / ramp, 0, 1)


def shift(rng: Generator, values: Floats, end: int, period: int) -> None:
    """A new level that stays; at zero, a product that has been given up."""
    since = log_integer(rng, 2, 0.8 * end) if chance(rng, 0.6) else rng.integers(2, 0.8 * end)
    _distort(rng, values, slice(end - since, None), end)


def gap(rng: Generator, values: Floats, end: int, period: int) -> None:
    """Missing values: scattered, or a long run after which the level may be another."""
    if chance(rng, 0.3):
        values[1 : end - 1][rng.random(end - 2) < log_uniform(rng, 0.01, 0.4)] = np.nan
        return
    stop = end - log_integer(rng, 1, end / 2)
    start = log_integer(rng, 1, stop - 1) if chance(rng, 0.4) else stop - log_integer(rng, 1, stop)
    if chance(rng, 0.4):
        values[:stop] *= log_uniform(rng, 0.05, 3)
    values[max(1, start) : stop] = np.nan


SPOILERS = {last_values: 3, outliers: 1, slump: 3, lockdown: 2, launch: 1.5, shift: 2.5, gap: 1.5}


def spoil(rng: Generator, values: Floats, end: int, period: int) -> Floats:
    """Return a copy of the values to which one thing has happened."""
    spoilt = values.copy()
    pick(rng, list(SPOILERS), list(SPOILERS.values()))(rng, spoilt, end, period)
    return spoilt
