"""A fitted forecaster: its forecast, and what it relies on."""

from copy import copy
from typing import Any

import numpy as np
import pandas as pd

from mrf_sktime.forecasting.base import ArrayForecaster
from mrf_sktime.forecasting.state import FittedPanel
from mrf_sktime.plotting.canvas import COLOURS, INK, label_time, one_axes, times
from mrf_sktime.series.table import read_table
from mrf_sktime.utils.checks import check_integer


def plot_forecast(
    forecaster: Any,
    fh: Any = None,
    X: Any = None,
    *,
    coverage: Any = (0.8, 0.95),
    actual: Any = None,
    n_history: int | None = None,
    ax: Any = None,
) -> Any:
    """Draw the end of a series, its forecast and the forecast's intervals.

    Parameters
    ----------
    forecaster : forecaster of this library
        Fitted on one series.
    fh, X : optional
        As in ``predict``.
    coverage : float, sequence of float or None, default=(0.8, 0.95)
        The intervals to shade.
    actual : Series, optional
        What happened, to draw beside the forecast.
    n_history : int, optional
        How many past values to show. The default is five times the forecast, and at least 60.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from mrf_sktime import AutoMultiresolutionForecaster, plot_forecast
    >>> forecaster = AutoMultiresolutionForecaster().fit(load_airline())
    >>> plot_forecast(forecaster, fh=12).axes[0].get_xlabel()
    'date'
    """
    fitted = _single(forecaster)
    forecaster = copy(forecaster)  # predicting stores the horizon
    forecast = forecaster._answer(forecaster._predict, fh, X).iloc[:, 0]
    count = (
        max(60, 5 * len(forecast)) if n_history is None else check_integer("n_history", n_history)
    )
    history = fitted.panel.to_frames()[0].iloc[-count:, 0]
    ax = one_axes(ax)
    ax.plot(times(history.index), history.to_numpy(), color=INK, linewidth=1.2, label="history")
    ahead = times(forecast.index)
    ax.plot(ahead, forecast.to_numpy(), ".-", color=COLOURS[0], markersize=4, label="forecast")
    levels = [] if coverage is None else sorted(np.atleast_1d(coverage).tolist())
    if levels:
        bounds = forecaster.predict_interval(X=X, coverage=levels).to_numpy()
        for number, level in enumerate(levels):
            lower, upper = bounds[:, 2 * number], bounds[:, 2 * number + 1]
            shade = {"color": COLOURS[0], "alpha": 0.25 / (number + 1), "linewidth": 0}
            ax.fill_between(ahead, lower, upper, label=f"{100 * level:g}% interval", **shade)
    if actual is not None:
        table = read_table(actual, "actual")
        happened = table.to_frame().iloc[:, 0]
        at = times(happened.index) if table.container.stamped else ahead[: len(happened)]
        ax.plot(at, happened.to_numpy()[: len(at)], "--", color=COLOURS[1], label="actual")
    label_time(ax, history.index)
    ax.set_ylabel("value" if history.name == 0 else str(history.name))
    ax.legend(frameon=False, ncols=5, loc="lower left", bbox_to_anchor=(0, 1))
    return ax.figure


def plot_reliance(forecaster: Any, *, ax: Any = None) -> Any:
    """Draw which scales and lags a fitted regression relies on.

    A feature's reliance is how far the one-step predictions move, in root mean square, when it is
    held at its mean. For a linear model that is its weight times its standard deviation. Features
    with the same scale and lag are added up.

    Parameters
    ----------
    forecaster : MultiresolutionForecaster, AutoMultiresolutionForecaster or DEModelSelector
        Fitted on one series. For the automatic forecaster, its anchored member is shown.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from mrf_sktime import MultiresolutionForecaster, plot_reliance
    >>> figure = plot_reliance(MultiresolutionForecaster().fit(load_airline()))
    >>> figure.axes[0].get_yticklabels()[-1].get_text()
    'season, period 12'
    """
    fitted = _single(forecaster)
    reliance = fitted.models[0].reliance(fitted.panel.arrays(0))
    if reliance is None:
        raise ValueError(
            f"this {type(forecaster).__name__} has no regression on Haar features to show; pass a "
            "MultiresolutionForecaster, an automatic forecaster or a selector that has fitted one"
        )
    filters = list(reliance)
    rows = [f"{f.kind}, {'period' if f.kind == 'season' else 'width'} {f.scale}" for f in filters]
    shares = 100 * pd.Series(list(reliance.values()))
    cells = shares.groupby([rows, [each.lag for each in filters]], sort=False).sum()
    names = list(dict.fromkeys(rows))
    ax = one_axes(ax, height=1.6 + 0.35 * len(names))
    lags, heights = (
        cells.index.get_level_values(1),
        map(names.index, cells.index.get_level_values(0)),
    )
    sizes = 12 + 330 * cells.to_numpy() / (cells.max() or 1)
    dots = ax.scatter(
        lags,
        list(heights),
        sizes,
        cells.to_numpy(),
        cmap="viridis_r",
        vmin=0,
        edgecolors=INK,
        linewidths=0.4,
        zorder=2,
    )
    ax.set_xscale("symlog", base=2, linthresh=2)
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set(xlim=(-0.5, 1.4 * max(lags.max(), 2)), ylim=(len(names) - 0.3, -0.7))
    ax.set_yticks(range(len(names)), names)
    ax.set_xlabel("lag, in steps before the origin")
    ax.figure.colorbar(dots, ax=ax, label="share of reliance, %")
    return ax.figure


def _single(forecaster: Any) -> FittedPanel:
    if not isinstance(forecaster, ArrayForecaster):
        raise TypeError(
            f"forecaster has the type {type(forecaster).__name__}; pass a fitted forecaster of "
            "mrf_sktime, or use sktime.utils.plot_series"
        )
    forecaster.check_is_fitted()
    fitted = forecaster._fitted_panel
    if not fitted.panel.is_single:
        raise ValueError(
            f"the forecaster holds {len(fitted.models):,} series, and a plot shows one; "
            "fit a clone on the series that you want to see"
        )
    return fitted
