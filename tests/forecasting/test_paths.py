"""Sample paths: each step follows its quantiles, and steps and series move together."""

import tracemalloc

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.special import ndtr

from mrf_sktime import AutoMultiresolutionForecaster, MultiresolutionForecaster
from mrf_sktime.core.quantile_knots import FINE_SCORES
from mrf_sktime.uncertainty import copula
from tests.helpers import each_forecaster, panel, seasonal

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
DAYS = pd.date_range("2021-01-04", periods=400)
RNG = np.random.default_rng(0)
COMMON, NOISE = RNG.normal(size=400), RNG.normal(size=(400, 30))


def paths_of(y, fh, forecaster=None, **arguments):
    forecaster = forecaster or MultiresolutionForecaster()
    return forecaster.fit(y).sample_paths(fh, random_state=0, **arguments)


@each_forecaster()
def test_each_step_follows_its_quantiles(forecaster):
    y = panel({"a": seasonal(60), "b": 3 * seasonal(45, seed=1)})
    paths = paths_of(y, [1, 2, 9], forecaster)
    assert paths.index.equals(forecaster.predict().index) and paths.columns.equals(
        pd.RangeIndex(1000)
    )
    for level in (0.1, 0.5, 0.95):
        below = paths.to_numpy() <= forecaster.predict_quantiles(alpha=level).to_numpy()
        assert_allclose(below.mean(axis=1), level, atol=0.004)


def test_ranks_become_quantiles_as_one_at_a_time():
    rng = np.random.default_rng(0)
    normal, knots = rng.normal(size=(2, 3, 50)), rng.random((2, 3, len(FINE_SCORES))).cumsum(-1)
    paths = copula.quantiles_by_rank(normal, knots, rng)
    for cell in np.ndindex(normal.shape):
        level = ndtr(np.interp(paths[cell], knots[cell[:2]], FINE_SCORES))
        assert int(50 * level) == (normal[cell[:2]] < normal[cell]).sum()


@each_forecaster(["single", "auto"])
@pytest.mark.parametrize("persists", [True, False], ids=["walk", "noise"])
def test_a_total_is_as_uncertain_as_its_forecast_really_is(forecaster, persists):
    y = pd.DataFrame(50 + (NOISE.cumsum(axis=0) if persists else NOISE))
    totals = paths_of(y, 20, forecaster, n_paths=400).sum().groupby(level=0)
    expected, variance = (20 * y.iloc[-1], 20 * 21 * 41 / 6) if persists else (20 * 50, 20)
    squared_errors = variance + (totals.mean() - expected) ** 2
    ratio = np.sqrt(totals.var().mean() / squared_errors.mean())
    assert 0.9 < ratio < (1.1 if persists else 1.45)  # pure noise gets a quarter or more too much


@pytest.mark.parametrize("pooling", ["local", "global"])
def test_series_move_together_at_the_stamps_that_they_share(pooling):
    shared, own = pd.Series(50 + COMMON, DAYS), pd.DataFrame(NOISE, DAYS)
    y = panel(
        {
            "a": shared,
            "early": (shared + own[0] / 4)[99:-2],
            "apart": 50 + own[1],
            "against": -shared,
        }
    )
    paths = paths_of(y, 4, MultiresolutionForecaster(pooling=pooling)).T
    tomorrow = DAYS[-1] + pd.Timedelta(days=1)
    ranks = paths.corr("spearman")["a", tomorrow]
    assert ranks["early", tomorrow] > 0.8 and ranks["against", tomorrow] < -0.8
    assert abs(ranks["apart", tomorrow]) < 0.25 and abs(ranks["early"].iloc[0]) < 0.3


def test_items_with_many_zeros_have_their_busy_days_together():
    busy = np.exp(COMMON[:200, None] - 1.5)
    rng, totals = np.random.default_rng(1), []
    for rates in (busy, rng.permuted(busy.repeat(30, axis=1), axis=0)):
        y = pd.DataFrame(rng.poisson(rates, (200, 30)), DAYS[:200])
        paths = paths_of(y, 3, AutoMultiresolutionForecaster(), n_paths=400)
        assert paths.columns.tolist()[399:401] == [(0, 399), (1, 0)] and paths.min(axis=None) == 0
        totals.append(paths.T.groupby(level="path").sum().std().mean() / y.sum(axis=1).std())
    assert_allclose(totals, 1, rtol=0.4)


def test_the_hours_of_a_day_move_together_though_the_nights_are_zero():
    hours = pd.date_range("2021-03-01", periods=24 * 80, freq="h")
    sun = np.maximum(np.sin((hours.hour - 6) * np.pi / 12), 0).round(9)
    y = pd.Series(sun * np.random.default_rng(0).uniform(3, 9, 80).repeat(24), hours)
    paths = paths_of(y, 48, AutoMultiresolutionForecaster()).T.corr("spearman").to_numpy()
    assert paths[9, 15] > 0.8 and abs(paths[9, 24 + 15]) < 0.5


