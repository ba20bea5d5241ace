"""The naive forecast, which stands in where nothing better can be fitted."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from mrf_sktime.core.forecast import Forecast
from mrf_sktime.core.interface import Model
from mrf_sktime.core.origins import Origins
from mrf_sktime.core.series_arrays import COMMON_ZEROS, MIN_VALUES, SeriesArrays, last_known
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Integers, median
from mrf_sktime.utils.stacks import gathered, observed_counts, picked

LEAST_CHANGES, LARGEST_LEAP = 2, 2  # a leap is measured in the changes before it


@saved_as("naive_model")
@dataclass(eq=False)
class NaiveModel(Model):
    """Repeats the last value or, for a series that is too short for a model, a robust level."""

    failure: str | None = None  # None for a series that is only too short
    level: str = "last"  # or "median"; or "auto", which is the mean where zeros are common

    is_naive = True

    @classmethod
    def forecast(cls, models: Sequence[Self], origins: Origins, with_knots: bool) -> Forecast:
        pairs = zip(models, origins.by_series(), strict=True)
        levels = [
            model._levels(series.values, origins.ends[rows]) for model, (series, rows) in pairs
        ]
        return Forecast.of_points(
            np.concatenate(levels)[:, None].repeat(len(origins.steps), axis=1)
        )

    def _levels(self, values: Floats, ends: Integers) -> Floats:
        levels = last_known(values, ends - 1)
        if self.level != "last":
            observed = np.flatnonzero(~np.isnan(values))
            for row, count in enumerate(observed.searchsorted(ends).tolist()):
                recent = values[observed[:count][-MIN_VALUES:]]
                if count and not moves_steadily(recent):
                    is_sparse = self.level == "auto" and np.mean(recent == 0) >= COMMON_ZEROS
                    levels[row] = recent.mean() if is_sparse else median(recent)
        return levels


def moves_steadily(values: Floats) -> bool:
    """Tell whether a few values show a trend: each step goes the same way, the last no leap."""
    changes = np.diff(values)
    if len(changes) < LEAST_CHANGES or not ((changes > 0).all() or (changes < 0).all()):
        return False
    return bool(abs(changes[-1]) <= LARGEST_LEAP * np.abs(changes[:-1]).mean())


def naive_if_too_short(
    fit: Callable[[Sequence[SeriesArrays]], list[Model]], batch: Sequence[SeriesArrays]
) -> list[Model]:
    """Fit the series that have values enough. The others get a robust level."""
    counts = observed_counts([series.values for series in batch])
    usable = [number for number, count in enumerate(counts) if count >= MIN_VALUES]
    return naive_elsewhere(usable, fit(picked(batch, usable)) if usable else [], len(batch), "auto")


def naive_elsewhere(
    numbers: Sequence[int], models: Sequence[Model], count: int, level: str = "last"
) -> list[Model]:
    """Return so many models: the given ones at their numbers, and naive ones between them."""
    return [model or NaiveModel(level=level) for model in gathered([(numbers, models)], count)]
