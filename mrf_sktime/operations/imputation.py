"""``impute``: the history with its gaps filled from both sides."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mrf_sktime.adjustments.effect_learning import EffectLearner
from mrf_sktime.core.bounds import bounded, is_running_total
from mrf_sktime.core.forecast import Forecast
from mrf_sktime.core.interface import Model, Traits
from mrf_sktime.core.logarithm import stays_above_zero
from mrf_sktime.core.origins import Origins
from mrf_sktime.core.series_arrays import MIN_VALUES, SeriesArrays, count_observed
from mrf_sktime.operations.reporting import at_positions, each_series, state_of, stored_positions
from mrf_sktime.uncertainty.two_sided import filled
from mrf_sktime.utils.arrays import Floats
from mrf_sktime.utils.caller_warnings import holding_warnings


def impute(forecaster: Any) -> Any:
    """Return a forecaster's history with its gaps filled from both sides.

    The filling allows for all seasons, for holidays and for inputs. It reads later values, so use
    it for bills and reports, and never as the input of a backtest. The forecaster does not use it.

    Parameters
    ----------
    forecaster : forecaster of this library
        Fitted on one series or many. It is left as it is.

    Returns
    -------
    Series, DataFrame or ndarray
        ``y`` in the container that ``fit`` received, with a row for each absent stamp. Values that
        were set aside are replaced too. Missing values before a series' first one stay missing.

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from mrf_sktime import AutoMultiresolutionForecaster, impute
    >>> import warnings
    >>> y = load_airline()
    >>> with warnings.catch_warnings(action="ignore"):  # of the gap
    ...     forecaster = AutoMultiresolutionForecaster().fit(y.drop(y.index[100]))
    >>> bool(abs(impute(forecaster).iloc[100] / y.iloc[100] - 1) < 0.03)
    True
    """
    fitted = state_of(forecaster)
    panel, traits = fitted.panel, fitted.method.traits
    # Every forecaster's series gets the curves, which are learned from all that is stored by now.
    learner = EffectLearner(Traits(traits.sp, seeks_month_days=True), fitted.method.holidays, True)
    pairs = enumerate(zip(fitted.acting_models, panel.all_arrays(), strict=True))
    items = {n: pair for n, pair in pairs if _has_gaps(pair[1], panel.as_given(n).values)}
    run = partial(_imputed, learner)
    found = each_series(run, items, panel, forecaster, "imputation") if items else {}
    positions, index = stored_positions(panel)
    blocks = []
    for instance, at in enumerate(positions):
        columns = []
        for number in panel.numbers([instance]):
            history, values = panel.histories[number], panel.histories[number].values.copy()
            if number in found:
                values[-len(found[number]) :] = found[number]
            columns.append(at_positions(_straight(values), history.first, at))
        blocks.append(np.column_stack(columns))
    frame = pd.DataFrame(np.concatenate(blocks), index, panel.container.columns)
    return panel.container.restore(frame)


def _has_gaps(series: SeriesArrays, given: Floats) -> bool:
    return not np.array_equal(series.values, given)


def _straight(values: Floats) -> Floats:
    """Fill gaps along a straight line."""
    times, is_known = np.arange(len(values)), ~np.isnan(values)
    return np.interp(times, times[is_known], values[is_known]) if is_known.any() else values


def _imputed(learner: EffectLearner, model: Model, series: SeriesArrays) -> Floats:
    """Return a series' values. Its gaps are filled on ordinary days, and get their effects back."""
    values, count = series.values, len(series.values)
    if count_observed(values) < MIN_VALUES or is_running_total(values):
        return _straight(values)
    with holding_warnings():
        [(effects, _)] = learner.of_each([series._replace(past=None, past_encoding=None)])
    ordinary, places = effects.ordinary(series).values, effects.places(series, count)
    regular = np.full(np.ptp(places) + 1, np.nan)
    regular[places - places.min()] = ordinary
    is_log = stays_above_zero(ordinary[~np.isnan(ordinary)])
    estimates = filled(np.log(regular) if is_log else regular, model.periods)[places - places.min()]
    estimates = effects.restored(series, np.exp(estimates) if is_log else estimates)
    if not series.is_signed and np.fmin.reduce(values) >= 0:
        estimates = np.maximum(estimates, 0)
    # The bounds are those of a forecast of every stamp, with all the values known.
    rows = series.exogenous_after(np.array([0]), count)
    origin = Origins([series], np.array([0]), np.array([count]), np.arange(1, count + 1), rows)
    with holding_warnings():
        estimates = bounded(Forecast.of_points(estimates[None]), origin).point[0]
    return np.where(np.isnan(values), estimates, values)
