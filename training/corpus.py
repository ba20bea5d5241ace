"""Real series, drawn by source and varied so that the network cannot learn them by heart."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.random import Generator
from pandas.tseries.frequencies import to_offset

from mrf_sktime.axes.step_lengths import calendar_periods
from training.draws import EPOCH, Sample, chance, log_uniform, pick, reverting, shocks, weather

# A band of frequencies, by the short period of its calendar.
BANDS = {7: "daily", 5: "daily", 52: "weekly", 12: "monthly", 4: "quarterly", 1: "yearly"}
SUB_DAILY = "sub-daily"
# The sums that turn a series into one of a coarser band: (values summed, the new calendar).
COARSER = {
    "daily": [(7, (52,))],
    "weekly": [(13, (4,))],
    "monthly": [(3, (4,)), (12, ())],
    "quarterly": [(4, ())],
}
SHORTEST = 16
# A source counts by this power of its number of values, since large ones repeat themselves.
SIZE_POWER = 0.35
SUMMED_SHARE = 0.6  # of its weight, for a source that reaches a band only through sums

Source = list[Sample]


def band_of(calendar: tuple[int, ...]) -> str:
    """Name the band of frequencies that a calendar belongs to."""
    return BANDS.get(calendar[0] if calendar else 1, SUB_DAILY)


def read_source(path: Path) -> Source:
    """Read one file; docs/training.md gives its layout."""
    with np.load(path) as file:
        freq, periods = str(file["freq"]), tuple(file["sp"].tolist())
        parts = np.split(file["values"].astype(float), np.cumsum(file["lengths"])[:-1])
        starts = file["starts"].tolist() if "starts" in file else [""] * len(parts)
    calendar = calendar_periods(to_offset(freq)) if freq else periods
    if len(periods) == 2 and periods[1] == 7 * periods[0] and periods != calendar:
        freq, calendar = "", periods  # it omits the night
    firsts = [_position(start, freq) if start and freq else None for start in starts]
    freq = "W-MON" if freq.startswith("W") else freq
    return [
        Sample(values, calendar, path.stem, freq, first)
        for values, first in zip(parts, firsts, strict=True)
    ]


def _position(stamp: str, freq: str) -> int:
    """Return the steps from the epoch to a stamp, rounded down."""
    start, offset = pd.Timestamp(stamp), to_offset(freq)
    if months := {"MS": 1, "QS": 3, "YS": 12}.get(freq):
        return (12 * (start.year - EPOCH.year) + start.month - 1) // months
    return (start - EPOCH) // ((EPOCH + 2 * offset) - (EPOCH + offset))


def _coarser(source: Source) -> list[Source]:
    """Return a source summed to each coarser step for which it is long enough."""
    calendar = source[0].calendar
    sums = COARSER.get(band_of(calendar), [])
    if band_of(calendar) == SUB_DAILY:
        day = calendar[0]
        sums = [(day // n, (n, 7 * n)) for n in (24, 48) if day > n and day % n == 0]
        sums.append((day, (7, 364)))
    found = [
        [_summed(each, width, coarse) for each in source if len(each.values) > SHORTEST * width]
        for width, coarse in sums
    ]
    return [each for each in found if each]


def _summed(sample: Sample, width: int, calendar: tuple[int, ...]) -> Sample:
    """Return the sums of whole hours, days, weeks, quarters or years."""
    skipped = -(sample.first or 0) % width
    values = sample.values[skipped:]
    sums = values[: len(values) // width * width].reshape(-1, width).sum(axis=1)
    first = None if sample.first is None else (sample.first + skipped) // width
    return Sample(sums, calendar, sample.source, None, first)


@cache
def sources_by_band(folder: Path, with_sums: bool) -> dict[str, tuple[list[Source], list[float]]]:
    """Return each band's sources, and how often each is drawn."""
    paths = sorted(folder.glob("*.npz"))
    if not paths:
        raise FileNotFoundError(f"{folder} holds no .npz files; docs/training.md gives the layout")
    bands: dict[str, tuple[list[Source], list[float]]] = {}
    for original in map(read_source, paths):
        for source in (original, *(_coarser(original) if with_sums else ())):
            sources, weights = bands.setdefault(band_of(source[0].calendar), ([], []))
            size = sum(len(sample.values) for sample in source) ** SIZE_POWER
            sources.append(source)
            weights.append(size if source is original else SUMMED_SHARE * size)
    return bands


def draw_varied(rng: Generator, folder: Path, band: str) -> Sample:
    """Return a real series, often mixed with others, bent, or made noisier."""
    sources, weights = sources_by_band(folder, with_sums=True)[band]
    source = pick(rng, sources, weights)
    sample = pick(rng, source)
    if chance(rng, 0.2):  # a total of related series, or of unrelated ones with the same calendar
        alike = [each for each in sources if each[0].calendar == sample.calendar]
        for _ in range(rng.integers(1, 4)):
            other = pick(rng, source if chance(rng, 0.6) else pick(rng, alike))
            sample = _total(sample, other, log_uniform(rng, 0.3, 2))
    values = sample.values
    if np.isnan(values).all():
        return sample
    is_positive = np.nanmin(values) >= 0
    if band == "yearly" and np.nanmin(values) > 0 and chance(rng, 0.8):
        # These are mostly prices and populations, whose growth compounds as little else does.
        values = np.log1p(values / np.nanmin(values) * log_uniform(rng, 0.3, 3))
    elif is_positive and chance(rng, 0.15):
        values = values ** rng.uniform(0.4, 1.6)
    if chance(rng, 0.04):  # the use of a capacity, or what is left of it
        capacity = np.nanquantile(values, rng.uniform(0.55, 0.97))
        values = np.minimum(values, capacity)
        values = capacity - values if chance(rng, 0.5) else values
    elif chance(rng, 0.08):
        values = values + np.nanstd(values) * rng.normal(1, 3)
    elif is_positive and chance(rng, 0.08):  # a small shop's share of the same demand
        means = values / (np.nanmean(values) + 1e-12) * log_uniform(rng, 0.3, 200)
        values = rng.poisson(np.nan_to_num(means)) + 0 * values
    elif chance(rng, 0.1):
        noise = pick(rng, (shocks(rng, len(values)), reverting(rng, len(values), 30)))
        values = values * np.exp(log_uniform(rng, 0.005, 0.1) * noise)
    elif is_positive and band in (SUB_DAILY, "daily") and chance(rng, 0.12):
        values = values * weather(rng, len(values), 1 if band == "daily" else sample.calendar[0])
    return sample._replace(values=values)


def _total(sample: Sample, other: Sample, share: float) -> Sample:
    """Add another series at a share of the first one's size, at the same phase of the calendar."""
    cycle = (min if band_of(sample.calendar) == "daily" else max)(sample.calendar, default=1)
    second = other.values[((sample.first or 0) - (other.first or 0)) % cycle :]
    n = min(len(sample.values), len(second))
    first, second = sample.values[:n], second[:n]
    known = ~np.isnan(first + second)
    if known.sum() < max(SHORTEST, n / 2) or not np.abs(second[known]).sum():
        return sample
    share *= np.abs(first[known]).sum() / np.abs(second[known]).sum()
    return sample._replace(values=first + share * second)
