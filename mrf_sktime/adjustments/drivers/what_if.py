"""What X does in a model that has no curves to read: its forecasts with other rows, compared."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mrf_sktime.adjustments.drivers.driver_columns import reference_value
from mrf_sktime.core.series_arrays import SeriesArrays
from mrf_sktime.utils.arrays import Floats


class Response(NamedTuple):
    """How a series responds to some values of one column of X."""

    lasting: Floats  # to a value that has been there for long, with shape (values, phases)
    at_once: Floats | None = None  # to a single step at it, if that is any different
    is_share: bool = False  # whether both are shares of the baseline, or amounts


def reference_row(series: SeriesArrays) -> Floats:
    """Return the row of X that effects are measured from; for categories, the commonest."""
    assert series.exogenous is not None
    row = np.zeros(series.exogenous.shape[1])
    for column, categories in enumerate(series.encoding.categories):
        values = series.exogenous[:, column]
        if categories is None:
            row[column] = reference_value(values)
        else:
            row[column] = np.bincount(values[~np.isnan(values)].astype(int), minlength=1).argmax()
    return row


def column_amounts(
    forecast: Callable[[Floats], Floats], future: Floats, reference: Floats
) -> Floats:
    """Return what each column adds to a forecast, on a new last axis.

    The columns leave their reference one by one, once from the first and once from the last. Each
    gets the mean of its two changes, so that an interplay of two is shared between them.
    """
    numbers = np.arange(reference.shape[-1])
    counts = range(len(numbers) + 1)
    forwards = [forecast(np.where(numbers < count, future, reference)) for count in counts]
    backwards = [forecast(np.where(numbers < count, reference, future)) for count in counts]
    return np.moveaxis(np.diff(np.subtract(forwards, backwards), axis=0) / 2, 0, -1)
