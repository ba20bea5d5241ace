"""The figures of `Backtest.summary`, for a forecaster and for the seasonal naive forecast."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mrf_sktime.core import metrics
from mrf_sktime.core.forecast import Forecast
from mrf_sktime.core.seasons.periods import resolve_together, shortest_period
from mrf_sktime.model_selection.scoring import SeriesFolds
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats


@saved_as("tested_axis")
class SeriesAxis(NamedTuple):
    """Where a tested series lies in time, and what is known of its seasons."""

    grid: Any
    first: int  # the grid position of its first value
    calendar: tuple[int, ...] = ()
    sp: tuple[int, ...] | None = None  # the periods that the forecaster was given


def naive_period(tested: SeriesFolds, axis: SeriesAxis | None) -> int:
    """Return the shortest season, found before the first origin; 1 if no fold has room for it."""
    values, folds = tested
    sp, calendar = (None, ()) if axis is None else (axis.sp, axis.calendar)
    [periods] = resolve_together([sp or None], [values[: folds.ends.min()]], [calendar])
    period = shortest_period(periods)
    return period if period < (folds.ends - folds.starts).max() else 1


def show_lags(seasons: Sequence[int]) -> str:
    """Return the lags of some series' naive errors, in words."""
    low, high = min(seasons), max(seasons)
    return f"lag {low}" if low == high else f"each series' own lag, {low} to {high}"


def summary_row(
    actuals: Floats, forecast: Forecast, scales: Floats, coverage: Sequence[float]
) -> dict[str, float]:
    """Return the figures of a forecast whose knots are pairs of limits.

    ``scales`` has each fold's mean naive error. Where that is zero, MASE has no meaning.
    """
    points, known = forecast.point, ~np.isnan(actuals)
    scaled = metrics.ScoringInputs(
        np.where(scales[:, None] > 0, actuals, np.nan), points, scales[:, None]
    )
    row = {
        "MAE": metrics.score("mae", metrics.ScoringInputs(actuals, points)),
        "WAPE": metrics.score("wape", metrics.ScoringInputs(actuals, points)),
        "MASE": metrics.score("mase", scaled),
        "bias": _mean((points - actuals)[known]),
    }
    for number, share in enumerate(coverage):
        lower, upper = (forecast.knots[..., 2 * number + side][known] for side in (0, 1))
        beyond = np.maximum(np.maximum(lower - actuals[known], actuals[known] - upper), 0)
        row[with_share("coverage", share, coverage)] = _mean(beyond == 0)
        scores = upper - lower + 2 / (1 - share) * beyond
        row[with_share("interval score", share, coverage)] = _mean(scores)
    return row


def with_share(name: str, share: float, coverage: Sequence[float]) -> str:
    """Return a column's name, with its coverage if there are several."""
    return name if len(coverage) == 1 else f"{name} {share:g}"


def _mean(values: Any) -> float:
    return float(values.mean()) if len(values) else np.nan
