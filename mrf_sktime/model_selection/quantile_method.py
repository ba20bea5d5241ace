"""A method whose forecasts carry their quantiles, so that every way of backtesting gives both."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mrf_sktime.core.interface import Method, Model
from mrf_sktime.core.quantile_knots import points_and_quantiles
from mrf_sktime.core.series_arrays import SeriesArrays
from mrf_sktime.panel.series_panel import common_clocks
from mrf_sktime.uncertainty.intervals import learn_error_distributions
from mrf_sktime.utils.arrays import Floats, Integers


@dataclass(eq=False)
class QuantileMethod(Method):
    """Each forecast of the ``plain`` method gains a last axis: the point, and its quantiles."""

    plain: Method
    levels: Floats

    def __post_init__(self) -> None:
        self.is_pooled = self.plain.is_pooled

    @property
    def stacks(self) -> bool:
        return self.plain.stacks

    def fit(self, series: SeriesArrays) -> Model:
        return self.plain.fit(series)

    def refusal(self, series: SeriesArrays) -> Exception | None:
        return self.plain.refusal(series)

    def fit_together(self, batch: Sequence[SeriesArrays]) -> list[Model]:
        return self.plain.fit_together(batch)

    def join(self, member: Model, series: SeriesArrays) -> Model:
        return self.plain.join(member, series)

    def forecast_together(
        self,
        models: Sequence[Model],
        batch: Sequence[SeriesArrays],
        steps: Integers,
        futures: Sequence[Floats | None],
    ) -> Floats:
        plain, levels = self.plain, self.levels
        if plain.has_knots:
            table = points_and_quantiles(
                plain.knots_together(models, batch, steps, futures), levels
            )
        else:
            table = np.full((len(models), len(steps), 1 + len(levels)), np.nan)
            table[..., 0] = plain.forecast_together(models, batch, steps, futures)
        lacking = np.flatnonzero(np.isnan(table[:, 0, 1])).tolist()
        if lacking:
            items = [(models[number], batch[number]) for number in lacking]
            clocks = common_clocks([series for _, series in items]) if self.is_pooled else None
            learned = learn_error_distributions(plain, int(steps[-1]), items, clocks)
            for number, errors in zip(lacking, learned, strict=True):
                table[number, :, 1:] = errors.of_model(
                    models[number],
                    batch[number],
                    steps,
                    table[number, :, 0],
                    levels,
                    futures[number],
                )
        return table

    def count_weights(self, series: SeriesArrays) -> int | None:
        return self.plain.count_weights(series)
