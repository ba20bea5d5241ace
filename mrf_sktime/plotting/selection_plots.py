"""Backtest errors, and the progress of a search."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mrf_sktime.model_selection.result import Backtest
from mrf_sktime.model_selection.scoring import loss_sign
from mrf_sktime.model_selection.selector import DEModelSelector
from mrf_sktime.panel.series_names import find_series
from mrf_sktime.plotting.canvas import (
    COLOURS,
    LINE_STYLES,
    SMALL_MULTIPLES,
    add_legend,
    as_written,
    label_time,
    one_axes,
    small_multiples,
    times,
)
from mrf_sktime.plotting.series_choice import ALONE, choose_fitted, named_series, titles_of
from mrf_sktime.utils.checks import check_choice

CRITERION_NAMES = {
    "mae": "mean absolute error",
    "mse": "mean squared error",
    "rmse": "root mean squared error",
    "mape": "error as a share of each value (MAPE)",
    "smape": "symmetric relative error (sMAPE)",
    "wape": "error as a share of the total (WAPE)",
    "mase": "error relative to naive (MASE, lag {sp})",
    "nmse": "squared error relative to the mean's",
    "max_error": "largest error",
    "mrf_aic": "mrf's AIC",
    "mre": "mean root error",
}
SHARES = ("mape", "smape", "wape")
MARKERS = "osD^vP"
RANKED_SERIES, MARKED_POINTS, LONGEST_NAME = 20, 60, 40


def plot_errors(
    backtests: Backtest | Mapping[str, Backtest],
    scoring: Any = "mae",
    by: str = "step",
    *,
    series: Any = None,
    sp: int = 1,
    ax: Any = None,
) -> Any:
    """Draw the error of one or several backtests: by step, over time, or as a ranking of series.

    Of several backtests, the one with the best overall score is stressed.

    Parameters
    ----------
    backtests : Backtest, BacktestComparison, or dict of backtests by name
        Results of `rolling_origin` or `nested_evaluate`.
    scoring : str or sktime metric, default="mae"
        Any criterion of `Backtest.score`.
    by : {"step", "cutoff", "series"}, default="step"
        What the error is shown for. "series" ranks the 20 with the largest errors.
    series : name or list of names, optional
        Which of many series to rank, or to draw each in its own axes. By default, steps and
        cutoffs are scored over all series together.
    sp : int, default=1
        For "mase", the lag of the naive errors.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from sktime.split import ExpandingWindowSplitter
    >>> from mrf_sktime import MultiresolutionForecaster, plot_errors, rolling_origin
    >>> cv = ExpandingWindowSplitter(fh=[1, 2, 3], initial_window=120)
    >>> result = rolling_origin(MultiresolutionForecaster(), cv, load_airline())
    >>> plot_errors({"default": result}).axes[0].get_ylabel()
    'mean absolute error'
    """
    check_choice("by", by, ("step", "cutoff", "series"))
    named = named_backtests(backtests)
    named = named if series is None else _only(named, series)
    choice, groups = ALONE, [named]  # a group holds the backtests of one axes
    if series is not None and by != "series":
        keys: Any = next(iter(named.values()))._keys
        choice = named_series(keys, series)
        groups = [_only(named, keys[[number]]) for number in choice.numbers]
    scores = [
        {name: result.score(scoring, by=by, sp=sp) for name, result in group.items()}
        for group in groups
    ]
    best = _best_of(named, scoring, sp)
    if by == "series":
        if any(result._keys is None for result in named.values()):
            raise ValueError('by="series" ranks many series, but there is one; use by="step"')
        axes = [_draw_ranking(ax, scores[0], best, scoring, sp, series is None)]
    else:
        axes = small_multiples(choice, ax)
        for plot, lines in zip(axes, scores, strict=True):
            _draw_lines(plot, lines, best, by)
            _label_criterion(plot.yaxis, scoring, sp, is_short=len(axes) > 1)
    for text, place in zip(add_legend(axes).get_texts(), range(len(named)), strict=False):
        text.set_fontweight("bold" if place == best else "normal")
    return axes[0].figure


def named_backtests(backtests: Any) -> Mapping[Any, Backtest]:
    """Check one backtest or several, and return them by name."""
    named = {backtests._name: backtests} if isinstance(backtests, Backtest) else backtests
    results = list(named.values()) if isinstance(named, Mapping) else []
    if not results or not all(isinstance(result, Backtest) for result in results):
        raise TypeError("backtests must be a result of rolling_origin, or a dict of them by name")
    return named


def _only(named: Mapping[str, Backtest], series: Any) -> dict[str, Backtest]:
    return {name: test._select(find_series(test._keys, series)) for name, test in named.items()}


def _best_of(named: Mapping[str, Backtest], scoring: Any, sp: int) -> int | None:
    """Return the place of the backtest with the best score, if there is a choice."""
    if len(named) == 1:
        return None
    losses = np.array(
        [loss_sign(scoring) * result._scores(scoring, None, sp) for result in named.values()]
    )
    return int(np.nanargmin(losses)) if np.isfinite(losses).any() else None


def _draw_lines(ax: Any, scores: Mapping[str, pd.Series], best: int | None, by: str) -> None:
    for place, (name, line) in enumerate(scores.items()):
        is_best = place == best
        ax.plot(
            times(line.index),
            line.to_numpy(),
            label=as_written(name),
            color=COLOURS[place % len(COLOURS)],
            linestyle="-" if is_best else LINE_STYLES[place % len(LINE_STYLES)],
            linewidth=2.6 if is_best else 1.2,
            marker="." if len(line) <= MARKED_POINTS else None,
            zorder=3 if is_best else 2,
        )
    label_time(ax, line.index, "steps ahead" if by == "step" else "forecast made on")
    if all((line.dropna() >= 0).all() for line in scores.values()):
        ax.update_datalim([(ax.dataLim.x0, 0)], updatex=False)
        ax.autoscale(axis="y")
        ax.set_ylim(bottom=0)


def _draw_ranking(
    ax: Any, scores: Mapping[str, pd.Series], best: int | None, scoring: Any, sp: int, cuts: bool
) -> Any:
    """Draw a row for each series, with the worst under the best model first."""
    table = pd.concat(list(scores.values()), axis=1, ignore_index=True)
    is_finite = np.isfinite(table[best or 0])
    ranked = table[is_finite].sort_values(
        best or 0, ascending=loss_sign(scoring) < 0, kind="stable"
    )
    shown = ranked[:RANKED_SERIES] if cuts else ranked
    ax = one_axes(ax, height=1.5 + 0.24 * len(shown))
    for place, name in enumerate(scores):
        is_faint = best is not None and place != best
        ax.plot(
            shown[place].to_numpy(),
            range(len(shown)),
            MARKERS[place % len(MARKERS)],
            label=as_written(name),
            color=COLOURS[place % len(COLOURS)],
            fillstyle="none" if is_faint else "full",
            markersize=5 if is_faint else 7,
            zorder=2 if is_faint else 3,
        )
    names = titles_of(shown.index)
    ax.set_yticks(
        range(len(shown)),
        [as_written(n if len(n) <= LONGEST_NAME else f"{n[:LONGEST_NAME]}...") for n in names],
    )
    ax.set_ylim(max(len(shown), 1) - 0.4, -0.6)
    if (shown.fillna(0) >= 0).all(axis=None):
        ax.set_xlim(0, ax.get_xlim()[1] * 1.02)
    _label_criterion(ax.xaxis, scoring, sp)
    notes = [f"the {len(shown)} worst of {len(table):,} series"] * (len(shown) < len(ranked))
    notes += [f"{(~is_finite).sum():,} without a finite score left out"] * (not is_finite.all())
    ax.set_xlabel("; ".join([ax.get_xlabel(), *notes]))
    return ax


def _label_criterion(axis: Any, scoring: Any, sp: int = 1, is_short: bool = False) -> None:
    name = _criterion_name(scoring).format(sp=sp)
    name = name.rpartition("(")[2].removesuffix(")") if is_short else name
    axis.set_label_text(as_written(name))
    if isinstance(scoring, str) and scoring in SHARES:
        axis.set_major_formatter(_as_percent)


def _as_percent(share: float, place: Any) -> str:
    return f"{100 * share:.4g}%"


def plot_convergence(selector: DEModelSelector, *, series: Any = None, ax: Any = None) -> Any:
    """Draw a search's best score after each generation.

    If a last round chose another candidate, a dashed line shows its score.

    Parameters
    ----------
    selector : DEModelSelector
        Fitted on one series or many.
    series : name or list of names, optional
        Which of many series to draw, each in its own axes. The default is the six largest.
    ax : matplotlib.axes.Axes, optional
        Where to draw one series.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from mrf_sktime import DEModelSelector, plot_convergence
    >>> selector = DEModelSelector(aggregations=[(2, 4)], max_iter=3, random_state=0)
    >>> plot_convergence(selector.fit(load_airline())).axes[0].get_xlabel()
    'generation'
    """
    if not isinstance(selector, DEModelSelector):
        raise TypeError(
            f"selector has the type {type(selector).__name__}; pass a fitted DEModelSelector"
        )
    choice = choose_fitted(selector, series, SMALL_MULTIPLES)
    found, chosen = selector.convergence_, selector.best_score_
    if isinstance(found, list):  # one search, also if it served many series
        choice, found, chosen = ALONE, pd.Series([found]), pd.Series([chosen])
    axes = small_multiples(choice, ax)
    for plot, number in zip(axes, choice.numbers, strict=True):
        scores, score = found.iloc[number], chosen.iloc[number]
        style = {"drawstyle": "steps-post", "color": COLOURS[0], "label": "evolution"}
        plot.plot(range(len(scores)), scores, ".-", **style)
        if scores and score != scores[-1]:
            plot.axhline(score, linestyle="--", color=COLOURS[1], label="chosen model")
        plot.locator_params(axis="x", integer=True)
        plot.set_xlabel("generation")
        _label_criterion(plot.yaxis, selector.scoring, is_short=len(axes) > 1)
        plot.set_ylabel(f"{plot.get_ylabel()},\nbest so far")
    if any(len(plot.lines) > 1 for plot in axes):
        add_legend(axes)
    return axes[0].figure


def _criterion_name(scoring: Any) -> str:
    if isinstance(scoring, str):
        return CRITERION_NAMES[scoring]
    return getattr(scoring, "__name__", type(scoring).__name__)
