"""Finding the times of the week at which a series is closed, from its stamps alone."""

from dataclasses import replace

import numpy as np
import pandas as pd
from pandas import offsets
from scipy.special import bdtr

from mrf_sktime.axes.pattern_grids import OpeningGrid, ZonedOpeningGrid
from mrf_sktime.axes.stamps import wall_seconds
from mrf_sktime.axes.time_grids import DateGrid, Grid
from mrf_sktime.utils.arrays import Integers, Mask
from mrf_sktime.utils.seconds import DAY, FIRST_MONDAY, WEEK

RECENT_WEEKS = 26  # with any stamp; opening hours change, and the forecast needs today's
# A closed time may have been open now and then, such as on Sundays before Christmas, but not in
# each of the last few weeks. That is believed only if the open times are nearly complete.
STRAY_SHARE, REOPENED_WEEKS, NEARLY_COMPLETE = 0.17, 3, 0.8
LEAST_PASSES = 2  # a time that was absent once is a gap, unless it is a whole weekend
CHANCE = 0.02  # that gaps as frequent as at the open times would leave any time as empty


def may_hide_an_opening(grid: Grid, n_stamps: int, n_absent: int) -> bool:
    """Tell whether enough is absent from a regular grid to close any time in most weeks."""
    if not n_absent or grid.step_seconds is None:
        return False
    return n_absent >= min(n_stamps * grid.step_seconds // WEEK, RECENT_WEEKS) // 2


def find_opening(stamps: pd.Index) -> Grid | None:
    """Return the weekly pattern that increasing dates or periods repeat, if it skips any time."""
    if isinstance(stamps, pd.PeriodIndex):
        is_daily_or_finer = isinstance(stamps.freq, offsets.Tick | offsets.Day)
        found = find_opening(stamps.to_timestamp()) if is_daily_or_finer else None
        return replace(found, freq=stamps.freq) if isinstance(found, OpeningGrid) else None
    if not isinstance(stamps, pd.DatetimeIndex) or stamps.microsecond.any():
        return None
    grids = []
    for wall_clock in (True,) if stamps.tz is None else (True, False):
        clock = DateGrid.ending(stamps, offsets.Day(), wall_clock)
        seconds = np.unique(wall_seconds(clock.without_zone(stamps)))
        marks = _open_marks(seconds - FIRST_MONDAY * DAY)
        if marks is not None:
            grids.append(OpeningGrid.of(marks, clock))
    best = min(grids, key=lambda grid: int((~grid.locate(stamps)[1]).sum()), default=None)
    if best and stamps.tz and best.cycles.wall_clock and best.tick < DAY:
        return _counting_instants(best, stamps)
    return best


def _open_marks(seconds: Integers) -> Integers | None:
    """Return the open times in seconds of the week, for stamps in seconds since a Monday."""
    weeks = np.unique(seconds // WEEK)[-RECENT_WEEKS - 1 :]
    recent = seconds[seconds >= weeks[0] * WEEK]
    usual, counts = np.unique(recent % WEEK, return_counts=True)
    usual = usual[counts > STRAY_SHARE * counts.max()]  # so that a mistyped stamp sets no step
    tick = int(np.gcd.reduce(np.r_[np.diff(usual), DAY]))
    if len(usual) < 2 or ((seconds - usual[0]) % tick).any():
        return None
    times = np.arange(usual[0] % tick, WEEK, tick)
    present = np.zeros((len(weeks), len(times)), dtype=bool)
    present[np.searchsorted(weeks, recent // WEEK), recent % WEEK // tick] = True
    passed = np.ones_like(present)
    passed[0] = weeks[0] * WEEK + times >= seconds[0]
    passed[-1] &= weeks[-1] * WEEK + times <= seconds[-1]
    closed = _closed(present, passed)
    return times[~closed] if closed.any() and (~closed).sum() > 1 else None


def _closed(present: Mask, passed: Mask) -> Mask:
    """Mark the closed times of the week. Both tables have shape (weeks, times of the week)."""
    seen, passes = present.sum(axis=0), passed.sum(axis=0)
    lately = passed & (passed[::-1].cumsum(axis=0)[::-1] <= REOPENED_WEEKS)
    is_rare = (seen <= STRAY_SHARE * passes) & (lately & ~present).any(axis=0)
    is_usual = (seen > 0) & ~is_rare
    completeness = seen[is_usual].sum() / (passes[is_usual].sum() + 0.5)
    if completeness < NEARLY_COMPLETE:
        is_rare &= seen == 0

    def is_no_chance(seen: Integers, passes: Integers) -> Mask:
        chance = bdtr(seen, np.maximum(passes, 1), completeness)
        return (passes >= LEAST_PASSES) & (7 * chance < CHANCE)

    closed = (is_rare & is_no_chance(seen, passes)).reshape(7, -1)
    seen, passes = seen.reshape(7, -1), passes.reshape(7, -1)
    # A short series shows its nights on all days together, and its weekend once.
    closed |= (seen.sum(axis=0) == 0) & is_no_chance(seen.sum(axis=0), passes.sum(axis=0))
    if not seen[5:].any() and passes[5:].all() and completeness >= NEARLY_COMPLETE:
        closed[5:] = True
    return closed.ravel()


def _counting_instants(grid: OpeningGrid, stamps: pd.DatetimeIndex) -> Grid:
    """Return the grid or, if the next year's clock changes skip or double an open time, its kin."""
    last = int(grid.locate(stamps[-1:])[0][0])
    local = grid.plain_labels(last + np.arange(53 * len(grid.marks)))
    is_upset = local.tz_localize(stamps.tz, ambiguous="NaT", nonexistent="NaT").hasnans
    return ZonedOpeningGrid(grid, last) if is_upset else grid
