"""A model within its calendar: it sees ordinary days on a regular clock, and knows of no others."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from mrf_sktime.core.filters.bank import Filter
from mrf_sktime.core.series_arrays import SeriesArrays, Spikes
from mrf_sktime.models.calendar.day_effect import DayEffect, StepEffects
from mrf_sktime.models.calendar.local_clock import on_season_axis, season_places
from mrf_sktime.models.interface import Model, QuantilesRound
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

    def of(self, series: SeriesArrays) -> SeriesArrays:
        if self.effect is not None:
            values = self.effect.ordinary(series)
            is_lost = np.isnan(values).all()
            series = series if is_lost else series._replace(values=values)
        series = on_season_axis(series) if self.moves_clock else series
        return series.cut(0, len(series.values)) if np.isnan(series.values[0]) else series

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

    def effects(self, series: SeriesArrays, offsets: Integers) -> StepEffects | None:
        """Return the effects at offsets from the first value, in an array of any shape."""
        if self.effect is None:
            return None
        low = int(offsets.min())
        times = series.axis.local_times(series.first + low, int(offsets.max()) + 1 - low)
        return self.effect.at(times[offsets - low])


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
    """Forecasts ordinary days with the ``plain`` model, and puts the calendar back."""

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
        viewed, forecasts = self.view.of(series), np.empty((len(ends), len(steps)))
        for rows, own_ends, own in self.view.locate(series, viewed, ends, steps):
            inputs = own.future(None if future is None else future[rows])
            paths = self.plain.forecast_steps(viewed, own_ends, own.steps, inputs)
            forecasts[rows] = paths[:, own.columns]
        effects = self.view.effects(series, ends[:, None] + steps - 1)
        return forecasts if effects is None else effects.applied(forecasts)

    def next_effects(self, series: SeriesArrays, steps: Integers) -> StepEffects | None:
        """Return the effects at some steps, in any order, after the series' last value."""
        return self.view.effects(series, len(series.values) + steps - 1)

    def quantiles(
        self,
        series: SeriesArrays,
        steps: Integers,
        points: Floats,
        levels: Floats,
        around: QuantilesRound,
    ) -> Floats:
        effects = self.next_effects(series, steps)
        if effects is None:
            return around(points)
        ordinary = effects.removed(points)
        scores = ndtri(np.clip(levels, 1e-12, 1 - 1e-12))
        return effects.quantiles(ordinary, ordinary, around(ordinary), scores)

    def report(self) -> dict[str, Any]:
        effect = self.view.effect
        return self.plain.report() | {"calendar_effects_": effect.summary() if effect else {}}

    def reliance(self, series: SeriesArrays) -> dict[Filter, float] | None:
        return self.plain.reliance(self.view.of(series))
