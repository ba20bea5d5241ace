"""What kind of series each row is: figures that hold for all of its steps.

Each has shape (rows,). As with the candidates, a name must always mean the same figure.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mrf_sktime.models.mixer.histories import NOTHING, Histories
from mrf_sktime.utils.arrays import Floats, Integers, Mask, ratio

HAAR_WIDTHS = 2 ** np.arange(8)
DETAILS, RECENT_DETAILS = 96, 6  # per scale; they lie half a width apart, but at least a step
SHORT, MEDIUM, LONG = 16, 64, 512  # the numbers of last values that are looked at
MARKED_SHARES = (0.0, 0.1, 0.9, 1.0)  # quantiles that show where a forecast lies among the values
COMPARED_DETAILS = 128  # with those a season before; they lie a whole width apart
SMALLEST_COMPARED = 1e-3  # in sizes; details that sum to less are rounding
SMALLEST_ROOTED = 1e-4  # in sizes; the root of less would magnify rounding


class Traits(NamedTuple):
    """Named figures, by how they depend on the unit of the series."""

    plain: dict[str, Floats]  # not at all
    sizes: dict[str, Floats]  # they are spreads, to be divided by a unit
    marks: dict[str, Floats]  # they are values, to be compared with a forecast


def describe_series(histories: Histories) -> Traits:
    """Return the traits of each row; NaN where a row is too short to have one."""
    traits = Traits({}, {}, {})
    _add_settings(traits, histories)
    _add_values(traits, histories)
    _add_echoes(traits, histories)
    if histories.periods:
        _add_agreements(traits, histories)
    _add_haar_details(traits, histories)
    return traits


def _share(happened: Floats | Mask, counted: Mask) -> Floats:
    """Return the mean along the last axis of the entries that count."""
    weights = counted.astype(float)
    return ratio(np.einsum("...n,...n->...", happened, weights), np.einsum("...n->...", weights))


def _steps_since(happened: Mask) -> Floats:
    """Return the logarithm of how long ago something last happened; the newest value is first."""
    return np.log1p(np.where(happened.any(axis=1), happened.argmax(axis=1), LONG)) / 2 - 1


def length_input(lengths: Integers) -> Floats:
    """Return numbers of values as the network reads them."""
    return np.log(lengths) / 2 - 3


def _add_settings(traits: Traits, histories: Histories) -> None:
    lengths = histories.lengths
    traits.plain["length"] = length_input(lengths)
    for name, period in zip(("season", "long season"), (*histories.periods, 1, 1), strict=False):
        traits.plain[f"has a {name}"] = np.full(len(lengths), period > 1)
        traits.plain[f"length of the {name}"] = np.full(len(lengths), np.log(period) / 2.5)
        traits.plain[f"number of {name}s"] = np.log(np.minimum(lengths / period, 200)) / 2 - 1
    traits.plain["has an outer season"] = histories.has_outer_season * 1.0
    traits.plain["logarithm"] = histories.is_log * 1.0
    traits.plain["never negative"] = np.isfinite(histories.floor) * 1.0
    traits.plain["values since the fit"] = np.log1p(np.maximum(histories.ages, 0)) / 3


def _add_values(traits: Traits, histories: Histories) -> None:
    """Add what the last values show: their range, zeros, gaps, changes and seasonal changes."""
    raw, lengths = histories.raw, histories.lengths[:, None]
    distance = np.arange(1, np.clip(raw.values.shape[1], MEDIUM + 1, LONG) + 1)
    values, exists = raw.at(distance), distance <= lengths
    for count in (1, 2, 3, 4):
        traits.marks[f"value {count} back"] = values[:, count]
    repeated = raw.latest(np.zeros_like(lengths), LONG)[:, 0]
    for count in (SHORT, LONG):
        ordered = np.sort(repeated[:, :count], axis=1)
        for share in MARKED_SHARES:
            traits.marks[f"{share:.0%} of {count}"] = ordered[:, round(share * (count - 1))]
    traits.marks["zero"] = histories.floor

    is_zero = (np.abs(values - histories.zero[:, None]) < NOTHING) & exists
    is_missing = ~histories.observed[:, ::-1].take(distance - 1, axis=1, mode="clip") & exists
    changes, has_change = values - raw.at(distance + 1), distance < lengths
    moved = (np.abs(changes) > NOTHING) & has_change
    marks = [is_zero, is_missing, ~moved & has_change, moved & (changes < 0), exists, has_change]
    counts = np.add.reduceat(
        np.array(marks).view(np.uint8), [0, SHORT, MEDIUM], -1, np.uint16
    ).cumsum(-1)
    shares = 2 * np.sqrt(ratio(counts[:4], counts[[4, 4, 5, 5]]))
    for column, count in enumerate((SHORT, MEDIUM, LONG)):
        for name, share in zip(("zeros", "gaps", "repeats", "falls"), shares, strict=True):
            traits.plain[f"{name} in {count}"] = share[:, column]
    switches = is_zero[:, 1:] != is_zero[:, :-1]
    traits.plain["switches to and from zero"] = 2 * np.sqrt(_share(switches, exists[:, 1:]))
    traits.plain["since a zero"] = _steps_since(is_zero)
    traits.plain["since anything but zero"] = _steps_since(~is_zero & exists)
    traits.plain["since a change"] = _steps_since(moved)

    sizes = np.abs(changes) * has_change
    traits.sizes["change"] = _share(sizes, has_change)
    traits.sizes["largest change"] = largest = sizes.max(axis=1)
    traits.sizes["smallest change"] = np.where(moved, sizes, largest[:, None]).min(axis=1)
    traits.sizes["squared change"] = np.sqrt(_share(sizes**2, has_change))
    traits.sizes["spread"] = np.ones(len(lengths))
    traits.plain["since the largest change"] = _steps_since(
        sizes >= 0.9 * largest[:, None] - NOTHING
    )
    for name, period in zip(("season", "long season"), histories.periods, strict=False):
        seasonal = np.abs(values - raw.at(distance + period))
        traits.sizes[f"change over a {name}"] = _share(seasonal, distance + period <= lengths)


def _add_echoes(traits: Traits, histories: Histories) -> None:
    """Add how clearly the values repeat after a step, and after each season.

    Among few sales, errors cannot tell a season from chance. A correlation can.
    """
    width = max(LONG, 3 * max(histories.periods, default=1))
    values = histories.raw.values[:, -width:]
    exists = np.arange(values.shape[1], 0, -1) <= histories.lengths[:, None]
    # Roots keep one huge value from deciding.
    values = np.sqrt(values - values.min(axis=1, keepdims=True) + SMALLEST_ROOTED)
    values = (values - _share(values, exists)[:, None]) * exists
    counts = np.minimum(histories.lengths, width)
    total = np.einsum("rn,rn->r", values, values) + NOTHING

    def echo(lag: int) -> Floats:
        return np.einsum("rn,rn->r", values[:, lag:], values[:, :-lag]) / total

    traits.plain["echo of a step"] = 2 * echo(1)
    for name, period in zip(("season", "long season"), histories.periods, strict=False):
        whole, aside = echo(period), max(period // 4, 1)
        beside = (echo(period - aside) + echo(period + aside)) / 2
        traits.plain[f"echo of a {name}"] = 2 * whole
        traits.plain[f"evidence of a {name}"] = np.arcsinh((whole - beside) * np.sqrt(counts))


@lru_cache(maxsize=64)
def _compared_details(periods: tuple[int, ...]) -> tuple[list[str], Integers]:
    """Return names, and distances of shape (now and a season before, 3 edges, names, details)."""
    short, long = periods[0], periods[-1]
    asked = {"season's steps": (short, 1), "season's quarters": (short, max(short // 4, 2))}
    if len(periods) > 1:
        asked["long season's steps"], asked["long season's seasons"] = (long, 1), (long, short)
        asked["long season's twelfths"] = long, max(long // 12, 2)
    lags, widths = np.array(list(asked.values())).T[..., None]
    edges = widths * (np.arange(COMPARED_DETAILS) + np.arange(3)[:, None, None])
    return [f"agreement of the {name}" for name in asked], np.array([edges, edges + lags])


def _add_agreements(traits: Traits, histories: Histories) -> None:
    """Add how far Haar details repeat after each season. Unlike errors, no fit flatters this."""
    names, edges = _compared_details(histories.periods)
    edges = edges[..., : histories.raw.values.shape[1]]
    sums = histories.raw.tail_sums.take(edges, axis=1, mode="clip")
    now, then = (2 * sums[:, :, 1] - sums[:, :, 0] - sums[:, :, 2]).swapaxes(0, 1)
    is_whole = edges[1, 2] <= histories.lengths[:, None, None]
    alike, opposed = (np.abs([now + then, now - then]) * is_whole).sum(axis=-1)
    agreements = 3 * (alike - opposed) / (alike + opposed + SMALLEST_COMPARED)
    traits.plain.update(zip(names, agreements.T, strict=True))


def _add_haar_details(traits: Traits, histories: Histories) -> None:
    """Add how much the adjusted series moves at each scale, and whether its moves go on."""
    widths = HAAR_WIDTHS[:, None]
    spacing = np.maximum(widths // 2, 1)
    back = spacing * np.arange(DETAILS)
    edges = back + np.arange(4)[:, None, None] * widths
    # A mean that reaches beyond a row is wrong here, and is never counted.
    means = np.diff(histories.adjusted.tail_sums.take(edges, axis=1, mode="clip"), axis=1) / widths
    details, earlier = means[:, 0] - means[:, 1], means[:, 1] - means[:, 2]
    room = histories.lengths[:, None, None] - back
    whole, paired = room >= 2 * widths, room >= 3 * widths
    energy = _share(np.abs(details), whole)
    recent = _share(np.abs(details[..., :RECENT_DETAILS]), whole[..., :RECENT_DETAILS])
    agreement = _share(np.abs(details + earlier) - np.abs(details - earlier), paired)
    shapes = {
        "newest": np.arcsinh(details[..., 0] / (energy + NOTHING)),
        "trend": 2 * _share(details, whole) / (energy + NOTHING),
        "persistence": np.arcsinh(agreement / (energy + NOTHING)),
    }
    for column, width in enumerate(HAAR_WIDTHS):
        traits.sizes[f"details of {width}"] = energy[:, column]
        traits.sizes[f"recent details of {width}"] = recent[:, column]
        for name, figures in shapes.items():
            traits.plain[f"{name} detail of {width}"] = figures[:, column]
