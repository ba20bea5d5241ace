"""One series as the models see it, and the rules for its gaps and its floor."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from math import isnan
from typing import Any, NamedTuple

import numpy as np

from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Integers, Mask

MIN_VALUES = 8  # below this, automatic settings give the naive forecast
LEAST_CONSTANT = 16  # fewer values may all be equal by chance, as a slow mover's zeros
YOUNG_VALUES = 32  # below this, a series says little of its own effects and errors
# Beyond this share of zeros, a series is treated as rare sales. Saved mixers rely on the figure.
MANY_ZEROS = 0.12
COMMON_ZEROS = 0.25  # a share of an input's rows; then zero means "no promotion" or "no rain"
LONGEST_WEEK = 14  # in short seasons
REACH = 1.0  # an effect goes on beyond the inputs seen for only so many times their range

# A fall is judged on at least so many last values. They go with time this closely, and its
# second half is at least that share as steep as its first, which a decay towards zero is not.
LEAST_FALL, LEAST_CORRELATION, STRAIGHT_FALL = 24, 0.85, 0.7


class SeriesArrays(NamedTuple):
    """Values on a regular grid. They start with an observation; NaN marks a missing one."""

    values: Floats
    calendar: tuple[int, ...] = ()  # the seasonal periods that the frequency suggests
    first: int = 0  # the grid position of values[0]
    exogenous: Floats | None = None  # shape (values, columns); categories as codes
    encoding: Any = None  # the ``columns`` that those were, and each one's ``categories`` or None
    axis: Any = None  # the grid, which knows each position's stamp and local time
    dropped: int = 0  # the unusable rows that came before values[0]; a splitter counts them too
    number: int = 0  # its place in its panel
    past: Floats | None = None  # like ``exogenous``, for the inputs that are not known in advance
    past_encoding: Any = None
    holidays: Any = None  # its own calendar, if it has one
    keys: dict[Any, Any] | None = None  # its key at each level, if a pool is to read them
    bounds: Any = None  # the limits of its forecasts; None in a model from before format 9
    is_signed: bool = False  # whether those let it turn negative, though it never was
    is_screened: bool = True  # False in a backtest, where each origin has a check of its own
    seasons: Any = None  # those round its model, if a refit is to keep them and learn no others
    seasons_follow_clock: bool = False  # whether those lie on the axis of the seasons
    outer_season: Any = None  # the one of those that has been taken out of the values, and goes on

    def labels(self, count: int) -> Any:
        """Return the stamps of the first values."""
        return self.axis.labels(self.first + np.arange(count))

    def own_periods(self, sp: tuple[int, ...] | None) -> tuple[int, ...] | None:
        """Return periods that were given, with a calendar day or week counted in open steps."""
        return self.axis.own_periods(sp) if sp and self.axis is not None else sp

    def stamp(self, offset: int) -> Any:
        """Return the stamp of a value, for a message."""
        return self.first + offset if self.axis is None else self.axis.label(self.first + offset)

    def cut(self, start: int, end: int, stop: int | None = None) -> "SeriesArrays":
        """Return the part ``start:end``, from its first value that has a complete row of X.

        With a later ``stop``, it begins at the same value, but runs on to there.
        """
        dropped, stop = 0 if start else self.dropped, stop or end
        lacks_inputs = self.exogenous is not None and np.isnan(self.exogenous[start]).any()
        if lacks_inputs or np.isnan(self.values[start]):
            missing = np.isnan(self.values[start:end])
            if self.exogenous is not None:
                incomplete = missing | np.isnan(self.exogenous[start:end]).any(axis=1)
                missing = missing if incomplete.all() else incomplete
            skipped = int(missing.argmin())
            start, dropped = start + skipped, dropped + skipped
        exogenous = None if self.exogenous is None else self.exogenous[start:stop]
        return self._replace(
            values=self.values[start:stop],
            first=self.first + start,
            exogenous=exogenous,
            past=None if self.past is None else self.past[start:stop],
            dropped=dropped,
        )

    def exogenous_after(self, ends: Integers, horizon: int) -> Floats | None:
        """Return the exogenous rows from each end on, with shape (ends, horizon, columns).

        A missing value is taken from the last one before it.
        """
        if self.exogenous is None:
            return None
        return last_known(self.exogenous, ends[:, None] + np.arange(horizon))


def lengths_of(batch: Sequence[SeriesArrays]) -> list[int]:
    """Return each series' number of values."""
    return [len(series.values) for series in batch]


def count_observed(values: Floats) -> int:
    """Count the values that are not missing."""
    return len(values) - int(np.count_nonzero(np.isnan(values)))


def count_open(values: Floats) -> int:
    """Count the missing values after the last one that is not."""
    return int(np.isnan(values[::-1]).argmin()) if isnan(values.item(-1)) else 0


def constant_columns(tables: Iterable[Any], count: int) -> Mask:
    """Mark which of so many columns keep one value within each table, whatever their gaps."""
    is_constant = np.ones(count, dtype=bool)
    for rows in tables:
        if not is_constant.any():
            break
        is_constant &= ~(np.fmin.reduce(rows) < np.fmax.reduce(rows))
    return is_constant


def shows_no_spread(values: Floats, fewest: int = MIN_VALUES) -> bool:
    """Tell whether a series has values, but too few to show its errors; equal ones need more."""
    count = count_observed(values)
    is_level = count < LEAST_CONSTANT and not np.fmin.reduce(values) < np.fmax.reduce(values)
    return count > 0 and (count < fewest or is_level)


