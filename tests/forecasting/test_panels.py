import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal
from sklearn.linear_model import LinearRegression
from sklearn.tree import DecisionTreeRegressor
from sktime.split import ExpandingWindowSplitter

from mrf_sktime import MultiresolutionForecaster
from mrf_sktime import MultiresolutionForecaster as Forecaster
from tests.helpers import WITH_X, each_forecaster, panel, seasonal

PARTS = {
    "s2": seasonal(120),
    "s10": 50 * seasonal(90, seed=1, start="2021-01-20"),
    "s1": seasonal(140, seed=2) - 100,
    "s3": seasonal(120, seed=3),
}
Y = panel(PARTS)


def assert_same_rows(found, expected):
    assert found.index.equals(expected.index)
    assert_allclose(found.to_numpy().reshape(expected.shape), expected, rtol=1e-8, atol=1e-9)


@each_forecaster()
def test_each_ragged_series_is_forecast_as_if_alone(forecaster):
    points, intervals = forecaster.fit(Y).predict([1, 4]), forecaster.predict_interval([1, 4])
    assert points.index.names == ["id", "time"] and list(points.index.unique("id")) == list(PARTS)
    assert forecaster.sp_.to_dict() == dict.fromkeys(PARTS, (7,))
    for key, y in PARTS.items():
        assert_same_rows(points.loc[key], forecaster.fit(y).predict([1, 4]))
        assert_same_rows(intervals.loc[key], forecaster.predict_interval([1, 4]))


def test_series_may_differ_in_frequency():
    parts = {f: seasonal(60, freq=f) for f in ("D", "B", "W-WED", "MS")}
    forecast = Forecaster().fit(panel(parts)).predict(6)
    for key, y in parts.items():
        assert_same_rows(forecast.loc[key], Forecaster().fit(y).predict(6))


def test_hierarchies_columns_and_shuffled_rows_are_all_just_series():
    deep = pd.concat({"north": Y, "east": 2 * Y}, names=["region"]).assign(z=lambda f: f["y"] + 7)
    model = Forecaster().fit(deep.sample(frac=1, random_state=0))
    assert_same_rows(
        model.predict(3).loc[("east", "s1"), "z"], Forecaster().fit(2 * PARTS["s1"] + 7).predict(3)
    )
    assert not model.log_["east", "s1", "z"] and model.log_["east", "s2", "y"]
    wide = pd.DataFrame({"a": PARTS["s2"], "b": PARTS["s3"]})
    assert_same_rows(Forecaster().fit(wide).predict(3)["b"], Forecaster().fit(wide["b"]).predict(3))


def test_an_absolute_horizon_must_follow_every_end():
    model, day = Forecaster().fit(Y), pd.Timestamp("2021-06-01")
    assert_same_rows(model.predict([day]).loc["s10"], Forecaster().fit(PARTS["s10"]).predict([day]))
    with pytest.raises(ValueError, match=r"'s1'.*ends at 2021-05-23"):
        model.predict(pd.DatetimeIndex(["2021-05-10"]))


@each_forecaster(WITH_X)
def test_inputs_and_updates_work_per_series(forecaster):
    dates = pd.date_range("2021", periods=200)
    X = panel(
        {key: pd.Series(np.cos(np.arange(200) ** 2 + n), dates) for n, key in enumerate(PARTS)}
    )
    early = Y.groupby("id", sort=False).head(-5).drop("s3")
    forecast = forecaster.fit(early, X).update(Y, X).predict(3, X)
    for key, y in PARTS.items():
        assert_same_rows(forecast.loc[key], forecaster.fit(y, X.loc[key]).predict(3, X.loc[key]))
    shared = forecaster.fit(Y, X.loc["s1"]).predict(3, X.loc["s1"])
    assert_same_rows(shared.loc["s1"], forecast.loc["s1"])


@pytest.mark.parametrize("update_params", [True, False])
def test_update_predict_follows_each_series(update_params):
    cv, start = ExpandingWindowSplitter([1], 1), pd.Timestamp("2021-04-15")
    late = Y.index.get_level_values("time") >= start
    model = Forecaster().fit(Y[~late])
    found = model.update_predict(Y[late], cv, update_params=update_params, reset_forecaster=False)
    alone = Forecaster().fit(PARTS["s1"][:"2021-04-14"])
    assert_same_rows(
        found.loc["s1"], alone.update_predict(PARTS["s1"][start:], cv, update_params=update_params)
    )
    assert len(model.predict(1)) == len(PARTS)


BAD = {
    "infinity": lambda y: y.where(np.arange(len(y)) != 9, np.inf),
    "only missing": lambda y: y * np.nan,
    "duplicate": lambda y: pd.concat([y, y[-1:]]),
    "regular spacing": lambda y: y.rename({y.index[5]: y.index[5] + pd.Timedelta("3h")}),
    "at least": lambda y: y[:9],
    "positive": lambda y: -y,
}


