"""Putting the rows' and the columns' labels on forecasts."""

from typing import Any

import numpy as np
import pandas as pd

from mrf_sktime.forecasting.horizon import AskedSteps
from mrf_sktime.panel.series_panel import SeriesPanel
from mrf_sktime.utils.arrays import Floats


def quantile_columns(variables: list[Any], levels: list[float]) -> pd.MultiIndex:
    """Return a column for each variable and level."""
    if len(variables) > 1 or not isinstance(variables[0], str | int):
        return pd.MultiIndex.from_product([variables, levels])
    # The same without pandas' factorising, which takes longer than the quantiles themselves.
    distinct, codes = np.unique(levels, return_inverse=True)
    return pd.MultiIndex([variables, distinct], [0 * codes, codes], verify_integrity=False)


def labelled(
    panel: SeriesPanel, asked: AskedSteps, values: Floats, columns: pd.Index
) -> pd.DataFrame:
    """Turn values of shape (series, steps, figures) into a row per instance and step."""
    n_instances, n_steps = asked.steps.shape
    by_column = values.reshape(n_instances, panel.n_columns, n_steps, -1).swapaxes(1, 2)
    index = asked.labels(panel)
    return pd.DataFrame(by_column.reshape(len(index), -1), index, columns, copy=False)
