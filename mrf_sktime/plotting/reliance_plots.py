"""What a fitted forecaster relies on: the mixer's candidates, or a regression's features."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from mrf_sktime.adjustments.explanations import contributions
from mrf_sktime.core.filters.bank import Filter
from mrf_sktime.core.interface import Model, layers, seen_by
from mrf_sktime.core.origins import Origins
from mrf_sktime.core.seasons.periods import shortest_period
from mrf_sktime.core.series_arrays import SeriesArrays, constant_columns
from mrf_sktime.forecasting.horizon import steps_of
from mrf_sktime.forecasting.pooled_parts import pooled_weights
from mrf_sktime.plotting.canvas import (
    COLOURS,
    INK,
    add_caption,
    add_title,
    as_written,
    check_room,
    new_figure,
    tidy,
)
from mrf_sktime.plotting.series_choice import choose_fitted
from mrf_sktime.utils.arrays import Floats, Integers

LEAST_STEPS, NAMED_CANDIDATES = 12, 12
INPUT_ROWS, SPACING = 9000, 11
ROWS_OF_SERIES = 3
ROW_HEIGHT, USUAL_HEIGHT = 0.26, 4.5  # in inches
FEATURE_WORDS = {
    "detail": "swings over",
    "smooth": "level over",
    "season": "season of",
    "change": "change over",
    "trend": "trend over",
}
MEMBER_WORDS = {
    "anchored": "regression on the series",
    "adjusted": "regression, seasons aside",
    "seasonal change": "regression",
    "direct": "regression for each step",
    "trend": "smoothed level and slope",
    "pooled": "trees that learned from all series",
}
CANDIDATE_WORDS = {
    r"^blend without the last 1$": "regressions, ignoring the last value",
    r"^blend without the last (\d+)$": r"regressions, ignoring the last \1 values",
    r"(mean|median|lowest|slope) of (\d+)$": r"\1 of the last \2 values",
    r"^adjusted (.*)": r"\1, plus seasons",
    r"drift of all": "drift of all values",
    r"^similar": "what followed similar",
}


@runtime_checkable
class WeighsCandidates(Protocol):
    """A model that mixes named forecasts."""

    def step_weights(self, series: SeriesArrays, steps: Integers) -> dict[str, Floats]: ...


@runtime_checkable
class ReliesOnFeatures(Protocol):
    """A model with a regression on Haar features."""

    def reliance(self, series: SeriesArrays) -> dict[Filter, float]: ...


def plot_reliance(forecaster: Any, *, series: Any = None, ax: Any = None) -> Any:
    """Draw what a fitted forecaster relies on.

    For the automatic forecaster, that is the weight of each forecast that it mixes, step by step.
    The steps are those of the last horizon, or else one season, and at least 12. With
    ``pooling="global"``, one row is the pooled member.

    For a regression it is the scales and lags. A feature's reliance is how far the one-step
    predictions move, in root mean square, when it is held at its mean. For a linear model that is
    its weight times its standard deviation. Features with the same scale and lag are added up.

    With ``X``, bars below show how far each input moves the series: the root mean square of its
    part in the latest one-step predictions, as a share of the series' standard deviation.

    Parameters
    ----------
    forecaster : MultiresolutionForecaster, AutoMultiresolutionForecaster or DEModelSelector
        Fitted on one series or many.
    series : name or list of names, optional
        Which of many series to draw, one below the other. The default is the three largest.
    ax : matplotlib.axes.Axes, optional
        Where to draw one series.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from mrf_sktime import MultiresolutionForecaster, plot_reliance
    >>> figure = plot_reliance(MultiresolutionForecaster().fit(load_airline()))
    >>> figure.axes[0].get_yticklabels()[-1].get_text()
    'season of 12 steps'
    """
    choice = choose_fitted(forecaster, series, ROWS_OF_SERIES)
    check_room(ax, choice)
    fitted = forecaster._fitted_panel
    drawings = [_model_drawing(forecaster, number) for number in choice.numbers]
    inputs = [_input_shares(fitted.models[n], fitted.panel.arrays(n)) for n in choice.numbers]
    if ax is None:
        heights = [
            height
            for (_, n_rows), shares in zip(drawings, inputs, strict=True)
            for height in [1 + ROW_HEIGHT * n_rows] + [_bars_height(shares)] * (not shares.empty)
        ]
        figure = new_figure(sum(heights) + 0.6 * len(heights))
        axes = iter(figure.subplots(len(heights), height_ratios=heights, squeeze=False)[:, 0])
        add_caption(figure, choice.caption)
    for (draw, _), shares, title in zip(drawings, inputs, choice.titles, strict=True):
        plot = tidy(next(axes)) if ax is None else ax
        if not shares.empty:
            part = _bars_height(shares) / USUAL_HEIGHT
            below = next(axes) if ax is None else ax.inset_axes([0, -0.25 - part, 1, part])
            _draw_inputs(shares, tidy(below))
        draw(plot)
        add_title(plot, title)
    return plot.figure


def _bars_height(shares: pd.Series) -> float:
    return 0.4 + ROW_HEIGHT * len(shares)


def _input_shares(model: Model, series: SeriesArrays) -> pd.Series:
    """Return how far each varying column moves the series, in percent; the largest come first."""
    if series.exogenous is None or model.is_naive:
        return pd.Series(dtype=float)
    n = len(series.values)
    ends = np.arange(min(model.warm_up, n - 1), n)[-INPUT_ROWS:]
    # They are spread out, since each costs a forecast for each column. A prime meets every phase.
    ends = ends[:: 1 if len(ends) <= INPUT_ROWS // SPACING else SPACING]
    parts = contributions(model, Origins.inside(series, ends, np.array([1])))
    moves = np.sqrt((parts[:, 0, 1:] ** 2).mean(axis=0))
    spread = np.nanstd(model.spikes.hide(series).values[-INPUT_ROWS:]) or 1
    shares = pd.Series(100 * moves / spread, list(map(str, series.encoding.columns)))
    shares = shares[~constant_columns([series.exogenous], len(shares))]
    return shares.sort_values(ascending=False, kind="stable")[:NAMED_CANDIDATES]


def _draw_inputs(shares: pd.Series, ax: Any) -> None:
    bars = ax.barh(range(len(shares)), shares, 0.6, color=COLOURS[1])
    ax.bar_label(bars, fmt="%.0f%%", padding=3)
    ax.set_yticks(range(len(shares)), shares.index.map(as_written))
    ax.set(ylim=(len(shares) - 0.4, -0.6), xlim=(0, 1.12 * shares.max() or 1))
    ax.set_xlabel("how far each input moves the series, in % of its standard deviation")


def _model_drawing(forecaster: Any, number: int) -> tuple[Callable[[Any], None], int]:
    """Return a function that draws one series' model on some axes, and its number of rows."""
    fitted = forecaster._fitted_panel
    *_, model = layers(fitted.models[number])
    series = seen_by(model, fitted.models[number], fitted.panel.arrays(number))
    is_pooled = fitted.pool_of(number) is not None and model.failure is None
    if isinstance(model, WeighsCandidates) or is_pooled:
        fh, alone = forecaster._fh, fitted.panel.alone(number)
        horizon = 0 if fh is None else steps_of(fh, alone).steps.max()
        if horizon < 1:
            horizon = max(shortest_period(model.periods), LEAST_STEPS)
        steps = np.arange(1, horizon + 1)
        weights = model.step_weights(series, steps) if isinstance(model, WeighsCandidates) else {}
        if is_pooled:
            pooled = pooled_weights(fitted, fitted.acting_models[number], number, steps)
            weights = {name: (1 - pooled) * own for name, own in weights.items()} | {
                "pooled": pooled
            }
        table = _largest_weights(weights)
        return partial(_draw_weights, table), table.shape[1]
    if not isinstance(model, ReliesOnFeatures):
        error = ValueError(
            f"this {type(forecaster).__name__} has no regression on Haar features to show; pass a "
            "MultiresolutionForecaster, an automatic forecaster or a selector that has fitted one"
        )
        raise fitted.panel.blame(number, error)
    reliance = model.reliance(series)
    return partial(_draw_features, reliance), len(set(map(_feature_name, reliance)))


