"""What a fitted forecaster relies on: the mixer's candidates, or a regression's features."""

from typing import Any

import numpy as np
import pandas as pd

from mrf_sktime.core.filters.bank import Filter
from mrf_sktime.core.seasons.periods import shortest_period
from mrf_sktime.core.series_arrays import SeriesArrays
from mrf_sktime.forecasting.horizon import steps_of
from mrf_sktime.forecasting.state import FittedPanel
from mrf_sktime.models.interface import Model
from mrf_sktime.models.mixer.method import MixerModel
from mrf_sktime.plotting.canvas import COLOURS, INK, new_figure, one_axes, tidy
from mrf_sktime.plotting.forecast_plots import single_state
from mrf_sktime.utils.arrays import Floats

LEAST_STEPS, NAMED_CANDIDATES = 12, 12
INPUT_ROWS, SPACING = 9000, 11


def plot_reliance(forecaster: Any, *, ax: Any = None) -> Any:
    """Draw what a fitted forecaster relies on.

    For the automatic forecaster, that is the weight of each forecast that it mixes, step by step.
    The steps are those of the last horizon, or else one season, and at least 12.

    For a regression it is the scales and lags. A feature's reliance is how far the one-step
    predictions move, in root mean square, when it is held at its mean. For a linear model that is
    its weight times its standard deviation. Features with the same scale and lag are added up.

    With ``X``, bars below show how far each input moves the series: the root mean square of its
    part in the latest one-step predictions, as a share of the series' standard deviation.

    Parameters
    ----------
    forecaster : MultiresolutionForecaster, AutoMultiresolutionForecaster or DEModelSelector
        Fitted on one series.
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
    fitted = single_state(forecaster)
    shares = _input_shares(fitted.models[0], fitted.panel.arrays(0))
    if shares.empty:
        return _draw_model(forecaster, fitted, ax)
    heights = [4.5, 0.4 + 0.28 * len(shares)]
    if ax is None:
        ax, below = new_figure(sum(heights) + 1).subplots(2, height_ratios=heights)
        tidy(ax)
    else:
        below = ax.inset_axes([0, -0.25 - heights[1] / heights[0], 1, heights[1] / heights[0]])
    _draw_inputs(shares, tidy(below))
    return _draw_model(forecaster, fitted, ax)


def _input_shares(model: Model, series: SeriesArrays) -> pd.Series:
    """Return how far each column of X moves the series, in percent; the largest come first."""
    if series.exogenous is None:
        return pd.Series(dtype=float)
    n = len(series.values)
    ends = np.arange(min(model.warm_up, n - 1), n)[-INPUT_ROWS:]
    # They are spread out, since each costs a forecast for each column. A prime meets every phase.
    ends = ends[:: 1 if len(ends) <= INPUT_ROWS // SPACING else SPACING]
    parts = model.contributions(series, ends, np.array([1]), series.exogenous_after(ends, 1))
    moves = np.sqrt((parts[:, 0, 1:] ** 2).mean(axis=0))
    spread = np.nanstd(model.spikes.hide(series).values[-INPUT_ROWS:]) or 1
    shares = pd.Series(100 * moves / spread, list(map(str, series.encoding.columns)))
    return shares.sort_values(ascending=False, kind="stable")[:NAMED_CANDIDATES]


def _draw_inputs(shares: pd.Series, ax: Any) -> None:
    bars = ax.barh(range(len(shares)), shares, 0.6, color=COLOURS[1])
    ax.bar_label(bars, fmt="%.0f%%", padding=3)
    ax.set_yticks(range(len(shares)), shares.index)
    ax.set(ylim=(len(shares) - 0.4, -0.6), xlim=(0, 1.12 * shares.max() or 1))
    ax.set_xlabel("how far each input moves the series, in % of its standard deviation")


def _draw_model(forecaster: Any, fitted: FittedPanel, ax: Any) -> Any:
    model, series = fitted.models[0].within(fitted.panel.arrays(0))
    if isinstance(model, MixerModel):
        horizon = (
            0 if forecaster._fh is None else steps_of(forecaster._fh, fitted.panel).steps.max()
        )
        if horizon < 1:
            horizon = max(shortest_period(model.periods), LEAST_STEPS)
        return _draw_weights(model.step_weights(series, np.arange(1, horizon + 1)), ax)
    reliance = model.reliance(series)
    if reliance is None:
        raise ValueError(
            f"this {type(forecaster).__name__} has no regression on Haar features to show; pass a "
            "MultiresolutionForecaster, an automatic forecaster or a selector that has fitted one"
        )
    return _draw_features(reliance, ax)


def _draw_features(reliance: dict[Filter, float], ax: Any) -> Any:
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


def _draw_weights(weights: dict[str, Floats], ax: Any) -> Any:
    table = 100 * pd.DataFrame(weights)
    table = table[table.mean().sort_values(ascending=False).index]
    if len(others := table.columns[NAMED_CANDIDATES:]) > 1:
        table = table.drop(columns=others).assign(
            **{f"{len(others)} others": table[others].sum(axis=1)}
        )
    ax = one_axes(ax, height=1.6 + 0.28 * table.shape[1])
    extent = (0.5, len(table) + 0.5, table.shape[1] - 0.5, -0.5)
    cells = ax.imshow(
        table.T, "Blues", aspect="auto", interpolation="nearest", vmin=0, extent=extent
    )
    ax.grid(visible=False)
    ax.set_yticks(range(table.shape[1]), table.columns)
    means = ax.secondary_yaxis("right")
    means.set_yticks(range(table.shape[1]), [f"{mean:.0f}%" for mean in table.mean()])
    means.set_ylabel("mean over the steps")
    ax.locator_params(axis="x", integer=True)
    ax.set_xlabel("steps ahead")
    ax.figure.colorbar(cells, ax=ax, label="weight in the forecast, %")
    return ax.figure
