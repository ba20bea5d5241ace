import sys
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.linear_model import LinearRegression
from sktime.datasets import load_airline
from sktime.forecasting.compose import make_reduction
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.trend import PolynomialTrendForecaster

from mrf_sktime import ComponentForecaster, EMDForecaster, WaveletForecaster, emd
from mrf_sktime.core.series_arrays import SeriesArrays
from mrf_sktime.models.components.decomposers import WaveletLevels
from mrf_sktime.models.components.learners import NamedLearner, choose_lags
from mrf_sktime.models.components.ranking import RANK_SUMS, SCORINGS
from tests.helpers import seasonal, walk

SETTINGS = {
    ComponentForecaster: {"aggregation": (2, 4)},
    WaveletForecaster: {"wavelet": "la8", "n_levels": 2, "n_origins": 2},
    EMDForecaster: {"n_components": 3, "keep": [0, 1, 2], "n_origins": 2},
}
each_class = pytest.mark.parametrize("kind", SETTINGS)
# ARIMA's searches are slow, and the other learners cover what differs between the classes.
each_class_and_learner = pytest.mark.parametrize(
    ("kind", "learner"),
    [*product(SETTINGS, ["ets", "elm", "nnetar"]), (ComponentForecaster, "arima")],
)


def build(kind, learner, **settings):
    if learner in ("ets", "arima"):
        pytest.importorskip("statsforecast")
    return kind(learner, **{**SETTINGS[kind], "random_state": 0, **settings})


@each_class_and_learner
def test_a_line_continues_upward(kind, learner):
    assert_allclose(build(kind, learner).fit(np.arange(1.0, 201)).predict(10), np.arange(201, 211))
    noisy = np.arange(1.0, 101) + 0.2 * np.diff(walk(101))
    assert_allclose(build(kind, learner).fit(noisy).predict(10), np.arange(101, 111), atol=5)


@each_class_and_learner
def test_a_tiny_scale_gives_the_scaled_forecast(kind, learner):
    y, model = walk(60), build(kind, learner)
    assert_allclose(model.fit(y * 1e-9).predict(6) * 1e9, model.fit(y).predict(6), rtol=1e-6)


@each_class
def test_components_sum_to_the_series_and_so_do_their_naive_forecasts(kind):
    y = seasonal()
    model = build(kind, NaiveForecaster()).fit(y)
    assert_allclose(model.components_.sum(axis=1)[3:], y[3:])
    assert list(model.component_models_) == list(model.components_)
    assert_allclose(model.predict(3), y.iloc[-1])


def test_an_explicit_season_reaches_a_sktime_forecaster():
    y = seasonal()
    assert_allclose(build(WaveletForecaster, NaiveForecaster(), sp=7).fit(y).predict(7), y[-7:])


@pytest.mark.parametrize("period", [7, 24])
def test_ets_gets_the_season(period):
    y = seasonal(11 * period, period, freq=None, noise=0.3)
    model = build(WaveletForecaster, "ets", n_levels=1).fit(y[:-period])
    assert (model.predict(period) - y[-period:]).abs().mean() < 1.5


@pytest.mark.parametrize(
    ("kind", "learner"),
    [*product(SETTINGS, ["ets", "elm", NaiveForecaster()]), (ComponentForecaster, "arima")],
)
def test_a_frozen_update_is_not_stale_and_intervals_are_ordered(kind, learner):
    y = np.r_[walk(60), walk(70)[60:] + np.arange(10) * 1.5]
    model = build(kind, learner).fit(y[:60])
    stale = model.predict(1)[0]
    assert model.update(y[60:], update_params=False).predict(1)[0] > stale + 5
    if learner == "ets":
        assert (np.diff(model.predict_interval(4)) > 0).all()


