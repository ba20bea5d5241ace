"""Totals over keys and attributes: they add up, keep the limits, and are never short."""

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.sparse import csr_array

from mrf_sktime import (
    AutoMultiresolutionForecaster,
    InputWarning,
    MultiresolutionForecaster,
    forecast_table,
)
from mrf_sktime.planning.total_series import MemberTables
from mrf_sktime.uncertainty import copula
from mrf_sktime.uncertainty.reconciliation import EVEN_MEMBERS, Reconciler
from tests.helpers import each_forecaster, shop
from tests.planning.shops import DAYS, KEYS, LAST, between, chain

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
Y, X = chain()
NUMBERS = ["forecast", "lower", "upper"]


def grand_total(y, forecaster=None, fh=7, **arguments):
    forecaster = (forecaster or MultiresolutionForecaster()).fit(y)
    table = forecast_table(forecaster, fh, totals=[[]], random_state=0, **arguments)
    return table[table.iloc[:, 0] == "__total"]


def test_the_sparse_solution_is_that_of_weighted_least_squares():
    rng = np.random.default_rng(0)
    members = np.vstack([np.ones(9), rng.random((4, 9)) < 0.6])
    spreads, own, totals = rng.random((9, 2)), rng.normal(size=(9, 2)), rng.normal(size=(5, 2))
    reconciler = Reconciler(csr_array(members), spreads, members @ spreads)
    moves = reconciler.moves(reconciler.pulls((totals - members @ own)[..., None]))[..., 0]
    for step in range(2):
        doubts = np.sqrt(EVEN_MEMBERS / members.sum(axis=1)) * (members @ spreads[:, step])
        roots = np.r_[doubts, spreads[:, step]] ** -0.5
        design, target = np.vstack([members, np.eye(9)]), np.r_[totals[:, step], own[:, step]]
        best = np.linalg.lstsq(design * roots[:, None], target * roots, rcond=None)[0]
        assert_allclose(own[:, step] + moves[:, step], best)


@each_forecaster(["single", "auto"])
def test_crossed_totals_add_up_and_follow_the_promotions(forecaster):
    groupings = [[], ["store"], ["item"], ["brand", "store"]]
    table = forecast_table(forecaster.fit(Y, X), 14, X, coverage=0.8, totals=groupings)
    labels = ["brand", *KEYS]
    assert table.columns.tolist() == [*labels, "day", *NUMBERS, "status"]
    is_kept = table[labels] != "__total"
    lowest = table[is_kept.all(axis=1)]
    for names in groupings:
        rows = table[(is_kept == np.isin(labels, names)).all(axis=1)]
        assert_allclose(rows["forecast"], lowest.groupby([*names, "day"])["forecast"].sum(), 1e-12)
    assert (table["lower"] >= 0).all() and not (table[NUMBERS[1:]] % 1).any(axis=None)
    assert table["forecast"].between(table["lower"], table["upper"]).all()
    ahead = DAYS[DAYS > LAST]
    expected = (
        102 * np.array([1, 0.95, 0.95, 1, 1.2, 1.4, 0.7] * 2) * (1 + (ahead.day_of_year % 9 == 0))
    )
    assert_allclose(table["forecast"][:14], expected, rtol=0.2)


@each_forecaster(["direct", "selector", "component", "wavelet", "emd"])
def test_every_forecaster_can_be_reconciled(forecaster):
    y = pd.DataFrame({"a": shop(60), "b": 2 * shop(60, seed=1)})
    total = grand_total(y, forecaster, 2)
    assert_allclose(total["forecast"], forecaster.predict(2).sum(axis=1), rtol=0.1)


def test_the_total_shows_a_week_that_its_rare_items_hide():
    y, _ = chain([0.15] * 60, "a")
    y = y * (y.index.get_level_values("day").day_of_week != 5)
    total = grand_total(y, AutoMultiresolutionForecaster())["forecast"].to_numpy()
    assert total[5] < 0.4 * total[:5].mean()
    assert_allclose(total.sum(), y.sum() / 20, rtol=0.2)


def test_the_interval_of_a_total_is_as_wide_as_its_errors():
    rng = np.random.default_rng(0)
    y = pd.DataFrame(50 + rng.normal(size=(300, 16)) + rng.normal(size=(300, 1)) / 2)
    total = grand_total(y, AutoMultiresolutionForecaster(), coverage=0.8)
    assert_allclose(total["upper"] - total["lower"], 2 * 1.28 * np.sqrt(16 + 8**2), rtol=0.25)


def test_floors_and_caps_hold_in_every_row():
    y = pd.DataFrame({n: shop(100, seed=n).clip(90, 125) + np.arange(100) / 9 for n in range(4)})
    forecaster = MultiresolutionForecaster(floor=99.5, cap=120.5).fit(y)
    table = forecast_table(forecaster, 7, coverage=0.99, totals=[[]])
    assert_allclose(table[NUMBERS][:7].agg(["min", "max"])["forecast"], [398, 482], rtol=0.03)
    assert table[NUMBERS][7:].min(axis=None) == 99.5 and table[NUMBERS][7:].max(axis=None) == 120.5


