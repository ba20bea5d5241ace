"""The baseline of ``explain``, divided into a level, a trend and each season.

No model here has such parts of its own. They describe the baseline, by moving averages.
"""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import uniform_filter1d

from mrf_sktime.adjustments.adjusted_model import effects_of, periods_of
from mrf_sktime.core.series_arrays import fill_gaps
from mrf_sktime.forecasting.horizon import AskedSteps
from mrf_sktime.forecasting.state import FittedPanel
from mrf_sktime.utils.arrays import Floats, Integers


def split_baselines(
    fitted: FittedPanel, asked: AskedSteps, baselines: Floats
) -> tuple[list[str], Floats]:
    """Return the parts' names, and the ``baselines`` of shape (series, steps) with a last axis."""
    panel, models = fitted.panel, fitted.acting_models
    own = [[period for period in periods_of(model) if period > 1] for model in models]
    periods = sorted({period for each in own for period in each})
    parts = np.zeros((*baselines.shape, 2 + len(periods)))
    for number, model in enumerate(models):
        instance = number // panel.n_columns
        history = effects_of(model).ordinary(panel.arrays(number))
        steps = asked.steps[instance]
        cells = np.isfinite(baselines[number]) & (len(history.values) + steps > 0)
        cells &= True if asked.closed is None else ~asked.closed[instance]
        if cells.any():
            columns = [0, 1, *(2 + periods.index(period) for period in own[number])]
            found = _split(history.values, steps[cells], baselines[number, cells], own[number])
            parts[number][np.ix_(cells, columns)] = found
        parts[number, ~cells, 0] = baselines[number, ~cells]
    return ["level", "trend", *(f"season {period}" for period in periods)], parts


def _split(history: Floats, steps: Integers, baseline: Floats, periods: Sequence[int]) -> Floats:
    """Average each season away in turn, from the shortest. What is left is level and trend."""
    first = int(np.isnan(history).argmin())
    places, seasons = len(history) - first + steps - 1, []
    past = fill_gaps(history[first:], periods)
    longest = max((period for period in periods if period < len(past)), default=1)
    smooth = np.r_[past, _continued(past, longest, max(steps.max(), 0))]
    # A step that was not asked for repeats the season, moved as the steps round it are.
    ahead, moves = np.r_[0, steps[steps > 0]], np.r_[0, (baseline - smooth[places])[steps > 0]]
    smooth[len(past) :] += np.interp(np.arange(1, ahead[-1] + 1), ahead, moves)
    smooth[places] = baseline
    for period in periods:
        smoother = _centred_means(smooth, period) if len(smooth) > period else smooth
        seasons.append((smooth - smoother)[places])
        smooth = smoother
    level = np.full(len(places), smooth[places[0]])
    return np.column_stack([level, smooth[places] - level, *seasons])


def _continued(values: Floats, period: int, count: int) -> Floats:
    """Return ``count`` further values, in which the last season repeats with its latest drift."""
    changes = (values[period:] - values[:-period])[-period:]
    seasons, phases = np.divmod(np.arange(count), period)
    return values[-period:][phases] + (seasons + 1) * changes.sum() / max(len(changes), 1)


def _centred_means(values: Floats, period: int) -> Floats:
    """Average over one period, also at either end."""
    before, after = (_continued(each, period, period) for each in (values[::-1], values))
    means = uniform_filter1d(np.r_[before[::-1], values, after], period)
    if period % 2 == 0:
        means = (means + np.roll(means, -1)) / 2
    return means[period:-period]
