"""The automatic method: a fitted blend, and the network that mixes it with other candidates."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, Self, cast

import numpy as np

from mrf_sktime.core.dispatch import forecast_models, grouped_by_row
from mrf_sktime.core.forecast import Forecast
from mrf_sktime.core.interface import Method, Model, Traits
from mrf_sktime.core.naive_model import NaiveModel
from mrf_sktime.core.origins import Origins
from mrf_sktime.core.quantile_knots import MEDIAN, SCORES, mean_of
from mrf_sktime.core.seasons.periods import shortest_period
from mrf_sktime.core.seasons.profiles import MIN_SEASONS
from mrf_sktime.core.seasons.zeros import has_irregular_zeros, has_rare_huge_orders
from mrf_sktime.core.series_arrays import (
    LEAST_CONSTANT,
    LONGEST_WEEK,
    SeriesArrays,
    count_observed,
    shows_no_spread,
)
from mrf_sktime.models.blend.blend_model import BlendMethod, BlendModel, in_training, smoothed_level
from mrf_sktime.models.mixer.histories import MixerOrigin
from mrf_sktime.models.mixer.mixing import mix_knots, mix_weights
from mrf_sktime.models.mixer.network import MixerNetwork, shipped_network
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Integers
from mrf_sktime.utils.seconds import DAY
from mrf_sktime.utils.stacks import picked

FEWEST_VALUES = 3  # two give a change, and the third tests what the first two foretold


@saved_as("mixer_model")
@dataclass(eq=False)
class MixerModel(Model):
    """Gives each step a distribution, whose median is a weighted mean of named forecasts."""

    blend: BlendModel
    network: MixerNetwork
    is_mean: bool = field()  # whether the point forecast is the distribution's mean, or its median

    def __post_init__(self) -> None:
        blend = self.blend
        self.periods, self.log, self.warm_up = blend.periods, blend.log, blend.warm_up
        self.spikes = blend.spikes
        if self.network.is_shipped:  # an opened file then shares it with fresh fits
            self.network = shipped_network()

    @classmethod
    def forecast(cls, models: Sequence[Self], origins: Origins, with_knots: bool) -> Forecast:
        # Inside the training series, candidates have seen what they would predict. The blend
        # leaves those out.
        blends = [model.blend for model in models]
        inside = in_training(blends, origins)
        if inside.all():
            return forecast_models(blends, origins)
        if inside.any():
            each = partial(cls.forecast, with_knots=with_knots)
            return grouped_by_row(inside, each, models, origins)
        owners = origins.owners.tolist()
        pairs = zip(owners, origins.ends.tolist(), strict=True)
        asked = [models[owner].origin(origins.batch[owner], end) for owner, end in pairs]
        knots = mix_knots([models[owner].network for owner in owners], asked, origins.steps)
        for row, blend in enumerate(picked(blends, owners)):
            if blend.transform.effect is not None and origins.future is not None:
                inputs = origins.future[row, origins.steps - 1]
                knots[row] = blend.transform.with_effect(knots[row].T, inputs).T
        knots = origins.faded(origins.floored(knots), [one.transform.fades for one in blends])
        points = knots[..., MEDIAN].copy()
        means = np.flatnonzero([models[owner].is_mean for owner in owners])
        points[means] = mean_of(knots[means])
        if not with_knots:
            return Forecast.of_points(points)
        forecast = Forecast.of_knots(points, knots, SCORES)
        for row in np.flatnonzero(origins.ends < LEAST_CONSTANT).tolist():
            values = origins.past_of(row).values
            if shows_no_spread(values, FEWEST_VALUES):  # its knots would claim certainty
                forecast.knots[row], forecast.has_knots[row] = np.nan, False
        return forecast

    def origin(self, series: SeriesArrays, end: int) -> MixerOrigin:
        return MixerOrigin(self.blend, series, end)

    def step_weights(self, series: SeriesArrays, steps: Integers) -> dict[str, Floats]:
        """Return the candidates' weights at some steps after the series' last value."""
        origin = self.origin(series, len(series.values))
        return mix_weights(self.network, origin, steps, self.is_mean)

    def fitted_weights(self, series: SeriesArrays) -> dict[str, float]:
        """Return the mean weights of the first season after the training series, largest first."""
        trained_on = series.cut(0, max(self.blend.end - series.first, 1))
        weights = self.step_weights(trained_on, np.arange(1, shortest_period(self.periods) + 1))
        means = {name: float(row.mean()) for name, row in weights.items()}
        return dict(sorted(means.items(), key=lambda item: -item[1]))

    def report(self) -> dict[str, Any]:
        return super().report() | self.blend.anchored.report()


@saved_as("young_mixer_model")
@dataclass(eq=False)
class YoungMixerModel(MixerModel):
    """The mixer on too few values for any regression. Its blend is a smoothed level.

    It counts as naive, so that the series is reported as new, and a pool takes it over.
    """

    is_naive = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self.warm_up = 1

    def report(self) -> dict[str, Any]:
        return Model.report(self)


@saved_as("mixer_method")
@dataclass(frozen=True)
class MixerMethod(Method):
    """The settings of `AutoMultiresolutionForecaster`, with None for "auto"."""

    sp: tuple[int, ...] | None = None
    point: str | None = None

    @cached_property
    def traits(self) -> Traits:
        return Traits(
            self.sp,
            fits_stacks=True,
            is_slow=True,
            gives_knots=True,
            seeks_month_days=self.sp != (),
            longest_season=1 / MIN_SEASONS,
            leaves_drivers=True,
        )

    def fit(self, batch: Sequence[SeriesArrays]) -> list[Model]:
        return list(map(self._with_network, BlendMethod(self.sp).fit(batch), batch))

    def _with_network(self, blend: Model, series: SeriesArrays) -> Model:
        if blend.is_naive and count_observed(series.values) < FEWEST_VALUES:
            return NaiveModel(level="median") if self.point == "median" else blend
        is_mean = self.point == "mean" if self.point else _suits_the_mean(series, blend.periods)
        if blend.is_naive:
            return YoungMixerModel(smoothed_level(series), shipped_network(), is_mean)
        return MixerModel(cast(BlendModel, blend), shipped_network(), is_mean)

    def with_choices_of(self, model: Model) -> Method:
        """Return the fixed blend, which is far quicker.

        Its past errors give sample paths their dependence, and intervals to a model without knots.
        """
        return BlendMethod().with_choices_of(model)


def _suits_the_mean(series: SeriesArrays, periods: tuple[int, ...]) -> bool:
    """Tell whether a series is demand whose medians would add up to far less than its total."""
    if has_irregular_zeros(series.values, (*periods, *series.calendar)):
        return True
    # Within days, it is the nights and the peaks of every day that lift the mean.
    step = series.axis and series.axis.step_seconds
    is_within_days = step < DAY if step else min(periods, default=0) > LONGEST_WEEK
    return not is_within_days and has_rare_huge_orders(series.values)
