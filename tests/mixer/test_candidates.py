"""Each candidate is what its name says: the batched arithmetic against obvious loops."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from mrf_sktime import AutoMultiresolutionForecaster as Auto
from mrf_sktime.adjustments.adjusted_method import AdjustedMethod
from mrf_sktime.adjustments.adjusted_model import seasons_of
from mrf_sktime.core.interface import seen_by, unadjusted
from mrf_sktime.core.series_arrays import SeriesArrays
from mrf_sktime.models.mixer.candidate_errors import LEADS, simple_now_and_before, try_candidates
from mrf_sktime.models.mixer.candidates import simple_forecasts
from mrf_sktime.models.mixer.histories import Histories
from mrf_sktime.models.mixer.inputs import tabulate_steps
from mrf_sktime.models.mixer.method import MixerMethod
from mrf_sktime.models.mixer.network import shipped_network
from mrf_sktime.models.mixer.slow_seasons import WITHOUT_LONG, WITHOUT_OUTER
from mrf_sktime.models.mixer.traits import describe_series
from tests.helpers import seasonal, walk
from training.draws import EPOCH, grid_from_epoch
from training.probes import RETIRED

SHIPPED = shipped_network().candidates


def histories_of(rows, horizon, periods=(7,), freq=None, first=0):
    batch = [SeriesArrays(y, first=first, axis=freq and grid_from_epoch(freq)) for y in rows]
    pairs = zip(MixerMethod(periods).fit(batch), batch, strict=True)
    return Histories([model.origin(one, len(one.values)) for model, one in pairs], horizon)


def forecasts_of(histories, steps, wanted=SHIPPED):
    """Return each candidate in the series' units, as (rows, steps)."""
    table = tabulate_steps(histories, steps, wanted)
    values = table.centre[..., None] + table.unit[..., None] * table.offsets
    values = histories.last[:, None, None] + histories.size[:, None, None] * values
    return dict(zip(table.candidate_names, np.moveaxis(values, -1, 0), strict=True))


def at_phase(y, step, count):
    return y[(step - 1) % 7 - 7 :: -7][:count]


def scaled_to_the_last_value(y, step):
    return np.median(at_phase(y, step, 7)) * y[-1] / np.median(y[-8::-7][:7])


OBVIOUS = {
    "last value": lambda y, step: y[-1],
    "mean of 32": lambda y, step: y[-32:].mean(),
    "mean of 64 when open": lambda y, step: y[-64:].mean(),
    "mean of all": lambda y, step: y.mean(),
    "median of 15": lambda y, step: np.median(y[-15:]),
    "lowest of 32": lambda y, step: y[-32:].min(),
    "highest of 127": lambda y, step: y[-127:].max(),
    "drift of all": lambda y, step: y[-1] + step * np.diff(y).mean(),
    "last season": lambda y, step: y[(step - 1) % 7 - 7],
    "mean of 8 seasons": lambda y, step: at_phase(y, step, 8).mean(),
    "median of 3 seasons": lambda y, step: np.median(at_phase(y, step, 3)),
    "median of 7 seasons": lambda y, step: np.median(at_phase(y, step, 7)),
    "low of 16 seasons": lambda y, step: np.sort(at_phase(y, step, 16))[4],
    "high of 16 seasons": lambda y, step: np.sort(at_phase(y, step, 16))[-5],
    "last season from the last value": lambda y, step: y[(step - 1) % 7 - 7] + y[-1] - y[-8],
    "median season scaled to the last values": scaled_to_the_last_value,
}


@pytest.mark.parametrize("name", OBVIOUS)
def test_a_candidate_and_its_past_error_are_what_the_name_says(name):
    rows, steps, slow = [walk(230), walk(290, 1)], np.array([1, 6, 9]), OBVIOUS[name]
    histories = histories_of(rows, 9)
    fast = simple_forecasts(histories, np.zeros((2, 1), int), steps, [name])[name]
    errors = try_candidates(histories, steps, simple_now_and_before(histories, steps, [name])[1])
    for row, y in enumerate(rows):
        found = histories.last[row] + histories.size[row] * np.broadcast_to(fast[row, 0], 3)
        assert_allclose(found, [slow(y, step) for step in steps])
        tried = [(b, lead) for b in set(histories.back[row]) for lead in LEADS if lead <= min(b, 6)]
        sizes = [abs(y[lead - back - 1] - slow(y[:-back], lead)) for back, lead in tried]
        assert histories.size[row] * errors.overall[errors.names.index(name), row, 1] == (
            pytest.approx(np.average(sizes, weights=[lead for _, lead in tried]))
        )


