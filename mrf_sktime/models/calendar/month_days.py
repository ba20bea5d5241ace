"""Clear peaks on a fixed day of the month, such as the first, the last or a payday."""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import bdtrc

from mrf_sktime.utils.arrays import Floats, Integers, Mask, median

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
CANDIDATES = [(day, move) for move in MOVES for day in DAYS]

SEARCHED_DAYS, LEAST_MONTHS = 1100, 4
# A day stands out if it exceeds the days a week before and after by this many typical weekly
# changes. It must do so in this share of months, and more often than chance explains.
STANDS_OUT, LEAST_SHARE, CHANCE = 1.5, 0.6, 2e-5
MOST_DAYS = 6  # more than these are the shape of a monthly season, and no peaks


def dates_of(month_days: tuple[MonthDay, ...], first_day: int, last_day: int) -> Integers:
    """Return the dates in each month round some days, with shape (months, month days).

    With no month days, it returns those of all the candidates.
    """
    months = np.array([first_day, last_day], "datetime64[D]").astype("datetime64[M]").astype(int)
    table = _all_dates(int(months[0]) - 1, int(months[1]) + 1)
    return table[:, [CANDIDATES.index(each) for each in month_days]] if month_days else table


@lru_cache(maxsize=32)  # the series of a panel cover the same months
def _all_dates(first_month: int, last_month: int) -> Integers:
    starts = np.arange(first_month, last_month + 2).astype("datetime64[M]").astype("datetime64[D]")
    days, following = np.array(DAYS), starts[1:, None]
    dates = np.where(
        days > 0, np.minimum(starts[:-1, None] + days - 1, following - 1), following + days
    )
    return np.hstack([np.busday_offset(dates, 0, *rule) for rule in MOVES.values()]).astype(int)


def find_month_days(daily: Floats, first_day: int) -> tuple[MonthDay, ...]:
    """Return the days of the month that peak, in values of consecutive days with NaN for none."""
    first_day, daily = first_day + max(0, len(daily) - SEARCHED_DAYS), daily[-SEARCHED_DAYS:]
    if len(daily) < 30 * (LEAST_MONTHS - 1):
        return ()
    changes = daily[7:] - daily[:-7]
    excess = np.minimum(changes[:-7], -changes[7:])  # of day 7, 8 and so on
    known, peaks = np.zeros((2, len(excess) + 1), dtype=bool)  # the last is for dates outside
    known[:-1] = excess == excess
    sizes = np.abs(changes[:-7][known[:-1]])
    if not len(sizes):
        return ()
    peaks[:-1] = excess > STANDS_OUT * median(sizes) + 1e-9 * sizes.max()
    places, all_months = _places(first_day + 7, len(excess))
    # Most series end here, at half the cost.
    if len(sizes) == len(excess) and not _is_frequent(_count(peaks, places), all_months).any():
        return ()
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
def _places(first_day: int, count: int) -> tuple[Integers, Integers]:
    """Return each candidate's dates among some days, ``count`` for the others, and their number."""
    places = dates_of((), first_day, first_day + count) - first_day
    inside = (places >= 0) & (places < count)
    return np.where(inside, places, count), inside.sum(axis=0)


def _count(marks: Mask, places: Integers) -> Integers:
    return marks.take(places).sum(axis=0)


def _is_frequent(hits: Integers, months: Integers) -> Mask:
    return hits >= np.maximum(LEAST_SHARE * months, LEAST_MONTHS)


def name_of(month_day: MonthDay) -> str:
    """Return a day of the month in words."""
    day, move = month_day
    name = f"day {day}" if day > 0 else "last day" if day == -1 else f"day {-day} from the end"
    return f"{name} of the month" + (f", or the {move}" if move else "")
