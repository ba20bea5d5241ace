"""Finding the grid under a set of stamps, even when some are absent, closed or a little off."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas import offsets
from pandas.tseries.frequencies import to_offset

from mrf_sktime.axes.false_stamps import refuse_packed_dates
from mrf_sktime.axes.loose_grid import LooseGrid
from mrf_sktime.axes.openings import find_opening, may_hide_an_opening
from mrf_sktime.axes.pattern_grids import date_grid
from mrf_sktime.axes.stamps import show
from mrf_sktime.axes.time_grids import DateGrid, Grid, IntegerGrid, PeriodGrid
from mrf_sktime.axes.uneven_stamps import (
    LEAST_STAMPS,
    TRADING_TOLERANCE,
    calendar_candidates,
    drifting_grid,
    rounded_stamps,
)
from mrf_sktime.utils.arrays import Integers
from mrf_sktime.utils.threads import muted

MONTH_EDGES = (offsets.MonthBegin, offsets.MonthEnd, offsets.BMonthBegin, offsets.BMonthEnd)
# A grid may have this many positions per stamp, plus an allowance for short series. Beyond that, a
# mistyped year is likelier than a gap.
MAX_ABSENT_RATIO = 20
SPARSE_SHARE = 0.25  # so many stamps off a grid are no slips that could be corrected


class IrregularError(ValueError):
    """The stamps lie on no grid. The first sentence says why, and any others what to do."""


class Sparseness(NamedTuple):
    """How much of a grid may be absent."""

    regular_share: float  # of the steps between stamps; with fewer, the grid is only a guess
    allowance: int


GAPS, ZEROS = Sparseness(0.5, 1000), Sparseness(0, 20_000)
FEW_GAPS = Sparseness(0.75, 1000)  # any stamps lie near some grid, so more of them must follow on


class Placement(NamedTuple):
    """A grid, and the position of each stamp. A closed one has that of the last open one."""

    grid: Grid
    positions: Integers

    @property
    def n_absent(self) -> int:
        return int(np.maximum(np.diff(self.positions) - 1, 0).sum())


def infer_grid(
    stamps: pd.Index, name: str, absent_is_zero: bool = False, may_drift: bool = False
) -> Placement:
    """Return the grid of increasing stamps, and their positions on it.

    A regular step comes first, unless an opening pattern leaves fewer stamps absent. If nothing
    fits, the error is that of the regular grid with the fewest stamps off it. Only the stamps
    of one series ``may_drift``.
    """
    consecutive = np.arange(1 - len(stamps), 1)
    if isinstance(stamps, pd.RangeIndex):
        return Placement(IntegerGrid(int(stamps[-1]), abs(stamps.step)), consecutive)
    if isinstance(stamps, pd.DatetimeIndex) and stamps.tz is None and stamps.freq is not None:
        return Placement(date_grid(stamps, stamps.freq, wall_clock=True), consecutive)
    try:
        return _exact_grid(stamps, name, absent_is_zero)
    except ValueError:
        if isinstance(stamps, pd.DatetimeIndex) and len(stamps) >= LEAST_STAMPS:
            with suppress(ValueError):
                grids = _uneven_candidates(stamps, absent_is_zero)
                drifting = drifting_grid(stamps) if may_drift and not absent_is_zero else ()
                return _first_fit(chain(grids, drifting), stamps, name, FEW_GAPS)
        raise


def _exact_grid(stamps: pd.Index, name: str, absent_is_zero: bool) -> Placement:
    if absent_is_zero:
        return _first_fit(_dense_candidates(stamps, name), stamps, name, ZEROS)
    try:
        regular = _first_fit(_candidates(stamps, name), stamps, name, GAPS)
    except ValueError:
        if (opened := _place_on_opening(stamps, name)) is None:
            raise
        return opened
    if not may_hide_an_opening(regular.grid, len(stamps), regular.n_absent):
        return regular
    opened = _place_on_opening(stamps, name)
    if opened is None or opened.grid.opening == regular.grid.opening:
        return regular
    return opened if opened.n_absent < regular.n_absent else regular


def _place_on_opening(stamps: pd.Index, name: str) -> Placement | None:
    grid = find_opening(stamps) if len(stamps) > 2 else None
    with suppress(ValueError):
        return _first_fit([grid] if grid else [], stamps, name, GAPS, may_be_closed=True)
    return None


def _first_fit(
    grids: Iterable[Grid],
    stamps: pd.Index,
    name: str,
    allowed: Sparseness,
    may_be_closed: bool = False,
) -> Placement:
    closest = len(stamps) + 1, ValueError(f"{name} has no regular spacing")
    for grid in grids:
        positions, on_grid = grid.locate(stamps)
        kept = ~grid.is_closed(stamps) if may_be_closed else np.ones(len(stamps), dtype=bool)
        usable, on_grid, steps = stamps[kept], on_grid[kept], np.diff(positions[kept])
        on_grid[1:] &= (steps > 0) | ~on_grid[:-1] | grid.may_crowd
        if on_grid.mean() < 1 - SPARSE_SHARE and len(usable) >= LEAST_STAMPS:
            row = max(int(on_grid.argmin()) - 1, 0)
            problem = int((~on_grid).sum()), _too_sparse(usable, row, grid, name)
        elif not on_grid.all():
            problem = int((~on_grid).sum()), grid.off_grid(usable[on_grid.argmin()], name)
        elif (steps == 1).sum() < allowed.regular_share * len(steps):
            problem = len(usable), _too_sparse(usable, int((steps != 1).argmax()), grid, name)
        elif steps.sum() > MAX_ABSENT_RATIO * len(usable) + allowed.allowance:
            problem = 0, _too_sparse(usable, int(steps.argmax()), grid, name)
        else:
            return Placement(grid, positions)
        closest = problem if problem[0] < closest[0] else closest
    raise IrregularError(*closest[1].args)


def _uneven_candidates(stamps: pd.DatetimeIndex, absent_is_zero: bool) -> Iterator[Grid]:
    yield from calendar_candidates(stamps)
    for rounded, tolerance in rounded_stamps(stamps):
        with suppress(ValueError):
            yield LooseGrid(_exact_grid(rounded, "", absent_is_zero).grid, tolerance)


def _too_sparse(stamps: pd.Index, row: int, grid: Grid, name: str) -> ValueError:
    return ValueError(
        f"{name} has no regular spacing: {show(stamps[row + 1])} follows {show(stamps[row])}, and "
        f"too little fits a step of {grid.spacing}. Resample the series to a regular "
        'frequency, use missing="zero" if absent means none, or number the rows with '
        "reset_index(drop=True)"
    )


def _usual_step(numbers: Integers) -> tuple[int, int]:
    """Return the commonest step, and the length of the part that ends with its last occurrence."""
    steps = np.diff(numbers)
    if not (steps > 0).any():
        return 1, len(numbers)
    distinct, counts = np.unique(steps[steps > 0], return_counts=True)
    step = int(distinct[counts.argmax()])
    return step, int(np.flatnonzero(steps == step)[-1]) + 2


def _candidates(stamps: pd.Index, name: str) -> Iterator[Grid]:
    if isinstance(stamps, pd.PeriodIndex):
        step, count = _usual_step(stamps.asi8)
        grid = PeriodGrid(int(stamps.asi8[count - 1]), stamps.freq.n, stamps.freq)
        yield from (grid, replace(grid, step=step))
    elif isinstance(stamps, pd.DatetimeIndex):
        yield from map(_allowing_holidays, _date_candidates(stamps, name))
    else:
        numbers = stamps.to_numpy()
        refuse_packed_dates(stamps, name)
        step, count = _usual_step(numbers)
        yield IntegerGrid(int(numbers[count - 1]), step)


def _allowing_holidays(grid: Grid) -> Grid:
    """Let a month's first or last trading day move, as it will when a holiday falls on it."""
    is_trading = isinstance(getattr(grid, "offset", None), offsets.BMonthBegin | offsets.BMonthEnd)
    return LooseGrid(grid, TRADING_TOLERANCE) if is_trading else grid


