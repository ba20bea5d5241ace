"""The seasonal naive forecast of all folds at once: the value one season before."""

import numpy as np
from scipy.special import ndtri

from mrf_sktime.core.folds import Folds
from mrf_sktime.core.forecast import Forecast
from mrf_sktime.core.metrics import training_means
from mrf_sktime.utils.arrays import Floats, Integers


def seasonal_naive(values: Floats, folds: Folds, period: int, levels: Floats) -> Forecast:
    """Return a row for each fold, with the quantiles at some levels.

    A missing value is taken from the season before, or else is the last value. The quantiles are
    those of a random walk from season to season, with normal steps.
    """
    ends, starts, steps = folds.ends[:, None], folds.starts[:, None], folds.steps
    period = period if period < len(values) else 1
    wanted = ends - period + (steps - 1) % period
    sources = _last_known(values, period)[np.maximum(wanted, 0)]
    is_seasonal = (wanted >= 0) & (sources >= starts)
    sources = np.where(is_seasonal, sources, _last_known(values, 1)[ends - 1])
    points = values[sources]
    if not len(levels):
        return Forecast.of_points(points)
    distances, by_step = ends + steps - 1 - sources, _mean_square_change(values, folds, 1)
    by_season = _mean_square_change(values, folds, period) * distances / period
    variances = np.where(is_seasonal & ~np.isnan(by_season), by_season, by_step * distances)
    spread = np.sqrt(np.nan_to_num(np.maximum(variances, 0)))[..., None]
    return Forecast.of_knots(points, points[..., None] + spread * ndtri(levels), ndtri(levels))


def _last_known(values: Floats, period: int) -> Integers:
    """Return the place of the latest value at or whole seasons before each place, or -1."""
    places = np.where(np.isnan(values), -1, np.arange(len(values)))
    seasons = np.pad(places, (0, -len(values) % period)).reshape(-1, period)
    return np.maximum.accumulate(seasons, axis=0).ravel()


def _mean_square_change(values: Floats, folds: Folds, lag: int) -> Floats:
    squares = (values[lag:] - values[:-lag]) ** 2
    return training_means(squares, folds.starts, folds.ends - lag)[:, None]
