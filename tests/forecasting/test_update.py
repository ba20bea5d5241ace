import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_series_equal
from sktime.forecasting.model_evaluation import evaluate
from sktime.split import ExpandingWindowSplitter, SlidingWindowSplitter

from mrf_sktime import MultiresolutionForecaster
from tests.helpers import WITH_X, each_forecaster, seasonal, slow_features

Y = seasonal(130)


@each_forecaster()
def test_updating_the_parameters_equals_a_fresh_fit(forecaster):
    revised = Y.copy()
    revised.iloc[95] += 9
    expected = forecaster.fit(revised).predict(5)
    assert_series_equal(forecaster.fit(Y[:100]).update(revised[90:]).predict(5), expected)
    forecaster.fit(Y[:100]).update(revised[90:], update_params=False)
    assert_series_equal(forecaster.update(revised[-1:]).predict(5), expected)


@pytest.mark.parametrize("strategy", ["recursive", "direct"])
def test_frozen_weights_move_to_the_new_window(strategy):
    model = MultiresolutionForecaster.classic((2, 4), 2, strategy=strategy).fit(Y[:100])
    weights, early = model.weights_, model.clone().fit(Y[:100])
    early.predict(3)
    for each in (model, early):
        each.update(Y[100:], update_params=False)
    assert model.predict(1).item() == pytest.approx(
        weights @ slow_features(Y.to_numpy(), (2, 4), (2, 2, 2))
    )
    assert_series_equal(model.predict(3), early.predict(3))


def test_appending_does_not_copy_the_history():
    y = seasonal(5000)
    model = MultiresolutionForecaster().fit(y[:4900])
    before = model._fitted_panel.panel.histories[0].values
    model.update(y[4890:], update_params=False)
    assert np.shares_memory(before, model._fitted_panel.panel.histories[0].values)


@each_forecaster()
@pytest.mark.parametrize("update_params", [True, False])
def test_repeated_or_old_data_changes_nothing(forecaster, update_params):
    expected = forecaster.fit(Y[:100]).update(Y[100:], update_params=update_params).predict(5)
    for again in (Y[100:], Y[20:30], Y[::-1], Y * np.nan):
        forecaster.update(again, update_params=update_params)
        assert forecaster.cutoff[0] == Y.index[-1]
        assert_series_equal(forecaster.predict(5), expected)


@each_forecaster()
def test_a_refused_update_leaves_the_model_as_it_was(forecaster):
    expected = forecaster.fit(Y[:100]).predict(5)
    new = Y[100:]
    for bad in (
        new * np.inf,
        new.shift(1, freq="h"),
        new.reset_index(drop=True),
        pd.concat([new, new]),
    ):
        with pytest.raises(ValueError, match=r"infinity|stamp"):
            forecaster.update(bad)
        assert_series_equal(forecaster.predict(5), expected)


def test_a_failed_refit_leaves_no_trace_in_the_history():
    model = MultiresolutionForecaster(log=True).fit(Y[:100])
    with pytest.raises(ValueError, match="positive"):
        model.update(-Y[100:103])
    assert_series_equal(model.update(Y[100:101]).predict(3), model.clone().fit(Y[:101]).predict(3))


@each_forecaster(WITH_X)
@pytest.mark.parametrize("value", [0.0, -5.0])
def test_a_log_model_survives_a_value_without_a_logarithm(forecaster, value):
    forecaster.fit(Y[:-1]).update(Y[-1:] * 0 + value, update_params=False)
    with pytest.warns(UserWarning, match="zero or less"):
        assert np.isfinite(forecaster.predict_interval(5)).all(axis=None)
    assert np.isfinite(forecaster.update(Y[-1:] * 0 + value).predict(5)).all()


@each_forecaster()
@pytest.mark.parametrize("update_params", [True, False])
def test_update_predict_uses_nothing_after_its_origin(forecaster, update_params):
    cv = ExpandingWindowSplitter([1, 2], initial_window=5, step_length=10)
    spoiled = Y.where(np.arange(130) < 105, 3 * Y)
    clean, changed = (
        forecaster.fit(y).update_predict(y[100:], cv, update_params=update_params)
        for y in (Y, spoiled)
    )
    assert_series_equal(clean.iloc[:, 0], changed.iloc[:, 0])
    assert_allclose(clean.iloc[:2, 0], forecaster.clone().fit(Y[:105]).predict(2))
    assert forecaster.cutoff[0] == Y.index[-1]


@pytest.mark.parametrize("strategy", ["recursive", "direct"])
@pytest.mark.parametrize("update_params", [True, False])
def test_update_predict_and_evaluate_equal_a_loop_of_updates(strategy, update_params):
    X = pd.DataFrame({"x": np.cos(np.arange(130) ** 2)}, Y.index)
    y, model = Y + 3 * X["x"], MultiresolutionForecaster(strategy=strategy)
    model.fit(y[:120], X)
    expected = [
        model.update(y[:end], X, update_params=update_params).predict([2], X).item()
        for end in range(120, 129)
    ]
    model.fit(y[:120], X)
    found = model.update_predict(y[117:], SlidingWindowSplitter([2], 3), X, update_params, False)
    assert_allclose(found, expected)
    assert model.cutoff[0] == y.index[127]
    how = "update" if update_params else "no-update_params"
    folds = evaluate(
        model, ExpandingWindowSplitter([2], 120), y, X, how, return_data=True, error_score="raise"
    )
    assert_allclose(pd.concat(folds["y_pred"].tolist()), expected)


def test_fit_predict_starts_afresh():
    model = MultiresolutionForecaster().fit(Y)
    assert model.fit_predict(Y[:50], fh=1).index[0] == Y.index[50]


def test_an_array_continues_the_series_or_repeats_it_whole():
    values, model = Y.to_numpy(), MultiresolutionForecaster()
    expected = model.fit(values).predict(3)
    assert_allclose(model.fit(values[:100]).update(values[100:]).predict(3), expected)
    assert_allclose(model.fit(values[:100]).update(values).predict(3), expected)


def test_a_refit_follows_a_frozen_revision():
    y = seasonal(130)
    revised = y.mask((np.arange(130) >= 40) & (np.arange(130) < 100), seasonal(130, 5, seed=3))
    model = MultiresolutionForecaster().fit(y).update(revised, update_params=False).update(revised)
    assert_allclose(model.predict(3), MultiresolutionForecaster().fit(revised).predict(3))