def _dense_candidates(stamps: pd.Index, name: str) -> Iterator[Grid]:
    """Yield grids for stamps of which any may be absent, so that their usual step says nothing."""
    if isinstance(stamps, pd.PeriodIndex) or len(stamps) == 1 or getattr(stamps, "freq", None):
        yield from _candidates(stamps, name)
        return
    is_long = len(stamps) >= LEAST_STAMPS  # a few stamps share a longer step by chance
    if not isinstance(stamps, pd.DatetimeIndex):
        refuse_packed_dates(stamps, name)
        yield IntegerGrid(int(stamps[-1]), int(np.gcd.reduce(np.diff(stamps))) if is_long else 1)
        return
    wall = stamps.tz_localize(None)
    months = int(np.gcd.reduce(np.diff(wall.year * 12 + wall.month))) if is_long else 1
    for offset in _monthly_offsets(wall[-1], months)[: None if len(stamps) > 2 else 1]:
        yield DateGrid.ending(stamps, offset, wall_clock=True)
    step = pd.Timedelta(np.gcd.reduce(np.diff(wall.asi8)), unit=stamps.unit)
    if step == pd.Timedelta(days=step.days):
        days = step.days if is_long or (step.days == 7 and len(stamps) > 3) else 1
        yield DateGrid.ending(stamps, _daily_offset(wall[-1], days), wall_clock=True)
    step = pd.Timedelta(np.gcd.reduce(np.diff(stamps.asi8)), unit=stamps.unit)
    yield DateGrid.ending(stamps, to_offset(step), wall_clock=False)


