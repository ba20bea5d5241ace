"""Time axes without one regular step: stamps that repeat a pattern."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby

import numpy as np
import pandas as pd
from pandas import offsets

from mrf_sktime.axes.stamps import wall_seconds
from mrf_sktime.axes.time_grids import DateGrid, Grid
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Integers, Mask
from mrf_sktime.utils.seconds import DAY, FIRST_MONDAY, HOUR, MINUTE, WEEK

BUSINESS = (offsets.BusinessDay, offsets.BusinessHour)  # and their custom kinds
MONDAY = pd.Timestamp(FIRST_MONDAY, unit="D")
WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
WEEKS_IN_YEAR, DAYS_IN_YEAR = 52, 365.25


@saved_as("pattern_grid")
@dataclass(frozen=True)
class PatternGrid(Grid):
    """The same marks in every cycle, such as two days of a month or the ends of 4-4-5 periods.

    ``marks`` are increasing seconds after the cycle's own stamp, and span less than a cycle.
    """

    cycles: DateGrid
    marks: tuple[int, ...]

    @cached_property
    def _offsets(self) -> np.ndarray:
        return np.array(self.marks, dtype="timedelta64[s]")

    def plain_labels(self, positions: Integers) -> pd.DatetimeIndex:
        cycle, mark = np.divmod(positions, len(self.marks))
        return self.cycles.plain_labels(cycle) + self._offsets[mark]

    def labels(self, positions: Integers) -> pd.Index:
        return self.cycles.with_zone(self.plain_labels(positions))

    def locate(self, stamps: pd.Index) -> tuple[Integers, Mask]:
        plain = self.cycles.without_zone(stamps)
        cycle = self.cycles.plain_positions(plain - self._offsets[0])
        elapsed = plain.to_numpy() - self.cycles.plain_labels(cycle).to_numpy()
        mark = np.searchsorted(self._offsets.astype(elapsed.dtype), elapsed, "right") - 1
        return cycle * len(self.marks) + mark, self._offsets[mark] == elapsed

    @property
    def spacing(self) -> str:
        return f"{len(self.marks)} per {self.cycles.spacing}"

    @property
    def description(self) -> str:
        return f"{len(self.marks)} steps in each {self.cycles.spacing}"

    @cached_property
    def calendar(self) -> tuple[int, ...]:
        assert self.cycles.step_seconds is not None
        steps = round(DAYS_IN_YEAR * DAY / self.cycles.step_seconds) * len(self.marks)
        return (steps,) if steps > 1 else ()


@saved_as("opening_grid")
@dataclass(frozen=True)
class OpeningGrid(PatternGrid):
    """The open times of every week. The other multiples of ``tick`` seconds are closed."""

    tick: int
    freq: pd.DateOffset | None = None  # of the stamps, if they are periods

    @classmethod
    def of(cls, marks: Integers, like: DateGrid) -> "OpeningGrid":
        """Return the grid of some seconds after a Monday's start, on another grid's clock."""
        weeks = replace(like, anchor=MONDAY.as_unit(like.unit), offset=offsets.Week(weekday=0))
        return cls(weeks, tuple(marks.tolist()), int(np.gcd.reduce(np.r_[np.diff(marks), DAY])))

    def labels(self, positions: Integers) -> pd.Index:
        stamps = super().labels(positions)
        return stamps if self.freq is None else stamps.to_period(self.freq)

    def _dates(self, stamps: pd.Index) -> pd.Index:
        if self.freq is None:
            return stamps
        if isinstance(stamps, pd.DatetimeIndex):
            stamps = stamps.tz_localize(None).to_period(self.freq)
        if not isinstance(stamps, pd.PeriodIndex) or stamps.freq != self.freq:
            raise self._mismatch(stamps)
        return stamps.to_timestamp()

    def locate(self, stamps: pd.Index) -> tuple[Integers, Mask]:
        return super().locate(self._dates(stamps))

    def is_on_tick(self, stamps: pd.Index) -> Mask:
        """Mark the stamps that are either open or closed."""
        elapsed = self.cycles.without_zone(self._dates(stamps)).to_numpy() - MONDAY.to_datetime64()
        return ((elapsed - self._offsets[0]) % np.timedelta64(self.tick, "s")).astype(int) == 0

    def is_closed(self, stamps: pd.Index) -> Mask:
        return self.is_on_tick(stamps) & ~self.locate(stamps)[1]

    @property
    def opening(self) -> tuple[int, ...]:
        return self.marks

    @cached_property
    def step_seconds(self) -> float:
        return self.tick

    @cached_property
    def _times_by_weekday(self) -> dict[int, tuple[int, ...]]:
        by_day = groupby(self.marks, lambda mark: mark // DAY)
        return {day: tuple(mark % DAY for mark in marks) for day, marks in by_day}

    @cached_property
    def calendar(self) -> tuple[int, ...]:
        week, days = len(self.marks), set(self._times_by_weekday.values())
        if week == len(self._times_by_weekday):
            return (week, WEEKS_IN_YEAR * week)
        # Days with different hours have no common number of steps.
        return tuple(sorted({len(days.pop()) if len(days) == 1 else week, week}))

    def own_periods(self, periods: tuple[int, ...]) -> tuple[int, ...]:
        per_day, year = DAY // self.tick, WEEKS_IN_YEAR * len(self.marks)
        meanings = {7 * per_day: len(self.marks), 364 * per_day: year, 365 * per_day: year}
        meanings[per_day] = self.calendar[0]
        counted = {sp if sp in self.calendar else meanings.get(sp, sp) for sp in periods}
        return tuple(sorted(counted))

    @property
    def spacing(self) -> str:
        return "D" if self.tick == DAY else pd.tseries.frequencies.to_offset(self._step).freqstr

    @property
    def _step(self) -> pd.Timedelta:
        return pd.Timedelta(seconds=self.tick)

    @property
    def description(self) -> str:
        weekdays: dict[tuple[int, ...], list[int]] = {}
        for day, times in self._times_by_weekday.items():
            weekdays.setdefault(times, []).append(day)
        parts = []
        for times, days in weekdays.items():
            parts.append(_show_runs(days, 1, [WEEKDAYS[day] for day in days]))
            if self.tick < DAY:
                parts[-1] += " " + _show_runs(times, self.tick, list(map(_show_time, times)))
        clock = "" if self.cycles.wall_clock else " (UTC)"
        return f"steps of {self.spacing}, open {'; '.join(parts)}{clock}"

    def off_grid(self, stamp: object, name: str) -> ValueError:
        return ValueError(
            f"{name} has the stamp {stamp}, which is off the series' {self.description}; "
            "correct or drop it, or resample the series"
        )


def _show_time(seconds: int) -> str:
    return str(pd.Timestamp(seconds, unit="s").time())[: 8 if seconds % MINUTE else 5]


def _show_runs(numbers: list[int] | tuple[int, ...], step: int, names: list[str]) -> str:
    """Join the names of some numbers, with "first to last" for three or more in a row."""
    runs = np.split(np.array(names), np.flatnonzero(np.diff(numbers) != step) + 1)
    return ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 2 else ", ".join(run) for run in runs)


class _NearlyWeeklyGrid(Grid):
    """A grid that is its ``week``, except for a few stamps more or less."""

    week: OpeningGrid

    @property
    def opening(self) -> tuple[int, ...]:
        return self.week.marks

    def is_closed(self, stamps: pd.Index) -> Mask:
        return self.week.is_on_tick(stamps) & ~self.locate(stamps)[1]

    def own_periods(self, periods: tuple[int, ...]) -> tuple[int, ...]:
        return self.week.own_periods(periods)

    @cached_property
    def calendar(self) -> tuple[int, ...]:
        return tuple(period for period in self.week.calendar if period > 1)

    @cached_property
    def step_seconds(self) -> float:
        return self.week.tick

    def season_positions(self, first: int, count: int) -> Integers:
        weeks, rest = np.divmod(self.local_times(first, count) - FIRST_MONDAY * DAY, WEEK)
        return weeks * len(self.opening) + np.searchsorted(self.opening, rest)


@saved_as("zoned_opening_grid")
@dataclass(frozen=True)
class ZonedOpeningGrid(_NearlyWeeklyGrid):
    """An opening pattern with an hour that clock changes skip or double. It counts the instants.

    Position 0 is the first instant at or after the position ``anchor`` of the ``week``.
    """

    week: OpeningGrid
    anchor: int

    def _instants(self, low: int, high: int) -> tuple[pd.DatetimeIndex, int]:
        """Return the instants round some positions and position 0, and where that one stands."""
        # A year's two changes move the count by two hours at most.
        slack = (3 + (high - low) // len(self.week.marks) // 26) * (HOUR // self.week.tick + 1) * 2
        places = np.arange(min(low, 0) - slack, max(high, 0) + slack)
        plain, zone = self.week.plain_labels(self.anchor + places), self.week.cycles.zone
        first, second = (
            plain.tz_localize(zone, ambiguous=np.full(len(plain), is_first), nonexistent="NaT")
            for is_first in (True, False)
        )
        instants = first.append(second).dropna().unique().sort_values()
        return instants, int(instants.searchsorted(first[places >= 0].dropna()[0]))

    def labels(self, positions: Integers) -> pd.Index:
        instants, zero = self._instants(positions.min(initial=0), positions.max(initial=0))
        return instants[zero + positions]

    def locate(self, stamps: pd.Index) -> tuple[Integers, Mask]:
        places = self.week.locate(stamps)[0] - self.anchor
        instants, zero = self._instants(places.min(initial=0), places.max(initial=0))
        known, asked = (times.tz_convert(None).to_numpy() for times in (instants, stamps))
        rows = np.searchsorted(known, asked, "right") - 1
        return rows - zero, instants[rows] == stamps

    @property
    def spacing(self) -> str:
        return self.week.spacing

    @property
    def description(self) -> str:
        return self.week.description

    @cached_property
    def season_grid(self) -> Grid:
        return self.week


@saved_as("business_grid")
@dataclass(frozen=True)
class BusinessGrid(_NearlyWeeklyGrid, DateGrid):
    """pandas' business days or hours: an opening pattern that may also skip holidays."""

    @cached_property
    def week(self) -> OpeningGrid:  # type: ignore[override]
        """The same offset, but without its holidays."""
        settings = {k: v for k, v in self.offset.kwds.items() if k not in ("holidays", "calendar")}
        if isinstance(self.offset, offsets.CustomBusinessDay | offsets.CustomBusinessHour):
            settings["weekmask"] = self.offset.calendar.weekmask.astype(int).tolist()
        offset = type(self.offset)(**settings)
        week = pd.date_range(self.anchor, self.anchor + pd.Timedelta(days=7), freq=offset)
        return OpeningGrid.of(np.unique((wall_seconds(week) - FIRST_MONDAY * DAY) % WEEK), self)

    @property
    def description(self) -> str:
        return self.week.description + (", except on holidays" if self.season_grid else "")

    @cached_property
    def season_grid(self) -> Grid | None:
        calendar = self.offset.calendar
        return self.week if calendar is not None and len(calendar.holidays) else None


def date_grid(stamps: pd.DatetimeIndex, offset: pd.DateOffset, wall_clock: bool) -> DateGrid:
    """Return the grid of a pandas offset that ends at the last of the stamps."""
    is_business = isinstance(offset, BUSINESS) and offset.n == 1 and wall_clock
    return (BusinessGrid if is_business else DateGrid).ending(stamps, offset, wall_clock)
