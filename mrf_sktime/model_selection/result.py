"""The result of a backtest."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from mrf_sktime.axes.stamps import show
from mrf_sktime.core.forecast import Forecast
from mrf_sktime.core.quantile_knots import limit_levels
from mrf_sktime.core.series_arrays import SeriesArrays
from mrf_sktime.forecasting.labels import limit_names
from mrf_sktime.model_selection.fold_quantiles import DistributionScorer, FoldQuantiles
from mrf_sktime.model_selection.scoring import (
    FoldScorer,
    SeriesFolds,
    SeriesPlaces,
    predicted_kind,
    warn_of_infinite_mape,
)
from mrf_sktime.model_selection.summary import SeriesAxis, TestedFolds, naive_periods, show_lags
from mrf_sktime.panel.series_panel import build_index
from mrf_sktime.saving.estimators import Saveable
from mrf_sktime.utils.arrays import Floats, Integers, Mask
from mrf_sktime.utils.caller_warnings import warn
from mrf_sktime.utils.checks import check_choice, check_integer
from mrf_sktime.utils.stacks import picked
from mrf_sktime.utils.warning_classes import ScoreWarning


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
    >>> result.summary().index.tolist()
    ['MultiresolutionForecaster', 'seasonal naive']
    """

    def __init__(
        self,
        name: str,
        tested: Sequence[SeriesFolds],
        forecasts: Floats,
        index: pd.Index,
        n_weights: int | None = None,
        *,
        axes: Sequence[SeriesAxis] | None = None,
        quantiles: FoldQuantiles | None = None,
        places: SeriesPlaces | None = None,
    ) -> None:
        self._places = places
        self._axes, self._quantiles = None if axes is None else list(axes), quantiles
        self._name, self._tested, self._n_weights = name, list(tested), n_weights
        steps = pd.Index(tested[0].folds.steps, name="step")
        actuals = np.concatenate([folds.actuals(values) for values, folds in tested])
        self.forecasts = pd.DataFrame(forecasts, index, steps)
        self.actuals = pd.DataFrame(actuals, index, steps)
        self.errors = pd.DataFrame(actuals - forecasts, index, steps)
        self.choices: pd.DataFrame | None = None
        self.failures: dict[Any, str] = {}
        self._inputs: str | None = None  # where the future rows of X came from, if there were any
        self._attributes: pd.DataFrame | None = None  # the constant columns of X, by series
        self._baseline: Any = None

    def score(self, scoring: Any = "mae", by: str | None = None, sp: int | None = None) -> Any:
        """Score the forecasts. Cells whose actual value is missing are left out.

        Parameters
        ----------
        scoring : str or sktime metric, default="mae"
            One of "mae", "mse", "rmse", "mape", "smape", "wape", "mase", "nmse", "max_error",
            "mrf_aic" and "mre", over all cells together; or a metric, averaged over the origins.
            Its ``multioutput`` may weigh the columns of ``y``.
            A probabilistic metric, such as ``PinballLoss()``, needs a backtest with ``coverage``.
            Percentage errors are fractions. With a zero denominator, an error of zero counts as
            zero and any other as infinity. "mrf_aic" is no likelihood criterion: it is
            n log(MAE²) + 2 (k + 1), with n the series' length and k the sum of the counts.
        by : {None, "step", "cutoff", "series"}, default=None
            Return one score, or one for each of these.
        sp : int, optional
            For "mase", the lag of the naive errors in each fold's training data. The default is
            1, with a warning if `summary` uses a season instead.

        Returns
        -------
        float or Series
        """
        check_choice("by", by, (None, "step", "cutoff", "series"))
        if sp is None and isinstance(scoring, str) and scoring == "mase":
            self._warn_of_other_lags()
        sp = 1 if sp is None else check_integer("sp", sp)
        if isinstance(scoring, str) and scoring == "mrf_aic" and self._n_weights is None:
            raise ValueError(
                '"mrf_aic" counts the coefficients of one MultiresolutionForecaster, and this '
                'backtest has no single count; use another criterion, such as "mae"'
            )
        scores = self._scores(scoring, by, sp)
        warn_of_infinite_mape(scoring, scores)
        return scores

    def _warn_of_other_lags(self) -> None:
        if (longest := max(seasons := naive_periods(self._tested, self._axes))) > 1:
            warn(
                ScoreWarning,
                "lag of MASE",
                f'score("mase") divides by the naive error at lag 1, and summary() by that at '
                f"{show_lags(seasons)}; pass sp=1 or sp={longest} to choose",
            )

    def _scores(self, scoring: Any, by: str | None, sp: int) -> Any:
        forecasts, n_weights = self.forecasts.to_numpy(), self._n_weights or 0
        index, name = self.forecasts.index, scoring if isinstance(scoring, str) else None
        scorer_of: Callable[..., Any] = partial(FoldScorer, scoring, sp=sp)
        if predicted_kind(scoring) != "pred":
            if self._quantiles is None:
                raise ValueError(
                    f"{scoring!r} scores intervals or quantiles, and this backtest has none; "
                    "run rolling_origin with coverage=0.8"
                )
            scorer_of = partial(DistributionScorer, scoring, coverage=self._quantiles.coverage)
            forecasts = scorer_of(self._tested, places=self._places).table(self._quantiles)
        if by == "series":
            parts = zip(self._tested, np.split(forecasts, self._bounds[:-1]), strict=True)
            scores = [
                scorer_of([tested], places=self._places and self._places.take([n]))(part, n_weights)
                for n, (tested, part) in enumerate(parts)
            ]
            return pd.Series(scores, self._keys, name=name)
        scorer = scorer_of(self._tested, places=self._places)
        if by is None:
            return scorer(forecasts, n_weights)
        labels = self.forecasts.columns if by == "step" else index.get_level_values(-1)
        codes, distinct = labels.factorize(sort=True)
        groups = np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum()[:-1])
        axis = "columns" if by == "step" else "rows"
        scores = [scorer(forecasts, n_weights, **{axis: group}) for group in groups]
        return pd.Series(scores, distinct.rename(by), name=name)

    @property
    def _bounds(self) -> Integers:
        """For each series, the row after its last one."""
        return np.cumsum([len(tested.folds.ends) for tested in self._tested])

    @property
    def _keys(self) -> pd.Index | None:
        index = self.forecasts.index
        return index[self._bounds - 1].droplevel(-1) if index.nlevels > 1 else None

    def _select(self, numbers: Sequence[int]) -> "Backtest":
        """Return the backtest of some of many series."""
        counts = np.diff(self._bounds, prepend=0)
        return self._take(np.isin(np.arange(len(counts)), numbers).repeat(counts))

    def _take(self, rows: Mask) -> "Backtest":
        """Return the backtest of some folds, and of the series that have any of them."""
        parts, forecasts = np.split(rows, self._bounds[:-1]), self.forecasts[rows]
        numbers = [number for number, part in enumerate(parts) if part.any()]
        taken = Backtest(
            self._name,
            [self._tested[n]._replace(folds=self._tested[n].folds.take(parts[n])) for n in numbers],
            forecasts.to_numpy(),
            forecasts.index,
            self._n_weights,
            axes=self._axes and picked(self._axes, numbers),
            quantiles=self._quantiles
            and self._quantiles._replace(values=self._quantiles.values[rows]),
            places=self._places and self._places.take(numbers),
        )
        taken.failures, taken._inputs, taken._baseline = self.failures, self._inputs, self._baseline
        if self._attributes is not None:
            taken._attributes = self._attributes.take(numbers).reset_index(drop=True)
        return taken

    def _folds(self) -> TestedFolds:
        cutoffs, attributes = self.forecasts.index.get_level_values(-1), self._attributes
        stamps = self._stamps()
        return TestedFolds(
            self._tested, self._axes, self._keys, attributes, cutoffs, stamps, self._inputs
        )

    def _with_limits(self) -> tuple[Forecast, tuple[float, ...]]:
        """Return the forecast with pairs of limits as its knots, and their coverages."""
        points = self.forecasts.to_numpy()
        if self._quantiles is None:
            return Forecast.of_points(points), ()
        coverage = self._quantiles.coverage
        levels = limit_levels(coverage)
        return Forecast.of_knots(points, self._quantiles.at(levels), ndtri(levels)), coverage

    def summary(
        self,
        sp: int | None = None,
        *,
        by: Any = None,
        baseline: Any = None,
        weights: Any = None,
        totals: Any = None,
    ) -> pd.DataFrame:
        """Compare the forecaster with a baseline, on the same origins.

        Parameters
        ----------
        sp : int, optional
            The season of the naive forecast, and of MASE and RMSSE. The default is each series'
            shortest period: the one that the forecaster was given, or else that "auto" finds.
        by : name or list of names, optional
            Break the figures down by a key, a constant column of ``X``, "series", "level", "step",
            "cutoff", "hour", "weekday" or "holiday". For "level", the forecasts and the actual
            values are added up, as they are and without intervals.
        baseline : {"seasonal naive", "last week", "naive"} or int, optional
            Repeat the last season, the last week, the last value, or so many last values. The
            default is that of `rolling_origin`, or else "seasonal naive".
        weights : "size", name, Series or dict, optional
            Each series' weight in every mean: its mean before its first origin, a constant column
            of ``X``, or a number by key. A price gives WAPE by value; turnover gives M5's RMSSE.
        totals : list of lists, optional
            The levels of ``by="level"``, as in `forecast_table`. The default is the grand total,
            the first key, the first two, and so on.

        Returns
        -------
        DataFrame
            A row for the forecaster and one for the baseline, in each group. The name of the
            columns gives the lag of MASE, and says if inputs were taken as known.

            - "MAE" is the mean absolute error, and "WAPE" its share of the mean actual value.
            - "MASE" divides each error by the mean error of the naive forecast in its training
              data, and leaves out the folds where that is zero.
            - "bias" is the mean of forecast minus actual: positive if the forecasts are too high.
            - "coverage" is the share of values inside their interval. "interval score" is the mean
              width, plus 2 / (1 - coverage) times the distance of any value outside.

            Any of ``by``, ``baseline`` and ``weights`` adds these:

            - "bias %", in percent of the mean actual value.
            - "RMSE", and "RMSSE", which divides each fold's by the naive one in its training data.
            - "beats baseline", the share of series with a lower MAE than the baseline's.
            - "p vs baseline", the chance of so large a difference in MAE between two equally good
              models. It needs origins that lie a horizon apart, and few of them show little.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from sktime.split import ExpandingGreedySplitter
        >>> from mrf_sktime import MultiresolutionForecaster, rolling_origin
        >>> cv = ExpandingGreedySplitter(test_size=12, folds=3)
        >>> result = rolling_origin(MultiresolutionForecaster(), cv, load_airline(), coverage=0.8)
        >>> result.summary().columns.tolist()
        ['MAE', 'WAPE', 'MASE', 'bias', 'coverage', 'interval score']
        >>> result.summary(by="step", baseline="naive").index[:2].tolist()
        [(1, 'MultiresolutionForecaster'), (1, 'naive')]
        """
        forecast, coverage = self._with_limits()
        baseline = self._baseline if baseline is None else baseline
        forecasts = {self._name: forecast}
        table = self._folds().summary(forecasts, coverage, sp, by, baseline, weights, totals)
        is_plain = by is None and baseline is None and weights is None
        return table.loc[:, :"bias %"].iloc[:, :-1] if is_plain else table

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each forecast, with the stamp that it is for.

        Returns
        -------
        DataFrame
            The columns that name the series, if there are several; then "cutoff", "stamp",
            "step", "actual" and "forecast". With ``coverage``, also "lower" and "upper", or for
            several coverages "lower 0.8" and so on.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from sktime.split import ExpandingGreedySplitter
        >>> from mrf_sktime import MultiresolutionForecaster, rolling_origin
        >>> cv = ExpandingGreedySplitter(test_size=2, folds=1)
        >>> rolling_origin(MultiresolutionForecaster(), cv, load_airline()).to_frame().iloc[:, :4]
            cutoff    stamp  step  actual
        0  1960-10  1960-11     1   390.0
        1  1960-10  1960-12     2   432.0
        """
        (forecast, coverage), steps = self._with_limits(), self.forecasts.columns.to_numpy()
        origins = self.forecasts.index.repeat(len(steps))
        columns = {
            "cutoff": origins.get_level_values(-1),
            "stamp": self._stamps(),
            "step": np.tile(steps, len(forecast.point)),
            "actual": self.actuals.to_numpy().ravel(),
            "forecast": forecast.point.ravel(),
        }
        sides = enumerate(limit_names(coverage))
        columns |= {side: forecast.knots[..., number].ravel() for number, side in sides}
        keys = {}
        for level, name in enumerate(origins.names[:-1]):
            if name is None or name in columns or name in keys:
                name = "series" if origins.nlevels == 2 else f"series {level}"
            keys[name] = origins.get_level_values(level)
        asked = [
            np.ones((len(f.ends), len(steps)), bool) if f.scored is None else f.scored
            for _, f in self._tested
        ]
        return pd.DataFrame(keys | columns)[np.concatenate(asked).ravel()].reset_index(drop=True)

    def _stamps(self) -> Any:
        """Return the stamp of each forecast. A backtest from before format 7 does not know them."""
        if self._axes is None:
            return pd.NaT
        positions = [
            (axis.first + folds.ends[:, None] + folds.steps - 1).ravel()
            for axis, (_, folds) in zip(self._axes, self._tested, strict=True)
        ]
        grids, numbers = [axis.grid for axis in self._axes], pd.RangeIndex(len(positions))
        return build_index(numbers, grids, positions, [None, None]).get_level_values(-1)

    def __repr__(self) -> str:
        cutoffs, steps = self.forecasts.index.get_level_values(-1), self.forecasts.columns
        series = f" of {len(self._tested):,} series" if len(self._tested) > 1 else ""
        inputs = f"; {self._inputs}" if self._inputs else ""
        return (
            f"Backtest of {self._name}\n"
            f"  {len(cutoffs):,} origins{series}, {show(cutoffs.min())} to {show(cutoffs.max())}\n"
            f"  {len(steps)} steps, {steps[0]} to {steps[-1]}{inputs}\n"
            f"  MAE {self.score('mae'):.6g}, RMSE {self.score('rmse'):.6g}, "
            f"sMAPE {self.score('smape'):.2%}"
        )


def cutoff_index(
    keys: pd.Index | None, batch: Sequence[SeriesArrays], tested: Sequence[SeriesFolds]
) -> pd.Index:
    """Label each fold by its series, if there are several, and its last training stamp."""
    positions = [s.first + test.folds.ends - 1 for s, test in zip(batch, tested, strict=True)]
    names = [*([] if keys is None else keys.names), "cutoff"]
    return build_index(keys, [series.axis for series in batch], positions, names)
