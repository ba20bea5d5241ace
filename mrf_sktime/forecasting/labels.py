"""Putting the rows' and the columns' labels on forecasts."""

from collections.abc import Sequence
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


def with_share(name: str, share: float, coverage: Sequence[float]) -> str:
    """Return a column's name, with its coverage if there are several."""
    return name if len(coverage) == 1 else f"{name} {share:g}"


def limit_names(coverage: Sequence[float]) -> list[str]:
    """Name the columns of the lower and the upper limit, for each coverage."""
    return [with_share(side, share, coverage) for share in coverage for side in ("lower", "upper")]


def labelled(
    panel: SeriesPanel, asked: AskedSteps, values: Floats, columns: pd.Index
) -> pd.DataFrame:
    """Turn values of shape (series, steps, figures) into a row per instance and step."""
    n_instances, n_steps = asked.steps.shape
    by_column = values.reshape(n_instances, panel.n_columns, n_steps, -1).swapaxes(1, 2)
    index = asked.labels(panel)
    return pd.DataFrame(by_column.reshape(len(index), -1), index, columns, copy=False)
