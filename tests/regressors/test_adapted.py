"""A user's regressor forecasts well as it is passed."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import HistGradientBoostingRegressor as Boosted
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import (
    GammaRegressor,
    LinearRegression,
    PoissonRegressor,
    QuantileRegressor,
    Ridge,
    SGDRegressor,
    TweedieRegressor,
)
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.svm import SVR
from sklearn.tree import DecisionTreeRegressor
from sktime.split import ExpandingGreedySplitter, ExpandingWindowSplitter

from mrf_sktime import DEModelSelector, rolling_origin, training_table
from mrf_sktime import MultiresolutionForecaster as Forecaster
from tests.helpers import chaotic, panel, seasonal, walk

Y = seasonal(400)
X = pd.DataFrame({"degrees": np.random.default_rng(5).normal(20, 5, 400)}, Y.index)


def frozen(forecaster, y, steps, first, X=None):
    return rolling_origin(forecaster, ExpandingWindowSplitter(steps, first), y, X, refit_every=None)


@pytest.mark.parametrize(
    "regressor",
    [SVR(), make_pipeline(StandardScaler(), SVR()), KNeighborsRegressor(), SGDRegressor()],
)
def test_it_is_as_good_as_the_default_and_not_the_same(regressor):
    own, default = (
        frozen(Forecaster(r, random_state=0), Y, [1, 14], 300) for r in (regressor, None)
    )
    assert own.score() < 1.1 * default.score() and own.score() != default.score()


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_series_unit_does_not_matter(unit):
    model = Forecaster(KernelRidge(kernel="rbf"), log=False)
    assert_allclose(model.fit(Y * unit).predict(9) / unit, model.fit(Y).predict(9), rtol=1e-6)


def test_on_a_chaotic_series_it_takes_over_from_the_ridge():
    y, tree = chaotic(500), DecisionTreeRegressor(random_state=0)
    adapted, raw, default = (
        frozen(Forecaster(r, adapt_regressor=adapts), y, [1, 2], 400).score()
        for r, adapts in ((tree, True), (tree, False), (None, True))
    )
    assert adapted < 1.1 * raw and adapted < 0.2 * default
    assert Forecaster(tree).fit(y).regressor_share_ == 1


def test_a_recursion_that_would_explode_stays_near_the_series():
    y, cubic = chaotic(400), KernelRidge(1e-4, kernel="poly")
    forecast = Forecaster(cubic).fit(y).predict(200)
    assert y.min() / 2 < forecast.min() and forecast.max() < 2 * y.max()


def test_one_that_only_does_harm_is_left_out_and_named():
    with pytest.warns(UserWarning, match="DummyRegressor only does harm"):
        model = Forecaster(DummyRegressor(strategy="constant", constant=9)).fit(Y)
    assert model.regressor_share_ == 0
    assert_allclose(model.predict(9), Forecaster().fit(Y).predict(9))


def test_the_direct_strategy_names_a_harmful_one_once_and_not_for_every_step():
    harmful = DummyRegressor(strategy="constant", constant=9)
    with pytest.warns(UserWarning, match="only does harm") as caught:
        forecast = Forecaster(harmful, strategy="direct").fit(Y).predict(9)
    assert len(caught) == 1
    assert_allclose(forecast, Forecaster(strategy="direct").fit(Y).predict(9))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "regressor",
    [
        PoissonRegressor(),
        make_pipeline(StandardScaler(), GammaRegressor()),
        TweedieRegressor(power=1.5),
        Boosted(loss="poisson", max_iter=10),
        TransformedTargetRegressor(Ridge(), func=np.log, inverse_func=np.exp),  # it does not say so
    ],
)
def test_a_loss_that_needs_a_positive_target_gets_one(regressor):
    model = Forecaster(regressor).fit(np.random.default_rng(0).poisson(3, 300))
    assert training_table(model)[1].min() > 0
    assert model.predict(14).mean() == pytest.approx(3, abs=0.6)


@pytest.mark.parametrize("y", [seasonal(900, noise=3), 100 + walk(900, 3)], ids=["season", "walk"])
@pytest.mark.parametrize(
    ("regressor", "level", "strategy"),
    [
        (QuantileRegressor(quantile=0.15), 0.15, "recursive"),
        (Boosted(loss="quantile", quantile=0.85, max_iter=10), 0.85, "recursive"),
        (make_pipeline(StandardScaler(), QuantileRegressor(quantile=0.85)), 0.85, "direct"),
    ],
)
def test_a_quantile_loss_gives_its_quantile_at_every_step(y, regressor, level, strategy):
    result = frozen(Forecaster(regressor, log=False, strategy=strategy), y, [1, 6], 500)
    assert_allclose((result.errors < 0).mean(), level, atol=0.07)


def test_a_pipeline_sees_the_names_and_units_of_X():
    heat = FunctionTransformer(lambda frame: abs(frame - 20))
    pipeline = make_pipeline(ColumnTransformer([("heat", heat, ["degrees"])]), SVR())
    y = Y + 4 * abs(X["degrees"] - 20)
    table, _ = training_table(Forecaster(pipeline).fit(y, X))
    assert_allclose(table["degrees"], X["degrees"][table.index])
    own, line = (frozen(Forecaster(r), y, [1], 330, X).score() for r in (pipeline, "linear"))
    assert own < 0.7 * line


def test_a_bare_regressor_gets_standard_inputs_and_flags_as_they_are():
    inputs = (1000 * X).assign(flag=X["degrees"] > 20)
    table, _ = training_table(Forecaster(SVR()).fit(Y, inputs))
    assert table["degrees"].std(ddof=0) == pytest.approx(1) and set(table["flag"]) == {0, 1}


@pytest.mark.parametrize(
    "model",
    [
        Forecaster(Ridge()),
        Forecaster(LinearRegression()),
        Forecaster(SVR(), anchor=False),
        Forecaster.classic((2, 4), 2, SVR()),
        Forecaster("elm", random_state=0),
    ],
)
def test_these_are_never_adapted(model):
    switched_off = model.clone().set_params(adapt_regressor=False)
    assert model.fit(Y).predict(5).equals(switched_off.fit(Y).predict(5))


def test_switched_off_it_learns_the_raw_changes():
    _, target = training_table(Forecaster(SVR(), adapt_regressor=False).fit(Y))
    assert_allclose(target, np.log(Y).diff()[target.index])


@pytest.mark.parametrize(("preset", "kind"), [(None, "Ridge"), ("mlp", "MLPRegressor")])
def test_a_preset_s_parameter_names_the_class_to_pass(preset, kind):
    with pytest.raises(ValueError, match=kind):
        Forecaster(preset).set_params(regressor__alpha=1)
    with pytest.raises(ValueError, match=kind):
        DEModelSelector(Forecaster(preset)).set_params(forecaster__regressor__alpha=1)
    assert Forecaster(preset).set_params(regressor=Ridge(), regressor__alpha=2).regressor.alpha == 2


class NanWhenShort(Ridge):
    def fit(self, X, y):
        self.is_short_ = len(X) < 130
        return super().fit(X, y)

    def predict(self, X):
        return super().predict(X) * (np.nan if self.is_short_ else 1)


@pytest.mark.parametrize("adapts", [True, False])
@pytest.mark.parametrize("fh", [[1], [1, 2, 3], [0]])
def test_a_prediction_of_nan_is_named_or_naive_at_every_horizon(adapts, fh):
    y = panel({"short": Y[:120], "long": Y})
    model = Forecaster(NanWhenShort(), adapt_regressor=adapts)
    with pytest.raises(ValueError, match="'short': the regressor NanWhenShort predicts NaN"):
        model.fit(y).predict(fh)
    with pytest.warns(UserWarning, match="1 series failed"):
        forecast = model.set_params(on_error="naive").fit(y).predict(fh)
    assert_allclose(forecast.loc["short"], Y.iloc[119 if fh[0] else 118])


def test_a_prediction_of_nan_is_a_failure_of_a_backtest():
    y, model = panel({"short": Y[:120], "long": Y}), Forecaster(NanWhenShort(), on_error="naive")
    with pytest.warns(UserWarning, match="1 series failed"):
        result = rolling_origin(model, ExpandingGreedySplitter(1, folds=2), y)
    assert np.isfinite(result.score()) and list(result.failures) == ["short"]