def _feature_name(feature: Filter) -> str:
    return f"{FEATURE_WORDS[feature.kind]} {feature.scale} step{'s' * (feature.scale != 1)}"


def _candidate_name(name: str) -> str:
    """Return a name of ``member_weights_`` in words that need no manual."""
    if name in MEMBER_WORDS:
        return f"{MEMBER_WORDS[name]} ({name})"
    for pattern, words in CANDIDATE_WORDS.items():
        name = re.sub(pattern, words, name)
    return name


def _draw_features(reliance: dict[Filter, float], ax: Any) -> None:
    filters = list(reliance)
    rows = list(map(_feature_name, filters))
    shares = 100 * pd.Series(list(reliance.values()))
    cells = shares.groupby([rows, [feature.lag for feature in filters]], sort=False).sum()
    names = list(dict.fromkeys(rows))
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
    ax.set_yticks(range(len(names)), list(map(as_written, names)))
    ax.set_xlabel("how many steps back it looks")
    ax.figure.colorbar(dots, ax=ax, label="share in the forecast, %")


def _largest_weights(weights: dict[str, Floats]) -> pd.DataFrame:
    table = 100 * pd.DataFrame(weights).rename(columns=_candidate_name)
    table = table[table.mean().sort_values(ascending=False).index]
    if len(others := table.columns[NAMED_CANDIDATES:]) > 1:
        table = table.drop(columns=others).assign(
            **{f"{len(others)} others": table[others].sum(axis=1)}
        )
    return table


def _draw_weights(table: pd.DataFrame, ax: Any) -> None:
    extent = (0.5, len(table) + 0.5, table.shape[1] - 0.5, -0.5)
    cells = ax.imshow(
        table.T, "Blues", aspect="auto", interpolation="nearest", vmin=0, extent=extent
    )
    ax.grid(visible=False)
    ax.set_yticks(range(table.shape[1]), table.columns.map(as_written))
    means = ax.secondary_yaxis("right")
    means.set_yticks(range(table.shape[1]), [f"{mean:.0f}%" for mean in table.mean()])
    means.set_ylabel("mean over the steps")
    ax.locator_params(axis="x", integer=True)
    ax.set_xlabel("steps ahead")
    ax.figure.colorbar(cells, ax=ax, label="weight in the forecast, %")
