"""Scoring forecasts of folds, by a named criterion or any sktime metric."""

import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mrf_sktime.core import metrics
from mrf_sktime.core.origins import Folds
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Integers
from mrf_sktime.utils.checks import check_choice

ALL = slice(None)


@saved_as("series_folds")
class SeriesFolds(NamedTuple):
    """One series and the folds on which it was tested."""

    values: Floats
    folds: Folds


def check_scoring(scoring: Any) -> None:
    """Refuse what is neither a criterion's name nor a metric."""
    if isinstance(scoring, type) or not callable(scoring):
        check_choice("scoring", scoring, metrics.CRITERIA)


def predicted_kind(scoring: Any) -> str:
    """Return sktime's name for what a metric scores; "pred" stands for point forecasts."""
    is_metric = hasattr(scoring, "get_tag") and not isinstance(scoring, type)
    return scoring.get_tag("scitype:y_pred", "pred", raise_error=False) if is_metric else "pred"


def warn_of_infinite_mape(scoring: Any, scores: Any) -> None:
    """Say why a percentage error is infinite, and what to use instead."""
    if isinstance(scoring, str) and scoring == "mape" and np.isinf(scores).any():
        warnings.warn(
            'MAPE is infinite, because an actual value is zero; use "wape", which divides the sum '
            "of the errors by the sum of the actual values",
            stacklevel=3,
        )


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
        self.baseline: Floats | None = None
        if isinstance(scoring, str) and scoring in ("mase", "nmse"):
            parts = [
                metrics.naive_errors(values, folds.starts, folds.ends, sp)
                if scoring == "mase"
                else metrics.training_means(values, folds.starts, folds.ends)
                for values, folds in tested
            ]
            self.baseline = np.concatenate(parts)[:, None]

    def __call__(
        self, forecasts: Floats, n_weights: int = 0, rows: Any = ALL, columns: Any = ALL
    ) -> float:
        """Return the score of all cells, or of some rows (folds) or some columns (steps)."""
        actuals, forecasts = self.actuals[rows, columns], forecasts[rows, columns]
        if not isinstance(self.scoring, str):
            return self._mean_over_folds(self._spans[rows], columns, actuals, forecasts)
        baseline = np.nan if self.baseline is None else self.baseline[rows]
        scored = metrics.ScoringInputs(
            actuals, forecasts, baseline, baseline, self.length, n_weights
        )
        return metrics.score(self.scoring, scored)

    def pair(self, actual: Floats, forecast: Floats, index: Any) -> tuple[Any, Any]:
        """Return what a metric is called with, for one fold."""
        return pd.Series(actual, index), pd.Series(forecast, index)

    @cached_property
    def _spans(self) -> Integers:
        """For each fold: the number of its series, its start and its end."""
        return np.concatenate(
            [
                np.column_stack([np.full(len(folds.ends), number), folds.starts, folds.ends])
                for number, (_, folds) in enumerate(self.tested)
            ]
        )

    def _mean_over_folds(
        self, spans: Integers, columns: Any, actuals: Floats, forecasts: Floats
    ) -> float:
        """Call the metric on each fold and average, as sktime's ``evaluate`` does."""
        # sktime's metrics all accept y_train, and the functions of other libraries do not.
        is_sktime = getattr(self.scoring, "__module__", "").partition(".")[0] == "sktime"
        takes_training = is_sktime or hasattr(self.scoring, "get_tag")
        scores = []
        for (number, start, end), actual, forecast in zip(spans, actuals, forecasts, strict=True):
            known, (values, folds) = ~np.isnan(actual), self.tested[number]
            if known.any():
                index, extra = end + folds.steps[columns][known] - 1, {}
                pair = self.pair(actual[known], forecast[known], index)
                if takes_training:
                    training = pd.Series(values[start:end], pd.RangeIndex(start, end), copy=True)
                    extra["y_train"] = training.ffill().dropna() if training.hasnans else training
                scores.append(self.scoring(*pair, **extra))
        return float(np.mean(scores)) if scores else np.nan
