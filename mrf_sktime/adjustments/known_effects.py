"""The effects that are known in advance: special days, the drivers in X, and the clock.

They are learned together and read each other. Inside them, a model sees ordinary days with usual
inputs, on a regular clock.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from mrf_sktime.adjustments.days.day_effect import DayEffect
from mrf_sktime.adjustments.days.month_effect import MonthEffect
from mrf_sktime.adjustments.drivers.driver_curves import DriverCurves, DriverParts
from mrf_sktime.adjustments.drivers.leads import Leads
from mrf_sktime.adjustments.effects_ahead import EffectsAhead
from mrf_sktime.adjustments.local_clock import on_season_axis, season_places
from mrf_sktime.adjustments.seasons.season_effect import SeasonEffect
from mrf_sktime.adjustments.step_effects import StepEffects
from mrf_sktime.core.forecast import Forecast
from mrf_sktime.core.interface import Adjustment, InnerForecast, Spread
from mrf_sktime.core.origins import Origins
from mrf_sktime.core.quantile_knots import MEDIAN
from mrf_sktime.core.series_arrays import NO_SPIKES, SeriesArrays, Spikes, floor_at_zero
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Integers
from mrf_sktime.utils.stacks import picked


@saved_as("calendar_view", days="effect")
@dataclass(frozen=True, eq=False)
class KnownEffects(Adjustment):
    """What has been learned of one series."""

    days: DayEffect | MonthEffect | None = None
    moves_clock: bool = False  # whether the series is moved to the axis of its seasons
    drivers: DriverCurves | None = None  # None leaves any X to the model
    leads: Leads | None = None  # of the inputs that are known only up to the origin
    returns: Spikes = NO_SPIKES  # these are hidden before all else
    seasons: tuple[SeasonEffect, ...] = ()  # those that the model inside cannot learn

    def forward(self, series: SeriesArrays) -> SeriesArrays:
        series = self.ordinary(series)._replace(past=None, past_encoding=None)
        if self.drivers is not None:
            series = series._replace(exogenous=None, encoding=None)
        return self.without_seasons(on_season_axis(series) if self.moves_clock else series)

    def without_seasons(self, series: SeriesArrays) -> SeriesArrays:
        """Take the last step of `forward`, on a series that is free of all other effects."""
        for season in self.seasons:
            series = season.forward(series._replace(seasons=()))  # no layer inside seeks more
            series = series if season.has_ended else series._replace(outer_season=season)
        return series.cut(0, len(series.values)) if np.isnan(series.values[0]) else series

    def ordinary(self, series: SeriesArrays) -> SeriesArrays:
        """Return the series on ordinary days with usual inputs, still on its own axis."""
        series = self.returns.hide(series)
        while_open, drivers = self.with_drivers(series)
        values = while_open.values
        if self.days is not None:
            values = self.days.forward(while_open, drivers.total if drivers else None)
        if drivers is not None:
            values = drivers.forward(values)
        is_same = values is series.values or np.isnan(values).all()
        return series if is_same else series._replace(values=values)

    def restored(self, series: SeriesArrays, ordinary: Floats) -> Floats:
        """Return what a series' values would be, if those were their `ordinary` ones."""
        days = self._days_at(series, np.arange(len(ordinary)))
        drivers = self.with_drivers(series)[1]
        values = ordinary if drivers is None else drivers.total.backward(ordinary)
        values = values if days is None else days.backward(values)
        return values if drivers is None else np.where(drivers.is_closed, 0, values)

    @classmethod
    def around(cls, fitted: Sequence[Self], origins: Origins, inner: InnerForecast) -> Forecast:
        forecast = baseline_forecast(fitted, origins, inner)
        for effects, (series, rows) in zip(fitted, origins.by_series(), strict=True):
            ends, future = origins.ends[rows], origins.future_of(rows)
            if effects.leads:
                forecast.put(rows, effects.led(forecast.take(rows), series, ends, origins.steps))
            if effects.days or effects.drivers:
                ahead = effects.ahead(series, ends, origins.steps, future)
                if forecast.has_knots[rows].any():
                    knots = forecast.knots[rows]
                    centres = knots[..., MEDIAN, None]
                    knots[:] = centres + effects.stretches(ahead) * (knots - centres)
                forecast.put(rows, ahead.backward(forecast.take(rows)))
        return forecast

    def led(
        self, baseline: Forecast, series: SeriesArrays, ends: Integers, steps: Integers
    ) -> Forecast:
        """Return a series' forecasts with what its past inputs foretell."""
        assert self.leads is not None
        ordinary = self.ordinary(series)
        moved = self.leads.moved(baseline, self.leads.amounts(ordinary, ends, steps), steps)
        point, knots = (floor_at_zero(part, ordinary, ends) for part in moved[:2])
        return moved._replace(point=point, knots=knots)

    def widen(self, origin: Origins, points: Floats, levels: Floats, spread: Spread) -> Floats:
        # Past errors include the usual ones of the drivers, but hardly any of special days.
        ahead = self.ahead(origin.batch[0], origin.ends, origin.steps, origin.future)
        days = None if ahead.days is None else ahead.days.at(0)
        ordinary = points if days is None else days.forward(points)
        centres = ordinary[:, None]
        stretches = self.stretches(ahead)[0] ** 0.5  # such a model has larger errors of its own
        quantiles = centres + stretches * (spread(ordinary) - centres)
        scores = ndtri(np.clip(levels, 1e-12, 1 - 1e-12))
        return quantiles if days is None else days.quantiles(ordinary, ordinary, quantiles, scores)

    def stretches(self, ahead: EffectsAhead) -> Floats:
        """Return how much wider the drivers make intervals, with shape (ends, steps, 1)."""
        if ahead.drivers is None or self.drivers is None or (doubt := self.drivers.doubt) is None:
            return np.ones((1, 1, 1))
        return doubt.stretches(ahead.drivers.effects.sum(axis=0))[..., None]

    def with_drivers(self, series: SeriesArrays) -> tuple[SeriesArrays, DriverParts | None]:
        """Return the series without its closed values, and what X does at each value."""
        if not self.drivers or series.exogenous is None or self.drivers.is_empty:
            return series, None
        parts = self.drivers.past(series.exogenous, self.places(series, len(series.values)))
        return series._replace(values=np.where(parts.is_closed, np.nan, series.values)), parts

    def places(self, series: SeriesArrays, count: int) -> Integers:
        """Return the inner model's positions of the first values, and of any steps after them."""
        return season_places(series, count) if self.moves_clock else series.first + np.arange(count)

    def ahead(
        self, series: SeriesArrays, ends: Integers, steps: Integers, future: Floats | None
    ) -> EffectsAhead:
        """Return the effects at some steps after each end."""
        days, drivers = self._days_at(series, ends[:, None] + steps - 1), None
        if self.drivers and not self.drivers.is_empty:
            assert series.exogenous is not None and future is not None
            offsets = ends[:, None] + np.arange(steps[-1])
            places = self.places(series, int(offsets.max()) + 1)[offsets]
            drivers = self.drivers.ahead(series.exogenous, ends, future, places).at(steps - 1)
        return EffectsAhead(days, drivers, self.returns.hide(series), ends)

    def _days_at(self, series: SeriesArrays, offsets: Integers) -> StepEffects | None:
        """Return the special days' effects at offsets from the first value, in any shape."""
        if self.days is None:
            return None
        low = int(offsets.min())
        times = series.axis.local_times(series.first + low, int(offsets.max()) + 1 - low)
        return self.days.at(times[offsets - low])


