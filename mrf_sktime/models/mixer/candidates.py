"""The candidates that need no fit: levels, lines, past seasons and similar stretches.

Each is a forecast that a person can name. The shipped weights refer to them by these names, so a
name must always mean the same forecast; a different one needs a new name.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from mrf_sktime.models.mixer.histories import Histories, Track, per_row
from mrf_sktime.utils.arrays import Floats, Integers

Named = Iterator[tuple[str, Floats]]

EVERYTHING = 10**9  # a width that takes in all values
ADJUSTED_MEANS, ADJUSTED_MEDIANS = (2, 4, 8, 16, 64, 256), (3, 9, 33)
RAW_MEANS, RAW_MEDIANS = (8, 32, 128), (15, 127)
LOWEST_OF = 32  # the least of this many values is zero for intermittent demand
# A damped line takes its slope from two means of a width, and adds up to this many widths of it.
DAMPED_WIDTHS, DAMPED_REACH = (1, 3, 12), 4
TYPICAL_CHANGES = 15  # their median is a slope that one jump does not move
SEASON_NAMES = ("season", "long season")
SEASONS_KEPT = 16, 8  # the past seasons that are looked at, for each of the two periods
LARGEST_RATIO = 4  # a profile is scaled up by at most this
# Similar stretches are sought in this many past seasons, and compared at this many values.
SEARCHED_SEASONS, COMPARED_VALUES = 100, 24
SIMILARITY = 0.15  # a stretch's weight falls by e for each such share beyond the best distance


def simple_forecasts(histories: Histories, back: Integers, steps: Integers) -> dict[str, Floats]:
    """Forecast from places of shape (rows, places), each candidate as (rows, places, steps).

    An axis may have length one where the forecast does not vary along it. NaN means no forecast.
    """
    forecasts = dict(_raw_levels(histories.raw, back, steps))
    shift, factor = histories.season_at(back, steps)
    for name, level in _adjusted_levels(histories, back, steps):
        forecasts[name] = shift + factor * level
    for number in range(len(SEASON_NAMES)):
        forecasts.update(_past_seasons(histories, back, steps, number))
    return forecasts


def _means(track: Track, back: Integers, widths: tuple[int, ...]) -> Floats:
    """Return a mean for each width, with shape (widths, rows, places, 1)."""
    return track.mean(back[..., None], np.array(widths)).transpose(2, 0, 1)[..., None]


def _median(values: Floats) -> Floats:
    """Return the median along the last axis, at a fraction of ``np.median``'s overhead."""
    ordered, count = np.sort(values, axis=-1), values.shape[-1]
    return (ordered[..., (count - 1) // 2] + ordered[..., count // 2]) / 2


def _mean_change(track: Track, back: Integers, count: int) -> Floats:
    """Return the mean of the last changes before each place, with shape (rows, places, 1)."""
    span = np.minimum(track.available(back) - 1, count)
    change = track.before(back + 1) - track.before(back + 1 + span)
    return (change / np.maximum(span, 1))[..., None]


def _raw_levels(raw: Track, back: Integers, steps: Integers) -> Named:
    """Yield forecasts that know of no season."""
    latest = raw.latest(back, max(RAW_MEDIANS))
    yield "last value", latest[..., :1]
    *means, overall = _means(raw, back, (*RAW_MEANS, EVERYTHING))
    for width, mean in zip(RAW_MEANS, means, strict=True):
        yield f"mean of {width}", mean
    yield "mean of all", overall
    for width in RAW_MEDIANS:
        yield f"median of {width}", _median(latest[..., :width])[..., None]
    yield f"lowest of {LOWEST_OF}", latest[..., :LOWEST_OF].min(axis=-1, keepdims=True)
    yield "drift of all", latest[..., :1] + _mean_change(raw, back, EVERYTHING) * steps


def _adjusted_levels(histories: Histories, back: Integers, steps: Integers) -> Named:
    """Yield levels and lines of the series without its seasons, which are put back later."""
    track = histories.adjusted
    latest = track.latest(back, max(ADJUSTED_MEDIANS))
    last = latest[..., :1]
    yield "adjusted last value", last
    for width, mean in zip(ADJUSTED_MEANS, _means(track, back, ADJUSTED_MEANS), strict=True):
        yield f"adjusted mean of {width}", mean
    for width in ADJUSTED_MEDIANS:
        yield f"adjusted median of {width}", _median(latest[..., :width])[..., None]
    season = histories.periods[0] if histories.periods else 2
    widths = np.array([*DAMPED_WIDTHS, season])
    newer = track.mean(back[..., None], widths)
    slopes = (newer - track.mean(back[..., None] + widths, widths)) / widths
    for column, width in enumerate(DAMPED_WIDTHS):
        reach = DAMPED_REACH * width
        gain = -reach * np.expm1(-steps / reach)
        yield f"damped slope of {width}", last + slopes[..., column, None] * gain
    from_middle = steps + (season - 1) / 2
    yield "line through two seasons", newer[..., -1:] + slopes[..., -1:] * from_middle
    yield "adjusted drift of two seasons", last + _mean_change(track, back, 2 * season) * steps
    yield "adjusted drift of all", last + _mean_change(track, back, EVERYTHING) * steps
    changes = latest[..., :TYPICAL_CHANGES] - latest[..., 1 : TYPICAL_CHANGES + 1]
    yield "typical change", last + _median(changes)[..., None] * steps


def same_phase(histories: Histories, back: Integers, phases: Integers, number: int) -> Floats:
    """Return the values at some phases in past seasons, as (rows, places, phases, seasons).

    Phase 0 is that of the first step. The newest season comes first. Where there are too few, they
    repeat.
    """
    values = histories.raw.values
    newest = np.minimum(back[..., None] + histories.periods[number] - phases, values.shape[1])
    places = per_row(np.arange(1, len(values) + 1) * values.shape[1], newest) - newest
    return values.take(places[..., None] - _lags(histories, back, number)[:, :, None])


def _lags(histories: Histories, back: Integers, number: int) -> Integers:
    """Return how far each past season lies behind the newest, as (rows, places, seasons)."""
    period = histories.periods[number]
    complete = np.maximum(histories.raw.available(back) // period, 1)
    return period * (np.arange(SEASONS_KEPT[number]) % complete[..., None])


def _past_seasons(histories: Histories, back: Integers, steps: Integers, number: int) -> Named:
    """Yield forecasts from the same phase of one period's past seasons, if there is one."""
    if number >= len(histories.periods):
        return
    raw, period, season = histories.raw, histories.periods[number], SEASON_NAMES[number]
    phases, of_step = np.unique((steps - 1) % period, return_inverse=True)
    same, count = same_phase(histories, back, phases, number), SEASONS_KEPT[number]
    few = count // 2
    widths = np.array([1, 2, few, count])
    means = same.reshape(-1, count) @ ((np.arange(count)[:, None] < widths) / widths)
    newest, of_two, profile, of_all = means.T.reshape(-1, *same.shape[:-1]).take(of_step, axis=-1)
    yield f"last {season}", newest
    yield f"mean of 2 {season}s", of_two
    yield f"mean of {few} {season}s", profile
    yield f"mean of {count} {season}s", of_all
    yield f"median of {few - 1} {season}s", _median(same[..., : few - 1])[..., of_step]
    yield f"median of {count} {season}s", _median(same)[..., of_step]

    # A profile is moved by how the newest values differ from their own past seasons.
    earlier = back[..., None] + period + _lags(histories, back, number)[..., :few]
    shortest = histories.periods[0]
    last, level = raw.before(back + 1)[..., None], raw.mean(back, shortest)[..., None]
    lasts, levels = raw.before(earlier + 1), raw.mean(earlier, shortest)
    yield f"last {season} from the last value", newest + (last - lasts[..., :1])
    yield f"{season} profile from the last value", profile + (last - lasts.mean(-1, keepdims=True))
    seasons_on = (steps - 1) // period + 1
    yield f"last {season} with its growth", newest + (level - levels[..., :1]) * seasons_on
    # A profile of the shortest season is made of whole seasons, and so has their level.
    earlier_level = raw.mean(earlier - period, shortest) if number == 0 else levels
    usual = earlier_level.mean(axis=-1, keepdims=True)
    yield f"{season} profile at the latest level", profile + (level - usual)
    zero = per_row(histories.zero, profile)
    is_scalable = np.isfinite(per_row(histories.floor, profile)) & (usual - zero > 1e-6)
    ratio = (level - usual) / np.where(is_scalable, usual - zero, np.nan)
    scaled = profile + (profile - zero) * np.minimum(ratio, LARGEST_RATIO - 1)
    yield f"{season} profile scaled to the latest level", scaled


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
