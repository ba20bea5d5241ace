"""The fitted single multiresolution model, and the forecasts of a stack of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mrf_sktime.adjustments.drivers.driver_columns import DriverColumns
from mrf_sktime.core.dispatch import grouped_by_model
from mrf_sktime.core.filters.bank import Filter
from mrf_sktime.core.forecast import Forecast
from mrf_sktime.core.interface import Model
from mrf_sktime.core.linear.design import TrainingSeries
from mrf_sktime.core.linear.recursion import contain
from mrf_sktime.core.origins import Origins
from mrf_sktime.core.series_arrays import SeriesArrays, carry_forward
from mrf_sktime.models.regressors.users import Rows
from mrf_sktime.models.single.regression import FittedRegression, extend_together
from mrf_sktime.models.single.step_regression import feature_names, is_linear
from mrf_sktime.models.single.target_transform import (
    TargetTransform,
    backward_rows,
    forward_rows,
    line_effects,
)
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Integers
from mrf_sktime.utils.caller_warnings import warn
from mrf_sktime.utils.warning_classes import ModelWarning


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

    @classmethod
    def forecast(cls, models: Sequence[Self], origins: Origins, with_knots: bool) -> Forecast:
        # Rows are padded to the most that a series has, so their numbers must be alike.
        sizes = np.log2(np.bincount(origins.owners)).astype(int).tolist()
        pairs = zip(models, sizes, strict=True)
        keys = ((model.regression.stack_key, model.is_floored, size) for model, size in pairs)
        return grouped_by_model(keys, _forecast_stack, models, origins)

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


def _forecast_stack(models: Sequence[MultiresolutionModel], origins: Origins) -> Forecast:
    """Forecast series that share one regression, or have autoregressions of one layout."""
    transforms, windows = [model.transform for model in models], _windows(models, origins)
    leader, owners = models[0], origins.owners
    if all(model.regression is leader.regression for model in models):
        inputs = leader.expand(origins.future)
        paths = leader.regression.extend(windows, origins.horizon, inputs, origins.steps)
    else:
        firsts = origins.first_rows()
        places = np.arange(len(owners)) - firsts[owners]
        padded = windows[:, None]
        if places.any():
            padded = padded[firsts[:-1]].repeat(places.max() + 1, axis=1)
            padded[owners, places] = windows
        regressions = [model.regression for model in models]
        paths = extend_together(regressions, padded, origins.horizon)[owners, places]
    paths = _contained(models, origins, paths, windows)
    points = backward_rows(transforms, paths, line_effects(transforms, origins), owners)
    points = points[:, origins.steps - 1]
    if leader.is_floored and (points < 0).any():
        pairs = zip(models, origins.batch, strict=True)  # a rare return does not lift the floor
        seen = [one if model.spikes.found else model.spikes.hide(one) for model, one in pairs]
        points = origins._replace(batch=seen).floored(points)
    return Forecast.of_points(origins.faded(points, [one.fades for one in transforms]))


def _windows(models: Sequence[MultiresolutionModel], origins: Origins) -> Floats:
    """Return the modelled values before each origin."""
    transforms, width = [model.transform for model in models], models[0].warm_up
    if len(origins.ends) == len(models):
        return forward_rows(transforms, origins.batch, origins.ends.tolist(), [width] * len(models))
    pairs = zip(transforms, origins.by_series(), strict=True)
    return np.concatenate(
        [scale.windows(series, origins.ends[rows], width) for scale, (series, rows) in pairs]
    )


def _contained(
    models: Sequence[MultiresolutionModel], origins: Origins, paths: Floats, windows: Floats
) -> Floats:
    """Clip the robust ridge's runaway paths, and warn of any other's."""
    spans, lengths = np.array([(model.span, model.length) for model in models])[origins.owners].T
    held = contain(paths, windows[:, -1], np.maximum(spans, np.ptp(windows, axis=1)), lengths)
    if held is paths or models[0].regression.settings.is_robust:
        return held
    rows = np.flatnonzero((held != paths).any(axis=1))
    for owner, first in zip(*np.unique(origins.owners[rows], return_index=True), strict=True):
        warn_of_divergence(origins.batch[owner], origins.ends.item(rows[first]))
    return paths


def warn_of_divergence(series: SeriesArrays, end: int) -> None:
    """Say that the forecast from an origin leaves the plausible band."""
    message = (
        f"the forecast diverges after {series.stamp(end - 1)}: the fitted recursion is unstable "
        'and explodes far beyond the range of the data. Use fewer coefficients, strategy="direct" '
        "or regressor=None"
    )
    warn(ModelWarning, "divergence", message, [series.number])
