"""Scoring forecasts of folds, by a named criterion or any sktime metric."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mrf_sktime.core import metrics
from mrf_sktime.core.origins import Folds
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Mask
from mrf_sktime.utils.checks import check_choice


@saved_as("series_folds")
class SeriesFolds(NamedTuple):
    """One series and the folds on which it was tested."""

    values: Floats
    folds: Folds


def check_scoring(scoring: Any) -> None:
    """Refuse what is neither a criterion's name nor a metric."""
    if isinstance(scoring, type) or not callable(scoring):
        check_choice("scoring", scoring, metrics.CRITERIA)


def loss_sign(scoring: Any) -> int:
    """Return what to multiply a score by, so that lower is better."""
    return -1 if hasattr(scoring, "get_tag") and not scoring.get_tag("lower_is_better") else 1


class FoldScorer:
    """Scores any number of forecast tables, with a row per fold, against the same actuals."""

    def __init__(self, scoring: Any, tested: Sequence[SeriesFolds], sp: int = 1) -> None:
        check_scoring(scoring)
        self.scoring, self.tested = scoring, tested
        self.actuals = np.concatenate([folds.actuals(values) for values, folds in tested])
        self.length = round(np.mean([len(each.values) for each in tested]))
        self.baseline: Floats | float = np.nan
        if isinstance(scoring, str) and scoring in ("mase", "nmse"):
            parts = [
                metrics.naive_errors(values, folds.starts, folds.ends, sp)
                if scoring == "mase"
                else metrics.training_means(values, folds.starts, folds.ends)
                for values, folds in tested
            ]
            self.baseline = np.concatenate(parts)[:, None]

    def __call__(self, forecasts: Floats, n_weights: int = 0, cells: Mask | None = None) -> float:
        """Return the score of all cells, or of those marked."""
        actuals = self.actuals if cells is None else np.where(cells, self.actuals, np.nan)
        if not isinstance(self.scoring, str):
            return self._mean_over_folds(actuals, forecasts)
        baseline = self.baseline
        scored = metrics.ScoringInputs(
            actuals, forecasts, baseline, baseline, self.length, n_weights
        )
        return metrics.score(self.scoring, scored)

    def _mean_over_folds(self, actuals: Floats, forecasts: Floats) -> float:
        """Call the metric on each fold and average, as sktime's ``evaluate`` does."""
        spans = [
            (values, start, end, folds.steps)
            for values, folds in self.tested
            for start, end in zip(folds.starts, folds.ends, strict=True)
        ]
        # sktime's metric functions all accept y_train, and those of other libraries do not.
        takes_training = getattr(self.scoring, "__module__", "").partition(".")[0] == "sktime"
        scores = []
        for (values, start, end, steps), actual, forecast in zip(
            spans, actuals, forecasts, strict=True
        ):
            known = ~np.isnan(actual)
            if known.any():
                index = end + steps[known] - 1
                pair = pd.Series(actual[known], index), pd.Series(forecast[known], index)
                training = pd.Series(values[start:end], np.arange(start, end)).ffill().dropna()
                extra = (
                    {"y_train": training}
                    if takes_training or hasattr(self.scoring, "get_tag")
                    else {}
                )
                scores.append(self.scoring(*pair, **extra))
        return float(np.mean(scores)) if scores else np.nan
