"""Haar features of lag windows, strictly row by row, for scikit-learn."""

from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from mrf_sktime.core.filters.bank import FilterBank
from mrf_sktime.core.filters.haar import (
    DYADIC,
    check_aggregation,
    check_counts,
    counts_within,
    haar_bank,
    window_of,
)
from mrf_sktime.panel.table import read_complete
from mrf_sktime.saving.estimators import Saveable
from mrf_sktime.utils.arrays import Floats
from mrf_sktime.utils.checks import TooShortError, check_integer, is_auto, is_integer
from mrf_sktime.utils.limits import MAX_CELLS, check_limit


def make_lag_windows(y: Any, window: int) -> tuple[Any, Any]:
    """Turn a series into a table of windows and the value that follows each.

    Parameters
    ----------
    y : Series, array or list
        One series without missing values.
    window : int
        Number of past values per row.

    Returns
    -------
    X : ndarray or DataFrame of shape (len(y) - window, window)
        The windows, oldest value first. A frame is indexed by the target's stamp.
    target : ndarray or Series of length len(y) - window
        The value after each window.

    Examples
    --------
    >>> from mrf_sktime import make_lag_windows
    >>> X, target = make_lag_windows([1, 2, 3, 4], window=2)
    >>> X.tolist(), target.tolist()
    ([[1.0, 2.0], [2.0, 3.0]], [3.0, 4.0])
    """
    window = check_integer("window", window)
    series = read_complete(y)
    if len(series.values) <= window:
        raise TooShortError(
            f"y has {len(series.values)} values, but window={window} needs at least {window + 1}; "
            "use a shorter window"
        )
    cells = (len(series.values) - window) * window
    check_limit("the number of cells in the windows", cells, MAX_CELLS, "use a shorter window")
    windows = sliding_window_view(series.values[:-1], window).copy()
    target = series.values[window:].copy()
    if series.index is None:
        return windows, target
    names = [f"lag{lag}" for lag in range(window, 0, -1)]
    return series.label(windows, names, window), pd.Series(
        target, series.index[window:], name=series.name
    )


class HaarWindowTransformer(Saveable, TransformerMixin, BaseEstimator):
    """Haar features of each row of lagged values.

    Rows are independent, so any split or shuffle is safe and no history is kept.

    Every column counts as a lag of one series. sktime's ``make_reduction`` appends the lags of
    exogenous columns to the row, and they would be taken for its newest values. With ``X``, put
    this transformer in a ``ColumnTransformer`` on the first ``window_length`` columns.

    Parameters
    ----------
    aggregation : "auto" or sequence of int, default="auto"
        Increasing widths of the levels. "auto" takes the powers of two up to 32 that fit.
    n_coefficients : "auto", int or sequence of int, default="auto"
        Lags per level: one count for all, or one per level and one for the smooth.
        "auto" takes two where they fit.

    Attributes
    ----------
    aggregation_, n_coefficients_ : tuple of int
        The widths and counts used. One input column has no levels, and is passed through.

    Examples
    --------
    >>> from mrf_sktime import HaarWindowTransformer
    >>> transformer = HaarWindowTransformer((2, 4), n_coefficients=1)
    >>> transformer.fit_transform([[1, 3, 5, 11]])
    array([[3., 3., 5.]])
    >>> transformer.get_feature_names_out().tolist()
    ['detail2_lag0', 'detail4_lag0', 'smooth4_lag0']
    """

    def __init__(self, aggregation: Any = "auto", *, n_coefficients: Any = "auto") -> None:
        self.aggregation = aggregation
        self.n_coefficients = n_coefficients

    def fit(self, X: Any, y: Any = None) -> Self:
        """Choose the features for windows ``X`` of shape (rows, lags), oldest value first."""
        size = validate_data(self, X, dtype=np.float64).shape[1]
        counts = self.n_coefficients
        if is_auto(self.aggregation):
            widest = size // check_integer("n_coefficients", counts) if is_integer(counts) else size
            widths = tuple(width for width in DYADIC if width <= widest) or (2,)
        else:
            widths = check_aggregation(self.aggregation)
        if size == 1 and is_auto(self.aggregation) and (is_auto(counts) or counts == 1):
            self.aggregation_: tuple[int, ...] = ()
            self.n_coefficients_: tuple[int, ...] = (1,)
            return self
        counts = counts_within(widths, size) if is_auto(counts) else check_counts(counts, widths)
        if window_of(widths, counts) > size:
            raise TooShortError(
                f"X has {size} feature(s), but aggregation={widths} with n_coefficients={counts} "
                f"needs windows of at least {window_of(widths, counts)} columns; "
                'lower either, or leave both "auto"'
            )
        self.aggregation_, self.n_coefficients_ = widths, counts
        return self

    @property
    def _bank(self) -> FilterBank:
        return haar_bank(self.aggregation_, self.n_coefficients_)

    def transform(self, X: Any) -> Floats:
        """Return the features of each window."""
        check_is_fitted(self)
        return self._bank.apply_windows(validate_data(self, X, dtype=np.float64, reset=False))

    def get_feature_names_out(self, input_features: Any = None) -> Any:
        """Return the names of the features; lags count back from the window's last value."""
        check_is_fitted(self)
        check_input_features(self, input_features)
        return np.array(self._bank.names, dtype=object)


def check_input_features(transformer: Any, input_features: Any) -> None:
    """Refuse names that contradict the columns in ``fit``, in the words of scikit-learn."""
    if input_features is None:
        return
    if not np.array_equal(
        getattr(transformer, "feature_names_in_", input_features), input_features
    ):
        raise ValueError("input_features is not equal to feature_names_in_")
    if len(input_features) != transformer.n_features_in_:
        raise ValueError(
            f"input_features should have length equal to number of features "
            f"({transformer.n_features_in_}), got {len(input_features)}"
        )
