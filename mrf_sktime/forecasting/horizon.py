"""Forecasting horizons: whole steps from each series' last stamp, and the rows of X for them."""

import datetime
import warnings
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon
from sktime.utils.validation.forecasting import check_fh

from mrf_sktime.series.exogenous import read_exogenous, require_rows
from mrf_sktime.series.panel import SeriesPanel
from mrf_sktime.series.stamps import read_stamps
from mrf_sktime.series.time_grids import DateGrid, Grid
from mrf_sktime.utils.arrays import Floats, Integers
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


def future_rows(
    panel: SeriesPanel, X: Any, steps: Integers, every_step: bool
) -> list[Floats | None]:
    """Return each series' rows of X up to the last step, with shape (1, horizon, columns).

    Rows are required at the steps asked for and, with ``every_step``, at those before them.
    """
    horizon = int(steps.max())
    if panel.encoding is None and X is not None:
        warnings.warn("X is ignored, because the model was fitted without X", stacklevel=2)
    if panel.encoding is None or horizon <= 0:
        return [None] * len(panel.histories)
    if X is None:
        leader = panel.leaders[0]
        raise ValueError(
            f"the model was fitted with X, so it needs X to predict, with the columns "
            f"{list(panel.encoding.columns)} and rows from {leader.grid.label(leader.last + 1)} on"
        )
    exogenous = read_exogenous(X, panel.encoding, warn_unseen=True)
    partners = exogenous.match(panel.instances, len(panel.leaders))
    ahead = np.arange(1, horizon + 1)
    futures: list[Floats | None] = []
    for instance, (leader, wanted) in enumerate(zip(panel.leaders, steps, strict=True)):
        needed = np.arange(wanted.max()) if every_step else wanted[wanted > 0] - 1
        positions = leader.last + ahead
        try:
            rows = exogenous.at(partners[instance], leader.grid, positions)
            if instance * panel.n_columns not in panel.faults:
                require_rows(rows[needed], positions[needed], leader.grid, panel.encoding)
        except ValueError as error:
            raise panel.blame(instance * panel.n_columns, error) from None
        futures += [rows[None]] * panel.n_columns
    return futures