@pytest.mark.parametrize("learner", ["elm", "nnetar"])
def test_networks_follow_negative_values_without_running_away(learner):
    y = seasonal(160) - 300
    forecast = ComponentForecaster(learner, random_state=0).fit(y[:150]).predict(200)
    assert (forecast[:10] - y[150:]).abs().mean() < 2.5
    assert forecast.between(-230, -160).all()


def test_a_threshold_removes_small_details():
    model = ComponentForecaster(threshold="hard", threshold_quantile=0.5).fit(seasonal())
    assert (model.components_["detail2"] == 0).mean() == pytest.approx(0.5, abs=0.05)


def test_the_lag_order_comes_from_the_data():
    y = np.random.default_rng(3).normal(size=2000)
    for t in range(3, 2000):
        y[t] += 0.7 * y[t - 3]
    assert choose_lags(y, 12) == [1, 2, 3, 11, 12, 13]


@pytest.mark.parametrize("scoring", SCORINGS)
def test_every_criterion_ranks_the_candidates(scoring):
    model = build(
        WaveletForecaster,
        "ets",
        wavelet=["haar", "d4"],
        n_levels="auto",
        max_level=2,
        scoring=scoring,
    )
    table = model.fit(walk(60)).ranking_
    assert sorted(table["n_levels"]) == [0, 1, 1, 2, 2] and model.n_levels_ == table["n_levels"][0]
    assert (table[scoring] * (-1 if scoring == "loglik" else 1)).is_monotonic_increasing
    if scoring in RANK_SUMS:
        ranks = [table[name].rank(ascending=name != "loglik") for name in RANK_SUMS[scoring]]
        assert_allclose(table[scoring], sum(ranks))


def test_each_filter_has_its_own_deepest_level_and_shared_parts_are_fitted_once(monkeypatch):
    fits, fit = [], NamedLearner.fit
    monkeypatch.setattr(NamedLearner, "fit", lambda *a, **k: fits.append(1) or fit(*a, **k))
    model = WaveletForecaster("elm", n_origins=3, random_state=0).fit(load_airline())
    deepest = model.ranking_.groupby("wavelet")["n_levels"].max().to_dict()
    assert deepest == {"haar": 7, "d4": 5, "la8": 4, "bl14": 3, "c6": 4}
    assert len(fits) == 1 + 2 * sum(deepest.values()) + model.n_levels_ + 1


def test_ranking_decomposes_inside_each_fold():
    y, model = walk(80), EMDForecaster(PolynomialTrendForecaster(), n_components=4, n_origins=1)
    table = model.fit(y, fh=[1, 2, 3]).ranking_.set_index("keep")
    past = emd(y[:-3], 4)[:, 2:].sum(axis=1)
    forecast = np.polyval(np.polyfit(np.arange(77), past, 1), [77, 78, 79])
    assert table["mse"].to_dict()[2, 3] == pytest.approx(
        np.mean((forecast - y[-3:]) ** 2), rel=1e-6
    )


def test_emd_copes_with_a_growing_number_of_modes():
    y = walk(70)
    model = EMDForecaster("elm", keep=[1, -1], n_origins=2, random_state=0).fit(y[:60])
    assert model.update(y[60:], update_params=False).keep_ == (1, 4)
    assert np.isfinite(model.predict(3)).all()
    assert model.update(y).keep_ == (1, 5)


def test_workers_change_nothing_and_progress_is_shown(capsys):
    serial, parallel = (
        WaveletForecaster("elm", max_level=2, n_jobs=n, verbose=n - 1, random_state=0).fit(
            seasonal()
        )
        for n in (1, 2)
    )
    assert_frame_equal(serial.ranking_, parallel.ranking_, check_exact=True)
    assert "components" in capsys.readouterr().err


