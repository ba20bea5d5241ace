"""X with missing values, in the past and before the steps that are asked for."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression
from sktime.forecasting.compose import make_reduction
from sktime.split import ExpandingWindowSplitter

from mrf_sktime import MultiresolutionForecaster, rolling_origin
from tests.helpers import WITH_X, each_forecaster, refits, shop

X = pd.DataFrame({"heat": 3 * np.random.default_rng(1).normal(size=214)}, shop(214).index)
Y = shop(214) + 4 * X["heat"]
DELAYED = Y + 3 * X["heat"].shift(fill_value=0)


def holed(*rows):
    return X.mask(np.isin(np.arange(len(X)), rows)[:, None])


@each_forecaster(WITH_X)
@pytest.mark.parametrize("given", [holed(90), X.drop(X.index[90])], ids=["value", "row"])
def test_a_missing_past_value_warns_and_hardly_changes_the_forecast(forecaster, given):
    expected, before = forecaster.fit(Y[:200], X).predict(7, X), given.copy()
    with pytest.warns(UserWarning, match="in 1 of the past rows.*2022-04-03, in column 'heat'"):
        forecaster.fit(Y[:200], given)
    assert (forecaster.predict(7, X) - expected).abs().mean() < 1
    assert given.equals(before)


@each_forecaster(["single", "auto"])
@pytest.mark.parametrize("update_params", [True, False])
def test_the_latest_value_misleads_no_forecast_if_its_input_is_missing(forecaster, update_params):
    y = Y.copy()
    y.iloc[199] += 30  # it was hot, but nobody noted that
    with pytest.warns(UserWarning, match="X has missing values"):
        forecaster.fit(y[:195], X).update(y[195:200], holed(199), update_params)
    found = forecaster.predict(7, X)
    with pytest.warns(UserWarning, match="y has"):
        forecaster.fit(y[:195], X).update(y[195:200].mask(y == y.iloc[199]), X, update_params)
    assert_allclose(found, forecaster.predict(7, X), atol=3)


@each_forecaster(["single", "auto"])
def test_an_earlier_row_that_a_delay_needs_is_filled_with_a_warning(forecaster):
    forecaster.fit(DELAYED[:200], X)
    with pytest.warns(UserWarning, match=r"X\['heat'\] acts with a delay.*2022-07-23, 2022-07-24"):
        found = forecaster.predict([1, 4], X.iloc[[200, 203]])
    assert_allclose(found, forecaster.predict([1, 4], holed(201, 202).ffill()))
    assert abs(found.iloc[1] - forecaster.predict([4], X).item()) > 1
    with pytest.raises(ValueError, match="row for 2022-07-25"):
        forecaster.predict([1, 4], holed(203))


@pytest.mark.filterwarnings("error")
def test_without_a_delay_the_rows_of_the_steps_are_enough():
    forecaster = MultiresolutionForecaster().fit(Y[:200], X)
    assert_allclose(forecaster.predict([4], X[203:204]), forecaster.predict([4], X))


@pytest.mark.filterwarnings("ignore:X has missing")
def test_a_backtest_goes_through_holes():
    cv, given = ExpandingWindowSplitter([1, 2], 200, 5), holed(50, 199, 203)
    model = MultiresolutionForecaster()
    found = rolling_origin(model, cv, DELAYED, given).forecasts
    assert_allclose(found, refits(model, cv, DELAYED, given))
    foreign = make_reduction(LinearRegression(), window_length=7)
    found, expected = (rolling_origin(foreign, cv, Y, x).forecasts for x in (given, given.ffill()))
    assert_allclose(found, expected)
