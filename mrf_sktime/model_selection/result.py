"""The result of a backtest."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from mrf_sktime.core.series_arrays import SeriesArrays
from mrf_sktime.model_selection.scoring import FoldScorer, SeriesFolds
from mrf_sktime.saving.estimators import Saveable
from mrf_sktime.series.panel import build_index
from mrf_sktime.series.stamps import show
from mrf_sktime.utils.arrays import Floats
from mrf_sktime.utils.checks import check_choice, check_integer


class Backtest(Saveable):
    """Forecasts from many origins, beside what happened. `rolling_origin` returns it.

    Attributes
    ----------
    forecasts, actuals, errors : DataFrame
        One row per cutoff (the last stamp used for training) and one column per step. For many
        series, the rows are indexed by series and cutoff. An error is actual minus forecast.
    choices : DataFrame or None
        From `nested_evaluate`: what the selector had chosen at each cutoff.
    failures : dict
        With ``on_error="naive"``: the error of each series that got the naive forecast at any
        origin, or that is left out because it has none.

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from sktime.split import ExpandingWindowSplitter
    >>> from mrf_sktime import MultiresolutionForecaster, rolling_origin
    >>> cv = ExpandingWindowSplitter(fh=[1, 2, 3], initial_window=120)
    >>> result = rolling_origin(MultiresolutionForecaster(), cv, load_airline())
    >>> result.errors.shape
    (22, 3)
    >>> result.score("mape", by="step").index.tolist()
    [1, 2, 3]
    """

    def __init__(
        self,
        name: str,
        tested: Sequence[SeriesFolds],
        forecasts: Floats,
        index: pd.Index,
        n_weights: int | None = None,
    ) -> None:
        self._name, self._tested, self._n_weights = name, list(tested), n_weights
        steps = pd.Index(tested[0].folds.steps, name="step")
        actuals = np.concatenate([folds.actuals(values) for values, folds in tested])
        self.forecasts = pd.DataFrame(forecasts, index, steps)
        self.actuals = pd.DataFrame(actuals, index, steps)
        self.errors = pd.DataFrame(actuals - forecasts, index, steps)
        self.choices: pd.DataFrame | None = None
        self.failures: dict[Any, str] = {}

    def score(self, scoring: Any = "mae", by: str | None = None, sp: int = 1) -> Any:
        """Score the forecasts. Cells whose actual value is missing are left out.

        Parameters
        ----------
        scoring : str or sktime metric, default="mae"
            One of "mae", "mse", "rmse", "mape", "smape", "mase", "nmse", "max_error", "mrf_aic"
            and "mre", over all cells together; or a metric, averaged over the origins.
            Percentage errors are fractions. With a zero denominator, an error of zero counts as
            zero and any other as infinity. "mrf_aic" is no likelihood criterion: it is
            n log(MAE²) + 2 (k + 1), with n the series' length and k the sum of the counts.
        by : {None, "step", "cutoff", "series"}, default=None
            Return one score, or one for each of these.
        sp : int, default=1
            For "mase", the lag of the naive errors in each fold's training data.

        Returns
        -------
        float or Series
        """
        check_choice("by", by, (None, "step", "cutoff", "series"))
        sp = check_integer("sp", sp)
        if isinstance(scoring, str) and scoring == "mrf_aic" and self._n_weights is None:
            raise ValueError(
                '"mrf_aic" counts the coefficients of one MultiresolutionForecaster, and this '
                'backtest has no single count; use another criterion, such as "mae"'
            )
        forecasts, n_weights = self.forecasts.to_numpy(), self._n_weights or 0
        index, name = self.forecasts.index, scoring if isinstance(scoring, str) else None
        if by == "series":
            bounds = np.cumsum([len(each.folds.ends) for each in self._tested])
            parts = zip(self._tested, np.split(forecasts, bounds[:-1]), strict=True)
            scores = [FoldScorer(scoring, [each], sp)(part, n_weights) for each, part in parts]
            keys = index[bounds - 1].droplevel(-1) if index.nlevels > 1 else None
            return pd.Series(scores, keys, name=name)
        scorer = FoldScorer(scoring, self._tested, sp)
        if by is None:
            return scorer(forecasts, n_weights)
        labels = self.forecasts.columns if by == "step" else index.get_level_values(-1)
        codes, distinct = labels.factorize(sort=True)
        groups = np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum()[:-1])
        axis = "columns" if by == "step" else "rows"
        scores = [scorer(forecasts, n_weights, **{axis: group}) for group in groups]
        return pd.Series(scores, distinct.rename(by), name=name)

    def __repr__(self) -> str:
        cutoffs, steps = self.forecasts.index.get_level_values(-1), self.forecasts.columns
        series = f" of {len(self._tested):,} series" if len(self._tested) > 1 else ""
        return (
            f"Backtest of {self._name}\n"
            f"  {len(cutoffs):,} origins{series}, {show(cutoffs.min())} to {show(cutoffs.max())}\n"
            f"  {len(steps)} steps, {steps[0]} to {steps[-1]}\n"
            f"  MAE {self.score('mae'):.6g}, RMSE {self.score('rmse'):.6g}, "
            f"sMAPE {self.score('smape'):.2%}"
        )


def cutoff_index(
    keys: pd.Index | None, batch: Sequence[SeriesArrays], tested: Sequence[SeriesFolds]
) -> pd.Index:
    """Label each fold by its series, if there are several, and its last training stamp."""
    positions = [s.first + each.folds.ends - 1 for s, each in zip(batch, tested, strict=True)]
    names = [*([] if keys is None else keys.names), "cutoff"]
    return build_index(keys, [series.axis for series in batch], positions, names)
