"""Backtests that run cutoff by cutoff: of a global model, and of any other sktime forecaster."""

from collections import Counter, defaultdict
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from mrf_sktime.core.origins import cut_origin
from mrf_sktime.core.series_arrays import count_observed, last_known
from mrf_sktime.model_selection.splits import BacktestData, naive_table
from mrf_sktime.models.interface import Method, fit_pool
from mrf_sktime.series.history import SeriesHistory
from mrf_sktime.series.stamps import in_nanoseconds
from mrf_sktime.series.time_grids import DateGrid, IntegerGrid, PeriodGrid
from mrf_sktime.utils.arrays import Floats
from mrf_sktime.utils.parallel import map_items

# Several of sktime's forecasters fail on dates that start a month, but take the same as periods.
PERIOD_OF = {"MS": "M", "QS": "Q", "YS": "Y"}

RoundOutcome = list[Floats | Exception]  # for each member of a round, its steps or its error


class CutoffRound(NamedTuple):
    """The folds that end at one stamp."""

    cutoff: Any
    members: list[tuple[int, int]]  # the number of a series, and that of its fold


def each_cutoff(
    data: BacktestData,
    run: Callable[[BacktestData, CutoffRound], RoundOutcome],
    n_jobs: int | None,
    verbose: bool,
) -> list[Floats]:
    """Return each series' forecasts, with shape (folds, steps). A spoiled fold is naive."""
    by_cutoff, forecasts = defaultdict(list), []
    for number, (series, folds) in enumerate(zip(data.series, data.folds, strict=True)):
        forecasts.append(naive_table(series, folds, data.levels))
        spoiled = data.spoiled(number, folds.starts, folds.ends)
        occurrences: Counter[Any] = Counter()  # a splitter may use one cutoff twice
        for fold, stamp in enumerate(series.axis.labels(series.first + folds.ends - 1)):
            if not spoiled[fold]:
                by_cutoff[stamp, occurrences[stamp]].append((number, fold))
            occurrences[stamp] += 1
    rounds = [CutoffRound(stamp, members) for (stamp, _), members in by_cutoff.items()]
    outcomes = map_items(partial(run, data), rounds, n_jobs, "origins" if verbose else None)
    for round_, rows in zip(rounds, outcomes, strict=True):
        for (number, fold), row in zip(round_.members, rows, strict=True):
            if isinstance(row, Exception):
                data.failures.setdefault(number, str(row))
            else:
                forecasts[number][fold] = row
    return forecasts


def run_pooled(method: Method, data: BacktestData, round_: CutoffRound) -> RoundOutcome:
    """Fit a global model on what every series knew at the cutoff, also those with no fold there."""
    spans = {s: (data.folds[s].starts[f], data.folds[s].ends[f]) for s, f in round_.members}
    longest = max(end - start for start, end in spans.values())
    expands = all(start == 0 for start, _ in spans.values())
    locate = cache(lambda grid: int(grid.locate(pd.Index([round_.cutoff]))[0][0]))
    for number, series in enumerate(data.series):
        if number not in spans:
            end = min(locate(series.axis) - series.first + 1, len(series.values))
            start = 0 if expands else max(0, end - longest)
            has_values = end > 0 and count_observed(series.values[start:end])
            if has_values and not data.spoiled(number, start, end):
                spans[number] = start, end
    horizon = int(data.steps[-1])
    origins = {n: cut_origin(data.series[n], *span, horizon) for n, span in sorted(spans.items())}
    fitted = fit_pool(method, [origin.past for origin in origins.values()])
    outcomes: dict[int, Any] = dict(zip(origins, fitted, strict=True))
    for number, outcome in outcomes.items():
        if isinstance(outcome, Exception) and not data.lenient:
            raise data.panel.blame(number, outcome)
    # The intervals of any series rest on refits of the whole pool.
    wanted = outcomes if data.coverage else [number for number, _ in round_.members]
    asked = [n for n in wanted if not isinstance(outcomes[n], Exception)]
    if asked:
        pasts, futures = zip(*(origins[number] for number in asked), strict=True)
        paths = method.forecast_together([outcomes[n] for n in asked], pasts, data.steps, futures)
        outcomes.update(zip(asked, paths, strict=True))
    return [outcomes[number] for number, _ in round_.members]


