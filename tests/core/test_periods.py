import numpy as np
import pandas as pd
import pytest

from mrf_sktime import MultiresolutionForecaster
from mrf_sktime.core.linear.design import TrainingSeries
from mrf_sktime.core.seasons import profiles
from mrf_sktime.core.seasons.detection import detect_periods, evidence, evidence_in_stretches
from mrf_sktime.core.seasons.profiles import Profile, Seasonality, learn_seasonalities
from tests.helpers import outside_file, seasonal, walk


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
    calls = pd.read_csv(outside_file("bank_calls.csv.gz"))["y"]
    hourly = pd.read_csv(outside_file("m4_hourly.csv.gz")).query("unique_id == 'H1'")["y"]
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


@pytest.mark.parametrize("period", [2, 7, 30])
def test_the_evidence_of_stretches_equals_that_of_each_alone(period):
    rng = np.random.default_rng(period)
    table = rng.normal(size=(3, 200)) + np.sin(np.arange(200) * 2 * np.pi / period + 1)
    table[2] += 1e9  # running sums cannot hold its variance
    rows, starts, stops = rng.integers(0, [3, 100, 100], (40, 3)).T + np.array([[0], [0], [101]])
    expected = [
        0 if row == 2 else evidence(table[row, start:stop], period)
        for row, start, stop in zip(rows, starts, stops, strict=True)
    ]
    assert evidence_in_stretches(table, rows, starts, stops, period) == pytest.approx(expected)


def test_profiles_are_the_same_by_matrices_and_by_fourier_s_transform_and_in_any_stack(monkeypatch):
    rng = np.random.default_rng(0)
    stack = [
        TrainingSeries(rng.normal(size=n).cumsum() + np.arange(n) % 7, rng.random(n) > 0.1)
        for n in (801, 803, 90, 800)
    ]
    together = learn_seasonalities(stack, (7, 364))
    monkeypatch.setattr(profiles, "DENSE_PHASES", 0)
    for series, found in zip(stack, together, strict=True):
        [alone], offsets = learn_seasonalities([series], (7, 364)), np.arange(-900, 400)
        assert found.at(offsets) == pytest.approx(alone.at(offsets), abs=1e-9)


@pytest.mark.parametrize("size", [2, 7, 12])
def test_the_level_of_a_profile_is_a_centred_moving_mean(size):
    stack = [np.random.default_rng(n).normal(size=n).cumsum() for n in (48, 41)]
    for values, found in zip(stack, profiles._level_free(stack, size, 48), strict=True):
        before, after = [values[:size].mean()] * (size // 2), [values[-size:].mean()] * size
        means = np.convolve(np.r_[before, values, after], np.ones(size) / size, "valid")
        assert found[-len(values) :] == pytest.approx(values - means[: len(values)])
