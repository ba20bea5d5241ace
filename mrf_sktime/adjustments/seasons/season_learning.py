"""Learning a season in three layers: its level by block, the shape within blocks, single dates."""

from collections.abc import Sequence
from math import ceil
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
from mrf_sktime.utils.seconds import DAY
from mrf_sktime.utils.stacks import by_group, picked

MOST_CYCLES = 4
LEAST_KNOWN = 0.7  # of the blocks
# A season must be so likely. Rare sales need more, since it would turn their zeros into fractions.
LEAST_CHANCE, CHANCE_AMONG_ZEROS = 0.35, 0.95
SHAPE_WEEKS = 2  # the day's or the week's shape changes no faster within a year


class Geometry(NamedTuple):
    """What the series that are learned together share."""

    layout: SeasonLayout
    dates: tuple[int, int] | None  # for a year, the identity of the axis, and the start on it
    stop: int  # the offset after the last value, from the start of a cycle
    first_block: int
    saturday: int | None  # the block of a cycle that is one
    is_sparse: bool
    least_chance: float


class Cycles(NamedTuple):
    """A series' last cycles."""

    geometry: Geometry
    axis: Any
    start: int  # the grid position at which a cycle starts
    values: Floats
    log_offset: float | None


def learn_seasons(
    batch: Sequence[SeriesArrays], layouts: Sequence[SeasonLayout | None], is_given: bool
) -> list[SeasonEffect | None]:
    """Return each series' season in its layout, unless there seems to be none.

    One that ``is_given`` is always kept, however little of it the data supports.
    """
    pairs, least_chance = zip(batch, layouts, strict=True), 0 if is_given else LEAST_CHANCE
    cycles = [layout and _last_cycles(series, layout, least_chance) for series, layout in pairs]
    return by_group((one and one.geometry for one in cycles), _learn_alike, cycles)


def _last_cycles(series: SeriesArrays, layout: SeasonLayout, least_chance: float) -> Cycles | None:
    """Return what a season is learned from; None if the series can have none."""
    start, saturday = layout.start_after(series)
    values = series.values if series.values.min() > 0 else find_strays(series).hide(series).values
    stop = series.first + len(values) - start
    values = values[-int(MOST_CYCLES * layout.length) - stop :]
    first, block = int(layout.blocks(stop - len(values))), layout.length / layout.n_blocks
    if layout.is_year and len(values) > layout.length + 2 * block:
        # A part of a week would disagree with the whole one a year later.
        first += 1
        values = values[ceil(first * block - 0.5 + 1e-6) - stop :]
    known = values[values == values]
    if len(known) < MIN_VALUES or not (known[1:] < known[:-1]).any():  # a total must not fall
        return None
    offset = log_offset(known)
    is_sparse = bool(offset) and has_irregular_zeros(values, layout.inner)
    if is_sparse and layout.length == layout.n_blocks:
        is_sparse, least_chance = False, CHANCE_AMONG_ZEROS
    dates = (id(series.axis), start) if layout.is_year else None
    geometry = Geometry(layout, dates, stop, first, saturday, is_sparse, least_chance)
    return Cycles(geometry, series.axis, start, values, offset)


