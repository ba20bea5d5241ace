"""What the calendar and each column of X contribute to any model's forecast."""

from dataclasses import replace

import numpy as np

from mrf_sktime.adjustments.adjusted_model import curves_of, effects_of
from mrf_sktime.adjustments.drivers.what_if import Response, column_amounts, reference_row
from mrf_sktime.adjustments.known_effects import baseline_forecast, inner_origins
from mrf_sktime.core.dispatch import forecast_models
from mrf_sktime.core.interface import Model, layers, seen_by
from mrf_sktime.core.origins import Origins
from mrf_sktime.core.series_arrays import SeriesArrays
from mrf_sktime.utils.arrays import Floats


def contributions(model: Model, origins: Origins) -> Floats:
    """Return what the calendar and then each column add, with shape (rows, steps, 1 + columns).

    The origins lie in one series.
    """
    if model.adjustment is not None:
        return _of_effects(model, origins)
    if model.inner_models:
        return np.mean([contributions(inner, origins) for inner in model.inner_models], axis=0)
    calendar = np.zeros((len(origins.ends), len(origins.steps), 1))
    if origins.future is None:
        return calendar

    def with_inputs(future: Floats) -> Floats:
        return forecast_models([model], origins._replace(future=future)).point

    amounts = column_amounts(with_inputs, origins.future, reference_row(origins.batch[0]))
    return np.concatenate([calendar, amounts], axis=-1)


def _of_effects(model: Model, origins: Origins) -> Floats:
    effects, inner = effects_of(model), model.inner_models
    baseline = baseline_forecast([effects], origins, lambda _, asked: forecast_models(inner, asked))
    n_columns = 0 if origins.future is None else origins.future.shape[-1]
    table = np.zeros((*baseline.point.shape, 1 + n_columns))
    if effects.drivers is None:
        for rows, _, asked, columns in inner_origins([effects], origins):
            table[rows] = contributions(inner[0], asked)[:, columns]
    ahead = effects.ahead(origins.batch[0], origins.ends, origins.steps, origins.future)
    driven = ahead.with_drivers(baseline.point)
    if ahead.drivers is not None:
        table[..., 1:] = np.moveaxis(ahead.drivers.amounts(baseline.point, driven), 0, -1)
    table[..., 0] += ahead.backward(baseline).point - driven
    return table


def lead_contributions(model: Model, origins: Origins) -> Floats | None:
    """Return what each past input adds, with shape (rows, steps, columns); None if none leads."""
    effects, series = effects_of(model), origins.batch[0]
    if effects.leads is None:
        return None
    amounts = effects.leads.amounts(effects.ordinary(series), origins.ends, origins.steps)
    without = replace(model, adjustment=replace(effects, leads=None))  # type: ignore[type-var]
    with_leads, baseline = (forecast_models([one], origins).point for one in (model, without))
    total = amounts.sum(axis=-1)  # the other effects and the floor change each amount alike
    return amounts * ((with_leads - baseline) / np.where(total == 0, np.inf, total))[..., None]


def response_to(model: Model, series: SeriesArrays, column: int, values: Floats) -> Response:
    """Return how the next value responds to some values of one column of X."""
    if curves := curves_of(model):
        return curves.response(column, values)
    *_, innermost = layers(model)
    series = seen_by(innermost, model, series)
    rows = np.tile(reference_row(series), (len(values) + 1, 1))
    rows[1:, column] = values
    ends = np.full(len(rows), len(series.values))
    origins = Origins.inside(series, ends, np.array([1]), rows[:, None])
    points = forecast_models([innermost], origins).point
    return Response(points[1:] - points[0])
