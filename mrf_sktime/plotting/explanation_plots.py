"""What a forecast is made of, and the curve that the model has fitted for each input."""

from typing import Any

import numpy as np
import pandas as pd

from mrf_sktime.adjustments.drivers.what_if import Response
from mrf_sktime.adjustments.explanations import response_to
from mrf_sktime.core.interface import Model
from mrf_sktime.core.series_arrays import SeriesArrays
from mrf_sktime.forecasting.state import FittedPanel
from mrf_sktime.panel.series_panel import SeriesPanel
from mrf_sktime.plotting.canvas import (
    COLOURS,
    INK,
    SMALL_HEIGHT,
    add_caption,
    add_legend,
    add_title,
    as_written,
    label_time,
    new_figure,
    tidy,
    value_label,
)
from mrf_sktime.plotting.forecast_plots import MARKED_STEPS, line_of
from mrf_sktime.plotting.series_choice import choose_fitted, narrowed, own_part
from mrf_sktime.utils.arrays import Floats

PART_COLOURS = (*COLOURS[1:-1], "#7F7F7F", "#332288", "#999933", "#882255")
MOST_INPUTS, CURVES_IN_ROW, ROWS_OF_SERIES = 8, 3, 4
CURVE_POINTS, MOST_BARS, TICK_LETTERS = 101, 12, 24
LASTING, AT_ONCE = "once the value has lasted", "after one step at it"
BY_TIME = "range over hours and weekdays"


def plot_explanation(forecaster: Any, fh: Any = None, X: Any = None, *, series: Any = None) -> Any:
    """Draw the parts of a forecast, and each input's fitted curve.

    The first panel shows the forecast beside its baseline, and the second what the calendar and
    each input add, as ``explain`` returns them. Each input then has a panel with its effect over
    the values that were seen: once a value has lasted, and after one step at it if that differs.
    A band spans the hours and the days of the week. Of many inputs, the eight that add most are
    shown. Several series get a row each, with the first two panels.

    Parameters
    ----------
    forecaster : forecaster of this library
        Fitted on one series or many.
    fh, X : optional
        As in ``predict``.
    series : name or list of names, optional
        Which of many series to draw. The default is the four largest.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from mrf_sktime import MultiresolutionForecaster, plot_explanation
    >>> X = pd.DataFrame({"temperature": np.random.default_rng(0).uniform(0, 35, 207)})
    >>> y = 100 + 2 * abs(X["temperature"][:200] - 18)
    >>> figure = plot_explanation(MultiresolutionForecaster().fit(y, X), fh=7, X=X)
    >>> figure.axes[-1].get_xlabel()
    'temperature'
    """
    choice = choose_fitted(forecaster, series, ROWS_OF_SERIES)
    forecaster, numbers = narrowed(forecaster, choice.numbers, X)
    fitted, whole = forecaster._fitted_panel, forecaster.explain(fh, X)
    tables = [own_part(whole, fitted.panel, number) for number in numbers]
    if fitted.panel.n_columns > 1:
        tables = [table.droplevel(0, axis=1) for table in tables]
    sizes = sum(table.iloc[:, 2:].abs().mean().to_numpy() for table in tables)
    shown = sorted(np.argsort(-sizes, kind="stable")[:MOST_INPUTS].tolist())
    if len(numbers) == 1:
        return _draw_one(fitted, numbers[0], tables[0], shown, choice.titles[0])
    figure = new_figure(height=0.9 + SMALL_HEIGHT * len(numbers))
    rows = figure.subplots(len(numbers), 2)
    for (left, right), number, parts, title in zip(
        rows, numbers, tables, choice.titles, strict=True
    ):
        _draw_parts(tidy(left), tidy(right), parts, shown, fitted.panel.alone(number))
        label_time(left, parts.index)
        add_title(left, title)
    add_caption(figure, choice.caption)
    add_legend(figure.axes)
    return figure


