import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import ColumnTransformer
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sktime.forecasting.compose import make_reduction

from mrf_sktime import HaarWindowTransformer, MultiresolutionForecaster, make_lag_windows
from tests.helpers import seasonal, slow_features, walk


@pytest.mark.parametrize("window", [2, 3, 9, 70])
def test_auto_fits_the_width_of_the_input(window):
    X, _ = make_lag_windows(walk(100), window)
    transformer = HaarWindowTransformer().fit(X)
    settings = transformer.aggregation_, transformer.n_coefficients_
    assert_allclose(
        transformer.transform(X), [slow_features(row, *settings) for row in X], atol=1e-11
    )


def test_windows_of_pandas_are_indexed_by_their_target():
    y = seasonal(10)
    X, target = make_lag_windows(y, 3)
    assert X.index.equals(y.index[3:]) and target.equals(y[3:])
    assert_allclose(X["lag1"], y[2:-1])


def test_in_a_reduction_it_is_the_classic_model():
    y, fh = seasonal(), [1, 2, 3]
    haar = HaarWindowTransformer((2, 4), n_coefficients=2)
    reduced = make_reduction(
        make_pipeline(haar, LinearRegression(fit_intercept=False)), window_length=8
    )
    classic = MultiresolutionForecaster.classic((2, 4), 2)
    assert_allclose(reduced.fit(y).predict(fh), classic.fit(y).predict(fh))


def test_too_little_data_says_how_much_is_needed():
    with pytest.raises(ValueError, match="at least 16 columns"):
        HaarWindowTransformer((2, 8), n_coefficients=2).fit(make_lag_windows(walk(30), 10)[0])
    with pytest.raises(ValueError, match="at least 11"):
        make_lag_windows(walk(10), 10)


def test_the_documented_way_keeps_exogenous_lags_out_of_the_windows():
    assert "exogenous" in HaarWindowTransformer.__doc__
    y = seasonal(60).to_period()
    columns = ColumnTransformer(
        [("y", HaarWindowTransformer(), slice(0, 8))], remainder="passthrough"
    )
    reduction = make_reduction(make_pipeline(columns, LinearRegression()), window_length=8)
    reduction.fit(y, pd.DataFrame({"x": 1e6}, y.index))
    features = reduction.estimator_[0].transform(np.r_[y[:8], [1e6] * 8][None])[:, :-8]
    assert_allclose(features, HaarWindowTransformer().fit_transform(y.to_numpy()[None, :8]))
