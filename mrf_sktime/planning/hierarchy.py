"""Forecasts and paths of the lowest level, reconciled with forecasts that the totals get."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from mrf_sktime.forecasting.sampling import PathSampler
from mrf_sktime.planning.outlook import Outlook
from mrf_sktime.planning.pipelines import Source
from mrf_sktime.planning.status import OK
from mrf_sktime.planning.total_series import fitted_totals
from mrf_sktime.uncertainty.reconciliation import Reconciler, added_up, gaps_by_rank
from mrf_sktime.utils.arrays import Floats, ratio
from mrf_sktime.utils.caller_warnings import holding_warnings


class Hierarchy:
    """Only ordinary series are reconciled. A new or failed one joins its totals as it is."""

    def __init__(self, outlook: Outlook, members: csr_array) -> None:
        self.means, spreads = outlook.moments()
        knots = outlook.knots  # the outermost ones lie within every floor and cap
        self.limits = np.fmin(knots[..., 0], self.means), np.fmax(knots[..., -1], self.means)
        is_sound = (outlook.status == OK) & np.isfinite(self.means + spreads).all(axis=1)
        members = _distinct(csr_array(members * is_sound))
        self.reconciler: Reconciler | None = None
        if not members.shape[0]:
            return
        with holding_warnings():  # they would be of series that the user never gave
            source = Source(*fitted_totals(outlook, members, np.flatnonzero(is_sound)))
            totals = Outlook(source, source, shares_stamps=False)
            (means, total_spreads), self.total_knots = totals.moments(), totals.knots
        is_usable = (totals.status == OK) & np.isfinite(means + total_spreads).all(axis=1)
        if is_usable.any():
            members, self.total_knots = members[is_usable], self.total_knots[is_usable]
            spreads = np.where(is_sound[:, None], spreads, 0)
            self.reconciler = Reconciler(members, spreads, total_spreads[is_usable])
            pulls = self.reconciler.pulls((means[is_usable] - members @ self.means)[..., None])
            self.means = (self.means + self.reconciler.moves(pulls)[..., 0]).clip(*self.limits)

    def adjustment(self, sampler: PathSampler) -> Callable[[slice, Floats], Floats] | None:
        """Return what reconciles a block of paths. It costs one more pass through them all."""
        if self.reconciler is None:
            return None
        members = self.reconciler.members.tocsc()
        sums = np.zeros((*self.total_knots.shape[:2], sampler.n_paths))
        for block, paths in sampler.drawn():
            add_to(sums, members[:, block], paths)
        return partial(self._adjusted, self.reconciler.pulls(gaps_by_rank(sums, self.total_knots)))

    def _adjusted(self, pulls: Floats, block: slice, paths: Floats) -> Floats:
        assert self.reconciler is not None
        lowest, highest = (limit[block, :, None] for limit in self.limits)
        # What is never negative moves by a factor, so that a day without sales stays one.
        shares = np.where(lowest >= 0, ratio(paths, paths.mean(axis=-1, keepdims=True), 1), 1)
        return (paths + shares * self.reconciler.moves(pulls, block)).clip(lowest, highest)


def add_to(sums: Floats, members: csr_array, paths: Floats) -> None:
    """Add a few series' paths to their totals, which are few of all."""
    rows = np.unique(members.nonzero()[0])
    if len(rows):
        sums[rows] += added_up(csr_array(members)[rows], paths)


def _distinct(members: csr_array) -> csr_array:
    """Leave out the totals that repeat another, or a series, since they would count twice."""
    members.eliminate_zeros()
    members.sort_indices()
    rows = np.split(members.indices, members.indptr[1:-1])
    kept = {row.tobytes(): number for number, row in enumerate(rows) if len(row) > 1}
    return members[np.array(sorted(kept.values()), dtype=int)]