def _draw_one(
    fitted: FittedPanel, number: int, parts: pd.DataFrame, shown: list[int], title: str | None
) -> Any:
    panel, model = fitted.panel.alone(number), fitted.acting_models[number]
    curves = [column for column in shown if column < panel.n_known]  # a past input has none
    n_rows = -(-len(curves) // CURVES_IN_ROW)
    figure = new_figure(height=5 + 2.5 * n_rows)
    grid = figure.add_gridspec(2 + n_rows, max(1, min(len(curves), CURVES_IN_ROW)))
    top = tidy(figure.add_subplot(grid[0, :]))
    added = tidy(figure.add_subplot(grid[1, :], sharex=top))
    _draw_parts(top, added, parts, shown, panel)
    top.tick_params(labelbottom=False)
    top.xaxis.get_offset_text().set_visible(False)
    add_title(top, title)
    for ax in (top, added):
        add_legend([ax])
    for place, column in enumerate(curves):
        ax = tidy(figure.add_subplot(grid[2 + place // CURVES_IN_ROW, place % CURVES_IN_ROW]))
        _draw_input(ax, model, panel.arrays(0), column, PART_COLOURS[place + 1], top.get_ylabel())
    _add_key(figure)
    return figure


def _add_key(figure: Any) -> None:
    """Explain the marks of the inputs' panels, once and below them, where it hides nothing."""
    labels = {label for ax in figure.axes[2:] for label in ax.get_legend_handles_labels()[1]}
    if not labels:
        return
    marks: dict[str, dict[str, Any]] = {
        LASTING: {"linewidth": 2},
        AT_ONCE: {"linestyle": "--", "linewidth": 1.2, "marker": "D", "markersize": 4},
        BY_TIME: {"linewidth": 8, "alpha": 0.18},
    }
    handles = [
        figure.axes[-1].plot([], [], color=INK, label=label, **style)[0]
        for label, style in marks.items()
        if label in labels or label == LASTING
    ]
    figure.legend(handles=handles, loc="outside lower center", frameon=False, ncols=3)


def _draw_parts(
    top: Any, added: Any, parts: pd.DataFrame, shown: list[int], panel: SeriesPanel
) -> None:
    closes = panel.histories[0].grid.opening is not None
    style = {"marker": "." if len(parts) <= MARKED_STEPS else None, "linewidth": 1.4}

    def draw(ax: Any, values: pd.Series, label: str, colour: str, **others: Any) -> None:
        ax.plot(*line_of(values, closes), color=colour, label=label, **style, **others)

    draw(top, parts.sum(axis=1), "forecast", COLOURS[0])
    draw(top, parts.iloc[:, 0], "baseline", INK, linestyle="--")
    draw(added, parts.iloc[:, 1], "calendar", PART_COLOURS[0])
    for place, column in enumerate(shown):
        draw(
            added,
            parts.iloc[:, 2 + column],
            as_written(parts.columns[2 + column]),
            PART_COLOURS[place + 1],
        )
    if others := sorted(set(range(parts.shape[1] - 2)) - set(shown)):
        rest = parts.iloc[:, 2 + np.array(others)].sum(axis=1)
        draw(added, rest, f"{len(others)} others", INK, linestyle=":")
    added.axhline(0, color=INK, linewidth=0.6, zorder=1)
    top.set_ylabel(value_label(panel.container.columns[0]))
    added.set_ylabel("added to the baseline")
    label_time(added, parts.index)


def _draw_input(
    ax: Any, model: Model, series: SeriesArrays, column: int, colour: str, name: str
) -> None:
    assert series.exogenous is not None
    seen, categories = series.exogenous[:, column], series.encoding.categories[column]
    values, counts = np.unique(seen[~np.isnan(seen)], return_counts=True)
    as_bars = categories is not None or len(values) <= 2
    if as_bars:
        values = np.sort(values[np.argsort(-counts, kind="stable")[:MOST_BARS]])
    else:
        values = np.linspace(values[0], values[-1], CURVE_POINTS)
    response = response_to(model, series, column, values)
    unit = 100 if response.is_share else 1
    if as_bars:
        labels = [
            f"{v:g}" if categories is None else as_written(categories[int(v)]) for v in values
        ]
        _draw_bars(ax, labels, response, unit, colour)
    else:
        _draw_curve(ax, values, response, unit, colour)
    ax.axhline(0, color=INK, linewidth=0.6, zorder=1)
    if not np.nan_to_num(response.lasting, nan=1).any():
        ax.text(0.5, 0.7, "no effect found", ha="center", transform=ax.transAxes, color=INK)
        ax.set_ylim(-1, 1)
    ax.set_xlabel(as_written(series.encoding.columns[column]))
    ax.set_ylabel("effect, %" if response.is_share else f"effect on {name}")


def _draw_curve(ax: Any, values: Floats, response: Response, unit: float, colour: str) -> None:
    lasting = unit * response.lasting
    ax.plot(values, lasting.mean(axis=1), color=colour, linewidth=2)
    if response.at_once is not None:
        at_once = unit * response.at_once.mean(axis=1)
        ax.plot(values, at_once, "--", color=colour, linewidth=1.2, label=AT_ONCE)
    if np.nan_to_num(np.ptp(lasting, axis=1)).any():
        shade = {"color": colour, "alpha": 0.18, "linewidth": 0, "label": BY_TIME}
        ax.fill_between(values, lasting.min(axis=1), lasting.max(axis=1), **shade)


def _draw_bars(ax: Any, labels: list[str], response: Response, unit: float, colour: str) -> None:
    lasting, places = unit * response.lasting, np.arange(len(labels))
    means = lasting.mean(axis=1)
    ax.bar(places, np.nan_to_num(means), 0.6, color=colour)
    if response.at_once is not None:
        at_once = unit * response.at_once.mean(axis=1)
        ax.plot(places, at_once, "D", color=INK, markersize=4, label=AT_ONCE)
    if np.nan_to_num(np.ptp(lasting, axis=1)).any():
        ends = lasting.min(axis=1), lasting.max(axis=1)
        ax.vlines(places, *ends, color=INK, linewidth=8, alpha=0.25, label=BY_TIME)
    for place in places[np.isnan(means)]:
        ax.text(place, 0, "closed", ha="center", va="bottom", color=INK)
    is_crowded = len(labels) * max(map(len, labels)) > TICK_LETTERS
    ax.set_xticks(places, labels, rotation=45 if is_crowded else 0)
    ax.set_xlim(-0.7, len(labels) - 0.3)
    ax.use_sticky_edges = False  # or a mark at zero is cut in half
