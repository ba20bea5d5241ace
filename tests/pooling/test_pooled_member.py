"""The automatic forecaster with pooling="global"."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sktime.split import CutoffSplitter, ExpandingGreedySplitter

import mrf_sktime as mrf
from tests.pooling.assortment import (
    EXPECTED,
    FUTURE,
    HORIZON,
    N_PAST,
    SALES,
    STEPS,
    WEEKS,
    X,
    Y,
    dates,
    fitted,
    items,
    long,
    pooled,
)

pytestmark = pytest.mark.filterwarnings("error::mrf_sktime.MultiresolutionWarning")
SMALL = SALES[items(SALES).isin([3, 4, 5, 6]) & (dates(SALES) >= WEEKS[88])]


def relative_errors(forecast):
    return (forecast["units"] / EXPECTED["units"].reindex(forecast.index) - 1).abs()


def test_peers_improve_on_each_series_alone():
    old = Y[items(Y) > 2]
    alone = mrf.AutoMultiresolutionForecaster().fit(old, X).predict(STEPS, X)
    together = fitted().predict(STEPS, X).loc[alone.index]
    assert relative_errors(together).mean() < 0.9 * relative_errors(alone).mean()


def test_new_items_get_their_level_season_and_lift():
    forecast = fitted().predict(STEPS, X)
    assert forecast.loc[1].index.equals(WEEKS[N_PAST:].rename("date"))
    assert (relative_errors(forecast).groupby("item").mean()[[0, 1, 2]] < 0.25).all()
    always, never = (fitted().predict(STEPS, X.assign(promotion=flag)) for flag in (1, 0))
    assert (always / never)["units"][[0, 1, 2]].groupby("item").mean().between(1.7, 2.3).all()


def test_quantiles_are_ordered_calibrated_and_hold_the_point():
    quantiles = fitted().predict_quantiles(STEPS, X, [0.01, 0.1, 0.5, 0.9, 0.99])["units"]
    assert (np.diff(quantiles) > 0).all() and quantiles.min(axis=None) >= 0
    assert_allclose(quantiles[0.5], fitted().predict(STEPS, X)["units"])
    actual = FUTURE["units"].reindex(quantiles.index)
    assert 0.7 < actual.between(quantiles[0.1], quantiles[0.9]).mean() < 0.92


def test_paths_follow_the_quantiles_of_old_and_new_items():
    paths = fitted().sample_paths(4, X, n_paths=400, random_state=0)
    upper = fitted().predict_quantiles(4, X, [0.9]).iloc[:, 0]
    assert_allclose(paths.quantile(0.9, axis=1), upper, rtol=0.03)


def test_the_parts_add_up_and_show_a_new_item_s_promotion():
    parts, forecast = fitted().explain(STEPS, X), fitted().predict(STEPS, X)["units"]
    assert_allclose(parts.sum(axis=1), forecast)
    is_promoted = X["promotion"].reindex(parts.index) == 1
    shares = parts["promotion"] / forecast
    assert shares[is_promoted].between(0.35, 0.65).all() and is_promoted[[0, 1, 2]].any()
    assert shares[~is_promoted].abs().max() < 0.1 and not parts["group"].any()


def test_the_member_s_weight_is_reported_and_drawn():
    weights = fitted().member_weights_
    assert weights[0] == {"pooled": 1.0} and 0 < weights[5]["pooled"] < 1
    assert sum(weights[5].values()) == pytest.approx(1)
    pytest.importorskip("matplotlib")
    for item in (0, 5):
        labels = mrf.plot_reliance(fitted(), series=item).axes[0].get_yticklabels()
        assert any("(pooled)" in label.get_text() for label in labels)
    line = mrf.plot_forecast(fitted(), STEPS, X, series=5).axes[0].lines[1]
    assert_allclose(line.get_ydata(), fitted().predict(STEPS, X).loc[5, "units"])


def test_a_forecast_depends_neither_on_the_other_steps_nor_on_the_other_series():
    whole = fitted().predict(STEPS, X)
    stamps = fitted().predict(WEEKS[N_PAST + 2 : N_PAST + 4], X)
    assert_frame_equal(stamps, whole.loc[stamps.index])
    rest = fitted().forget(series=[1, 4, 7]).predict(STEPS, X)
    assert_frame_equal(rest, whole.drop([1, 4, 7]))


def test_both_kinds_of_new_item_join_a_frozen_update():
    week = FUTURE[dates(FUTURE) == WEEKS[N_PAST]]
    planned = pd.concat([X, X.loc[[3]].rename({3: 99})])
    forecaster = fitted().update(week, planned, update_params=False)
    forecast = forecaster.predict(4, planned[["promotion"]])
    assert set(items(forecast)) == {*range(24), 99}
    assert dates(forecast).unique().equals(WEEKS[N_PAST + 1 : N_PAST + 5].rename("date"))
    assert forecast.loc[99].sum().item() == pytest.approx(
        EXPECTED.loc[3][-7:-3].sum().item(), rel=0.3
    )
    assert relative_errors(forecast.drop(99)).mean() < 0.15
    in_two = fitted().update(week[:9], planned, False).update(week[9:], planned, False)
    assert_frame_equal(in_two.predict(4, planned), forecast)


def test_a_planned_item_joins_without_any_new_value_and_is_scored_by_name():
    planned = pd.concat([X, X.loc[[1]].rename({1: 99})])
    forecast = fitted().update(Y[:0], planned).predict(STEPS, planned[["promotion"]])
    assert_allclose(forecast.loc[99], forecast.loc[1], rtol=0.2)
    assert fitted().score(FUTURE, X, STEPS) < 0.25


def test_a_planned_item_needs_all_its_rows_and_blocks_nobody():
    plan = X.drop((1, WEEKS[N_PAST + 1]))
    with pytest.warns(mrf.InputWarning, match="no values yet"):
        assert 1 not in items(fitted().predict(STEPS, plan))
    assert 1 not in items(fitted().predict(STEPS, X.drop(1)))


def test_a_series_of_nan_is_forecast_from_its_keys():
    y = pd.concat({"a": SMALL, "b": 10 * SMALL}, names=["store"])
    y.loc[("b", 6), "units"] = np.nan
    forecast = pooled().fit(y).predict(2)["units"]
    assert 4 < forecast["b", 6].sum() / forecast["a", 6].sum() < 25


def test_order_workers_and_scale_change_nothing(capsys):
    expected = pooled().fit(SMALL).predict_interval(4)
    shuffled = pooled(n_jobs=2, verbose=1).fit(SMALL.sample(frac=1, random_state=0))
    assert "pool" in capsys.readouterr().err
    assert_frame_equal(shuffled.predict_interval(4), expected, check_exact=True)
    assert_frame_equal(pooled().fit(SMALL * 1024).predict_interval(4), expected * 1024, rtol=0.02)
    assert not pooled(random_state=1).fit(SMALL).predict_interval(4).equals(expected)


def test_a_refit_equals_a_fresh_fit():
    early = SMALL[dates(SMALL) < WEEKS[N_PAST]]
    updated = pooled().fit(early, X).update(SMALL.drop(early.index), X)
    ahead = X.drop(columns="group").rename(lambda date: date + pd.Timedelta(weeks=8), level="date")
    assert_frame_equal(
        updated.predict(4, ahead), pooled().fit(SMALL, X).predict(4, ahead), rtol=1e-6
    )


def test_a_saved_pool_forecasts_without_lightgbm(tmp_path):
    (tmp_path / "saved").write_bytes(pickle.dumps((fitted(), X, fitted().predict(STEPS, X))))
    code = (
        "import pickle, sys; sys.modules['lightgbm'] = None;"
        "model, X, expected = pickle.load(open(sys.argv[1], 'rb'));"
        f"assert model.predict({HORIZON}, X).equals(expected)"
    )
    subprocess.run([sys.executable, "-c", code, tmp_path / "saved"], check=True)


def test_a_backtest_equals_a_loop_and_reads_nothing_later():
    own = X[X.index.isin(SMALL.index)].assign(visitors=SMALL["units"] * 2)
    forecaster, cv = pooled(past_covariates="visitors"), ExpandingGreedySplitter(3, folds=2)
    result = mrf.rolling_origin(
        forecaster, cv, SMALL, own, refit_every=None, coverage=0.8
    ).to_frame()
    for cutoff in WEEKS[[-7, -4]]:
        known, seen = SMALL[dates(SMALL) <= cutoff], own.copy()
        seen.loc[dates(seen) > cutoff, "visitors"] = -1e6
        forecaster.update(known, seen, False) if forecaster.is_fitted else forecaster.fit(
            known, seen
        )
        rows = result[result["cutoff"] == cutoff]
        assert_allclose(rows["forecast"], forecaster.predict(3, seen)["units"], rtol=1e-6)
        assert_allclose(
            rows[["lower", "upper"]], forecaster.predict_interval(3, seen, 0.8), rtol=1e-6
        )


def test_update_predict_refits_a_pool_that_has_seen_later_values():
    cv = CutoffSplitter(np.array([30]), fh=[1], window_length=30)
    replayed = pooled().fit(SMALL).update_predict(SMALL, cv, update_params=False)
    assert_allclose(replayed, pooled().fit(SMALL[dates(SMALL) <= WEEKS[118]]).predict(1), rtol=1e-6)


def test_slow_movers_keep_their_mean_and_their_zeros():
    sales = np.random.default_rng(0).poisson(0.3, (80, 30)).astype(float)
    sales[:-2, :3], sales[30] = np.nan, np.where(np.arange(30) < 3, np.nan, -1)
    sales[30:, 3:6] = 0
    forecaster = pooled().fit(long(sales))
    means = forecaster.predict(8)["units"].groupby("item").mean()
    assert means[6:].mean() == pytest.approx(0.3, rel=0.2) and means[:3].between(0.1, 0.8).all()
    assert means[3:6].max() < 0.1 and forecaster.point_[0] == "mean"
    assert not forecaster.predict_quantiles(8, alpha=[0.01, 0.3]).any(axis=None)


def test_constants_totals_and_closures_stay_exact():
    days, rng = pd.date_range("2024-01-01", periods=97), np.random.default_rng(0)
    is_open = rng.random((97, 6)) > 0.15
    is_open[:, :2], is_open[[88, 89, 92], 5] = True, [True, True, False]
    sales = rng.poisson(50, (97, 6)) * is_open * 1.0
    sales[:, 0], sales[:, 1], sales[:88, 5] = 7, sales[:, 1].cumsum(), np.nan
    opened = long(is_open, days, "open")
    forecaster = pooled(holidays="DE").fit(long(sales[:90], days), opened)
    limits = forecaster.predict_interval(7, opened)
    assert_allclose(limits.loc[0], 7)
    assert (np.diff(limits.loc[1], axis=0, prepend=sales[89, 1]) >= 0).all()
    is_closed = opened["open"].reindex(limits.index) == 0
    assert not limits[is_closed].any(axis=None) and (limits[~is_closed].iloc[:, 1] > 0).all()


def test_each_kind_of_step_has_a_pool_and_a_failure_stays_naive():
    daily = long(
        np.random.default_rng(0).poisson(9, (40, 3)), pd.date_range(end=WEEKS[-1], periods=40)
    )
    y = pd.concat([SMALL, daily.rename(lambda item: item + 10, level="item")])
    y.iloc[5] = np.inf
    with pytest.warns(mrf.FallbackWarning, match="1 series failed"):
        forecaster = pooled(on_error="naive").fit(y)
    assert forecaster.predict(2).loc[3, "units"].tolist() == [SMALL.loc[3].iloc[-1, 0]] * 2
    assert [key for key, one in forecaster.member_weights_.items() if "pooled" not in one] == [3]
