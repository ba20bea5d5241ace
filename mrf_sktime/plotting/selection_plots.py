"""Backtest errors, and the progress of a search."""

from collections.abc import Mapping
from typing import Any

from mrf_sktime.model_selection.result import Backtest
from mrf_sktime.model_selection.selector import DEModelSelector
from mrf_sktime.plotting.canvas import COLOURS, LINE_STYLES, label_time, one_axes, times
from mrf_sktime.utils.checks import check_choice


def plot_errors(
    backtests: Backtest | Mapping[str, Backtest],
    scoring: Any = "mae",
    by: str = "step",
    *,
    sp: int = 1,
    ax: Any = None,
) -> Any:
    """Draw the error of one or several backtests, by step or over time.

    Parameters
    ----------
    backtests : Backtest, or dict of them by name
        Results of `rolling_origin` or `nested_evaluate`.
    scoring : str or sktime metric, default="mae"
        Any criterion of `Backtest.score`.
    by : {"step", "cutoff"}, default="step"
        What runs along the horizontal axis.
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
    'MAE'
    """
    check_choice("by", by, ("step", "cutoff"))
    named = {backtests._name: backtests} if isinstance(backtests, Backtest) else backtests
    if not (
        isinstance(named, Mapping)
        and named
        and all(isinstance(b, Backtest) for b in named.values())
    ):
        raise TypeError("backtests must be a result of rolling_origin, or a dict of them by name")
    scores = {name: backtest.score(scoring, by=by, sp=sp) for name, backtest in named.items()}
    ax = one_axes(ax)
    for number, (name, line) in enumerate(scores.items()):
        style = {"color": COLOURS[number % len(COLOURS)], "linestyle": LINE_STYLES[number % 4]}
        marker = "." if len(line) <= 60 else None
        ax.plot(
            times(line.index), line.to_numpy(), label=name, marker=marker, linewidth=1.3, **style
        )
    label_time(ax, line.index, "steps ahead" if by == "step" else "forecast origin")
    ax.set_ylabel(_criterion_name(scoring))
    if all((line.dropna() >= 0).all() for line in scores.values()):
        ax.set_ylim(bottom=0)
    ax.legend(frameon=False, ncols=4, loc="lower left", bbox_to_anchor=(0, 1))
    return ax.figure


def plot_convergence(selector: DEModelSelector, *, ax: Any = None) -> Any:
    """Draw a search's best score after each generation.

    Parameters
    ----------
    selector : DEModelSelector
        Fitted on one series.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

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
    if not isinstance(selector, DEModelSelector) or not isinstance(selector.convergence_, list):
        raise TypeError("selector must be a DEModelSelector that was fitted on one series")
    ax, scores = one_axes(ax), selector.convergence_
    ax.plot(range(len(scores)), scores, ".-", drawstyle="steps-post", color=COLOURS[0])
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="generation", ylabel=f"best {_criterion_name(selector.scoring)} so far")
    return ax.figure


def _criterion_name(scoring: Any) -> str:
    if isinstance(scoring, str):
        return {"smape": "sMAPE", "max_error": "largest error", "mrf_aic": "mrf's AIC"}.get(
            scoring, scoring.upper()
        )
    return getattr(scoring, "__name__", type(scoring).__name__)
