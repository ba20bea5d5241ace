"""Backtests that run cutoff by cutoff: of a global model, and of any other sktime forecaster."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from functools import cache, partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri
from sktime.forecasting.base import ForecastingHorizon

from mrf_sktime.axes.stamps import in_nanoseconds
from mrf_sktime.axes.time_grids import DateGrid, IntegerGrid, PeriodGrid
from mrf_sktime.core.forecast import Forecast
from mrf_sktime.core.parallel import isolating_errors, map_items, map_stacks
from mrf_sktime.core.refits import Cut, fit_cuts, forecast_cuts
from mrf_sktime.core.screening import screened
from mrf_sktime.core.series_arrays import carry_forward, count_observed, last_known
from mrf_sktime.model_selection.backtest_data import BacktestData, SplitSeries
from mrf_sktime.models.pooled.panel_pools import PoolSettings
from mrf_sktime.panel.history import SeriesHistory
from mrf_sktime.panel.series_panel import SeriesPanel
from mrf_sktime.uncertainty.intervals import forecast_quantiles
from mrf_sktime.utils.stacks import in_runs

# Several of sktime's forecasters fail on dates that start a month, but take the same as periods.
PERIOD_OF = {"MS": "M", "QS": "Q", "YS": "Y"}

Spans = dict[int, tuple[int, int]]  # a start and an end, by the number of a series or an instance


class CutoffRound(NamedTuple):
    """The folds that end at one stamp."""

    cutoff: Any
    members: list[tuple[int, int]]  # the number of a series, and that of its fold


class RoundOutcome(NamedTuple):
    """A row for each member of a round, except for those that have an error."""

    forecast: Forecast | None
    errors: dict[int, Exception]  # by the number of the series


def each_cutoff(
    data: SplitSeries,
    run: Callable[[Any, list[CutoffRound]], list[RoundOutcome]],
    every: int | None,
    n_jobs: int | None,
    verbose: bool,
) -> Forecast:
    """Return a row for each fold of each series. A spoiled fold is naive.

    ``run`` is given the data and ``every`` rounds at a time, and fits at the first of them.
    """
    rounds, label = rounds_of(data), "origins" if verbose else None
    outcomes = map_items(partial(run, data), in_runs(rounds, every), n_jobs, label)
    return by_fold(data, rounds, chain.from_iterable(outcomes))


def rounds_of(data: SplitSeries) -> list[CutoffRound]:
    """Group the folds that are not spoiled by their last stamp, in the order of time."""
    by_cutoff = defaultdict(list)
    for number in data.scored:
        series, folds = data.series[number], data.folds[number]
        spoiled = data.spoiled(number, folds.starts, folds.ends)
        occurrences: Counter[Any] = Counter()  # a splitter may use one cutoff twice
        for fold, stamp in enumerate(series.axis.labels(series.first + folds.ends - 1)):
            if not spoiled[fold]:
                by_cutoff[stamp, occurrences[stamp]].append((number, fold))
            occurrences[stamp] += 1
    return [CutoffRound(stamp, by_cutoff[stamp, n]) for stamp, n in sorted(by_cutoff)]


def by_fold(
    data: SplitSeries, rounds: list[CutoffRound], outcomes: Iterable[RoundOutcome]
) -> Forecast:
    """Sort the outcomes of all rounds into one forecast."""
    whole = data.unfilled()
    for (_, members), (forecast, errors) in zip(rounds, outcomes, strict=True):
        for number, error in errors.items():
            data.fail(number, error)
        if forecast is not None:
            whole.put(
                [data.first_rows[n] + fold for n, fold in members if n not in errors], forecast
            )
    return whole


def run_pooled(
    method: Any, pooling: PoolSettings | None, data: SplitSeries, rounds: list[CutoffRound]
) -> list[RoundOutcome]:
    """Fit a global model, or each series and a pool, at the first cutoff; forecast from them all.

    A series that the pool has not seen joins it at its first cutoff, with the frozen weights.
    """
    spans, cuts = [known_spans(data, round_) for round_ in rounds], dict[int, Cut]()
    for arrival, known in enumerate(spans):
        new = (number for number in known if number not in cuts)
        cuts |= {number: Cut(data.series[number], *known[number], (), arrival) for number in new}
    fit, listed = partial(fit_cuts, method), list(cuts.values())
    if pooling is None:
        fitted = fit(listed)
    else:
        stacks = method.traits.stacks_for([cut.end - cut.start for cut in listed])
        fitted = map_stacks(partial(isolating_errors, fit), listed, stacks)
    models = dict(zip(cuts, fitted, strict=True))
    refused = {number: model for number, model in models.items() if isinstance(model, Exception)}
    if refused and not data.lenient:
        raise data.blame(*next(iter(refused.items())))
    outcomes, pools = [], None
    for round_, known in zip(rounds, spans, strict=True):
        members, sound = dict(round_.members), [n for n in known if n not in refused]
        if pooling is not None:
            pasts = [data.series[n].cut(cuts[n].start, cuts[n].end, known[n][1]) for n in sound]
            pasts, own = screened(pasts), [models[number] for number in sound]
            pools = (
                pools.seeing(pasts, own)
                if pools
                else pooling.learn(method, method.holidays, pasts, own)
            )
        with_quantiles = partial(forecast_quantiles, method, data.levels, pools=pools)
        # In a global model, the intervals of any series rest on refits of them all.
        asked = [n for n in sound if n in members or (data.coverage and pooling is None)]
        forecast = None
        if asked:
            futures = {n: data.futures_of(n, [fold]) for n, fold in members.items()}
            at_cutoff = [
                cuts[n]._replace(origins=(known[n][1],), futures=futures.get(n)) for n in asked
            ]
            forecast = forecast_cuts(
                [models[n] for n in asked], at_cutoff, data.steps, with_quantiles
            )
            forecast = forecast.take(np.isin(asked, list(members)))
        outcomes.append(RoundOutcome(forecast, {n: refused[n] for n in members if n in refused}))
    return outcomes


def known_spans(data: SplitSeries, round_: CutoffRound) -> Spans:
    """Return the start and end of what each series knew at a cutoff, also without a fold there."""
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
    return dict(sorted(spans.items()))


def run_foreign(
    forecaster: Any, data: BacktestData, rounds: list[CutoffRound]
) -> list[RoundOutcome]:
    """Fit, update and predict through the public API of a forecaster from another library.

    Most need a pandas frequency, which a pattern of stamps lacks. They get its rows numbered.
    """
    try:
        return _run_foreign(forecaster, data, rounds, numbered=False)
    except (AttributeError, TypeError, ValueError):
        grids = (history.grid for history in data.panel.leaders)
        if all(type(grid) in (IntegerGrid, PeriodGrid, DateGrid) for grid in grids):
            raise
        return _run_foreign(forecaster, data, rounds, numbered=True)


def _run_foreign(
    forecaster: Any, data: BacktestData, rounds: list[CutoffRound], numbered: bool
) -> list[RoundOutcome]:
    """Few forecasters can update with other series than they know, so each set gets its own fit."""
    panel, horizon, outcomes = data.panel, int(data.steps[-1]), []
    fh = ForecastingHorizon(pd.Index(data.steps), is_relative=True)
    known: dict[tuple[int, ...], tuple[Any, Spans]] = {}
    for round_ in rounds:
        spans = _instance_spans(data, round_)
        fitted, at_fit = known.get(tuple(spans), (None, spans))
        y, X = _frames(panel, {n: (at_fit[n][0], end) for n, (_, end) in spans.items()}, numbered)
        if panel.is_single:
            y = panel.container.restore(y, keep_labels=True)
        if fitted is None:
            fitted = forecaster.clone().fit(y, X=X, fh=fh)
            known[tuple(spans)] = fitted, spans
        else:
            fitted.update(y, X=X, update_params=False)
        ahead = _frames(panel, {n: (end, end + horizon) for n, (_, end) in spans.items()}, numbered)
        if data.futures is not None:
            ahead = ahead[0], _archived(data, round_, ahead[1])
        outcomes.append(_predicted(fitted, data, round_, list(spans), *ahead))
    return outcomes


def _archived(data: BacktestData, round_: CutoffRound, observed: pd.DataFrame) -> pd.DataFrame:
    """Return the archived rows of X in place of the observed ones. Few forecasters take a hole."""
    assert data.futures is not None and data.panel.encoding is not None
    rows = {}
    for number, fold in round_.members:
        inputs = data.series[number].exogenous
        assert inputs is not None
        last = last_known(inputs, data.folds[number].ends[[fold]] - 1)
        filled = carry_forward(np.vstack([last, data.futures[number][fold]]))
        rows[number // data.panel.n_columns] = filled[1:]
    return data.panel.encoding.decode(np.concatenate(list(rows.values())), observed.index)


def _instance_spans(data: BacktestData, round_: CutoffRound) -> Spans:
    """Return the training positions. An instance's columns go together, from the earliest start."""
    spans: Spans = {}
    for series, fold in round_.members:
        first, folds = data.series[series].first, data.folds[series]
        span = first + folds.starts[fold], first + folds.ends[fold]
        instance = series // data.panel.n_columns
        spans[instance] = min(span, spans.get(instance, span))
    return spans


