"""A young series of short steps leans on its median.

The network is not told the size of a step, so it reads twelve weeks of sales like twelve years of
growth. The more a series scatters round a level, the more weight its median gets on top.
"""

import numpy as np

from mrf_sktime.core.series_arrays import SeriesArrays
from mrf_sktime.models.mixer.histories import Histories
from mrf_sktime.models.mixer.inputs import StepTable
from mrf_sktime.models.mixer.network import Mixture
from mrf_sktime.utils.arrays import ratio
from mrf_sktime.utils.seconds import DAY

LEVEL = "adjusted median of 33"
YOUNG_TIME = 730 * DAY
YOUNG, GROWN = 24, 48  # the share fades between these numbers of values
# Von Neumann's ratio is one for noise, and near zero for a trend or a random walk. The share rises
# over a range of it. That starts where few walks of each length reach, but at zero while the values
# are too few to tell: most young series are no walks.
LENGTHS, STARTS, RANGE, LARGEST_SHARE = (10, 16, 32), (0, 0.45, 0.2), 0.35, 0.6


def is_young(series: SeriesArrays) -> bool:
    """Tell whether a series has few values, and dates that span less than two years."""
    step = series.axis.step_seconds if series.axis is not None else None
    return len(series.values) < GROWN and len(series.values) * (step or np.inf) < YOUNG_TIME


def leaning_on_level(mixture: Mixture, table: StepTable, histories: Histories) -> Mixture:
    """Move weight to the median, and all quantiles along with it."""
    values, lengths = histories.adjusted.values, histories.lengths
    exists = np.arange(values.shape[1], 0, -1) <= lengths[:, None]
    means = (values * exists).sum(axis=1, keepdims=True) / lengths[:, None]
    scatter = ratio(
        (np.diff(values) ** 2 * exists[:, :-1]).sum(axis=1),
        2 * ((values - means) ** 2 * exists).sum(axis=1),
        0,
    )
    shares = LARGEST_SHARE * np.clip((scatter - np.interp(lengths, LENGTHS, STARTS)) / RANGE, 0, 1)
    shares *= ~histories.has_many_zeros * np.interp(lengths, (YOUNG, GROWN), (1, 0))
    is_level = np.array(table.candidate_names) == LEVEL
    moves = shares[:, None, None] * (is_level - mixture.weights)
    shift = np.nansum(moves * table.offsets, axis=-1, keepdims=True)
    return mixture._replace(weights=mixture.weights + moves, quantiles=mixture.quantiles + shift)
