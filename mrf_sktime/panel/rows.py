"""The rows of a table, grouped by series and put in time order."""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mrf_sktime.axes.frequency import Placement, infer_grid
from mrf_sktime.axes.stamps import read_stamps, show
from mrf_sktime.axes.time_grids import Grid
from mrf_sktime.axes.uneven_stamps import LEAST_STAMPS
from mrf_sktime.panel.keys import warn_of_twins
from mrf_sktime.text.zones import is_doubled_hour
from mrf_sktime.utils.arrays import Integers, Mask

CLEAR_SHARE = 0.9  # of a series' own steps; with fewer, a step longer than its panel's is chance


@dataclass(eq=False)
class SortedRows:
    """An index, sorted. An instance is one combination of the levels before the time level."""

    name: str
    instances: pd.Index | None
    bounds: list[int]  # instance i has the sorted rows bounds[i]:bounds[i + 1]
    times: pd.Index  # distinct and increasing
    codes: Integers  # each sorted row's place in times
    order: Integers | None  # the original row of each sorted row, if they differ
    _located: dict[Grid, tuple[Integers, Mask]] = field(default_factory=dict)
    _closed: dict[Grid, Mask] = field(default_factory=dict)
    _inferred: dict[tuple[bytes, bool, bool], Placement] = field(default_factory=dict)
    _shared: dict[bool, Placement | None] = field(default_factory=dict)
    _doubled: dict[bytes, bool] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.bounds) - 1

    def source(self, instance: int) -> slice | Integers:
        """Return the instance's row numbers in the original table, in time order."""
        rows = slice(self.bounds[instance], self.bounds[instance + 1])
        return rows if self.order is None else self.order[rows]

    def only_at(self, is_kept: Mask) -> tuple[Integers, "SortedRows"]:
        """Return the original rows at some of the ``times``, and an index of those alone."""
        places = np.flatnonzero(is_kept[self.codes])
        bounds = places.searchsorted(self.bounds).tolist()
        kept = replace(self, bounds=bounds, codes=self.codes[places], order=None)
        return places if self.order is None else self.order[places], kept

    @cached_property
    def has_repeats(self) -> bool:
        same = np.flatnonzero(self.codes[1:] == self.codes[:-1]) + 1
        return not np.isin(same, self.bounds).all()

    def stamp_codes(self, instance: int) -> Integers:
        """Return the instance's places in ``times``. Only a clock change may repeat one."""
        codes = self.codes[self.bounds[instance] : self.bounds[instance + 1]]
        if self.has_repeats and len(repeated := codes[1:][codes[1:] == codes[:-1]]):
            key = repeated.tobytes()
            if key not in self._doubled:
                self._doubled[key] = is_doubled_hour(self.times[repeated], self.times)
            if self._doubled[key]:
                return codes
            levels = 0 if self.instances is None else list(range(self.instances.nlevels + 1))
            raise ValueError(
                f"{self.name} has the duplicate stamp {show(self.times[repeated[0]])}; "
                f"keep one row per stamp, for example with groupby(level={levels}).mean(). If a "
                "clock change repeats it, add the time zone; if the rows belong to several series, "
                "index them by (series, time)"
            )
        return codes

    def stamps(self, instance: int) -> pd.Index:
        return self.times[self.stamp_codes(instance)]

    def locate_times(self, grid: Grid) -> tuple[Integers, Mask]:
        """Return the positions of all ``times`` on a grid, and which of them are on it."""
        if grid not in self._located:
            self._located[grid] = grid.locate(self.times)
        return self._located[grid]

    def locate(self, instance: int, grid: Grid) -> tuple[Integers, Mask]:
        """Return the instance's positions on a grid, and which of its stamps are on it."""
        positions, on_grid = self.locate_times(grid)
        codes = self.stamp_codes(instance)
        return positions[codes], on_grid[codes]

    def closed(self, instance: int, grid: Grid) -> Mask | None:
        """Mark the instance's stamps at which a grid is closed; None if there is no such stamp."""
        if grid.opening is None:
            return None
        if grid not in self._closed:
            self._closed[grid] = grid.is_closed(self.times)
        closed = self._closed[grid][self.stamp_codes(instance)]
        return closed if closed.any() else None

    def positions(self, instance: int, grid: Grid) -> Integers:
        """Return the instance's positions on a grid where each of its stamps is open or closed."""
        positions, fits = self.locate(instance, grid)
        if not (grid.is_exact or grid.may_crowd):  # two stamps must not stand for the same label
            taken, codes = np.flatnonzero(fits), self.stamp_codes(instance)
            fits[taken[1:]] = (np.diff(positions[taken]) > 0) | (np.diff(codes[taken]) == 0)
        if not fits.all() and (closed := self.closed(instance, grid)) is not None:
            fits |= closed
        if not fits.all():
            raise grid.off_grid(self.stamps(instance)[fits.argmin()], self.name)
        return positions

    def shared_grid(self, absent_is_zero: bool) -> Placement | None:
        """Return the grid of all instances' stamps together, if they have one."""
        if absent_is_zero not in self._shared:
            self._shared[absent_is_zero] = None
            with suppress(ValueError):
                self._shared[absent_is_zero] = infer_grid(self.times, self.name, absent_is_zero)
        return self._shared[absent_is_zero]

    def place(
        self, instance: int, absent_is_zero: bool = False, stored: Grid | None = None
    ) -> tuple[Grid, Integers]:
        """Return an instance's grid, and its positions on it.

        It takes the panel's grid, which is a ``stored`` one or else the whole table's, unless its
        own stamps clearly show another. Where absent stamps are zeros, they never do.
        """
        codes = self.stamp_codes(instance)
        common = self._common_grid(instance, absent_is_zero, stored)
        if common is not None:
            is_complete = common.positions[-1] - common.positions[0] == len(codes) - 1
            if self.instances is None or absent_is_zero or is_complete:
                return common
        may_borrow = common is not None and (common.grid is stored or self._has_dense_instance)
        try:
            own = self._own_grid(codes, absent_is_zero, may_drift=common is None)
        except ValueError:
            if common is None or not may_borrow:
                raise
            return common
        if common is None:
            return own
        steps = np.diff(own.positions)
        is_sparse = len(codes) < LEAST_STAMPS or np.mean(steps == 1) < CLEAR_SHARE
        is_same = np.array_equal(steps, np.diff(common.positions))
        return common if is_same or (may_borrow and is_sparse and not own.grid.opening) else own

    def _common_grid(
        self, instance: int, absent_is_zero: bool, stored: Grid | None
    ) -> Placement | None:
        if stored is not None:
            with suppress(ValueError):
                positions = self.positions(instance, stored)
                if self.closed(instance, stored) is None:
                    return Placement(stored, positions)
        shared = self.shared_grid(absent_is_zero)
        return shared and Placement(shared.grid, shared.positions[self.stamp_codes(instance)])

    def _own_grid(self, codes: Integers, absent_is_zero: bool, may_drift: bool) -> Placement:
        key = codes.tobytes(), absent_is_zero, may_drift
        if key not in self._inferred:
            distinct, rows = np.unique(codes, return_inverse=True)
            stamps = self.times if self.instances is None else self.times[distinct]
            grid, found = infer_grid(stamps, self.name, absent_is_zero, may_drift)
            self._inferred[key] = Placement(grid, found[rows])
        return self._inferred[key]

    @cached_property
    def _has_dense_instance(self) -> bool:
        """Whether the table's step is that of some series, and no mere sum of their stamps."""
        shared = self.shared_grid(absent_is_zero=False)
        assert shared is not None
        follows = np.r_[np.diff(shared.positions[self.codes]) == 1, False]
        follows[np.array(self.bounds[1:]) - 1] = False
        return bool((2 * np.add.reduceat(follows, self.bounds[:-1]) >= np.diff(self.bounds)).any())

    @cached_property
    def commonest_grid(self) -> Grid:
        """The grid that most instances have, to lend to one whose stamps are faulty."""
        counts: Counter[Grid] = Counter()
        for instance in range(len(self)):
            with suppress(ValueError):
                counts[self.place(instance)[0]] += 1
        if not counts:
            return infer_grid(self.times, self.name)[0]
        return max(counts, key=lambda grid: (counts[grid], repr(grid)))  # a tie ignores the order


