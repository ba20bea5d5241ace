"""Taking values back, revising X, and forecasting the stamps after the last actual value."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from mrf_sktime import AutoMultiresolutionForecaster as Auto
from mrf_sktime import InputWarning
from mrf_sktime import MultiresolutionForecaster as Single
from tests.helpers import each_forecaster, panel, seasonal
from tests.operations.loads import off, spoilt, weather_load

pytestmark = pytest.mark.filterwarnings("ignore:y has .* missing values")

Y = seasonal(120)
PAIR = panel({"a": Y, "b": 2 * Y})
LOAD, WEATHER = weather_load(30)


@pytest.mark.parametrize(
    "stamps", [Y.index[[50, 51]], ["2021-02-23", "2021-02-24"], slice("2021-02-23", "2021-02-24")]
)
def test_forgotten_values_are_as_if_they_had_been_missing(stamps):
    model = Single().fit(spoilt(Y, [50, 51], 200)).forget(stamps=stamps)
    assert_allclose(model.predict(7), Single().fit(spoilt(Y, [50, 51], np.nan)).predict(7))


@each_forecaster(["single", "auto"])
@pytest.mark.parametrize("refits", [False, True])
def test_a_mistyped_year_is_taken_back_with_its_stamp(forecaster, refits):
    wanted, typo = forecaster.fit(Y).predict(7), pd.Series([105.0], pd.to_datetime(["2022-05-04"]))
    forecaster.update(typo, update_params=refits).forget(stamps="2022-05-04")
    assert forecaster.cutoff[0] == Y.index[-1]
    pd.testing.assert_series_equal(forecaster.predict(7), wanted)


def test_frozen_weights_that_never_saw_the_value_stay():
    model = Single().fit(Y[:100]).update(spoilt(Y, 110, 150), update_params=False)
    wanted = Single().fit(Y[:100]).update(spoilt(Y, 110, np.nan), update_params=False)
    assert_allclose(model.forget(stamps=Y.index[110]).predict(7), wanted.predict(7))


def test_stamps_go_with_the_series_that_are_named():
    wanted = Single().fit(PAIR[:-1]).predict(2)
    assert_frame_equal(Single().fit(PAIR).forget(series="b", stamps=Y.index[-1]).predict(2), wanted)
    assert_frame_equal(Single().fit(PAIR).forget(stamps=PAIR.index[-1:]).predict(2), wanted)
    wide = Single().fit(PAIR["y"].unstack(0)).forget(series="b", stamps=Y.index[-1])
    assert (
        wide.cutoff[0] == Y.index[-1] and wide.forget(stamps=Y.index[-1]).cutoff[0] == Y.index[-2]
    )


def test_a_refused_or_idle_forget_changes_nothing():
    model = Single().fit(PAIR)
    wanted = model.predict(2)
    for arguments, message in [
        ({}, "needs series=, stamps= or both"),
        ({"stamps": slice(None), "series": "a"}, "'a'.*no value"),
        ({"stamps": "2021-02-01 05:00"}, "off the regular spacing"),
        ({"stamps": Y > 100}, "True and False"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            model.forget(**arguments)
    with pytest.warns(InputWarning, match="nothing is forgotten"):
        model.forget(stamps="2030-01-01")
    assert_frame_equal(model.forget(stamps=PAIR.index[:0]).predict(2), wanted)


@pytest.mark.parametrize("new", [LOAD[-26:-24], None])
def test_an_update_takes_revised_rows_of_x(new):
    first = spoilt(WEATHER, slice(-50, -26), WEATHER[-50:-26] + 3)
    model = Single().fit(LOAD[: -24 if new is None else -26], first).update(new, WEATHER[-50:])
    assert_allclose(
        model.predict(24, WEATHER), Single().fit(LOAD[:-24], WEATHER).predict(24, WEATHER)
    )


def test_an_absent_stamp_keeps_its_row_of_x_as_a_missing_value_does():
    blank = spoilt(LOAD[:-24], slice(-9, -2), np.nan)
    absent, missing = (
        Single().fit(y, WEATHER).predict(24, WEATHER) for y in (blank.dropna(), blank)
    )
    assert_allclose(absent, missing)


@each_forecaster(["single", "auto", "component"])
def test_stamps_after_the_last_actual_are_forecast_from_it(forecaster):
    y, stamps = spoilt(Y, slice(-5, None), np.nan), seasonal(122).index[-7:]
    wanted = forecaster.fit(Y[:-5]).predict_interval(stamps)
    found = forecaster.fit(y, fh=stamps).predict_interval()
    assert off(found, wanted) < 0.03 and off(forecaster.predict(), wanted.mean(axis=1)) < 0.03
    assert_allclose(forecaster.predict_interval(2), found[-2:])
    paths = forecaster.sample_paths(stamps, n_paths=200, random_state=0)
    assert off(paths.quantile([0.05, 0.95], axis=1).T, found) < 0.01
    with pytest.raises(NotImplementedError, match="in-sample"):
        forecaster.predict_interval([-5])


def test_such_stamps_take_new_inputs_and_differ_by_series():
    y = panel(
        {"a": spoilt(LOAD, slice(-24, None), np.nan), "b": spoilt(LOAD, slice(-30, None), np.nan)}
    )
    model, stamps = Auto().fit(y, WEATHER), LOAD.index[-24:]
    usual = model.predict_quantiles(stamps, alpha=0.5)
    assert off(usual.iloc[:, 0], np.tile(LOAD[-24:], 2)) < 0.04
    warmer = WEATHER[-24:].assign(temperature=26)
    assert off(model.predict_quantiles(stamps, warmer, alpha=0.5), usual) > 0.05
