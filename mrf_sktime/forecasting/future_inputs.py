"""The rows of X for the steps of a forecast: found by stamp, or in an array by their order."""

from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from mrf_sktime.adjustments.drivers.what_if import reference_row
from mrf_sktime.forecasting.horizon import AskedSteps
from mrf_sktime.panel.assortment import steps_behind
from mrf_sktime.panel.containers import as_frame
from mrf_sktime.panel.exogenous import ExogenousTable, PlacedRows, require_rows
from mrf_sktime.panel.history import SeriesHistory
from mrf_sktime.panel.series_panel import SeriesPanel
from mrf_sktime.utils.arrays import Floats, Integers, Mask
from mrf_sktime.utils.caller_warnings import warn
from mrf_sktime.utils.warning_classes import InputWarning


class StepInputs(NamedTuple):
    """One series' rows of X for a forecast, with NaN where none was given."""

    future: Floats | None = None  # up to the last step, with shape (1, horizon, columns)
    past: Floats | None = None  # one for each in-sample step, to use instead of the stored one
    error: ValueError | None = None  # why the rows that are required cannot be had


def step_inputs(
    panel: SeriesPanel, X: Any, asked: AskedSteps, every_step: bool
) -> list[StepInputs]:
    """Return each series' rows for the steps that are asked for.

    Rows are required at the future steps and, with ``every_step``, at those before them.
    """
    steps = asked.steps
    horizon, leaders = int(steps.max()), panel.leaders
    if panel.encoding is None and X is not None:
        warn(InputWarning, "X is ignored", "X is ignored, because the model was fitted without X")
    if (known := panel.known_encoding) is None or (X is None and horizon <= 0):
        return [StepInputs()] * len(panel.histories)
    if X is None and not panel.is_attribute.all():
        first = leaders[0].grid.label(leaders[0].last + 1)
        raise ValueError(
            f"the model was fitted with X, so it needs X to predict, with the columns "
            f"{list(compress(known.columns, ~panel.is_attribute))} and rows from {first} on"
        )
    exogenous = panel.read_inputs(X, is_future=True, first_step=min(int(steps.min()), 1))
    exogenous.values, behind = exogenous.values[:, : panel.n_known], steps_behind(panel)
    if exogenous.stamped:
        partners = exogenous.match(panel.instances, len(leaders))
    else:
        blocks = _blocks(exogenous, steps)
    inputs, lagging = [], []
    for instance, (leader, wanted) in enumerate(zip(leaders, steps, strict=True)):
        if panel.faults and all(n in panel.faults for n in panel.numbers([instance])):
            inputs += [StepInputs()] * panel.n_columns  # the naive forecast needs none
            continue
        is_open = np.ones(len(wanted), bool) if asked.closed is None else ~asked.closed[instance]
        try:
            if exogenous.stamped:
                rows = exogenous.rows_of(partners[instance], leader.grid)
            else:
                rows = _place_block(blocks[instance], leader, wanted, is_open)
            ahead = np.arange(1, wanted.max() + 1) if every_step else wanted[wanted > 0]
            ahead = ahead if is_open.any() else ahead[:0]
            future = rows.at(leader.last + np.arange(1, horizon + 1))
            future = panel.with_attributes(future, leader.latest_inputs)
            if behind[instance] > 0 and np.isnan(future[ahead - 1]).any():
                usual = reference_row(panel.arrays(instance * panel.n_columns))
                future = np.where(np.isnan(future), usual, future)
                lagging.append(instance)
            require_rows(future[ahead - 1], leader.last + ahead, leader.grid, known)
        except ValueError as error:
            inputs += [StepInputs(error=error)] * panel.n_columns
            continue
        past = leader.last + wanted[wanted <= 0]
        found = StepInputs(_finite(future)[None], _finite(rows.at(past)) if len(past) else None)
        inputs += [found] * panel.n_columns
    if lagging:
        message = (
            "X lacks rows for a series that ends before the others, so its usual inputs stand in; "
            "its steps count from its own last stamp. Update it, or retire it with "
            "forget(series=...)"
        )
        warn(InputWarning, "lagging", message, map(repr, panel.keys()[panel.numbers(lagging)]))
    return inputs


def _finite(rows: Floats) -> Floats:
    """Mark infinity as absent; it is only an error in a row that is required."""
    return np.where(np.isinf(rows), np.nan, rows)


def _blocks(exogenous: ExogenousTable, steps: Integers) -> list[Floats]:
    """Divide rows without stamps among the instances."""
    count, values = len(steps), exogenous.values
    sizes = {int(steps.max()), steps.shape[1]}
    serves_all, is_stacked = len(values) in sizes, len(values) / count in sizes
    if exogenous.rows.instances is not None:
        if len(exogenous.rows) == count:
            return np.split(values, count)
    elif count == 1 or (serves_all and not is_stacked):
        return [values] * count
    elif is_stacked and not serves_all:
        return np.split(values, count)
    raise ValueError(
        f"X has {len(values)} rows without stamps, and it is not clear which belong to which of "
        f"the {count} series; give a row for each row of the forecast, in that order, or index X "
        "by (series, time)"
    )


def _place_block(
    block: Floats, history: SeriesHistory, steps: Integers, is_open: Mask
) -> PlacedRows:
    """Place one instance's rows: one per step asked for, all from its start, or from step 1."""
    horizon, n_stored = int(steps.max()), history.last + 1 - history.start
    if len(block) == len(steps):
        return PlacedRows(history.last + steps[is_open], block[is_open])
    if len(block) >= n_stored and len(block) > horizon:
        stored, given = (
            history.rows[:, 1 : 1 + block.shape[1]],
            block[history.first - history.start : n_stored],
        )
        if horizon <= 0 or ((stored == given) | np.isnan(stored)).all():
            return PlacedRows(history.start + np.arange(len(block)), block)
    if horizon <= 0:
        raise ValueError(
            f"X has {len(block)} rows without stamps for {len(steps)} in-sample steps; give a row "
            "for each, or X=None to use the stored rows"
        )
    return PlacedRows(history.last + 1 + np.arange(len(block)), block)


def split_inputs(X: Any, y: Any) -> tuple[Any, Any]:
    """Return the part of X for ``y``, and the part for the steps after it, or None.

    With stamps both are the whole of X. Without, the rows for the future follow those for ``y``.
    """
    if X is None or as_frame(X, "X")[1].stamped:
        return X, X
    frame = as_frame(y, "y")[0]
    if getattr(X, "ndim", 0) == 3:
        n = len(frame) // len(X)
        return X[..., :n], X[..., n:] if X.shape[-1] > n else None
    if frame.index.nlevels > 1 or len(X) <= len(frame):
        return X, None
    return X[: len(frame)], X[len(frame) :]
