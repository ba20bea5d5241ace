"""The candidates that repeat the same phase of past seasons."""

from collections.abc import Container

import numpy as np

from mrf_sktime.models.mixer.histories import Histories, Named, middle, per_row
from mrf_sktime.utils.arrays import Floats, Integers

SEASON_NAMES = ("season", "long season")
SEASONS_KEPT = 16, 8  # the past seasons that are looked at, for each of the two periods
LARGEST_RATIO = 4  # a profile is scaled up by at most this
MOVES_KEPT = 3


def same_phase(histories: Histories, back: Integers, phases: Integers, number: int) -> Floats:
    """Return the values at some phases in past seasons, as (rows, places, phases, seasons).

    Phase 0 is that of the first step. The newest season comes first. Where there are too few, they
    repeat.
    """
    values = histories.raw.values
    newest = np.minimum(back[..., None] + histories.periods[number] - phases, values.shape[1])
    places = per_row(np.arange(1, len(values) + 1) * values.shape[1], newest) - newest
    lags = histories.raw.season_lags(back, histories.periods[number], SEASONS_KEPT[number])
    return values.take(places[..., None] - lags[:, :, None])


def _long_season_moves(histories: Histories, back: Integers, steps: Integers) -> Floats:
    """Return how the level moved over some steps, as (rows, places, steps, past long seasons).

    A long season that the row lacks has no move, so that two must agree to make a median.
    """
    raw, (short, long) = histories.raw, histories.periods
    starts = back[..., None, None] + long * np.arange(1, MOVES_KEPT + 1)
    ends = starts - ((steps - 1) % long + 1)[:, None] - short // 2
    moves = raw.mean(np.maximum(ends, back[..., None, None]), short) - raw.mean(starts, short)
    return moves * (starts + short <= per_row(raw.lengths, starts))


def rescaled(histories: Histories, shape: Floats, now: Floats, then: Floats) -> Floats:
    """Take values from one level to another: by a factor or, in a row without a floor, a shift."""
    zero = per_row(histories.zero, shape)
    can_scale = np.isfinite(per_row(histories.floor, shape)) & (then - zero > 1e-6)
    factor = np.minimum((now - zero) / np.where(can_scale, then - zero, 1), LARGEST_RATIO)
    return np.where(can_scale, zero + (shape - zero) * factor, shape + now - then)


def past_seasons(
    histories: Histories, back: Integers, steps: Integers, number: int, wanted: Container[str]
) -> Named:
    """Yield forecasts from the same phase of one period's past seasons."""
    period, season = histories.periods[number], SEASON_NAMES[number]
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
    ordered = np.sort(same)
    yield f"median of {count} {season}s", middle(ordered)[..., of_step]
    # Slumps lie below the usual day, and bursts above it. A quartile passes over either.
    yield f"low of {count} {season}s", ordered[..., count // 4][..., of_step]
    yield f"high of {count} {season}s", ordered[..., -1 - count // 4][..., of_step]
    if (name := f"median of 3 {season}s") in wanted:
        yield name, middle(np.sort(same[..., :3]))[..., of_step]

    # The first of these places is the origin, and the others lie whole seasons before it.
    lags = histories.raw.season_lags(back, period, few)
    places = back[..., None] + np.concatenate([lags[..., :1], period + lags], axis=-1)
    # A profile of the shortest season is made of whole seasons, and so has their level.
    ends = back[..., None] + lags if number == 0 else places[..., 1:]
    levels = histories.raw.mean(ends, histories.periods[0])
    yield from _moved_seasons(histories, places, steps, number, wanted, newest, profile, levels)
    if number == 0:
        typical = middle(np.sort(same[..., : few - 1]))[..., of_step]
        yield f"median of {few - 1} seasons", typical
        yield from _moved_medians(histories, places[..., :few], steps, typical, levels[..., :-1])


def _moved_seasons(
    histories: Histories,
    places: Integers,
    steps: Integers,
    number: int,
    wanted: Container[str],
    newest: Floats,
    profile: Floats,
    profile_levels: Floats,
) -> Named:
    """Yield the last season and the mean one, moved as the newest values differ from theirs."""
    raw, period, season = histories.raw, histories.periods[number], SEASON_NAMES[number]
    lasts, levels = raw.before(places + 1), raw.mean(places[..., :2], histories.periods[0])
    last, level = lasts[..., :1], levels[..., :1]
    yield f"last {season} from the last value", newest + (last - lasts[..., 1:2])
    if (name := f"{season} profile from the last value") in wanted:
        yield name, profile + (last - lasts[..., 1:].mean(-1, keepdims=True))
    seasons_on = (steps - 1) // period + 1
    yield f"last {season} with its growth", newest + (level - levels[..., 1:2]) * seasons_on
    usual = profile_levels.mean(axis=-1, keepdims=True)
    if (name := f"{season} profile at the latest level") in wanted:
        yield name, profile + (level - usual)
    zero = per_row(histories.zero, profile)
    is_scalable = np.isfinite(per_row(histories.floor, profile)) & (usual - zero > 1e-6)
    ratio = (level - usual) / np.where(is_scalable, usual - zero, np.nan)
    scaled = profile + (profile - zero) * np.minimum(ratio, LARGEST_RATIO - 1)
    yield f"{season} profile scaled to the latest level", scaled


def _moved_medians(
    histories: Histories, places: Integers, steps: Integers, typical: Floats, levels: Floats
) -> Named:
    """Yield the median of the shortest seasons, taken to the newest level."""
    raw, period = histories.raw, histories.periods[0]
    # The last values show first that a slump is over.
    ends = raw.mean(places, max(period // 4, 1))
    then = middle(np.sort(ends[..., 1:]))[..., None]
    yield (
        "median season scaled to the last values",
        rescaled(histories, typical, ends[..., :1], then),
    )
    if len(histories.periods) > 1:
        moved = rescaled(histories, typical, levels[..., :1], middle(np.sort(levels))[..., None])
        moves = middle(np.sort(_long_season_moves(histories, places[..., 0], steps)))
        yield "median season with the long season's move", moved + moves
