"""Sample paths of a fitted panel: its quantiles, joined by the dependence of its past errors."""

import numpy as np
import pandas as pd

from mrf_sktime.forecasting.horizon import AskedSteps
from mrf_sktime.forecasting.labels import labelled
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
    pasts = origin_errors(fitted, int(steps.max()), options)
    paths = np.empty((*steps.shape, n_paths))
    with single_threaded():
        for block, part in draw_paths(pasts, steps, knots, n_paths, np.random.default_rng(seed)):
            paths[block] = part
    columns = pd.RangeIndex(n_paths, name="path")
    if panel.n_columns > 1:
        columns = pd.MultiIndex.from_product([panel.container.columns.to_flat_index(), columns])
    return labelled(panel, asked, paths, columns)
