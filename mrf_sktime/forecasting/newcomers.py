"""Series without any values, which join a forecast if a pool can serve them."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from mrf_sktime.forecasting.horizon import AskedSteps, steps_of
from mrf_sktime.forecasting.state import FittedPanel
from mrf_sktime.panel.assortment import at_last_stamp, awaiting, with_awaited
from mrf_sktime.panel.exogenous import ExogenousTable
from mrf_sktime.panel.series_panel import SeriesPanel
from mrf_sktime.utils.arrays import Mask
from mrf_sktime.utils.caller_warnings import warn
from mrf_sktime.utils.warning_classes import InputWarning


def with_planned(fitted: FittedPanel, X: Any) -> FittedPanel | None:
    """Return the state that also awaits the series which only X has; None if it awaits none."""
    if fitted.pools is None or fitted.panel.encoding is None or X is None:
        return None
    exogenous = fitted.panel.read_inputs(X, is_future=True)
    panel = awaiting(replace(fitted.panel, encoding=exogenous.encoding), exogenous)
    return replace(fitted, panel=panel) if panel.awaited else None


def with_newcomers(
    fitted: FittedPanel, fh: ForecastingHorizon, X: Any
) -> tuple[FittedPanel, AskedSteps]:
    """Return a state for one forecast, with the awaited series and those that only X has.

    It also returns what the horizon asks of each series.
    """
    panel, asked = fitted.panel, steps_of(fh, fitted.panel)
    if fitted.pools is None or panel.instances is None or asked.steps.min() <= 0 or panel.is_part:
        return fitted, asked
    exogenous = None
    if panel.encoding is not None and X is not None:
        exogenous = panel.read_inputs(X, is_future=True)
        panel = awaiting(replace(panel, encoding=exogenous.encoding), exogenous)
    if panel.awaited is None or fitted.pools.pool_of(panel.commonest_grid) is None:
        return fitted, asked
    is_planned = _has_inputs(fitted.panel, panel.awaited.keys, exogenous, fh)
    if not is_planned.any():
        return fitted, asked
    larger = with_awaited(panel, np.flatnonzero(is_planned))
    vars(larger)["is_attribute"] = fitted.panel.is_attribute  # it costs a look at every row
    return fitted.grown(larger), steps_of(fh, larger)


def _has_inputs(
    panel: SeriesPanel, keys: pd.Index, exogenous: ExogenousTable | None, fh: ForecastingHorizon
) -> Mask:
    """Mark the new series that have X at every step. One that has not must not block the others."""
    needed = np.flatnonzero(~panel.is_attribute)
    if not len(needed) or exogenous is None or not exogenous.stamped:
        return np.full(len(keys), not len(needed))
    blank = at_last_stamp(panel)
    positions = blank.last + steps_of(fh, replace(panel.alone(0), histories=[blank])).steps[0]
    is_planned = []
    for key, partner in zip(keys.tolist(), exogenous.match(keys, len(keys)), strict=True):
        lacks = np.isnan(exogenous.rows_of(partner, blank.grid).at(positions)[:, needed])
        is_planned.append(not lacks.any())
        if lacks.any() and not lacks.all():
            message = (
                "X has rows for a series that has no values yet, but not at every step, so it is "
                "not forecast; give it a row for each step after the panel's last stamp"
            )
            warn(InputWarning, "incomplete newcomer", message, [repr(key)])
    return np.array(is_planned)
