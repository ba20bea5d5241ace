"""The candidates that repeat what followed the past stretches that are most like the newest."""

from functools import lru_cache

import numpy as np

from mrf_sktime.models.mixer.histories import Histories
from mrf_sktime.utils.arrays import Floats, Integers

# Stretches are sought in this many past seasons, and compared at this many values.
SEARCHED_SEASONS, COMPARED_VALUES = 100, 24
SIMILARITY = 0.15  # a stretch's weight falls by e for each such share beyond the best distance


def similar_stretches(histories: Histories, steps: Integers) -> dict[str, Floats]:
    """Return what followed the past stretches that are most like the newest, as (rows, steps).

    Stretches end at the origin's phase. One search compares a season's values as they are. The
    other compares the shapes of three seasons, and moves what followed to the newest level.
    """
    raw = histories.raw
    period = histories.periods[0] if histories.periods else 1
    lags = period * np.arange(1, np.clip(raw.values.shape[1] // period, 1, SEARCHED_SEASONS) + 1)
    has_happened = 1.0 * (lags[:, None] >= steps)
    followed = raw.at(lags[:, None] - steps + 1) * has_happened
    forecasts = {}
    for name, span, is_moved in (
        ("similar values", max(period, 3), False),
        ("similar shapes", max(3 * period, 12), True),
    ):
        compared = _compared_places(span, is_moved)[:, None]
        gaps = raw.at(compared) - raw.at(compared + lags)  # as (rows, values, stretches)
        move = gaps[:, : len(compared) // 3].mean(axis=1) * is_moved
        gaps -= move[:, None]
        distances = np.abs(gaps, out=gaps).mean(axis=1) + 1e-6
        is_whole = lags + span <= histories.lengths[:, None]
        best = np.where(is_whole, distances, distances.max(axis=1, keepdims=True)).min(axis=1)
        beyond = np.clip((distances / best[:, None] - 1) / SIMILARITY, 0, 50)
        weights = np.exp(-beyond) * is_whole
        totals = weights @ has_happened
        sums = (weights[:, None] @ followed)[:, 0] + (weights * move) @ has_happened
        forecasts[name] = sums / np.where(totals > 0, totals, np.nan)
    return forecasts


@lru_cache(maxsize=256)
def _compared_places(span: int, is_even: bool) -> Integers:
    """Return where a stretch is compared: at even distances, or mostly near its end."""
    spaced = (np.linspace if is_even else np.geomspace)(1, span, COMPARED_VALUES)
    return np.unique(np.rint(spaced).astype(int))
