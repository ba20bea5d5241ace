"""A series as a table of days by times of day, and what is usual in each cell of it."""

from math import prod
from typing import NamedTuple

import numpy as np

from mrf_sktime.adjustments.step_effects import StepEffects
from mrf_sktime.core.series_arrays import SeriesArrays
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Integers, Mask, group_means, ratio
from mrf_sktime.utils.seconds import DAY, MINUTE

FINEST_SLOT = 15 * MINUTE
# The weights of the same weekday 1, 2, 3 ... weeks away, or of the neighbours of a longer step.
WEEK_WEIGHTS = (1, 0.6, 0.3, 0.1, 0.01)


@saved_as("day_layout")
class DayLayout(NamedTuple):
    """How times fall into the cells of a table. Row r begins with day ``r * span + shift``."""

    slot: int  # the seconds of a column
    span: int = 1  # the days of a row, which is more than one only for longer steps
    shift: int = 0

    @classmethod
    def options(cls, series: SeriesArrays) -> list["DayLayout"]:
        """Return the layouts that a series may have: a week is stamped with either of its ends."""
        step = int(series.axis.step_seconds)
        if step <= DAY:
            return [cls(FINEST_SLOT if step < FINEST_SLOT else DAY // (DAY // step))]
        span, day = round(step / DAY), int(series.axis.local_times(series.first, 1)[0]) // DAY
        return [cls(DAY, span, day % span), cls(DAY, span, (day + 1) % span)]

    @property
    def n_slots(self) -> int:
        return -(-DAY // self.slot)

    def first_day(self, row: int) -> int:
        return row * self.span + self.shift

    def cells(self, times: Integers) -> tuple[Integers, Integers]:
        """Return the row and the column of each time."""
        days, seconds = np.divmod(times, DAY)
        return (days - self.shift) // self.span, seconds // self.slot


class DayCells(NamedTuple):
    """The cell of each of a series' values."""

    first_row: int
    rows: Integers  # counted from the first
    slots: Integers
    shape: tuple[int, int]  # rows and slots
    is_one_each: bool  # whether the values are a table of one column as they stand

    @classmethod
    def of(cls, series: SeriesArrays, layout: DayLayout) -> "DayCells":
        return cls.at(series.axis.local_times(series.first, len(series.values)), layout)

    @classmethod
    def at(cls, times: Integers, layout: DayLayout) -> "DayCells":
        if layout.n_slots == 1 and (times[1:] - times[:-1] == layout.span * DAY).all():
            first_row, n = (times.item(0) // DAY - layout.shift) // layout.span, len(times)
            return cls(first_row, np.arange(n), np.zeros(n, dtype=int), (n, 1), True)
        rows, slots = layout.cells(times)
        first_row = int(rows[0])
        rows = np.maximum(rows - first_row, 0)  # a clock may go back over midnight
        return cls(first_row, rows, slots, (int(rows.max()) + 1, layout.n_slots), False)

    @property
    def stop_row(self) -> int:
        return self.first_row + self.shape[0]

    def means(self, values: Floats) -> Floats:
        """Turn values of shape (..., steps) into means (..., rows, slots), with NaN for none."""
        if self.is_one_each:
            return values[..., None]
        cells, table = self.rows * self.shape[1] + self.slots, values.reshape(-1, len(self.rows))
        return group_means(cells, table, prod(self.shape)).reshape(*values.shape[:-1], *self.shape)


def usual_with_drivers(
    free: Floats, shift: Floats, factor: Floats, is_special: Mask, span: int, both_sides: bool
) -> Floats:
    """Like `usual_values`, but the other weeks are compared as if they had this week's X.

    The tables are the `driver_tables`.
    """
    return shift + factor * usual_values(free, is_special, span, both_sides)


def driver_tables(values: Floats, drivers: StepEffects) -> Floats:
    """Return the values without the drivers, and the drivers' shifts and factors."""
    return np.array([drivers.forward(values), drivers.shift, drivers.factor])


def usual_values(means: Floats, is_special: Mask, span: int, both_sides: bool) -> Floats:
    """Return what each cell of tables (..., rows, slots) would hold on an ordinary day.

    That is a weighted mean of the same cell in earlier weeks in which it is ordinary, or in those
    on ``both_sides``.
    """
    known = ~np.isnan(means) & ~is_special[:, None]
    return ratio(*week_sums(np.array([np.where(known, means, 0), known]), span, both_sides))


def week_sums(tables: Floats, span: int, both_sides: bool) -> Floats:
    """Add up the same cell of other weeks, by the `WEEK_WEIGHTS`."""
    week = tables.shape[-1] * (7 if span == 1 else 1)
    cells = tables.reshape(*tables.shape[:-2], -1)
    sums, weighted = np.zeros(cells.shape), np.empty(cells.shape)
    for count, weight in enumerate(WEEK_WEIGHTS, start=1):
        np.multiply(cells, weight, out=weighted)
        sums[..., count * week :] += weighted[..., : -count * week]
        if both_sides:
            sums[..., : -count * week] += weighted[..., count * week :]
    return sums.reshape(tables.shape)
