"""Backtests of what is really done, scenarios of X, and intervals where they matter."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression
from sktime.forecasting.compose import make_reduction
from sktime.split import CutoffSplitter, ExpandingGreedySplitter

from mrf_sktime import AutoMultiresolutionForecaster as Auto
from mrf_sktime import DailySplitter, rolling_origin
from mrf_sktime import MultiresolutionForecaster as Single
from tests.helpers import outside_file, panel
from tests.operations.loads import load, spoilt, wander, weather_load

LOAD, WEATHER = weather_load(20)
X = WEATHER.assign(shift=LOAD.index.day % 3 == 0)
PROTOCOL = DailySplitter(at="10:00", data_until="08:00", n_origins=3)


def archive(hours=(9, 11)):
    """Forecasts of the next two days' temperature, issued twice a day."""
    rng, issues = np.random.default_rng(0), {}
    for issued in LOAD.index[LOAD.index.hour.isin(hours)][-14:]:
        rows = WEATHER[issued.normalize() :][:72]
        issues[issued] = rows + rng.normal(0, 1, rows.shape)
    return pd.concat(issues, names=["issued", "time"])


def looped(model, y, frozen):
    forecasts, issues = [], archive()
    for number, (train, test) in enumerate(PROTOCOL.split(LOAD)):
        past = y[y.index.get_level_values(-1) <= LOAD.index[train[-1]]]
        model.update(past, X, update_params=False) if frozen and number else model.fit(past, X)
        issue = issues.loc[LOAD.index[train[-1]] + pd.Timedelta(hours=2)].join(X["shift"])
        forecasts.append(np.ravel(model.predict(LOAD.index[test], issue)).reshape(-1, 24))
    return np.stack(forecasts, axis=1).ravel()


@pytest.mark.parametrize(
    ("model", "y", "frozen"),
    [
        (Auto(), LOAD, False),
        (Single("linear"), LOAD, False),
        (Single(), LOAD, True),
        (Single(pooling="global"), panel({"a": LOAD, "b": 2 * LOAD}), False),
    ],
)
def test_archived_inputs_equal_a_plain_loop(model, y, frozen):
    every = None if frozen else 1
    result = rolling_origin(model, PROTOCOL, y, X, refit_every=every, X_forecasts=archive())
    assert_allclose(result.to_frame()["forecast"], looped(model.clone(), y, frozen), rtol=1e-6)
    assert "X_forecasts" in result.summary().columns.name


@pytest.mark.parametrize("model", [Single(), make_reduction(LinearRegression(), window_length=3)])
def test_later_issues_and_observed_inputs_never_change_an_origin(model):
    cv, issues = ExpandingGreedySplitter(6, 2), archive(hours=(9, 15))
    first = rolling_origin(model, cv, LOAD, WEATHER, X_forecasts=issues).forecasts
    issues.loc[LOAD.index[-9]] = issues.loc[[LOAD.index[-9]]] + 2
    hindsight = spoilt(WEATHER, slice(-12, None), WEATHER[-12:] + 1)
    second = rolling_origin(model, cv, LOAD, hindsight, X_forecasts=issues).forecasts
    assert_allclose(first.iloc[0], second.iloc[0])
    assert not np.allclose(first.iloc[1], second.iloc[1])


def test_each_series_may_have_its_own_issues_and_an_earlier_one_fills_in():
    y, issues = panel({"a": LOAD, "b": LOAD}), archive(hours=(5, 9))
    early = issues[issues.index.get_level_values(0).hour == 5]
    own = pd.concat({"a": issues, "b": early}, names=["id"]).swaplevel(0, 1)
    found = rolling_origin(Single("linear"), PROTOCOL, y, X, X_forecasts=own).forecasts
    for key, table in [("a", issues), ("b", early)]:
        alone = rolling_origin(Single("linear"), PROTOCOL, LOAD, X, X_forecasts=table)
        assert_allclose(found.loc[key], alone.forecasts)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (WEATHER, r"\(issued, time\)"),
        (archive().rename(columns={"temperature": "heat"}), "'heat'.*which X lacks"),
        (archive()[-60:], "no value of 'temperature' for .* issued by 2021-02-17 10:00"),
    ],
)
def test_an_archive_that_does_not_fit_is_refused(table, message):
    with pytest.raises(ValueError, match=message):
        rolling_origin(Single(), PROTOCOL, LOAD, X, X_forecasts=table)


def test_the_summary_says_that_inputs_were_taken_as_known():
    result = rolling_origin(Single(), PROTOCOL, LOAD, X)
    assert "taken as known" in str(result.summary()) and "taken as known" in repr(result)
    assert "known" not in str(rolling_origin(Single(), PROTOCOL, LOAD).summary())


