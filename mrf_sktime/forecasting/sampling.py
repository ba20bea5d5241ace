"""Sample paths of a fitted panel: its quantiles, joined by the dependence of its past errors."""

from functools import partial

import numpy as np
import pandas as pd

from mrf_sktime.core.series_arrays import lengths_of
from mrf_sktime.forecasting.horizon import AskedSteps
from mrf_sktime.forecasting.labels import labelled
from mrf_sktime.forecasting.prediction import run_on_series
from mrf_sktime.forecasting.state import FittedPanel, RunOptions
from mrf_sktime.panel.series_panel import common_clocks
from mrf_sktime.uncertainty.copula import OriginErrors, draw_paths
from mrf_sktime.uncertainty.shared_errors import errors_at_origins, shared_ends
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
    pasts = _past_errors(fitted, int(steps.max()), options)
    paths = np.empty((*steps.shape, n_paths))
    with single_threaded():
        for block, part in draw_paths(pasts, steps, knots, n_paths, np.random.default_rng(seed)):
            paths[block] = part
    columns = pd.RangeIndex(n_paths, name="path")
    if panel.n_columns > 1:
        columns = pd.MultiIndex.from_product([panel.container.columns.to_flat_index(), columns])
    return labelled(panel, asked, paths, columns)


def _past_errors(fitted: FittedPanel, horizon: int, options: RunOptions) -> list[OriginErrors]:
    method, models, batch = fitted.method, fitted.acting_models, fitted.panel.all_arrays()
    clocks = common_clocks(batch)
    items = list(zip(models, batch, shared_ends(method, horizon, models, clocks), strict=True))
    run = partial(errors_at_origins, method, horizon)
    if method.is_pooled:
        with single_threaded():
            return run(items, clocks)
    label, stacks = options.label("paths", len(items)), method.stacks_for(lengths_of(batch))
    return run_on_series(
        run, dict(enumerate(items)), stacks, fitted.panel, options, "forecast's paths", label
    )
