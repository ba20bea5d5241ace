"""A model within its known effects: it sees ordinary days with usual X, on a regular clock."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from mrf_sktime.adjustments.days.day_effect import DayEffect
from mrf_sktime.adjustments.drivers.closures import Closures
from mrf_sktime.adjustments.drivers.driver_curves import DriverCurves, DriverParts
from mrf_sktime.adjustments.drivers.what_if import Response
from mrf_sktime.adjustments.effects_ahead import KnownEffects
from mrf_sktime.adjustments.local_clock import on_season_axis, season_places
from mrf_sktime.adjustments.step_effects import StepEffects
from mrf_sktime.core.filters.bank import Filter
from mrf_sktime.core.interface import Model, QuantilesRound
from mrf_sktime.core.series_arrays import SeriesArrays, Spikes
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Integers


class PlainSteps(NamedTuple):
    """Steps of the real series, as the model within knows them."""

    steps: Integers  # distinct and increasing
    columns: Integers  # for each real step, its place among them
    sources: Integers | None  # for each of their steps from 1 on, a real step's row of X

    def future(self, rows: Floats | None) -> Floats | None:
        return rows if rows is None or self.sources is None else rows[:, self.sources]


@saved_as("calendar_view")
class CalendarView(NamedTuple):
    """What is done to a series before a model sees it. No step of it uses a later value."""

    effect: DayEffect | None = None
    moves_clock: bool = False  # whether the series is moved to the axis of its seasons
    drivers: DriverCurves | None = None  # None leaves any X to the model

    def of(self, series: SeriesArrays) -> SeriesArrays:
        seen, drivers = self.with_drivers(series)
        values = seen.values
        if self.effect is not None:
            values = self.effect.ordinary(seen, drivers.total if drivers else None)
        if drivers is not None:
            values = drivers.removed(values)
        if values is not series.values and not np.isnan(values).all():
            series = series._replace(values=values)
        if self.drivers is not None:
            series = series._replace(exogenous=None, encoding=None)
        series = on_season_axis(series) if self.moves_clock else series
        return series.cut(0, len(series.values)) if np.isnan(series.values[0]) else series

    def with_drivers(self, series: SeriesArrays) -> tuple[SeriesArrays, DriverParts | None]:
        """Return the series without its closed values, and what X does at each value."""
        if not self.drivers or series.exogenous is None or self.drivers.is_empty:
            return series, None
        parts = self.drivers.past(series.exogenous, self.places(series, len(series.values)))
        return series._replace(values=np.where(parts.is_closed, np.nan, series.values)), parts

    def left(self, future: Floats | None) -> Floats | None:
        """Return the rows of X if they are left to the model."""
        return future if self.drivers is None else None

    def places(self, series: SeriesArrays, count: int) -> Integers:
        """Return the positions in the view of the first values, and of any steps after them."""
        return season_places(series, count) if self.moves_clock else series.first + np.arange(count)

    def locate(
        self, series: SeriesArrays, viewed: SeriesArrays, ends: Integers, steps: Integers
    ) -> list[tuple[Integers, Integers, PlainSteps]]:
        """Group ends by what their steps become: their numbers, the ends in the view, the steps."""
        if not self.moves_clock:
            own = np.maximum(ends + series.first - viewed.first, 1)
            return [(np.arange(len(ends)), own, PlainSteps(steps, np.arange(len(steps)), None))]
        horizon = int(steps[-1])
        places = self.places(series, int(ends.max()) + horizon) - viewed.first
        own = np.maximum(np.maximum.accumulate(places)[ends - 1] + 1, 1)
        groups: dict[bytes, list[int]] = defaultdict(list)
        for number, end in enumerate(ends.tolist()):
            # The second pass of an hour whose first is known is forecast like the next step.
            leads = np.maximum(places[end : end + horizon] - own[number] + 1, 1)
            groups[leads.tobytes()].append(number)
        return [
            (np.array(numbers), own[numbers], _plain_steps(np.frombuffer(key, places.dtype), steps))
            for key, numbers in groups.items()
        ]

    def days(self, series: SeriesArrays, offsets: Integers) -> StepEffects | None:
        """Return the special days' effects at offsets from the first value, in any shape."""
        if self.effect is None:
            return None
        low = int(offsets.min())
        times = series.axis.local_times(series.first + low, int(offsets.max()) + 1 - low)
        return self.effect.at(times[offsets - low])

    def effects(
        self, series: SeriesArrays, ends: Integers, steps: Integers, future: Floats | None
    ) -> KnownEffects:
        """Return the effects at some steps, in any order, after each end."""
        days, drivers = self.days(series, ends[:, None] + steps - 1), None
        if self.drivers and not self.drivers.is_empty:
            assert series.exogenous is not None and future is not None
            horizon = int(steps.max())
            ahead = ends[:, None] + np.arange(horizon)
            places = self.places(series, int(ahead.max()) + 1)[ahead]
            every = self.drivers.ahead(series.exogenous, ends, future[:, :horizon], places)
            drivers = every.at(steps - 1)
        return KnownEffects(days, drivers, series.values, ends)


