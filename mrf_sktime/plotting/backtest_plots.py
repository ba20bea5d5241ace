"""A backtest's forecasts, over what happened."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mrf_sktime.model_selection.result import Backtest
from mrf_sktime.plotting.canvas import (
    COLOURS,
    INK,
    SMALL_MULTIPLES,
    add_legend,
    as_written,
    label_time,
    small_multiples,
    times,
)
from mrf_sktime.plotting.forecast_plots import line_of
from mrf_sktime.plotting.selection_plots import named_backtests
from mrf_sktime.plotting.series_choice import choose_series, size_of
from mrf_sktime.utils.checks import check_integer

MARKED_CUTOFFS = 12


def plot_backtest(
    backtests: Backtest | Mapping[Any, Backtest],
    *,
    series: Any = None,
    n_history: int | None = None,
    ax: Any = None,
) -> Any:
    """Draw the forecasts of a backtest's folds over the actual values.

    Of folds that overlap, it draws the last and those before it that do not. Dotted lines mark the
    cutoffs. A backtest of one model with ``coverage`` also shows its intervals.

    Parameters
    ----------
    backtests : Backtest, BacktestComparison, or dict of backtests by name
        Results of `rolling_origin` or `nested_evaluate`.
    series : name or list of names, optional
        Which of many series to draw, each in its own axes. The default is the six largest.
    n_history : int, optional
        How many values to show before the first fold. The default is one horizon.
    ax : matplotlib.axes.Axes, optional
        Where to draw one series.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from sktime.split import ExpandingGreedySplitter
    >>> from mrf_sktime import MultiresolutionForecaster, plot_backtest, rolling_origin
    >>> cv = ExpandingGreedySplitter(test_size=12, folds=3)
    >>> result = rolling_origin(MultiresolutionForecaster(), cv, load_airline(), coverage=0.8)
    >>> plot_backtest(result).axes[0].get_legend_handles_labels()[1]
    ['actual', 'MultiresolutionForecaster', '80% interval']
    """
    named = named_backtests(backtests)
    if any(result._axes is None for result in named.values()):
        raise ValueError("this backtest was saved without its stamps; run it again")
    first = next(iter(named.values()))
    keys = first._keys
    count = None if n_history is None else check_integer("n_history", n_history, 0)
    choice = choose_series(
        keys, series, SMALL_MULTIPLES, lambda n: size_of(first._tested[n].values)
    )
    axes = small_multiples(choice, ax)
    for pane, number in zip(axes, choice.numbers, strict=True):
        _draw_actuals(pane, first._select([number]), count)
        for place, (name, result) in enumerate(named.items()):
            own = 0 if keys is None else pd.Index(result._keys).get_indexer(keys[[number]])[0]
            if own >= 0:
                colour = COLOURS[place % len(COLOURS)]
                _draw_folds(pane, result._select([own]), as_written(name), colour, len(named) == 1)
    add_legend(axes)
    return axes[0].figure


def _shown_folds(result: Backtest) -> list[int]:
    """Return the folds of one series that cover its stamps once, in the order of time."""
    folds, shown = result._tested[0].folds, list[int]()
    for fold in np.argsort(folds.ends)[::-1].tolist():
        if not shown or folds.ends[fold] + np.ptp(folds.steps) < folds.ends[shown[0]]:
            shown.insert(0, fold)
    return shown


def _draw_actuals(ax: Any, result: Backtest, n_history: int | None) -> None:
    assert result._axes is not None
    [(values, folds)], [axis] = result._tested, result._axes
    ends = folds.ends[_shown_folds(result)]
    start = max(ends[0] - (folds.horizon if n_history is None else n_history), 0)
    places = np.arange(start, min(ends[-1] + folds.horizon, len(values)))
    actual = pd.Series(values[places], axis.grid.labels(axis.first + places))
    ax.plot(*line_of(actual, axis.grid.opening is not None), color=INK, lw=1, label="actual")
    if len(ends) <= MARKED_CUTOFFS:
        for cutoff in times(axis.grid.labels(axis.first + ends - 1)):
            ax.axvline(cutoff, color=INK, linestyle=":", linewidth=0.8)
    ax.set_ylabel("value")
    label_time(ax, actual.index)


def _draw_folds(ax: Any, result: Backtest, name: str, colour: str, shades: bool) -> None:
    """Draw one line, which breaks between folds unless each has one step."""
    assert result._axes is not None
    (forecast, coverage), shown = result._with_limits(), _shown_folds(result)
    width = forecast.point.shape[1]
    cells = (np.array(shown)[:, None] * width + np.arange(width)).ravel()
    table = np.concatenate([forecast.point[..., None], forecast.knots], axis=-1)
    if (scored := result._tested[0].folds.scored) is not None:
        table[~scored] = np.nan
    rows = pd.DataFrame(table.reshape(forecast.point.size, -1), result._stamps()).iloc[cells]
    parts = [rows] if width == 1 else [rows[start:][:width] for start in range(0, len(rows), width)]
    lines = [line_of(part, result._axes[0].grid.opening is not None) for part in parts]
    at = np.concatenate([np.r_[stamps, stamps[-1:]] for stamps, _ in lines])
    values = np.concatenate([np.r_[own, own[-1:] * np.nan] for _, own in lines])
    ax.plot(at, values[:, 0], color=colour, lw=1.3, marker="." * (len(rows) == 1), label=name)
    for number, share in enumerate(coverage if shades else ()):
        shade = {"color": colour, "alpha": 0.25 / len(coverage), "linewidth": 0}
        limits = values[:, 1 + 2 * number], values[:, 2 + 2 * number]
        ax.fill_between(at, *limits, label=f"{100 * share:g}% interval", **shade)
