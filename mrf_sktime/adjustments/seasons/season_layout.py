"""Which season a series' model cannot learn, and how its steps fall into blocks and slots."""

from typing import NamedTuple

import numpy as np

from mrf_sktime.core.seasons.periods import Periods
from mrf_sktime.core.series_arrays import LONGEST_WEEK, SeriesArrays
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Integers
from mrf_sktime.utils.seconds import DAY, WEEK, first_days_of, month_of, weekday_of

YEAR_DAYS, N_DATES, WEEKS_IN_YEAR = 365.25, 12 * 31, 52
MOST_BLOCKS, MOST_SLOTS = 53, 96  # in a cycle, and in the shortest season
SATURDAY = 5


@saved_as("season_layout")
class SeasonLayout(NamedTuple):
    """A cycle of ``n_blocks`` blocks. Each step also has its slot in the ``inner`` season."""

    period: int  # as it is reported
    length: float  # in steps; a year of days has a fraction
    n_blocks: int
    inner: Periods  # the shorter seasons, which are the model's
    is_year: bool  # whether it is a year of dates, with steps of a day at most

    @classmethod
    def of(
        cls, series: SeriesArrays, periods: Periods, inner: Periods, with_year: bool
    ) -> "SeasonLayout | None":
        """Return the first of the ``periods`` after the ``inner`` ones, if the series covers it.

        ``with_year``, a year follows the day or the week of data within days, which no model has.
        """
        n, week = len(series.values), steps_in_week(series)
        if len(inner) < len(periods):
            period = periods[len(inner)]
        elif with_year and week > 7 and periods and not any(week % inside for inside in periods):
            period = WEEKS_IN_YEAR * week
        else:
            return None
        is_year = is_year_of(period, week)
        length = week * YEAR_DAYS / 7 if is_year else period
        if n < period:
            return None
        is_nested = inner and period % inner[-1] == 0 and period // inner[-1] <= LONGEST_WEEK
        n_blocks = period if period <= MOST_BLOCKS else WEEKS_IN_YEAR
        return cls(period, length, period // inner[-1] if is_nested else n_blocks, inner, is_year)

    @property
    def n_slots(self) -> int:
        return min(self.inner[0], MOST_SLOTS) if self.inner else 1

    @property
    def has_shapes(self) -> bool:
        """Whether a block holds a whole inner season, whose shape may then vary by block."""
        return bool(self.inner) and self.length >= self.n_blocks * self.inner[0]

    @property
    def is_stepwise(self) -> bool:
        """Whether blocks are steps or days. Between any others, the season moves smoothly."""
        return self.length / self.n_blocks in (1, *self.inner)

    def read(self, tables: Floats, offsets: Integers) -> Floats:
        """Return at some steps what tables hold, whose last axes are the blocks and the slots."""
        slots = self.slots(offsets) if tables.shape[-1] > 1 else 0
        if self.is_stepwise:
            return tables[..., self.blocks(offsets) % self.n_blocks, slots]
        places = (offsets + 0.5) * (self.n_blocks / self.length) - 0.5
        blocks = np.floor(places).astype(int)
        low, high = (tables[..., (blocks + later) % self.n_blocks, slots] for later in (0, 1))
        return low + (places - blocks) * (high - low)

    def slots(self, offsets: Integers) -> Integers:
        return (
            offsets % self.inner[0] * self.n_slots // self.inner[0] if self.inner else 0 * offsets
        )

    def blocks(self, offsets: Integers | int) -> Integers:
        """Return the block of steps that are counted from the start of a cycle."""
        return np.floor((offsets + 0.5) * (self.n_blocks / self.length)).astype(int)

    def start_after(self, series: SeriesArrays) -> tuple[int, int | None]:
        """Return the position where a cycle is to start: at the series' end, or the next midnight.

        For a week of dates, also return the block of its Saturday.
        """
        end, week = series.first + len(series.values), steps_in_week(series)
        if not week or (self.is_year and week <= 7):
            return end, None
        days = series.axis.local_times(end - 1, int(DAY // series.axis.step_seconds) + 2) // DAY
        ahead = int(np.argmax(days > days[0]))
        is_week = self.period == week and self.n_blocks == 7
        return end + ahead - 1, int(SATURDAY - weekday_of(days[ahead])) % 7 if is_week else None


def is_year_of(period: int, week: int) -> bool:
    """Tell whether a period is about a year, with so many steps in a week."""
    return week > 1 and abs(period / week - YEAR_DAYS / 7) < 0.3


def date_of(days: Integers) -> Integers:
    """Return the place of each day in a year of twelve months with 31 days."""
    first, last = month_of(np.array([days.min(), days.max()]) * DAY).tolist()
    starts = first_days_of(np.arange(first, last + 1))
    months = starts.searchsorted(days, "right") - 1
    return (first + months) % 12 * 31 + days - starts[months]


def steps_in_week(series: SeriesArrays) -> int:
    """Return the steps in a week, if a series has dates and a whole number of steps in a day."""
    step = series.axis.step_seconds if series.axis is not None else None
    if not step or DAY % step:
        return 0
    return len(series.axis.opening) if series.axis.opening else int(WEEK // step)
