"""Numbers in a time column: packed dates, Excel's serial days, Unix time, or plain steps."""

import re
from collections.abc import Sequence
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mrf_sktime.reading.column_names import is_like_date, part_of_date
from mrf_sktime.text.date_text import DateReading, DateTexts
from mrf_sktime.utils.arrays import Floats

PLAIN_NUMBER = re.compile(r"-?\d+([.,]\d*)?")
EXCEL_ORIGIN = "1899-12-30"
SERIAL_DAYS = (18_264, 73_416)  # from 1950 to the end of 2100
UNIX_SECONDS = (315_532_800, 4_133_980_800)  # from 1980 to the end of 2100
YEARS = (1900, 2100)
SERIAL_NOISE = pd.Timedelta(seconds=5)  # the rounding of a serial day with four decimals
SAMPLE = 200


def as_numbers(cells: Sequence[Any] | np.ndarray) -> Floats:
    """Return the cells that are plain numbers, and NaN for the others."""
    return np.array([_number(cell) for cell in cells], dtype=float)


def _number(cell: Any) -> float:
    if isinstance(cell, str):
        return float(cell.replace(",", ".")) if PLAIN_NUMBER.fullmatch(cell) else np.nan
    is_number = isinstance(cell, Real | Decimal) and not isinstance(cell, bool)
    return float(cell) if is_number and np.isfinite(float(cell)) else np.nan


class KnownDates(NamedTuple):
    """Dates that leave no doubt. It stands in for `DateTexts`."""

    stamps: pd.DatetimeIndex

    def readings(self, day_first: bool | None = None) -> list[DateReading]:
        return [DateReading("year", self.stamps, None)]


def dates_of_numbers(numbers: Floats, name: Any) -> DateTexts | KnownDates | None:
    """Return distinct numbers as dates, or None if they only count steps."""
    low, high, is_named = numbers.min(), numbers.max(), is_like_date(name)
    if is_named and SERIAL_DAYS[0] <= low and high < SERIAL_DAYS[1]:
        stamps = pd.to_datetime(numbers, unit="D", origin=EXCEL_ORIGIN)
        minutes = stamps.round("min")
        is_noise = (abs(stamps - minutes) < SERIAL_NOISE).all() and minutes.is_unique
        return KnownDates(minutes if is_noise else stamps.round("s"))
    if low < 10_000 or high >= 2.0**63:
        return None
    if (numbers % 1 == 0).all() and (packed := _packed(numbers.astype(np.int64), name)):
        return packed
    for unit, per_second in (("s", 1), ("ms", 1e3), ("us", 1e6), ("ns", 1e9)):
        if is_named and UNIX_SECONDS[0] <= low / per_second and high / per_second < UNIX_SECONDS[1]:
            whole = numbers.astype(np.int64) if (numbers % 1 == 0).all() else numbers
            return KnownDates(pd.to_datetime(whole, unit=unit).round("us"))
    return None


def _packed(numbers: np.ndarray, name: Any) -> DateTexts | None:
    """Read integers such as 20210403 or 202104. One wrong date among them is reported later."""
    width = len(str(numbers.max()))
    years, rest = numbers // 100, numbers % 100
    if width == 6 and YEARS[0] <= years.min() and years.max() <= YEARS[1] and rest.min() > 0:
        if rest.max() <= 12 and part_of_date(name) != "week":
            return DateTexts([f"{year}-{month}" for year, month in zip(years, rest, strict=True)])
        # Days like 201104 stay below 32, and weeks pass it before the year changes.
        if rest.max() <= 53 and (rest.max() > 31 or part_of_date(name) == "week"):
            return DateTexts([f"{year}-W{week}" for year, week in zip(years, rest, strict=True)])
    width += width % 2  # a first day or month may have lost its zero
    if width not in (6, 8, 10, 12, 14) or (width == 6 and not is_like_date(name)):
        return None

    def texts(chosen: np.ndarray) -> DateTexts:
        return DateTexts([str(number).zfill(width) for number in chosen.tolist()])

    sample = texts(numbers[:: max(1, len(numbers) // SAMPLE)]).readings()[0].stamps
    return texts(numbers) if sample.notna().mean() > 0.9 else None
