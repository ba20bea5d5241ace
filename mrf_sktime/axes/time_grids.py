"""Time axes: the map between stamps and whole positions, and the axes with one regular step."""

from abc import ABC, abstractmethod
from bisect import bisect_right
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import timezone, tzinfo
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from dateutil.tz import tzoffset

from mrf_sktime.axes.stamps import show, wall_seconds
from mrf_sktime.axes.step_lengths import calendar_periods, fixed_duration
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Integers, Mask
from mrf_sktime.utils.seconds import HOUR, WEEK, month_of

# Local times are computed for this many further positions, which the forecast will ask for next.
SPARE_POSITIONS = 64


class Grid(ABC):
    """A time axis: its stamps, numbered by whole positions.

    The models know a grid only as ``SeriesArrays.axis``, and ask it for plain numbers.
    """

    is_exact = True  # False if a stamp near a label stands for it
    may_crowd = False  # True if several stamps may stand for one label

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

    @property
    def description(self) -> str:
        """The axis in a few words."""
        return f"steps of {self.spacing}"

    @property
    def opening(self) -> tuple[int, ...] | None:
        """If the axis skips closed times, its stamps' seconds after the start of a Monday."""
        return None

    def is_closed(self, stamps: pd.Index) -> Mask:
        """Mark the stamps that the axis skips, as opposed to those that miss its spacing."""
        return np.zeros(len(stamps), dtype=bool)

    def own_periods(self, periods: tuple[int, ...]) -> tuple[int, ...]:
        """Return the periods, with a calendar day, week or year counted in the axis' steps."""
        return periods

    @cached_property
    def step_seconds(self) -> float | None:
        """The time that a value stands for; None if the stamps are not dates."""
        return float(np.median(np.diff(self._times_to_zero)))

    @cached_property
    def _times_to_zero(self) -> Integers:
        return self._local_times(np.arange(-4, 1))

    @cached_property
    def month_at_zero(self) -> int | None:
        """The month of position 0, from January 1970; None unless steps are calendar months."""
        if self.calendar != (12,):
            return None
        months, are_weeks = month_of(self._times_to_zero), np.diff(self._times_to_zero) % WEEK == 0
        return months.item(-1) if (np.diff(months) == 1).all() and not are_weeks.all() else None

    @property
    def is_monthly(self) -> bool:
        return self.month_at_zero is not None

    def local_times(self, first: int, count: int) -> Integers:
        """Return the wall clock at consecutive positions, in seconds since 1970."""
        start, times = vars(self).get("_known_times") or (first, np.empty(0, dtype=int))
        if first < start or first + count > start + len(times):
            low, high = min(first, start), max(first + count, start + len(times))
            try:
                start, times = low, self._local_times(np.arange(low, high + SPARE_POSITIONS))
            except ValueError:  # the spare ones are later than pandas can store
                start, times = low, self._local_times(np.arange(low, high))
            vars(self)["_known_times"] = start, times  # replaced whole, for other threads
        return times[first - start : first - start + count]

    def _local_times(self, positions: Integers) -> Integers:
        return wall_seconds(self.labels(positions))

    @cached_property
    def season_grid(self) -> "Grid | None":
        """The axis on which seasons are regular, if a clock change or a holiday upsets this one."""
        return None

    def season_positions(self, first: int, count: int) -> Integers:
        """Return where consecutive positions lie on the `season_grid`; they may skip or repeat."""
        raise NotImplementedError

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