@pytest.mark.parametrize("cut", [{"last": DAYS[138]}, {"first": DAYS[110]}], ids=["late", "young"])
@pytest.mark.parametrize("as_gaps", [False, True])
def test_a_large_series_that_is_late_or_young_leaves_the_total_whole(cut, as_gaps):
    y, _ = chain([200, 300, 500])
    part = between(y, ("b", 2), **cut)
    total, whole = grand_total(part.reindex(y.index) if as_gaps else part), grand_total(y)
    assert total["day"].tolist() == DAYS[140:147].tolist()
    assert_allclose(total["forecast"].sum(), whole["forecast"].sum(), rtol=0.05)


def test_an_ended_series_counts_as_zero_and_says_so():
    with pytest.warns(InputWarning, match="end long before"):
        forecaster = MultiresolutionForecaster().fit(between(Y, ("a", 2), last=DAYS[99]), X)
    future = between(X, ("a", 2), last=DAYS[99])
    with pytest.warns(InputWarning, match=r"counts as zero.*\('a', 2\)"):
        table = forecast_table(forecaster, 7, future, coverage=0.8, totals=[[]], freq="W")
    assert table.loc[3, [*NUMBERS, "status"]].tolist() == [0, 0, 0, "ended"]
    retired = forecast_table(forecaster.forget(series=("a", 2)), 7, X, totals=[[]], freq="W")
    assert_allclose(table["forecast"].drop(3), retired["forecast"])


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_member_without_a_forecast_makes_its_totals_partial():
    y = Y.mask(Y.index.droplevel(-1).isin([("a", 0)]))
    forecaster = MultiresolutionForecaster(on_error="naive").fit(y)
    table = forecast_table(forecaster, 1, coverage=0.8, totals=["store"])
    assert table["status"][:3].tolist() == ["partial", "ok", "failed"]
    assert table[NUMBERS].isna().any(axis=1).tolist() == [False] * 2 + [True] + [False] * 5


def test_a_shop_that_is_closed_adds_nothing_on_that_day():
    y = pd.concat({"always": shop(70), "weekdays": shop(70)[lambda y: y.index.day_of_week < 5]})
    table = forecast_table(AutoMultiresolutionForecaster().fit(y), 7, coverage=0.8, totals=[[]])
    assert (table[NUMBERS][14:] == 0).all(axis=1).tolist() == [False] * 5 + [True] * 2
    assert_allclose(table["forecast"][:7], [200, 190, 190, 200, 240, 140, 70], rtol=0.06)


def test_each_total_has_its_own_holidays():
    days = pd.date_range("2018-01-01", "2022-07-01")
    parts = {
        (code, number): shop(len(days), number, "2018-01-01")
        * (1 - (days.strftime("%m%d") == day) / 2)
        for code, day in (("FR", "0714"), ("CH", "0801"))
        for number in range(2)
    }
    y = pd.concat(parts, names=["country", "shop", "day"])
    forecaster = AutoMultiresolutionForecaster(holidays_by="country").fit(y)
    table = forecast_table(forecaster, [13, 31], totals=["country"])
    sums = forecaster.predict([13, 31]).groupby(["country", "day"]).sum()
    assert_allclose(table["forecast"][:4], sums, rtol=0.03)
    assert sums.iloc[1] < 0.8 * sums.iloc[3] and sums.iloc[2] < 0.8 * sums.iloc[0]


def test_the_columns_of_an_instance_are_not_added_to_each_other():
    y = pd.DataFrame({"units": Y, "euros": 10 * Y})
    total = grand_total(y, fh=1)
    assert total["variable"].tolist() == ["euros", "units"]
    assert_allclose(total["forecast"].iloc[0] / total["forecast"].iloc[1], 10, rtol=0.02)


def test_a_flag_becomes_the_share_of_the_total_that_has_it():
    y = pd.DataFrame({"small": np.full(20, 1.0), "large": np.full(20, 3.0)})
    batch = MultiresolutionForecaster().fit(y)._fitted_panel.panel.all_arrays()
    tables = MemberTables(batch, csr_array(np.ones((1, 2))))
    flags = np.array([[1, 0, 1, 1], [0, 1, 1, np.nan]])
    assert_allclose(tables.carried_up(flags, is_category=False), [[0.25, 0.75, 1, 1]])
    assert_allclose(tables.carried_up(flags, is_category=True), [[0, 1, 1, 1]])


def test_the_seed_alone_decides_the_limits_and_never_the_forecasts(monkeypatch):
    first = grand_total(Y, coverage=0.8)
    with joblib.parallel_config(backend="threading"):
        assert_frame_equal(grand_total(Y, MultiresolutionForecaster(n_jobs=2), coverage=0.8), first)
    assert_allclose(grand_total(Y)["forecast"], first["forecast"])
    monkeypatch.setattr(copula, "CELLS_AT_ONCE", 1)
    assert_allclose(grand_total(Y, coverage=0.8)[NUMBERS], first[NUMBERS], rtol=0.04)