def _learn_alike(geometry: Geometry | None, batch: list[Cycles]) -> list[SeasonEffect | None]:
    found: list[SeasonEffect | None] = [None] * len(batch)
    if geometry is None:
        return found
    layout, _, stop, first, saturday, is_sparse, least_chance = geometry
    offsets = np.arange(stop - max(len(one.values) for one in batch), stop)
    blocks = layout.blocks(offsets) - first
    saturday = None if saturday is None else (saturday - first) % 7
    if blocks.item(-1) + 1 < layout.n_blocks:
        return found
    usual = table = _modelled(batch, geometry, offsets)
    numbers = list(range(len(batch)))
    if layout.is_year:
        days = batch[0].axis.local_times(batch[0].start + offsets.item(0), len(offsets)) // DAY
        days = np.maximum(days, days[0])  # a clock may go back over midnight
        # The clipping costs most, so it is left out where a year is unlikely even without it.
        plain = _joined(group_means(blocks, table))[:, None]
        rows = np.flatnonzero(estimate_seasons(plain, layout.n_blocks).chances >= least_chance / 2)
        if not len(rows):
            return found
        table, batch, numbers = table[rows], picked(batch, rows), rows.tolist()
        usual = without_odd_days(days, table)
    levels = group_means(blocks, usual)
    is_usable = (levels == levels).mean(axis=1) >= LEAST_KNOWN
    seasons, chances, doubts = estimate_seasons(_joined(levels)[:, None], layout.n_blocks, saturday)
    has_shapes = layout.has_shapes and not is_sparse
    # A weekend may differ by its shape alone. A year that changes the day also moves its level.
    may_have_season = (chances >= least_chance) | (has_shapes and not layout.is_year)
    rows = np.flatnonzero(is_usable & may_have_season)
    seasons, chances = seasons[rows], chances[rows]
    by_date: Sequence[Floats | None] = [None] * len(rows)
    if has_shapes and len(rows):
        shapes, of_shapes = _shapes(
            usual[rows] - levels[rows][:, blocks], layout, offsets, saturday
        )
        seasons, chances = seasons + shapes, np.maximum(chances, of_shapes)
    tables = seasons.swapaxes(1, 2)[:, (np.arange(layout.n_blocks) - first) % layout.n_blocks]
    if layout.is_year and not is_sparse and len(rows):
        rests = table[rows] - layout.read(tables, offsets)
        by_date = [row.copy() for row in date_effects(days, rests)]
    for row, season, dates, chance in zip(rows.tolist(), tables, by_date, chances, strict=True):
        if chance >= least_chance:
            _, _, start, values, offset = batch[row]
            if has_shapes and offset:
                slots = layout.slots(offsets[-len(values) :])
                season[:, np.bincount(slots, values > 0, layout.n_slots) == 0] = np.nan
            offset = 0.0 if is_sparse else offset
            found[numbers[row]] = SeasonEffect(
                layout, start, season.copy(), doubts[row].copy(), offset, dates
            )
    return found


def _shapes(
    rests: Floats, layout: SeasonLayout, offsets: Integers, saturday: int | None
) -> tuple[Floats, Floats]:
    """Return the season of each slot in what the levels leave, and the chance that it has any."""
    blocks = layout.blocks(offsets) - layout.blocks(offsets.item(0))
    n_blocks = blocks.item(-1) + 1
    cells = group_means(
        layout.slots(offsets) * n_blocks + blocks, rests, layout.n_slots * n_blocks, 0
    )
    shapes, chances, _ = estimate_seasons(
        cells.reshape(len(rests), -1, n_blocks), layout.n_blocks, saturday
    )
    return gaussian_filter1d(
        shapes, SHAPE_WEEKS, mode="wrap"
    ) if layout.is_year else shapes, chances


def _modelled(batch: list[Cycles], geometry: Geometry, offsets: Integers) -> Floats:
    """Return rows that end together, less their inner seasons, where the season is added."""
    layout, table = geometry.layout, np.full((len(batch), len(offsets)), np.nan)
    blocks = layout.blocks(offsets) - geometry.first_block
    for row, one in zip(table, batch, strict=True):
        row[-len(one.values) :] = one.values
    if geometry.is_sparse:  # it gets a plain factor on the means, which keeps the zeros
        table = group_means(blocks, table)[:, blocks]
    added = np.array([[np.nan if one.log_offset is None else one.log_offset] for one in batch])
    np.log(table + added, out=table, where=added == added)
    if not layout.inner or geometry.is_sparse:
        return table
    phases = offsets % layout.inner[-1]
    rests = table - group_means(blocks, table)[:, blocks] if layout.has_shapes else table
    return table - group_means(phases, rests)[:, phases]


def _joined(levels: Floats) -> Floats:
    """Return rows whose gaps are bridged by straight lines."""
    levels, places = levels.copy(), np.arange(levels.shape[1])
    for row in np.flatnonzero(np.isnan(levels).any(axis=1)).tolist():
        is_known = ~np.isnan(levels[row])
        levels[row] = np.interp(places, places[is_known], levels[row, is_known])
    return levels
