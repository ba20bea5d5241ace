"""Numbers in a time column: years, packed dates, Excel's serial days, Unix time, or steps."""

import re
from collections.abc import Sequence
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mrf_sktime.reading.column_names import is_like_date, part_of_date
from mrf_sktime.text.date_text import LIKE_A_STEP, DateReading, DateTexts
from mrf_sktime.utils.arrays import Floats
from mrf_sktime.utils.seconds import DAY, MINUTE

PLAIN_NUMBER = re.compile(r"-?\d{1,30}([.,]\d*)?")
# Such as 2005, "2005 [YR2005]", "X2005", "2005 (p)", "FY21" and "2019/20".
YEAR = re.compile(
    r"(?:(?:FY|CY|YR|[XY]) ?)?(?P<year>1[7-9]\d\d|2[01]\d\d|(?<=FY)\d\d|(?<=FY )\d\d)"
    r"(?:\.0| ?[-/\u2013] ?(?P<next>\d\d(\d\d)?))?(?: \[YR\d{4}\]| ?\(\w\)| ?[*epr])?"
)
EXCEL_ORIGIN, EPOCHS_APART = "1899-12-30", 1462
SERIAL_DAYS = (18_264, 73_416)  # from 1950 to the end of 2100
UNIX_SECONDS = (315_532_800, 4_133_980_800)  # from 1980 to the end of 2100
YEARS = (1900, 2100)
SERIAL_NOISE, DRIFT = 5, 0.1  # seconds; from four decimals of a day, and from adding up hours
SAMPLE = 200
LONGEST_STEP = 366


def as_numbers(cells: Sequence[Any] | np.ndarray) -> Floats:
    """Return the cells that are plain numbers, and NaN for the others."""
    return np.array([_number(cell) for cell in cells], dtype=float)


def _number(cell: Any) -> float:
    if isinstance(cell, str):
        return float(cell.replace(",", ".")) if PLAIN_NUMBER.fullmatch(cell) else np.nan
    is_number = isinstance(cell, Real | Decimal) and not isinstance(cell, bool)
    return float(cell) if is_number and abs(float(cell)) < 1e30 else np.nan


def years_of(cells: Sequence[Any] | np.ndarray) -> Floats:
    """Return the year that each cell names, or NaN. That of "2019-20" is 2019."""
    return np.array([_year(YEAR.fullmatch(str(cell))) for cell in cells], dtype=float)


def numbers_or_years(cells: Sequence[Any] | np.ndarray) -> Floats:
    """Return each cell's plain number, or else the year that it names, or NaN."""
    numbers = as_numbers(cells)
    others = np.flatnonzero(np.isnan(numbers))
    numbers[others] = years_of([cells[place] for place in others.tolist()])
    return numbers


def _year(found: re.Match[str] | None) -> float:
    if found is None:
        return np.nan
    year = int(found["year"]) + 2000 * (len(found["year"]) == 2)
    return year if found["next"] is None or str(year + 1).endswith(found["next"]) else np.nan


def is_fiscal(cells: Sequence[Any]) -> bool:
    """Tell whether labels like "2001-02" are years, as they are if each names the next one."""
    spans = [cell for cell in cells if (found := YEAR.fullmatch(str(cell))) and found["next"]]
    are_most = len(spans) > 1 and 2 * len(spans) >= len(cells)
    return are_most and bool(np.isfinite(years_of(spans)).all())


