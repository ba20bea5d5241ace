"""Regular time axes: the map between stamps and whole positions, and the seasons of a step."""

from abc import ABC, abstractmethod
from bisect import bisect_right
from contextlib import suppress
from dataclasses import dataclass
from datetime import tzinfo
from functools import cached_property
from math import lcm

import numpy as np
import pandas as pd
from pandas import offsets

from mrf_sktime.saving.tree import saved_as
from mrf_sktime.series.stamps import show
from mrf_sktime.utils.arrays import Integers, Mask

HOUR, DAY, WEEK = 3600, 86_400, 604_800
# The steps in a year are rounded down, so it is a little longer than 365.25 days: an average month
# of 30.44 days must count twelve times, and not eleven.
YEAR = 365.45 * DAY
MAX_CYCLES = 7  # a step that does not divide a cycle must come back to its start within this many
MONTHLY = (offsets.MonthBegin, offsets.MonthEnd, offsets.BMonthBegin, offsets.BMonthEnd)
QUARTERLY = (offsets.QuarterBegin, offsets.QuarterEnd, offsets.BQuarterBegin, offsets.BQuarterEnd)


class Grid(ABC):
    """A regular time axis. Position 0 is its anchor."""

    @abstractmethod
    def labels(self, positions: Integers) -> pd.Index:
        """Return the stamps at the positions."""

    @abstractmethod
    def locate(self, stamps: pd.Index) -> tuple[Integers, Mask]:
        """Return the position at or near each stamp, and whether the stamp is on the grid."""

    @property
    @abstractmethod
    def spacing(self) -> str:
        """The step, for messages."""

    @cached_property
    def calendar(self) -> tuple[int, ...]:
        """The seasonal periods that the step suggests."""
        return ()

    def label(self, position: int) -> str:
        """Format one position for a message."""
        return show(self.labels(np.array([position]))[0])

    def off_grid(self, stamp: object, name: str) -> ValueError:
        return ValueError(
            f"{name} has the stamp {show(stamp)}, which is off the regular spacing of "
            f"{self.spacing} through {self.label(0)}; correct or drop it, or resample the series"
        )

    def _mismatch(self, stamps: pd.Index) -> ValueError:
        expected = self.labels(np.array([0]))
        return ValueError(
            f"the stamp {show(stamps[0])} is of type {stamps.dtype}, but the series has stamps of "
            f"type {expected.dtype} such as {show(expected[0])}; use the same kind, with the "
            "same time zone or none"
        )


@saved_as("integer_grid")
@dataclass(frozen=True)
class IntegerGrid(Grid):
    """Integers at a constant step."""

    anchor: int
    step: int

    def labels(self, positions: Integers) -> pd.Index:
        return pd.Index(self.anchor + self.step * positions.astype(np.int64))

    def locate(self, stamps: pd.Index) -> tuple[Integers, Mask]:
        if stamps.dtype.kind != "i":
            raise self._mismatch(stamps)
        positions, rest = np.divmod(stamps.to_numpy() - self.anchor, self.step)
        return positions, rest == 0

    @property
    def spacing(self) -> str:
        return str(self.step)


@saved_as("period_grid")
@dataclass(frozen=True)
class PeriodGrid(Grid):
    """Periods whose ordinals are a constant step apart."""

    anchor: int
    step: int
    freq: pd.DateOffset

    def labels(self, positions: Integers) -> pd.Index:
        ordinals = self.anchor + self.step * positions.astype(np.int64)
        return pd.PeriodIndex.from_ordinals(ordinals, freq=self.freq)

    def locate(self, stamps: pd.Index) -> tuple[Integers, Mask]:
        if isinstance(stamps, pd.DatetimeIndex):
            stamps = stamps.tz_localize(None).to_period(self.freq)
        if not isinstance(stamps, pd.PeriodIndex) or stamps.freq != self.freq:
            raise self._mismatch(stamps)
        positions, rest = np.divmod(stamps.asi8 - self.anchor, self.step)
        return positions, rest == 0

    @property
    def spacing(self) -> str:
        return str((self.freq.base * self.step).freqstr)

    @cached_property
    def calendar(self) -> tuple[int, ...]:
        return calendar_periods(self.freq.base * self.step)


