import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sktime.datasets import load_airline
from sktime.forecasting.compose import TransformedTargetForecaster
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.split import ExpandingWindowSplitter
from sktime.transformations.boxcox import LogTransformer

from mrf_sktime import MultiresolutionForecaster as Forecaster
from tests.helpers import dense, seasonal, slow_features, walk

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
Y = seasonal(200)


@pytest.mark.parametrize(("n", "sp"), [(40, []), (144, [12]), (1250, [7, 365]), (1500, [24, 168])])
def test_the_default_is_the_model_of_the_manual(n, sp):
    y = seasonal(n, sp[0] if sp else 5).to_numpy()
    model = Forecaster(sp=sp).fit(y)
    filters = dense(model._fitted_panel.models[0].regression.first.bank)
    path, window, short = list(np.log(y)), filters.shape[1], n < 300

    def row(end):
        return np.r_[filters @ path[end - window : end][::-1], [1] * short]

    x, target = np.array([row(end) for end in range(window, n)]), np.diff(path)[window - 1 :]
    trust = np.ones(len(x))
    for _ in range(3):
        gram = x.T * trust @ x
        penalty = np.diag(gram.diagonal()) * (30 if short else 10) / len(x)
        weights = np.linalg.solve(gram + penalty, x.T * trust @ target)
        errors = np.abs(target - x @ weights)
        trust = np.minimum(1, 2.2 * np.median(errors) / errors)
    for end in range(n, n + 14):
        path.append(path[-1] + row(end) @ weights)
    assert_allclose(model.predict(14), np.exp(path[n:]), rtol=1e-7)


def test_the_classic_model_continues_a_linear_recurrence():
    t = np.arange(130)
    y = 10 + 0.3 * t + 4 * np.sin(t * 0.7) + 1.01**t
    assert_allclose(Forecaster.classic((2, 4), 4).fit(y[:100]).predict(30), y[100:], rtol=1e-7)


