"""Forecasting horizons: whole steps from each series' last stamp."""

import datetime
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon
from sktime.utils.validation.forecasting import check_fh

from mrf_sktime.series.panel import SeriesPanel
from mrf_sktime.series.stamps import read_stamps
from mrf_sktime.series.time_grids import DateGrid, Grid
from mrf_sktime.utils.arrays import Integers
from mrf_sktime.utils.checks import is_integer, is_sequence
from mrf_sktime.utils.limits import MAX_CELLS, MAX_HORIZON, check_limit

STAMP_TYPES = (str, datetime.date, np.datetime64, pd.Period)
SHORTEN = "ask for fewer steps"


def read_horizon(fh: Any) -> ForecastingHorizon:
    """Accept what sktime does, and also dates in a list or as ISO text."""
    if is_integer(fh) or isinstance(fh, range):
        check_limit("the horizon", len(fh) if isinstance(fh, range) else fh, MAX_HORIZON, SHORTEN)
    elif isinstance(fh, STAMP_TYPES):
        fh = [fh]
    if is_sequence(fh) and not isinstance(fh, range) and len(fh):
        index = fh if isinstance(fh, pd.Index) else pd.Index(list(fh))
        fh = read_stamps(index, "fh") if isinstance(index[0], STAMP_TYPES) else fh
        if isinstance(fh, pd.DatetimeIndex | pd.PeriodIndex):
            return ForecastingHorizon(fh, is_relative=False)
    return check_fh(list(fh) if isinstance(fh, tuple | pd.Series) else fh)


def steps_of(fh: ForecastingHorizon, panel: SeriesPanel) -> Integers:
    """Return the steps asked of each instance, with shape (instances, len(fh))."""
    wanted, leaders = fh.to_pandas(), panel.leaders
    if fh.is_relative and wanted.dtype.kind in "iu":
        steps = np.broadcast_to(wanted.to_numpy(dtype=int), (len(leaders), len(wanted)))
    else:
        places = [(each.grid, each.last if fh.is_relative else None) for each in leaders]
        positions = {place: _positions(wanted, *place) for place in dict.fromkeys(places)}
        lasts = np.array([each.last for each in leaders])
        steps = np.array([positions[place] for place in places]) - lasts[:, None]
        if steps.min() <= 0 and (steps != steps[0]).any():
            instance = int(steps[:, 0].argmin())
            end = leaders[instance].grid.label(leaders[instance].last)
            error = ValueError(
                f"it ends at {end}, and an absolute horizon must follow the end of every series; "
                "ask for later stamps, or use a relative horizon such as fh=[1, 2, 3]"
            )
            raise panel.blame(instance * panel.n_columns, error)
    horizon = int(steps.max())
    check_limit("the horizon", horizon, MAX_HORIZON, SHORTEN)
    check_limit("the number of forecasts", horizon * len(panel.histories), MAX_CELLS, SHORTEN)
    return steps


def _positions(wanted: pd.Index, grid: Grid, last: int | None) -> Integers:
    """Return the grid positions of stamps or, if ``last`` is given, of durations after it."""
    if last is not None:
        origin = grid.labels(np.array([last]))[0]
        wanted = pd.Index([origin + duration for duration in wanted])
    if isinstance(grid, DateGrid) and isinstance(wanted, pd.DatetimeIndex) and wanted.tz is None:
        wanted = wanted.tz_localize(grid.zone)
    positions, on_grid = grid.locate(wanted)
    if not on_grid.all():
        raise grid.off_grid(wanted[on_grid.argmin()], "fh")
    return positions
