"""What sktime's compositions and containers, and scikit-learn's regressors, expect."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn.compose import ColumnTransformer
from sklearn.ensemble import RandomForestRegressor, VotingRegressor
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sktime.datatypes import convert_to
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.reconcile import ReconcilerForecaster
from sktime.forecasting.residual_booster import ResidualBoostingForecaster
from sktime.split import ExpandingWindowSplitter
from sktime.transformations import detrend, lag

from mrf_sktime import (
    AutoMultiresolutionForecaster,
    ComponentForecaster,
    read_series,
    rolling_origin,
)
from mrf_sktime import MultiresolutionForecaster as Forecaster
from tests.helpers import WITH_X, each_forecaster, panel, seasonal

Y = seasonal(72).to_period()
X = pd.DataFrame(
    {"x": np.cos(np.arange(78) ** 2), "c": ["u", "v"] * 39}, seasonal(78).to_period().index
)


@each_forecaster(WITH_X)
@pytest.mark.filterwarnings("ignore:y has")
def test_the_warm_up_repeats_the_previous_value_and_never_a_later_one(forecaster):
    y = Y.mask(np.isin(np.arange(72), [0, 3]))
    past = forecaster.fit(y).predict(range(-71, 1))
    assert_allclose(past[:5], y.iloc[[0, 1, 1, 2, 2]])
    assert past[1:].notna().all()


def test_the_reconciler_shrinks():
    parts = {
        (g, g + i): seasonal(48, seed=ord(g) * ord(i)).to_period() for g in "ABC" for i in "01"
    }
    y = pd.concat(parts, names=["g", "s", "t"]).to_frame()
    shrunk, plain = (
        ReconcilerForecaster(AutoMultiresolutionForecaster(), method).fit(y).error_cov_matrix_
        for method in ("mint_shrink", "mint_cov")
    )
    assert not np.allclose(shrunk, plain)


@pytest.mark.parametrize("method", ["bu", "wls_str", "mint_shrink"])
def test_the_reconciler_makes_the_levels_add_up(method):
    parts = {(g, i): ord(i) * seasonal(55, seed=ord(g) * ord(i)) for g in "AB" for i in "01"}
    y = read_series(
        pd.concat(parts, names=["g", "s", "t"]).rename("y").reset_index(), keys=["g", "s"]
    )
    past = y.groupby(["g", "s"]).head(48)
    forecast = ReconcilerForecaster(Forecaster(), method).fit(past).predict(range(1, 8))["y"]
    bottom = forecast.drop("__total", level="s")
    assert_allclose(forecast["__total", "__total"], bottom.groupby("t").sum())
    assert_allclose(forecast["A", "__total"], bottom["A"].groupby("t").sum())
    assert_allclose(bottom, y.loc[bottom.index, "y"], rtol=0.1)
    assert np.allclose(bottom, Forecaster().fit(past).predict(7)["y"]) == (method == "bu")


def test_residual_boosting_and_detrending_get_finite_values():
    boosted = ResidualBoostingForecaster(Forecaster(), NaiveForecaster("mean")).fit(Y, fh=[1, 2])
    assert_allclose(boosted.predict(), Forecaster().fit(Y).predict(2), rtol=0.01)
    rest = detrend.Detrender(Forecaster()).fit_transform(Y)
    assert_allclose(rest, Forecaster().fit(Y).predict_residuals())
    assert rest.notna().all()


def test_a_fit_begins_where_a_lagged_X_is_complete():
    lagged = lag.Lag([0, 2], index_out="original")
    with pytest.warns(UserWarning, match="incomplete for the first 2 values"):
        pipeline = (lagged ** Forecaster()).fit(Y, X[["x"]][:72], fh=[1, 2])
    rows = lagged.fit_transform(X[["x"]])
    assert_allclose(
        pipeline.predict(X=X[["x"]][72:74]), Forecaster().fit(Y[2:], rows).predict(2, rows)
    )


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("empty", [X[[]], np.empty((72, 0))])
def test_an_X_without_columns_is_no_X(empty):
    found = Forecaster().fit(Y[:70], empty).update(Y, empty).predict(2, empty)
    assert found.equals(Forecaster().fit(Y).predict(2))


@pytest.mark.parametrize("kind", ["polars_panel", "polars_hierarchical"])
def test_polars_panels_come_back_as_polars(kind):
    pytest.importorskip("polars")
    y = panel({"a": seasonal(), "b": seasonal(seed=1)})
    y = y if kind == "polars_panel" else pd.concat({"g": y}, names=["group"])
    found = Forecaster().fit(convert_to(y, kind)).predict(3)
    assert found.equals(convert_to(Forecaster().fit(y).predict(3), kind))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_polars_dates_are_never_taken_for_values():
    polars, y = pytest.importorskip("polars"), seasonal(60)
    given = polars.DataFrame({"__index__day": y.index.date.tolist(), "y": y.to_numpy()})
    model, twin = Forecaster().fit(given[:58]), Forecaster().fit(y[:58])
    assert model.score(given[58:], fh=2) == pytest.approx(twin.score(y[58:], fh=2))
    assert_allclose(model.predict_proba(2).mean()["y"], twin.predict(2), rtol=1e-3)
    cv = ExpandingWindowSplitter([1], 58)
    assert_allclose(rolling_origin(NaiveForecaster(), cv, given).forecasts[1], y[57:59])
    assert_allclose(ComponentForecaster(NaiveForecaster()).fit(given).predict(1)["y"], y.iloc[-1])


def test_polars_and_xarray_without_stamps_follow_on_like_arrays():
    polars, xarray = pytest.importorskip("polars"), pytest.importorskip("xarray")
    values = Y.to_numpy()
    for y in (
        polars.DataFrame({"y": values}),
        polars.Series("y", values),
        xarray.DataArray(values),
    ):
        found = Forecaster().fit(y[:60]).update(y[60:]).predict(2)
        assert type(found) is type(y)
        assert_allclose(found.to_numpy().reshape(2, -1)[:, -1], Forecaster().fit(values).predict(2))


def test_nested_estimators_get_distinct_seeds_and_a_lone_one_gets_the_seed_itself():
    forest = RandomForestRegressor(3)
    vote = VotingRegressor(
        [("a", forest), ("b", forest), ("c", RandomForestRegressor(3, random_state=7))]
    )
    seeds = [
        [
            each.random_state
            for each in Forecaster(vote, random_state=0).fit(Y).regressor_.estimators_
        ]
        for _ in range(2)
    ]
    assert seeds[0] == seeds[1] and len(set(seeds[0])) == 3 and seeds[0][2] == 7
    assert Forecaster(forest, random_state=5).fit(Y).regressor_.random_state == 5


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("strategy", ["recursive", "direct"])
def test_a_regressor_can_name_the_columns_of_X(strategy):
    columns = ColumnTransformer([("s", StandardScaler(), ["x", "c_v"])], remainder="passthrough")
    model = Forecaster(make_pipeline(columns, Ridge()), strategy=strategy).fit(Y, X)
    assert model.feature_names_ == list(model.regressor_.feature_names_in_)
    assert model.feature_names_[-3:] == ["x", "c_u", "c_v"]
    assert model.predict(2, X).notna().all()


def test_a_regressor_that_slices_arrays_still_gets_one():
    last = make_pipeline(FunctionTransformer(lambda x: x[:, -3:]), Ridge())
    named = make_pipeline(ColumnTransformer([("x", "passthrough", ["x", "c_u", "c_v"])]), Ridge())
    assert_allclose(*(Forecaster(each).fit(Y, X).predict(2, X) for each in (last, named)))


def test_a_column_named_like_a_feature_stays_apart():
    model = Forecaster("elm").fit(Y, X.rename(columns={"x": "change_lag1"}))
    assert len(set(model.feature_names_)) == model.regressor_.n_features_in_


@pytest.mark.parametrize(
    "model",
    [
        Forecaster("mlp", random_state=0),
        Forecaster.classic((2, 4), 2, "mlp", random_state=0),
        ComponentForecaster("nnetar", aggregation=(2,), random_state=0),
    ],
)
def test_the_networks_ignore_scikit_learn_s_output_setting(model):
    pytest.importorskip("polars")
    with sklearn.config_context(transform_output="polars"):
        found = model.clone().fit(Y).predict(2)
    assert found.equals(model.clone().fit(Y).predict(2))
