"""Candidate grids for dates that have no regular step: fiscal periods, and stamps a little off."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from pandas import offsets
from pandas.tseries.frequencies import to_offset

from mrf_sktime.axes.loose_grid import DriftingGrid, LooseGrid, lateness
from mrf_sktime.axes.pattern_grids import PatternGrid
from mrf_sktime.axes.stamps import wall_seconds
from mrf_sktime.axes.time_grids import DateGrid, Grid
from mrf_sktime.utils.arrays import Integers
from mrf_sktime.utils.seconds import DAY, HOUR, MINUTE, WEEK

LATE_SHARE = 0.2  # of a step; a stamp that is further off is refused
LONE_STAMPS, LONE_SHARE = 2, 0.05  # so few among exact stamps are likelier mistyped than late
DRIFT_SHARE = 0.05  # of a step; a logger that is off by more is taken to have another step
RESTART_SHARE = 0.1  # of the steps; with more odd ones, the stamps are rather those of events
ROUND_SECONDS = (DAY, HOUR, 5 * MINUTE, MINUTE, 5, 1, 0.1, 0.01, 0.001)
LEAST_STAMPS = 8  # fewer lie near some grid by chance
# How far from its label a stamp may lie: a trading day after a long weekend, a period after a 53rd
# week, and a reading on any day of its month.
TRADING_TOLERANCE, FISCAL_TOLERANCE, MONTH_TOLERANCE = 5 * DAY, 8 * DAY, 16 * DAY
LAST_COMMON_DAY = 28  # every month has it
MONTH = 30.44 * DAY
WEEKS_IN_QUARTER = 13


def calendar_candidates(stamps: pd.DatetimeIndex) -> Iterator[Grid]:
    """Yield the grids that stamps half a month or more apart may follow, the strictest first."""
    seconds = wall_seconds(stamps)
    steps = np.diff(seconds)
    usual = np.median(steps) / MONTH
    if 0.4 < usual < 0.6:
        yield _twice_a_month(stamps)
    elif usual > 0.85:
        if not (steps % WEEK).any():
            yield from _fiscal_periods(stamps, seconds, round(12 / usual))
        if abs(usual - round(usual)) < 0.2:
            yield from _nearest_months(stamps, round(usual))


def _twice_a_month(stamps: pd.DatetimeIndex) -> Grid:
    """Return the two commonest days that lie well apart. Day 0 is the last of the month before."""
    days = np.where(stamps.is_month_end | (stamps.day > LAST_COMMON_DAY), 0, stamps.day)
    counts = np.bincount(days, minlength=30)
    first = counts.argmax()
    apart = np.abs(np.abs(np.arange(30) - first) - 15) <= 5
    second = np.where(apart, counts, -1).argmax()
    time = int(np.median(wall_seconds(stamps) % DAY))
    months = DateGrid.ending(stamps, offsets.MonthBegin(), wall_clock=True)
    months = replace(months, anchor=months.anchor.normalize().replace(day=1))
    marks = tuple(sorted(int(day - 1) * DAY + time for day in (first, second)))
    return LooseGrid(PatternGrid(months, marks), TRADING_TOLERANCE)


def _fiscal_periods(stamps: pd.DatetimeIndex, seconds: Integers, per_year: int) -> Iterator[Grid]:
    """Yield whole weeks that repeat in each quarter, or in each year of 52 or 53 weeks."""
    quarter = WEEKS_IN_QUARTER * WEEK
    marks = np.unique((seconds - seconds[-1]) % quarter)
    cycles = DateGrid.ending(stamps, offsets.Day(7 * WEEKS_IN_QUARTER), wall_clock=True)
    if len(marks) == 3 and per_year >= 12:
        yield LooseGrid(PatternGrid(cycles, tuple(marks.tolist())), FISCAL_TOLERANCE)
        return
    wall = stamps.tz_localize(None)
    for lag in (0, 1):  # a period is stamped with its last day, or with its first
        ends = wall - pd.Timedelta(days=lag)
        for last, year in _fiscal_years(ends[-per_year - 1 :]):
            years = replace(cycles, anchor=last, offset=year)
            starts = wall_seconds(years.plain_labels(years.plain_positions(ends)))
            if len(marks := np.unique(seconds - starts)) <= per_year:
                yield PatternGrid(years, tuple(marks.tolist()))
            if per_year == 4 and not lag:  # pandas gives the 53rd week to the first quarter
                yield replace(years, offset=offsets.FY5253Quarter(**year.kwds))


def _fiscal_years(stamps: pd.DatetimeIndex) -> Iterator[tuple[pd.Timestamp, offsets.FY5253]]:
    """Yield the stamps that may end a year of 52 or 53 weeks, each with that year's rule."""
    for stamp in stamps:
        month = (stamp - pd.Timedelta(days=3)).month  # the nearest may be in the next month
        for variation in ("nearest", "last"):
            year = offsets.FY5253(1, False, stamp.day_of_week, month, variation)
            if year.is_on_offset(stamp):
                yield stamp, year


