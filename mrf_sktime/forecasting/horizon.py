"""Forecasting horizons: whole steps from each series' last stamp."""

import datetime
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon
from sktime.utils.validation.forecasting import check_fh

from mrf_sktime.axes.stamps import read_stamps
from mrf_sktime.axes.time_grids import Grid, stamps_like
from mrf_sktime.panel.series_panel import SeriesPanel, build_index
from mrf_sktime.utils.arrays import Integers, Mask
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


class AskedSteps(NamedTuple):
    """What is asked of each instance. The arrays have shape (instances, steps asked for)."""

    steps: Integers  # increasing; a closed stamp repeats the step of an open one beside it
    closed: Mask | None = None
    stamps: list[pd.Index] | None = None  # for each instance, if they are not its grid's labels

    def labels(self, panel: SeriesPanel) -> pd.Index:
        """Label the rows of the answer."""
        if self.stamps is None:
            return panel.index(np.array([[history.last] for history in panel.leaders]) + self.steps)
        lists = {id(stamps): _ListedStamps(stamps) for stamps in self.stamps}
        axes: list[Any] = [lists[id(stamps)] for stamps in self.stamps]
        rows = np.broadcast_to(np.arange(self.steps.shape[1]), self.steps.shape)
        return build_index(panel.instances, axes, rows, panel.container.index_names)


class _ListedStamps:
    """Stands in for a grid in `build_index`."""

    def __init__(self, stamps: pd.Index) -> None:
        self.labels = stamps.take


def steps_of(fh: ForecastingHorizon, panel: SeriesPanel) -> AskedSteps:
    """Return the steps that a horizon asks of each instance."""
    wanted, leaders = fh.to_pandas(), panel.leaders
    if fh.is_relative and wanted.dtype.kind in "iu":
        asked = AskedSteps(np.broadcast_to(wanted.to_numpy(dtype=int), (len(leaders), len(wanted))))
    else:
        asked = _steps_to_stamps(wanted, fh.is_relative, panel)
    horizon = int(asked.steps.max())
    check_limit("the horizon", horizon, MAX_HORIZON, SHORTEN)
    check_limit("the number of forecasts", horizon * len(panel.histories), MAX_CELLS, SHORTEN)
    return asked


def _steps_to_stamps(wanted: pd.Index, are_durations: bool, panel: SeriesPanel) -> AskedSteps:
    leaders = panel.leaders
    places = [(past.grid, past.last if are_durations else None) for past in leaders]
    located = {place: _locate(wanted, *place) for place in dict.fromkeys(places)}
    positions, is_closed, stamps = zip(*(located[place] for place in places), strict=True)
    closed = np.array(is_closed)
    steps = np.array(positions) - np.array([[past.last] for past in leaders])
    steps = skip_closed(steps, closed)
    may_differ = steps.min() <= 0 and (steps != steps[0]).any() and not _end_together(panel)
    if may_differ and (ahead := steps[:, 0] + [past.n_open for past in leaders]).min() <= 0:
        instance = int(ahead.argmin())
        end = leaders[instance].grid.label(leaders[instance].last)
        error = ValueError(
            f"it ends at {end}, and an absolute horizon must follow the end of every series; "
            "ask for later stamps, or use a relative horizon such as fh=[1, 2, 3]"
        )
        raise panel.blame(instance * panel.n_columns, error)
    if not closed.any() and all(grid.is_exact for grid, _ in located):
        return AskedSteps(steps)
    return AskedSteps(steps, closed if closed.any() else None, list(stamps))


def _end_together(panel: SeriesPanel) -> bool:
    ends = {(history.grid, history.last) for history in panel.leaders}
    return len({grid.labels(np.array([last]))[0] for grid, last in ends}) == 1


def skip_closed(steps: Integers, closed: Mask) -> Integers:
    """Give each closed stamp the step of the open one before it in its row, or else after it.

    It then needs no forecast of its own, and no row of X.
    """
    if not closed.any():
        return steps
    first_open = closed.argmin(axis=1)[:, None]
    sources = np.where(closed, first_open, np.arange(steps.shape[1]))
    steps = np.take_along_axis(steps, np.maximum.accumulate(sources, axis=1), axis=1)
    return np.where(closed.all(axis=1, keepdims=True), 1, steps)


def _locate(wanted: pd.Index, grid: Grid, last: int | None) -> tuple[Integers, Mask, pd.Index]:
    """Return the positions of stamps, which are closed, and the stamps in the series' own type.

    If ``last`` is given, ``wanted`` holds durations after that position.
    """
    if last is not None:
        origin = grid.labels(np.array([last]))[0]
        wanted = pd.Index([origin + duration for duration in wanted])
    wanted = stamps_like(wanted, grid)
    positions, on_grid = grid.locate(wanted)
    closed = ~on_grid if on_grid.all() else grid.is_closed(wanted)
    if not (on_grid | closed).all():
        raise grid.off_grid(wanted[(on_grid | closed).argmin()], "fh")
    return positions, closed, wanted
