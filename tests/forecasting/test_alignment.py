"""Rows without stamps, columns and horizons each reach the series that they belong to."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sktime.split import ExpandingWindowSplitter, SlidingWindowSplitter

from mrf_sktime import DEModelSelector, WaveletForecaster
from mrf_sktime import MultiresolutionForecaster as Forecaster
from tests.helpers import panel, seasonal

X = np.random.default_rng(11).normal(size=(230, 1))
Y = seasonal(230, noise=0.3).to_numpy() + 20 * X[:, 0]


def fitted(n=200):
    return Forecaster(sp=7).fit(Y[:n], X[:n])


def test_update_predict_reads_an_array_X_beside_its_values():
    found = fitted().update_predict(Y[200:], ExpandingWindowSplitter([1], 1), X[200:], False)
    assert (found - Y[201:]).abs().max() < 2


def test_training_rows_of_an_array_are_never_the_future():
    model = fitted()
    for job in (
        lambda: Forecaster().fit_predict(Y[:200], X[:200], fh=3),
        lambda: Forecaster().fit_predict(Y[:20], X[:20], fh=20),
        lambda: model.update_predict_single(Y[200:210], 3, X[200:210]),
        lambda: model.predict(3, X[:200]),
    ):
        with pytest.raises(ValueError, match=r"needs X|missing its row"):
            job()
    assert model.cutoff[0] == 199


def test_an_array_may_hold_the_past_and_then_the_future():
    expected = fitted().predict(3, X[200:203])
    assert_allclose(Forecaster(sp=7).fit_predict(Y[:200], X, fh=3), expected)
    assert_allclose(fitted(190).update_predict_single(Y[190:200], 3, X[190:203]), expected)
    assert_allclose(fitted().predict(3, X), expected)
    assert_allclose(fitted().predict([1, 3], X[[200, 202]]), expected[[0, 2]])


def test_a_panel_s_array_is_stacked_like_the_forecast_or_serves_all_or_is_refused():
    y = panel({"a": pd.Series(Y[:200]), "b": pd.Series(Y[20:220])})
    model = Forecaster(sp=7).fit(y, np.r_[X[:200], X[20:220]])
    stacked = model.predict(3, np.r_[X[200:203], X[220:223]])
    assert_allclose(stacked["y"], np.r_[Y[200:203], Y[220:223]], atol=2)
    assert_allclose(model.predict(3, X[220:223]).loc["b"], stacked.loc["b"])
    with pytest.raises(ValueError, match="not clear which"):
        model.predict(3, X[:7])


def test_a_3d_array_is_appended_and_its_series_come_in_order():
    y = np.stack([seasonal(72, seed=seed).to_numpy()[None] for seed in range(2)])
    expected = Forecaster(sp=7).fit(y).predict(2)
    assert_allclose(Forecaster(sp=7).fit(y[..., :60]).update(y[..., 60:]).predict(2), expected)
    named = Forecaster(sp=7).fit(panel({k: seasonal(72, seed=i)[:60] for i, k in enumerate("za")}))
    assert_allclose(np.ravel(named.update(y[..., 60:]).predict(2)), expected.ravel())
    with pytest.raises(ValueError, match="array of 1 series"):
        named.update(y[:1])


@pytest.mark.filterwarnings("ignore:y has")
@pytest.mark.parametrize("again", ["same", "filled", "trimmed"])
def test_an_array_with_a_leading_gap_is_not_appended_to_itself(again):
    y = np.r_[np.nan, Y[1:130]]
    given = {"same": y, "filled": Y[:130], "trimmed": y[1:]}[again]
    assert Forecaster().fit(y[:100]).update(given).cutoff[0] == 129


def test_residuals_match_columns_and_series_by_name():
    y = pd.DataFrame({"b": seasonal(), "a": 10 * seasonal(seed=1)})
    model = Forecaster().fit(y[:-3])
    assert model.predict_residuals(y[-3:][["a", "b"]]).equals(y[-3:] - model.predict(3))
    many = Forecaster().fit(panel({"a": y["a"][:90], "b": y["b"]}))
    residuals = many.predict_residuals(panel({"b": y["b"][50:60]}))
    assert_allclose(residuals, many.predict_residuals().loc["b"][50:60])
    with pytest.raises(ValueError, match="'c', which the model was not fitted on"):
        many.predict_residuals(panel({"c": y["b"]}))


def test_residuals_of_an_array_follow_the_series_unless_they_repeat_it():
    model = fitted()
    past = model.predict_residuals()
    assert_allclose(
        model.predict_residuals(Y[200:205], X[200:205]), Y[200:205] - model.predict(5, X)
    )
    assert_allclose(model.predict_residuals(Y[:150]), past[:150])
    assert_allclose(model.predict_residuals(Y[150:200], X[150:200]), past[150:])


def test_an_in_sample_step_uses_the_row_that_it_is_given():
    y, x = pd.Series(Y), pd.DataFrame(X)
    model = Forecaster(sp=7).fit(y, x)
    stored = model.predict([-1, 0])
    assert_allclose(model.predict([-1, 0], x), stored)
    assert_allclose(model.predict([-1, 0], x + 1) - stored, 20, atol=0.5)
    assert_allclose(model.predict([-1, 0], X[-2:] + 1) - stored, 20, atol=0.5)


@pytest.mark.parametrize(
    ("model", "result"),
    [
        (DEModelSelector(aggregations=[(2, 4)], bounds=(1, 2), max_iter=0), "cv_results_"),
        (WaveletForecaster("elm", wavelet="haar", max_level=1, n_origins=3), "ranking_"),
    ],
)
def test_an_absolute_horizon_is_read_for_each_series(model, result):
    parts = {"a": seasonal(150), "b": seasonal(170, seed=1)}
    model, fh = (
        model.clone().set_params(random_state=0),
        [parts["b"].index[-1] + pd.Timedelta("1D")],
    )
    together = getattr(model.clone().fit(panel(parts), fh=fh), result)
    for name, y in parts.items():
        assert together[name].equals(getattr(model.clone().fit(y, fh=fh), result))


def test_update_predict_leaves_its_horizon_with_the_forecaster():
    model = Forecaster().fit(seasonal()[:100])
    model.update_predict(
        seasonal()[100:], SlidingWindowSplitter([1, 2], 3, 3), reset_forecaster=False
    )
    assert len(model.predict()) == 2


def test_a_refused_horizon_is_not_kept():
    model = Forecaster().fit(seasonal(), fh=2)
    with pytest.raises(NotImplementedError):
        model.predict_interval([0])
    assert len(model.predict()) == 2
