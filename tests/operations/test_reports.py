"""Anomalies, health and imputation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.linalg import toeplitz
from sktime.split import CutoffSplitter

from mrf_sktime import AutoMultiresolutionForecaster as Auto
from mrf_sktime import MultiresolutionForecaster as Single
from mrf_sktime import find_anomalies, health_report, impute, plot_anomalies, rolling_origin
from mrf_sktime.uncertainty.departures import one_step, spell_evidence
from mrf_sktime.uncertainty.usual_errors import Limit
from tests.helpers import each_forecaster, panel, seasonal, shop
from tests.operations.loads import load, off, spoilt, weather_load

pytestmark = pytest.mark.filterwarnings("ignore::mrf_sktime.InputWarning")

LOAD, NEW = load(49), 14 * 24
FAULTS = {
    "spike": [10, 47, 48 + 24],
    "dip": range(114, 126),
    "zeros": range(160, 166),
    "stuck": range(200, 223),
    "level shift": range(290, 312),
}


def faulty():
    y = LOAD.copy()
    new = y.to_numpy()[-NEW:].copy()
    new[FAULTS["spike"]] *= [2, 2, 1e6]
    new[FAULTS["dip"]] *= 0.6
    new[FAULTS["zeros"]], new[FAULTS["stuck"]] = 0, new[199]
    new[290:] *= 0.75
    return spoilt(y, slice(-NEW, None), new)


@pytest.mark.parametrize(("kind", "is_new"), [(Auto, True), (Auto, False), (Single, True)])
def test_each_fault_is_found_by_its_kind_and_has_no_echo(kind, is_new):
    y = faulty()
    model = kind().fit(y[:-NEW] if is_new else y)
    found = find_anomalies(model, y[-NEW:] if is_new else None)
    assert found.index.equals(y.index[-NEW:] if is_new else y.index)
    assert found["is_anomaly"].equals(found["kind"].notna())
    assert not found["is_anomaly"][:-NEW].any()
    found = found[-NEW:].reset_index(drop=True)
    for name, places in FAULTS.items():
        assert set(found["kind"][list(places)]) == {name}
    rest = found[:290].drop([n for places in FAULTS.values() for n in places if n < 290])
    assert not rest["is_anomaly"].any() and off(rest["expected"], rest["actual"]) < 0.015
    assert rest["actual"].between(rest["lower"], rest["upper"]).all()


def test_new_data_is_not_kept_and_later_values_change_nothing_earlier():
    model = Auto().fit(LOAD[:-72])
    before, found = model.predict(3), find_anomalies(model, LOAD[-72:])
    assert model.predict(3).equals(before) and found["expected"].iloc[0] == pytest.approx(
        before.iloc[0]
    )
    changed = find_anomalies(model, spoilt(LOAD[-72:], slice(-9, None), 2 * LOAD[-9:]))
    assert_frame_equal(changed[:-9], found[:-9])
    assert changed["is_anomaly"][-9:].all()


def test_holidays_inputs_and_closures_are_allowed_for():
    y, X = shop(800), pd.DataFrame({"offer": np.arange(800) % 23 == 0}, shop(800).index)
    X["closed"] = np.arange(800) % 90 < 5
    y = (y * (1 + X["offer"])).mask(y.index.strftime("%m%d") == "1225", 20).mask(X["closed"], 0)
    found = find_anomalies(
        Auto(holidays={f"{n}-12-25": "feast" for n in (2022, 2023)}).fit(y[:700], X), y[700:], X
    )
    assert not found["is_anomaly"].any()
    assert find_anomalies(Auto().fit(y[:700]), y[700:])["is_anomaly"].sum() > 5


def test_a_day_that_stays_higher_is_followed_and_not_flagged_for_ever():
    is_new = (np.arange(len(LOAD)) >= len(LOAD) - 10 * 24) & LOAD.index.hour.isin(range(9, 17))
    found = find_anomalies(Auto().fit(LOAD[:-NEW]), (LOAD * (1 + 0.4 * is_new))[-NEW:])
    assert "level shift" in set(found["kind"]) and found["is_anomaly"][-96:].mean() < 0.1


def test_rare_sales_are_no_anomalies():
    y = pd.Series(np.random.default_rng(0).poisson(0.15, 300), seasonal(300).index)
    assert find_anomalies(Auto().fit(y))["is_anomaly"].mean() <= 0.01


@each_forecaster(["single", "selector", "component"])
def test_rows_come_back_as_they_were_given_for_any_forecaster(forecaster):
    y = panel({"a": seasonal(70), "b": spoilt(seasonal(70, seed=1), 66, 250)})
    new = y.groupby("id").tail(6)[::-1]
    found = find_anomalies(forecaster.fit(y.groupby("id").head(64)), new)
    assert found.index.equals(new.index) and found["actual"].equals(new["y"].rename("actual"))
    assert found.index[found["is_anomaly"]].tolist() == [("b", seasonal(70).index[66])]


def test_columns_arrays_short_series_and_workers():
    wide = pd.DataFrame(
        {"a": seasonal(70), "b": spoilt(seasonal(70), 66, 250), "c": seasonal(70)[-3:]}
    )
    with pytest.warns(UserWarning, match="too short"):
        model = Single().fit(wide)
    found = find_anomalies(model)
    assert found.xs("is_anomaly", axis=1, level=1).sum().tolist() == [0, 1, 0]
    model.n_jobs = 2
    assert_frame_equal(find_anomalies(model), found)
    values = wide["b"].to_numpy()
    assert find_anomalies(Single().fit(values[:64]), values[64:])["kind"].dropna().to_dict() == {
        66: "spike"
    }
    pytest.importorskip("matplotlib")
    assert [ax.get_title() for ax in plot_anomalies(found).axes] == ["a", "b", "c"]
    assert plot_anomalies(model, series="b").axes[0].collections[-1].get_label() == "spike"


def test_wrong_arguments_are_refused():
    model = Single().fit(seasonal(40))
    for call, message in [
        (lambda: find_anomalies(model, coverage=99.9), "for percentages"),
        (lambda: find_anomalies(model, X=seasonal(40)), "without y"),
        (lambda: impute(seasonal(40)), "pass a fitted forecaster"),
        (lambda: health_report(model, fh=[0]), "after the cutoff"),
        (lambda: plot_anomalies(seasonal(40).to_frame()), "find_anomalies"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            call()


def test_the_arithmetic_of_departures_equals_plain_least_squares():
    rng = np.random.default_rng(0)
    errors, shape, matrix = rng.normal(size=7), rng.uniform(1, 2, 7), toeplitz(0.7 ** np.arange(7))
    precision, box = np.linalg.inv(matrix), shape * np.isin(range(7), (2, 3, 4))
    wanted = box @ precision @ errors / np.sqrt(box @ precision @ box)
    assert spell_evidence(errors, shape, precision)[0][2, 4] == pytest.approx(wanted)
    errors[3], earlier = 50, [0, 1, 2, 4, 5]
    weights = np.linalg.solve(matrix[np.ix_(earlier, earlier)], matrix[6, earlier])
    assert one_step(errors, shape, matrix, Limit(9, 9)).means[6] == pytest.approx(
        weights @ errors[earlier]
    )


@pytest.mark.parametrize(("kind", "refits"), [(Auto, True), (Single, False)])
def test_health_flags_a_lasting_drop_and_only_that(kind, refits):
    y = {name: load(56, seed) for seed, name in enumerate(["sound", "drop", "spike", "slide"])}
    y["drop"].iloc[-66:] *= 0.85
    y["spike"].iloc[-30] *= 1.3
    y["slide"].iloc[-96:] *= np.linspace(1, 0.6, 96)
    model = kind().fit(panel(y).groupby("id").head(-96)).update(panel(y), update_params=refits)
    report = health_report(model, fh=24)
    assert report["drift"].to_dict() == {
        "sound": False,
        "drop": True,
        "spike": False,
        "slide": True,
    }
    assert report["bias"]["drop"] > 0.03 > report["usual_bias"].abs().max()


def test_health_s_errors_are_those_of_a_backtest_at_the_real_lead():
    model, lead = (
        Auto().fit(LOAD[:-120]).update(LOAD[-120:], update_params=False),
        np.arange(25, 49),
    )
    cv = CutoffSplitter(len(LOAD) - 121 + 24 * np.arange(4), lead, 9999)
    rows = rolling_origin(Auto(), cv, LOAD, refit_every=None, coverage=0.8).to_frame()[24:]
    errors, inside = (
        rows["forecast"] - rows["actual"],
        rows["actual"].between(rows["lower"], rows["upper"]),
    )
    wanted = [
        errors.sum() / rows["actual"].sum(),
        errors.abs().sum() / rows["actual"].sum(),
        inside.mean(),
    ]
    assert_allclose(
        health_report(model, lead)[["bias", "error", "coverage"]].iloc[0], wanted, atol=1e-9
    )


def test_health_counts_the_data():
    y = seasonal(60)
    bad = spoilt(y, [20, 30, 31, 58, 59], [99999, *[np.nan] * 4])
    with pytest.warns(UserWarning, match="too short"):
        model = Single().fit(panel({"bad": bad[:55], "new": y[52:55]}))
    report = health_report(model.update(panel({"bad": bad[55:]}), update_params=False))
    assert report.iloc[0, :4].tolist() == [y.index[57], y.index[54], 2, 1]
    assert report.loc["new", "bias":"usual_coverage"].isna().all() and not report["drift"].any()


def test_imputation_beats_the_weeks_round_a_gap_and_changes_nothing_else():
    y, X = weather_load(56)
    gaps = np.r_[300:372, 800:872]
    model = Single().fit(spoilt(y, 500, 999999).drop(y.index[gaps]), X)
    found = impute(model)
    assert found.index.equals(y.index) and found.name == y.name
    assert (found != y).sum() == len(gaps) + 1 and off(found.iloc[500], y.iloc[500]) < 0.05
    weeks = (y.shift(168) + y.shift(-168)) / 2
    assert off(found.iloc[gaps], y.iloc[gaps]) < 0.4 * off(weeks.iloc[gaps], y.iloc[gaps])


def test_imputation_reads_both_sides_and_the_holidays():
    y = shop(1100) * np.where(np.arange(1100) > 500, 2, 1)
    y[y.index.strftime("%m%d") == "1225"] *= 0.3
    feast = y.index.get_loc("2023-12-25")
    feasts = {f"{year}-12-25": "feast" for year in (2022, 2023, 2024)}
    found = impute(Auto(holidays=feasts).fit(spoilt(y, [501, 502, 503, feast], np.nan)))
    assert off(found.iloc[503], y.iloc[503]) < 0.2 and off(found.iloc[feast], y.iloc[feast]) < 0.5


def test_imputation_keeps_containers_bounds_and_running_totals():
    y = spoilt(seasonal(70), [0, 30, 31, 69], np.nan)
    found = impute(Single(cap=104).fit(y.to_numpy()))
    assert np.isnan(found).tolist() == [True] + [False] * 69 and found[[30, 31]].tolist() == [
        104,
        104,
    ]
    meter = impute(Single().fit(panel({"meter": y.cumsum()})))["y"].dropna()
    assert len(meter) == 69 and meter.is_monotonic_increasing
