"""The automatic method: a fitted blend, and the network that mixes it with other candidates."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mrf_sktime.core.interface import Method, Model
from mrf_sktime.core.quantile_knots import MEDIAN, SCORES, mean_of
from mrf_sktime.core.seasons.periods import shortest_period
from mrf_sktime.core.series_arrays import SeriesArrays
from mrf_sktime.models.blend.blend_model import BlendMethod, BlendModel
from mrf_sktime.models.mixer.histories import MixerOrigin
from mrf_sktime.models.mixer.mixing import Request, mix_knots, mix_weights
from mrf_sktime.models.mixer.network import MixerNetwork, shipped_network
from mrf_sktime.models.mixer.point import has_irregular_zeros
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Integers


@saved_as("mixer_model")
@dataclass(eq=False)
class MixerModel(Model):
    """Gives each step a distribution, whose median is a weighted mean of named forecasts."""

    blend: BlendModel
    network: MixerNetwork
    is_mean: bool  # whether the point forecast is the distribution's mean, or its median

    def __post_init__(self) -> None:
        blend = self.blend
        self.periods, self.log, self.warm_up = blend.periods, blend.log, blend.warm_up
        self.spikes = blend.spikes
        if self.network.is_shipped:  # an opened file then shares it with fresh fits
            self.network = shipped_network()

    def request(self, series: SeriesArrays, end: int, future: Floats | None = None) -> Request:
        return Request(self.network, MixerOrigin(self.blend, series, end), future)

    def forecast(
        self, series: SeriesArrays, ends: Integers, horizon: int, future: Floats | None = None
    ) -> Floats:
        return self.forecast_steps(series, ends, np.arange(1, horizon + 1), future)

    def forecast_steps(
        self, series: SeriesArrays, ends: Integers, steps: Integers, future: Floats | None
    ) -> Floats:
        forecasts = np.empty((len(ends), len(steps)))
        # Inside the training series, candidates have seen what they would predict. The blend
        # leaves those out.
        inside = series.first + ends < self.blend.end
        if inside.any():
            rows = None if future is None else future[inside]
            forecasts[inside] = self.blend.forecast_steps(series, ends[inside], steps, rows)
        requests = [
            self.request(series, ends.item(row), None if future is None else future[row])
            for row in np.flatnonzero(~inside)
        ]
        forecasts[~inside] = points_of(mix_knots(requests, steps), [self.is_mean] * len(requests))
        return forecasts

    def step_weights(self, series: SeriesArrays, steps: Integers) -> dict[str, Floats]:
        """Return the candidates' weights at some steps after the series' last value."""
        return mix_weights(self.request(series, len(series.values)), steps, self.is_mean)

    def fitted_weights(self, series: SeriesArrays) -> dict[str, float]:
        """Return the mean weights of the first season after the training series, largest first."""
        trained_on = series.cut(0, max(self.blend.end - series.first, 1))
        weights = self.step_weights(trained_on, np.arange(1, shortest_period(self.periods) + 1))
        means = {name: float(each.mean()) for name, each in weights.items()}
        return dict(sorted(means.items(), key=lambda item: -item[1]))

    def report(self) -> dict[str, Any]:
        point = {"point_": "mean" if self.is_mean else "median"}
        return super().report() | self.blend.anchored.report() | point


def points_of(knots: Floats, is_mean: list[bool]) -> Floats:
    """Return each row's mean or median, from knots of shape (rows, steps, knots)."""
    points, rows = knots[..., MEDIAN].copy(), np.flatnonzero(is_mean)
    points[rows] = mean_of(knots[rows])
    return points


@saved_as("mixer_method")
@dataclass(frozen=True)
class MixerMethod(Method):
    """The settings of `AutoMultiresolutionForecaster`, with None for "auto"."""

    sp: tuple[int, ...] | None = None
    point: str | None = None

    has_knots = True

    @property
    def is_slow(self) -> bool:
        return True

    @property
    def seeks_month_days(self) -> bool:
        return self.sp != ()

    @property
    def leaves_drivers(self) -> bool:
        return True

    @property
    def stacks(self) -> bool:
        return True

    def fit(self, series: SeriesArrays) -> Model:
        return self.fit_together([series])[0]

    def fit_together(self, batch: Sequence[SeriesArrays]) -> list[Model]:
        return list(map(self._with_network, BlendMethod(self.sp).fit_together(batch), batch))

    def _with_network(self, blend: Model, series: SeriesArrays) -> Model:
        if not isinstance(blend, BlendModel):
            return blend
        is_mean = self.point == "mean"
        if self.point is None:
            is_mean = has_irregular_zeros(series.values, (*blend.periods, *series.calendar))
        return MixerModel(blend, shipped_network(), is_mean)

    def knots_together(
        self,
        models: Sequence[Model],
        batch: Sequence[SeriesArrays],
        steps: Integers,
        futures: Sequence[Floats | None],
    ) -> Floats:
        table = np.full((len(models), len(steps), 1 + len(SCORES)), np.nan)
        mixers, requests = {}, []
        for number, (model, series, rows) in enumerate(zip(models, batch, futures, strict=True)):
            if isinstance(model, MixerModel):
                mixers[number] = model
                future = None if rows is None else rows[0]
                requests.append(model.request(series, len(series.values), future))
            else:
                table[number, :, 0] = model.forecast_after(series, steps, rows)
        knots = mix_knots(requests, steps)
        table[list(mixers), :, 0] = points_of(knots, [each.is_mean for each in mixers.values()])
        table[list(mixers), :, 1:] = knots
        return table

    def forecast_together(
        self,
        models: Sequence[Model],
        batch: Sequence[SeriesArrays],
        steps: Integers,
        futures: Sequence[Floats | None],
    ) -> Floats:
        return self.knots_together(models, batch, steps, futures)[..., 0].copy()

    def settled(self, model: Model) -> Method:
        """Only a model without knots needs past errors, and that is a blend from an older file."""
        return BlendMethod().settled(model)