def read_rows(index: pd.Index, name: str) -> SortedRows:
    """Group and sort an index whose last level is time."""
    if index.nlevels > 1:
        return _read_levels(index, name)
    stamps = read_stamps(index.get_level_values(0), name)
    if stamps.is_monotonic_increasing and stamps.is_unique:
        return SortedRows(name, None, [0, len(index)], stamps, np.arange(len(index)), None)
    codes, times = stamps.factorize(sort=True)
    order = np.argsort(codes, kind="stable")
    return SortedRows(name, None, [0, len(index)], _without_frequency(times), codes[order], order)


def _without_frequency(times: pd.Index) -> pd.Index:
    """Drop a frequency that reversing has made negative."""
    return pd.DatetimeIndex(times, freq=None) if isinstance(times, pd.DatetimeIndex) else times


def _read_levels(index: pd.MultiIndex, name: str) -> SortedRows:
    if any(codes.min() < 0 for codes in index.codes):
        raise ValueError(f"{name} has a missing series name or stamp in its index; drop those rows")
    *keys, codes = index.codes
    used = np.zeros(len(index.levels[-1]), dtype=bool)
    used[codes] = True
    level = index.levels[-1] if used.all() else index.levels[-1][used]
    try:
        times = read_stamps(level, name)
    except TypeError as error:
        raise type(error)(f"{error}. In a MultiIndex, time must be the last level") from None
    if not (used.all() and times.is_monotonic_increasing and times.is_unique):
        ranks = np.zeros(len(used), dtype=codes.dtype)
        ranks[used], times = times.factorize(sort=True)
        codes, times = ranks[codes], _without_frequency(times)
    starts = _run_starts(keys)
    order = None
    backward = np.flatnonzero(codes[1:] < codes[:-1]) + 1
    if not np.isin(backward, starts).all() or not index[starts].droplevel(-1).is_unique:
        ranked = [_ranks(index.levels[number])[key] for number, key in enumerate(keys)]
        order = np.lexsort([codes, *reversed(ranked)])
        codes, starts = codes[order], _run_starts([key[order] for key in keys])
    instances = index[starts if order is None else order[starts]].droplevel(-1)
    warn_of_twins(instances, name)
    return SortedRows(name, instances, [*starts.tolist(), len(index)], times, codes, order)


def _run_starts(keys: list[Any]) -> Integers:
    changed = np.zeros(len(keys[0]), dtype=bool)
    changed[0] = True
    for key in keys:
        changed[1:] |= key[1:] != key[:-1]
    return np.flatnonzero(changed)


def _ranks(level: pd.Index) -> Integers:
    return level.factorize(sort=True)[0].astype(np.int32)