def _frames(panel: SeriesPanel, spans: Spans, numbered: bool) -> tuple[pd.DataFrame, Any]:
    """Return y and X at some positions of each instance, with stamps that sktime takes."""
    histories = [
        _stretch(panel.histories[number], range(*span), numbered)
        for instance, span in spans.items()
        for number in panel.numbers([instance])
    ]
    y, X = panel.select(list(spans), histories).to_frames()
    periods = {PERIOD_OF.get(history.grid.spacing.partition("-")[0]) for history in histories}
    if len(periods) == 1 and (period := periods.pop()):
        return _by_period(y, period), None if X is None else _by_period(X, period)
    index = in_nanoseconds(y.index)
    return y.set_axis(index), None if X is None else X.set_axis(index)


def _predicted(
    fitted: Any,
    data: BacktestData,
    round_: CutoffRound,
    instances: list[int],
    ahead: pd.DataFrame,
    future: Any,
) -> RoundOutcome:
    """Forecast a round's members. ``ahead`` and ``future`` are y and X at every step after it."""
    panel, steps, count = data.panel, data.steps, len(instances)
    wanted = ahead.index[np.add.outer(np.arange(count) * steps[-1], steps - 1).ravel()]
    predicted = pd.DataFrame(fitted.predict(X=future))
    if data.coverage:
        quantiles = fitted.predict_quantiles(X=future, alpha=data.levels.tolist())
        predicted = pd.DataFrame(np.hstack([predicted, quantiles]), predicted.index)
    if panel.instances is not None:  # rows may come sorted, or with totals of a hierarchy
        rank = predicted.groupby(level=list(range(wanted.nlevels - 1)), observed=True).cumcount()
        keys = wanted.droplevel(-1)
        predicted = predicted.droplevel(-1).set_index(rank.to_numpy(), append=True)
        ranks = np.tile(np.arange(len(steps)), count)
        levels = map(keys.get_level_values, range(keys.nlevels))
        predicted = predicted.reindex(pd.MultiIndex.from_arrays([*levels, ranks]))
    cells = predicted.to_numpy(float).reshape(count, len(steps), -1)
    rows = {instance: row for row, instance in enumerate(instances)}
    owners, columns = np.divmod([series for series, _ in round_.members], panel.n_columns)
    picks = [rows[instance] for instance in owners.tolist()], slice(None), columns
    # The quantiles follow the points, column by column.
    quantiles = cells[..., panel.n_columns :].reshape(
        count, len(steps), panel.n_columns, len(data.levels)
    )
    return RoundOutcome(Forecast.of_knots(cells[picks], quantiles[picks], ndtri(data.levels)), {})


def _by_period(frame: pd.DataFrame, period: str) -> pd.DataFrame:
    if frame.index.nlevels == 1:
        return frame.set_axis(frame.index.tz_localize(None).to_period(period))
    times = frame.index.levels[-1].tz_localize(None).to_period(period)
    return frame.set_axis(frame.index.set_levels(times, level=-1))


def _stretch(history: SeriesHistory, positions: range, numbered: bool) -> SeriesHistory:
    """Return the history at the positions, with NaN where it has no row.

    A hole in X, or its end, is filled from earlier rows, since few forecasters take one.
    """
    offsets = np.array(positions) - history.first
    rows = history.rows.take(offsets, axis=0, mode="clip")
    rows[:, 1:] = last_known(history.rows[:, 1:], offsets)
    rows[offsets < 0], rows[offsets >= len(history.rows), 0] = np.nan, np.nan
    return SeriesHistory(IntegerGrid(0, 1) if numbered else history.grid, positions.start, rows)
