"""The naive forecast, which stands in where nothing better can be fitted."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from mrf_sktime.core.forecast import Forecast
from mrf_sktime.core.interface import Model
from mrf_sktime.core.origins import Origins
from mrf_sktime.core.series_arrays import MIN_VALUES, SeriesArrays, last_known
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.stacks import gathered, observed_counts, picked


@saved_as("naive_model")
@dataclass(eq=False)
class NaiveModel(Model):
    """Repeats the last value."""

    failure: str | None = None  # None for a series that is only too short

    is_naive = True

    @classmethod
    def forecast(cls, models: Sequence[Self], origins: Origins, with_knots: bool) -> Forecast:
        places = origins.ends - 1
        last = [last_known(series.values, places[rows]) for series, rows in origins.by_series()]
        return Forecast.of_points(np.concatenate(last)[:, None].repeat(len(origins.steps), axis=1))


def naive_if_too_short(
    fit: Callable[[Sequence[SeriesArrays]], list[Model]], batch: Sequence[SeriesArrays]
) -> list[Model]:
    """Fit the series that have values enough. The others get the naive forecast."""
    counts = observed_counts([series.values for series in batch])
    usable = [number for number, count in enumerate(counts) if count >= MIN_VALUES]
    return naive_elsewhere(usable, fit(picked(batch, usable)) if usable else [], len(batch))


def naive_elsewhere(numbers: Sequence[int], models: Sequence[Model], count: int) -> list[Model]:
    """Return so many models: the given ones at their numbers, and naive ones between them."""
    return [model or NaiveModel() for model in gathered([(numbers, models)], count)]
