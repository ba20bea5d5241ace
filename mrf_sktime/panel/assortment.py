"""Series that come and go: those that have no values yet, those that ended, and retired ones."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mrf_sktime.axes.stamps import show
from mrf_sktime.axes.time_grids import Grid
from mrf_sktime.panel.calendars import with_calendars
from mrf_sktime.panel.exogenous import ExogenousTable
from mrf_sktime.panel.history import SeriesHistory
from mrf_sktime.panel.keys import spelt_like
from mrf_sktime.panel.series_names import find_series
from mrf_sktime.panel.series_panel import AwaitedSeries, SeriesPanel
from mrf_sktime.panel.table import InputTable, read_table
from mrf_sktime.utils.arrays import Integers, Mask
from mrf_sktime.utils.caller_warnings import warn
from mrf_sktime.utils.seconds import DAY
from mrf_sktime.utils.warning_classes import InputWarning

# A series has ended if it lags by more than this many steps, and by two of its days or weeks.
LEAST_LAG, LONGEST_SHORT_SEASON = 4, 2 * DAY
MOST_NAMED = 5


def without_valueless(
    table: InputTable, known: pd.Index | None
) -> tuple[InputTable | None, pd.Index | None]:
    """Return the table without the new instances that are NaN throughout, and their keys."""
    rows, is_blank = table.rows, np.asarray(np.isnan(table.values).all(axis=1))
    if rows.instances is None or not table.container.stamped or not is_blank.any():
        return table, None
    in_order = is_blank if rows.order is None else is_blank[rows.order]
    is_valueless = np.logical_and.reduceat(in_order, rows.bounds[:-1])
    if known is not None:
        is_valueless &= known.get_indexer(spelt_like(rows.instances, known)) < 0
    if not is_valueless.any() or (known is None and is_valueless.all()):
        return table, None
    kept = table.to_frame()[~is_valueless.repeat(np.diff(rows.bounds))]
    rest = replace(read_table(kept), container=table.container) if len(kept) else None
    return rest, rows.instances[is_valueless]


def awaiting(
    panel: SeriesPanel, exogenous: ExogenousTable | None, valueless: pd.Index | None = None
) -> SeriesPanel:
    """Return the panel with its list of series without values brought up to date.

    They are the ``valueless`` ones of y, and those that only X has. Each keeps its latest inputs.
    """
    known = panel.instances
    if known is None or not panel.roles.is_pooled:
        return panel
    in_X = exogenous.keys_like(known) if exogenous else None
    listed = [spelt_like(keys, known) for keys in (valueless, in_X) if keys is not None]
    old = panel.awaited or AwaitedSeries(known[:0], np.empty((0, 0)))
    keys = old.keys.append(listed).unique()
    keys = keys[known.get_indexer(keys) < 0]
    if panel.retired is not None:
        keys = keys[panel.retired.get_indexer(keys) < 0]
    if not len(keys):
        return replace(panel, awaited=None)
    inputs = np.full((len(keys), len(panel.encoding.columns) if panel.encoding else 0), np.nan)
    for row, place in enumerate(old.keys.get_indexer(keys).tolist()):
        if place >= 0:
            inputs[row] = old.inputs[place]
    if exogenous is not None and exogenous.stamped:
        for row, partner in enumerate(exogenous.match(keys, len(keys)).tolist()):
            latest = exogenous.latest_row(partner)
            inputs[row] = np.where(np.isnan(latest), inputs[row], latest)
    return replace(panel, awaited=AwaitedSeries(keys.set_names(known.names), inputs))


def at_last_stamp(panel: SeriesPanel) -> SeriesHistory:
    """Return the history of a series without values: one gap, at the panel's last stamp."""
    grid = panel.commonest_grid
    return SeriesHistory(grid, int(grid.locate(panel.cutoff())[0][0]), np.array([[np.nan]]))


