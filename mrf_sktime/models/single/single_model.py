"""The fitted single multiresolution model, and its forecasts alone or in a stack."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mrf_sktime.adjustments.drivers.driver_columns import DriverColumns
from mrf_sktime.core.filters.bank import Filter
from mrf_sktime.core.interface import Model
from mrf_sktime.core.linear.design import TrainingSeries
from mrf_sktime.core.linear.recursion import contain
from mrf_sktime.core.series_arrays import SeriesArrays, carry_forward, floor_at_zero, lengths_of
from mrf_sktime.models.regressors.users import Rows
from mrf_sktime.models.single.regression import FittedRegression, extend_together
from mrf_sktime.models.single.step_regression import feature_names, is_linear
from mrf_sktime.models.single.target_transform import TargetTransform, modelled_rows, restore_all
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Integers


@saved_as("multiresolution_model")
@dataclass(eq=False)
class MultiresolutionModel(Model):
    """A regression, and the transform that connects one series to it."""

    transform: TargetTransform
    regression: FittedRegression  # the series of a pool share one
    inputs: DriverColumns | None  # set if the regressor itself sees the exogenous columns
    span: float  # the range of the modelled training series
    length: int
    input_names: tuple[str, ...] = ()  # of the features that ``inputs`` makes
    is_floored: bool = False  # whether a series that was never negative stays so

    def __post_init__(self) -> None:
        self.periods = self.regression.layout.periods
        self.log = self.transform.is_log
        self.warm_up = self.regression.window
        self.spikes = self.transform.spikes

    def forecast(
        self, series: SeriesArrays, ends: Integers, horizon: int, future: Floats | None = None
    ) -> Floats:
        return self.forecast_steps(series, ends, np.arange(1, horizon + 1), future)

    def forecast_steps(
        self, series: SeriesArrays, ends: Integers, steps: Integers, future: Floats | None
    ) -> Floats:
        windows = self.transform.windows(series, ends, self.warm_up)
        paths = self.regression.extend(windows, int(steps[-1]), self.expand(future), steps)
        return self.restored(_contain([self], paths, windows), series, ends, future)[:, steps - 1]

    def restored(
        self, paths: Floats, series: SeriesArrays, ends: Integers, future: Floats | None
    ) -> Floats:
        """Return modelled paths from some ends as observations."""
        forecasts = self.transform.backward(paths, future)
        return floor_at_zero(forecasts, series.values, ends) if self.is_floored else forecasts

    def expand(self, rows: Floats | None) -> Floats | None:
        """Return exogenous rows as features, if the regressor itself sees them."""
        if self.inputs is None or rows is None:
            return None
        return np.nan_to_num(self.inputs.expand(rows))

    def training_rows(self, series: SeriesArrays) -> tuple[Rows, Integers]:
        """Return the rows that a series gave the first step's regressor, and their places in it."""
        regression, settings, rows = self.regression, self.regression.settings, series.exogenous
        training = TrainingSeries(
            self.transform.forward(series, 0, len(series.values)),
            ~np.isnan(self.spikes.hide(series).values),
            None if self.inputs is None or rows is None else self.inputs.filled(rows),
        )
        design = settings.design(regression.layout, [training], threshold=regression.threshold)
        table, kept = settings._replace(input_names=self.input_names).rows(design)
        return regression.first.as_seen(table, settings), design.target_places()[0][kept]

    def report(self) -> dict[str, Any]:
        first = self.regression.first
        linear = is_linear(self.regression.settings.regressor)
        return {
            **super().report(),
            **self.regression.report(),
            "feature_names_": feature_names(first.bank, self.input_names),
            "weights_": first.weights if linear else None,
            "intercept_": first.intercept if linear else None,
            "regressor_": first.estimator,
            "regressor_share_": first.remainder.share if first.remainder else 1.0,
        }

    def reliance(self, series: SeriesArrays) -> dict[Filter, float]:
        rows = None if series.exogenous is None else carry_forward(series.exogenous)
        return self.regression.reliance(series, self.transform, self.expand(rows))


def _contain(models: Sequence[MultiresolutionModel], paths: Floats, windows: Floats) -> Floats:
    """Clip the robust ridge's runaway paths, and warn of any other's.

    There is one model for all paths, or one for each entry of the first axis.
    """
    shape = (-1, *[1] * (windows.ndim - 2))
    spans = np.maximum(np.reshape([each.span for each in models], shape), np.ptp(windows, axis=-1))
    lengths = np.reshape([each.length for each in models], shape)
    clip = models[0].regression.settings.is_robust
    return contain(paths, windows[..., -1], spans, lengths, clip)


def forecast_stack(
    models: Sequence[MultiresolutionModel],
    batch: Sequence[SeriesArrays],
    steps: Integers,
    futures: Sequence[Floats | None],
) -> Floats:
    """Forecast series that share one regression, or have autoregressions of one layout."""
    transforms = [model.transform for model in models]
    windows = modelled_rows(transforms, batch, lengths_of(batch), [models[0].warm_up] * len(batch))
    shared, horizon = models[0].regression, int(steps[-1])
    if all(model.regression is shared for model in models):
        rows: list[Any] = [model.expand(f) for model, f in zip(models, futures, strict=True)]
        inputs = None if rows[0] is None else np.concatenate(rows)
        paths = shared.extend(windows, horizon, inputs, steps)
    else:
        regressions = [model.regression for model in models]
        paths = extend_together(regressions, windows[:, None], horizon)[:, 0]
    forecasts = restore_all(transforms, _contain(models, paths, windows), futures)[:, steps - 1]
    for row in np.flatnonzero((forecasts < 0).any(axis=1)).tolist():
        if models[row].is_floored and np.fmin.reduce(batch[row].values) >= 0:
            forecasts[row] = np.maximum(forecasts[row], 0)
    return forecasts


def forecast_stack_within(
    steps: Integers,
    models: Sequence[MultiresolutionModel],
    batch: Sequence[SeriesArrays],
    origins: Sequence[Integers],
) -> list[Floats]:
    """Forecast by autoregressions of one layout, each from several ends inside its series."""
    horizon, triples = int(steps[-1]), list(zip(models, batch, origins, strict=True))
    windows = np.empty((len(models), max(map(len, origins)), models[0].warm_up))
    for rows, (model, series, ends) in zip(windows, triples, strict=True):
        rows[: len(ends)] = model.transform.windows(series, ends, model.warm_up)
        rows[len(ends) :] = rows[0]
    paths = extend_together([model.regression for model in models], windows, horizon)
    forecasts = []
    for rows, (model, series, ends) in zip(_contain(models, paths, windows), triples, strict=True):
        future = series.exogenous_after(ends, horizon)
        forecasts.append(model.restored(rows[: len(ends)], series, ends, future)[:, steps - 1])
    return forecasts
