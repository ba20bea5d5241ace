"""``on_error="naive"`` holds wherever a series is fitted or forecast, and is always reported."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.linear_model import Ridge
from sktime.split import ExpandingWindowSplitter

from mrf_sktime import DEModelSelector, nested_evaluate, rolling_origin
from mrf_sktime import MultiresolutionForecaster as Forecaster
from tests.helpers import FORECASTERS, panel, seasonal

A, B = seasonal(120), seasonal(120, seed=1)
CV = ExpandingWindowSplitter([1, 2], 104, 4)  # it trains on 104, 108, 112 and 116 values
pytestmark = pytest.mark.filterwarnings("ignore:y has")


def reported():
    return pytest.warns(UserWarning, match="1 series failed.*'b'")


def spoiled(place, value=np.inf):
    return panel({"a": A, "b": B.mask(np.arange(120) == place, value)})


class Subclass(Forecaster):
    """It is backtested through its public methods."""


class Picky(Ridge):
    """It fails on the large changes of one series: always in predict, or in a short fit."""

    def fit(self, X, y):
        if len(X) < self.alpha and np.ptp(y) > 1000:
            raise RuntimeError("too few rows")
        return super().fit(X, y)

    def predict(self, X):
        if not self.fit_intercept and np.ptp(X) > 1000:
            raise RuntimeError("too large")
        return super().predict(X)


class Hungry(Ridge):
    def fit(self, X, y):
        if X.shape[1] > 3:
            raise MemoryError("simulated")
        return super().fit(X, y)


@pytest.mark.parametrize(
    ("model", "value"),
    [
        (Forecaster(), np.inf),
        (Forecaster("linear", log=True), -1),
        (Forecaster(missing="raise"), np.nan),
        (Forecaster(pooling="global"), np.inf),
        (Forecaster(pooling="global", log=True), -1),
        (Subclass(), np.inf),
        (FORECASTERS["selector"], np.inf),
    ],
)
def test_a_backtest_is_naive_from_the_fault_on_and_not_before(model, value):
    run = nested_evaluate if isinstance(model, DEModelSelector) else rolling_origin
    with pytest.raises(ValueError, match="series 'b'"):
        run(model, CV, spoiled(109, value))
    with reported():
        result = run(model.clone().set_params(on_error="naive"), CV, spoiled(109, value))
    sound = run(model, CV, panel({"a": A, "b": B})).forecasts.loc["b"]
    assert list(result.failures) == ["b"]
    assert_allclose(result.forecasts.loc["b"][:2], sound[:2])
    assert_allclose(result.forecasts.loc["b"][2:].T, [B.iloc[[111, 115]]] * 2)


@pytest.mark.parametrize("bad", [B[:50], pd.concat([B, B[5:6]]), B * np.nan])
def test_a_series_that_cannot_be_split_is_left_out_of_a_backtest(bad):
    with reported():
        result = rolling_origin(Forecaster(on_error="naive"), CV, panel({"b": bad, "a": A}))
    assert list(result.failures) == ["b"]
    assert result.score(by="series").to_dict() == {"a": rolling_origin(Forecaster(), CV, A).score()}


@pytest.mark.parametrize("pooling", ["local", "global"])
def test_a_frozen_update_reports_a_fault_and_keeps_the_weights_for_sound_data(pooling):
    model = Forecaster(on_error="naive", pooling=pooling).fit(panel({"a": A[:100], "b": B[:100]}))
    twin = model.clone().fit(panel({"a": A[:100], "b": B[:100]}))
    with reported():
        model.update(spoiled(109), update_params=False)
    assert "infinity" in model.failures_["b"]
    assert (model.predict(3).loc["b", "y"] == B.iloc[-1]).all()
    for each in (model, twin):
        each.update(panel({"a": A, "b": B}), update_params=False)
    assert not model.failures_
    assert_frame_equal(model.predict(3), twin.predict(3))


@pytest.mark.parametrize("refit", [True, False])
def test_update_predict_is_naive_from_the_fault_on(refit):
    model = Forecaster(on_error="naive").fit(panel({"a": A[:110], "b": B[:110]}))
    with reported():
        found = model.update_predict(spoiled(115).groupby("id").tail(8), None, None, refit, False)
    is_naive = found.loc["b", "y"].to_numpy() == B.to_numpy()[[112, 113, 114, 114, 116, 117, 118]]
    assert is_naive.tolist() == [False] * 3 + [True] * 4
    assert list(model.failures_) == ["b"]


@pytest.mark.parametrize("fault", ["infinity", "duplicate", "absent"])
def test_a_fault_in_one_series_X_is_that_series_alone(fault):
    x = np.cos(pd.Series(np.arange(123.0), seasonal(123).index) ** 2)
    own = {
        "infinity": x.mask(np.arange(123) == 9, np.inf),
        "duplicate": pd.concat([x, x[9:10]]),
        "absent": x[9:],
    }
    X = panel({"a": x, "b": own[fault]})
    with reported():
        model = Forecaster(on_error="naive").fit(panel({"a": A, "b": B}), X)
    expected = np.r_[Forecaster().fit(A, x).predict(3, x), [B.iloc[-1]] * 3]
    assert_allclose(model.predict(3, X)["y"], expected)


def test_a_series_that_lacks_future_rows_is_naive_for_that_call_unless_all_do():
    x = np.cos(pd.Series(np.arange(123.0), seasonal(123).index) ** 2)
    y, whole, lacking = (panel({"a": a, "b": b}) for a, b in [(A, B), (x, x), (x, x[:121])])
    with pytest.raises(ValueError, match="series 'b': X is missing its row"):
        Forecaster().fit(y, whole).predict(3, lacking)
    model = Forecaster(on_error="naive").fit(y, whole)
    with reported():
        quantiles = model.predict_quantiles(3, lacking, [0.5, 0.9])
    sound = model.predict_quantiles(3, whole, [0.5, 0.9])
    assert_frame_equal(quantiles.loc["a"], sound.loc["a"])
    assert_allclose(quantiles.loc["b", ("y", 0.5)], B.iloc[-1])
    assert (np.diff(quantiles.loc["b"]) > np.diff(sound.loc["b"])).all() and not model.failures_
    with pytest.raises(ValueError, match="X is missing its row"):
        model.predict(3, x[:121].rename("y"))


def test_a_stamp_far_beyond_the_gap_limit_is_not_stored():
    y = panel({"a": seasonal(50, freq=None), "b": seasonal(50, freq=None)})
    with reported():
        model = (
            Forecaster(on_error="naive").fit(y).update(panel({"b": pd.Series([1.0], [5_000_000])}))
        )
    assert model.cutoff[0] == 49 and "absent stamps" in model.failures_["b"]


def test_the_time_axis_lent_to_a_faulty_series_ignores_the_order():
    weekly = seasonal(30, freq="W")
    parts = {"w": weekly, "a": A[:40], "c": A[:40], "b": pd.concat([B[:20], B[3:4]])}
    for order in ("wacb", "acwb"):
        with reported():
            model = Forecaster(on_error="naive").fit(panel({name: parts[name] for name in order}))
        assert model.predict(2).loc["b"].index.equals(B.index[20:22])


@pytest.mark.parametrize(
    ("regressor", "method"), [(Picky(fit_intercept=False), "predict"), (Picky(80), "predict_var")]
)
def test_a_series_that_fails_in_a_forecast_is_named_or_naive(regressor, method):
    y, model = (
        panel({"a": A, "b": 1000 * B}),
        Forecaster(regressor, adapt_regressor=False, log=False),
    )
    with pytest.raises(RuntimeError, match="series 'b'"):
        getattr(model.fit(y), method)(2)
    with reported():
        found = getattr(model.set_params(on_error="naive").fit(y), method)(2)
    assert found.notna().all().item()
    assert_allclose(found.loc["a", "y"], np.ravel(getattr(model.fit(A), method)(2)))


def test_a_lack_of_memory_decides_nothing():
    base = Forecaster.classic((2,), 1, Hungry())
    with pytest.raises(MemoryError):
        DEModelSelector(base, aggregations=[(2, 4)], bounds=(1, 2)).fit(A)
    with pytest.raises(MemoryError):
        Forecaster(Hungry(), on_error="naive").fit(panel({"a": A, "b": B}))