def with_awaited(panel: SeriesPanel, places: Integers) -> SeriesPanel:
    """Return the panel with some awaited series after the others."""
    assert panel.instances is not None and panel.awaited is not None
    keys, blank, blanks = panel.awaited.keys[places], at_last_stamp(panel), []
    for row, inputs in enumerate(panel.awaited.inputs[places]):
        inputs = panel.attributes_of_new(keys[row : row + 1], inputs) if len(inputs) else inputs
        blanks += [
            SeriesHistory(blank.grid, blank.last, np.r_[np.nan, inputs][None])
        ] * panel.n_columns
    instances = panel.instances.append(keys)
    return with_calendars(replace(panel, instances=instances, histories=panel.histories + blanks))


def retiring(panel: SeriesPanel, series: Any) -> tuple[SeriesPanel, list[int]]:
    """Return the panel without the named instances, and the places of those that are left."""
    if panel.instances is None:
        raise ValueError(
            "forget(series=...) needs series that are indexed by (keys, time), but y had only a "
            "time index; fit again without the columns that you no longer need"
        )
    count, awaited = len(panel.instances), panel.awaited
    # A name that was retired before is found too, so that a nightly job may repeat its list.
    others = [keys for keys in (awaited and awaited.keys, panel.retired) if keys is not None]
    everyone = panel.instances.append(others)
    is_named = np.zeros(len(everyone), dtype=bool)
    is_named[find_series(everyone, series)] = True
    kept = np.flatnonzero(~is_named[:count]).tolist()
    if not kept:
        raise ValueError("forget would leave no series; keep at least one, or fit a new forecaster")
    retired = everyone[is_named].append([] if panel.retired is None else panel.retired).unique()
    rest = panel.select(kept, [panel.histories[number] for number in panel.numbers(kept)])
    return awaiting(replace(rest, awaited=awaited, retired=retired, is_part=False), None), kept


def steps_behind(panel: SeriesPanel) -> Integers:
    """Return by how many of its own steps each instance ends before the panel's last stamp."""
    cutoff, leaders = panel.cutoff(), panel.leaders
    grids = {id(history.grid): history.grid for history in leaders}
    ends = {key: int(grid.locate(cutoff)[0][0]) for key, grid in grids.items()}
    return np.array([ends[id(history.grid)] - history.last for history in leaders])


def _is_far(behind: int, grid: Grid) -> bool:
    """Tell whether a series that lags by so many steps has ended."""
    if behind <= LEAST_LAG:
        return False
    is_short = grid.calendar and (grid.step_seconds or np.inf) < LONGEST_SHORT_SEASON
    return not is_short or behind > 2 * grid.calendar[0]


def _ended(panel: SeriesPanel) -> list[int]:
    """Return the instances that end long before the panel does."""
    pairs = zip(steps_behind(panel).tolist(), panel.leaders, strict=True)
    return [number for number, (behind, one) in enumerate(pairs) if _is_far(behind, one.grid)]


def has_ended(panel: SeriesPanel) -> Mask:
    """Mark the series whose last actual value lies long before the last of any series."""
    behind = steps_behind(panel).repeat(panel.n_columns) * panel.container.stamped
    behind += [history.n_open for history in panel.histories]
    has_values = [not np.isnan(history.values[0]) for history in panel.histories]
    behind -= min(behind[has_values], default=0)
    return np.array(list(map(_is_far, behind.tolist(), (one.grid for one in panel.histories))))


def warn_of_ended(panel: SeriesPanel, before: SeriesPanel | None = None) -> None:
    """Name the series that end long before the others, unless they did so ``before`` too."""
    if panel.instances is None or not panel.container.stamped:
        return
    ended = [n for n in _ended(panel) if n * panel.n_columns not in panel.faults]
    ended = sorted(set(ended) - set(_ended(before))) if ended and before else ended
    if ended:
        names, first = panel.instances[ended[:MOST_NAMED]].tolist(), panel.leaders[ended[0]]
        listed = ", ".join(map(repr, names)) + (", ..." if len(ended) > MOST_NAMED else "")
        warn(
            InputWarning,
            "ended",
            f"{len(ended):,} series end long before the last stamp, {show(panel.cutoff()[0])}: "
            f"{listed}. The first ends at {first.grid.label(first.last)}, and its steps count from "
            f'there. Retire such series with forget(series=...), or use missing="zero" if absent '
            "stamps mean none",
        )
