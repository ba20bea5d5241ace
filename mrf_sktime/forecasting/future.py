"""The exogenous rows that a forecast needs."""

import warnings
from typing import Any

import numpy as np

from mrf_sktime.core.arrays import Floats, Integers
from mrf_sktime.series.exogenous import read_exogenous, require_rows
from mrf_sktime.series.panel import Panel


def future_rows(panel: Panel, X: Any, steps: Integers, every_step: bool) -> list[Floats | None]:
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
