"""The time that the series of a pool share: its ticks, its cycles and its calendar."""

from collections.abc import Sequence
from typing import Any, NamedTuple
from zlib import crc32

import numpy as np

from mrf_sktime.core.holiday_dates import HolidayCalendar
from mrf_sktime.core.series_arrays import SeriesArrays
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Integers
from mrf_sktime.utils.seconds import DAY
from mrf_sktime.utils.stacks import groups_of

LONGEST_YEAR = 20_000  # in steps; with finer ones, a year ago costs too much memory
LEAST_SPAN, SPANS_BACK, SEASONS_BACK = 12, 8, 8
FURTHEST_HOLIDAY, NAMED_DAYS = 15, 7  # one that is further off is no different, or has no name
HOLIDAY_FEATURES = ("days since a holiday", "days to a holiday", "nearest holiday")


def kind_of_step(axis: Any) -> tuple[Any, ...]:
    """Return what the time axes in one pool have in common. A week may end on any day."""
    return axis.spacing.partition("-")[0], axis.calendar, axis.opening


@saved_as("pool_clock")
class PoolClock(NamedTuple):
    """One series' grid, whose positions are the ticks of all. Lengths are in steps."""

    grid: Any
    periods: tuple[int, ...]  # the seasons that pass many times
    year: int  # the cycle whose last few passes are looked back to, or 0
    span: int  # a level is the mean of so many values
    horizon: int  # the furthest step that is learned; later ones are forecast like it

    @classmethod
    def of(cls, grid: Any, sp: tuple[int, ...] | None, found: tuple[int, ...]) -> "PoolClock":
        """Use the periods that were given, or the calendar's, or else the ones ``found``."""
        calendar, step = grid.calendar, grid.step_seconds
        if not calendar:
            periods = found if sp is None else sp
            year = max(periods, default=0)
            return cls(grid, periods, year, max(year, LEAST_SPAN), int(np.clip(year, 24, 168)))
        if step > DAY:
            periods, year, span, horizon = (
                calendar[:-1],
                calendar[-1],
                calendar[-1] // 2,
                max(calendar[-1], 12),
            )
        elif step == DAY:
            periods, year = calendar[:1], 52 * calendar[0]
            span, horizon = 4 * calendar[0], 8 * calendar[0]
        else:
            periods, year = calendar, 52 * calendar[-1]
            horizon = min(calendar[-1], max(calendar[0], 168))
            span = 2 * horizon
        if sp is not None:
            periods = tuple(period for period in grid.own_periods(sp) if period < 0.9 * year)
        has_year = sp != () and year <= LONGEST_YEAR
        return cls(grid, periods, year * has_year, max(span, LEAST_SPAN), horizon)

    @property
    def years_back(self) -> int:
        return 0 if not self.year else 3 if self.year <= 366 else 1

    @property
    def reach(self) -> int:
        """How many values before its origin a forecast may read."""
        seasons = SEASONS_BACK * max(self.periods, default=0)
        return max(self.years_back * self.year + self.span, seasons, SPANS_BACK * self.span) + 1

    def first_ticks(self, batch: Sequence[SeriesArrays]) -> Integers:
        """Return the tick of each series' first value."""
        ticks = np.array([series.first for series in batch])
        for numbers in groups_of(id(series.axis) for series in batch).values():
            if (axis := batch[numbers[0]].axis) is not self.grid:
                ticks[numbers] += self._tick_at_anchor(axis)
        return ticks

    def _tick_at_anchor(self, axis: Any) -> int:
        try:
            return int(self.grid.locate(axis.labels(np.array([0])))[0][0])
        except ValueError:  # dates with a zone, and dates without one
            seconds = axis.local_times(0, 1) - self.grid.local_times(0, 1)
            return round(seconds.item() / self.grid.step_seconds)

    def calendar_features(
        self, ticks: Integers, holidays: Sequence[HolidayCalendar | None]
    ) -> dict[str, Any]:
        """Describe ticks of shape (origins, steps), where each origin has its own holidays."""
        step = self.grid.step_seconds
        features: dict[str, Any] = {}
        if step is None or not self.grid.calendar:
            features = {f"phase of {period}": ticks % period for period in self.periods}
        if step is None:
            return features
        places = ticks - (first := int(ticks.min()))
        days, seconds = np.divmod(self.grid.local_times(first, int(places.max()) + 1), int(DAY))
        dates = days.astype("datetime64[D]")
        by_tick = {
            "time of day": seconds,
            "weekday": (days + 3) % 7,
            "day of the month": (dates - dates.astype("datetime64[M]")).astype(int),
            "day of the year": (dates - dates.astype("datetime64[Y]")).astype(int),
        }
        if step < DAY:  # the date would only name the day, whose weather is then learned by heart
            del by_tick["day of the month"]
            by_tick["month"] = by_tick.pop("day of the year") // 31
        features |= {name: values[places] for name, values in by_tick.items()}
        if any(holidays):
            near = np.full((len(HOLIDAY_FEATURES), *ticks.shape), np.nan)
            for calendar, rows in groups_of(holidays).items():
                if calendar is not None:
                    near[:, rows] = _near_holidays(calendar, days)[:, places[rows]]
            features |= dict(zip(HOLIDAY_FEATURES, near, strict=True))
        return features


def _near_holidays(calendar: HolidayCalendar, days: Integers) -> Floats:
    """Return the `HOLIDAY_FEATURES` of some days. A holiday's name is given as a number."""
    low, high = int(days.min()) - FURTHEST_HOLIDAY, int(days.max()) + FURTHEST_HOLIDAY
    named, all_names = calendar.covering(low, high).named_days
    within = slice(*named.searchsorted([low + 1, high]))
    listed = np.r_[low, named[within], high]
    names = np.array([-1, *(crc32(name.encode()) % 9973 for name in all_names[within]), -1])
    last, following = listed.searchsorted(days, "right") - 1, listed.searchsorted(days)
    since, until = np.minimum([days - listed[last], listed[following] - days], FURTHEST_HOLIDAY)
    nearest = names[np.where(since < until, last, following)]
    return np.array([since, until, np.where(np.minimum(since, until) < NAMED_DAYS, nearest, -1)])