def _plain_steps(leads: Integers, steps: Integers) -> PlainSteps:
    """``leads`` holds what each real step from 1 on becomes."""
    own, columns = np.unique(leads[steps - 1], return_inverse=True)
    sources = np.searchsorted(np.maximum.accumulate(leads), np.arange(1, own[-1] + 1))
    asked = steps[::-1] - 1  # only these are sure to have a row; the first of two is kept
    sources[leads[asked] - 1] = asked
    return PlainSteps(own, columns, sources)


@saved_as("calendar_model")
@dataclass(eq=False)
class CalendarModel(Model):
    """Forecasts ordinary days with the ``plain`` model, and puts the calendar and X back."""

    plain: Model
    view: CalendarView
    spikes: Spikes = field()  # without this, the base class's value would be its default

    def __post_init__(self) -> None:
        plain = self.plain
        self.periods, self.log, self.warm_up = plain.periods, plain.log, plain.warm_up

    def within(self, series: SeriesArrays) -> tuple[Model, SeriesArrays]:
        return self.plain, self.view.of(series)

    def forecast(
        self, series: SeriesArrays, ends: Integers, horizon: int, future: Floats | None = None
    ) -> Floats:
        return self.forecast_steps(series, ends, np.arange(1, horizon + 1), future)

    def forecast_steps(
        self, series: SeriesArrays, ends: Integers, steps: Integers, future: Floats | None
    ) -> Floats:
        plain = self._in_view(self.plain.forecast_steps, series, ends, steps, future)
        return self.view.effects(series, ends, steps, future).applied(plain)

    def _in_view(
        self,
        run: Callable[[SeriesArrays, Integers, Integers, Floats | None], Floats],
        series: SeriesArrays,
        ends: Integers,
        steps: Integers,
        future: Floats | None,
    ) -> Floats:
        """Return what a method of the plain model gives, with a row for each end and real step."""
        viewed, future, parts = self.view.of(series), self.view.left(future), []
        groups = self.view.locate(series, viewed, ends, steps)
        for rows, own_ends, own in groups:
            inputs = own.future(None if future is None else future[rows])
            parts.append(run(viewed, own_ends, own.steps, inputs)[:, own.columns])
        return np.concatenate(parts)[np.argsort(np.concatenate([rows for rows, _, _ in groups]))]

    def next_effects(
        self, series: SeriesArrays, steps: Integers, future: Floats | None
    ) -> KnownEffects:
        """Return the effects at some steps, in any order, after the series' last value."""
        return self.view.effects(series, np.array([len(series.values)]), steps, future)

    def contributions(
        self, series: SeriesArrays, ends: Integers, steps: Integers, future: Floats | None
    ) -> Floats:
        plain = self._in_view(self.plain.forecast_steps, series, ends, steps, future)
        effects = self.view.effects(series, ends, steps, future)
        if self.view.drivers is None:
            table = self._in_view(self.plain.contributions, series, ends, steps, future)
        else:
            table = np.zeros((*plain.shape, 1 + len(self.view.drivers.reaches)))
        driven = effects.driven(plain)
        if effects.drivers is not None:
            table[..., 1:] = np.moveaxis(effects.drivers.amounts(plain, driven), 0, -1)
        table[..., 0] += effects.applied(plain) - driven
        return table

    def response(self, series: SeriesArrays, column: int, values: Floats) -> Response:
        if self.view.drivers is None:
            return self.plain.response(self.view.of(series), column, values)
        return self.view.drivers.response(column, values)

    @property
    def reaches(self) -> Integers | None:
        return self.plain.reaches if self.view.drivers is None else self.view.drivers.reaches

    @property
    def closures(self) -> Closures:
        return self.plain.closures if self.view.drivers is None else self.view.drivers.closures

    def quantiles(
        self,
        series: SeriesArrays,
        steps: Integers,
        points: Floats,
        levels: Floats,
        around: QuantilesRound,
    ) -> Floats:
        # Past errors include those of the drivers, but hardly any of special days.
        days = self.view.days(series, len(series.values) + steps - 1)
        if days is None:
            return around(points)
        ordinary = days.removed(points)
        scores = ndtri(np.clip(levels, 1e-12, 1 - 1e-12))
        return days.quantiles(ordinary, ordinary, around(ordinary), scores)

    def report(self) -> dict[str, Any]:
        effect = self.view.effect
        return self.plain.report() | {"calendar_effects_": effect.summary() if effect else {}}

    def reliance(self, series: SeriesArrays) -> dict[Filter, float] | None:
        return self.plain.reliance(self.view.of(series))
