"""What a fitted forecaster relies on: the mixer's candidates, or a regression's features."""

from typing import Any

import numpy as np
import pandas as pd

from mrf_sktime.core.filters.bank import Filter
from mrf_sktime.core.seasons.periods import shortest_period
from mrf_sktime.forecasting.horizon import steps_of
from mrf_sktime.models.mixer.method import MixerModel
from mrf_sktime.plotting.canvas import INK, one_axes
from mrf_sktime.plotting.forecast_plots import single_state
from mrf_sktime.utils.arrays import Floats

LEAST_STEPS, NAMED_CANDIDATES = 12, 12


def plot_reliance(forecaster: Any, *, ax: Any = None) -> Any:
    """Draw what a fitted forecaster relies on.

    For the automatic forecaster, that is the weight of each forecast that it mixes, step by step.
    The steps are those of the last horizon, or else one season, and at least 12.

    For a regression it is the scales and lags. A feature's reliance is how far the one-step
    predictions move, in root mean square, when it is held at its mean. For a linear model that is
    its weight times its standard deviation. Features with the same scale and lag are added up.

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
