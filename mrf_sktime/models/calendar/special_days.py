"""The kinds of special day, and which of them each row of a day table holds."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mrf_sktime.models.calendar.day_table import DayLayout
from mrf_sktime.models.calendar.holiday_dates import NO_HOLIDAY, HolidayCalendar
from mrf_sktime.models.calendar.month_days import MonthDay, dates_of
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Integers, Mask
from mrf_sktime.utils.seconds import weekday_of

# The first columns, which all holidays share. Each name has three more: its own day, the day
# before and the day after. The days of the month come last.
SHARED = ("holiday", "day before", "day after", "bridge day", "long weekend", "year end")
# Kinds in one group are expected to have effects of the same size.
HOLIDAY, BESIDE, NAMED, BESIDE_NAMED, MONTH_DAY = range(5)
MOST_NAMES = 40  # rarer ones have only the shared effect
MARGIN = 10  # days read beyond the rows, to know their neighbours


@saved_as("special_days")
@dataclass(frozen=True, eq=False)
class SpecialDays:
    """The kinds of day that one series has effects for."""

    layout: DayLayout
    holidays: HolidayCalendar | None
    names: tuple[str, ...]  # the holidays with an effect of their own
    month_days: tuple[MonthDay, ...]

    @classmethod
    def within(
        cls,
        rows: range,
        layout: DayLayout,
        holidays: HolidayCalendar | None,
        month_days: tuple[MonthDay, ...],
    ) -> "SpecialDays":
        """Return the kinds with a name for each holiday in some rows."""
        if holidays is None:
            return cls(layout, None, (), month_days)
        first, count = rows.start * layout.span + layout.shift, len(rows) * layout.span
        calendar = holidays.covering(first, first + count)
        numbers = calendar.numbers(first, count)
        met, places, counts = np.unique(numbers[numbers >= 0], return_index=True, return_counts=True)
        commonest = met[np.lexsort([places, -counts])][:MOST_NAMES]
        names = tuple(calendar.distinct_names[number] for number in commonest)
        return cls(layout, holidays, names, month_days)

    @cached_property
    def groups(self) -> Integers:
        """The group of each kind."""
        counts = [1, len(SHARED) - 1, len(self.names), 2 * len(self.names), len(self.month_days)]
        if self.holidays is None:
            counts[:2] = 0, 0
        return np.repeat([HOLIDAY, BESIDE, NAMED, BESIDE_NAMED, MONTH_DAY], counts)

    def find(self, first_row: int, count: int) -> tuple[Integers, Floats]:
        """Return which of some consecutive rows are special, and their (rows, kinds) table."""
        span = self.layout.span
        first_day = first_row * span + self.layout.shift
        marks = [] if self.holidays is None else self._holiday_marks(first_day, count)
        if self.month_days:
            dates = dates_of(self.month_days, first_day, first_day + count) - first_day
            kinds = np.broadcast_to(np.flatnonzero(self.groups == MONTH_DAY), dates.shape)
            marks.append((dates.ravel(), kinds.ravel()))
        rows = np.concatenate([days for days, _ in marks]) // span
        kinds = np.concatenate([np.broadcast_to(kind, days.shape) for days, kind in marks])
        inside = (rows >= 0) & (rows < count)
        rows, kinds = rows[inside], kinds[inside]
        is_special = np.zeros(count, dtype=bool)
        is_special[rows] = True
        special, width = np.flatnonzero(is_special), len(self.groups)
        cells = (is_special.cumsum() - 1)[rows] * width + kinds
        table = np.bincount(cells, minlength=len(special) * width).reshape(-1, width)
        return special, table.astype(float)

    def _holiday_marks(self, first_day: int, count: int) -> list[tuple[Integers, Integers | int]]:
        """Return days, counted from the first, beside the kinds that they are of."""
        assert self.holidays is not None
        span, n_names = self.layout.span, len(self.names)
        margin = MARGIN + span
        start, length = first_day - margin, count * span + 2 * margin
        calendar = self.holidays.covering(start, start + length)
        numbers = calendar.numbers(start, length)
        is_holiday = numbers != NO_HOLIDAY
        on_weekend = np.zeros(7, dtype=bool)
        on_weekend[list(calendar.weekend)] = True
        is_weekend = on_weekend[weekday_of(start + np.arange(length))]
        own = {name: len(SHARED) + place for place, name in enumerate(self.names)}
        days = np.flatnonzero(is_holiday)
        kinds = np.array([own.get(name, -1) for name in calendar.distinct_names], int)[numbers[days]]
        named, kinds = days[kinds >= 0], kinds[kinds >= 0]
        marks: list[tuple[Integers, Integers | int]] = [(named, kinds)]
        for column, distance in ((1, -span), (2, span)):
            is_plain = ~is_holiday.take(named + distance, mode="clip") | (span > 1)
            marks.append((named[is_plain] + distance, kinds[is_plain] + column * n_names))
        if span == 1:
            shared = _shared_kinds(is_holiday, is_weekend, start)
        else:  # a week loses only the working days
            shared = {"holiday": is_holiday & ~is_weekend}
        marks += [(np.flatnonzero(mask), SHARED.index(name)) for name, mask in shared.items()]
        return [(days - margin, kind) for days, kind in marks]


def _shared_kinds(is_holiday: Mask, is_weekend: Mask, first_day: int) -> dict[str, Mask]:
    """Mark the shared kinds among consecutive days. The days near either end are unreliable."""

    def moved(mask: Mask, days: int) -> Mask:
        return np.concatenate([mask[-days:], mask[:-days]])

    is_off, frees = is_holiday | is_weekend, is_holiday & ~is_weekend
    before, after = moved(is_holiday, -1), moved(is_holiday, 1)
    adjoins = is_weekend & (moved(frees, -1) | moved(frees, 1))
    adjoins |= is_weekend & (moved(adjoins, -1) | moved(adjoins, 1))
    years = np.array([first_day, first_day + len(is_off)], "datetime64[D]").astype("datetime64[Y]")
    year_end = np.zeros_like(is_off)
    for new_year in np.arange(years[0], years[1] + 2).astype("datetime64[D]").astype(int) - first_day:
        days = slice(max(new_year - 8, 0), max(new_year + 2, 0))  # 24 December to 2 January
        year_end[days] = is_holiday[days].any()
    return {
        "holiday": is_holiday,
        "day before": before & ~is_holiday,
        "day after": after & ~is_holiday,
        "bridge day": ~is_off & moved(is_off, 1) & moved(is_off, -1) & (before | after),
        "long weekend": adjoins & ~is_holiday,
        "year end": year_end & ~is_holiday,
    }
