"""Residuals: each given value minus the prediction for its own series, column and stamp."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from mrf_sktime.forecasting.horizon import SHORTEN, AskedSteps, skip_closed
from mrf_sktime.forecasting.state import FittedPanel
from mrf_sktime.panel.matching import match_instances, place_array, with_columns
from mrf_sktime.panel.series_panel import SeriesPanel
from mrf_sktime.panel.table import InputTable
from mrf_sktime.utils.arrays import Floats, Integers
from mrf_sktime.utils.limits import MAX_HORIZON, check_limit


def residuals(
    fitted: FittedPanel,
    table: InputTable | None,
    X: Any,
    points: Callable[[FittedPanel, AskedSteps, Any], Floats],
) -> pd.DataFrame:
    """Return the residuals of a table, or of the stored series. ``points`` makes the forecasts."""
    panel = fitted.panel
    positions: list[Integers]
    if table is None:
        actuals = panel.to_frames()[0].to_numpy()
        positions = [
            np.arange(min(panel.histories[n].first for n in panel.numbers([i])), leader.last + 1)
            for i, leader in enumerate(panel.leaders)
        ]
    else:
        table = with_columns(table, panel.container.columns)
        instances, positions = _locate(panel, table)
        numbers = panel.numbers(instances)
        panel = panel.select(instances, [panel.histories[number] for number in numbers])
        fitted, actuals = fitted.select(numbers, panel), table.to_frame().to_numpy()
    index, counts = panel.index(positions), [len(rows) for rows in positions]
    closed = np.zeros((len(counts), max(counts)), dtype=bool)
    if table is not None and table.container.stamped:
        for instance, leader in enumerate(panel.leaders):
            if (own_closed := table.rows.closed(instance, leader.grid)) is not None:
                closed[instance] = np.pad(own_closed, (0, max(counts) - counts[instance]), "edge")
        if closed.any() or not all(leader.grid.is_exact for leader in panel.leaders):
            index = table.to_frame().index.set_names(index.names)
    if table is not None and X is not None and panel.encoding is not None:
        exogenous = panel.read_inputs(X, is_future=True)
        if not exogenous.stamped:  # it has a row for each of y's
            order = slice(None) if table.rows.order is None else table.rows.order
            X = exogenous.encoding.decode(exogenous.beside(table)[order], index)
    # A series with fewer rows than the others repeats its last step.
    longest = max(counts)
    steps = np.array(
        [
            np.pad(rows - leader.last, (0, longest - len(rows)), mode="edge")
            for rows, leader in zip(positions, panel.leaders, strict=True)
        ]
    )
    check_limit("the horizon", int(steps.max()), MAX_HORIZON, SHORTEN)
    asked = AskedSteps(skip_closed(steps, closed), closed)
    by_instance = points(fitted, asked, X).reshape(len(steps), panel.n_columns, -1)
    predicted = np.concatenate([table.T[:n] for table, n in zip(by_instance, counts, strict=True)])
    return pd.DataFrame(actuals - predicted, index, panel.container.columns)


def _locate(panel: SeriesPanel, table: InputTable) -> tuple[list[int], list[Integers]]:
    """Return the stored instance of each of the table's, and the positions of its rows."""
    keys, instances = match_instances(panel, table)
    if max(instances) >= len(panel.leaders):
        raise ValueError(
            f"y holds the series {keys[len(panel.leaders) :].tolist()[0]!r}, which the model was "
            "not fitted on; leave it out, or add it with update"
        )
    positions = []
    for place, instance in enumerate(instances):
        known = [panel.histories[number] for number in panel.numbers([instance])]
        if table.container.stamped:
            positions.append(table.rows.positions(place, known[0].grid))
        else:
            positions.append(place_array(known, table.values[table.rows.source(place)], parts=True))
    return instances, positions
