"""Finding the regular grid under a set of stamps, even when some are absent."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandas import offsets
from pandas.tseries.frequencies import to_offset

from mrf_sktime.series.stamps import show
from mrf_sktime.series.time_grids import DateGrid, Grid, IntegerGrid, PeriodGrid
from mrf_sktime.utils.arrays import Integers
from mrf_sktime.utils.threads import muted

MIN_REGULAR_SHARE = 0.5  # of the steps between stamps; with fewer, the grid is only a guess
# A grid may have this many positions per stamp, plus an allowance for short series. Beyond that, a
# mistyped year is likelier than a gap.
MAX_ABSENT_RATIO, ABSENT_ALLOWANCE = 20, 1000


def infer_grid(stamps: pd.Index, name: str) -> tuple[Grid, Integers]:
    """Return the grid of increasing stamps, and their positions on it.

    If no candidate grid fits, the error is that of the one with the fewest stamps off it.
    """
    consecutive = np.arange(1 - len(stamps), 1)
    if isinstance(stamps, pd.RangeIndex):
        return IntegerGrid(int(stamps[-1]), abs(stamps.step)), consecutive
    if isinstance(stamps, pd.DatetimeIndex) and stamps.tz is None and stamps.freq is not None:
        return DateGrid.ending(stamps, stamps.freq, wall_clock=True), consecutive
    closest: tuple[int, ValueError] | None = None
    for grid in _candidates(stamps, name):
        positions, on_grid = grid.locate(stamps)
        steps = np.diff(positions)
        on_grid[1:] &= (steps > 0) | ~on_grid[:-1]
        if not on_grid.all():
            problem = int((~on_grid).sum()), grid.off_grid(stamps[on_grid.argmin()], name)
        elif (steps == 1).sum() < MIN_REGULAR_SHARE * len(steps):
            problem = len(stamps), _too_sparse(stamps, int((steps != 1).argmax()), grid, name)
        elif steps.sum() > MAX_ABSENT_RATIO * len(stamps) + ABSENT_ALLOWANCE:
            problem = 0, _too_sparse(stamps, int(steps.argmax()), grid, name)
        else:
            return grid, positions
        closest = problem if closest is None or problem[0] < closest[0] else closest
    assert closest is not None
    raise closest[1]


def _too_sparse(stamps: pd.Index, row: int, grid: Grid, name: str) -> ValueError:
    return ValueError(
        f"{name} has no regular spacing: {show(stamps[row + 1])} follows {show(stamps[row])}, and "
        f"too much is absent for a step of {grid.spacing}. Resample the series to a regular "
        "frequency (with zeros, if absent means none), or number the rows with "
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
        yield from _date_candidates(stamps, name)
    else:
        numbers = stamps.to_numpy()
        _refuse_packed_dates(numbers, name)
        step, count = _usual_step(numbers)
        yield IntegerGrid(int(numbers[count - 1]), step)


def _refuse_packed_dates(numbers: Integers, name: str) -> None:
    """Refuse integers such as 20210131, whose month ends would pass for gaps."""
    for low, high, last, layout in ((1e7, 3e7, 31, "%Y%m%d"), (1e5, 3e5, 12, "%Y%m")):
        if low < numbers[0] and numbers[-1] < high and numbers[0] // 100 != numbers[-1] // 100:
            units = numbers % 100
            if units.min() >= 1 and units.max() <= last and len(set(np.diff(numbers))) > 1:
                raise ValueError(
                    f"{name} has integer stamps such as {numbers[0]}, which look like dates; "
                    f'parse them with pd.to_datetime(index.astype(str), format="{layout}")'
                )


def _date_candidates(stamps: pd.DatetimeIndex, name: str) -> Iterator[Grid]:
    if stamps.freq is None and len(stamps) == 1:
        raise ValueError(
            f"{name} has only the stamp {show(stamps[0])}, so its frequency is unknown; "
            'give more values, or set it with asfreq, for example asfreq("D")'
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
        kinds = (offsets.MonthBegin, offsets.MonthEnd, offsets.BMonthBegin, offsets.BMonthEnd)
        monthly = [kind(months) for kind in kinds if kind().is_on_offset(wall[count - 1])]
        monthly += [pd.DateOffset(months=months)] if wall[count - 1].day <= 28 else []
        yield from (DateGrid.ending(stamps[:count], offset, wall_clock=True) for offset in monthly)
    if days == 1 and (wall.day_of_week < 5).all() and (np.diff(wall.day_of_week) < 0).any():
        yield DateGrid.ending(stamps[:count], offsets.BusinessDay(), wall_clock=True)
    if days and abs(usual - pd.Timedelta(days=days)) <= pd.Timedelta(hours=1):
        weekly = offsets.Week(days // 7, weekday=wall[count - 1].day_of_week) if days > 6 else None
        yield from _on_both_clocks(stamps[:count], offsets.Day(days) if days % 7 else weekly)
    yield from _on_both_clocks(stamps[:count], to_offset(usual))


def _pandas_frequency(stamps: pd.DatetimeIndex) -> Any:
    with muted("A future version of pandas will return"):  # either return type serves here
        return pd.infer_freq(stamps) if len(stamps) > 2 else None


def _on_both_clocks(stamps: pd.DatetimeIndex, offset: pd.DateOffset) -> Iterator[Grid]:
    """Yield the likelier reading first: days follow the wall clock, and hours do not."""
    wall_clock = isinstance(offset, offsets.Day) or not isinstance(offset, offsets.Tick)
    yield DateGrid.ending(stamps, offset, wall_clock)
    if stamps.tz is not None:
        yield DateGrid.ending(stamps, offset, not wall_clock)