def _monthly_offsets(stamp: pd.Timestamp, months: int) -> list[pd.DateOffset]:
    """Return the steps of so many months that a stamp may be one of."""
    found = [kind(months) for kind in MONTH_EDGES if kind().is_on_offset(stamp)]
    return (found + ([pd.DateOffset(months=months)] if stamp.day <= 28 else [])) if months else []


def _daily_offset(stamp: pd.Timestamp, days: int) -> pd.DateOffset:
    return offsets.Day(days) if days % 7 else offsets.Week(days // 7, weekday=stamp.day_of_week)


def _date_candidates(stamps: pd.DatetimeIndex, name: str) -> Iterator[Grid]:
    if stamps.freq is None and len(stamps) == 1:
        unit = "D" if stamps[0] == stamps[0].normalize() else "min" if stamps[0].minute else "h"
        raise ValueError(
            f"{name} has only the stamp {show(stamps[0])}, so its frequency is unknown; "
            f'give more values, or set it with asfreq, for example asfreq("{unit}")'
        )
    wall = stamps.tz_localize(None)
    named = stamps.freq or _pandas_frequency(stamps)
    if named is not None:
        yield from _on_both_clocks(stamps, to_offset(named))
    step, count = _usual_step(stamps.asi8)
    usual = pd.Timedelta(step, unit=stamps.unit)
    days = round(usual / pd.Timedelta(days=1))
    if days >= 28:
        months, count = _usual_step(wall.year.to_numpy() * 12 + wall.month.to_numpy())
        monthly = _monthly_offsets(wall[count - 1], months)
        yield from (DateGrid.ending(stamps[:count], offset, wall_clock=True) for offset in monthly)
    if days == 1 and (wall.day_of_week < 5).all() and (np.diff(wall.day_of_week) < 0).any():
        yield date_grid(stamps[:count], offsets.BusinessDay(), wall_clock=True)
    if days and abs(usual - pd.Timedelta(days=days)) <= pd.Timedelta(hours=1):
        yield from _on_both_clocks(stamps[:count], _daily_offset(wall[count - 1], days))
    yield from _on_both_clocks(stamps[:count], to_offset(usual))


def _pandas_frequency(stamps: pd.DatetimeIndex) -> Any:
    with muted("A future version of pandas will return"):  # either return type serves here
        return pd.infer_freq(stamps) if len(stamps) > 2 else None


def _on_both_clocks(stamps: pd.DatetimeIndex, offset: pd.DateOffset) -> Iterator[Grid]:
    """Yield the likelier reading first: days follow the wall clock, and hours do not."""
    wall_clock = isinstance(offset, offsets.Day) or not isinstance(offset, offsets.Tick)
    yield date_grid(stamps, offset, wall_clock)
    if stamps.tz is not None:
        yield DateGrid.ending(stamps, offset, not wall_clock)
