"""Random numbers and processes that the simulator and the corpus share."""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.signal import lfilter

from mrf_sktime.axes.time_grids import DateGrid
from mrf_sktime.utils.arrays import Floats

Option = TypeVar("Option")
EPOCH = pd.Timestamp("2001-01-01")  # a Monday, so that it starts a week too


class Sample(NamedTuple):
    """A whole series, and the periods of its calendar, which it need not show."""

    values: Floats
    calendar: tuple[int, ...]
    source: str = "simulated"
    freq: str | None = None  # "" if it has no regular dates; None for the usual one of its calendar
    first: int | None = None  # the steps from `EPOCH` to its first value, if that is known


def grid_from_epoch(freq: str) -> DateGrid:
    """Return dates whose position 0 is the `EPOCH`."""
    return DateGrid(EPOCH.as_unit("s"), pd.tseries.frequencies.to_offset(freq), None, True, "s")


def pick(rng: Generator, options: Sequence[Option], weights: Sequence[float] = ()) -> Option:
    """Return one option; all are equally likely unless they have weights."""
    shares = np.array(weights, dtype=float) if len(weights) else np.ones(len(options))
    return options[rng.choice(len(options), p=shares / shares.sum())]


def chance(rng: Generator, probability: float) -> bool:
    """Return True with this probability."""
    return bool(rng.random() < probability)


def log_uniform(rng: Generator, low: float, high: float) -> float:
    """Return a number between the bounds, with every order of magnitude equally likely."""
    return float(np.exp(rng.uniform(np.log(low), np.log(max(low, high)))))


def log_integer(rng: Generator, low: float, high: float) -> int:
    """Like `log_uniform`, for whole numbers; both bounds can occur."""
    return int(log_uniform(rng, low, max(low, high) + 1))


def shocks(rng: Generator, n: int) -> Floats:
    """Return independent noise of about unit size, with normal or heavy tails."""
    if chance(rng, 0.4):
        return rng.normal(size=n)
    return 0.85 * rng.standard_t(rng.uniform(3, 8), size=n)


def reverting(rng: Generator, n: int, memory: float) -> Floats:
    """Return a stationary process of about unit size that forgets in ``memory`` steps."""
    keep = np.exp(-1 / memory)
    moves = np.sqrt(1 - keep**2) * shocks(rng, n)
    moves[0] = rng.normal()
    return lfilter([1], [1, -keep], moves)


def smooth(rng: Generator, n: int, memory: float) -> Floats:
    """Like `reverting`, but with a slope that changes slowly too."""
    keep, run_in = np.exp(-2 / memory), min(int(2 * memory), 4000)
    return 1.4 * lfilter([1 - keep], [1, -keep], reverting(rng, n + run_in, memory / 2))[run_in:]


def events(rng: Generator, n: int, rate: float) -> Floats:
    """Return ones at random places, with zeros between them."""
    return (rng.random(n) < rate) * 1.0


def weather(rng: Generator, n: int, day: int) -> Floats:
    """Return factors that are one but for spells of rain, which last from hours to a few days."""
    clouds = reverting(rng, n, day * log_uniform(rng, 0.2, 2))
    rain = np.maximum(clouds - rng.uniform(0.5, 1.5), 0)
    return np.exp(-log_uniform(rng, 0.5, 8) * rain)


def counts(rng: Generator, means: Floats) -> Floats:
    """Return whole numbers with these means, which often vary more than Poisson's."""
    if chance(rng, 0.6):
        shape = log_uniform(rng, 0.7, 50)
        means = means * rng.gamma(shape, 1 / shape, size=len(means))
    return rng.poisson(np.clip(means, 0, 1e12)) * 1.0