def test_the_levels_and_the_line_of_a_series_without_seasons():
    y, steps = walk(100), np.array([1, 6])
    found = forecasts_of(histories_of([y], 6, ()), steps)
    assert_allclose(found["adjusted low of 33"], np.sort(y[-33:])[8])
    assert_allclose(found["usual level of 7 seasons"], np.median(y[-56:].reshape(7, 8).mean(1)))
    early, late = y.reshape(2, 50).mean(axis=1)
    assert_allclose(found["line through all"][0], late + (late - early) / 50 * (24.5 + steps))


@pytest.mark.parametrize(("freq", "n"), [("D", 4), ("D", 12), ("D", 90), ("6h", 19), ("h", 700)])
@pytest.mark.parametrize("first", [0, 5, 130])
def test_like_days_are_the_last_working_days_or_weekends(freq, n, first):
    stamps = pd.date_range(EPOCH, periods=first + n + 40, freq=freq)[first:]
    y, back = walk(n), np.array([[0, 2]])
    histories = histories_of([y], 40, (), freq, first)
    fast = simple_forecasts(histories, back, np.arange(1, 41), SHIPPED)
    for (place, step), _ in np.ndenumerate(np.zeros((2, 40))):
        end = n - back[0, place]
        past, stamp = stamps[:end], stamps[end + step]
        is_like = (past.hour == stamp.hour) & ((past.weekday > 4) == (stamp.weekday() > 4))
        like = np.resize(y[:end][is_like][::-1] if is_like.any() else np.nan, 7)
        expected = {
            "median of like days": np.median(like),
            "mean of like days": np.average(like, weights=0.8 ** np.arange(7)),
        }
        for name, value in expected.items():
            assert_allclose(histories.last + histories.size * fast[name][0, place, step], value)


def test_past_years_find_a_holiday_by_its_date_or_by_its_weekday():
    days = pd.date_range(EPOCH, "2004-09-14")  # in a leap year
    by_date = (days.month == 9) & (days.day == 9)
    by_weekday = (days.month == 9) & (days.day < 8) & (days.weekday == 0)
    y = np.where(by_date | by_weekday, 40, 100.0) + np.arange(len(days)) % 7 * 1e-3
    found = forecasts_of(histories_of([y[:-14]], 14, (7, 364), "D"), np.arange(1, 15))
    assert found["usual week with past years' date"][0, by_date[-14:]] == pytest.approx(40, abs=1)
    weekdays = found["usual week with past years' weekday"][0]
    assert_allclose(weekdays, np.where(by_weekday[-14:], 40, 100), atol=1)


@pytest.mark.parametrize(("years", "move"), [([30, 30], 30), ([30, 10], 10), ([30, -30], 0)])
def test_a_move_of_two_past_years_counts_as_far_as_both_made_it(years, move):
    y = 100 + np.resize([0, 1e-3], 800)
    for ago, size in enumerate(years, 1):
        y[5 - 364 * ago :][:30] += size
    found = forecasts_of(histories_of([y], 20, (7, 364)), np.array([20]))
    assert found["median season with the long season's move"] == pytest.approx(100 + move, abs=0.1)


@pytest.mark.parametrize("shift", [0, -200], ids=["positive", "signed"])
def test_the_blend_without_the_long_season_s_move_does_not_repeat_it(shift):
    y = 100 + shift + np.random.default_rng(0).normal(size=3 * 365 + 20) / 10
    y[(np.arange(len(y)) % 365.25 > 5) & (np.arange(len(y)) % 365.25 < 40)] += 30
    found = forecasts_of(histories_of([y[:-20]], 20, (7, 364)), np.array([20]))
    adjusted, blend = found["adjusted"].item() - shift, found["blend"].item() - shift
    assert adjusted == pytest.approx(130, abs=4)
    assert blend - (found[WITHOUT_LONG].item() - shift) == pytest.approx(adjusted - 100, abs=4)


