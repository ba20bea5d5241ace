"""Forecasts of the stamps between a series' last actual value and its cutoff, where y is NaN."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mrf_sktime.core.series_arrays import last_known
from mrf_sktime.forecasting.future_inputs import StepInputs
from mrf_sktime.forecasting.state import FittedPanel
from mrf_sktime.panel.series_panel import SeriesPanel
from mrf_sktime.utils.arrays import Integers


def open_counts(panel: SeriesPanel, steps: Integers) -> Integers:
    """Return for each series how many missing values end it, if any step lies before the cutoff."""
    if steps.min() > 0:
        return np.zeros((len(panel.histories), 1), dtype=int)
    return np.array([[history.n_open] for history in panel.histories])


def from_last_actuals(
    fitted: FittedPanel, steps: Integers, counts: Integers, inputs: Sequence[StepInputs]
) -> tuple[FittedPanel, Integers, list[StepInputs]]:
    """Return the state that ends at each last actual, the steps from there, and their rows of X.

    A step that is not open stands for the nearest that is.
    """
    panel, shifted = fitted.panel, np.clip(steps + counts, 1, np.maximum(counts, 1))
    histories, moved = [], []
    for number, (history, given) in enumerate(zip(panel.histories, inputs, strict=True)):
        count, future = counts.item(number), None
        histories.append(history.until(history.last - count))
        if panel.n_known:
            offsets = len(history.rows) - count + np.arange(shifted.max())
            rows = history.rows[:, 1 : 1 + panel.n_known].copy()
            if given.past is not None:
                asked = len(rows) - 1 + steps[number, steps[number] <= 0]
                is_open = asked >= offsets[0]
                stored, other = rows[asked[is_open]], given.past[is_open]
                rows[asked[is_open]] = np.where(np.isnan(other), stored, other)
            future = last_known(rows, offsets)[None]
        moved.append(StepInputs(future))
    return replace(fitted, panel=replace(panel, histories=histories)), shifted, moved
