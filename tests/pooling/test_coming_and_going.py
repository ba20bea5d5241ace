"""Items that are new, sparse or gone, and sales as they are recorded, without a pooled member."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import mrf_sktime as mrf
from tests.pooling.assortment import WEEKS, dates, items, long

pytestmark = pytest.mark.filterwarnings("ignore:.*(too short|missing values):UserWarning")
Auto, Single = mrf.AutoMultiresolutionForecaster, mrf.MultiresolutionForecaster
both = pytest.mark.parametrize("kind", [Auto, Single])


def counts(mean, shape, seed=0):
    return np.random.default_rng(seed).poisson(mean, shape).astype(float)


@both
@pytest.mark.parametrize(
    ("values", "level"),
    [
        ([10, 12, 9, 60], 11),
        ([10, 11, 60], 11),
        ([3, 5, 7, 9], 9),
        ([0, 0, 3], 1),
        ([5, 5], 5),
        ([0], 0),
        ([0] * 12, 0),
    ],
)
def test_a_few_values_give_a_robust_level_and_an_interval(kind, values, level):
    forecaster = kind().fit(values)
    if kind is Single or len(set(values)) == 1:
        assert forecaster.predict(2).tolist() == [level] * 2
    else:  # the mixer hedges, but stays far nearer to the level than to a last value that leaps
        leap = max(abs(values[-1] - level), 6)
        assert np.abs(forecaster.predict(2) - level).max() < 0.45 * leap
    lower, upper = forecaster.predict_interval(30).to_numpy().T
    assert (lower >= 0).all() and (upper - lower > 0.5).all()
    steady_rise = 30 * max(min(np.diff(values), default=0), 0)  # it may go on, and even quicken
    assert upper.max() < 10 * max(*values, 1) + 2 * steady_rise


@pytest.mark.parametrize("n_values", [1, 2, 3, 7, 9])
def test_a_global_model_gives_new_items_the_spread_of_their_peers(n_values):
    sales = counts(20, (80, 20))
    sales[:-n_values, 10:] = np.nan
    limits = Single(pooling="global").fit(long(sales)).predict_interval(8)
    widths = (limits.iloc[:, 1] - limits.iloc[:, 0]).groupby("item").mean()
    assert (widths[10:] / widths[:10].mean()).between(0.35, 4).all()


@both
@pytest.mark.parametrize("refit", [True, False])
def test_the_first_row_of_an_item_joins_an_update(kind, refit):
    sales = counts(50, (41, 3))
    sales[:40, 2] = np.nan
    y = long(sales)
    forecaster = kind().fit(y[dates(y) < WEEKS[40]]).update(y[dates(y) == WEEKS[40]], None, refit)
    assert list(forecaster.predict(2).loc[2].index) == list(WEEKS[41:43])


@pytest.mark.parametrize("rows", [[3, 59], [53, 55, 57, 59], [1, 5, 6, 20, 22, 31, 40, 44, 51, 59]])
def test_a_sparse_item_takes_its_panel_s_step(rows):
    sales = counts(40, (60, 3))
    sales[~np.isin(np.arange(60), rows), 2] = np.nan
    y = long(sales)
    for forecaster in (Auto().fit(y), Auto().fit(y.drop(2)).update(y.loc[[2]])):
        assert list(forecaster.predict(3).loc[2].index) == list(WEEKS[60:63])


def test_keys_are_matched_by_name_and_by_number():
    y = pd.concat({store: long(counts(50, (30, 2))) for store in "ab"}, names=["store"])
    early, late = y[dates(y) < WEEKS[25]], y[dates(y) >= WEEKS[25]]
    expected = Single().fit(y).predict(1)
    for rows in (late.swaplevel("store", "item"), late.rename(index="{:03}".format, level="item")):
        assert_frame_equal(Single().fit(early).update(rows).predict(1), expected)
    assert len(Single().fit(early.rename(index=str, level="item")).update(late).predict(1)) == 4
    with pytest.warns(mrf.InputWarning, match="as a number and '1' as text"):
        Single().fit(pd.concat([y, y.loc[["a"], [1], :].rename(index=str, level="item")]))


def test_an_item_that_ended_is_named_blocks_nobody_and_can_be_retired():
    X, y = long(counts(0.3, (46, 3)), name="promotion"), long(counts(50, (40, 3)))
    y, plan = y[(items(y) != 1) | (dates(y) < WEEKS[20])], X[dates(X) >= WEEKS[40]]
    with pytest.warns(mrf.InputWarning, match="1 series end long before .*: 1. .*forget"):
        forecaster = Auto().fit(y, X)
    with pytest.warns(mrf.InputWarning, match="usual inputs"):
        forecast = forecaster.predict(3, plan.drop(1))
    assert dates(forecast)[3] == WEEKS[20] and forecast.notna().all(axis=None)
    with pytest.raises(ValueError, match="no series 7"):
        forecaster.forget(series=[1, 7])
    with pytest.raises(ValueError, match="leave no series"):
        forecaster.forget(series=[0, 1, 2])
    for _ in range(2):
        assert_frame_equal(forecaster.forget(series=1).predict(3, plan), forecast.drop(1))
    assert 1 in items(forecaster.update(long(counts(50, (41, 2)))[-1:], X).predict(1, X))


@both
def test_zeros_count_however_long_ago_an_item_stopped(kind):
    sold = pd.Series(1 + counts(5, 21_000), pd.date_range("2021", periods=21_000, freq="h"))
    y = pd.concat({"current": sold, "gone": sold[:500]}, names=["item", "time"])
    forecast = kind(missing="zero").fit(y).predict(3)["gone"]
    assert forecast.index[0] > sold.index[-1] and forecast.max() < 0.05


@both
@pytest.mark.parametrize("refit", [True, False])
def test_a_long_run_of_zeros_fades_to_zero(kind, refit):
    y = pd.Series(np.r_[counts(30, 90), np.zeros(30)], WEEKS[:120])
    assert kind().fit(y[:90]).update(y, update_params=refit).predict(8).max() < 3


@pytest.mark.parametrize("forecaster", [Auto(point="mean"), Single(pooling="global")])
def test_zeros_count_where_x_has_only_the_rows_that_sold(forecaster):
    flags = np.random.default_rng(1).random((128, 12)) < 0.2
    sales = counts(1 + 3 * flags, flags.shape)[:120]
    y, X = long(np.where(sales > 0, sales, np.nan)), long(flags, name="promotion")
    X = X[X.index.isin(y.index) | (dates(X) >= WEEKS[120])]
    forecaster = forecaster.clone().set_params(missing="zero").fit(y[dates(y) < WEEKS[110]], X)
    forecast = forecaster.update(y, X).predict(8, X)["units"]
    assert forecast[X["promotion"].reindex(forecast.index) == 0].mean() == pytest.approx(
        1, rel=0.25
    )


@both
@pytest.mark.parametrize("week", [30, 110])
def test_a_return_changes_nothing_for_a_slow_mover(kind, week):
    sales = counts(0.3, (120, 8))
    sales[week] = 0
    clean = long(sales)
    returned = clean.mask(pd.Series(dates(clean) == WEEKS[week], clean.index), -1, axis=0)
    found = [kind().fit(y[dates(y) < WEEKS[100]]).update(y, None, False) for y in (clean, returned)]
    assert_allclose(found[1].predict(8), found[0].predict(8))
    assert_allclose(found[1].predict_interval(8), found[0].predict_interval(8))


@both
@pytest.mark.parametrize("odd", [0, -2])
def test_a_week_without_stock_changes_neither_the_kind_of_model_nor_its_forecast(kind, odd):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"promotion": rng.random(128) < 0.25}, WEEKS)
    y = (100 * (1 + 2 * X["promotion"]) * rng.lognormal(0, 0.2, 128)).round()[:120]
    clean, found = (kind().fit(one, X) for one in (y, y.mask(y.index == WEEKS[30], odd)))
    assert found.log_ and clean.log_
    assert_allclose(found.predict_interval(8, X), clean.predict_interval(8, X), rtol=0.1)


def test_zeros_that_recur_and_a_fall_below_zero_are_kept():
    yearly = pd.Series(100 + counts(9, 110), pd.date_range("2020-01-06", periods=110, freq="W-MON"))
    yearly.iloc[[5, 57]] = 0
    assert Single().fit(yearly[:-1]).predict(1).item() < 30
    assert Single().fit(np.arange(30.0, -2, -1)).predict(3)[-1] < -2
