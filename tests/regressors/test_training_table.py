"""The table that the regressor saw, and the weights of its rows."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.inspection import permutation_importance
from sklearn.linear_model import Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeRegressor
from sktime.split import ExpandingWindowSplitter

from mrf_sktime import AutoMultiresolutionForecaster, rolling_origin, training_table
from mrf_sktime import MultiresolutionForecaster as Forecaster
from tests.helpers import panel, refits, seasonal

Y = seasonal(330)
X = pd.DataFrame({"x": np.random.default_rng(5).normal(size=330), "c": ["u", "v"] * 165}, Y.index)


class Recorder(Ridge):
    def fit(self, X, y, sample_weight=None):
        self.seen_ = X.copy(), y.copy(), sample_weight
        return super().fit(X, y, sample_weight)


class Unweighted(Recorder):
    def fit(self, X, y):
        return super().fit(X, y)


@pytest.mark.filterwarnings("ignore:y h")
@pytest.mark.parametrize(
    "model",
    [
        Forecaster(Recorder()),
        Forecaster(Recorder(), adapt_regressor=False, threshold="soft"),
        Forecaster(Recorder(), strategy="direct", holidays="DE"),
        Forecaster(Recorder(), anchor=False, log=False),
        Forecaster(Unweighted(), half_life=50),
    ],
)
@pytest.mark.parametrize("inputs", [None, X])
def test_it_is_what_the_regressor_saw_also_after_a_frozen_update(model, inputs):
    y = Y.mask(np.arange(330) == 250).mask(np.arange(330) == 280, 1e9)
    model = model.clone().fit(y[:320], inputs).update(y, inputs, update_params=False)
    (table, target), (seen, seen_target, _) = training_table(model), model.regressor_.seen_
    assert list(table) == list(seen) == model.feature_names_
    assert_allclose(table, seen, rtol=1e-9, atol=1e-9)
    assert_allclose(target, seen_target, rtol=1e-9, atol=1e-9)
    assert table.index[-1] == Y.index[319] and Y.index[250] not in table.index


def test_a_pool_gives_the_rows_of_all_its_series_or_of_one():
    model = Forecaster(Recorder(), pooling="global").fit(
        panel({"a": Y, "b": seasonal(300, seed=1)})
    )
    table, target = training_table(model)
    assert_allclose(np.sort(target), np.sort(model.regressor_["a"].seen_[1]), atol=1e-9)
    assert table.index.names == ["id", "time"]
    assert_frame_equal(training_table(model, series="b")[0], table.loc["b"], check_freq=False)


def test_the_default_model_s_weights_apply_to_its_table():
    model = Forecaster(log=False).fit(Y)
    table, target = training_table(model)
    residuals = target - table @ model.weights_ - model.intercept_
    assert_allclose(residuals, model.predict_residuals()[table.index], atol=1e-9)


@pytest.mark.filterwarnings("error")
def test_permutation_importance_finds_the_input_that_matters():
    model = Forecaster(DecisionTreeRegressor(max_depth=4), sp=None, random_state=0)
    table, target = training_table(model.fit(100 + 9 * X["x"].abs(), X))
    found = permutation_importance(model.regressor_, table, target, n_repeats=1, random_state=0)
    assert "x" in table.columns[np.argsort(found.importances_mean)[-2:]]


@pytest.mark.filterwarnings("ignore:y is too short")
def test_without_a_regression_it_says_so():
    with pytest.raises(TypeError, match="best_forecaster_"):
        training_table(AutoMultiresolutionForecaster().fit(Y))
    with pytest.raises(ValueError, match="naive"):
        training_table(Forecaster().fit(Y[:4]))


@pytest.mark.parametrize("regressor", [None, "linear"])
@pytest.mark.parametrize("n", [200, 330])
def test_weighted_fits_equal_those_by_hand(regressor, n):
    model = Forecaster(regressor, half_life=60).fit(Y[:n])
    table, target = (each.to_numpy() for each in training_table(model))
    recency = 0.5 ** (np.arange(len(target))[::-1] / 60)
    x = np.column_stack([table, np.ones(len(table))]) if n < 300 and not regressor else table
    roots, trust = np.sqrt(recency), recency
    weights = np.linalg.lstsq(x * roots[:, None], target * roots, rcond=1e-10)[0]
    for _ in range(3 if regressor is None else 0):
        gram = x.T * trust @ x
        penalty = np.diag(gram.diagonal()) * (30 if n < 300 else 10) / recency.sum()
        weights = np.linalg.solve(gram + penalty, x.T * trust @ target)
        errors = np.abs(target - x @ weights)
        trust = recency * np.minimum(1, 2.2 * np.median(errors) / errors)
    assert_allclose(table @ model.weights_ + model.intercept_, x @ weights, atol=1e-8)


def test_a_pipeline_s_last_step_gets_the_weights():
    *_, weights = Forecaster(make_pipeline(Recorder()), half_life=10).fit(Y).regressor_[-1].seen_
    assert_allclose(weights[[-1, -11, -21]], [1, 0.5, 0.25])


@pytest.mark.parametrize("regressor", [None, Ridge(1e-6), KNeighborsRegressor(), "elm"])
def test_recent_rows_win_after_a_change_of_regime(regressor):
    noise, values = np.random.default_rng(0).normal(size=900), [0.0]
    for t, shock in enumerate(noise):
        values.append((0.9 if t < 600 else -0.9) * values[-1] + shock)
    y, cv = np.array(values), ExpandingWindowSplitter([1], 800)
    recent, even = (
        rolling_origin(model, cv, y, refit_every=None).score()
        for life in (50, None)
        for model in [Forecaster(regressor, sp=None, half_life=life, random_state=0)]
    )
    assert recent < even * (0.95 if regressor is None else 1)


@pytest.mark.parametrize("regressor", [None, "linear", Ridge()])
def test_weighted_backtests_equal_refits(regressor):
    model, cv = Forecaster(regressor, half_life=40), ExpandingWindowSplitter([1, 2], 310, 4)
    assert_allclose(rolling_origin(model, cv, Y).forecasts, refits(model, cv, Y))


@pytest.mark.parametrize("half_life", [0, -1, "long", np.nan, True])
def test_a_half_life_must_be_positive(half_life):
    with pytest.raises(ValueError, match="half_life"):
        Forecaster(half_life=half_life).fit(Y)
