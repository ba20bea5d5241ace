"""``explain``: a forecast as the sum of a baseline, the calendar and each column of X."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mrf_sktime.adjustments.adjusted_model import effects_of
from mrf_sktime.adjustments.explanations import contributions, lead_contributions
from mrf_sktime.core.interface import Model
from mrf_sktime.core.origins import Origins
from mrf_sktime.core.parallel import attempt, map_items
from mrf_sktime.core.series_arrays import SeriesArrays
from mrf_sktime.forecasting.future_inputs import StepInputs
from mrf_sktime.forecasting.pooled_parts import pooled_parts
from mrf_sktime.forecasting.prediction import in_sample_batches
from mrf_sktime.forecasting.state import FittedPanel, RunOptions
from mrf_sktime.panel.series_panel import SeriesPanel
from mrf_sktime.utils.arrays import Floats, Integers
from mrf_sktime.utils.names import unused_name


def part_names(panel: SeriesPanel, of_baseline: Sequence[str] = ("baseline",)) -> list[Any]:
    """Name the parts. A column of X whose name is taken gets underscores added."""
    inputs = () if panel.encoding is None else panel.encoding.columns
    names = [*of_baseline, "calendar"]
    for name in inputs:
        names.append(unused_name(name, [*names, *inputs]) if name in names else name)
    return names


def part_columns(panel: SeriesPanel, of_baseline: Sequence[str]) -> pd.Index:
    """Return a column for each part, and for several columns of y one for each of those too."""
    names = pd.Index(part_names(panel, of_baseline), tupleize_cols=False)
    if panel.n_columns == 1:
        return names
    variables = pd.Index(list(panel.container.columns), tupleize_cols=False)
    return pd.MultiIndex.from_product([variables, names])


def forecast_parts(
    fitted: FittedPanel,
    steps: Integers,
    inputs: Sequence[StepInputs],
    points: Floats,
    options: RunOptions,
) -> Floats:
    """Divide the ``points``, of shape (series, steps), into their parts on a new last axis."""
    n_parts = len(part_names(fitted.panel))
    jobs = [
        partial(_contributions, n_parts - 1, *item)
        for item in zip(fitted.acting_models, fitted.panel.all_arrays(), steps, inputs, strict=True)
    ]
    parts = np.zeros((*points.shape, n_parts))
    n_jobs = options.n_jobs if fitted.method.traits.is_slow else 1
    for number, outcome in enumerate(map_items(attempt, jobs, n_jobs)):
        if not isinstance(outcome, Exception):
            parts[number, :, 1:] = outcome
        elif not options.lenient:  # else its forecast is the naive one, which is all baseline
            raise fitted.panel.blame(number, outcome)
    if fitted.pools is not None and steps.max() > 0:
        ahead = np.unique(steps[steps > 0])
        weights, pooled = pooled_parts(fitted, ahead, [given.future for given in inputs])
        cells = np.arange(len(steps))[:, None], ahead.searchsorted(steps)
        shares = (weights[cells] * (steps > 0))[..., None]
        parts = np.where(shares < 1, (1 - shares) * parts, 0)
        parts[..., 1 : 1 + pooled.shape[-1]] += shares * pooled[cells]
    parts[..., 0] = points - parts.sum(axis=-1)
    return parts


def with_day_names(parts: pd.DataFrame, fitted: FittedPanel, steps: Integers) -> pd.DataFrame:
    """Add a column of text that names the special days, at steps of shape (instances, steps)."""
    panel, rows = fitted.panel, []
    for number, model in enumerate(fitted.acting_models):
        history, ahead, days = (
            panel.histories[number],
            steps[number // panel.n_columns],
            effects_of(model).days,
        )
        low, names = int(ahead.min()), [list[str]()] * len(ahead)
        if days is not None:
            times = history.grid.local_times(history.last + low, int(np.ptp(ahead)) + 1)
            names = days.names_at(times[ahead - low])
        rows.append(["; ".join(each) for each in names])
    label = unused_name("days", part_names(panel))
    for column, variable in enumerate(panel.container.columns):
        key = label if panel.n_columns == 1 else (variable, label)
        parts[key] = [text for row in rows[column :: panel.n_columns] for text in row]
    return parts


def _contributions(
    width: int, model: Model, series: SeriesArrays, steps: Integers, inputs: StepInputs
) -> Floats:
    """Return what the calendar and each column add at some steps, with shape (steps, width)."""
    table, is_ahead = np.zeros((len(steps), width)), steps > 0
    if is_ahead.any():
        ahead, places = np.unique(steps[is_ahead], return_inverse=True)
        future = None if inputs.future is None else inputs.future[:, : ahead[-1]]
        table[is_ahead] = _with_leads(model, Origins.after([series], ahead, [future]), width)[
            0, places
        ]
    past = np.flatnonzero(~is_ahead)
    for part, origins in in_sample_batches(model, series, steps[past], inputs.past):
        table[past[part]] = _with_leads(model, origins, width)[:, 0]
    return table


def _with_leads(model: Model, origins: Origins, width: int) -> Floats:
    known, past = contributions(model, origins), lead_contributions(model, origins)
    past = np.zeros((*known.shape[:2], width - known.shape[-1])) if past is None else past
    return np.concatenate([known, past], axis=-1)
