"""Learning a season in three layers: its level by block, the shape within blocks, single dates."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from mrf_sktime.adjustments.seasons.season_effect import SeasonEffect, log_offset
from mrf_sktime.adjustments.seasons.season_evidence import estimate_seasons
from mrf_sktime.adjustments.seasons.season_layout import SeasonLayout
from mrf_sktime.adjustments.seasons.single_dates import date_effects, without_odd_days
from mrf_sktime.core.seasons.zeros import has_irregular_zeros
from mrf_sktime.core.series_arrays import MIN_VALUES, SeriesArrays
from mrf_sktime.core.stray_values import find_strays
from mrf_sktime.utils.arrays import Floats, Integers, group_means
from mrf_sktime.utils.stacks import by_group

MOST_CYCLES = 4
LEAST_KNOWN = 0.7  # of the blocks
# A season must be so likely. Rare sales need more, since it would turn their zeros into fractions.
LEAST_CHANCE, CHANCE_AMONG_ZEROS = 0.35, 0.95
SHAPE_WEEKS = 2  # the day's or the week's shape changes no faster within a year


class Blocks(NamedTuple):
    """A series' last cycles, on the scale at which the season is added."""

    start: int  # the grid position at which a cycle starts
    first: int  # the number of the first block, counted from there
    saturday: int | None  # the first block that is one
    levels: Floats
    shapes: Floats | None  # what each slot adds to them, with shape (slots, blocks)
    offsets: Integers  # of the known values, from the start
    values: Floats  # those values, less their inner seasons
    log_offset: float | None
    least_chance: float


def learn_seasons(
    batch: Sequence[SeriesArrays], layouts: Sequence[SeasonLayout | None], is_given: bool
) -> list[SeasonEffect | None]:
    """Return each series' season in its layout, unless there seems to be none.

    One that ``is_given`` is always kept, however little of it the data supports.
    """
    pairs, least_chance = zip(batch, layouts, strict=True), 0 if is_given else LEAST_CHANCE
    blocks = [layout and _blocks(series, layout, least_chance) for series, layout in pairs]
    keys = (
        one and (layout, one.saturday, len(one.levels))
        for layout, one in zip(layouts, blocks, strict=True)
    )
    return by_group(keys, _learn_alike, blocks)


def _blocks(series: SeriesArrays, layout: SeasonLayout, least_chance: float) -> Blocks | None:
    """Lay a series out in blocks; None if it can have no season."""
    start, saturday = layout.start_after(series)
    given = series.values if series.values.min() > 0 else find_strays(series).hide(series).values
    given = given[max(start - series.first - int(MOST_CYCLES * layout.length), 0) :]
    known = np.flatnonzero(given == given)
    offsets, values = known + (series.first + len(series.values) - len(given) - start), given[known]
    if len(values) < MIN_VALUES or not (values[1:] < values[:-1]).any():  # a total must not fall
        return None
    numbers = layout.blocks(offsets)
    first, numbers = numbers.item(0), numbers - numbers[0]
    counts = np.bincount(numbers)
    if len(counts) <= layout.n_blocks or np.count_nonzero(counts) < LEAST_KNOWN * len(counts):
        return None
    offset, shapes = log_offset(values), None
    is_sparse = bool(offset) and has_irregular_zeros(given, layout.inner)
    if is_sparse and layout.length > layout.n_blocks:  # a plain factor on the means keeps the zeros
        values, offset = np.log(group_means(numbers, values)[numbers] + offset), 0.0
    elif offset is not None:
        values = np.log(values + offset)
        least_chance = CHANCE_AMONG_ZEROS if is_sparse else least_chance
    if layout.inner and not is_sparse:
        phases = offsets % layout.inner[-1]
        means = group_means(numbers, values)[numbers] if layout.has_shapes else values.mean()
        values = values - group_means(phases, values - means)[phases]
    usual = without_odd_days(layout.days(offsets), values) if layout.is_year else values
    levels = group_means(numbers, usual)
    if layout.has_shapes and not is_sparse:
        cells, size = layout.slots(offsets) * len(counts) + numbers, layout.n_slots * len(counts)
        shapes = group_means(cells, usual - levels[numbers], size, 0).reshape(layout.n_slots, -1)
    if not counts.all():
        levels = np.interp(np.arange(len(counts)), np.flatnonzero(counts), levels[counts > 0])
    saturday = None if saturday is None else (saturday - first) % 7
    return Blocks(start, first, saturday, levels, shapes, offsets, values, offset, least_chance)


def _learn_alike(key: Any, batch: list[Blocks]) -> list[SeasonEffect | None]:
    if key is None:
        return [None] * len(batch)
    layout, saturday, _ = key
    levels = np.array([blocks.levels for blocks in batch])[:, None]
    estimates = estimate_seasons(levels, layout.n_blocks, saturday)
    return list(map(_effect, [layout] * len(batch), batch, *estimates))


def _effect(
    layout: SeasonLayout, blocks: Blocks, season: Floats, chance: float, doubts: Floats
) -> SeasonEffect | None:
    """Add the shapes and the dates to the season of the levels."""
    if blocks.shapes is not None:
        [shapes], [of_shapes], _ = estimate_seasons(
            blocks.shapes[None], layout.n_blocks, blocks.saturday
        )
        shapes = gaussian_filter1d(shapes, SHAPE_WEEKS, mode="wrap") if layout.is_year else shapes
        season, chance = season + shapes, max(chance, of_shapes)
    if chance < blocks.least_chance:
        return None
    table = season.T[(np.arange(layout.n_blocks) - blocks.first) % layout.n_blocks]
    effect = SeasonEffect(layout, blocks.start, table, doubts.copy(), blocks.log_offset)
    if not layout.is_year or blocks.shapes is None:
        return effect
    rests = blocks.values - effect.at(blocks.offsets + blocks.start)
    return replace(effect, by_date=date_effects(layout.days(blocks.offsets), rests))
