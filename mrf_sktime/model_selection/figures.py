"""The figures of a summary, for each model in each group of cells."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import stdtr

from mrf_sktime.core.forecast import Forecast
from mrf_sktime.forecasting.labels import with_share
from mrf_sktime.model_selection.breakdown import Cells
from mrf_sktime.utils.arrays import Floats, Integers, ratio

MOST_BATCHES = 10  # of origins; longer batches depend less on their neighbours


class Figures:
    """Weighted means over the cells that have an actual value, by their ``groups``."""

    def __init__(self, cells: Cells, groups: Integers, batches: Integers) -> None:
        self.cells, self.count = cells, int(groups.max()) + 1
        self.known = ~np.isnan(cells.actuals)
        self.rows, self.groups = np.nonzero(self.known)[0], groups[self.known]
        self.actuals, self.batches = cells.actuals[self.known], batches[self.rows]
        self.weights = cells.weights[cells.owners[self.rows]]
        self.folds = self._parts(self.rows)
        self.series = self._parts(cells.owners[self.rows])

    def _parts(self, numbers: Integers) -> tuple[Integers, Integers]:
        """Divide the groups further. Return the first cell of each part, and each cell's part."""
        pairs = numbers * self.count + self.groups
        return np.unique(pairs, return_index=True, return_inverse=True)[1:]

    def mean(self, values: Any, cells: Any = slice(None)) -> Floats:
        """Return each group's mean of the ``values`` of some cells."""
        groups, weights = self.groups[cells], self.weights[cells]
        sums, sizes = (np.bincount(groups, x, self.count) for x in (weights * values, weights))
        return ratio(sums, sizes)

    def errors(self, forecast: Forecast) -> Floats:
        return forecast.point[self.known] - self.actuals

    def of_model(self, name: Any, baseline: Any, coverage: Sequence[float]) -> dict[str, Floats]:
        """Return a model's figures. Where the naive error is zero, none is scaled by it."""
        forecast, scales = self.cells.forecasts[name], self.cells.scales[self.rows]
        errors, is_scaled = self.errors(forecast), scales[:, 0] > 0
        sizes, volume = np.abs(errors), self.mean(np.abs(self.actuals))
        mae, bias = self.mean(sizes), self.mean(errors)
        found = {
            "MAE": mae,
            "WAPE": np.where(mae > 0, ratio(mae, volume, np.inf), mae),
            "MASE": self.mean(sizes[is_scaled] / scales[is_scaled, 0], is_scaled),
            "bias": bias,
        }
        for number, share in enumerate(coverage):
            lower, upper = (forecast.knots[..., 2 * number + side][self.known] for side in (0, 1))
            beyond = np.maximum(np.maximum(lower - self.actuals, self.actuals - upper), 0)
            found[with_share("coverage", share, coverage)] = self.mean(1 - np.sign(beyond))
            scores = upper - lower + 2 / (1 - share) * beyond
            found[with_share("interval score", share, coverage)] = self.mean(scores)
        firsts, folds = self.folds
        squares = ratio(np.bincount(folds, errors**2), np.bincount(folds) * scales[firsts, 1])
        gains = np.abs(self.errors(self.cells.forecasts[baseline])) - sizes
        wins = self.mean(np.bincount(self.series[1], gains) > 0, self.series[0])
        return found | {
            "bias %": 100 * ratio(bias, volume),
            "RMSE": np.sqrt(self.mean(errors**2)),
            "RMSSE": self.mean(np.sqrt(squares[is_scaled[firsts]]), firsts[is_scaled[firsts]]),
            "beats baseline": np.full(self.count, np.nan) if name == baseline else wins,
            "p vs baseline": self.p_values(gains),
        }

    def against_best(self) -> list[Floats]:
        """Return each model's p-values, against the model with the lowest MAE in each group."""
        sizes = np.abs([self.errors(forecast) for forecast in self.cells.forecasts.values()])
        best = np.nan_to_num([self.mean(own) for own in sizes], nan=np.inf).argmin(axis=0)
        least = sizes[best[self.groups], np.arange(len(self.groups))]
        return [self.p_values(own - least) for own in sizes]

    def p_values(self, differences: Floats) -> Floats:
        """Test whether each group's mean difference is zero, with a batch as one observation.

        The errors of one origin share its luck, over the steps and between series, so a test on
        single cells would find every difference significant.
        """
        means, places = self.mean(differences), self.groups * MOST_BATCHES + self.batches
        centred = self.weights * (differences - means[self.groups])
        sums, sizes = (
            np.bincount(places, x, self.count * MOST_BATCHES).reshape(self.count, -1)
            for x in (centred, self.weights)
        )
        freedom = ratio(sizes.sum(axis=1) ** 2, (sizes**2).sum(axis=1)) - 1
        freedom[~(freedom > 0.5)] = np.nan  # one batch has nearly all the weight
        spreads = ratio(np.sqrt((sums**2).sum(axis=1) * (1 + 1 / freedom)), sizes.sum(axis=1))
        with np.errstate(divide="ignore", invalid="ignore"):  # the models may be the same
            return 2 * stdtr(freedom, -np.abs(means) / spreads)


def batches_of(cutoffs: Integers, reach: float) -> Integers:
    """Number the stretches of time in which some cutoffs lie, each at least a horizon long."""
    stretches = np.floor((cutoffs.max() - cutoffs) / reach + 0.15)  # months differ in length
    distinct, ranks = np.unique(stretches, return_inverse=True)
    return ranks * min(MOST_BATCHES, len(distinct)) // len(distinct)
