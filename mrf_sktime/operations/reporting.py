"""What the reports share: their forecaster's state, and running on each of its series."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mrf_sktime.forecasting.base import ArrayForecaster
from mrf_sktime.forecasting.running import Item, run_on_each
from mrf_sktime.forecasting.state import FittedPanel
from mrf_sktime.panel.series_panel import SeriesPanel
from mrf_sktime.utils.arrays import Integers
from mrf_sktime.utils.threads import single_threaded


def state_of(forecaster: Any, remedy: str = "and of a pipeline its forecaster_") -> FittedPanel:
    """Return the state of a fitted forecaster of this library, or refuse with a ``remedy``."""
    if not isinstance(forecaster, ArrayForecaster):
        raise TypeError(
            f"forecaster has the type {type(forecaster).__name__}; pass a fitted forecaster of "
            f"mrf_sktime, {remedy}"
        )
    forecaster.check_is_fitted()
    return forecaster._fitted_panel


def each_series(
    run: Callable[..., Any],
    items: Mapping[int, Item],
    panel: SeriesPanel,
    forecaster: Any,
    name: str,
) -> dict[int, Any]:
    """Return ``run(*item)`` for some numbered series, on the forecaster's workers."""
    options = forecaster._run_options()
    label = options.label(name, len(items))
    with single_threaded():
        return run_on_each(run, items, panel, options, name, label)


def stored_positions(panel: SeriesPanel) -> tuple[list[Integers], pd.Index]:
    """Return each instance's positions from where it began as it was given, and their labels."""
    positions: list[Integers] = [
        np.arange(min(panel.histories[n].start for n in panel.numbers([instance])), leader.last + 1)
        for instance, leader in enumerate(panel.leaders)
    ]
    return positions, panel.index(positions)


def at_positions(table: Any, first: int, positions: Integers, blank: Any = np.nan) -> Any:
    """Return the entries of a series that begins at ``first``, with a blank before that."""
    return np.where(positions >= first, table.take(positions - first, mode="clip"), blank)
