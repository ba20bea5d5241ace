"""A column with the time of day: as text, packed, as part of a day, or as numbered periods."""

import datetime
import re
import unicodedata
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mrf_sktime.reading.raw_table import plain_name
from mrf_sktime.reading.time.time_numbers import as_numbers, without_noise
from mrf_sktime.text.date_layouts import ZONES
from mrf_sktime.text.spans import without_clock_ends
from mrf_sktime.text.text_shapes import SEPARATOR, join_texts
from mrf_sktime.text.zones import minutes_east, zone_with_day
from mrf_sktime.utils.arrays import Floats, Integers
from mrf_sktime.utils.seconds import DAY, HOUR, MINUTE

CLOCK = re.compile(
    r"(?P<hour>\d\d?)(?:[:.h](?P<minute>[0-5]\d)(?:[:.](?P<second>[0-5]\d([.,]\d+)?))?)?"
    r" ?(?P<half>[ap]\.?m\.?)?(?: ?h| ?uhr)?"
    rf"(?P<zone> ?(Z|{'|'.join(ZONES)}|[+-]\d\d:?\d\d|\+\d\d))?"
    r"(?: ?(?:[-\u2013]|to) ?[\d:.]+ ?(?:[ap]m|h|uhr)?)?",
    re.IGNORECASE,
)
# "HE07" is hour 7. A star or a letter tells apart the two hours at a clock change.
LABELLED = re.compile(r"(?:H|HE|Hour|P|SP)? ?(\d{1,3})[*ABX]?", re.IGNORECASE)
SLOTS = (24, 48, 96, 144, 288)
HALF_HOURS = re.compile("settlement|half|trading")


class Clock(NamedTuple):
    """The distinct cells of a column as times of day."""

    seconds: Floats  # NaN for a cell that is none
    slot: int = 0  # if the cells count hours or periods, the seconds in one
    minutes_east: Integers | None = None  # their offsets from UTC


def slots_in_day(last: float) -> int:
    """Return how many slots a day has whose last has this number, give or take an hour; or 0."""
    return next((count for count in SLOTS if abs(last - count) <= count // 24), 0)


def read_clock(cells: np.ndarray, name: Any, is_period: bool) -> Clock:
    """Read a column's distinct cells in the one way that suits most of them."""
    texts = [_as_text(cell) for cell in cells]
    numbers = as_numbers([m[1] if (m := LABELLED.fullmatch(text)) else text for text in texts])
    if 2 * np.isnan(numbers).sum() >= len(numbers):
        return _read_texts(texts)
    numbers = np.where(numbers >= 0, numbers, np.nan)
    if np.isnan(numbers).all():
        return Clock(numbers)
    if np.nan_to_num(numbers % 1).any():
        return Clock(_read_fractions(numbers))
    last, middle = float(np.nanmax(numbers)), np.nanmedian(numbers)
    count = slots_in_day(last)
    if count == 0 or 2 * len(numbers) <= count + 2:
        count = 24
    if is_period and HALF_HOURS.search(plain_name(name)) and last <= 50:
        count = 48
    is_padded = any(re.fullmatch(r"0\d{3,5}", text) for text in texts)
    if is_padded or (count == 24 and middle >= 100):
        has_seconds = middle > 2400 or any(len(text) == 6 for text in texts if text.isdecimal())
        return Clock(_unpacked(numbers if has_seconds else 100 * numbers))
    numbers = np.where(numbers <= count + count // 24, numbers, np.nan)
    # An hour is added as it is, but period 1 begins at midnight.
    first = int((is_period or count > 24) and not (numbers == 0).any())
    return Clock((numbers - first) * (DAY // count), DAY // count)


def _as_text(cell: Any) -> str:
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(cell.total_seconds(), MINUTE)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(cell, float):
        return np.format_float_positional(cell, trim="-")
    return unicodedata.normalize("NFKC", str(cell))


def _unpacked(numbers: Floats) -> Floats:
    """Return the seconds of times that are written as HHMMSS."""
    hours, minutes, seconds = numbers // 10_000, numbers // 100 % 100, numbers % 100
    is_time = (numbers <= 240_000) & (minutes < 60) & (seconds < 60)
    return np.where(is_time, HOUR * hours + MINUTE * minutes + seconds, np.nan)


def _read_fractions(numbers: Floats) -> Floats:
    """Read parts of a day, as spreadsheets store times; or 7.30 or 7.5 for half past seven."""
    if np.nanmax(numbers) <= 1:
        return without_noise(DAY * numbers).round(3)
    hours = np.where(numbers <= 24, (HOUR * numbers).round(), np.nan)
    dotted = _unpacked((10_000 * numbers).round())

    def n_faults(seconds: Floats) -> tuple[int, int]:
        return int(np.isnan(seconds).sum()), len(np.unique(np.diff(np.sort(seconds))))

    return min(dotted, hours, key=n_faults)


def _read_texts(texts: list[str]) -> Clock:
    texts = without_clock_ends(join_texts(texts)).split(SEPARATOR)
    if all(re.fullmatch(r"\d{4}", text) for text in texts):  # they were spans such as 0700-0800
        return Clock(_unpacked(100 * as_numbers(texts)))
    found = [CLOCK.fullmatch(text) for text in texts]
    seconds = np.array([np.nan if match is None else _seconds(match) for match in found])
    zones = [(match["zone"] or "").strip().upper() if match else "" for match in found]
    has_zone = np.array(list(map(bool, zones)))
    is_zoned = 2 * has_zone.sum() > len(zones)
    offsets = np.array([minutes_east(ZONES.get(zone, zone)) for zone in zones])
    is_sound = (has_zone == is_zoned) & (np.abs(offsets) < 15 * 60)
    return Clock(
        np.where(is_sound, without_noise(seconds), np.nan), 0, offsets if is_zoned else None
    )


def _seconds(match: re.Match[str]) -> float:
    hour = int(match["hour"])
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"][0] in "pP")
    second = float((match["second"] or "0").replace(",", "."))
    return HOUR * hour + MINUTE * int(match["minute"] or 0) + second if hour <= 24 else np.nan


def on_the_wall_clock(days: pd.DatetimeIndex, seconds: Floats, slot: int) -> Floats:
    """Return each row's counted time as the clock showed it, also on days of 23 and 25 hours.

    An hour 25 on a day when no clock went back is NaN.
    """
    first = slot if seconds.min() > 0 and slot == HOUR else 0  # the hours are named by their ends
    lengths = pd.Series(seconds - first + slot).groupby(days).max()
    wall = np.where(seconds > DAY - slot * (slot < HOUR), np.nan, seconds)
    is_usual = lengths == DAY
    changed = lengths[abs(lengths - DAY) == HOUR] if 2 * is_usual.sum() >= len(lengths) - 2 else {}
    for day, length in changed.items():
        likeliest = "Europe/London" if slot == HOUR // 2 else "Europe/Berlin"
        is_cut_off = length < DAY and day == lengths.index[-1]
        if not is_cut_off and (zone := zone_with_day(day, int(length // HOUR), likeliest)):
            rows = np.flatnonzero(days == day)
            midnight = day.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
            instants = midnight + pd.to_timedelta(seconds[rows] - first, unit="s")
            wall[rows] = (instants.tz_localize(None) - day).total_seconds() + first
    return wall
