"""Each kind of effect is found in raw columns, and none is found in noise."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from mrf_sktime import AutoMultiresolutionForecaster as Auto
from mrf_sktime import DEModelSelector
from mrf_sktime import MultiresolutionForecaster as Single
from tests.helpers import WEEKDAYS, each_forecaster, noisy, outside_file, panel, shop, walk

each_default = each_forecaster(["single", "auto"])
DAYS = pd.date_range("2022-01-03", periods=514)
USUAL = pd.Series(100 * WEEKDAYS[DAYS.day_of_week], DAYS)
HOURS = pd.date_range("2022-01-03", periods=24 * 120, freq="h")
IS_OPEN = (HOURS.hour >= 8) & (HOURS.hour < 17) & (HOURS.day_of_week < 5)


def random(seed=1):
    return np.random.default_rng(seed)


def errors(forecaster, truth, X, horizon, noise=0.02):
    """Fit on the truth with noise, and return the absolute errors of its last steps."""
    y = noisy(X.index, truth, noise)[:-horizon]
    return (forecaster.fit(y, X).predict(horizon, X) - np.asarray(truth)[-horizon:]).abs()


@each_default
def test_a_curve_is_found_and_goes_on_straight(forecaster):
    X = pd.DataFrame({"temperature": random().uniform(0, 30, len(DAYS))}, DAYS)
    X.iloc[-7:, 0] = [2, 17, 28, 40, 50, 60, -10]
    found = errors(forecaster, USUAL + 3 * (X["temperature"] - 15).abs(), X, 7, noise=0.01)
    assert found[:3].max() < 4 and found.max() < 12
    forecaster.fit(shop(507) - 100 + 3 * (X["temperature"][:507] - 15).abs(), X)
    far = [forecaster.predict(1, X.assign(temperature=t)).item() for t in (35, 45, 55)]
    assert far[2] - far[1] == pytest.approx(far[1] - far[0]) == pytest.approx(30, rel=0.2)


@each_default
def test_a_factor_goes_on_straight_too(forecaster):
    X = pd.DataFrame({"adverts": random().uniform(0, 10, len(DAYS))}, DAYS)
    forecaster.fit(shop(507) * np.exp(0.1 * X["adverts"][:507]), X)
    edge, far, farther = (forecaster.predict(1, X.assign(adverts=a)).item() for a in (10, 14, 18))
    assert farther - far == pytest.approx(far - edge, rel=1e-2)
    assert far - edge == pytest.approx(4 * 0.1 * edge, rel=0.2)


@each_default
def test_a_promotion_borrows_from_the_next_days(forecaster):
    promotion = pd.Series(random().random(len(DAYS)) < 0.12, DAYS) * 1.0
    promotion.iloc[-7:] = [1, 0, 0, 0, 0, 0, 0]
    truth = USUAL * (1 + 0.8 * promotion) * (1 - 0.25 * promotion.shift(fill_value=0))
    assert errors(forecaster, truth, promotion.to_frame("promotion"), 7).max() < 5


@each_default
def test_a_building_warms_slowly_and_only_when_it_is_used(forecaster):
    X = pd.DataFrame({"warmth": random().normal(size=len(HOURS))}, HOURS).ewm(span=12).mean() * 20
    slow = X["warmth"].rolling(24, min_periods=1).mean()
    truth = 100 + 50 * IS_OPEN + 3 * slow + 2 * X["warmth"] * IS_OPEN
    assert errors(forecaster, truth, X, 168).mean() < 0.3 * (truth - 100 - 50 * IS_OPEN).std()


@each_default
@pytest.mark.parametrize(
    ("flagged_days", "noise"),
    [(range(1, 302, 43), 0.03), (range(1, 302, 43), 0.1), ([1, 44], 0.03), ([296], 0.03)],
    ids=["rare", "rare and noisy", "long ago", "once, lately"],
)
def test_a_flag_for_a_whole_day_changes_its_shape(forecaster, flagged_days, noise):
    hours = pd.date_range("2022-01-03", periods=24 * 304, freq="h")
    is_flagged = np.isin(np.arange(len(hours)) // 24, [*flagged_days, 302])
    is_flagged &= hours.day_of_week < 5
    is_open = (hours.hour >= 8) & (hours.hour < 17) & (hours.day_of_week < 5) & ~is_flagged
    X = pd.DataFrame({"holiday": is_flagged}, hours)
    assert errors(forecaster, 100 + 150 * is_open, X, 48, noise)[:24].mean() < 6


@each_default
def test_recent_data_counts_most(forecaster):
    X = pd.DataFrame({"price": random().normal(size=len(DAYS))}, DAYS)
    truth = USUAL + np.linspace(10, -10, len(DAYS)) * X["price"]
    assert errors(forecaster, truth, X, 14).mean() < 0.5 * 10 * X["price"][-14:].abs().mean()


def test_a_warm_season_does_not_erase_the_effect_of_cold():
    hours, found = pd.date_range("2024-01-01", "2024-07-02 23:00", freq="h"), []
    seasons = 14 - 10 * np.cos(hours.day_of_year / 58) - 4 * np.cos(np.pi * (hours.hour - 3) / 12)
    for seed in range(4):
        weather = 50 * pd.Series(random(seed).normal(size=len(hours)), hours).ewm(span=96).mean()
        X = (weather + seasons).to_frame("temperature")
        X.iloc[-24:] = -4  # a frost, which adds 40
        truth = 100 + 2 * (X["temperature"].rolling(8, min_periods=1).mean() - 16).abs()
        found.append(errors(Single(), truth, X, 24)[-12:].mean())
    assert max(found) < 10


@each_default
@pytest.mark.parametrize("marks", [[False, True], [1, 0], ["open", "closed"]])
def test_a_closed_day_is_zero_and_so_is_its_interval(forecaster, marks):
    closed = random().random(len(DAYS)) < 0.04
    closed[-8:] = [1, 0, 0, 0, 0, 1, 0, 0]  # the last known day too
    X = pd.DataFrame({"state": np.take(marks, closed * 1)}, DAYS)
    found = errors(forecaster, USUAL * ~closed, X, 7)
    assert found.iloc[4] == 0 and found.max() < 7
    widths = np.ptp(forecaster.predict_interval(7, X).to_numpy(), axis=1)
    assert widths[4] == 0 and 0 < np.delete(widths, 4).min() <= widths.max() < 20


def test_a_promotion_multiplies_the_mean_of_rare_sales():
    X = pd.DataFrame({"promotion": np.arange(len(DAYS)) % 11 < 2}, DAYS)
    y = pd.Series(random().poisson(0.3 + 0.9 * X["promotion"]), DAYS)[:-28]
    means = Auto().fit(y, X).predict(28, X).groupby(X["promotion"]).mean()
    assert_allclose(means, [0.3, 1.2], atol=0.25)


def test_rare_sales_that_meet_a_peak_of_X_by_chance_make_no_forecast_explode():
    for seed in range(40):
        rng = random(seed)
        table = (rng.random((96, 4)) < 0.12) * rng.geometric(0.1, (96, 4)) * 1.0
        table[40], table[-3, 1:] = 30, 35
        y, X = table[:84, 0], table[:, 1:]
        assert Single(sp=12).fit(y, X[:84]).predict(12, X[84:]).max() < 10 * y.max()


@each_default
def test_a_hot_holiday_is_not_taken_for_a_busy_one(forecaster):
    is_feast = np.arange(len(DAYS)) % 30 == 1
    X = pd.DataFrame({"heat": random().uniform(0, 10, len(DAYS)) + 8 * is_feast}, DAYS)
    X.iloc[-3] = 0  # the first cool one
    truth = USUAL * (1 + 0.03 * X["heat"]) * (1 - 0.3 * is_feast)
    forecaster.set_params(holidays=dict.fromkeys(DAYS[is_feast], "feast"))
    assert is_feast[-3] and errors(forecaster, truth, X, 7).max() < 4


def test_noise_seldom_changes_a_forecast_even_of_a_random_walk():
    unchanged = 0
    for seed in range(20):
        y, X = walk(200, seed), random(100 + seed).normal(size=(207, 5))
        noisy_forecast = Single().fit(y, X[:200]).predict(7, X[200:])
        unchanged += np.allclose(noisy_forecast, Single().fit(y).predict(7))
    assert unchanged >= 17


@each_default
def test_constant_columns_change_nothing(forecaster):
    X = pd.DataFrame({"x": random().normal(size=len(DAYS))}, DAYS)
    y, more = shop(507) + 8 * X["x"][:507].abs(), X.assign(area=70.0, town="Ulm")
    assert_allclose(forecaster.fit(y, more).predict(7, more), forecaster.fit(y, X).predict(7, X))


def test_a_search_among_default_models_has_the_curves_too():
    X = pd.DataFrame({"x": random().normal(size=len(DAYS))}, DAYS)
    settings = {"aggregations": [(2, 7)], "bounds": (2, 3), "max_iter": 0, "popsize": 1}
    selector = DEModelSelector(Single(), random_state=0, **settings)
    assert errors(selector, USUAL + 20 * X["x"].abs(), X, 7).mean() < 3
    assert_allclose(selector.best_forecaster_.predict(7, X), selector.predict(7, X))


def test_a_global_model_lends_its_effects_and_learns_from_constant_columns():
    parts, inputs = {}, {}
    for number in range(12):
        days, is_large = DAYS[-28 if number < 2 else -200 :], number % 2 == 1
        promotion = (random(number).random(len(days)) < 0.15) & (number >= 2)
        promotion[-1] = True  # for the two short series it is the first
        truth = 10 * (number + 1) * (1 + promotion * (1.0 if is_large else 0.3))
        parts[number] = noisy(days, truth, seed=number)[:-1]
        size = "large" if is_large else "small"
        inputs[number] = pd.DataFrame({"promotion": promotion, "size": size}, days)
    X = pd.concat(inputs)
    forecast = Single(pooling="global").fit(panel(parts), X).predict(1, X)
    assert_allclose(forecast["y"][:2], [10 * 1.3, 20 * 2.0], rtol=0.05)


def test_a_global_model_shares_the_effect_of_prices_at_any_level():
    parts, inputs = {}, {}
    for number in range(8):
        days = DAYS[-28 if number == 0 else -200 :]
        share = random(number).uniform(0.7, 1.2, len(days)) if number else np.ones(len(days))
        share[-1] = 0.75
        parts[number] = noisy(days, 50 / share**2, seed=number)[:-1]
        inputs[number] = pd.DataFrame({"price": share * 3.0**number}, days)
    X = pd.concat(inputs)
    forecast = Single(pooling="global").fit(panel(parts), X).predict(1, X)
    assert_allclose(forecast["y"], 50 / 0.75**2, rtol=0.12)


def test_raw_temperature_cuts_the_error_of_real_hourly_load():
    table = pd.read_csv(outside_file("vic_elec_hourly.csv.gz"))
    table.index = pd.date_range(table["ds"].iloc[0], periods=len(table), freq="h")
    totals = np.zeros(2)
    for end in range(17_000, 19_000, 500):  # a summer
        y, actual = table["y"][end - 9000 : end], table["y"][end : end + 168]
        for place, X in enumerate((None, table[["temperature", "holiday"]])):
            totals[place] += (Single().fit(y, X).predict(168, X) - actual).abs().mean()
    assert totals[1] < 0.6 * totals[0]