@pytest.mark.parametrize("fault", BAD)
def test_one_bad_series_is_named_or_falls_back(fault):
    bad = BAD[fault](PARTS["s3"])
    y, model = panel({"good": PARTS["s2"], "bad": bad}), Forecaster.classic((2, 4), 2, log=True)
    with pytest.raises(ValueError, match=f"series 'bad'.*{fault}"):
        model.fit(y)
    with pytest.warns(UserWarning, match="1 series failed"):
        model.set_params(on_error="naive").fit(y)
    assert list(model.failures_) == ["bad"] and fault in model.failures_["bad"]
    assert_allclose(model.predict(2).loc["bad", "y"], bad.iloc[-1])
    assert len(model.predict_interval(2)) == 4
    assert_same_rows(model.predict(2).loc["good"], model.clone().fit(PARTS["s2"]).predict(2))


def test_a_series_that_fell_back_recovers_once_it_is_corrected():
    model = Forecaster(on_error="naive")
    with pytest.warns(UserWarning, match="failed"):
        model.fit(panel({"good": PARTS["s2"], "bad": BAD["infinity"](PARTS["s3"])}))
    model.update(panel({"bad": PARTS["s3"]}))
    assert not model.failures_
    assert_same_rows(model.predict(2).loc["bad"], Forecaster().fit(PARTS["s3"]).predict(2))


@pytest.mark.parametrize("regressor", [None, "linear", LinearRegression(), "elm"])
@pytest.mark.parametrize("strategy", ["recursive", "direct"])
def test_a_global_model_is_shared_and_ignores_each_series_scale(regressor, strategy):
    model = Forecaster(regressor, pooling="global", strategy=strategy, random_state=0)
    parts = {**PARTS, "new": seasonal(6)}
    forecast = model.fit(panel(parts)).predict(7)
    assert len({id(each.regression) for each in model._fitted_panel.models}) == 1
    assert (forecast.loc["s2", "y"] - seasonal(127, noise=0)[120:]).abs().mean() < 1.5
    assert (np.diff(model.predict_interval(7)) > 0).all()
    scaled = model.fit(panel({**parts, "s1": 1e6 * parts["s1"]})).predict(7)
    assert_allclose(scaled.loc["s1"] / 1e6, forecast.loc["s1"], atol=1e-6)


class CountingTree(DecisionTreeRegressor):
    def predict(self, X):
        self.batches_.append(len(X))
        return super().predict(X)

    def fit(self, X, y):
        self.batches_ = []
        return super().fit(X, y)


def test_one_predict_call_per_step_serves_a_global_panel():
    model = Forecaster(CountingTree(), pooling="global").fit(Y)
    model.predict(5)
    assert model.regressor_.iloc[0].batches_ == [4] * 5


def test_a_global_update_equals_a_fresh_fit():
    model = Forecaster(pooling="global")
    expected = model.fit(Y).predict(3)
    model.fit(Y.drop("s3").groupby("id", sort=False).head(80))
    model.update(Y, update_params=False)
    assert_frame_equal(model.update(Y).predict(3), expected)


@pytest.mark.parametrize("regressor", [None, "elm"])
def test_workers_change_nothing(regressor):
    serial, parallel = (Forecaster(regressor, n_jobs=n, random_state=0).fit(Y) for n in (1, 2))
    assert_frame_equal(parallel.predict(5), serial.predict(5), check_exact=True)
    assert_frame_equal(parallel.predict_interval(5), serial.predict_interval(5), check_exact=True)
    assert_series_equal(parallel.aggregation_, serial.aggregation_)


def test_progress_is_shown_only_on_request(capsys):
    Forecaster().fit(Y)
    assert capsys.readouterr() == ("", "")
    Forecaster(verbose=1).fit(Y)
    assert "4/4" in capsys.readouterr().err


def test_a_pool_takes_the_commonest_period_in_any_order():
    parts = {i: seasonal(100, 12 if i % 3 else 5, None, seed=i) for i in range(300)}
    for order in (parts, dict(reversed(parts.items()))):
        assert MultiresolutionForecaster(pooling="global").fit(panel(order)).sp_.iloc[0] == (12,)


@pytest.mark.filterwarnings("ignore:y has", "ignore:.*too short")
def test_a_pool_without_a_target_is_naive_in_any_order():
    parts = {"short": seasonal(3), "gappy": seasonal(100).mask(np.arange(100) >= 9)}
    for order in (parts, dict(reversed(parts.items()))):
        forecast = MultiresolutionForecaster(pooling="global").fit(panel(order)).predict(1)
        assert forecast.loc["gappy", "y"].item() == seasonal(100).iloc[8]
