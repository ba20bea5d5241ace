"""Scoring forecasts of folds, by a named criterion or any sktime metric."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mrf_sktime.core import metrics
from mrf_sktime.core.folds import Folds
from mrf_sktime.core.parallel import attempt
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Integers
from mrf_sktime.utils.caller_warnings import warn
from mrf_sktime.utils.checks import check_choice, is_sequence
from mrf_sktime.utils.stacks import groups_of, picked
from mrf_sktime.utils.threads import muted
from mrf_sktime.utils.warning_classes import ScoreWarning

ALL = slice(None)


@saved_as("series_folds")
class SeriesFolds(NamedTuple):
    """One series and the folds on which it was tested."""

    values: Floats
    folds: Folds


@saved_as("series_places")
class SeriesPlaces(NamedTuple):
    """Which series of a panel were tested. Series n is the column ``n % n_columns`` of y."""

    numbers: list[int]
    n_columns: int

    def take(self, which: Sequence[int]) -> "SeriesPlaces":
        return self._replace(numbers=picked(self.numbers, which))


def check_scoring(scoring: Any) -> None:
    """Refuse what is neither a criterion's name nor a metric."""
    if hasattr(scoring, "_score_func"):
        raise TypeError(
            f"scoring={scoring!r} scores an estimator, as in scikit-learn's searches; pass the "
            "function of (y_true, y_pred) itself, such as sklearn.metrics.r2_score"
        )
    if isinstance(scoring, type) or not callable(scoring):
        check_choice("scoring", scoring, metrics.CRITERIA)


def predicted_kind(scoring: Any) -> str:
    """Return sktime's name for what a metric scores; "pred" stands for point forecasts."""
    is_metric = hasattr(scoring, "get_tag") and not isinstance(scoring, type)
    return scoring.get_tag("scitype:y_pred", "pred", raise_error=False) if is_metric else "pred"


def warn_of_infinite_mape(scoring: Any, scores: Any) -> None:
    """Say why a percentage error is infinite, and what to use instead."""
    if isinstance(scoring, str) and scoring == "mape" and np.isinf(scores).any():
        warn(
            ScoreWarning,
            "infinite MAPE",
            'MAPE is infinite, because an actual value is zero; use "wape", which divides the sum '
            "of the errors by the sum of the actual values",
        )


def loss_sign(scoring: Any) -> int:
    """Return what to multiply a score by, so that lower is better.

    A function does not say which way is better, and a metric that wraps one may say it wrongly. So
    it is tried on a perfect forecast, and on one that is too low and one that is too high.
    """
    if isinstance(scoring, str):
        return 1
    if predicted_kind(scoring) == "pred":
        values = 0.5 + 0.2 * np.sin(np.arange(40.0) ** 2)
        folds = Folds(np.array([0]), np.array([28]), np.arange(1, 13))
        places = SeriesPlaces([0], len(_column_weights(scoring)) or 1)
        scorer = FoldScorer(scoring, [SeriesFolds(values, folds)], places=places)
        trials = scorer.actuals, 0.5 * scorer.actuals[:, ::-1], 1.4 * scorer.actuals[:, ::-1]
        with muted(), np.errstate(all="ignore"):
            scores: Any = attempt(list, map(scorer, trials))
        if not isinstance(scores, Exception) and scores[0] > max(scores[1:]):
            return -1
    return -1 if hasattr(scoring, "get_tag") and not scoring.get_tag("lower_is_better") else 1


def _column_weights(scoring: Any) -> list[float]:
    """Return the weights that a sktime metric gives to the columns of y, if any."""
    weights: Any = getattr(scoring, "multioutput", None)
    return list(weights) if is_sequence(weights) else []


class FoldScorer:
    """Scores any number of forecast tables, with a row per fold, against the same actuals."""

    def __init__(
        self,
        scoring: Any,
        tested: Sequence[SeriesFolds],
        sp: int = 1,
        places: SeriesPlaces | None = None,
    ) -> None:
        check_scoring(scoring)
        self.places = places or SeriesPlaces(list(range(len(tested))), 1)
        self.weights = _column_weights(scoring)
        if len(self.weights) not in (0, self.places.n_columns):
            raise ValueError(
                f"the metric has {len(self.weights)} weights in multioutput, but y has "
                f"{self.places.n_columns} column(s); give one weight for each"
            )
        self.scoring, self.tested = scoring, tested
        self.actuals = np.concatenate([folds.actuals(values) for values, folds in tested])
        self.length = round(np.mean([len(series.values) for series in tested]))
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

    def pair(self, actuals: Floats, forecasts: Floats, index: Any) -> tuple[Any, Any]:
        """Return what a metric is called with, from arrays of shape (steps, columns of y)."""
        return _labelled(actuals, index), _labelled(forecasts, index)

    def combined(self, result: Any, weights: list[float]) -> float:
        """Return what a metric gave for one origin as a number."""
        return float(np.mean(np.asarray(result)))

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
        """Call the metric at each origin and average, as sktime's ``evaluate`` does.

        A metric that weighs the columns of y gets those of an instance together.
        """
        # sktime's metrics all accept y_train, and the functions of other libraries do not.
        is_sktime = getattr(self.scoring, "__module__", "").partition(".")[0] == "sktime"
        takes_training = is_sktime or hasattr(self.scoring, "get_tag")
        has_values, scores = ~np.isnan(actuals).all(axis=1), []
        spans, actuals, forecasts = spans[has_values], actuals[has_values], forecasts[has_values]
        for rows in groups_of(map(self._origin_of, range(len(spans)), spans)).values():
            known, of_rows = ~np.isnan(actuals[rows]).any(axis=0), spans[rows]
            if known.any():
                end, steps = of_rows[:, 2].max(), self.tested[0].folds.steps[columns][known]
                cells = (table[rows][:, known].swapaxes(0, 1) for table in (actuals, forecasts))
                actual, forecast = self.pair(next(cells), next(cells), end + steps - 1)
                extra = {"y_train": self._training(of_rows, end)} if takes_training else {}
                metric, weights = self._metric_for(of_rows[:, 0])
                scores.append(self.combined(metric(actual, forecast, **extra), weights))
        return float(np.mean(scores)) if scores else np.nan

    def _origin_of(self, row: int, span: Integers) -> Any:
        """Return what rows share if they go into one call. An instance's columns end together."""
        if not self.weights:
            return row
        number, _, end = span
        instance = self.places.numbers[number] // self.places.n_columns
        return instance, len(self.tested[number].values) - end

    def _training(self, spans: Integers, end: int) -> Any:
        parts = [self.tested[number].values[start:stop] for number, start, stop in spans]
        length = min(map(len, parts))
        table = np.column_stack([part[len(part) - length :] for part in parts])
        training = _labelled(table, pd.RangeIndex(end - length, end))
        return training.ffill().dropna() if np.isnan(table).any() else training

    def _metric_for(self, numbers: Integers) -> tuple[Any, list[float]]:
        """Return the metric for some of the tested series, and the weights of their columns."""
        if len(numbers) == len(self.weights) or not self.weights:
            return self.scoring, self.weights
        columns = [place % self.places.n_columns for place in picked(self.places.numbers, numbers)]
        weights = picked(self.weights, columns) if len(columns) > 1 else []
        return self.scoring.clone().set_params(multioutput=weights or "uniform_average"), weights


def _labelled(table: Floats, index: Any) -> Any:
    return pd.Series(table[:, 0], index) if table.shape[1] == 1 else pd.DataFrame(table, index)
