"""The backtests of several models on the same folds."""

from collections.abc import Iterator, Mapping
from functools import reduce
from typing import Any

import pandas as pd

from mrf_sktime.model_selection.result import Backtest
from mrf_sktime.model_selection.summary import LAST_WEEK, TestedFolds, week_of
from mrf_sktime.saving.estimators import Saveable
from mrf_sktime.utils.checks import is_sequence
from mrf_sktime.utils.names import unused_name
from mrf_sktime.utils.seconds import DAY


class BacktestComparison(Saveable, Mapping[Any, Backtest]):
    """Each model's `Backtest` by its name. `rolling_origin` returns it for several models.

    A fold that one model lacks is left out for all.

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from sktime.forecasting.trend import TrendForecaster
    >>> from sktime.split import ExpandingGreedySplitter
    >>> from mrf_sktime import MultiresolutionForecaster, rolling_origin
    >>> models = {"wavelets": MultiresolutionForecaster(), "line": TrendForecaster()}
    >>> results = rolling_origin(models, ExpandingGreedySplitter(12, folds=4), load_airline())
    >>> results.summary()["MASE"].idxmin()
    'wavelets'
    >>> results["line"].forecasts.shape
    (4, 12)
    """

    def __init__(self, backtests: Mapping[Any, Backtest], baseline: Any = None) -> None:
        indexes = [result.forecasts.index for result in backtests.values()]
        if not all(index.equals(indexes[0]) for index in indexes):
            if not len(shared := reduce(pd.Index.intersection, indexes)):
                raise ValueError("the models share no fold; see the warnings for their failures")
            backtests = {n: b._take(b.forecasts.index.isin(shared)) for n, b in backtests.items()}
        self._backtests, self._baseline = dict(backtests), baseline

    def __getitem__(self, name: Any) -> Backtest:
        return self._backtests[name]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._backtests)

    def __len__(self) -> int:
        return len(self._backtests)

    def _folds(self) -> TestedFolds:
        """Return the first model's folds, with what any model knows of holidays and attributes."""
        results = list(self.values())
        with_days = max(results, key=lambda one: any(axis.holidays for axis in one._axes or ()))
        pairs = zip(results[0]._axes or (), with_days._axes or (), strict=True)
        widest = max(results, key=lambda one: getattr(one._attributes, "size", 0))
        first = results[0]._folds()
        return first._replace(
            axes=[own._replace(holidays=other.holidays) for own, other in pairs],
            attributes=widest._attributes,
            inputs=next(filter(None, (one._inputs for one in results)), None),
        )

    def summary(
        self,
        sp: int | None = None,
        *,
        by: Any = None,
        baseline: Any = None,
        weights: Any = None,
        totals: Any = None,
    ) -> pd.DataFrame:
        """Compare the models with each other and with a baseline, as `Backtest.summary` does one.

        ``baseline`` may be a model's name. For steps shorter than a day, it is "last week" unless
        it or ``sp`` is given. "p vs best" tests each model against the one with the lowest MAE.
        """
        folds, baseline = self._folds(), self._baseline if baseline is None else baseline
        if baseline is None and sp is None and _has_last_week(folds):
            baseline = LAST_WEEK
        scored = {name: result._with_limits() for name, result in self.items()}
        forecasts = {name: forecast for name, (forecast, _) in scored.items()}
        coverage = scored[next(iter(self))][1]
        return folds.summary(forecasts, coverage, sp, by, baseline, weights, totals)

    def score(self, scoring: Any = "mae", by: str | None = None, sp: int | None = None) -> Any:
        """Return `Backtest.score` of each model: a Series or, with ``by``, a column for each."""
        scores = {name: result.score(scoring, by, sp) for name, result in self.items()}
        return pd.Series(scores) if by is None else pd.DataFrame(scores)

    def to_frame(self) -> pd.DataFrame:
        """Return each model's `Backtest.to_frame`, one below the other, after a column "model"."""
        frames = [result.to_frame() for result in self.values()]
        table = pd.concat(frames, ignore_index=True)
        models = pd.Series(list(self)).repeat(list(map(len, frames))).to_numpy()
        table.insert(0, unused_name("model", table), models)
        return table

    def __repr__(self) -> str:
        return "\n".join(map(repr, self.values()))


def _has_last_week(folds: TestedFolds) -> bool:
    """Tell whether all steps are shorter than a day, and some fold has a week behind it."""
    axes = folds.axes or []
    if not all(week_of(axis) and axis.grid.step_seconds < DAY for axis in axes):
        return False
    lengths = ((split.ends - split.starts).max() for _, split in folds.tested)
    return any(length >= week_of(axis) for length, axis in zip(lengths, axes, strict=True))


def read_models(models: Any) -> dict[Any, Any]:
    """Return a dict or a list of forecasters by name. In a list, that is the name of its class."""
    if not len(models):
        raise ValueError("forecaster is empty; give at least one model")
    if not is_sequence(models):
        return dict(models)
    names = [type(model).__name__ for model in models]
    return {
        name if names.count(name) == 1 else f"{name} {names[: place + 1].count(name)}": model
        for place, (name, model) in enumerate(zip(names, models, strict=True))
    }


def shared_missing(models: Mapping[Any, Any]) -> str:
    """Return how a model without the setting ``missing`` reads y, so that all meet the same."""
    settings = {name: one.missing for name, one in models.items() if hasattr(one, "missing")}
    if "zero" in settings.values() and set(settings.values()) != {"zero"}:
        raise ValueError(
            f"the models differ in missing, {settings}, so they would be scored on different "
            'values; give all of them missing="zero", or none'
        )
    return "zero" if "zero" in settings.values() else "fill"