def run_foreign(forecaster: Any, data: BacktestData, round_: CutoffRound) -> RoundOutcome:
    """Fit and predict through the public API of a forecaster from another library.

    Most need a pandas frequency, which a pattern of stamps lacks. They get its rows numbered.
    """
    try:
        return _run_foreign(forecaster, data, round_, numbered=False)
    except (AttributeError, TypeError, ValueError):
        grids = (history.grid for history in data.panel.leaders)
        if all(type(grid) in (IntegerGrid, PeriodGrid, DateGrid) for grid in grids):
            raise
        return _run_foreign(forecaster, data, round_, numbered=True)


def _run_foreign(
    forecaster: Any, data: BacktestData, round_: CutoffRound, numbered: bool
) -> RoundOutcome:
    panel, steps = data.panel, data.steps
    # An instance's columns go together, from the earliest start among them.
    spans: dict[int, tuple[int, int]] = {}
    for series, fold in round_.members:
        first, folds = data.series[series].first, data.folds[series]
        span = first + folds.starts[fold], first + folds.ends[fold]
        instance = series // panel.n_columns
        spans[instance] = min(span, spans.get(instance, span))

    def frames(positions: Callable[[int, int], range]) -> tuple[pd.DataFrame, Any]:
        histories = [
            _stretch(panel.histories[number], positions(*span), numbered)
            for instance, span in spans.items()
            for number in panel.numbers([instance])
        ]
        y, X = panel.select(list(spans), histories).to_frames()
        periods = {PERIOD_OF.get(history.grid.spacing.partition("-")[0]) for history in histories}
        if len(periods) == 1 and (period := periods.pop()):
            return _by_period(y, period), None if X is None else _by_period(X, period)
        index = in_nanoseconds(y.index)
        return y.set_axis(index), None if X is None else X.set_axis(index)

    y, X = frames(range)
    ahead, future = frames(lambda _, end: range(end, end + steps[-1]))
    wanted = ahead.index[np.add.outer(np.arange(len(spans)) * steps[-1], steps - 1).ravel()]
    fh = ForecastingHorizon(pd.Index(steps), is_relative=True)
    if panel.is_single:
        y = panel.container.restore(y, keep_labels=True)
    fitted = forecaster.clone().fit(y, X=X, fh=fh)
    predicted = pd.DataFrame(fitted.predict(X=future))
    if data.coverage:
        quantiles = fitted.predict_quantiles(X=future, alpha=data.levels.tolist())
        predicted = pd.DataFrame(np.hstack([predicted, quantiles]), predicted.index)
    if panel.instances is not None:  # rows may come sorted, or with totals of a hierarchy
        rank = predicted.groupby(level=list(range(wanted.nlevels - 1)), observed=True).cumcount()
        keys = wanted.droplevel(-1)
        predicted = predicted.droplevel(-1).set_index(rank.to_numpy(), append=True)
        ranks = np.tile(np.arange(len(steps)), len(spans))
        levels = map(keys.get_level_values, range(keys.nlevels))
        predicted = predicted.reindex(pd.MultiIndex.from_arrays([*levels, ranks]))
    cells = predicted.to_numpy(float).reshape(len(spans), len(steps), -1)
    table = cells[..., : panel.n_columns]
    if data.coverage:  # the quantiles follow the points, column by column
        by_column = cells[..., panel.n_columns :].reshape(*table.shape, -1)
        table = np.concatenate([table[..., None], by_column], axis=-1)
    rows = {instance: row for row, instance in enumerate(spans)}
    places = [divmod(series, panel.n_columns) for series, _ in round_.members]
    return [table[rows[instance], :, column] for instance, column in places]


def _by_period(frame: pd.DataFrame, period: str) -> pd.DataFrame:
    if frame.index.nlevels == 1:
        return frame.set_axis(frame.index.tz_localize(None).to_period(period))
    times = frame.index.levels[-1].tz_localize(None).to_period(period)
    return frame.set_axis(frame.index.set_levels(times, level=-1))


def _stretch(history: SeriesHistory, positions: range, numbered: bool) -> SeriesHistory:
    """Return the history at the positions, with NaN where it has no row.

    A hole in X is filled from earlier rows, since few forecasters take one.
    """
    offsets = np.array(positions) - history.first
    rows = history.rows.take(offsets, axis=0, mode="clip")
    rows[:, 1:] = last_known(history.rows[:, 1:], offsets)
    rows[(offsets < 0) | (offsets >= len(history.rows))] = np.nan
    return SeriesHistory(IntegerGrid(0, 1) if numbered else history.grid, positions.start, rows)
