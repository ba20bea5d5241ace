"""Simulated series: the kinds that users have, and above all those that the corpus lacks."""

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter
from scipy.special import expit

from mrf_sktime.utils.arrays import Floats
from training.draws import (
    EPOCH,
    Sample,
    chance,
    counts,
    events,
    log_integer,
    log_uniform,
    pick,
    reverting,
    shocks,
    smooth,
    weather,
)

HOURS, DAYS, WEEKS, MONTHS, QUARTERS, YEARS = (24, 168), (7, 364), (52,), (12,), (4,), ()
# The longest series that is made for each calendar.
LENGTHS = {HOURS: 5500, DAYS: 4500, WEEKS: 2000, MONTHS: 400, QUARTERS: 160, YEARS: 100}
LONGEST = 6000


def _profile(rng: Generator, period: int) -> Floats:
    """Return one season of unit size: a few waves, a rough shape, a plateau or sharp peaks."""
    phase = np.arange(period) / period
    kind = pick(rng, ("waves", "rough", "plateau", "peaks"), (5, 3, 1, 1))
    if kind == "waves":
        orders = np.arange(1, max(2, min(period // 2, 12) + 1))[:, None]
        sizes = rng.normal(size=orders.shape) / orders ** rng.uniform(0.7, 2.5)
        shape = (sizes * np.sin(2 * np.pi * (orders * phase + rng.random(orders.shape)))).sum(0)
    elif kind == "rough":
        shape = gaussian_filter1d(rng.normal(size=period), period / 40, mode="wrap")
    elif kind == "plateau":
        shape = ((phase + rng.random()) % 1 < rng.uniform(0.3, 0.75)) * 1.0
        shape = gaussian_filter1d(shape, period / log_uniform(rng, 15, 100), mode="wrap")
    else:
        shape = gaussian_filter1d(rng.exponential(size=period) ** 3, period / 70, mode="wrap")
    shape = shape + 0.02 * shape.std() * rng.normal(size=period)
    return (shape - shape.mean()) / (shape.std() + 1e-9)


def _season(rng: Generator, n: int, period: int) -> Floats:
    """Return a season whose strength and shape may wander."""
    season = np.resize(_profile(rng, period), n)
    if chance(rng, 0.6):
        strength = smooth(rng, n, period * log_uniform(rng, 1, 40))
        season = season * np.exp(log_uniform(rng, 0.03, 0.4) * strength)
    for _ in range(rng.integers(3)):
        share = log_uniform(rng, 0.03, 0.6) * reverting(rng, n, period * log_uniform(rng, 1, 100))
        season += gaussian_filter1d(share, period / 4) * np.resize(_profile(rng, period), n)
    return season


def _level(rng: Generator, n: int, period: int) -> Floats:
    """Return slow movements of about unit size: weather, cycles, trends and shifts."""
    level = np.zeros(n)
    for _ in range(rng.integers(1, 4)):
        process = pick(rng, (reverting, smooth))
        level += log_uniform(rng, 0.2, 1.5) * process(rng, n, period * log_uniform(rng, 0.3, 60))
    if chance(rng, 0.35):
        level += rng.normal(0.5, 1) * log_uniform(rng, 0.5, 10) * np.linspace(-1, 1, n)
    if chance(rng, 0.15):
        level += np.cumsum(events(rng, n, 3 / n) * rng.normal(size=n)) * 2
    return level


def _noise(rng: Generator, n: int, period: int) -> Floats:
    """Return fast movements of about unit size, with calm and rough times and phases."""
    noise = shocks(rng, n)
    if chance(rng, 0.6):
        memory = log_uniform(rng, 0.5, max(period / 2, 2))
        noise = pick(rng, (reverting, smooth))(rng, n, memory) + log_uniform(rng, 0.02, 1) * noise
    if chance(rng, 0.3):
        noise *= np.exp(0.5 * reverting(rng, n, period * log_uniform(rng, 1, 20)))
    if chance(rng, 0.3):
        noise *= np.exp(0.4 * np.resize(_profile(rng, period), n))
    return noise


def _observe(rng: Generator, signal: Floats) -> Floats:
    """Turn a signal into what is recorded: a sum, a product, counts, or a part above zero."""
    kind = pick(rng, ("product", "sum", "signed", "counts", "cut"), (10, 5, 1, 3, 1))
    if kind == "sum":
        return signal - signal.min() + np.ptp(signal) * log_uniform(rng, 0.02, 5)
    if kind == "signed":
        return signal
    if kind == "cut":
        return np.maximum(signal - np.quantile(signal, rng.uniform(0.05, 0.6)), 0)
    product = np.exp(np.clip(signal, -12, 12))
    return counts(rng, product * log_uniform(rng, 1, 500)) if kind == "counts" else product


def _working_days(rng: Generator, monday: int, n_days: int) -> Floats:
    """Return 0 on weekends and on any holidays, and otherwise 1, for the days from a Monday."""
    working = np.arange(n_days) % 7 < pick(rng, (5, 6), (3, 1))
    if chance(rng, 0.35):
        return working * 1.0
    days = pd.date_range(EPOCH + pd.Timedelta(days=monday), periods=n_days, unit="s")
    # Some holidays keep their date, some their weekday, and the others move at will.
    dates, weekdays = days.day, (days.day - 1) // 7 * 7 + days.weekday
    for places in (100 * days.month + dates, 100 * days.month + weekdays):
        working &= ~places.isin(rng.choice(places, rng.integers(8)))
    return working * (1 - events(rng, n_days, rng.uniform(0, 0.012)))


def _monday(rng: Generator) -> int:
    """Return the days from the epoch to the start of some week."""
    return 7 * int(rng.integers(520))


def within_days(rng: Generator) -> Sample:
    """Load, traffic and sensors, with a daily shape that may differ at weekends."""
    day = pick(rng, (24, 48, 96, 144, 288, 12, 8), (24, 6, 2, 1, 1, 0.5, 0.5))
    n, size = LONGEST, log_uniform(rng, 0.05, 0.8)
    signal, monday = _season(rng, n, day), _monday(rng)
    if chance(rng, 0.65):
        off = 1 - np.repeat(_working_days(rng, monday, n // day + 1), day)[:n]
        other = rng.uniform(-0.6, 0) * signal + rng.uniform(0, 0.6) * _season(rng, n, day)
        signal += gaussian_filter1d(off, day / 24) * (other + rng.normal(-0.5, 0.6))
        signal += log_uniform(rng, 0.01, 0.2) * np.resize(_profile(rng, 7 * day), n)
    unrest = log_uniform(rng, 0.015, 1.2)
    signal += unrest * log_uniform(rng, 0.4, 3) * _level(rng, n, day)
    signal += unrest * log_uniform(rng, 0.1, 1) * _noise(rng, n, day)
    values = _observe(rng, size * signal)
    if values.min() >= 0 and chance(rng, 0.15):
        values = values * weather(rng, n, day)
    if chance(rng, 0.15):  # an instrument's resolution
        resolution = values.std() * log_uniform(rng, 0.01, 0.3) + 1e-12
        values = np.round(values / resolution)
    return Sample(values, (day, 7 * day), first=monday * day)


def daily(rng: Generator) -> Sample:
    """Sales, visits and load by day, with weeks, years, holidays and closed days."""
    n, monday = LENGTHS[DAYS], _monday(rng)
    working = _working_days(rng, monday, n)
    signal = log_uniform(rng, 0.1, 1.5) * _season(rng, n, 7) + pick(rng, (-2, 0, 1, 3, 8)) * working
    if chance(rng, 0.6):
        year = gaussian_filter1d(_season(rng, n, 365), log_uniform(rng, 1, 20))
        signal += log_uniform(rng, 0.2, 2) * year
    unrest = log_uniform(rng, 0.05, 2)
    signal += unrest * (log_uniform(rng, 0.05, 2) * _level(rng, n, 14) + _noise(rng, n, 7))
    values = _observe(rng, log_uniform(rng, 0.03, 0.4) * signal)
    return Sample(values * working if chance(rng, 0.08) else values, DAYS, first=monday)


def within_years(rng: Generator) -> Sample:
    """Business figures by week, month or quarter, and a few with a season of any length."""
    calendar = pick(rng, (WEEKS, MONTHS, QUARTERS, (log_integer(rng, 3, 120),)), (3, 5, 2, 1))
    period = calendar[0]
    n = LENGTHS.get(calendar, min(40 * period, LONGEST))
    noise = log_uniform(rng, 0.01, 0.25)
    signal = noise * _noise(rng, n, min(period, 4))
    if chance(rng, 0.8):
        signal += noise * log_uniform(rng, 0.3, 10) * _season(rng, n, period)
    if chance(rng, 0.8):
        signal += noise * log_uniform(rng, 0.1, 2) * _level(rng, n, max(period // 4, 3))
    if chance(rng, 0.5):
        yearly = rng.normal(0.03, 0.04) + 0.04 * reverting(rng, n, period * log_uniform(rng, 1, 9))
        signal += np.cumsum(yearly) / period
    if chance(rng, 0.15):  # promotions
        signal += events(rng, n, rng.uniform(0.03, 0.25)) * rng.exponential(0.6, n)
    return Sample(_observe(rng, signal - signal.mean()), calendar)


def walk(rng: Generator) -> Sample:
    """Prices and rates: random walks whose steps come in calm and rough times."""
    calendar = pick(rng, ((), (5, 260), DAYS, WEEKS, MONTHS, HOURS), (4, 3, 1, 3, 1.5, 0.5))
    n = LENGTHS.get(calendar, 3000) if calendar else 3000
    moves = shocks(rng, n) * np.exp(rng.uniform(0, 0.5) * reverting(rng, n, 40))
    if chance(rng, 0.25):  # averages over a period, and quotes that bounce
        moves = lfilter([1, rng.uniform(-0.4, 0.4)], [1], moves)
    if chance(rng, 0.2):
        moves += log_uniform(rng, 0.1, 2) * reverting(rng, n, log_uniform(rng, 3, 200))
    if chance(rng, 0.08):  # a price that is seldom set anew
        moves *= events(rng, n, log_uniform(rng, 0.02, 0.5))
    path = np.cumsum(moves + pick(rng, (0, 0.03, 0.1), (2, 2, 1)) * rng.normal(0.7, 1))
    if chance(rng, 0.15):
        return Sample(path, calendar)
    return Sample(np.exp(np.clip(log_uniform(rng, 0.003, 0.04) * path, -20, 20)), calendar)


def growth(rng: Generator) -> Sample:
    """Short yearly and quarterly figures that grow, stall, or only scatter round a level."""
    calendar, per_year = pick(rng, ((YEARS, 1), (QUARTERS, 4), (MONTHS, 12)), (6, 2, 1))
    n, unrest = 60 * min(per_year, 3), log_uniform(rng, 0.015, 0.15)
    rates = rng.normal(0.04, 0.04) + unrest * np.sqrt(per_year) * shocks(rng, n)
    rates += log_uniform(rng, 0.01, 0.06) * reverting(rng, n, per_year * log_uniform(rng, 1, 15))
    path = np.cumsum(rates) / per_year
    if chance(rng, 0.6):  # booms, which end and are partly given back
        path += (
            unrest * log_uniform(rng, 1, 4) * smooth(rng, n, per_year * log_uniform(rng, 1.5, 6))
        )
    if chance(rng, 0.2):
        path, unrest = np.zeros(n), 2 * unrest
    if chance(rng, 0.5) or not path.any():
        path += unrest * log_uniform(rng, 0.3, 2) * shocks(rng, n)
    if chance(rng, 0.85):  # growth by amounts rather than by shares
        return Sample(path - path.min() + log_uniform(rng, 0.1, 2), calendar)
    return Sample(np.exp(path), calendar)


def saturation(rng: Generator) -> Sample:
    """Shares that level off, and products that are launched, peak and fade."""
    calendar = pick(rng, (YEARS, QUARTERS, MONTHS, WEEKS, DAYS), (2, 1, 4, 2, 2))
    n = log_integer(rng, 30, min(LENGTHS[calendar], 600))
    time = (np.arange(n) / n - rng.uniform(0.1, 0.5)) * rng.uniform(7, 25)
    curve = pick(rng, (expit(time), np.exp(-np.exp(-0.7 * time))), (2, 1))
    if chance(rng, 0.2):
        curve = curve * (0.1 + np.exp(-np.maximum(time, 0) * rng.uniform(0.05, 0.5)))
    elif chance(rng, 0.2):
        curve = 1 + log_uniform(rng, 0.02, 1) - curve
    noise = log_uniform(rng, 0.001, 0.08)
    if calendar and chance(rng, 0.3):
        curve = curve * np.exp(3 * noise * _season(rng, n, calendar[0]))
    errors = noise * _noise(rng, n, 2) * pick(rng, (1, curve))
    return Sample(np.maximum(curve + errors, pick(rng, (0, -np.inf))), calendar)


def intermittent(rng: Generator) -> Sample:
    """Demand with many zeros, whose rate wanders, follows a season, or dies away."""
    calendar = pick(rng, (MONTHS, DAYS, WEEKS, HOURS), (6, 4, 2, 0.5))
    n, period = {MONTHS: 130, DAYS: 1000, WEEKS: 300, HOURS: 3000}[calendar], calendar[0]
    signal = log_uniform(rng, 0.03, 1.3) * reverting(rng, n, n * log_uniform(rng, 0.04, 1))
    if chance(rng, 0.7):  # over years, most items grow obsolete
        fall = {MONTHS: -1.1, WEEKS: -0.5}.get(calendar, 0)
        signal += rng.normal(fall, 0.8) * np.linspace(-1, 1, n)
    if chance(rng, 0.15):  # or are given up, over a short time or a long one
        signal -= np.maximum(np.arange(n) - rng.integers(n), 0) / (n * log_uniform(rng, 0.01, 0.3))
    if chance(rng, 0.5 if period in (7, 24) else 0.1):
        signal += log_uniform(rng, 0.1, 1) * _season(rng, n, period)
    monday = _monday(rng)
    rate = log_uniform(rng, 0.03, 3) * pick(rng, (1, 15), (4, 1)) * np.exp(signal)
    if period == 7 and chance(rng, 0.4):
        rate *= _working_days(rng, monday, n)
    orders, first = rng.poisson(np.minimum(rate, 200)), monday if period == 7 else None
    if chance(rng, 0.25):
        return Sample(orders * 1.0, calendar, first=first)
    sizes = rng.lognormal(np.log(log_uniform(rng, 1, 30)), rng.uniform(0.2, 1.3), orders.sum())
    totals = np.bincount(np.repeat(np.arange(n), orders), np.ceil(sizes), n) * 1.0
    if chance(rng, 0.35):  # a wholesaler among the customers
        is_huge = events(rng, n, log_uniform(rng, 0.01, 0.08)) * (totals > 0)
        totals = totals * (1 + is_huge * rng.lognormal(np.log(log_uniform(rng, 4, 25)), 0.5, n))
    return Sample(np.ceil(totals), calendar, first=first)


def counter(rng: Generator) -> Sample:
    """Running totals and meter readings."""
    values, calendar, *_ = pick(rng, (intermittent, daily, within_years), (4, 1, 1))(rng)
    totals = np.cumsum(np.abs(values))
    return Sample(totals + totals[-1] * pick(rng, (0, 0.3, 10)), calendar)


def bursty(rng: Generator) -> Sample:
    """Machine metrics: a quiet base with bursts, scheduled jobs, and switches of state."""
    day = pick(rng, (288, 24, 96, 144, 1440), (4, 2, 1, 1, 0.5))
    n = LONGEST
    signal = log_uniform(rng, 0.01, 0.4) * _noise(rng, n, 12)
    if chance(rng, 0.4):
        signal += log_uniform(rng, 0.03, 0.6) * _season(rng, n, day)
    if chance(rng, 0.4):
        states = np.cumsum(events(rng, n, log_uniform(rng, 3e-4, 0.02))).astype(int)
        heights = rng.normal(size=pick(rng, (2, 3, 50)))
        signal += log_uniform(rng, 0.1, 1) * heights[states % len(heights)]
    values = np.exp(np.clip(signal, -12, 12)) * pick(rng, (1, 0), (9, 1))
    starts = events(rng, n, log_uniform(rng, 0.001, 0.08)) * rng.lognormal(
        0, rng.uniform(0, 1.5), n
    )
    if chance(rng, 0.3):
        starts[:: pick(rng, (6, 12, day))] += rng.exponential()
    length = log_integer(rng, 1, 30)
    shape = pick(rng, (np.ones(length), np.exp(-np.arange(5 * length) / length)))
    values += log_uniform(rng, 0.3, 30) * np.convolve(starts, shape)[:n]
    if chance(rng, 0.2):
        values = np.minimum(values, np.quantile(values, rng.uniform(0.9, 1)))
    if chance(rng, 0.3):
        values = np.round(values * log_uniform(rng, 1, 30))
    return Sample(values, (day, 7 * day))


def stationary(rng: Generator) -> Sample:
    """Noise, autoregressions and cycles that keep to no calendar."""
    calendar = pick(rng, (YEARS, MONTHS, DAYS, WEEKS), (4, 1, 1, 1))
    n = pick(rng, (80, 400, 2500))
    signal = _noise(rng, n, log_integer(rng, 2, 50))
    if chance(rng, 0.4):
        radius, angle = 1 - log_uniform(rng, 0.002, 0.3), 2 * np.pi / log_uniform(rng, 4, 80)
        cycle = lfilter([1], [1, -2 * radius * np.cos(angle), radius**2], shocks(rng, n))
        signal += log_uniform(rng, 0.5, 10) * cycle / cycle.std()
    return Sample(_observe(rng, log_uniform(rng, 0.02, 0.5) * signal / signal.std()), calendar)
