"""The size of the errors of a series that is too short to have shown any."""

import numpy as np

from mrf_sktime.core.naive_model import moves_steadily
from mrf_sktime.utils.arrays import Floats

USUAL_ERROR = 0.3  # as a share of the level, where no peers tell better
ERROR_OF_ZEROS = 0.5  # they have no level, and are most likely counts
LEAST_FOR_OWN_SIZE = 4  # fewer values may lie close together by chance
LEVEL_GROWTH = 0.2  # an error grows with this power of the step; on a trend, as a walk's does


def error_sizes(values: Floats, horizon: int, of_peers: Floats | None) -> Floats:
    """Return each step's typical error. ``of_peers`` is that of longer series, over their level."""
    known, steps = values[~np.isnan(values)], np.arange(1, horizon + 1)
    level, growth = np.abs(known).mean(), steps ** (0.5 if moves_steadily(known) else LEVEL_GROWTH)
    shares = USUAL_ERROR * growth if of_peers is None else of_peers
    expected = level * shares if level else ERROR_OF_ZEROS * growth
    own = np.abs(np.diff(known)).sum() / max(len(known) - 1, 1) * growth
    if len(known) < LEAST_FOR_OWN_SIZE or not own[0]:
        return np.maximum(own, expected * (1 + 1 / len(known)) ** 0.5)
    return own if of_peers is None or not expected.all() else np.sqrt(own * expected)
