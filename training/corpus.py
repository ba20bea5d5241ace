"""Real series, drawn by source and varied so that the network cannot learn them by heart."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.random import Generator

from mrf_sktime.axes.step_lengths import calendar_periods
from mrf_sktime.utils.arrays import Floats
from training.draws import Sample, chance, log_uniform, pick, reverting, shocks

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
    """Read one file, which holds ``values`` (all series joined), ``lengths``, ``freq``, ``sp``."""
    with np.load(path) as file:
        freq = str(file["freq"])
        offset = pd.tseries.frequencies.to_offset(freq) if freq else None
        calendar = calendar_periods(offset) if offset else tuple(file["sp"].tolist())
        parts = np.split(file["values"].astype(float), np.cumsum(file["lengths"])[:-1])
    return [Sample(values, calendar, path.stem) for values in parts]


def _coarser(source: Source) -> list[Source]:
    """Return a source summed to each coarser step for which it is long enough."""
    calendar = source[0].calendar
    sums = COARSER.get(band_of(calendar), [])
    if band_of(calendar) == SUB_DAILY:
        day = calendar[0]
        sums = [(day // steps, (steps, 7 * steps)) for steps in (24, 48) if day > steps]
        sums.append((day, (7, 365)))
    found = [
        [
            Sample(values[len(values) % width :].reshape(-1, width).sum(axis=1), coarse, name)
            for values, _, name in source
            if len(values) >= SHORTEST * width
        ]
        for width, coarse in sums
    ]
    return [each for each in found if each]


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
    values, calendar, name = pick(rng, source)
    if chance(rng, 0.3):  # a total of related series, or of unrelated ones with the same calendar
        alike = [each for each in sources if each[0].calendar == calendar]
        for _ in range(rng.integers(1, 4)):
            other = pick(rng, source if chance(rng, 0.6) else pick(rng, alike)).values
            values = _total(values, other, log_uniform(rng, 0.3, 2))
    if np.isnan(values).all():
        return Sample(values, calendar, name)
    is_positive = np.nanmin(values) >= 0
    if band == "yearly" and np.nanmin(values) > 0 and chance(rng, 0.8):
        # These are mostly prices and populations, whose growth compounds as little else does.
        values = np.log1p(values / np.nanmin(values) * log_uniform(rng, 0.3, 3))
    elif is_positive and chance(rng, 0.15):
        values = values ** rng.uniform(0.4, 1.6)
    if chance(rng, 0.08):
        values = values + np.nanstd(values) * rng.normal(1, 3)
    elif is_positive and chance(rng, 0.08):  # a small shop's share of the same demand
        means = values / (np.nanmean(values) + 1e-12) * log_uniform(rng, 0.3, 200)
        values = rng.poisson(np.nan_to_num(means)) + 0 * values
    elif chance(rng, 0.1):
        noise = pick(rng, (shocks(rng, len(values)), reverting(rng, len(values), 30)))
        values = values * np.exp(log_uniform(rng, 0.005, 0.1) * noise)
    return Sample(values, calendar, name)


def _total(values: Floats, other: Floats, share: float) -> Floats:
    """Add another series at a share of the first one's size, over the last values they have."""
    n = min(len(values), len(other))
    first, second = values[-n:], other[-n:]
    known = ~np.isnan(first + second)
    if known.sum() < max(SHORTEST, n / 2) or not np.abs(second[known]).sum():
        return values
    return first + second * share * np.abs(first[known]).sum() / np.abs(second[known]).sum()
