"""A model inside its known effects."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self, cast

from mrf_sktime.adjustments.drivers.closures import Closures
from mrf_sktime.adjustments.drivers.driver_curves import DriverCurves
from mrf_sktime.adjustments.known_effects import NO_EFFECTS, KnownEffects
from mrf_sktime.adjustments.seasons.season_effect import SeasonEffect
from mrf_sktime.core.dispatch import forecast_models
from mrf_sktime.core.forecast import Forecast
from mrf_sktime.core.interface import Model, layers
from mrf_sktime.core.origins import Origins
from mrf_sktime.core.series_arrays import SeriesArrays, Spikes
from mrf_sktime.saving.tree import saved_as


@saved_as("calendar_model", inner="plain", adjustment="view")
@dataclass(eq=False)
class AdjustedModel(Model):
    """Forecasts ordinary days with the ``inner`` model, and puts the calendar and X back."""

    inner: Model
    # Without ``field``, the base class's values would be their defaults.
    adjustment: KnownEffects = field()
    spikes: Spikes = field()

    def __post_init__(self) -> None:
        inner, self.inner_models = self.inner, (self.inner,)
        self.periods, self.log, self.warm_up = inner.periods, inner.log, inner.warm_up

    @classmethod
    def forecast(cls, models: Sequence[Self], origins: Origins, with_knots: bool) -> Forecast:
        def inner(numbers: list[int], asked: Origins) -> Forecast:
            return forecast_models([models[number].inner for number in numbers], asked, with_knots)

        return KnownEffects.around([model.adjustment for model in models], origins, inner)

    def report(self) -> dict[str, Any]:
        days = self.adjustment.days
        effects = days.summary() if days else {}
        return self.inner.report() | {"calendar_effects_": effects}


def effects_of(model: Model) -> KnownEffects:
    """Return the known effects right round a model."""
    return cast(KnownEffects, model.adjustment or NO_EFFECTS)


def seasons_of(model: Model) -> tuple[SeasonEffect, ...]:
    """Return the seasons that lie round any layer of a model."""
    return tuple(season for layer in layers(model) for season in effects_of(layer).seasons)


def keeping_seasons(model: Model, series: SeriesArrays) -> SeriesArrays:
    """Return a series whose refits keep the seasons round its model."""
    moves_clock = any(effects_of(layer).moves_clock for layer in layers(model))
    return series._replace(seasons=seasons_of(model), seasons_follow_clock=moves_clock)


def periods_of(model: Model) -> tuple[int, ...]:
    """Return the periods of a model, and of the seasons round it."""
    outer = (season.layout.period for season in seasons_of(model) if not season.has_ended)
    return tuple(sorted({*model.periods, *outer}))


def curves_of(model: Model) -> DriverCurves | None:
    """Return the effect of X, in whichever layer of a model it was taken out."""
    return next(filter(None, (effects_of(layer).drivers for layer in layers(model))), None)


def closures_of(model: Model) -> Closures:
    """Return the values of X at which the series is zero, and has no error."""
    curves = curves_of(model) if model.inner_models else None
    return curves.closures if curves else ()
