"""Learning what is taken out of a series: special days and drivers, each allowing for the other.

A first fit of the holidays frees the drivers from them. The special days are then fitted to what
the drivers leave, so a hot holiday is not taken for a busy one.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mrf_sktime.adjustments.days.day_departures import DayTask, learn_day_effects
from mrf_sktime.adjustments.days.day_effect import DayEffect
from mrf_sktime.adjustments.days.day_table import DayCells, DayLayout
from mrf_sktime.adjustments.days.month_days import SEARCHED_DAYS, find_month_days
from mrf_sktime.adjustments.days.month_effect import MonthEffect, learn_month_effects
from mrf_sktime.adjustments.days.month_rules import MonthDays
from mrf_sktime.adjustments.drivers.closures import Closures, find_closures, without_closed
from mrf_sktime.adjustments.drivers.driver_curves import DriverCurves
from mrf_sktime.adjustments.drivers.driver_learning import learn_curves, learn_pooled_curves
from mrf_sktime.adjustments.drivers.driver_samples import LEAST_CYCLES
from mrf_sktime.adjustments.drivers.leads import Leads
from mrf_sktime.adjustments.known_effects import NO_EFFECTS, Adjusted, KnownEffects
from mrf_sktime.adjustments.local_clock import follows_the_sun
from mrf_sktime.adjustments.outer_seasons import OuterSeasons
from mrf_sktime.adjustments.step_effects import LEAST_DIVISOR
from mrf_sktime.core.holiday_dates import HolidayCalendar, changed
from mrf_sktime.core.interface import Traits
from mrf_sktime.core.pooling import commonest_periods, pool_order
from mrf_sktime.core.preparation import PreparedSeries, prepare_series, prepare_together
from mrf_sktime.core.seasons.periods import shortest_period
from mrf_sktime.core.series_arrays import (
    MIN_VALUES,
    NO_SPIKES,
    YOUNG_VALUES,
    SeriesArrays,
    Spikes,
    count_observed,
    lengths_of,
)
from mrf_sktime.core.stray_values import find_strays
from mrf_sktime.utils.arrays import Floats
from mrf_sktime.utils.seconds import DAY
from mrf_sktime.utils.stacks import by_group, in_stacks

Recurring = MonthDays | MonthEffect | None
MOVES_CLOCK = KnownEffects(moves_clock=True)


@dataclass(frozen=True, eq=False)
class EffectLearner:
    """Learns the known effects of the series that a method will see."""

    traits: Traits  # of the method inside
    holidays: HolidayCalendar | None
    with_drivers: bool  # whether X is taken out too, or left to the method
    seasons: OuterSeasons | None = None

    def holidays_of(self, series: SeriesArrays) -> HolidayCalendar | None:
        if series.holidays and self.holidays:
            return changed(series.holidays, events=self.holidays)
        return series.holidays or self.holidays

    def seeks_month_days(self, series: SeriesArrays) -> bool:
        if not (self.traits.seeks_month_days or self.holidays_of(series)) or series.axis is None:
            return False
        return series.axis.is_monthly or (series.axis.step_seconds or np.inf) <= DAY

    def may_move_clock(self, series: SeriesArrays) -> bool:
        has_seasons = self.traits.sp != ()  # the published model sees the values as they are
        return has_seasons and series.axis is not None and series.axis.season_grid is not None

    def takes_drivers(self, series: SeriesArrays) -> bool:
        return self.with_drivers and series.exogenous is not None

    def of_each(self, batch: Sequence[SeriesArrays]) -> list[Adjusted]:
        """Return the effects of a stack of series, each of which is fitted alone."""
        return self._with_returns_and_leads(self._of_each, batch)

    def of_pool(self, batch: Sequence[SeriesArrays]) -> list[Adjusted]:
        """Return the effects of a pool, whose series share what X does."""
        return self._with_returns_and_leads(self._of_pool, batch)

    def _with_returns_and_leads(
        self,
        learn: Callable[[Sequence[SeriesArrays]], list[KnownEffects]],
        batch: Sequence[SeriesArrays],
    ) -> list[Adjusted]:
        """Learn from the series without their rare returns, and then what their past inputs add."""
        returns = list(map(self._returns, batch))
        cleaned = [hidden.hide(series) for hidden, series in zip(returns, batch, strict=True)]
        found = []
        for effects, hidden, series in zip(learn(cleaned), returns, cleaned, strict=True):
            if series.past is not None:
                ordinary, _, periods = prepare_series(
                    effects.ordinary(series), series.own_periods(self.traits.sp)
                )
                leads = Leads.learn(ordinary, periods)
                effects = replace(effects, leads=leads) if leads else effects
            found.append(effects if effects is NO_EFFECTS else replace(effects, returns=hidden))
        if batch[0].seasons is not None:
            pairs = zip(found, batch, strict=True)
            found = [replace(e, seasons=one.seasons) if one.seasons else e for e, one in pairs]
        adjusted = list(map(Adjusted.of, found, batch))
        if self.seasons is None or batch[0].seasons is not None:
            return adjusted
        return in_stacks(self.seasons.added, lengths_of(batch), adjusted)

    def _returns(self, series: SeriesArrays) -> Spikes:
        has_effects = self.takes_drivers(series) or self.holidays_of(series)
        if not (has_effects and self.traits.leaves_drivers and np.fmin.reduce(series.values) <= 0):
            return NO_SPIKES  # the model inside hides them, or is to see all
        return find_strays(series, with_stock_outs=False)

    def _of_each(self, batch: Sequence[SeriesArrays]) -> list[KnownEffects]:
        if not self.takes_drivers(batch[0]):
            found = [MOVES_CLOCK if self._moves_clock(one) else NO_EFFECTS for one in batch]
            return self._with_days(batch, self._recurring(batch), found)
        closures = [find_closures([series]) for series in batch]
        first, prepared = self._for_drivers(batch, closures)
        curves = learn_curves(prepared, self._multiplies, closures)
        found = [replace(known, drivers=own) for known, own in zip(first, curves, strict=True)]
        return self._with_days(batch, self._recurring(batch), found)

    def of_newcomer(self, series: SeriesArrays, lent: DriverCurves | None) -> Adjusted:
        """Return the effects of a series that joins a pool, which has ``lent`` a member's curves.

        A young series takes those if they are factors, which suit a series of any size.
        """
        is_young = count_observed(series.values) < YOUNG_VALUES
        if not (is_young and lent and lent.multiplies and self.takes_drivers(series)):
            return self.of_each([series])[0]
        found = KnownEffects(None, self._moves_clock(series), replace(lent, offset=0.0))
        return Adjusted.of(self._with_days([series], [()], [found])[0], series)

    def _of_pool(self, batch: Sequence[SeriesArrays]) -> list[KnownEffects]:
        if not self.takes_drivers(batch[0]):
            return in_stacks(self._of_each, lengths_of(batch), batch)
        shared = find_closures(batch)
        closures = [find_closures([series], expected=shared) for series in batch]

        def prepare(*stack: Any) -> Iterable[tuple[KnownEffects, PreparedSeries]]:
            return zip(*self._for_drivers(*stack), strict=True)

        first, prepared = zip(*in_stacks(prepare, lengths_of(batch), batch, closures), strict=True)
        hidden = [entry.series for entry in prepared]
        periods = commonest_periods(pool_order(hidden), lambda number: prepared[number].periods)
        curves = learn_pooled_curves(hidden, periods, self._multiplies, closures)
        found = [replace(known, drivers=own) for known, own in zip(first, curves, strict=True)]
        recurring = in_stacks(self._recurring, lengths_of(batch), batch)
        return in_stacks(self._with_days, lengths_of(batch), batch, recurring, found)

    @property
    def _multiplies(self) -> bool | None:
        return self.traits.must_multiply or None

    def _moves_clock(self, series: SeriesArrays) -> bool:
        if series.seasons:
            return series.seasons_follow_clock
        if len(series.values) < MIN_VALUES or not (self.may_move_clock(series) and series.calendar):
            return False
        if series.axis.opening is not None:  # its holidays are skipped, which hides the week
            periods = series.own_periods(self.traits.sp) or series.calendar
            return any(period % series.calendar[0] == 0 for period in periods)
        hidden, _, periods = prepare_series(series, self.traits.sp, min_seasons=0)
        is_daily = any(period * series.axis.step_seconds % DAY == 0 for period in periods)
        return is_daily and not follows_the_sun(hidden)

    def _for_drivers(
        self, batch: Sequence[SeriesArrays], closures: Sequence[Closures]
    ) -> tuple[list[KnownEffects], list[PreparedSeries]]:
        """Return a first fit of the holidays and the clock, and the series to learn drivers from.

        Those have no closures, stray values, holidays or young year, and lie on the axis of their
        seasons.
        """
        batch = list(map(without_closed, batch, closures))
        days = learn_day_effects(list(map(self._first_task, batch)))
        first = list(map(KnownEffects, days, map(self._moves_clock, batch)))
        batch = list(map(_without_holidays, batch, first))
        slow = [
            n for n, one in enumerate(batch) if ((one.axis and one.axis.step_seconds) or 0) > DAY
        ]
        if self.seasons and slow:
            # Or an input that was high in one December would be credited with Christmas.
            too_few = self.seasons._replace(longest_inner=1 / LEAST_CYCLES)
            years = too_few.added([Adjusted(NO_EFFECTS, batch[number]) for number in slow])
            for number, (_, series) in zip(slow, years, strict=True):
                batch[number] = series
        given = [series.own_periods(self.traits.sp) for series in batch]
        return first, list(map(self._with_cycle, prepare_together(batch, given, min_seasons=0)))

    def _first_task(self, series: SeriesArrays) -> DayTask | None:
        holidays, is_long = self.holidays_of(series), count_observed(series.values) >= MIN_VALUES
        is_wanted = holidays and is_long and not series.axis.is_monthly
        return DayTask(series, holidays) if is_wanted else None

    def _with_cycle(self, prepared: PreparedSeries) -> PreparedSeries:
        """A slow cycle that was found in the values may be the weather's, and is no day."""
        calendar = prepared.series.calendar
        is_slow = calendar and shortest_period(prepared.periods) > 2 * calendar[0]
        return (
            prepared._replace(periods=calendar) if is_slow and self.traits.sp is None else prepared
        )

    def _recurring(self, batch: Sequence[SeriesArrays]) -> list[Recurring]:
        """Find the days that stand out in each month or, in monthly data, their counts."""
        keys = (
            series.axis.is_monthly if self.seeks_month_days(series) else None for series in batch
        )
        return by_group(keys, self._recurring_alike, batch)

    def _recurring_alike(self, is_monthly: bool | None, batch: list[SeriesArrays]) -> Sequence[Any]:
        if is_monthly is None:
            return [None] * len(batch)
        calendars = list(map(self.holidays_of, batch))
        if is_monthly:
            return learn_month_effects(batch, calendars)
        daily, first_days = zip(*map(_daily_means, batch), strict=True)
        return find_month_days(daily, first_days, calendars)

    def _with_days(
        self,
        batch: Sequence[SeriesArrays],
        recurring: Sequence[Recurring],
        found: Sequence[KnownEffects],
    ) -> list[KnownEffects]:
        """Return the effects that have been ``found``, with the final ones of any special days."""
        steps = list(map(self._final_days, batch, recurring, found))
        learned = learn_day_effects([one if isinstance(one, DayTask) else None for one in steps])
        days = (
            new if isinstance(one, DayTask) else one
            for one, new in zip(steps, learned, strict=True)
        )
        return [
            KnownEffects(effect, known.moves_clock, known.drivers)
            if effect or known.moves_clock or known.drivers
            else NO_EFFECTS
            for effect, known in zip(days, found, strict=True)
        ]

    def _final_days(
        self, series: SeriesArrays, recurring: Recurring, known: KnownEffects
    ) -> DayTask | DayEffect | MonthEffect | None:
        """Return the effect of a series' special days, or what is left to learn it from."""
        if holidays := self.holidays_of(series):
            ends = series.axis.local_times(series.first, len(series.values))[[0, -1]] // DAY
            holidays.warn_if_unknown(*ends.tolist())
        if not (holidays or recurring) or len(series.values) < MIN_VALUES:
            return None
        series, drivers = known.with_drivers(series)
        if known.days and not (drivers or recurring):  # nothing has changed since the first fit
            return known.days
        if drivers and recurring:  # a monthly promotion is no peak of its day
            [recurring] = self._recurring([series._replace(values=drivers.forward(series.values))])
        if isinstance(recurring, MonthEffect):
            return recurring
        if not (holidays or recurring) or series.axis.is_monthly:
            return None
        return DayTask(series, holidays, recurring or (), drivers.total if drivers else None)


def _without_holidays(series: SeriesArrays, first: KnownEffects) -> SeriesArrays:
    """Return a series on the axis of its seasons, with the plain effect of its days taken out."""
    if first.days:
        effects = first.days.at(series.axis.local_times(series.first, len(series.values)))
        values = effects.forward(series.values)
        values[effects.factor < LEAST_DIVISOR] = np.nan
        series = series._replace(values=values) if count_observed(values) else series
    return KnownEffects(moves_clock=first.moves_clock).forward(series)


def _daily_means(series: SeriesArrays) -> tuple[Floats, int]:
    """Return the means of a series' last days, and the first of those days."""
    values = series.values[-int(SEARCHED_DAYS * DAY / series.axis.step_seconds) :]
    first = series.first + len(series.values) - len(values)
    times = series.axis.local_times(first, len(values))
    if times.item(-1) - times.item(0) == (len(values) - 1) * DAY:
        return values, times.item(0) // int(DAY)
    cells = DayCells.at(times, DayLayout(DAY))
    return cells.means(values)[:, 0], cells.first_row
