"""The kinds of special day, and which of them each row of a day table holds."""

from collections import Counter
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from dateutil.easter import EASTER_ORTHODOX, EASTER_WESTERN, easter

from mrf_sktime.adjustments.days.day_table import DayLayout
from mrf_sktime.adjustments.days.month_rules import MonthDays, MonthRule, dates_of, quarters_round
from mrf_sktime.core.holiday_dates import HolidayCalendar, among, day_number, year_of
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
# before and the day after. Then come the days of the month, and the weekend days that are
# worked. Saved effects follow this order.
FIXED_GROUPS = np.repeat(
    [HOLIDAY, BESIDE, YEAR_END, FEAST], [1, len(BESIDE_KINDS), len(YEAR_END_DAYS), len(EASTER_DAYS)]
)
FIXED_NAMES = (
    "holiday",
    *BESIDE_KINDS,
    *["year end"] * len(YEAR_END_DAYS),
    *(f"Easter {day:+}" for day in EASTER_DAYS),
)
NAME_GROUPS = (NAMED, BESIDE_NAMED, BESIDE_NAMED)
WORKED = "working day at a weekend"
EASTER_YEARS = range(1583, 4100)  # for which dateutil knows it
MOST_NAMES = 40  # rarer ones have only the shared effect
MARGIN = 100  # days beyond the rows whose holidays may bear on them


class DayDesign(NamedTuple):
    """The special rows of a table. Series with the same kinds of day share it."""

    rows: Integers  # increasing
    kinds: Floats  # how many days of each kind a row holds, with shape (rows, kinds)
    held: Integers  # the kinds that it holds and then others, with shape (rows, a few)
    classes: Integers
    day_types: Integers
    is_observed: Mask  # whether it is a single day that stands in for a holiday

    def marks(self, count: int) -> Mask:
        """Mark the special ones among so many first rows."""
        is_special = np.zeros(count, dtype=bool)
        is_special[self.rows] = True
        return is_special


@saved_as("special_days")
@dataclass(frozen=True)
class SpecialDays:
    """The kinds of day that a series has effects for."""

    layout: DayLayout
    holidays: HolidayCalendar | None
    names: tuple[str, ...]  # the holidays with an effect of their own
    month_days: MonthDays
    has_worked: bool = False  # whether the weekend days that are worked have a kind
    observed_share: float = 1.0  # how far a day that stands in for a holiday is like it

    @classmethod
    def within(
        cls, rows: range, layout: DayLayout, holidays: HolidayCalendar | None, month_days: MonthDays
    ) -> "SpecialDays":
        """Return the kinds with a name for each of the commonest holidays in some rows."""
        if holidays is None:
            return cls(layout, None, (), month_days)
        days, names = (layout.first_day(rows.start), layout.first_day(rows.stop)), set[str]()
        calendar = holidays.covering(*days)
        for part in filter(None, (calendar, calendar.events)):
            counts = Counter(part.names[slice(*part.days.searchsorted(days))])
            names.update(dict(counts.most_common(MOST_NAMES)))
        return cls(layout, holidays, tuple(sorted(names)), month_days, len(calendar.worked) > 0)

    @cached_property
    def groups(self) -> Integers:
        """The group of each kind."""
        fixed = [] if self.holidays is None else FIXED_GROUPS.tolist()
        others = [MONTH_DAY] * len(self.month_days) + [NAMED] * self.has_worked
        return np.array([*fixed, *NAME_GROUPS * len(self.names), *others])

    @cached_property
    def _month_rules(self) -> dict[int, MonthRule]:
        kinds = np.flatnonzero(self.groups == MONTH_DAY).tolist()
        return {kind: MonthRule(*rule) for kind, rule in zip(kinds, self.month_days, strict=True)}

    def _calendar(self, first: int, stop: int) -> HolidayCalendar | None:
        return self.holidays and self.holidays.covering(first - MARGIN, stop + MARGIN)

    def design(self, first_row: int, count: int) -> DayDesign:
        """Return the special ones among consecutive rows, which are counted from the first."""
        first, stop = self.layout.first_day(first_row), self.layout.first_day(first_row + count)
        months = quarters_round(first, stop) if self.month_days else None
        shared = self if self.observed_share == 1 else replace(self, observed_share=1.0)
        whole = _whole_design(shared, self._calendar(first, stop), months)
        inside = slice(*whole.rows.searchsorted((first_row, first_row + count)).tolist())
        others: list[Any] = [part[inside] for part in whole[1:]]
        design = DayDesign(whole.rows[inside] - first_row, *others)
        if shared is self:
            return design
        kinds = design.kinds.copy()
        kinds[design.is_observed] *= np.where(self.groups == MONTH_DAY, 1, self.observed_share)
        return design._replace(kinds=kinds, classes=self.classes(kinds))

    def day_types(self, rows: Integers) -> Integers:
        """Return the weekday of increasing rows of single days; 7 more for one that is worked."""
        return self._day_types(rows, self._calendar(rows.item(0), rows.item(-1)))

    def _day_types(self, rows: Integers, calendar: HolidayCalendar | None) -> Integers:
        if calendar is None:
            return weekday_of(rows)
        is_worked = among(rows, calendar.worked) & (self.has_worked and self.layout.span == 1)
        return calendar.weekdays(rows) + 7 * is_worked

    def examples(self) -> dict[str, list[int]]:
        """Return each day that has a name, with the kinds that it is of."""
        named = np.flatnonzero(self.groups == NAMED).tolist()
        events = set(self.holidays.events.names) if self.holidays and self.holidays.events else ()
        pairs = zip(self.names + (WORKED,) * self.has_worked, named, strict=True)
        holidays = {name: [kind] if name in events else [HOLIDAY, kind] for name, kind in pairs}
        rules = self._month_rules
        return holidays | {
            rule.name: [n for n in rules if rules[n] in (rule, rule._replace(quarter_month=None))]
            for rule in rules.values()
        }

    def described(self, kinds: Floats) -> list[str]:
        """Return the names of a row's kinds: its own or, without any, what it lies beside."""
        own, beside = (NAMED, MONTH_DAY), (BESIDE_NAMED,)
        labels = [] if self.holidays is None else [*FIXED_NAMES]
        step = "day" if self.layout.span == 1 else "week"
        for name in self.names:
            labels += [name, f"{step} before {name}", f"{step} after {name}"]
        labels += [rule.name for rule in self._month_rules.values()] + [WORKED]
        present = np.flatnonzero(kinds).tolist()
        for groups in (own, beside, range(MONTH_DAY)):
            if found := [labels[kind] for kind in present if self.groups[kind] in groups]:
                return list(dict.fromkeys(found))
        return []

    def classes(self, kinds: Floats | Integers) -> Integers:
        """Return for each special row 0 for a holiday, 1 for a day of the month, and else 2."""
        is_holiday = kinds @ ((self.groups == HOLIDAY) | (self.groups == NAMED)) > 0
        return np.where(is_holiday, 0, np.where(kinds @ (self.groups == MONTH_DAY) > 0, 1, 2))


