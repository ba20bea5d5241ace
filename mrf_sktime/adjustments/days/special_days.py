"""The kinds of special day, and which of them each row of a day table holds."""

from collections import Counter
from dataclasses import dataclass
from datetime import date
from functools import cached_property, lru_cache

import numpy as np
from dateutil.easter import EASTER_ORTHODOX, EASTER_WESTERN, easter

from mrf_sktime.adjustments.days.day_table import DayLayout
from mrf_sktime.adjustments.days.month_days import MonthDays, dates_of, name_of
from mrf_sktime.core.holiday_dates import HolidayCalendar, day_number, year_of
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Integers, Mask
from mrf_sktime.utils.seconds import weekday_of

# Kinds in one group are expected to have effects of the same size.
HOLIDAY, BESIDE, NAMED, BESIDE_NAMED, YEAR_END, FEAST, MONTH_DAY = range(7)
N_CLASSES = 3  # of days that are equally hard to forecast; see `SpecialDays.classes`
BESIDE_KINDS = ("day before", "day after", "bridge day", "long weekend", "year end")
# Days that many keep although no calendar lists them, counted from 1 January and from Easter:
# Carnival, Easter itself, Ascension, Whit Monday and Corpus Christi, with their bridge days.
YEAR_END_DAYS, QUIET_DAYS = range(-12, 5), range(-8, 2)
EASTER_DAYS = (-48, -47, -46, -3, -2, 1, 39, 40, 50, 60, 61)
# The first kinds are the same for all series. Each name has three more: its own day, the day
# before and the day after. The days of the month come last. Saved effects follow this order.
FIXED_GROUPS = np.repeat(
    [HOLIDAY, BESIDE, YEAR_END, FEAST], [1, len(BESIDE_KINDS), len(YEAR_END_DAYS), len(EASTER_DAYS)]
)
NAME_GROUPS = (NAMED, BESIDE_NAMED, BESIDE_NAMED)
EASTER_YEARS = range(1583, 4100)  # for which dateutil knows it
MOST_NAMES = 40  # rarer ones have only the shared effect
MARGIN = 100  # days beyond the rows whose holidays may bear on them


@saved_as("special_days")
@dataclass(frozen=True, eq=False)
class SpecialDays:
    """The kinds of day that one series has effects for."""

    layout: DayLayout
    holidays: HolidayCalendar | None
    names: tuple[str, ...]  # the holidays with an effect of their own
    month_days: MonthDays

    @classmethod
    def within(
        cls, rows: range, layout: DayLayout, holidays: HolidayCalendar | None, month_days: MonthDays
    ) -> "SpecialDays":
        """Return the kinds with a name for each holiday in some rows, the commonest first."""
        if holidays is None:
            return cls(layout, None, (), month_days)
        days = layout.first_day(rows.start), layout.first_day(rows.stop)
        calendar = holidays.covering(*days)
        counts = Counter(calendar.names[slice(*np.searchsorted(calendar.days, days))])
        return cls(layout, holidays, tuple(dict(counts.most_common(MOST_NAMES))), month_days)

    @cached_property
    def groups(self) -> Integers:
        """The group of each kind."""
        fixed = [] if self.holidays is None else FIXED_GROUPS.tolist()
        return np.array(
            [*fixed, *NAME_GROUPS * len(self.names), *[MONTH_DAY] * len(self.month_days)]
        )

    def find(self, first_row: int, count: int) -> tuple[Mask, Floats]:
        """Mark the special ones among consecutive rows, and count each one's days of each kind."""
        first, stop = self.layout.first_day(first_row), self.layout.first_day(first_row + count)
        days = kinds = np.empty(0, dtype=int)
        if self.holidays is not None:
            calendar = self.holidays.covering(first - MARGIN, stop + MARGIN)
            days, kinds = _marks(calendar, self.names, self.layout.span)
        if self.month_days:
            dates = dates_of(self.month_days, first, stop)
            of_month = np.tile(np.flatnonzero(self.groups == MONTH_DAY), len(dates))
            days, kinds = np.append(days, dates), np.append(kinds, of_month)
        inside = (days >= first) & (days < stop)
        rows, width = (days[inside] - first) // self.layout.span, len(self.groups)
        is_special = np.zeros(count, dtype=bool)
        is_special[rows] = True
        special = np.flatnonzero(is_special)
        cells = np.searchsorted(special, rows) * width + kinds[inside]
        table = np.bincount(cells, minlength=len(special) * width).astype(float)
        return is_special, table.reshape(-1, width)

    def examples(self) -> dict[str, list[int]]:
        """Return each named holiday and day of the month, with the kinds that it is of."""
        named, month_days = (np.flatnonzero(self.groups == g).tolist() for g in (NAMED, MONTH_DAY))
        holidays = {name: [HOLIDAY, kind] for name, kind in zip(self.names, named, strict=True)}
        pairs = zip(self.month_days, month_days, strict=True)
        return holidays | {name_of(day): [kind] for day, kind in pairs}

    def classes(self, kinds: Floats) -> Integers:
        """Return for each special row 0 for a holiday, 1 for a day of the month, and else 2."""
        is_holiday = kinds @ ((self.groups == HOLIDAY) | (self.groups == NAMED)) > 0
        return np.where(is_holiday, 0, np.where(kinds @ (self.groups == MONTH_DAY) > 0, 1, 2))


