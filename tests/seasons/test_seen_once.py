"""Seasons that a series covers once or little more, and the year of data within days."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax
from scipy.stats import multivariate_normal
from sktime.split import ExpandingWindowSplitter

from mrf_sktime import AutoMultiresolutionForecaster as Auto
from mrf_sktime import ComponentForecaster, DEModelSelector, InputWarning, rolling_origin
from mrf_sktime import MultiresolutionForecaster as Single
from mrf_sktime.adjustments.seasons import season_effect, season_evidence
from tests.helpers import noisy, office, panel, refits, shop

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
both_kinds = pytest.mark.parametrize("kind", [Auto, Single])


def waves(freq, period, cycles, seed=0):
    stamps = pd.date_range("2021-01-04", periods=round(cycles * period), freq=freq)
    angles = 2 * np.pi * np.arange(len(stamps)) / period
    return noisy(stamps, 100 + 30 * np.sin(angles) + 15 * np.cos(3 * angles), seed=seed)


def solar(days):
    hours = pd.date_range("2021-01-01", periods=24 * days, freq="h")
    tilt = -0.409 * np.cos(2 * np.pi * (hours.dayofyear.to_numpy() + 10) / 365)
    turn = np.cos(np.pi * (hours.hour.to_numpy() - 12) / 12)
    height = np.maximum(0.788 * np.sin(tilt) + 0.616 * np.cos(tilt) * turn, 0)
    return pd.Series(
        100 * height * np.random.default_rng(0).uniform(0.6, 1, days).repeat(24), hours
    )


@both_kinds
@pytest.mark.parametrize(
    ("freq", "period"),
    [("MS", 12), ("W", 52), ("D", 365), ("B", 261), ("h", 24), ("min", 1440), ("20s", 4320)],
)
def test_a_season_is_forecast_from_one_and_a_half_cycles(kind, freq, period):
    y = waves(freq, period, 2)
    past, future = y[: period * 3 // 2], y[period * 3 // 2 :]
    forecaster = kind().fit(past)
    assert (forecaster.predict(len(future)) - future).abs().mean() < 8  # a level has 20 and more
    assert abs(forecaster.sp_[-1] - period) <= 1


@both_kinds
@pytest.mark.parametrize("shift", [0, -120])
def test_ten_days_and_nine_days_of_hours_show_the_week(kind, shift):
    days = shop(24) + shift
    assert (kind().fit(days[:10]).predict(14) - days[10:]).abs().mean() < 8  # a level has 15
    hours = office(pd.date_range("2024-01-03 05:00", periods=384, freq="h")) + shift
    assert (kind().fit(hours[:216]).predict(168) - hours[216:]).abs().mean() < 15


def test_a_closed_weekend_stays_closed():
    y = shop(24) * (shop(24).index.day_of_week < 5)
    assert_allclose(Auto().fit(y[:10]).predict(14), y[10:], atol=16)


@pytest.mark.parametrize(("freq", "period", "is_widened"), [("D", 365, False), ("h", 8766, True)])
def test_the_mixer_is_widened_only_for_a_season_longer_than_it_has_learned(
    freq, period, is_widened, monkeypatch
):
    y = waves(freq, period, 1.5)
    usual = Auto().fit(y).predict_interval(100).diff(axis=1).iloc[-1, 1]
    monkeypatch.setattr(season_effect, "DOUBT_FACTOR", 0)
    assert (Auto().fit(y).predict_interval(100).diff(axis=1).iloc[-1, 1] < usual) == is_widened


@both_kinds
def test_intervals_hold_about_their_share(kind):
    y = pd.concat([waves("MS", 12, 2, seed) for seed in range(40)], axis=1, keys=range(40))
    limits = kind().fit(y[:18]).predict_interval(6, coverage=0.8).to_numpy()
    assert 0.72 < ((limits[:, ::2] < y[18:]) & (y[18:] < limits[:, 1::2])).mean(axis=None) < 0.95


def test_a_time_zone_does_not_change_the_intervals_of_a_young_day():
    y = waves("h", 24, 1.6)
    plain, zoned = (
        Single().fit(one).predict_interval(9) for one in (y, y.tz_localize("Europe/Berlin"))
    )
    assert_allclose(zoned, plain)


@pytest.mark.parametrize("months", [[0.8, 0.9, 1.3], [0.8, 1.2]])
def test_a_rhythm_of_months_is_found_in_sixteen(months):
    y = noisy(pd.date_range("2019", periods=22, freq="MS"), 100 * np.resize(months, 22), 0.04)
    assert (Auto().fit(y[:16]).predict(6) - y[16:]).abs().mean() < 6


def test_walks_and_noise_get_no_year_to_speak_of():
    rng, weeks = np.random.default_rng(0), pd.date_range("2021", periods=91, freq="W")
    for values in (np.exp(0.03 * rng.normal(size=(91, 60)).cumsum(0)), rng.poisson(9, (91, 60))):
        y = pd.DataFrame(values, weeks)
        errors = [(Single(sp=sp).fit(y[:78]).predict(13) - y[78:]).abs() for sp in ("auto", None)]
        assert errors[0].mean(axis=None) < 1.02 * errors[1].mean(axis=None)


@both_kinds
@pytest.mark.parametrize("n", [12, 18])
def test_a_trend_is_no_season(kind, n):
    y = noisy(pd.date_range("2021", periods=n + 6, freq="MS"), 100 + 10 * np.arange(n + 6), 0.01)
    assert_allclose(kind().fit(y[:n]).predict(6), y[n:], rtol=0.12)


def test_hours_get_their_year_and_its_slump():
    hours = pd.date_range("2020-01-01", "2023-08-10 23:00", freq="h")
    winter = 1 + 0.2 * np.cos(2 * np.pi * (hours.dayofyear.to_numpy() - 15) / 365.25)
    y = office(hours) * winter * np.where(hours.month == 8, 0.4, 1)
    forecast = Auto().fit(y[:"2023-01-31"]).predict(y["2023-07-20":].index)
    assert_allclose(forecast.resample("D").sum(), y["2023-07-20":].resample("D").sum(), rtol=0.15)


def test_a_solar_day_grows_with_the_year():
    y = solar(910)
    june = Auto().fit(y[:"2022-12-15"]).predict(y["2023-06"].index)
    by_hour, actual = (one.groupby(one.index.hour).mean() for one in (june, y["2023-06"]))
    assert_allclose(by_hour, actual, atol=8)
    assert by_hour[6] > 10 and by_hour[0] < 0.05


def test_dated_days_get_the_calendar_s_year():
    y = solar(1340).resample("D").sum()
    assert Auto().fit(y).sp_[-1] == 364


@pytest.mark.parametrize(
    ("forecaster", "n"),
    [(Auto(sp=52), 40), (Single("linear", sp=52), 95), (ComponentForecaster(sp=52), 95)],
)
def test_a_given_period_that_is_not_used_is_named(forecaster, n):
    with pytest.warns(InputWarning, match="period 52 of sp is not used"):
        forecaster.fit(waves("W", 52, 2)[:n])


def test_an_input_that_was_high_in_one_december_is_not_credited_with_it():
    weeks = pd.date_range("2021-02-07", periods=130, freq="W")
    y = noisy(weeks, 100 + 150 * (weeks.month == 12))
    is_high = (weeks.month == 12) & (weeks.year == 2022) | (weeks >= "2023-04")
    X = pd.DataFrame({"markdown": is_high * 1.0}, weeks)
    assert_allclose(Auto().fit(y[:104], X).predict(26, X), y[104:], rtol=0.2)


def test_a_given_period_needs_no_dates():
    y = waves("W", 30, 2).to_numpy()
    assert np.abs(Auto(sp=30).fit(y[:40]).predict(20) - y[40:]).mean() < 8


@both_kinds
def test_a_backtest_equals_refits_while_the_year_comes_into_view(kind):
    y, cv = waves("MS", 12, 2.5), ExpandingWindowSplitter([1, 3], 10, 3)
    assert_allclose(rolling_origin(kind(), cv, y).forecasts, refits(kind(), cv, y))


def test_a_selector_has_the_year_and_scores_it_out_of_sample():
    y, cv = waves("MS", 12, 2.5), ExpandingWindowSplitter([1, 2], 18, 2)
    selector = DEModelSelector(
        Single(), cv=cv, scoring="mae", aggregations="keep", search_space={"log": [True, False]}
    ).fit(y[:24])
    assert (selector.predict(6) - y[24:]).abs().mean() < 8
    again = rolling_origin(Single(**selector.best_params_), cv, y[:24])
    assert selector.best_score_ == pytest.approx(again.score("mae"))


def test_series_of_a_stack_get_the_seasons_that_they_get_alone():
    year = waves("D", 365, 1.5) * shop(548, start="2021-01-04") / 100
    counts = pd.Series(np.random.default_rng(0).poisson(year / 150), year.index)
    parts = dict(enumerate([year, year[2:] - 100, year.mask(year.index.month == 3)[1:], counts]))
    with pytest.warns(InputWarning, match="missing"):
        together = Single().fit(panel(parts)).predict(30)["y"]
        for key, y in parts.items():
            assert_allclose(together[key], Single().fit(y).predict(30), rtol=1e-7)


@pytest.mark.parametrize(("n_phases", "n", "saturday"), [(12, 17, None), (7, 10, 3), (5, 16, None)])
def test_the_estimate_is_that_of_plain_gaussian_processes(n_phases, n, saturday, monkeypatch):
    monkeypatch.setattr(season_evidence, "LEAST_WEIGHT", 0)
    rng, phases = np.random.default_rng(n), np.arange(n) % n_phases
    y = 2 * rng.normal(size=n_phases)[phases] + rng.normal(size=n)
    known, changes = season_evidence.hypotheses(n_phases, saturday, 4), np.diff(np.eye(n), axis=0)
    scores, seasons = [], []
    for prior, season, whitener in zip(
        known.log_priors, known.seasons, known.whiteners, strict=True
    ):
        covariance = np.linalg.inv(whitener.T @ whitener)[: n - 1, : n - 1]
        solved = np.linalg.solve(covariance, np.diff(y))
        scaled = covariance * (np.diff(y) @ solved) / (n - 1)
        scores.append(prior + multivariate_normal(cov=scaled).logpdf(np.diff(y)))
        seasons.append(season[:, phases] @ changes.T @ solved)
    found = season_evidence.estimate_seasons(y[None, None], n_phases, saturday)
    assert_allclose(found.seasons[0, 0], softmax(scores) @ np.array(seasons), atol=1e-7)
