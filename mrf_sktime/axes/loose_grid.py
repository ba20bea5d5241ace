"""A time axis for stamps that only lie near its labels."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from mrf_sktime.axes.stamps import wall_seconds
from mrf_sktime.axes.time_grids import Grid
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Integers, Mask


def lateness(times: Integers, phase: int | Integers, length: int) -> Integers:
    """Return how late each time is for the nearest of ``phase + k * length``."""
    return (times - phase + length // 2) % length - length // 2


@saved_as("loose_grid")
@dataclass(frozen=True)
class LooseGrid(Grid):
    """Another grid, where a stamp stands for a label within ``tolerance`` seconds.

    That is the nearest one or, with ``by_month``, the one in the stamp's own month.
    """

    exact: Grid
    tolerance: float
    by_month: bool = False

    is_exact = False

    def labels(self, positions: Integers) -> pd.Index:
        return self.exact.labels(positions)

    def nearest(self, stamps: pd.Index) -> tuple[Integers, Floats]:
        """Return the position that each stamp stands for, and how many seconds it is away."""
        before = self.exact.locate(stamps)[0]
        labels = self.labels(before), self.labels(before + 1)
        early, late = (np.abs((label - stamps).total_seconds().to_numpy()) for label in labels)
        is_next = labels[1].month == stamps.month if self.by_month else late < early
        return before + is_next, np.where(is_next, late, early)

    def locate(self, stamps: pd.Index) -> tuple[Integers, Mask]:
        positions, distances = self.nearest(stamps)
        return positions, distances <= self.tolerance

    def is_closed(self, stamps: pd.Index) -> Mask:
        if self.opening is None:
            return super().is_closed(stamps)
        # A closed time lies whole steps from an open one; a stamp between steps is a mistake.
        positions, is_open = self.locate(stamps)
        assert self.step_seconds is not None
        nearest = wall_seconds(self.labels(positions))
        late = lateness(wall_seconds(stamps), nearest, int(self.step_seconds))
        return ~is_open & (np.abs(late) <= self.tolerance)

    @property
    def spacing(self) -> str:
        return self.exact.spacing

    @property
    def description(self) -> str:
        return f"{self.exact.description}, with stamps that may be early or late"

    @property
    def opening(self) -> tuple[int, ...] | None:
        return self.exact.opening

    def own_periods(self, periods: tuple[int, ...]) -> tuple[int, ...]:
        return self.exact.own_periods(periods)

    @cached_property
    def calendar(self) -> tuple[int, ...]:
        return self.exact.calendar

    @cached_property
    def step_seconds(self) -> float | None:
        return self.exact.step_seconds

    def local_times(self, first: int, count: int) -> Integers:
        return self.exact.local_times(first, count)

    @cached_property
    def season_grid(self) -> Grid | None:
        return self.exact.season_grid

    def season_positions(self, first: int, count: int) -> Integers:
        return self.exact.season_positions(first, count)


@saved_as("drifting_grid")
@dataclass(frozen=True)
class DriftingGrid(LooseGrid):
    """The axis of a logger whose stamps drift or restart: each stands for the nearest label."""

    may_crowd = True

    @property
    def description(self) -> str:
        return f"{self.exact.description}, with stamps that drift"
