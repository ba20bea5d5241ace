"""The one check of what comes in: in a fit, in both updates, for a forecast, and in backtests."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sktime.split import ExpandingWindowSplitter, SlidingWindowSplitter

from mrf_sktime import AutoMultiresolutionForecaster as Auto
from mrf_sktime import InputWarning, rolling_origin
from mrf_sktime import MultiresolutionForecaster as Single
from mrf_sktime.core.far_values import far_values, may_have_far_values
from mrf_sktime.core.screening import is_set_aside, is_sound_from, screen
from mrf_sktime.core.series_arrays import SeriesArrays
from tests.helpers import each_forecaster, panel, refits, seasonal
from tests.operations.loads import load, off, said, spoilt, weather_load
from tests.saved.read import read

Y = seasonal(150)
LOAD, WEATHER = weather_load(30)
WAYS = {
    "fit": lambda model, y, X: model.fit(y, X),
    "refit": lambda model, y, X: model.fit(y[:-20], X).update(y[-20:], X),
    "frozen": lambda model, y, X: model.fit(y[:-20], X).update(y[-20:], X, update_params=False),
}
each_way = pytest.mark.parametrize("way", WAYS.values(), ids=WAYS)
quiet = pytest.mark.filterwarnings("ignore::mrf_sktime.InputWarning")


@each_way
@pytest.mark.parametrize(
    ("places", "value"),
    [([149], 1e9), ([147, 148, 149], 999999), (range(132, 150), -999), ([135, 140], 65535)],
)
def test_a_marker_is_named_and_is_a_gap(way, places, value):
    places = list(places)
    model, text = said(lambda: way(Single(), spoilt(Y, places, value), None))
    assert f"y holds {value:g} at {Y.index[places[0]].date()}" in text and "set aside" in text
    with pytest.warns(InputWarning, match="missing values"):
        wanted = way(Single(), spoilt(Y, places, np.nan), None)
    assert_allclose(model.predict(7), wanted.predict(7))


@each_forecaster(["auto", "direct", "selector", "component"])
def test_every_forecaster_is_spared_a_marker_in_a_frozen_update(forecaster):
    forecaster.fit(Y[:-3])
    with pytest.warns(InputWarning, match="set aside"):
        forecaster.update(spoilt(Y, -1, 1e9)[-3:], update_params=False)
    assert forecaster.predict(7).between(80, 130).all()


def test_a_sensor_s_own_code_is_known_by_repeating():
    y = spoilt(Y / 20, [30, 31, 90, 148, 149], -200)
    with pytest.warns(InputWarning, match="-200.*like 4 more"):
        assert off(Single().fit(y).predict(3), seasonal(153)[-3:] / 20) < 0.05


def test_one_warning_names_the_series_and_comes_once():
    y = panel({"north": Y, "harbour": spoilt(Y, 140, 99999), "west": spoilt(Y, 141, 99999)})
    model, text = said(lambda: Single().fit(y.groupby("id").head(149)))
    assert text.count("holds") == 1 and "series 'harbour'" in text and "'west'" in text
    assert "north" not in text
    restored = pickle.loads(pickle.dumps(model))
    assert restored.update(y.groupby("id").tail(1)).predict(3)["y"].max() < 130


def test_a_corrected_value_is_used_again():
    with pytest.warns(InputWarning, match="set aside"):
        model = Single().fit(spoilt(Y, 149, 1e9))
    assert_allclose(model.update(Y[-1:]).predict(3), Single().fit(Y).predict(3))


@pytest.mark.parametrize("factor", [10, 1000, 0.001])
def test_a_lasting_jump_is_named_and_kept(factor):
    y = spoilt(Y, slice(120, None), factor * Y[120:])
    with pytest.warns(InputWarning, match="2021-05-04.*change of unit.*is kept"):
        assert off(Auto().fit(y).predict(7), factor * seasonal(157)[-7:]) < 0.5


@pytest.mark.parametrize("factor", [0.001, 0.1, 10])
def test_a_new_unit_is_named_when_it_comes_hour_by_hour(factor):
    y = load(100)
    model, later = Single().fit(y[:-3]), factor * y[-3:]
    with pytest.warns(InputWarning, match=f"{y.index[-3]}.*change of unit"):
        for hour in range(3):
            model.update(later[hour : hour + 1], update_params=False)


@quiet
@each_forecaster(["single", "auto"])
def test_a_refit_follows_a_fall_to_a_thousandth(forecaster):
    y = spoilt(LOAD, slice(-168, None), LOAD[-168:] / 1000)
    assert off(forecaster.fit(y[:-24]).predict(24), y[-24:]) < 0.3


@quiet
def test_the_first_value_of_a_jump_returns_once_it_has_lasted():
    y = spoilt(Y, slice(145, None), 1000 * Y[145:])
    model = Single().fit(y[:146])
    assert model.predict(1).item() < 200
    assert_allclose(model.update(y[146:]).predict(3), Single().fit(y).predict(3))


@pytest.mark.parametrize(
    "y",
    [
        Y * np.where(np.arange(150) % 31 == 7, 8, 1),  # price spikes
        Y.mask(np.arange(150) % 7 > 4, 0.01 * Y),  # almost closed at weekends
        pd.Series(np.random.default_rng(0).poisson(0.2, 150) * np.tile([1, 1, 40], 50)),
        pd.Series(1.1 ** np.arange(150)),
        pd.Series(np.arange(900.0, 1100)),  # it passes 999
        Y - 104,
        spoilt(Y, slice(60, 70), Y[60:70] / 10),  # a shutdown
    ],
)
def test_real_peaks_and_growth_get_no_warning(y):
    assert not said(lambda: Single().fit(y))[1]


def test_the_published_model_keeps_a_marker_but_names_it():
    model = Single.classic((2, 4), 1)
    with pytest.warns(InputWarning, match="published model takes every value"):
        assert abs(model.fit(spoilt(Y, 149, 1e9)).predict(1).item()) > 1e6


@quiet
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_model_from_an_older_release_sets_only_new_values_aside():
    model = pickle.loads(read(8, "single"))
    new = spoilt(seasonal(60)[-2:], 1, 1e9)
    wanted = pickle.loads(read(8, "single")).update(spoilt(new, 1, np.nan), update_params=False)
    assert_allclose(model.update(new, update_params=False).predict(3), wanted.predict(3))


def test_a_long_series_is_checked_whenever_a_new_value_is_unlike_the_last():
    y = load(100)
    model = Single().fit(y[:-3]).update(y[-3:-2], update_params=False)
    with pytest.warns(InputWarning, match="-999"):
        model.update(spoilt(y[-2:], 0, -999), update_params=False)


@each_way
def test_a_marker_in_x_is_a_hole(way):
    model, text = said(lambda: way(Single(), LOAD[:-24], spoilt(WEATHER, [-27, -30], -999)))
    assert "X['temperature'] holds -999 at 2021-03-01 18:00" in text
    with pytest.warns(InputWarning, match="X has missing values"):
        wanted = way(Single(), LOAD[:-24], spoilt(WEATHER, [-27, -30], np.nan))
    assert_allclose(model.predict(24, WEATHER), wanted.predict(24, WEATHER))


@each_forecaster(["single", "direct", "auto"])
def test_future_inputs_are_set_aside_or_limited(forecaster):
    forecaster.fit(LOAD[:-24], WEATHER)
    tomorrow, usual = WEATHER[-24:], forecaster.predict(24, WEATHER)
    for X, outcome, most in [
        (spoilt(tomorrow, 5, -999), "-999 at 2021-03-02 05:00.*set aside", 0.01),
        (tomorrow + 273.15, "another unit.*set aside", 0.25),
        (tomorrow * 1.8 + 32, "is kept", 1.5),
    ]:
        with pytest.warns(InputWarning, match=f"temperature.*{outcome}"):
            assert off(forecaster.predict(24, X), usual) < most


@pytest.mark.parametrize("regressor", [None, "linear"])
def test_an_effect_ends_one_range_beyond_what_was_seen(regressor):
    X = pd.DataFrame(
        {"price": 5 + np.random.default_rng(0).uniform(-0.01, 0.01, 151)}, seasonal(151).index
    )
    model = Single(regressor).fit(Y - 800 * (X["price"][:150] - 5), X)
    with pytest.warns(InputWarning, match="price.*limited"):
        far, farther = (model.predict(1, X[-1:].assign(price=price)).item() for price in (4, 3))
    assert far == farther == pytest.approx(model.predict(1, X.assign(price=5)).item() + 24, abs=6)


def test_fahrenheit_in_an_update_is_named():
    X = spoilt(WEATHER, slice(-24, None), WEATHER[-24:] * 1.8 + 32)
    with pytest.warns(InputWarning, match="temperature.*2021-03-02.*change of unit"):
        Single().fit(LOAD[:-24], WEATHER).update(LOAD[-24:], X, update_params=False)


def test_a_finer_x_is_named_unless_it_only_repeats_its_rows():
    daily, X = LOAD.resample("D").mean(), WEATHER.resample("D").mean()
    with pytest.warns(InputWarning, match="finer than y.*temperature.*resample"):
        Single().fit(daily, WEATHER)
    assert not said(lambda: Single().fit(daily, X.reindex(WEATHER.index, method="ffill")))[1]
    assert not said(lambda: Single().fit(Y.asfreq("B"), Y.to_frame("x").cumsum() % 7))[1]


def test_the_target_among_the_inputs_is_set_aside():
    cv, X = ExpandingWindowSplitter([1, 2], 140, 4), Y.to_frame("units")
    with pytest.warns(InputWarning, match="'units'.*y itself"):
        result = rolling_origin(Single(), cv, Y, X)
    assert_allclose(result.forecasts, rolling_origin(Single(), cv, Y).forecasts)
    assert not said(lambda: Single(past_covariates="units").fit(Y, X))[1]


@quiet
@pytest.mark.parametrize("regressor", [None, "linear"])
@pytest.mark.parametrize("splitter", [ExpandingWindowSplitter, SlidingWindowSplitter])
def test_a_backtest_checks_each_origin_by_its_own_past(splitter, regressor):
    y = spoilt(spoilt(Y, slice(140, None), 1000 * Y[140:]), 125, 999999).reset_index(drop=True)
    cv, model = splitter([1, 2], 120, 3), Single(regressor, sp=7)
    assert_allclose(rolling_origin(model, cv, y).forecasts, refits(model, cv, y), rtol=1e-6)


def test_a_backtest_names_an_error_code_that_it_scores():
    y, cv = spoilt(Y, -1, 999999), ExpandingWindowSplitter([1, 2], 140, 4)
    with pytest.warns(InputWarning, match="scores y's 999999 at 2021-06-02.*series 'b'"):
        rolling_origin(Single(), cv, panel({"a": Y, "b": y}))
    assert "scores" not in said(lambda: rolling_origin(Single(), cv, spoilt(Y, 9, 999999)))[1]


@quiet
def test_a_frozen_backtest_equals_frozen_updates():
    y, X = spoilt(LOAD, [650, 651], 999999), spoilt(WEATHER, 677, -999)
    cv, model, slow = ExpandingWindowSplitter([1, 9], 640, 6), Single().fit(y[:640], X), []
    for train, _ in cv.split(y):
        slow.append(model.update(y.iloc[train], X, update_params=False).predict([1, 9], X))
    assert_allclose(rolling_origin(Single(), cv, y, X, refit_every=None).forecasts, slow)


def test_the_quick_tests_never_rule_out_what_the_slow_one_sets_aside():
    rng, n_found = np.random.default_rng(0), 0
    for _ in range(300):
        values = rng.lognormal(0, rng.choice([0.1, 1, 3]), 60) * (
            rng.random(60) < rng.random() + 0.3
        )
        values = np.round(10 * values, rng.integers(3)) - rng.choice([0, 0, 10])
        values[rng.integers(1, 60, rng.integers(3))] = rng.choice([999, -999, -1, 1e7, np.nan])
        found = list(far_values(values, is_input=False))
        n_found += bool(found)
        assert may_have_far_values([values, values[:9]])[0] or not found
        if is_sound_from(series := SeriesArrays(values), 45):
            pasts = [series.cut(0, end) for end in range(45, 60)]
            assert not any(is_set_aside(series, one) for each in screen(pasts) for one in each)
    assert 50 < n_found < 250
