"""The anomalies of some series, beside what was expected."""

from typing import Any

import numpy as np
import pandas as pd

from mrf_sktime.operations.anomaly_report import find_anomalies
from mrf_sktime.plotting.canvas import (
    COLOURS,
    INK,
    SMALL_MULTIPLES,
    add_legend,
    label_time,
    small_multiples,
    times,
)
from mrf_sktime.plotting.series_choice import choose_series
from mrf_sktime.uncertainty.anomalies import KINDS

MARKERS = dict(
    zip(KINDS[1:], zip("ov^sXD", [*COLOURS[1:5], COLOURS[6], COLOURS[5]], strict=True), strict=True)
)
MOST_SHOWN = 2  # times the range of the sound values; a marker of 999999 would flatten them


def plot_anomalies(
    anomalies: Any,
    y: Any = None,
    X: Any = None,
    *,
    series: Any = None,
    coverage: float = 0.999,
    ax: Any = None,
) -> Any:
    """Draw the values, what was expected of them, and each anomaly by its kind.

    Parameters
    ----------
    anomalies : DataFrame or forecaster of this library
        The result of `find_anomalies`, or any rows of it; or a forecaster to find them with.
    y, X : optional
        With a forecaster, as in `find_anomalies`.
    series : name or list of names, optional
        Which of many series to draw. The default is the six with the most anomalies.
    coverage : float, default=0.999
        With a forecaster, as in `find_anomalies`.
    ax : matplotlib.axes.Axes, optional
        Where to draw one series.

    Returns
    -------
    matplotlib.figure.Figure
        An absurd value is drawn at the edge of its axes.

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from mrf_sktime import AutoMultiresolutionForecaster, find_anomalies, plot_anomalies
    >>> y = load_airline()
    >>> forecaster = AutoMultiresolutionForecaster().fit(y[:-6])
    >>> found = find_anomalies(forecaster, y[-6:] * [1, 1, 2, 1, 1, 1])
    >>> plot_anomalies(found).axes[0].get_legend_handles_labels()[1][-1]
    'spike'
    """
    if not isinstance(anomalies, pd.DataFrame):
        anomalies = find_anomalies(anomalies, y, X, coverage=coverage)
    elif y is not None or X is not None:
        raise ValueError(
            "y and X go with a forecaster; with the table of anomalies, leave them out"
        )
    keys, parts = _by_series(anomalies)
    choice = choose_series(keys, series, SMALL_MULTIPLES, lambda n: parts[n]["is_anomaly"].sum())
    if choice.caption:
        caption = f"The {len(choice.numbers)} of {len(parts):,} series with the most anomalies"
        choice = choice._replace(caption=caption)
    axes = small_multiples(choice, ax)
    for pane, number in zip(axes, choice.numbers, strict=True):
        _draw(pane, parts[number].sort_index())
    add_legend(axes)
    return axes[0].figure


def _by_series(table: pd.DataFrame) -> tuple[pd.Index | None, list[pd.DataFrame]]:
    if "is_anomaly" not in table.columns.get_level_values(-1) or table.empty:
        raise ValueError("anomalies must be the table that find_anomalies returns, with some rows")
    if table.columns.nlevels > 1:
        variables = {name: table[name] for name in table.columns.unique(0)}
        table = pd.concat(variables, names=["variable"])
        count = table.index.nlevels
        table = table.reorder_levels([*range(1, count - 1), 0, count - 1])
    if table.index.nlevels == 1:
        return None, [table]
    codes, keys = table.index.droplevel(-1).factorize()
    flat = table.set_axis(table.index.get_level_values(-1))
    return keys, [part for _, part in flat.groupby(codes)]


def _draw(ax: Any, part: pd.DataFrame) -> None:
    at, actual = times(part.index), part["actual"].to_numpy()
    sound = np.r_[actual[~part["is_anomaly"].to_numpy()], part["expected"]]
    if len(sound := sound[~np.isnan(sound)]):
        room = MOST_SHOWN * max(np.ptp(sound), np.abs(sound).max() / 2)
        actual = actual.clip(sound.min() - room, sound.max() + room)
    shade = {"color": COLOURS[0], "alpha": 0.15, "linewidth": 0}
    ax.plot(at, actual, color=INK, linewidth=1, label="actual", zorder=3)
    ax.plot(at, part["expected"].to_numpy(), color=COLOURS[0], linewidth=0.9, label="expected")
    ax.fill_between(at, part["lower"].to_numpy(), part["upper"].to_numpy(), label="limits", **shade)
    for kind, (marker, colour) in MARKERS.items():
        if (is_kind := (part["kind"] == kind).to_numpy()).any():
            style = {"s": 20, "color": colour, "marker": marker, "label": kind, "zorder": 4}
            ax.scatter(at[is_kind], actual[is_kind], **style)
    label_time(ax, part.index)
    ax.set_ylabel("value")
