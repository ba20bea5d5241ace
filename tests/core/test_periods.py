import numpy as np
import pandas as pd
import pytest

from mrf_sktime import MultiresolutionForecaster
from mrf_sktime.core.linear.design import TrainingSeries
from mrf_sktime.core.seasons.detection import detect_periods
from mrf_sktime.core.seasons.profiles import Profile, Seasonality, learn_seasonalities
from tests.helpers import seasonal, shared, walk


@pytest.mark.parametrize("n", [30, 200, 2000])
def test_noise_and_random_walks_have_no_period(n):
    for seed in range(25):
        assert detect_periods(walk(n, seed)) == ()
        assert detect_periods(np.diff(walk(n, seed))) == ()


@pytest.mark.parametrize("noise", [0, 3])
@pytest.mark.parametrize("period", [4, 7, 10, 12, 24, 50])
def test_a_season_is_found(period, noise):
    assert detect_periods(seasonal(600, period, noise=noise).to_numpy()) == (period,)


def test_two_unrelated_seasons_are_found():
    assert detect_periods((seasonal(900, 7) + seasonal(900, 30, seed=1)).to_numpy()) == (7, 30)


def test_real_series_show_their_day_and_week():
    calls = pd.read_csv(shared("data/bank_calls.csv.gz"))["y"]
    hourly = pd.read_csv(shared("data/m4_hourly.csv.gz")).query("unique_id == 'H1'")["y"]
    assert MultiresolutionForecaster().fit(calls).sp_ == (28, 140)
    assert MultiresolutionForecaster().fit(hourly).sp_ == (24, 168)


def test_the_calendar_holds_unless_the_data_disagrees():
    dates = pd.date_range("2020", periods=400)
    assert MultiresolutionForecaster().fit(pd.Series(walk(400), dates)).sp_ == (7,)
    assert MultiresolutionForecaster().fit(seasonal(400, period=10)).sp_ == (10,)


def test_a_profile_continues_a_pattern_and_ignores_an_outlier():
    pattern = np.array([3.0, -1, -4, 2])
    values = 20 + np.tile(pattern, 30) + 0.05 * np.random.default_rng(0).normal(size=120)
    values[-6] += 10
    ahead = learn_seasonalities([TrainingSeries(values)], (4,))[0].at(np.arange(8))
    np.testing.assert_allclose(ahead, np.tile(pattern, 2), atol=0.15)


def test_a_yearly_profile_follows_the_date():
    dates = pd.date_range("2010", "2017-12-10")
    values = np.where((dates.month == 12) & (dates.day == 25), -30.0, 0)
    values += np.random.default_rng(0).normal(size=len(dates)) * 0.3
    assert learn_seasonalities([TrainingSeries(values)], (364,))[0].at(np.arange(30)).argmin() == 14


@pytest.mark.parametrize("period", [7, 24, 365.25 / 7, 365.25])
def test_a_profile_is_read_at_the_phase_of_each_steps_middle(period):
    size, offsets = int(period), np.arange(-800, 800)
    seasonality = Seasonality(np.zeros(1), (Profile(period, np.arange(float(size))),))
    offsets = offsets[offsets != -1]  # that step comes from the tail
    expected = [int((offset + 0.5) % period) % size for offset in offsets.tolist()]
    assert seasonality.at(offsets).tolist() == expected