@saved_as("date_grid")
@dataclass(frozen=True)
class DateGrid(Grid):
    """Dates an offset apart, on the wall clock or else in UTC. The anchor has no zone."""

    anchor: pd.Timestamp
    offset: pd.DateOffset
    zone: tzinfo | None
    wall_clock: bool
    unit: str

    @classmethod
    def ending(
        cls, stamps: pd.DatetimeIndex, offset: pd.DateOffset, wall_clock: bool
    ) -> "DateGrid":
        """Return the grid whose anchor is the last of the stamps."""
        last = stamps[-1]
        if stamps.tz is not None:
            last = last.tz_localize(None) if wall_clock else last.tz_convert(None)
        return cls(last, offset, stamps.tz, wall_clock, stamps.unit)

    def labels(self, positions: Integers) -> pd.Index:
        stamps = self._with_zone(self._plain_labels(positions))
        if len(positions) and (np.diff(positions) == 1).all():
            with suppress(Exception):  # pandas cannot name every frequency across a clock change
                stamps = pd.DatetimeIndex(stamps, freq=self.offset)
        return stamps

    def _plain_labels(self, positions: Integers) -> pd.DatetimeIndex:
        if not len(positions):
            return pd.DatetimeIndex([]).as_unit(self.unit)
        low, high = int(positions.min()), int(positions.max())
        duration = fixed_duration(self.offset)
        try:
            self._at(high).as_unit(self.unit)  # NumPy would overflow silently
            if duration is None:
                # One early, since business hours name a day's start by the previous day's end.
                start = self._at(low - 1)
                span = pd.date_range(
                    start, periods=high - low + 2, freq=self.offset, unit=self.unit
                )
                return pd.DatetimeIndex(span.to_numpy()[positions - low + 1])
        except (OverflowError, ValueError) as error:
            raise ValueError(
                f"{high:,} steps of {self.spacing} after {show(self.anchor)} is later than pandas "
                "can store; shorten the horizon, or index the series by periods"
            ) from error
        step = duration.as_unit(self.unit).to_timedelta64()
        return pd.DatetimeIndex(self.anchor.as_unit(self.unit).to_datetime64() + positions * step)

    def _at(self, position: int) -> pd.Timestamp:
        return self.anchor + position * self.offset

    def _with_zone(self, plain: pd.DatetimeIndex) -> pd.DatetimeIndex:
        if self.zone is None:
            return plain
        if not self.wall_clock:
            return plain.tz_localize("UTC").tz_convert(self.zone)
        first_of_two = np.ones(len(plain), dtype=bool)
        return plain.tz_localize(self.zone, ambiguous=first_of_two, nonexistent="shift_forward")

    def locate(self, stamps: pd.Index) -> tuple[Integers, Mask]:
        if not isinstance(stamps, pd.DatetimeIndex) or (stamps.tz is None) != (self.zone is None):
            raise self._mismatch(stamps)
        plain = stamps
        if self.zone is not None:
            plain = stamps.tz_convert(self.zone if self.wall_clock else "UTC").tz_localize(None)
        duration = fixed_duration(self.offset)
        if duration is None:
            span = np.arange(self._floor(plain.min()) - 1, self._floor(plain.max()) + 2)
            before = np.searchsorted(self._plain_labels(span).to_numpy(), plain.to_numpy(), "right")
            positions = span[before - 1]
        else:
            elapsed = plain.to_numpy() - self.anchor.to_datetime64()
            positions = elapsed // duration.to_timedelta64()
        expected = self._plain_labels(positions)
        on_grid = expected.to_numpy() == plain.to_numpy()
        if self.zone is not None and not on_grid.all():  # a time that a clock change skipped
            on_grid |= self._with_zone(expected) == stamps
        return positions, on_grid

    def _floor(self, stamp: pd.Timestamp) -> int:
        """Return the last position that is not after the stamp."""

        def is_after(position: int) -> bool:
            try:
                return bool(self._at(position) > stamp)
            except (OverflowError, ValueError):
                return position > 0

        reach = 2
        while is_after(-reach) or not is_after(reach):
            reach *= 2
        return bisect_right(range(-reach, reach), False, key=is_after) - reach - 1

    @property
    def spacing(self) -> str:
        return str(self.offset.freqstr)

    @cached_property
    def calendar(self) -> tuple[int, ...]:
        return calendar_periods(self.offset)


def fixed_duration(offset: pd.DateOffset) -> pd.Timedelta | None:
    """Return the length of a step on the clock, if all steps are equally long."""
    if isinstance(offset, offsets.Day | offsets.Week):
        return pd.Timedelta(days=offset.n * (7 if isinstance(offset, offsets.Week) else 1))
    return pd.Timedelta(offset) if isinstance(offset, offsets.Tick) else None


def calendar_periods(offset: pd.DateOffset) -> tuple[int, ...]:
    """Return the steps per day, week or year, for the two cycles nearest the step's length."""
    duration = fixed_duration(offset)
    if duration is not None:
        seconds = duration.total_seconds()
        if seconds % 1:
            return ()
        if seconds < DAY:
            cycles = (HOUR, DAY) if seconds < 60 else (DAY, WEEK)
            periods = [_steps_until_repeat(cycle, int(seconds)) for cycle in cycles]
        else:
            periods = [_steps_until_repeat(WEEK, int(seconds)), int(YEAR / seconds)]
    elif isinstance(offset, offsets.BusinessDay) and offset.n == 1:
        days = int(offset.calendar.weekmask.sum()) if offset.calendar is not None else 5
        periods = [days, 52 * days]
    elif isinstance(offset, offsets.SemiMonthBegin | offsets.SemiMonthEnd):
        periods = [_steps_until_repeat(24, offset.n)]
    else:
        months = 1 if isinstance(offset, MONTHLY) else 3 if isinstance(offset, QUARTERLY) else 0
        months = months or offset.kwds.get("months", 0)
        periods = [_steps_until_repeat(12, months * offset.n)] if months else []
    return tuple(sorted({period for period in periods if period > 1}))


def _steps_until_repeat(cycle: int, step: int) -> int:
    """Return the steps until a stamp is back at its place in a cycle; 1 if that takes long."""
    common = lcm(cycle, step)
    return common // step if common <= MAX_CYCLES * cycle else 1