def stamps_like(stamps: pd.Index, grid: Grid) -> pd.Index:
    """Return dates as a grid's periods, or in its time zone if they have none."""
    example = grid.labels(np.array([0]))
    if isinstance(stamps, pd.DatetimeIndex) and isinstance(example, pd.PeriodIndex):
        return stamps.tz_localize(None).to_period(example.freq)
    is_naive = isinstance(stamps, pd.DatetimeIndex) and stamps.tz is None
    return stamps.tz_localize(example.tz) if is_naive and getattr(example, "tz", None) else stamps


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

    @cached_property
    def step_seconds(self) -> None:
        return None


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
    zone: tzinfo | None = field(hash=False)  # dateutil's zones cannot be hashed
    wall_clock: bool
    unit: str

    @classmethod
    def ending(cls, stamps: pd.DatetimeIndex, offset: pd.DateOffset, wall_clock: bool) -> Self:
        """Return the grid whose anchor is the last of the stamps."""
        last = stamps[-1]
        if stamps.tz is not None:
            last = last.tz_localize(None) if wall_clock else last.tz_convert(None)
        return cls(last, offset, stamps.tz, wall_clock, stamps.unit)

    def labels(self, positions: Integers) -> pd.Index:
        is_run = len(positions) and (np.diff(positions) == 1).all()
        if is_run and self.zone is None and isinstance(self.offset, pd.offsets.Tick):
            # This is four times as fast. What pandas cannot store gets its error below.
            with suppress(OverflowError, ValueError):
                start = self._at(positions.item(0))
                return pd.date_range(
                    start, periods=len(positions), freq=self.offset, unit=self.unit
                )
        stamps = self.with_zone(self.plain_labels(positions))
        if is_run:
            with suppress(Exception):  # pandas cannot name every frequency across a clock change
                stamps = pd.DatetimeIndex(stamps, freq=self.offset)
        return stamps

    def plain_labels(self, positions: Integers) -> pd.DatetimeIndex:
        """Return the stamps on the grid's own clock, without a zone."""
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
        # pandas' fiscal offsets cannot be multiplied by zero.
        return self.anchor + position * self.offset if position else self.anchor

    def with_zone(self, plain: pd.DatetimeIndex) -> pd.DatetimeIndex:
        if self.zone is None:
            return plain
        if not self.wall_clock:
            return plain.tz_localize("UTC").tz_convert(self.zone)
        first_of_two = np.ones(len(plain), dtype=bool)
        return plain.tz_localize(self.zone, ambiguous=first_of_two, nonexistent="shift_forward")

    def without_zone(self, stamps: pd.Index) -> pd.DatetimeIndex:
        """Return stamps as the grid's own clock shows them."""
        if not isinstance(stamps, pd.DatetimeIndex) or (stamps.tz is None) != (self.zone is None):
            raise self._mismatch(stamps)
        if self.zone is None:
            return stamps
        if self.wall_clock and _is_bare_offset(self.zone) and stamps.tz != self.zone:
            # Text from one winter names only an offset, and summer's text will have another.
            local, converted = wall_seconds(stamps), wall_seconds(stamps.tz_convert(self.zone))
            if np.abs(local - converted).max() <= HOUR and not self._all_on_grid(converted):
                return stamps.tz_localize(None)
        return stamps.tz_convert(self.zone if self.wall_clock else "UTC").tz_localize(None)

    def _all_on_grid(self, seconds: Integers) -> bool:
        plain = pd.to_datetime(seconds, unit="s")
        return bool((self.plain_labels(self.plain_positions(plain)) == plain).all())

    def plain_positions(self, plain: pd.DatetimeIndex) -> Integers:
        """Return the last position that is not after each stamp without a zone."""
        duration = fixed_duration(self.offset)
        if duration is None:
            span = np.arange(self._floor(plain.min()) - 1, self._floor(plain.max()) + 2)
            before = np.searchsorted(self.plain_labels(span).to_numpy(), plain.to_numpy(), "right")
            return span[before - 1]
        return (plain.to_numpy() - self.anchor.to_datetime64()) // duration.to_timedelta64()

    def locate(self, stamps: pd.Index) -> tuple[Integers, Mask]:
        plain = self.without_zone(stamps)
        positions = self.plain_positions(plain)
        expected = self.plain_labels(positions)
        on_grid = expected.to_numpy() == plain.to_numpy()
        if self.zone is not None and not on_grid.all():  # a time that a clock change skipped
            on_grid |= self.with_zone(expected) == stamps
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

    @cached_property
    def step_seconds(self) -> float | None:
        duration = fixed_duration(self.offset)
        return super().step_seconds if duration is None else duration.total_seconds()

    def _local_times(self, positions: Integers) -> Integers:
        duration = fixed_duration(self.offset)
        if duration is not None and self.zone is None and not duration.total_seconds() % 1:
            anchor = self.anchor.to_datetime64().astype("datetime64[s]").astype(np.int64)
            return anchor + positions * int(duration.total_seconds())  # a tenth of pandas' time
        plain = self.plain_labels(positions)
        return wall_seconds(plain if self.wall_clock else self.with_zone(plain))

    @cached_property
    def season_grid(self) -> Grid | None:
        duration = fixed_duration(self.offset)
        if self.wall_clock or self.zone is None or self.zone.utcoffset(None) is not None:
            return None
        if duration is None or duration.total_seconds() % 1 or HOUR % duration.total_seconds():
            return None  # a change of the clock is no whole number of such steps
        local = self.with_zone(pd.DatetimeIndex([self.anchor])).tz_localize(None)[0]
        return replace(self, anchor=local, wall_clock=True)

    def season_positions(self, first: int, count: int) -> Integers:
        assert self.season_grid is not None and self.step_seconds is not None
        at_anchor = self.season_grid.local_times(0, 1)
        return (self.local_times(first, count) - at_anchor) // int(self.step_seconds)


def _is_bare_offset(zone: tzinfo) -> bool:
    return isinstance(zone, timezone | tzoffset)
