"""The quantiles that a backtest keeps, and sktime's probabilistic metrics on them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from mrf_sktime.core.quantile_knots import FINE_LEVELS, interpolate_knots, limit_levels
from mrf_sktime.model_selection.scoring import FoldScorer, SeriesFolds, SeriesPlaces, predicted_kind
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats

MOST_QUANTILES = 25_000_000  # 200 MB; a larger backtest keeps only the limits and the median
DIGITS = 12  # levels that agree this far are the same


def levels_to_keep(coverage: Sequence[float], n_forecasts: int, is_own: bool) -> Floats:
    """Return increasing levels. This library's forecasters give a whole distribution for free."""
    if not coverage:
        return np.empty(0)
    keeps_all = is_own and n_forecasts * len(FINE_LEVELS) <= MOST_QUANTILES
    levels = np.r_[limit_levels(coverage), FINE_LEVELS if keeps_all else 0.5]
    return np.unique(levels.round(DIGITS))


@saved_as("fold_quantiles")
class FoldQuantiles(NamedTuple):
    """The quantiles of all folds of a backtest."""

    coverage: tuple[float, ...]
    levels: Floats
    values: Floats  # shape (folds, steps, levels)

    @property
    def is_whole(self) -> bool:
        """Whether they describe the whole distribution, so that any level can be read."""
        return bool(np.isin(FINE_LEVELS.round(DIGITS), self.levels).all())

    def at(self, levels: Floats) -> Floats:
        """Return the quantiles at some levels, on the last axis."""
        levels = levels.round(DIGITS)
        lacking = np.setdiff1d(levels, self.levels)
        if len(lacking) and not self.is_whole:
            shares = sorted({*self.coverage, *np.abs(2 * lacking - 1).round(DIGITS).tolist()})
            raise ValueError(
                f"the metric needs the quantiles at {lacking.tolist()}, which this backtest did "
                f"not keep; run it with coverage={shares}"
            )
        return interpolate_knots(self.values, ndtri(self.levels), ndtri(levels))


class DistributionScorer(FoldScorer):
    """Gives a probabilistic metric each fold's quantiles, intervals or distribution."""

    def __init__(
        self,
        scoring: Any,
        tested: Sequence[SeriesFolds],
        coverage: Sequence[float],
        places: SeriesPlaces | None = None,
    ) -> None:
        super().__init__(scoring, tested, places=places)
        self.kind = predicted_kind(scoring)
        if self.kind == "pred_quantiles":
            self.levels = np.unique(_own(scoring, "alpha", limit_levels(coverage).round(DIGITS)))
            self.labels: list[Any] = [self.levels]
        elif self.kind == "pred_interval":
            shares = _own(scoring, "coverage", coverage)
            self.levels, self.labels = limit_levels(shares), [shares, ["lower", "upper"]]
        else:
            self.levels = FINE_LEVELS

    def table(self, quantiles: FoldQuantiles) -> Floats:
        """Return the quantiles that the metric needs, to call this scorer with."""
        if self.kind == "pred_proba" and not quantiles.is_whole:
            raise ValueError(
                f"{self.scoring!r} needs whole distributions, which are not kept for forecasters "
                "of other libraries or for huge backtests; use PinballLoss() instead"
            )
        return quantiles.at(self.levels)

    def pair(self, actuals: Floats, forecasts: Floats, index: Any) -> tuple[Any, Any]:
        truth = pd.DataFrame(actuals, index)
        if self.kind != "pred_proba":
            columns = pd.MultiIndex.from_product([truth.columns, *self.labels])
            return truth, pd.DataFrame(forecasts.reshape(len(truth), -1), index, columns)
        from mrf_sktime.forecasting.skpro_distribution import QuantileDistribution

        return truth, QuantileDistribution(forecasts, truth.index, truth.columns)

    def combined(self, result: Any, weights: list[float]) -> float:
        # sktime's metrics of distributions take weights, but return a score for each column.
        if self.kind == "pred_proba" and np.size(result) == len(weights):
            return float(np.average(np.ravel(result), weights=weights))
        return super().combined(result, weights)


def _own(metric: Any, name: str, default: Any) -> list[float]:
    """Return the levels or coverages that a metric was given, or else the backtest's."""
    given = getattr(metric, name, None)
    return np.atleast_1d(default if given is None else given).tolist()
