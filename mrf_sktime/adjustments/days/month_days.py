"""Clear peaks on a fixed day of the month, such as the first, the last or a payday."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import bdtrc

from mrf_sktime.utils.arrays import Floats, Integers, Mask, sorted_median
from mrf_sktime.utils.stacks import by_group

DAYS = (*range(1, 31), -1, -2, -3)  # -1 is the last; a day that a month lacks is its last too
# What happens to a day that is no working day: its name, and NumPy's rule and working week.
MOVES: dict[str, tuple[Any, str]] = {
    "": ("forward", "1111111"),
    "next Mon-Fri": ("forward", "1111100"),
    "previous Mon-Fri": ("backward", "1111100"),
    "next Mon-Sat": ("forward", "1111110"),
    "previous Mon-Sat": ("backward", "1111110"),
}
MonthDay = tuple[int, str]  # one of the DAYS, and one of the MOVES
MonthDays = tuple[MonthDay, ...]
CANDIDATES = [(day, move) for move in MOVES for day in DAYS]

SEARCHED_DAYS, LEAST_MONTHS = 1100, 4
SHARED_DAYS = 256  # series that end within such a stretch are searched together
# A day stands out if it exceeds the days a week before and after by this many typical weekly
# changes. It must do so in this share of months, and more often than chance explains.
STANDS_OUT, LEAST_SHARE, CHANCE = 1.5, 0.6, 2e-5
MOST_DAYS = 6  # more than these are the shape of a monthly season, and no peaks


def dates_of(month_days: MonthDays, first_day: int, last_day: int) -> Integers:
    """Return the dates in each month round some days, with shape (months, month days).

    With no month days, it returns those of all the candidates.
    """
    months = np.array([first_day, last_day], "datetime64[D]").astype("datetime64[M]").astype(int)
    table = _all_dates(int(months[0]) - 1, int(months[1]) + 1)
    return table[:, [CANDIDATES.index(day) for day in month_days]] if month_days else table


@lru_cache(maxsize=32)  # the series of a panel cover the same months
def _all_dates(first_month: int, last_month: int) -> Integers:
    starts = np.arange(first_month, last_month + 2).astype("datetime64[M]").astype("datetime64[D]")
    days, firsts = np.array(DAYS), starts.astype(int)[:, None]
    from_start = np.minimum(firsts[:-1] + days, firsts[1:]) - 1
    dates = np.where(days > 0, from_start, firsts[1:] + days).astype("datetime64[D]")
    return np.hstack([np.busday_offset(dates, 0, *rule) for rule in MOVES.values()]).astype(int)


def find_month_days(batch: Sequence[Floats], first_days: Sequence[int]) -> list[MonthDays]:
    """Return each series' days of the month that peak.

    A series is the values of consecutive days from its first day, with NaN for none.
    """
    stops = [day + len(daily) for daily, day in zip(batch, first_days, strict=True)]
    keys = [
        stop // SHARED_DAYS if len(daily) >= 30 * (LEAST_MONTHS - 1) else None
        for daily, stop in zip(batch, stops, strict=True)
    ]
    return by_group(keys, _search_together, [daily[-SEARCHED_DAYS:] for daily in batch], stops)


def _search_together(key: int | None, batch: list[Floats], stops: list[int]) -> list[MonthDays]:
    """Search series that end at about the same date, as the rows of one table of days."""
    found: list[MonthDays] = [()] * len(batch)
    if key is None:
        return found
    first_day = min(stop - len(daily) for daily, stop in zip(batch, stops, strict=True))
    table = np.full((len(batch), max(stops) - first_day), np.nan)
    for days, daily, stop in zip(table, batch, stops, strict=True):
        days[stop - first_day - len(daily) : stop - first_day] = daily
    changes = table[:, 7:] - table[:, :-7]
    excess = np.minimum(changes[:, :-7], -changes[:, 7:])  # of day 7, 8 and so on
    is_known = excess == excess
    counts = np.maximum(is_known.sum(axis=1), 1)
    sizes = np.sort(np.where(is_known, np.abs(changes[:, :-7]), np.inf))
    largest = sizes[np.arange(len(sizes)), counts - 1]
    limits = STANDS_OUT * sorted_median(sizes, 0, counts) + 1e-9 * largest
    # Both have shape (days + 1, series); the last day stands for the dates outside.
    known, peaks = np.zeros((2, excess.shape[1] + 1, len(batch)), dtype=bool)
    known[:-1], peaks[:-1] = is_known.T, (excess > limits[:, None]).T
    places = _places(first_day + 7, excess.shape[1])
    is_likely = _is_frequent(_count(peaks, places), _count(known, places)).any(axis=0)
    for row in np.flatnonzero(is_likely).tolist():
        found[row] = _clear_peaks(known[:, row], peaks[:, row], places)
    return found


def _clear_peaks(known: Mask, peaks: Mask, places: Integers) -> MonthDays:
    """Take out one series' clearest day after another, while they are beyond chance."""
    found: list[MonthDay] = []
    while len(found) <= MOST_DAYS:
        hits, months = _count(peaks, places), _count(known, places)
        is_frequent = _is_frequent(hits, months)
        if not is_frequent.any():
            return tuple(found)
        elsewhere = (peaks.sum() - hits + 1) / (known.sum() - months + 2)
        chances = np.where(is_frequent, bdtrc(hits - 1, months, elsewhere), 1)
        best = int(chances.argmin())
        if chances[best] > CHANCE:
            return tuple(found)
        found.append(CANDIDATES[best])
        known[places[:, best]] = peaks[places[:, best]] = False
    return ()


@lru_cache(maxsize=256)
def _places(first_day: int, count: int) -> Integers:
    """Return each candidate's dates among some days, and ``count`` for its other dates."""
    places = dates_of((), first_day, first_day + count) - first_day
    return np.where((places >= 0) & (places < count), places, count)


def _count(marks: Mask, places: Integers) -> Integers:
    """Count each candidate's marked dates. The days lie along the first axis of ``marks``."""
    return marks.take(places, axis=0).view(np.uint8).sum(axis=0, dtype=np.uint8).astype(int)


def _is_frequent(hits: Integers, months: Integers) -> Mask:
    return hits >= np.maximum(LEAST_SHARE * months, LEAST_MONTHS)


def name_of(month_day: MonthDay) -> str:
    """Return a day of the month in words."""
    day, move = month_day
    name = f"day {day}" if day > 0 else "last day" if day == -1 else f"day {-day} from the end"
    return f"{name} of the month" + (f", or the {move}" if move else "")