def test_the_seed_alone_decides_the_paths():
    y = panel({name: seasonal(50, seed=seed) for seed, name in enumerate("abc")})
    forecaster = MultiresolutionForecaster().fit(y)
    first, other = (forecaster.sample_paths(3, n_paths=9, random_state=seed) for seed in (0, 1))
    with joblib.parallel_config(backend="threading"):
        assert_frame_equal(paths_of(y, 3, MultiresolutionForecaster(n_jobs=2), n_paths=9), first)
    assert not np.allclose(first, other)


def test_the_result_does_not_depend_on_how_many_series_are_drawn_at_once(monkeypatch):
    y = pd.DataFrame(50 + COMMON[:, None] + NOISE[:, :3] / 2)
    together = paths_of(y, 2).T.groupby(level="path").sum().std()
    monkeypatch.setattr(copula, "CELLS_AT_ONCE", 1)
    assert_allclose(paths_of(y, 2).T.groupby(level="path").sum().std(), together, rtol=0.05)


@each_forecaster(["single", "direct", "auto"])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_odd_series_give_finite_paths(forecaster):
    y = seasonal(70)
    odd = {
        "flat": y * 0 + 5,
        "zero": y * 0,
        "gaps": y.mask(y > 105),
        "spike": y.mask(y == y.iloc[0], 1e9),
    }
    paths = paths_of(panel(odd | {"one": y[-1:], "few": y[-3:]}), 90, forecaster, n_paths=20)
    assert np.isfinite(paths).all(axis=None)
    assert_allclose(paths.loc["flat"], 5)
    assert paths_of(y[:1], 2, forecaster, n_paths=1).shape == (2, 1)


@each_forecaster(["single", "auto"])
def test_paths_are_zero_where_it_is_closed(forecaster):
    y = seasonal(140)
    X = pd.DataFrame({"open": np.arange(140) % 11 != 3}, y.index)
    forecaster.fit((y * X["open"])[:133][lambda days: days.index.day_of_week < 6], X)
    paths = forecaster.sample_paths(y.index[133:], X, n_paths=20)
    assert (paths == 0).all(axis=1).tolist() == [False, False, True, False, False, False, True]


def test_a_wrong_request_says_what_would_work():
    forecaster = MultiresolutionForecaster().fit(seasonal())
    with pytest.raises(ValueError, match="lower n_paths"):
        forecaster.sample_paths(1000, n_paths=10**6)
    with pytest.raises(ValueError, match="n_paths=0"):
        forecaster.sample_paths(3, n_paths=0)
    with pytest.raises(NotImplementedError, match="after the cutoff"):
        forecaster.sample_paths([0, 1])
    with pytest.raises(ValueError, match=r"use coverage=0\.8$"):
        forecaster.predict_interval(3, coverage=80)
    with pytest.raises(ValueError, match=r"use alpha=\[0\.1, 0\.975\]$"):
        forecaster.predict_quantiles(3, alpha=[10, 97.5])


def test_rounding_keeps_the_mean_and_the_order():
    rng = np.random.default_rng(0)
    paths = rng.exponential([[0.1], [3]], (2, 500))
    whole = copula.whole_numbers(paths, rng)
    assert not (whole % 1).any() and np.abs(whole - paths).max() < 1
    assert_allclose(whole.sum(axis=1), paths.sum(axis=1), atol=1)
    assert (np.diff(np.take_along_axis(whole, paths.argsort(), 1)) >= 0).all()


@each_forecaster(["single", "auto"])
def test_rare_counts_get_whole_paths_whose_totals_hold(forecaster):
    rng = np.random.default_rng(0)
    y = pd.DataFrame((rng.random((228, 150)) < 0.25) * rng.geometric(0.25, (228, 150)))
    paths = paths_of(y[:200], 28, forecaster, n_paths=200).to_numpy().reshape(28, 150, -1)
    assert not (paths % 1).any() and paths.min() == 0
    assert_allclose([paths.mean(), np.mean(paths == 0)], [1, 0.75], rtol=0.12)
    lower, upper = np.quantile(paths.sum(axis=0), [0.1, 0.9], axis=1)
    assert 0.72 < y[200:].sum().between(lower, upper).mean() < 0.92


def test_a_limit_that_is_not_whole_is_not_rounded_away():
    paths = paths_of(seasonal().round(), 7, MultiresolutionForecaster(cap=108.5))
    assert paths.max(axis=None) == 108.5


def test_many_paths_take_little_more_memory_than_their_result():
    forecaster = MultiresolutionForecaster().fit(pd.DataFrame(50 + COMMON[:, None] + NOISE[:, :2]))
    tracemalloc.start()
    paths = forecaster.sample_paths(3, n_paths=100_000, random_state=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30e6 and paths[0].iloc[0].corr(paths[1].iloc[0]) > 0.3


def test_one_rush_does_not_make_relative_errors_explode():
    weeks = np.arange(104)
    y = pd.Series(np.where(weeks % 52 == 46, 6, 1) * np.exp(NOISE[:104, 0] / 5).cumprod() ** 0.5)
    paths = paths_of(y, 39, MultiresolutionForecaster(log=True))
    assert paths.max(axis=None) < 1000 * y.max()