@lru_cache(maxsize=32)  # the series of a panel, and the folds of a backtest, mostly share it
def _whole_design(
    special: SpecialDays, calendar: HolidayCalendar | None, months: range | None
) -> DayDesign:
    """Return the design of a calendar's holidays, and of the recurring days of some months."""
    width, (_, span, shift) = len(special.groups), special.layout
    marks = [np.empty((2, 0), dtype=int)]
    if calendar:
        worked_kind = width - 1 if special.has_worked else None
        marks.append(_marks(calendar, special.names, span, worked_kind))
    for kind, rule in special._month_rules.items():
        assert months is not None
        dates = dates_of(rule, months, special.holidays)
        marks.append(np.array([dates, np.full(len(dates), kind)]))
    days, kinds = np.hstack(marks)
    rows, places = np.unique((days - shift) // span, return_inverse=True)
    table = np.bincount(places * width + kinds, minlength=len(rows) * width).reshape(-1, width)
    held = np.argsort(table == 0, kind="stable")[
        :, : np.count_nonzero(table, axis=1).max(initial=0)
    ]
    is_observed = among(rows, calendar.observed if calendar and span == 1 else rows[:0])
    day_types = special._day_types(rows, calendar)
    return DayDesign(rows, table * 1.0, held.copy(), special.classes(table), day_types, is_observed)


@lru_cache(maxsize=32)
def _marks(
    calendar: HolidayCalendar, names: tuple[str, ...], span: int, worked_kind: int | None
) -> Integers:
    """Return days, and the kind that each is of. A day may be listed for several kinds."""
    firsts = {name: len(FIXED_GROUPS) + 3 * place for place, name in enumerate(names)}
    named, all_names = calendar.named_days
    kinds = np.array([firsts.get(name, -1) for name in all_names], dtype=int)
    days, kinds = named[kinds >= 0], kinds[kinds >= 0]
    marks = [_fixed_kinds(calendar, span), (days, kinds)]
    for column, beside in enumerate((days - span, days + span), start=1):
        is_plain = ~among(beside, named) | (span > 1)
        marks.append((beside[is_plain], kinds[is_plain] + column))
    table = np.concatenate(marks, axis=1)
    if worked_kind is not None:  # such a day turns into a working day as far as a holiday does not
        worked, own = calendar.worked, [worked_kind] if span > 1 else [worked_kind, HOLIDAY]
        table = table[:, ~among(table[0], worked) | (span > 1)]
        table = np.hstack([table, *([worked, 0 * worked + kind] for kind in own)])
    return table


@lru_cache(maxsize=32)
def _fixed_kinds(calendar: HolidayCalendar, span: int) -> tuple[Integers, Integers]:
    """Like `_marks`, for the kinds that do not depend on a holiday's name."""
    holidays, is_weekend, is_off = calendar.days, calendar.is_weekend, calendar.is_off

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
