"""The backtest of one series: at all origins at once where that is exact, and else by refits."""

from functools import partial
from typing import cast

import numpy as np

from mrf_sktime.adjustments.adjusted_method import AdjustedMethod
from mrf_sktime.adjustments.known_effects import KnownEffects, inner_origins
from mrf_sktime.adjustments.local_clock import is_second_pass
from mrf_sktime.core.bounds import bounded
from mrf_sktime.core.folds import Folds
from mrf_sktime.core.forecast import NO_LEVELS, Forecast
from mrf_sktime.core.interface import Method
from mrf_sktime.core.origins import Origins
from mrf_sktime.core.refits import refit_folds
from mrf_sktime.core.screening import is_sound_from, screen
from mrf_sktime.core.series_arrays import SeriesArrays
from mrf_sktime.models.single.linear_backtest import LinearBacktest
from mrf_sktime.models.single.single_method import MultiresolutionMethod
from mrf_sktime.uncertainty.intervals import forecast_quantiles
from mrf_sktime.utils.arrays import Floats


def backtest(method: Method, series: SeriesArrays, folds: Folds, n_jobs: int | None) -> Floats:
    """Return what a method without adjustments forecasts, with a row for each fold."""
    if not method.traits.has_shortcut:
        return refit_folds(method, series, folds, n_jobs).point
    linear = cast(MultiresolutionMethod, method)
    return LinearBacktest(linear, series, folds).forecasts([linear], n_jobs)[0]


def adjusted_backtest(
    method: AdjustedMethod, series: SeriesArrays, folds: Folds, n_jobs: int | None
) -> Floats:
    """Like `backtest`, with the checks and the bounds.

    What is set aside differs from fold to fold, and needs refits, like any effect but the clock's.
    """
    learner = method.learner
    may_have_effects = learner.seeks_month_days(series) or learner.takes_drivers(series)
    is_plain = method.traits.has_shortcut and not (may_have_effects or series.is_signed)
    if not (is_plain and _is_sound(series, folds)):
        with_bounds = partial(forecast_quantiles, method, NO_LEVELS)
        return refit_folds(method, series, folds, n_jobs, forecast=with_bounds).point
    series = series._replace(is_screened=True)
    if learner.may_move_clock(series):
        points = _backtest_by_clock(method, series, folds, n_jobs)
    else:
        points = backtest(method.inner, series, folds, n_jobs)
    if not folds.starts.any():
        origins = Origins.inside(series, folds.ends, folds.steps)
    else:  # a sliding window has forgotten its earlier values
        pasts = [folds.past(series, fold) for fold in range(len(folds.ends))]
        future = series.exogenous_after(folds.ends, folds.horizon)
        origins = Origins.after(pasts, folds.steps)._replace(future=future)
    return bounded(Forecast.of_points(points), origins).point


def _is_sound(series: SeriesArrays, folds: Folds) -> bool:
    """Tell whether the checks find nothing in any fold."""
    if not folds.starts.any() and is_sound_from(series, int(folds.ends.min())):
        return True
    return not any(screen([folds.past(series, fold) for fold in range(len(folds.ends))]))


def _backtest_by_clock(
    method: AdjustedMethod, series: SeriesArrays, folds: Folds, n_jobs: int | None
) -> Floats:
    """Keep the shortcut, for the folds on each clock together."""
    clock = KnownEffects(moves_clock=True)
    pasts = [folds.past(series, fold) for fold in range(len(folds.ends))]
    moves = np.array([method.learn_effects([past])[0].effects.moves_clock for past in pasts])
    moved = clock.forward(series)
    places = clock.places(series, len(series.values)) - moved.first
    # A fold that begins or ends in an hour's second pass is no part of the whole moved series.
    is_repeat = is_second_pass(places)
    starts = np.array([past.first for past in pasts]) - series.first
    odd = moves & (is_repeat[starts] | is_repeat[folds.ends - 1] | (series.exogenous is not None))
    forecasts, shared = np.empty((len(moves), len(folds.steps))), np.flatnonzero(moves & ~odd)
    if not moves.all():
        forecasts[~moves] = backtest(method.inner, series, folds.take(~moves), n_jobs)
    if odd.any():
        forecasts[odd] = refit_folds(method, series, folds.take(odd), n_jobs).point
    if len(shared):
        groups = list(
            inner_origins([clock], Origins.inside(series, folds.ends[shared], folds.steps))
        )
        steps = np.unique(np.concatenate([group.origins.steps for group in groups]))
        moved_folds = Folds(places[starts[shared]], places[folds.ends[shared] - 1] + 1, steps)
        paths = backtest(method.inner, moved, moved_folds, n_jobs)
        for rows, _, asked, columns in groups:
            forecasts[shared[rows]] = paths[rows][:, np.searchsorted(steps, asked.steps)[columns]]
    return forecasts
