"""A fitted forecaster: its forecast, with the intervals."""

from typing import Any

import numpy as np
import pandas as pd

from mrf_sktime.panel.series_panel import SeriesPanel
from mrf_sktime.panel.table import InputTable, read_table
from mrf_sktime.plotting.canvas import (
    COLOURS,
    INK,
    SMALL_MULTIPLES,
    add_legend,
    label_time,
    small_multiples,
    times,
    value_label,
)
from mrf_sktime.plotting.marks import draw_marks, future_rows, read_marks
from mrf_sktime.plotting.series_choice import choose_fitted, narrowed, own_part
from mrf_sktime.utils.caller_warnings import one_warning_per_cause
from mrf_sktime.utils.checks import check_integer, check_shares, is_sequence

HISTORIES_PER_FORECAST, LEAST_HISTORY, MARKED_STEPS = 5, 60, 60


def plot_forecast(
    forecaster: Any,
    fh: Any = None,
    X: Any = None,
    *,
    series: Any = None,
    coverage: Any = (0.8, 0.95),
    actual: Any = None,
    mark: Any = None,
    n_history: int | None = None,
    ax: Any = None,
) -> Any:
    """Draw the end of a series, its forecast and the forecast's intervals.

    Parameters
    ----------
    forecaster : forecaster of this library
        Fitted on one series or many.
    fh, X : optional
        As in ``predict``.
    series : name or list of names, optional
        Which of many series to draw, each in its own axes. The default is the six largest.
    coverage : float, sequence of float or None, default=(0.8, 0.95)
        The intervals to shade.
    actual : Series or DataFrame, optional
        What happened, to draw beside the forecast.
    mark : name or list of names, optional
        Tick the "holidays", and the stamps at which a column of ``X``, such as a promotion, is
        not zero or has another category than its commonest.
    n_history : int, optional
        How many past values to show. The default is five times the forecast, and at least 60;
        for several series, half as many.
    ax : matplotlib.axes.Axes, optional
        Where to draw one series.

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
    choice = choose_fitted(forecaster, series, SMALL_MULTIPLES)
    has_none = coverage is None or (is_sequence(coverage) and not len(coverage))
    shares = [] if has_none else sorted(check_shares("coverage", coverage))
    count = None if n_history is None else check_integer("n_history", n_history)
    marks = read_marks(mark, forecaster._fitted_panel)
    forecaster, numbers = narrowed(forecaster, choice.numbers, X)
    with one_warning_per_cause():
        points = forecaster._answer(forecaster._predict, fh, X)
        bounds = forecaster.predict_interval(X=X, coverage=shares) if shares else None
        futures = future_rows(forecaster, X) if marks else []
    panel = forecaster._fitted_panel.panel
    table = None if actual is None else read_table(actual, "actual")
    forecasts = [own_part(points, panel, number).iloc[:, 0] for number in numbers]
    happened = [
        None if table is None else _own_actual(table, panel, number, forecast.index, len(numbers))
        for number, forecast in zip(numbers, forecasts, strict=True)
    ]
    usual = max(LEAST_HISTORY, HISTORIES_PER_FORECAST * len(forecasts[0]))
    count = count or (usual if len(numbers) == 1 else usual // 2)
    axes = small_multiples(choice, ax)
    for pane, number, forecast, known in zip(axes, numbers, forecasts, happened, strict=True):
        history = panel.alone(number).to_frames()[0].iloc[-count:, 0]
        closes = panel.histories[number].grid.opening is not None
        pane.plot(*line_of(history, closes), color=INK, linewidth=1.2, label="history")
        style = {"marker": "." if len(forecast) <= MARKED_STEPS else None, "markersize": 4}
        pane.plot(*line_of(forecast, closes), color=COLOURS[0], label="forecast", **style)
        if bounds is not None:
            _shade(pane, *line_of(own_part(bounds, panel, number), closes), shares)
        if known is not None:
            pane.plot(*line_of(known, closes), "--", color=COLOURS[1], lw=1.2, label="actual")
        if marks:
            draw_marks(pane, forecaster._fitted_panel, number, marks, count, futures[number])
        label_time(pane, history.index)
        is_column = panel.instances is None and panel.n_columns > 1  # then it is the title
        pane.set_ylabel("" if is_column else value_label(history.name))
    add_legend(axes)
    return axes[0].figure


def _shade(ax: Any, at: Any, bounds: Any, shares: list[float]) -> None:
    for number, share in enumerate(shares):
        lower, upper = bounds[:, 2 * number], bounds[:, 2 * number + 1]
        shade = {"color": COLOURS[0], "alpha": 0.25 / (number + 1), "linewidth": 0}
        ax.fill_between(at, lower, upper, label=f"{100 * share:g}% interval", **shade)


def _own_actual(
    table: InputTable, panel: SeriesPanel, number: int, stamps: pd.Index, n_drawn: int
) -> pd.Series | None:
    """Return one series' actual values, or None if the table has none of them."""
    (instance, column), rows = divmod(number, panel.n_columns), table.rows
    names, place = list(table.container.columns), 0
    if panel.instances is not None and rows.instances is not None:
        place = int(rows.instances.get_indexer(panel.instances[[instance]])[0])
    elif n_drawn > 1 and (panel.instances is not None or len(names) < panel.n_columns):
        raise ValueError("actual does not say which series its values belong to; index it like y")
    name = panel.container.columns[column]
    if place < 0 or (name not in names and 1 < len(names) != panel.n_columns):
        return None
    values = table.values[
        rows.source(place), names.index(name) if name in names else column % len(names)
    ]
    at = rows.stamps(place) if table.container.stamped else stamps[: len(values)]
    return pd.Series(values[: len(at)], at)


def line_of(values: pd.Series | pd.DataFrame, closes: bool) -> tuple[Any, Any]:
    """Return a line's times and values. If the series ``closes``, it breaks at closed times."""
    at, cells = times(values.index), values.to_numpy()
    if not closes or len(at) < 3:
        return at, cells
    steps = np.diff(at)
    breaks = np.flatnonzero(steps > 1.5 * np.sort(steps)[len(steps) // 2]) + 1
    rows = np.insert(np.arange(len(at)), breaks, breaks)
    return at[rows], np.insert(cells, breaks, np.nan, axis=0)