@pytest.mark.parametrize("regressor", [None, "linear", "elm", "mlp", Ridge()])
@pytest.mark.parametrize("anchor", [True, False])
@pytest.mark.parametrize("level", [0.0, -3.5, 1e9])
def test_a_constant_gives_that_constant(regressor, anchor, level):
    model = Forecaster(regressor, anchor=anchor, random_state=0).fit(np.full(60, level))
    assert_allclose(model.predict(20), level, rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize("regressor", [None, "linear", "elm"])
@pytest.mark.parametrize("settings", [{}, {"log": False}, {"log": False, "anchor": False}])
@pytest.mark.parametrize("unit", [1e-12, 1e6])
def test_scaling_the_series_scales_the_forecast(regressor, settings, unit):
    model = Forecaster(regressor, random_state=0, **settings)
    assert_allclose(model.fit(Y * unit).predict(9) / unit, model.fit(Y).predict(9), rtol=1e-6)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
@pytest.mark.parametrize("regressor", ["mlp", "elm"])
def test_the_network_presets_learn_in_any_unit(regressor, unit):
    model = Forecaster.classic((2, 4, 8), 2, regressor, random_state=0).fit(Y[:-7] * unit)
    assert (model.predict(7) / unit - Y[-7:]).abs().mean() < 2.5


def test_an_anchored_model_passes_on_an_added_constant():
    model = Forecaster(log=False)
    assert_allclose(model.fit(Y - 500).predict(9) + 500, model.fit(Y).predict(9))


@pytest.mark.parametrize("threshold", [None, "soft"])
def test_a_linear_recursion_equals_the_general_one(threshold):
    linear, general = (
        Forecaster(regressor, adapt_regressor=False, threshold=threshold).fit(Y).predict(20)
        for regressor in (Ridge(0.01), make_pipeline(Ridge(0.01)))
    )
    assert_allclose(linear, general)


def test_direct_and_in_sample_predictions_equal_regressions_by_hand():
    y, settings = walk(90), ((2, 4), (2, 2, 2))
    rows = np.array([slow_features(y[:end], *settings) for end in range(8, 91)])
    weights = [np.linalg.lstsq(rows[:-h], y[7 + h :], rcond=None)[0] for h in (1, 2, 5)]
    model = Forecaster.classic(*settings, strategy="direct").fit(y)
    assert_allclose(model.predict([1, 2, 5]), weights @ rows[-1])
    assert_allclose(model.predict(list(range(-89, 1))), np.r_[y[0], y[:7], rows[:-1] @ weights[0]])
    assert_allclose(model.predict_residuals()[8:], y[8:] - rows[:-1] @ weights[0], atol=1e-9)


@pytest.mark.parametrize("regressor", [None, "linear"])
def test_the_direct_strategy_follows_a_season_past_its_period(regressor):
    y = seasonal(330)
    assert (
        Forecaster(regressor, strategy="direct").fit(y[:300]).predict(30) - y[300:]
    ).abs().mean() < 1.6


def test_a_forest_keeps_a_line_rising():
    forest = RandomForestRegressor(10)
    forecast = Forecaster(forest, random_state=0).fit(np.arange(1.0, 101)).predict(10)
    assert_allclose(forecast, np.arange(101, 111))
    assert forest.random_state is None and not hasattr(forest, "estimators_")


def test_an_explicit_model_warns_when_it_explodes_and_the_default_does_not_explode():
    y = (-1.2) ** np.arange(60)
    with pytest.warns(UserWarning, match="diverges"):
        Forecaster.classic((2,), 1).fit(y).predict(100)
    assert np.abs(Forecaster().fit(y).predict(2000)).max() < 20 * np.ptp(y)


def test_it_works_in_sktime_pipelines_and_grid_search():
    y, fh = load_airline().reset_index(drop=True), [1, 2, 3]
    wrapped = TransformedTargetForecaster([LogTransformer(), Forecaster(log=False)])
    assert_allclose(wrapped.fit(y).predict(fh), Forecaster(log=True).fit(y).predict(fh))
    search = ForecastingGridSearchCV(
        Forecaster(make_pipeline(StandardScaler(), Ridge())),
        ExpandingWindowSplitter(fh, 120, 6),
        {"regressor__ridge__alpha": [1e6, 1.0]},
        backend=None,
    )
    assert search.fit(y).best_params_ == {"regressor__ridge__alpha": 1.0}


def test_what_auto_chose_is_readable():
    fitted = Forecaster().fit(load_airline()).get_fitted_params()
    assert (fitted["aggregation"], fitted["sp"], fitted["log"]) == ((2, 4, 8, 12, 24), (12,), True)
    assert fitted["n_coefficients"] == (2, 2, 2, 2, 1, 1)
    assert len(fitted["weights"]) == len(fitted["feature_names"])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"aggregation": (2, 4, 80), "n_coefficients": 3}, "200 values.*at least 252"),
        ({"aggregation": (4, 2)}, "strictly increasing"),
        ({"aggregation": (2, 4), "n_coefficients": (1, 2)}, "2 counts.*needs 3"),
        ({"n_coefficients": 0}, "n_coefficients=0"),
        ({"regressor": "forest"}, "'linear', 'mlp', 'elm'"),
        ({"regressor": Ridge}, "an instance"),
        ({"strategy": "both"}, "'recursive', 'direct'"),
        ({"threshold": "firm"}, "'hard', 'soft'"),
        ({"threshold_quantile": 5}, "from 0 to 1"),
        ({"pooling": "all"}, "'local', 'global'"),
        ({"log": "yes"}, "'auto', True, False"),
        ({"sp": 0}, "sp=0"),
        ({"missing": "drop"}, "'fill', 'raise'"),
        ({"n_jobs": 0}, "n_jobs=0"),
        ({"random_state": "seed"}, "random_state"),
        ({"aggregation": (2, 10**9)}, "limit of 1,000,000"),
        ({"n_coefficients": 10**6}, "limit of 2,000"),
    ],
)
def test_bad_settings_are_refused_in_fit(settings, message):
    model = Forecaster(**settings)
    with pytest.raises(ValueError, match=message):
        model.fit(Y)


def test_the_length_that_the_error_asks_for_is_enough():
    model = Forecaster.classic((2, 4, 8), 3)
    with pytest.raises(ValueError, match="at least 36"):
        model.fit(Y[:35])
    assert len(model.fit(Y[:36]).weights_) == 12


def test_the_logarithm_needs_positive_values():
    with pytest.raises(ValueError, match="log=True needs positive"):
        Forecaster(log=True).fit(pd.Series(np.arange(30.0)))


@pytest.mark.parametrize("regressor", [None, "linear"])
def test_a_spike_does_not_hide_the_season(regressor):
    y = seasonal(200, 9, None).mask(np.arange(200) == 80, 1e9)
    with pytest.warns(UserWarning, match="set aside"):
        assert Forecaster(regressor).fit(y).sp_ == (9,)