@lru_cache(maxsize=32)  # the series of a panel, and the folds of a backtest, mostly share them
def _marks(
    calendar: HolidayCalendar, names: tuple[str, ...], span: int
) -> tuple[Integers, Integers]:
    """Return days, and the kind that each is of. A day may be listed for several kinds."""
    fixed = _fixed_kinds(calendar, span)
    firsts = {name: len(FIXED_GROUPS) + 3 * place for place, name in enumerate(names)}
    kinds = np.array([firsts.get(name, -1) for name in calendar.names], dtype=int)
    days, kinds = calendar.days[kinds >= 0], kinds[kinds >= 0]
    marks = [fixed, (days, kinds)]
    for column, beside in enumerate((days - span, days + span), start=1):
        is_plain = ~calendar.holds(beside) | (span > 1)
        marks.append((beside[is_plain], kinds[is_plain] + column))
    days, kinds = np.concatenate(marks, axis=1)
    return days, kinds


@lru_cache(maxsize=32)
def _fixed_kinds(calendar: HolidayCalendar, span: int) -> tuple[Integers, Integers]:
    """Like `_marks`, for the kinds that do not depend on a holiday's name."""
    holidays = calendar.days

    def is_weekend(days: Integers) -> Mask:
        return np.isin(weekday_of(days), calendar.weekend)

    def is_off(days: Integers) -> Mask:
        return is_weekend(days) | calendar.holds(days)

    def beside(days: Integers) -> Integers:
        return np.union1d(days - 1, days + 1)

    freed = holidays[~is_weekend(holidays)]
    if span > 1:  # a week loses only its working days
        return freed, 0 * freed
    near = beside(holidays)
    bridges = near[~is_off(near) & is_off(near - 1) & is_off(near + 1)]
    weekends = freed
    for _ in calendar.weekend:
        weekends = np.union1d(weekends, beside(weekends)[is_weekend(beside(weekends))])
    years = sorted({year_of(day) + later for day in holidays.tolist() for later in (0, 1)})
    years = [year for year in years if year in EASTER_YEARS]
    new_years = np.array([day_number(date(year, 1, 1)) for year in years], dtype=int)[:, None]
    new_years = new_years[calendar.holds(new_years + QUIET_DAYS).any(axis=1)]
    easters = _kept_easters(calendar, years)
    by_kind = [holidays - 1, holidays + 1, bridges, weekends, (new_years + QUIET_DAYS).ravel()]
    by_kind += [*(new_years + YEAR_END_DAYS).T, *(easters[:, None] + EASTER_DAYS).T]
    by_kind = [holidays, *(days[~calendar.holds(days)] for days in by_kind)]
    return np.concatenate(by_kind), np.repeat(range(len(by_kind)), list(map(len, by_kind)))


def _kept_easters(calendar: HolidayCalendar, years: list[int]) -> Integers:
    """Return the Easter Sundays, western or else orthodox, that have a holiday beside them."""
    kept = []
    for year in years:
        sundays = (day_number(easter(year, rule)) for rule in (EASTER_WESTERN, EASTER_ORTHODOX))
        kept += [day for day in sundays if calendar.holds(day + np.array([-2, 1])).any()][:1]
    return np.array(kept, dtype=int)
