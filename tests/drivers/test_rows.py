import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.ensemble import ExtraTreesRegressor
from sktime.split import ExpandingWindowSplitter

from mrf_sktime import AutoMultiresolutionForecaster, MultiresolutionForecaster, rolling_origin
from tests.helpers import WITH_X, each_forecaster, seasonal

BASE, RNG = seasonal(414, noise=0.3), np.random.default_rng(1)
X = pd.DataFrame(
    {
        "price": RNG.normal(size=414),
        "holiday": np.arange(414) % 36 == 0,  # also four days before the end of training
        "shift": pd.Categorical(RNG.choice(["a", "b", "c"], 414)),
    },
    BASE.index,
)
Y = BASE + 5 * X["price"] - 40 * X["holiday"] + 6 * (X["shift"] == "b")


@each_forecaster(WITH_X)
def test_the_row_stamped_t_explains_y_at_t_and_a_holiday_does_not_echo(forecaster):
    forecast = forecaster.fit(Y[:400], X[:400]).predict(14, X[400:])
    assert (forecast - Y[400:]).abs().max() < 1.6
    assert (np.diff(forecaster.predict_interval(14, X[400:])) < 4).all()


@each_forecaster(WITH_X)
def test_rows_are_found_by_stamp_and_columns_by_name(forecaster):
    expected = forecaster.fit(Y[:400], X[:400]).predict(14, X[400:])
    messy = X.sample(frac=1, random_state=0).astype({"shift": str, "holiday": "boolean"})
    assert_allclose(forecaster.fit(Y[:400], messy).predict(14, messy.iloc[:, ::-1]), expected)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        some = forecaster.predict([2, 9], X.iloc[[401, 408]])
    was_filled = any("acts with a delay" in str(each.message) for each in caught)
    assert_allclose(some, expected.iloc[[1, 8]], atol=0.05 if was_filled else 0)


def test_arrays_are_aligned_by_position():
    model, x = MultiresolutionForecaster(sp=7), X[["price"]]
    x = x.reset_index(drop=True)  # dates would also tell which days are weekends
    expected = model.fit(Y[:400].reset_index(drop=True), x).predict(14, x)
    assert_allclose(
        model.fit(Y[:400].to_numpy(), x[:400].to_numpy()).predict(14, x[400:].to_numpy()), expected
    )


@pytest.mark.parametrize("strategy", ["recursive", "direct"])
def test_a_nonlinear_regressor_sees_the_inputs(strategy):
    y, x = BASE + 8 * X["price"].abs(), X[["price"]]
    trees = MultiresolutionForecaster(ExtraTreesRegressor(30), strategy=strategy, random_state=0)
    cv = ExpandingWindowSplitter([1], 400, 2)
    line = MultiresolutionForecaster("linear")
    errors = [rolling_origin(model, cv, y, x).score() for model in (trees, line)]
    assert errors[0] < 0.8 * errors[1]
    trees.fit(y[:400], x)
    with pytest.raises(ValueError, match="2022-02-08"):
        trees.predict([2], x[401:])


def test_what_is_missing_is_named():
    model = MultiresolutionForecaster()
    with pytest.raises(ValueError, match="row for 2022-02-07"):
        model.fit(Y[:400], X[:399])
    with pytest.raises(ValueError, match="column 'price' for 2021-01-04"):
        model.fit(Y[:400], X.assign(price=np.nan))
    with pytest.raises(ValueError, match="row for 2021-01-04"):
        model.fit(Y[:400], X[3:])
    model.fit(Y[:400], X)
    with pytest.raises(ValueError, match="2022-02-10, 2022-02-11"):
        model.predict(4, X[:402])
    with pytest.raises(ValueError, match=r"missing \['price'\], new \['cost'\]"):
        model.predict(4, X.rename(columns={"price": "cost"}))
    with pytest.raises(ValueError, match="needs X"):
        model.predict(4)
    with pytest.raises(ValueError, match="needs X"):
        model.update(Y[400:])
    with pytest.warns(UserWarning, match="category 'z'"):
        assert model.predict(4, X.assign(shift="z")).notna().all()


def test_numbers_as_text_are_not_taken_for_categories():
    with pytest.raises(TypeError, match="looks like numbers"):
        MultiresolutionForecaster().fit(
            Y, X.assign(price=X["price"].map("{:.2f}".format).str.replace(".", ","))
        )


@each_forecaster(WITH_X)
def test_an_update_with_a_new_category_equals_a_fresh_fit(forecaster):
    x = X.assign(
        shift=X["shift"].astype(str).mask((np.arange(414) > 380) & (X["shift"] == "c"), "d")
    )
    expected = forecaster.fit(Y[:400], x).predict(14, x)
    forecaster.fit(Y[:350], x[:350]).update(Y[350:400], x[350:400])
    assert_allclose(forecaster.predict(14, x), expected)


def test_an_absent_stamp_needs_no_row():
    dropped = Y.index[[100, 398]]
    with pytest.warns(UserWarning, match="2 missing"):
        model = MultiresolutionForecaster().fit(Y[:400].drop(dropped), X.drop(dropped))
    assert (model.predict(14, X) - Y[400:]).abs().mean() < 1.5


@pytest.mark.filterwarnings("ignore:y has")
@pytest.mark.parametrize("kind", [MultiresolutionForecaster, AutoMultiresolutionForecaster])
@pytest.mark.parametrize("multiplies", [False, True])
@pytest.mark.parametrize("absent", [[399], [397, 398, 399], [366]])
def test_a_gap_is_filled_net_of_the_effect(kind, multiplies, absent):
    base = seasonal(407, noise=0.3)
    holiday = pd.DataFrame({"holiday": np.arange(407) % 40 == 39}, base.index)
    y = base - holiday["holiday"] * (0.4 * base if multiplies else 40)
    model = kind().fit(y[:400].mask(np.isin(np.arange(400), absent)), holiday)
    assert (model.predict(7, holiday) - y).abs().max() < 3


def test_intervals_reuse_a_forecast_only_for_the_same_rows(monkeypatch):
    forecaster = AutoMultiresolutionForecaster().fit(Y[:400], X[:400])
    dearer = X.assign(price=X["price"] + 1)
    points = forecaster.predict(14, X[400:])
    assert_allclose(forecaster.predict(14, dearer), points + 5, atol=0.3)
    monkeypatch.delattr("mrf_sktime.models.mixer.method.mix_knots")
    assert_allclose(forecaster.predict_quantiles(14, X, [0.5]).iloc[:, 0], points)


@pytest.mark.parametrize("steps", [[1, 2, 3], [-30, 0, 2]])
def test_a_forecast_reads_the_rows_that_any_series_needs_in_any_order(steps):
    y = pd.concat({"early": Y[:380], "late": Y[:400]})
    forecaster = MultiresolutionForecaster().fit(y, pd.concat({"early": X, "late": X}))
    other = X.assign(price=-X["price"])
    found = forecaster.predict(steps, pd.concat({"late": other, "early": other})[::-1])
    for key in ("early", "late"):
        assert_allclose(
            found[key], MultiresolutionForecaster().fit(y[key], X).predict(steps, other)
        )
