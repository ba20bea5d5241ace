"""Moving the forecasts of series towards those that were made for their totals.

It is least squares with a weight for each forecast. The equations have a row for each total, and
are sparse, so nothing grows with the square of the number of series.
"""

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import splu

from mrf_sktime.core.quantile_knots import fine_quantiles_at
from mrf_sktime.utils.arrays import Floats, ratio

# A total of so many series counts as much as the sum of their forecasts. The more it has, the more
# it shows that their noise hides. Its own past errors told this no better, being few.
EVEN_MEMBERS = 36
LEAST_DOUBT = 0.01  # keeps totals that contradict each other solvable
NARROWING = 0.5  # a total that is surer than its members' paths is only believed so far


class Reconciler:
    """Shares out the gaps between totals and their members' sums, by the members' spreads.

    ``members`` has shape (totals, series). The spreads are standard deviations, with a column for
    each step. Variances would be too noisy, and load all on the largest series.
    """

    def __init__(self, members: csr_array, spreads: Floats, total_spreads: Floats) -> None:
        self.members, self.spreads, self._by_series = members, spreads, csr_array(members.T)
        counts = members.sum(axis=1)
        self._order = np.argsort(counts, kind="stable")  # small ones first keep the factors sparse
        # A total that is surer than even independent members would be, as on a closed day, knows
        # something that they do not.
        surety = ratio(total_spreads**2, members @ spreads**2, 1).clip(LEAST_DOUBT, 1)
        self._doubts = np.sqrt(EVEN_MEMBERS / counts)[:, None] * surety * (members @ spreads)

    def pulls(self, gaps: Floats) -> Floats:
        """Return how far each total moves a member, in spreads. Both are (totals, steps, paths)."""
        order, pulls = self._order, np.empty(gaps.shape)
        members = self.members[order]
        for step, doubts in enumerate(self._doubts[order].T):
            matrix = (members * self.spreads[:, step]) @ members.T
            matrix += diags_array(np.where(doubts > 0, doubts, 1))
            solver = splu(matrix.tocsc(), "NATURAL", diag_pivot_thresh=0)
            pulls[order, step] = solver.solve(gaps[order, step])
        return pulls

    def moves(self, pulls: Floats, block: slice = slice(None)) -> Floats:
        """Return what is added to some of the series, with shape (series, steps, paths)."""
        summed = self._by_series[block] @ pulls.reshape(len(pulls), -1)
        return summed.reshape(-1, *pulls.shape[1:]) * self.spreads[block, :, None]


def added_up(members: csr_array, values: Floats) -> Floats:
    """Add up an array by its first axis."""
    return (members @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])


def gaps_by_rank(sums: Floats, knots: Floats) -> Floats:
    """Return how far each total's own quantile lies above the sum of its members' paths.

    The path with the k-th lowest sum meets the k-th lowest quantile. ``sums`` is overwritten.
    """
    levels = (np.arange(sums.shape[-1]) + 0.5) / sums.shape[-1]
    for paths, own in zip(sums, knots, strict=True):
        gaps = fine_quantiles_at(own, levels[paths.argsort().argsort()]) - paths
        shifts = gaps.mean(axis=-1, keepdims=True)
        is_narrower = (paths + gaps).std(axis=-1) < paths.std(axis=-1)
        paths[:] = np.where(is_narrower[:, None], shifts + NARROWING * (gaps - shifts), gaps)
    return sums
