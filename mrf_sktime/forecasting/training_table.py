"""The table that a fitted regression learned from, with its labels."""

from typing import Any, cast

import pandas as pd

from mrf_sktime.core.interface import seen_by, unadjusted
from mrf_sktime.forecasting.multiresolution import MultiresolutionForecaster
from mrf_sktime.forecasting.state import FittedPanel
from mrf_sktime.models.single.single_model import MultiresolutionModel
from mrf_sktime.panel.series_names import find_series


def training_table(
    forecaster: MultiresolutionForecaster, *, series: Any = None
) -> tuple[pd.DataFrame, pd.Series]:
    """Return the features and the target that the one-step regression was fitted on.

    They are what ``regressor_`` saw, so SHAP and permutation importance can explain it. The target
    is on the modelled scale: by default a change of the logarithm or, for an adapted regressor,
    what the ridge leaves of that, in units of about one.

    Parameters
    ----------
    forecaster : MultiresolutionForecaster
        Fitted on one series or many. Of a selector, pass the ``best_forecaster_``.
    series : name or list of names, optional
        Which of many series to give the rows of. The default is all that have a regression.

    Returns
    -------
    X : DataFrame
        A row for each target, indexed by its stamp, and the columns ``feature_names_``. Of several
        series, the index also has their names, and a feature that one of them lacks is NaN.
    target : Series

    Examples
    --------
    >>> from sklearn.svm import SVR
    >>> from sktime.datasets import load_airline
    >>> from mrf_sktime import MultiresolutionForecaster, training_table
    >>> forecaster = MultiresolutionForecaster(SVR()).fit(load_airline())
    >>> X, target = training_table(forecaster)
    >>> X.columns[:2].tolist(), str(X.index[-1])
    (['detail2_lag0', 'detail2_lag2'], '1960-12')
    >>> bool(forecaster.regressor_.score(X, target) > 0)
    True
    """
    if not isinstance(forecaster, MultiresolutionForecaster):
        raise TypeError(
            f"forecaster has the type {type(forecaster).__name__}; pass a fitted "
            "MultiresolutionForecaster, such as a selector's best_forecaster_"
        )
    forecaster.check_is_fitted()
    fitted = forecaster._fitted_panel
    keys = None if fitted.panel.is_single else fitted.panel.keys()
    numbers = range(len(fitted.models)) if series is None else find_series(keys, series)
    tables = {n: table for n in numbers if (table := _table_of(fitted, n)) is not None}
    if not tables:
        raise ValueError(
            "no regression was fitted, because the series is too short or failed, and got the "
            "naive forecast; fit on more values, or see failures_"
        )
    features, targets = zip(*tables.values(), strict=True)
    if keys is None or (series is not None and len(numbers) == 1):
        return features[0], targets[0]
    labels = {"keys": keys[list(tables)], "names": list(keys.names)}
    return pd.concat(features, **labels), pd.concat(targets, **labels)


def _table_of(fitted: FittedPanel, number: int) -> tuple[pd.DataFrame, pd.Series] | None:
    stored = fitted.panel.arrays(number)
    if fitted.models[number].is_naive:
        return None
    learned = stored.cut(0, fitted.learned_until[number] + 1 - stored.first)
    model = cast(MultiresolutionModel, unadjusted(fitted.models[number]))
    series = seen_by(model, fitted.models[number], learned)
    rows, places = model.training_rows(series)
    index = series.axis.labels(series.first + places).rename(fitted.panel.container.index_names[-1])
    return pd.DataFrame(rows.x, index, rows.names), pd.Series(rows.target, index, name="target")