def _nearest_months(stamps: pd.DatetimeIndex, months: int) -> list[LooseGrid]:
    """Return monthly grids, the nearest to the stamps first: a month's edges, or the usual day."""
    last = stamps[-1].tz_localize(None).normalize()
    last += pd.Timedelta(seconds=int(np.median(wall_seconds(stamps) % DAY)))
    edges = (offsets.MonthEnd, offsets.MonthBegin, offsets.BMonthEnd, offsets.BMonthBegin)
    anchors = [
        (kind(months), roll(last))
        for kind in edges
        for roll in (kind().rollback, kind().rollforward)
    ]
    usual_day = min(int(np.median(stamps.day)), LAST_COMMON_DAY)
    anchors.append((pd.DateOffset(months=months), last.replace(day=usual_day)))
    grids = [
        LooseGrid(DateGrid(anchor, offset, stamps.tz, True, stamps.unit), months * MONTH_TOLERANCE)
        for offset, anchor in anchors
    ]
    if months == 1:  # readings all over their months may be nearer to another month's label
        grids.append(replace(grids[-1], tolerance=2 * MONTH_TOLERANCE, by_month=True))
    return sorted(grids, key=lambda grid: grid.nearest(stamps)[1].mean())


def rounded_stamps(stamps: pd.DatetimeIndex) -> Iterator[tuple[pd.DatetimeIndex, float]]:
    """Yield the stamps moved to a round step that all lie near, and how far they may be off."""
    usual = float(np.median(np.diff(stamps.as_unit("us").asi8))) / 1e6
    for step in dict.fromkeys(round(usual / unit) * unit for unit in ROUND_SECONDS):
        if abs(step - usual) > LATE_SHARE * usual:
            continue
        # Days follow the wall clock, and shorter steps the instants.
        clock = DateGrid.ending(stamps, offsets.Day(), wall_clock=step >= DAY)
        times, length = clock.without_zone(stamps).as_unit("us").asi8, round(step * 1e6)
        turns = np.exp(2j * np.pi * (times % length) / length).mean()
        centre = np.angle(turns) / (2 * np.pi) * step
        errors = lateness(times, round(centre * 1e6), length) / 1e6
        is_lone = np.count_nonzero(errors != np.median(errors)) <= LONE_STAMPS
        share = LONE_SHARE if is_lone else LATE_SHARE
        for unit in (step, *(size for size in ROUND_SECONDS if size < step)):
            phase = round(centre / unit) * unit  # the roundest time that the stamps straddle
            is_straddled = abs(phase - centre) <= 2 * np.abs(errors).max()
            late = lateness(times, round(phase * 1e6), length)
            if is_straddled and np.abs(late).max() <= share * length:
                plain = pd.to_datetime(times - late, unit="us").as_unit(stamps.unit)
                if plain.is_unique:
                    yield clock.with_zone(plain), LATE_SHARE * step
                break


def drifting_grid(stamps: pd.DatetimeIndex) -> Iterator[Grid]:
    """Yield a grid through the last stamp, if nearly all steps are alike but the phase moves."""
    times = stamps.as_unit("us").asi8
    steps = np.diff(times) / 1e6
    usual = float(np.median(steps))
    n_odd = np.count_nonzero(np.abs(steps / usual - 1) > LATE_SHARE)
    rounded = (round(usual / unit) * unit for unit in ROUND_SECONDS)
    step = next((each for each in rounded if abs(each / usual - 1) < DRIFT_SHARE), DAY)
    if step < DAY and n_odd <= RESTART_SHARE * len(steps):
        length = round(step * 1e6)
        n_moved = len(times) - np.unique(times % length, return_counts=True)[1].max()
        if n_moved > max(n_odd, LONE_STAMPS):  # a mistyped stamp spoils two steps, and moves one
            offset = to_offset(pd.Timedelta(microseconds=length))
            yield DriftingGrid(DateGrid.ending(stamps, offset, wall_clock=False), step)