def moves_in_steps(numbers: Floats) -> bool:
    """Tell whether most steps are alike, in the order of the rows or once they are sorted."""
    known = numbers[~np.isnan(numbers)]
    for steps, least in ((np.diff(known), 0.5), (np.diff(np.unique(known)), 0.95)):
        steps = steps[steps != 0]
        usual = np.sort(steps)[len(steps) // 2] if len(steps) else 0
        if (
            0 < abs(usual) <= LONGEST_STEP
            and np.mean(abs(steps / usual - 1) < LIKE_A_STEP) >= least
        ):
            return True
    return False


def without_noise(seconds: Floats) -> Floats:
    """Return times rounded to minutes or seconds, if only their storing as days has moved them."""
    known = seconds[~np.isnan(seconds)]
    for unit, noise in ((MINUTE, SERIAL_NOISE), (1, DRIFT)):
        errors = known - (known / unit).round() * unit
        if (known % 1).any() and len(np.unique(known - errors)) == len(np.unique(known.round(1))):
            largest, straddle = np.abs(errors).max(), errors.min() <= 0 <= errors.max()
            if largest < DRIFT or (straddle and largest < noise):
                return (seconds / unit).round() * unit
    return seconds


class KnownDates(NamedTuple):
    """Dates that leave no doubt. It stands in for `DateTexts`."""

    stamps: pd.DatetimeIndex

    def readings(self, day_first: bool | None = None) -> list[DateReading]:
        return [DateReading("year", self.stamps, None)]


def dates_of_numbers(
    numbers: Floats, name: Any, cells: Sequence[Any] | np.ndarray, in_1904: bool = False
) -> DateTexts | KnownDates | None:
    """Return the distinct numbers of some cells as dates, or None if they only count steps."""
    low, high, is_named = numbers.min(), numbers.max(), is_like_date(name)
    if low < 10_000 or high >= 2.0**63:
        return None
    packed = packed_dates(numbers, name)
    if any(isinstance(cell, str) and cell[:1] == "0" for cell in cells[:SAMPLE]):
        return packed
    if is_named and SERIAL_DAYS[0] <= low and high < SERIAL_DAYS[1]:
        # A date that has lost its first zero may pass for a serial day, but lies closer together.
        days = packed.readings()[0].stamps if packed else None
        if days is None or days.hasnans or (days.max() - days.min()).days >= high - low:
            return KnownDates(_serial_days(numbers + EPOCHS_APART * in_1904))
    if packed:
        return packed
    for unit, per_second in (("s", 1), ("ms", 1e3), ("us", 1e6), ("ns", 1e9)):
        if is_named and UNIX_SECONDS[0] <= low / per_second and high / per_second < UNIX_SECONDS[1]:
            whole = numbers.astype(np.int64) if (numbers % 1 == 0).all() else numbers
            return KnownDates(pd.to_datetime(whole, unit=unit).round("us"))
    return None


def _serial_days(numbers: Floats) -> pd.DatetimeIndex:
    seconds = without_noise(DAY * numbers).round()
    return pd.to_datetime(seconds, unit="s", origin=EXCEL_ORIGIN).as_unit("ns")


def packed_dates(numbers: Floats, name: Any) -> DateTexts | None:
    """Read integers such as 20210403 or 202104. One wrong date among them is reported later."""
    if (numbers % 1).any():
        return None
    numbers = numbers.astype(np.int64)
    width, part = len(str(numbers.max())), part_of_date(name)

    def are_years(years: np.ndarray) -> bool:
        return bool(YEARS[0] <= years.min() and years.max() <= YEARS[1])

    def joined(years: np.ndarray, layout: str, rests: np.ndarray) -> DateTexts:
        return DateTexts(list(map(layout.format, years.tolist(), rests.tolist())))

    years, rest = np.divmod(numbers, 1000 if width == 7 else 100)
    if width in (6, 7) and are_years(years) and rest.min() > 0:
        if width == 7 and rest.max() <= 366 and is_like_date(name) and np.ptp(rest) > np.ptp(years):
            return joined(years, "{}-{:03}", rest)
        if width == 6 and rest.max() <= 12 and part != "week":
            return joined(years, "{}-{}", rest)
        # Days like 201104 stay below 32, and weeks pass it before the year changes.
        if width == 6 and rest.max() <= 53 and (rest.max() > 31 or part == "week"):
            return joined(years, "{}-W{}", rest)
    months, years = np.divmod(numbers, 10_000)
    if (
        is_like_date(name)
        and are_years(years)
        and months.min() > 0
        and 12 >= months.max() > months.min()
    ):
        return joined(years, "{}-{}", months)
    width += width % 2  # a first day or month may have lost its zero
    if width not in (6, 8, 10, 12, 14) or (width == 6 and not is_like_date(name)):
        return None

    def texts(chosen: np.ndarray) -> DateTexts:
        return DateTexts([str(number).zfill(width) for number in chosen.tolist()])

    sample = texts(numbers[:: max(1, len(numbers) // SAMPLE)]).readings()[0].stamps
    return texts(numbers) if sample.notna().mean() > 0.9 else None
