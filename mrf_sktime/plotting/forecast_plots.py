"""A fitted forecaster: its forecast, with the intervals."""

from copy import copy
from typing import Any

import numpy as np

from mrf_sktime.forecasting.base import ArrayForecaster
from mrf_sktime.forecasting.state import FittedPanel
from mrf_sktime.plotting.canvas import COLOURS, INK, label_time, one_axes, times, value_label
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
    fitted = single_state(forecaster)
    forecaster = copy(forecaster)  # predicting stores the horizon
    forecast = forecaster._answer(forecaster._predict, fh, X).iloc[:, 0]
    count = (
        max(60, 5 * len(forecast)) if n_history is None else check_integer("n_history", n_history)
    )
    history = fitted.panel.to_frames()[0].iloc[-count:, 0]
    ax, stamps = one_axes(ax), forecast.index
    closes = fitted.panel.histories[0].grid.opening is not None
    ax.plot(*line_of(history, history.index, closes), color=INK, linewidth=1.2, label="history")
    ax.plot(
        *line_of(forecast, stamps, closes), ".-", color=COLOURS[0], markersize=4, label="forecast"
    )
    levels = [] if coverage is None else sorted(np.atleast_1d(coverage).tolist())
    if levels:
        ahead, bounds = line_of(forecaster.predict_interval(X=X, coverage=levels), stamps, closes)
        for number, level in enumerate(levels):
            lower, upper = bounds[:, 2 * number], bounds[:, 2 * number + 1]
            shade = {"color": COLOURS[0], "alpha": 0.25 / (number + 1), "linewidth": 0}
            ax.fill_between(ahead, lower, upper, label=f"{100 * level:g}% interval", **shade)
    if actual is not None:
        table = read_table(actual, "actual")
        happened = table.to_frame().iloc[:, 0]
        at = happened.index if table.container.stamped else stamps[: len(happened)]
        ax.plot(
            *line_of(happened.iloc[: len(at)], at, closes), "--", color=COLOURS[1], label="actual"
        )
    label_time(ax, history.index)
    ax.set_ylabel(value_label(history.name))
    ax.legend(frameon=False, ncols=5, loc="lower left", bbox_to_anchor=(0, 1))
    return ax.figure


def line_of(values: Any, stamps: Any, closes: bool) -> tuple[Any, Any]:
    """Return a line's times and values. If the series ``closes``, it breaks at closed times."""
    at, values = times(stamps), values.to_numpy()
    if not closes or len(at) < 3:
        return at, values
    steps = np.diff(at)
    breaks = np.flatnonzero(steps > 1.5 * np.sort(steps)[len(steps) // 2]) + 1
    rows = np.insert(np.arange(len(at)), breaks, breaks)
    return at[rows], np.insert(values, breaks, np.nan, axis=0)


def single_state(forecaster: Any) -> FittedPanel:
    """Return the state of a forecaster of this library that is fitted on one series."""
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
