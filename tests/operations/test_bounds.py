"""Floors, caps and running totals, in every kind of answer."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.preprocessing import MinMaxScaler
from sktime.split import ExpandingWindowSplitter

from mrf_sktime import AutoMultiresolutionForecaster as Auto
from mrf_sktime import ComponentForecaster, DEModelSelector, ModelWarning, rolling_origin
from mrf_sktime import MultiresolutionForecaster as Single
from mrf_sktime.forecasting import distribution
from tests.helpers import FORECASTERS, each_forecaster, panel, refits, seasonal
from tests.operations.loads import said, wander

pytestmark = pytest.mark.filterwarnings("error::mrf_sktime.ModelWarning")

Y = seasonal(120)
FALLING = pd.Series(100 - np.arange(112) + np.random.default_rng(0).normal(0, 0.3, 112))


def answers(model, fh, X=None):
    """Return points, far quantiles and paths side by side."""
    quantiles = model.predict_quantiles(fh, X, [0.001, 0.5, 0.999])
    paths = model.sample_paths(fh, X, n_paths=40, random_state=0)
    return np.column_stack([model.predict(fh, X), quantiles, paths])


def solar(days=40):
    hours = pd.date_range("2021-05-01", periods=24 * days, freq="h")
    rng, height = np.random.default_rng(0), np.maximum(-np.cos(np.pi * hours.hour / 12), 0)
    sun = height * np.clip(0.8 + 0.25 * wander(rng, len(hours), 30), 0.1, 1)
    return pd.Series(np.minimum(130 * sun * rng.normal(1, 0.05, len(hours)), 100), hours)


@each_forecaster(["single", "auto", "component"])
def test_numbers_bound_every_answer(forecaster):
    table = answers(forecaster.set_params(floor=100, cap=110).fit(Y), 7)
    assert (table.min(), table.max()) == (100, 110)
    pytest.importorskip("skpro")
    ppf = forecaster.predict_proba(7).ppf
    assert (ppf(1e-6).min().item(), ppf(1 - 1e-6).max().item()) == (100, 110)


def test_without_skpro_a_normal_distribution_warns_of_the_bound_that_it_passes(monkeypatch):
    monkeypatch.setattr(distribution, "find_spec", lambda name: None)
    Auto(floor=0, cap=1000).fit(Y).predict_proba(7)
    with pytest.warns(ModelWarning, match="pip install skpro"):
        Auto(cap=110).fit(Y).predict_proba(7)


@each_forecaster(["single", "auto", "component"])
def test_a_column_bounds_each_step(forecaster):
    X = pd.DataFrame({"capacity": np.r_[np.full(122, 200), 50, 60, 2000]}, seasonal(125).index)
    table = answers(forecaster.set_params(cap="capacity").fit(Y, X), 5, X)
    assert (table[2:4] == [[50], [60]]).all() and (table[[0, 1, 4]] > 70).all()


def test_a_selector_a_pool_and_the_published_model_take_given_bounds():
    selector = FORECASTERS["selector"].clone().set_params(forecaster=Single(cap=101))
    for model in (selector, Single.classic((2, 4), 2, cap=101), Auto(pooling="global", cap=101)):
        assert model.fit(panel({"a": Y[:40], "b": Y[:40] + 1})).predict(7).max().item() == 101
    assert selector.predict([-3, 0]).max().item() <= 101


@each_forecaster(["single", "auto"])
def test_a_ceiling_that_is_often_hit_holds_until_a_value_passes_it(forecaster):
    y = solar()
    assert answers(forecaster.fit(y[:-12]), 24).max() == 100
    assert answers(forecaster.update(1.2 * y[-12:], update_params=False), 24).max() > 101
    assert answers(forecaster.set_params(cap=None).fit(y[:-12]), 24).max() > 101


@pytest.mark.parametrize(
    "y",
    [
        Y,
        pd.Series(np.random.default_rng(0).poisson(2, 400)),
        pd.Series(np.random.default_rng(0).poisson(0.1, 400)),
        seasonal(400, noise=0) - 0.0499 * np.arange(400),
    ],
)
def test_other_series_get_no_guessed_cap(y):
    assert_allclose(answers(Single().fit(y), 14), answers(Single(cap=None).fit(y), 14))


@pytest.mark.parametrize("regressor", [None, "linear"])
def test_backtests_have_the_bounds_of_each_origin(regressor):
    y, cv = solar().reset_index(drop=True), ExpandingWindowSplitter(range(1, 25), 840, 24)
    model = Single(regressor, sp=24, floor=1)
    found = rolling_origin(model, cv, y).forecasts.to_numpy()
    assert_allclose(found, refits(model, cv, y), atol=1e-5)
    assert found.min() == 1 and found.max() <= 100


@each_forecaster(["single", "auto"])
@pytest.mark.parametrize("with_X", [False, True])
def test_a_running_total_never_falls(forecaster, with_X):
    X = pd.DataFrame({"heat": np.random.default_rng(1).gamma(1, 5, 130)}, seasonal(130).index)
    y, X = (2 * X["heat"]).cumsum()[:110], X if with_X else None
    table = answers(forecaster.fit(y, X), 20, X)
    assert (np.diff(table, axis=0, prepend=y.iloc[-1]) >= 0).all()
    assert (np.diff(answers(forecaster.set_params(floor=None).fit(y, X), 20, X), axis=0) < 0).any()


@each_forecaster(["single", "auto", "component"])
def test_a_guessed_floor_says_where_it_stops_a_fall(forecaster):
    with pytest.warns(ModelWarning, match="cross zero.*floor=None"):
        assert forecaster.fit(FALLING[:95]).predict(17).min() >= 0
    assert forecaster.set_params(floor=0).fit(FALLING[:95]).predict(17).min() >= 0
    assert abs(forecaster.set_params(floor=None).fit(FALLING[:95]).predict(17).iloc[-1] + 11) < 6


def test_so_it_does_behind_a_scaler():
    with pytest.warns(ModelWarning, match="floor=None"):
        (MinMaxScaler() * Auto()).fit(FALLING[:100] + 400).predict([1, 12])


@pytest.mark.parametrize(
    "y", [solar()[:-6], FALLING[:95].round(), pd.Series(100 * 0.9 ** np.arange(60)), Y - 89]
)
def test_counts_nights_decays_and_seasons_get_no_such_warning(y):
    assert not said(lambda: Auto().fit(y).predict(30))[1]


def test_no_floor_frees_the_quantiles_and_leaves_a_high_series_as_it_was():
    y = pd.Series(np.random.default_rng(0).uniform(0, 1, 100))
    for kind in (Auto, Single):
        assert answers(kind().fit(y), 3).min() == 0 > answers(kind(floor=None).fit(y), 3).min()
        assert_allclose(kind(floor=None).fit(Y).predict(7), kind().fit(Y).predict(7))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (Single(floor=3, cap=2), "above cap"),
        (Single(floor=np.nan), "floor=nan is not valid"),
        (Auto(cap=Y), "Series as cap is not valid"),
        (Auto(cap="size"), "cap='size' must name a column.*'x'"),
        (Auto(cap="x", past_covariates="x"), "known in advance"),
        (ComponentForecaster(floor="size"), "floor='size' must name a column"),
        (DEModelSelector(Single(floor=True)), "floor=True"),
    ],
)
def test_a_wrong_bound_is_refused(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(Y, (Y % 3).to_frame("x"))
