"""``health_report``: how each series is doing."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mrf_sktime.core.screening import count_set_aside
from mrf_sktime.forecasting.horizon import read_horizon, steps_of
from mrf_sktime.operations.reporting import each_series, state_of
from mrf_sktime.panel.series_panel import SeriesPanel, build_index
from mrf_sktime.uncertainty.health import Health, health_of


def health_report(forecaster: Any, fh: Any = None) -> pd.DataFrame:
    """Report each series' data, and its recent errors beside its usual ones.

    The errors are those of real forecasts, by a model that had seen nothing later: one for each
    day of a series with shorter steps, and else one for each step. Recent are the last three days,
    or the last seven steps. The sixty before them are usual.

    Parameters
    ----------
    forecaster : forecaster of this library
        Fitted on one series or many. It is left as it is.
    fh : int, sequence or ForecastingHorizon, optional
        The steps that are really forecast. The default is the forecaster's last relative horizon,
        or else all steps to the next of those forecasts.

    Returns
    -------
    DataFrame
        A row for each series. "last_actual" is the stamp of its last value, and "last_refit" the
        last stamp that its model has learned from. "gaps" counts its missing values before the last
        actual one, and "set_aside" the values of ``y`` and ``X`` that are ignored as wrong.

        "bias" is the sum of forecast minus actual, and "error" the sum of the absolute errors, as
        shares of the sum of the actual values. "coverage" is that of the 80% interval. Each has a
        twin, such as "usual_bias". "drift" is True if the series has left its forecasts for
        several runs in a row, or its errors are many times the usual ones.

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from mrf_sktime import AutoMultiresolutionForecaster, health_report
    >>> y = load_airline()
    >>> forecaster = AutoMultiresolutionForecaster().fit(y[:-3])
    >>> report = health_report(forecaster.update(y[-3:] / 2, update_params=False), fh=1)
    >>> report[["last_actual", "last_refit", "gaps", "drift"]].to_numpy().tolist()
    [[Period('1960-12', 'M'), Period('1960-09', 'M'), 0, True]]
    """
    fitted = state_of(forecaster)
    panel, horizon = fitted.panel, forecaster._fh if fh is None else read_horizon(fh)
    steps: Any = [None] * len(panel.histories)
    if horizon is not None and (fh is not None or horizon.is_relative):
        asked = steps_of(horizon, panel).steps.repeat(panel.n_columns, axis=0)
        if fh is not None and asked.min() < 1:
            raise ValueError("fh must lie after the cutoff; give the steps that you forecast")
        steps = [np.unique(row) if row.min() > 0 else None for row in asked]
    items = {}
    for number, (model, series) in enumerate(
        zip(fitted.acting_models, panel.all_arrays(), strict=True)
    ):
        learned = fitted.learned_until[number] + 1 - series.first
        items[number] = model, series, learned, steps[number]
    found = each_series(partial(health_of, fitted.method), items, panel, forecaster, "health")
    histories, numbers = panel.histories, range(len(items))
    data = {
        "last_actual": _stamps(panel, [one.last_actual for one in histories]),
        "last_refit": _stamps(panel, fitted.learned_until),
        "gaps": [int(np.isnan(one.values).sum()) - one.n_open for one in histories],
        "set_aside": [count_set_aside(items[n][1], panel.findings.get(n, ())) for n in numbers],
    }
    errors = pd.DataFrame(list(found.values()), columns=Health._fields)
    return pd.concat([pd.DataFrame(data), errors], axis=1).set_axis(panel.keys())


def _stamps(panel: SeriesPanel, positions: list[int]) -> pd.Index:
    """Label one position of each series."""
    grids, numbers = [history.grid for history in panel.histories], pd.RangeIndex(len(positions))
    index = build_index(numbers, grids, np.array(positions)[:, None], [None, None])
    return index.get_level_values(-1)
