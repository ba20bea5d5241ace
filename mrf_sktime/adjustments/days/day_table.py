"""A series as a table of days by times of day, and what is usual in each cell of it."""

from typing import NamedTuple

import numpy as np

from mrf_sktime.adjustments.step_effects import StepEffects
from mrf_sktime.core.series_arrays import SeriesArrays
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Integers, Mask, ratio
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


class DayTable(NamedTuple):
    """The mean of a series' values in each cell, with NaN for none, and each value's cell."""

    means: Floats  # shape (rows, slots)
    first_row: int
    rows: Integers  # counted from the first
    slots: Integers

    @classmethod
    def of(cls, values: Floats, times: Integers, layout: DayLayout) -> "DayTable":
        rows, slots = layout.cells(times)
        first_row, known = int(rows[0]), ~np.isnan(values)
        rows = np.maximum(rows - first_row, 0)  # a clock may go back over midnight
        cells, size = (rows * layout.n_slots + slots)[known], (rows.max() + 1) * layout.n_slots
        means = ratio(np.bincount(cells, values[known], size), np.bincount(cells, minlength=size))
        return cls(means.reshape(-1, layout.n_slots), first_row, rows, slots)


def usual_with_drivers(
    values: Floats, times: Integers, layout: DayLayout, is_special: Mask, drivers: StepEffects
) -> tuple[Floats, Floats]:
    """Like `usual_values`, but the other weeks are compared as if they had this week's X."""
    free, shift, factor = (
        DayTable.of(part, times, layout).means
        for part in (drivers.forward(values), drivers.shift, drivers.factor)
    )
    earlier, around = usual_values(free, is_special, layout.span)
    return shift + factor * earlier, shift + factor * around


def usual_values(means: Floats, is_special: Mask, span: int) -> tuple[Floats, Floats]:
    """Return what each cell would hold on an ordinary day: by earlier rows, and by those round it.

    Either is a weighted mean of the same cell in other weeks, in which it is ordinary.
    """
    known = ~np.isnan(means) & ~is_special[:, None]
    tables = np.array([np.where(known, means, 0), known])
    earlier, later = np.zeros((2, *tables.shape))
    for count, weight in enumerate(WEEK_WEIGHTS, start=1):
        lag, weighted = count * (7 if span == 1 else 1), weight * tables
        earlier[:, lag:] += weighted[:, :-lag]
        later[:, :-lag] += weighted[:, lag:]
    return ratio(*earlier), ratio(*(earlier + later))