def test_without_the_extra_the_error_gives_the_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "statsforecast.models", None)
    with pytest.raises(ImportError, match=r'pip install "mrf-sktime\[stats\]"'):
        WaveletForecaster().fit(walk(50))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (ComponentForecaster("lstm"), "'nnetar'.*sktime forecaster"),
        (ComponentForecaster(aggregation=(2, 64)), "at least 71"),
        (WaveletForecaster("elm", wavelet="la9"), "la8"),
        (WaveletForecaster("elm", n_levels=7), "at least 128"),
        (WaveletForecaster("elm", scoring="r2"), "'fitness'"),
        (WaveletForecaster("elm", scoring="aic"), "likelihood"),
        (EMDForecaster("elm", keep=[9]), "there are 5"),
        (EMDForecaster("elm", keep=2), "positions"),
    ],
)
def test_bad_settings_are_refused_in_fit(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(walk(50))


def test_the_winner_s_likelihood_is_given_under_any_ranking():
    y = walk(60)
    by_error, by_fit = (build(WaveletForecaster, "ets", scoring=s).fit(y) for s in ("mse", "aic"))
    row = by_fit.ranking_.query("n_levels == 2").iloc[0]
    assert by_error.likelihood_ == {name: row[name] for name in ("aic", "aicc", "bic", "loglik")}
    assert build(EMDForecaster, "elm").fit(y).likelihood_ == {}


def test_each_candidate_s_components_come_in_the_order_of_the_ranking():
    y = seasonal(80)
    model = WaveletForecaster(
        "elm", wavelet=["haar", "d4"], max_level=2, n_origins=2, random_state=0
    )
    rows = model.fit(y).ranking_.itertuples()
    for row, table in zip(rows, model.ranked_components(), strict=True):
        assert table.shape[1] == row.n_levels + 1
        assert_allclose(table.sum(axis=1), y)
        if row.n_levels:
            alone = build(WaveletForecaster, "elm", wavelet=row.wavelet, n_levels=row.n_levels)
            assert_frame_equal(table, alone.fit(y).components_)
    modes = EMDForecaster("elm", n_origins=2, random_state=0).fit(y)
    widths = [table.shape[1] for table in modes.ranked_components()]
    assert widths == [1 if keep is None else 6 for keep in modes.ranking_["keep"]]


def test_arima_does_not_carry_on_a_slope_that_only_the_smooth_shows():
    pytest.importorskip("statsforecast")
    series = SeriesArrays(walk(200, seed=6))
    smooth = WaveletLevels("la8", 4).components(series, 200, ())["smooth4"]
    model = NamedLearner("arima", 0).fit(smooth, 1)
    guided, free = (each.forecast([smooth], 24)[0] for each in (model, replace(model, guide=None)))
    own = model.guide.forecast([smooth.whole], 24)[0]
    allowed, wanted, kept = (path[23] - path[11] for path in (own, free, guided))
    assert abs(wanted) > abs(allowed) + 1
    assert kept == pytest.approx(allowed if allowed * wanted > 0 else 0, abs=1e-9)


def test_a_component_that_needs_its_horizon_gives_each_step_whatever_else_is_asked():
    direct = make_reduction(LinearRegression(), strategy="multioutput", window_length=3)
    model = ComponentForecaster(direct, aggregation=(2,)).fit(walk(40))
    assert_allclose(model.predict(4)[:1], model.predict(1))


class NanWhenLow(NaiveForecaster):
    def _predict(self, fh=None, X=None):
        forecast = super()._predict(fh, X)
        return forecast.mask(forecast < -50)


@pytest.mark.parametrize("fh", [1, 3])
def test_a_component_model_that_returns_nan_is_named_or_naive(fh):
    y, model = seasonal(60), ComponentForecaster(NanWhenLow(), aggregation=(2,))
    with pytest.raises(ValueError, match="NanWhenLow, the model of the component 'smooth2'"):
        model.fit(-y).predict(fh)
    with pytest.warns(UserWarning, match="1 series failed"):
        both = model.set_params(on_error="naive").fit(pd.DataFrame({"a": y, "b": -y})).predict(fh)
    assert (both["b"] == -y.iloc[-1]).all()
