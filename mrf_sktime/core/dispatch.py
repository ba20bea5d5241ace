"""The one way to a forecast: models are grouped, and each group is forecast as a stack."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from mrf_sktime.core.forecast import Forecast
from mrf_sktime.core.interface import Model
from mrf_sktime.core.origins import Origins
from mrf_sktime.utils.arrays import Integers, Mask
from mrf_sktime.utils.stacks import picked

StackForecast = Callable[[Sequence[Any], Origins], Forecast]  # of models and their origins


def forecast_models(
    models: Sequence[Model], origins: Origins, with_knots: bool = False
) -> Forecast:
    """Forecast with any models, one for each series of the origins."""

    def forecast(alike: Sequence[Model], asked: Origins) -> Forecast:
        return type(alike[0]).forecast(alike, asked, with_knots)

    return grouped_by_model(map(type, models), forecast, models, origins)


def grouped_by_model(
    keys: Iterable[Hashable], forecast: StackForecast, models: Sequence[Any], origins: Origins
) -> Forecast:
    """Forecast the models with the same key together."""
    numbers: dict[Hashable, int] = {}
    labels = [numbers.setdefault(key, len(numbers)) for key in keys]
    if len(numbers) == 1:
        return forecast(models, origins)
    return grouped_by_row(np.array(labels)[origins.owners], forecast, models, origins)


def grouped_by_row(
    labels: Integers | Mask, forecast: StackForecast, models: Sequence[Any], origins: Origins
) -> Forecast:
    """Forecast the rows with the same label together."""
    if (labels == labels[0]).all():
        return forecast(models, origins)
    order, parts = np.argsort(labels, kind="stable"), []
    for rows in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
        numbers, asked = origins.take(rows)
        parts.append((rows, forecast(picked(models, numbers), asked)))
    return Forecast.gathered(parts)