@pytest.mark.parametrize(("start", "hours"), [("2021-03-10", 23), ("2021-10-13", 25)])
def test_the_daily_protocol_forecasts_whole_days_when_the_clock_changes(start, hours):
    y = load(21, tz="Europe/Berlin", start=start)
    y = panel({"all": y, "ended": y[:-120]})
    rows = rolling_origin(Single(), PROTOCOL.clone().set_params(n_origins=4), y).to_frame()
    assert set(rows["cutoff"].dt.hour) == {7}
    assert ((rows["stamp"].dt.date - rows["cutoff"].dt.date) == pd.Timedelta(days=1)).all()
    sizes = rows.groupby(["id", "cutoff"]).size()
    assert sorted(sizes["all"]) == sorted([24, 24, 24, hours]) and set(sizes["ended"]) == {24}


def test_the_protocol_s_other_settings():
    def last(y, **settings):
        *_, (train, test) = DailySplitter(**settings).split(y)
        return [str(y.index[row])[8:13] for row in (train[0], train[-1], test[0], test[-1])]

    assert last(LOAD[:-1], at="06:00", data_until="22:00") == ["01 00", "17 21", "19 00", "19 23"]
    both = last(LOAD, at="12:00", days_ahead=[0, 2], window_length=5)
    assert both == ["18 07", "18 11", "18 12", "20 23"]
    assert last(LOAD.resample("D").sum(), at="10:00") == ["01 00", "18 00", "20 00", "20 00"]
    for y, settings, message in [(LOAD, {"at": 10}, "time of day"), (LOAD.to_numpy(), {}, "dates")]:
        with pytest.raises((TypeError, ValueError), match=message):
            rolling_origin(Single(), DailySplitter(**settings), y)


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_origins_may_be_stamps(zone):
    y, rows = load(20, tz=zone), np.array([343, 391])
    leads, window = pd.to_timedelta([17, 40], unit="h"), pd.Timedelta(hours=300)
    found = rolling_origin(Single(), CutoffSplitter(y.index[rows], leads, window), y).forecasts
    assert found.index.equals(y.index[rows])
    assert_allclose(
        found, rolling_origin(Single(), CutoffSplitter(rows, [17, 40], 300), y).forecasts
    )


def test_scenarios_take_turns_among_the_paths():
    model = Single().fit(LOAD[:-24], WEATHER)
    cases = {name: WEATHER[-24:].assign(temperature=t) for name, t in [("mild", 17), ("warm", 24)]}
    paths = model.sample_paths(24, cases, n_paths=301, random_state=0)
    assert paths.columns.tolist() == list(range(301))
    for number, case in enumerate(cases.values()):
        assert_allclose(paths.iloc[:, number::2].median(axis=1), model.predict(24, case), rtol=0.01)
    for same in (list(cases.values()), pd.concat(cases, names=["scenario"])):
        assert model.sample_paths(24, same, n_paths=301, random_state=0).equals(paths)
    with pytest.raises(ValueError, match="2 scenarios"):
        model.sample_paths(24, cases, n_paths=1)


@pytest.mark.parametrize("kind", [Auto, Single])
def test_an_interval_grows_with_an_effect_that_is_uncertain(kind):
    y, rng = load(60), np.random.default_rng(5)
    heat = pd.DataFrame({"heat": np.maximum(6 * wander(rng, len(y), 48), 0)}, y.index)
    y += 40 * heat["heat"] * np.repeat(rng.normal(1, 0.3, 60), 24)
    model = kind().fit(y[:-24], heat)
    mild, hot = (np.diff(model.predict_interval(24, heat[-24:] * 0 + t)).mean() for t in (0, 10))
    assert hot > 2 * mild


def test_a_far_interval_does_not_blow_up_on_the_last_odd_days():
    y = load(364).resample("D").mean()
    y.iloc[-8:] *= 0.8
    widths = np.diff(Single().fit(y).predict_interval(168)).reshape(6, 28).mean(axis=1)
    assert widths[5] < 1.5 * widths[3]


def test_intervals_hold_on_victoria_s_hottest_hours_and_its_holidays():
    table = pd.read_csv(outside_file("vic_elec_hourly.csv.gz"))
    table = table.set_axis(pd.date_range(table["ds"][0], periods=len(table), freq="h"))
    cv = DailySplitter("10:00", "08:00", n_origins=365)
    settings = {"X": table[["temperature"]], "refit_every": 92, "coverage": 0.8}
    rows = rolling_origin(Auto(holidays="AU-VIC"), cv, table["y"], **settings).to_frame()
    inside, days = rows["actual"].between(rows["lower"], rows["upper"]), table.loc[rows["stamp"]]
    is_hot = days["temperature"] > days["temperature"].quantile(0.95)
    for marked in (is_hot, days["holiday"] > 0):  # so few days move a share by four points
        assert 0.7 < inside[marked.to_numpy()].mean() < 0.88