@pytest.mark.parametrize("shift", [0, -200], ids=["multiplied", "added"])
def test_the_blend_without_the_outer_season_s_move_keeps_its_level_at_the_origin(shift):
    time, steps = np.arange(500), np.array([1, 30, 90])
    y = 100 + shift + 30 * np.sin(time / 58.1) + 5 * (time % 7 < 5) + walk(500) / 50
    series = SeriesArrays(y, axis=grid_from_epoch("D"))
    [model] = AdjustedMethod(MixerMethod((7, 364))).fit([series])
    [season], mixer = seasons_of(model), unadjusted(model)
    assert (season.offset is None) == (shift < 0)
    found = forecasts_of(Histories([mixer.origin(seen_by(mixer, model, series), 500)], 90), steps)
    now, ahead = season.at(series.axis, time[-7:]).mean(), season.at(series.axis, 499 + steps)
    assert_allclose(season._moved(found[WITHOUT_OUTER], ahead), season._moved(found["blend"], now))


@pytest.mark.parametrize("n", [20, 300, 1200])
@pytest.mark.parametrize(("name", "width"), [("season's steps", 1), ("season's quarters", 3)])
def test_an_agreement_compares_haar_details_with_those_a_season_before(n, name, width):
    y = walk(n) + 3 * (np.arange(n) % 12 < 4)
    stops = [stop for stop in range(n, 0, -width)[:128] if stop >= 12 + 2 * width]
    now, then = (
        np.array([np.diff(y[: s - lag][-2 * width :].reshape(2, -1).sum(1)) for s in stops])
        for lag in (0, 12)
    )
    alike, opposed = np.abs(now + then).sum(), np.abs(now - then).sum()
    histories = histories_of([y], 1, (12,))
    histories.periods = (12,)  # twenty values are too few for the fit to keep them
    found = describe_series(histories).plain[f"agreement of the {name}"]
    assert found == pytest.approx(3 * (alike - opposed) / (alike + opposed), abs=2e-3)


@pytest.mark.parametrize("n", [21, 66, 150])
def test_a_mean_is_shared_among_the_open_days_from_any_origin(n):
    is_open = np.arange(n + 9) % 7 != 5
    sales = np.random.default_rng(0).lognormal(size=n)
    histories, name = histories_of([sales * is_open[:n], sales], 9), "mean of 32 when open"
    histories.periods, back = (7,), np.array([[0, 3], [0, 3]])
    found = simple_forecasts(histories, back, np.arange(1, 10), [name])[name]
    closing, always_open = histories.last[:, None, None] + histories.size[:, None, None] * found
    for place, end in enumerate(n - back[0]):
        level = (sales * is_open[:n])[:end][-32:].mean() * 7 / 6
        assert_allclose(closing[place], level * is_open[end : end + 9], atol=1e-9)
        assert_allclose(always_open[place], sales[:end][-32:].mean())


@pytest.mark.parametrize("chance", [0.05, 0.3, 0.7])
@pytest.mark.parametrize("n", [30, 200])
def test_a_phase_that_sold_nothing_by_luck_is_seldom_taken_for_closed(chance, n):
    rows = (np.random.default_rng(0).random((100, n)) < chance) * 1.0
    histories = histories_of(list(rows[rows.any(axis=1)]), 1)
    histories.periods = (7,)
    assert histories.is_closed.mean() < 0.015


def test_a_network_pays_only_for_the_candidates_that_it_knows():
    histories = histories_of([walk(800)], 3, (7, 364), "D")
    later = {"median of like days", "usual week with past years' date", WITHOUT_LONG}
    assert later <= set(forecasts_of(histories, np.arange(1, 4)))
    assert not later & set(forecasts_of(histories, np.arange(1, 4), set(SHIPPED) - later))


def test_retired_candidates_are_computed_only_on_request():
    histories, steps = histories_of([walk(800)], 3, (7, 364)), np.arange(1, 4)
    assert not RETIRED & {*forecasts_of(histories, steps), *SHIPPED}
    assert set(forecasts_of(histories, steps, {*SHIPPED, *RETIRED})) >= RETIRED


@pytest.mark.parametrize("freq", ["MS", "QS", "SMS", "YS"])
def test_steps_that_differ_in_length_have_one_size(freq):
    y = seasonal(20).to_numpy()
    forecasts = [
        Auto(None).fit(pd.Series(y, pd.date_range(start, periods=20, freq=freq))).predict(3)
        for start in pd.date_range("2001", periods=12, freq="MS")
    ]
    assert_allclose(forecasts, [forecasts[0]] * 12)
