"""The recursions of a search: all origins of many candidates, on what they have in common."""

from collections.abc import Sequence

import numpy as np

from mrf_sktime.core.filters.bank import FilterBank
from mrf_sktime.core.linear.fold_regression import FoldWeights
from mrf_sktime.utils.arrays import Floats, Integers


class SharedRecursion:
    """Runs the recursions of all origins together, for many candidates of a search.

    Each feature is the sum of a part from observed values, which all candidates share, and a part
    from earlier forecasts. So the forecast of step s is
    ``known[s] @ weights + intercept + sum(c[g] * forecast[s - 1 - g] for g < s)``, where c is the
    first coefficients of the autoregression.
    """

    def __init__(self, bank: FilterBank, anchor: bool, horizon: int, n_origins: int) -> None:
        self.bank, self.anchor, self.gains = bank, anchor, bank.gains
        self.head = bank.head(horizon).T.copy()
        self.known = np.empty((n_origins, len(bank), horizon))
        self.centres, self.last = np.empty((2, n_origins))

    def take_in(self, origins: slice, values: Floats, ends: Integers) -> None:
        """Give some of the origins their series, and their ends in it."""
        self.centres[origins] = centre = values[ends[0] - 1]
        self.known[origins] = self.bank.known_parts(values - centre, ends, len(self.head)).T
        self.last[origins] = values[ends - 1] - centre

    def run(self, solutions: Sequence[FoldWeights], regression_centres: Floats | float) -> Floats:
        """Return each candidate's forecasts, with shape (candidates, origins, horizon)."""
        weights = np.array([solved.weights for solved in solutions])
        by_origin = weights.transpose(2, 0, 1).copy() @ self.known
        # From here on, the last axis holds every origin of every candidate.
        paths = by_origin.T.reshape(len(self.head), -1)
        paths += np.concatenate([solved.intercepts for solved in solutions])
        coefficients = (self.head @ weights).swapaxes(0, 1).reshape(paths.shape)
        if self.anchor:
            coefficients[0] += 1
            paths[0] += np.tile(self.last, len(solutions))
        else:
            paths += ((self.gains @ weights - 1) * (self.centres - regression_centres)).ravel()
        with np.errstate(over="ignore", invalid="ignore"):
            for step in range(1, len(paths)):
                paths[step] += np.einsum("so,so->o", coefficients[:step], paths[step - 1 :: -1])
            return paths.T.reshape(len(solutions), -1, len(paths)) + self.centres[:, None]