NO_EFFECTS = KnownEffects()


class Adjusted(NamedTuple):
    """What has been learned of a series, and the series without that."""

    effects: KnownEffects
    series: SeriesArrays

    @classmethod
    def of(cls, effects: KnownEffects, series: SeriesArrays) -> "Adjusted":
        return cls(effects, series if effects is NO_EFFECTS else effects.forward(series))


class InnerOrigins(NamedTuple):
    """Some rows of a stack's origins, as the models inside their effects are asked for them."""

    rows: Integers
    numbers: list[int]  # the places of their series in the stack
    origins: Origins
    columns: Integers  # for each real step, its place among the inner ones


def baseline_forecast(
    fitted: Sequence[KnownEffects], origins: Origins, inner: InnerForecast
) -> Forecast:
    """Return the inner models' forecasts at the real steps, with their seasons but no effect."""
    parts = []
    for rows, numbers, asked, columns in inner_origins(fitted, origins):
        forecast = inner(numbers, asked)
        for effects, (series, own) in zip(picked(fitted, numbers), asked.by_series(), strict=True):
            for season in reversed(effects.seasons):
                part = season.backward(forecast.take(own), series, asked.ends[own], asked.steps)
                forecast.put(own, part)
        parts.append((rows, forecast.at_steps(columns)))
    return Forecast.gathered(parts)


def inner_origins(fitted: Sequence[KnownEffects], origins: Origins) -> Iterator[InnerOrigins]:
    """Group the rows by what their steps become; a clock change skips or repeats some."""
    batch, ends, usual = [], origins.ends.copy(), np.arange(1, origins.horizon + 1)
    groups, labels = {usual.tobytes(): 0}, np.zeros_like(ends)
    for effects, (series, rows) in zip(fitted, origins.by_series(), strict=True):
        batch.append(adjusted := effects.forward(series))
        real = origins.ends[rows]
        if not effects.moves_clock:
            ends[rows] = np.maximum(real + series.first - adjusted.first, 1)
            continue
        places = effects.places(series, int(real.max()) + origins.horizon) - adjusted.first
        ends[rows] = np.maximum(np.maximum.accumulate(places)[real - 1] + 1, 1)
        # The second pass of an hour whose first is known is forecast like the next step.
        leads = np.maximum(places[real[:, None] + usual - 1] - ends[rows, None] + 1, 1)
        for row in np.flatnonzero((leads != usual).any(axis=1)).tolist():
            key = leads[row].astype(usual.dtype).tobytes()
            labels[rows.start + row] = groups.setdefault(key, len(groups))
    moved = origins._replace(batch=batch, ends=ends)
    for key, label in groups.items():
        if len(members := np.flatnonzero(labels == label)):
            numbers, asked = moved.take(members)
            columns: Integers = np.arange(len(asked.steps))
            if label:
                asked, columns = _with_leads(asked, np.frombuffer(key, usual.dtype))
            yield InnerOrigins(members, numbers, asked, columns)


def _with_leads(origins: Origins, leads: Integers) -> tuple[Origins, Integers]:
    """Return the origins if real steps from 1 on become ``leads``, and each real step's column."""
    steps, columns = np.unique(leads[origins.steps - 1], return_inverse=True)
    sources = np.searchsorted(np.maximum.accumulate(leads), np.arange(1, steps[-1] + 1))
    asked = origins.steps[::-1] - 1  # only these are sure to have a row; the first of two is kept
    sources[leads[asked] - 1] = asked
    future = None if origins.future is None else origins.future[:, sources]
    return origins._replace(steps=steps, future=future), columns
