"""A column of dates as text: the readings that all of it allows."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from mrf_sktime.text.date_layouts import ORDERS, WEEK_LAYOUT, Order, in_plain_words, layout_of
from mrf_sktime.text.spans import without_ends
from mrf_sktime.text.text_shapes import SEPARATOR, Texts, join_texts, shapes_of
from mrf_sktime.text.weeks_and_centuries import full_years, week_starts
from mrf_sktime.text.zones import minutes_east, with_offsets
from mrf_sktime.utils.arrays import Integers, Mask

SAMPLE = 2000  # so many texts rule out most wrong orders, before all are parsed
YEARS = (1700, 2200)  # beyond these, the digits were no year
END_OF_DAY = re.compile(r"(?<=[ T])24(?=:?00(?::?00)?(?![:\d]))")
LIKE_A_STEP = 0.11  # months differ by up to this share


class DateReading(NamedTuple):
    """The dates that one order of day, month and year gives, with NaT where it gives none."""

    order: Order
    stamps: pd.DatetimeIndex
    layout: str | None  # the one format with which pandas reads them all, if there is one
    note: str = ""  # what was guessed


class DateTexts:
    """Distinct texts without spaces round them, in the order in which a column first has them."""

    def __init__(self, texts: Texts) -> None:
        given = join_texts(texts)
        self._codes, shapes = shapes_of(given)
        joined = given
        for rewritten in (in_plain_words, without_ends):
            if (better := rewritten(joined, shapes)) != joined:
                joined, (self._codes, shapes) = better, shapes_of(better)
        self._ends_day = np.zeros(len(texts), dtype=bool)
        if any(start in joined for start in (" 24:00", "T24:00", " 2400", "T2400")):
            self._ends_day[:] = [bool(END_OF_DAY.search(t)) for t in joined.split(SEPARATOR)]
            joined = END_OF_DAY.sub("00", joined)
        self._is_rewritten = joined != given
        self._texts = np.asarray(joined.split(SEPARATOR) if self._is_rewritten else texts, object)
        self._layouts = {order: tuple(layout_of(s, order) for s in shapes) for order in ORDERS}
        has_layout = [any(flags) for flags in zip(*self._layouts.values(), strict=True)]
        self.look_like_dates: Mask = np.array(has_layout)[self._codes]

    def readings(self, day_first: bool | None = None) -> list[DateReading]:
        """Return the best reading, or the two that are equally good, of texts like dates."""
        rows = np.flatnonzero(self.look_like_dates)
        # Where the layouts are the same, the order makes no difference.
        orders = list({self._layouts[order]: order for order in ORDERS[::-1]}.values())[::-1]
        if len(orders) == 1:
            return [self._read(orders[0], rows)]
        if len(rows) > SAMPLE:
            sample = rows[:: len(rows) // SAMPLE]
            faults = {order: self._read(order, sample).stamps.isna().sum() for order in orders}
            least = min(faults.values())
            # The year first is always weighed against the others, since it fits nearly anything.
            others = min(count for order, count in faults.items() if order != "year")
            orders = [
                order
                for order, count in faults.items()
                if count == (least if order == "year" else others)
                or order == {True: "day", False: "month", None: None}[day_first]
            ]
        return _choose([self._read(order, rows) for order in orders], day_first)

    def _read(self, order: Order, rows: Integers) -> DateReading:
        """Parse some rows; all others are NaT."""
        shapes_by_layout = defaultdict(list)
        for code, layout in enumerate(self._layouts[order]):
            if layout is not None:
                shapes_by_layout[layout].append(code)
        stamps = np.full(len(self._texts), np.datetime64("NaT", "ns"))
        has_zone = np.zeros(len(stamps), dtype=bool)
        is_short, note = np.zeros(len(stamps), dtype=bool), ""
        for layout, codes in shapes_by_layout.items():
            chosen = rows[np.isin(self._codes[rows], codes)]
            has_zone[chosen], is_short[chosen] = "%z" in layout, "%y" in layout
            if layout == WEEK_LAYOUT:
                stamps[chosen], note = _parse_weeks(self._texts[chosen])
            else:
                stamps[chosen] = _parse(self._texts[chosen], layout)
        if is_short.any():
            note = _mend_centuries(stamps, np.flatnonzero(is_short & ~np.isnat(stamps)))
        stamps[self._ends_day] += np.timedelta64(1, "D")
        is_zoned = 2 * has_zone.sum() > len(rows)
        stamps[has_zone != is_zoned] = np.datetime64("NaT", "ns")
        index = _in_zone(stamps, self._texts) if is_zoned else pd.DatetimeIndex(stamps)
        is_plain = len(shapes_by_layout) == 1 and not (self._is_rewritten or is_zoned or note)
        return DateReading(order, index, next(iter(shapes_by_layout)) if is_plain else None, note)


def _parse(texts: np.ndarray, layout: str) -> np.ndarray:
    """Return the stamps of one format, in UTC if they have an offset."""
    parsed = pd.to_datetime(texts, format=layout, errors="coerce", utc=True, cache=False)
    stamps = parsed.tz_localize(None).to_numpy()
    low, high = (np.datetime64(str(year)) for year in YEARS)
    if "%d" not in layout and "%y" in layout and _counts_days(parsed):
        low = high
    if "%j" in layout:  # pandas lets day 366 run into the next year
        stamps = np.where(parsed.year == [int(t[:4]) for t in texts], stamps, high)
    return np.where((stamps >= low) & (stamps < high), stamps, np.datetime64("NaT", "s"))


def _parse_weeks(texts: np.ndarray) -> tuple[np.ndarray, str]:
    years, weeks, days = np.array([(int(t[:4]), int(t[6:8]), int(t[9])) for t in texts]).T
    is_known = (years >= YEARS[0]) & (years < YEARS[1]) & (days >= 1) & (days <= 7)
    starts, note = week_starts(years, np.where(is_known, weeks, 0))
    return starts + (days - 1).astype("m8[D]"), note


def _mend_centuries(stamps: np.ndarray, rows: Integers) -> str:
    """Move the rows that pandas has put a century too late, and say so."""
    years = pd.DatetimeIndex(stamps[rows]).year.to_numpy()
    late = rows[full_years(years % 100) < years]
    if not len(late):
        return ""
    moved = pd.DatetimeIndex(stamps[late]) - pd.DateOffset(years=100)
    stamps[late] = moved
    return f"read the two-digit years from {moved.year.min()} on"


def _counts_days(stamps: pd.DatetimeIndex) -> bool:
    """Tell whether the numbers in texts like Jan-21 change faster than the month, as days do."""
    known = stamps.dropna()
    fits_days = ((known.year > 2000) & (known.year <= 2031)).all()
    changes = [np.count_nonzero(np.diff(part)) for part in (known.year, known.month)]
    return bool(fits_days and changes[0] > changes[1])


def _in_zone(instants: np.ndarray, texts: np.ndarray) -> pd.DatetimeIndex:
    codes, tails = pd.factorize(np.array([text[-6:] for text in texts], dtype=object))
    return with_offsets(instants, np.array(list(map(minutes_east, tails)))[codes])


def _choose(readings: list[DateReading], day_first: bool | None) -> list[DateReading]:
    """Keep the readings that fit most texts, with the year last unless all speaks against it."""
    counts = {found.order: int(found.stamps.notna().sum()) for found in readings}
    year_first = [found for found in readings if found.order == "year"]
    year_last = [found for found in readings if found.order != "year"]
    best = max(year_last, key=lambda found: counts[found.order])
    if year_first and counts["year"] >= max(counts[best.order], 1):
        if 2 * counts[best.order] < counts["year"]:
            return year_first
        favour = _favours_year_first(year_first[0].stamps, best.stamps)
        if favour is None and day_first is None:
            return [best, *year_first]
        if favour is not False and day_first != (best.order == "day"):
            return year_first
    if day_first is not None:
        wanted = "day" if day_first else "month"
        return [found for found in year_last if found.order == wanted] or [best]
    tied = [found for found in year_last if counts[found.order] == counts[best.order]]
    return tied[:1] if tied[0].stamps.equals(tied[-1].stamps) else tied


def _is_in_order(stamps: pd.DatetimeIndex) -> bool:
    known = stamps.dropna()
    return known.is_monotonic_increasing or known.is_monotonic_decreasing


def _favours_year_first(first: pd.DatetimeIndex, last: pd.DatetimeIndex) -> bool | None:
    """Tell whether texts like 21-03-11 have the year first; None if that stays open.

    It must give dates that lie closer together or more regularly. Then the rows' order decides.
    """
    is_more_regular = regularity(first) > regularity(last)
    if not (is_more_regular or first.max() - first.min() < last.max() - last.min()):
        return False
    if _is_in_order(first) != _is_in_order(last):
        return _is_in_order(first)
    return True if is_more_regular and _is_in_order(first) else None


def regularity(stamps: pd.DatetimeIndex) -> float:
    """Return the share of the steps between sorted dates that are about as long as the median."""
    steps = np.diff(np.unique(stamps.dropna().asi8))
    return float(np.mean(np.abs(steps / np.median(steps) - 1) < LIKE_A_STEP)) if len(steps) else 1.0


def differing_row(readings: Sequence[DateReading]) -> int:
    """Return the first text to which two readings give different dates."""
    one, other = (found.stamps for found in readings)
    return int(((one != other) & one.notna() & other.notna()).argmax())
