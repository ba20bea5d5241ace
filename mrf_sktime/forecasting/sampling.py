"""Sample paths of a fitted panel: its quantiles, joined by the dependence of its past errors."""

import numpy as np
import pandas as pd

from mrf_sktime.core.bounds import never_falls
from mrf_sktime.forecasting.horizon import AskedSteps
from mrf_sktime.forecasting.labels import labelled
from mrf_sktime.forecasting.open_steps import open_counts
from mrf_sktime.forecasting.past_errors import origin_errors
from mrf_sktime.forecasting.state import FittedPanel, RunOptions
from mrf_sktime.uncertainty.copula import draw_paths
from mrf_sktime.utils.arrays import Floats
from mrf_sktime.utils.threads import single_threaded


def sampled_paths(
    fitted: FittedPanel,
    asked: AskedSteps,
    knots: Floats,
    n_paths: int,
    seed: int,
    options: RunOptions,
) -> pd.DataFrame:
    """Return a column for each path. ``knots`` has shape (series, steps, `FINE_SCORES`)."""
    panel = fitted.panel
    steps = asked.steps.repeat(panel.n_columns, axis=0)
    steps = np.maximum(steps + open_counts(panel, steps), 1)
    pasts = origin_errors(fitted, int(steps.max()), options)
    paths = np.empty((*steps.shape, n_paths))
    with single_threaded():
        for block, part in draw_paths(pasts, steps, knots, n_paths, np.random.default_rng(seed)):
            paths[block] = part
    for number in np.flatnonzero((np.diff(knots[..., 0]) >= 0).all(axis=1)).tolist():
        if never_falls(series := panel.arrays(number), len(series.values)):
            rising = np.sort(paths[number], axis=0)
            paths[number] = rising.clip(knots[number, :, :1], knots[number, :, -1:])
    columns = pd.RangeIndex(n_paths, name="path")
    if panel.n_columns > 1:
        columns = pd.MultiIndex.from_product([panel.container.columns.to_flat_index(), columns])
    return labelled(panel, asked, paths, columns)