def floor_at_zero(
    forecasts: Floats, series: SeriesArrays, ends: Integers, starts: Integers | int = 0
) -> Floats:
    """Raise each end's row of forecasts to zero, unless ``values[start:end]`` goes lower."""
    if series.is_signed or not (forecasts < 0).any():
        return forecasts
    if not (is_negative := series.values < 0).any():
        return np.maximum(forecasts, 0)
    negatives = np.r_[0, np.cumsum(is_negative)]
    never_negative = (negatives[ends] == negatives[starts]).reshape(-1, *[1] * (forecasts.ndim - 1))
    return np.where(never_negative, np.maximum(forecasts, 0), forecasts)


def heads_for_zero(values: Floats, horizon: int, calendar: tuple[int, ...]) -> bool:
    """Tell whether measurements that were never negative fall on a line that crosses zero soon."""
    width = min(max(LEAST_FALL, 2 * min(calendar, default=0)), len(values))
    first, middle, last = values.item(-width), values.item(-width // 2), values.item(-1)
    is_falling = first > middle > last and last * width < 2 * horizon * (first - last)
    if not (is_falling and width >= MIN_VALUES and max(values[-width // 3 :].tolist()) < first):
        return False  # nearly all series end here, at a small part of the cost
    times = np.flatnonzero(~np.isnan(values[-width:]))
    recent, half = values[-width:][times], len(times) // 2
    if half < 2 or np.count_nonzero(recent == 0) > 1 or not (recent % 1).any():
        return False
    if np.cov(times, recent)[0, 1] > -LEAST_CORRELATION * times.std() * recent.std():
        return False
    slope, start = np.polyfit(times, recent, 1)
    noise = np.std(recent - start - slope * times)
    early, late = (np.polyfit(times[at], recent[at], 1)[0] for at in (np.s_[:half], np.s_[half:]))
    crosses = start + slope * (width - 1 + horizon) < -noise
    is_new = last <= np.fmin.reduce(values) + 4 * noise  # a season has been as low before
    is_straight = late < STRAIGHT_FALL * early
    return bool(crosses and is_new and is_straight and np.fmin.reduce(values) >= 0)


def hidden_at(values: Floats, offsets: Integers | list[int]) -> Floats:
    """Return a copy with gaps. A series must start with a value, so the next stands in for that."""
    hidden = values.copy()
    hidden[offsets] = np.nan
    if np.isnan(hidden[0]) and not np.isnan(values[0]):
        hidden[0] = hidden[np.isnan(hidden).argmin()] if count_observed(hidden) else values[0]
    return hidden


def carry_forward(values: Floats) -> Floats:
    """Replace each NaN by the last value before it, along the first axis."""
    if not (missing := np.isnan(values)).any():
        return values.copy()
    positions = np.arange(len(values)).reshape(-1, *[1] * (values.ndim - 1))
    sources = np.maximum.accumulate(np.where(missing, 0, positions), axis=0)
    return np.take_along_axis(values, sources, axis=0)


def last_known(values: Floats, places: Integers) -> Floats:
    """Return `carry_forward` of the values at some places, which are clipped to the first axis.

    The whole array is only visited if one of those values is missing.
    """
    taken = values.take(places, axis=0, mode="clip")
    if np.isnan(taken).any():
        return carry_forward(values).take(places, axis=0, mode="clip")
    return taken


def fill_gaps(values: Floats, periods: Sequence[int] = (), floored: bool = True) -> Floats:
    """Fill each gap from earlier values only. The first value must be present.

    A gap repeats the longest season that has passed, moved by how much the last value differs from
    the one a season before it. A year of days says less than the last week, so it takes over only
    after two weeks. Without a season, a gap repeats the last value. With ``floored``, a season that
    is not negative does not turn so by the move. Without it the filling is linear, and ``values``
    may be a table whose columns have the same gaps.
    """
    missing = np.isnan(values if values.ndim == 1 else values[:, 0])
    if not missing.any():
        return values
    filled = carry_forward(values)
    if max(periods, default=1) == 1:
        return filled
    delays = [0, *(2 * a * (b > LONGEST_WEEK * a) for a, b in pairwise(periods))]
    edges = np.flatnonzero(np.diff(missing, append=False)) + 1
    for start, stop in edges.reshape(-1, 2).tolist():
        for period, delay in zip(periods[::-1], delays[::-1], strict=True):
            if start > period and stop > start + delay:
                season = filled[start - period : start]
                moved = season + (filled[start - 1] - filled[start - 1 - period])
                if floored and (lowest := season.min()) >= 0:
                    moved = np.maximum(moved, lowest / 2)
                filled[start + delay : stop] = moved[np.arange(delay, stop - start) % period]
                stop = start + delay
    return filled


@saved_as("spikes")
class Spikes(NamedTuple):
    """What is hidden from a model: values of its training series, by grid position, and returns."""

    found: tuple[tuple[int, float], ...] = ()  # absurd ones, in a model from before format 9
    stock_outs: tuple[tuple[int, float], ...] = ()
    hides_returns: bool = False  # whether a lone negative value is a zero, also a later one

    def hide(self, series: SeriesArrays) -> SeriesArrays:
        """Return the series with each such value missing, unless it has been corrected since."""
        values = series.values
        has_returns = self.hides_returns and np.fmin.reduce(values) < 0
        if not (self.found or self.stock_outs or has_returns):
            return series
        offsets = [
            offset
            for position, value in (*self.found, *self.stock_outs)
            if 0 <= (offset := position - series.first) < len(values) and values[offset] == value
        ]
        values = hidden_at(values, offsets)
        if has_returns:
            values[(values < 0) & np.diff(values < 0, prepend=False)] = 0
        return series._replace(values=values)


NO_SPIKES = Spikes()
