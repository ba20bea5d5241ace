"""Attributes, past inputs, calendars by series, and how X may be indexed."""

import holidays
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sktime.split import ExpandingGreedySplitter

import mrf_sktime as mrf
from tests.helpers import refits, shop
from tests.pooling.assortment import WEEKS, dates, long

pytestmark = pytest.mark.filterwarnings("error::mrf_sktime.MultiresolutionWarning")
Auto, Single = mrf.AutoMultiresolutionForecaster, mrf.MultiresolutionForecaster
RNG = np.random.default_rng(0)
FLAGS = RNG.random((66, 2)) < 0.3
PLAN = pd.concat(dict.fromkeys(["north", "south"], long(FLAGS, name="promotion")), names=["store"])
Y = (50 + 40 * PLAN + RNG.normal(size=PLAN.shape)).set_axis(["units"], axis=1)[
    dates(PLAN) < WEEKS[60]
]
SIZES = pd.DataFrame({"size": [1.0, 3.0]}, pd.Index(["north", "south"], name="store"))


@pytest.mark.parametrize(
    "given",
    [
        PLAN.loc["north"],
        PLAN.swaplevel("store", "item"),
        PLAN.reorder_levels(["date", "item", "store"]),
        PLAN.rename(index=str, level="item"),
    ],
)
def test_x_is_matched_by_the_names_of_its_levels(given):
    expected = Single().fit(Y, PLAN).predict(6, PLAN)
    assert_frame_equal(Single().fit(Y, given).predict(6, given), expected)


def test_attributes_need_no_time_and_are_not_sent_again():
    whole, early = PLAN.join(SIZES), Y[dates(Y) < WEEKS[55]]
    expected = Single(pooling="global").fit(early, whole).update(Y, whole).predict(6, whole)
    found = Single(pooling="global").fit(early, whole).update(Y, PLAN).predict(6, PLAN)
    assert_frame_equal(found, expected)
    assert_frame_equal(Auto().fit(early, SIZES).update(Y).predict(6), Auto().fit(Y).predict(6))
    with pytest.raises(ValueError, match=r"missing \['promotion'\]"):
        Single().fit(Y, whole).predict(6, SIZES)
    with pytest.raises(ValueError, match="several rows for 'north'"):
        Single().fit(Y, pd.concat([SIZES, SIZES]))
    with pytest.raises(ValueError, match=r"key levels \['region'\]"):
        Single().fit(Y, PLAN.loc["north"].rename_axis(["region", "date"]))


def test_an_unknown_attribute_gets_the_usual_one_and_numbered_stores_are_categories():
    y = long(RNG.poisson(20, (20, 25)))
    table = pd.DataFrame({"store": list(map(str, range(25))), "size": 1.0}).rename_axis("item")
    table.loc[3, "size"] = np.nan
    with pytest.warns(mrf.InputWarning, match="'size'.* missing for some"):
        forecaster = Single().fit(y, table)
    with pytest.warns(mrf.InputWarning, match="missing for some"):
        forecaster.update(y.loc[[0]].rename({0: 77}))
    assert len(forecaster.predict(1).dropna()) == 26


def leading(n=400, lead=3, seed=0):
    rng = np.random.default_rng(seed)
    orders, y = rng.normal(size=n + lead), shop(n, seed)
    X = pd.DataFrame({"orders": orders[lead:], "visitors": y + rng.normal(size=n)}, y.index)
    return y + 15 * orders[:n], X


@pytest.mark.parametrize("kind", [Auto, Single])
def test_a_past_input_helps_as_far_as_it_leads(kind):
    (y, X), cv = leading(), ExpandingGreedySplitter(5, folds=15)
    with_it, without = (
        mrf.rolling_origin(kind(past_covariates=names), cv, y, rows, refit_every=None, coverage=0.8)
        for names, rows in ((list(X), X), (None, None))
    )
    gains = with_it.errors.abs().mean() / without.errors.abs().mean()
    assert (gains[:3] < 0.75).all() and (gains[3:] < 1.05).all()
    limits = with_it.to_frame()
    assert 0.65 < limits["actual"].between(limits["lower"], limits["upper"]).mean() < 0.95
    parts = kind(past_covariates=list(X)).fit(y, X).explain(3)
    assert np.corrcoef(parts["orders"], X["orders"][-3:])[0, 1] > 0.95


@pytest.mark.parametrize("seed", range(4))
def test_a_past_input_that_only_moves_along_changes_nothing(seed):
    y = shop(300, seed)
    X = pd.DataFrame({"visitors": y * np.random.default_rng(seed + 9).lognormal(0, 0.02, 300)})
    X.iloc[[0, 50, -1]] = np.nan
    assert (
        Single(past_covariates="visitors").fit(y, X).predict(7).equals(Single().fit(y).predict(7))
    )


@pytest.mark.parametrize("regressor", [None, "linear"])
def test_later_rows_of_a_past_input_are_never_read(regressor):
    (y, X), cv = leading(150), ExpandingGreedySplitter(3, folds=3)
    forecaster = Single(regressor, past_covariates=["orders"])
    assert_allclose(
        mrf.rolling_origin(forecaster, cv, y, X).forecasts, refits(forecaster, cv, y, X)
    )
    spoiled = X.assign(orders=X["orders"].mask(X.index > y.index[-4], 1e6))
    expected = forecaster.fit(y[:-3], X).predict(3, X[["visitors"]])
    assert forecaster.fit(y[:-3], spoiled).predict(3, spoiled).equals(expected)
    with pytest.raises(ValueError, match=r"missing \['orders'\]"):
        forecaster.update(y, X[["visitors"]])


@pytest.mark.parametrize("kind", [Auto, Single])
def test_each_series_has_the_holidays_of_its_code(kind):
    y = shop(640)  # it ends on 4 October
    y[y.index.isin(pd.to_datetime(list(holidays.Germany(years=[2022, 2023]))))] *= 0.3
    y = pd.concat({"DE": y[:-4], "FR": y[:-4]}, names=["country", "date"])
    by_key = kind(holidays_by="country").fit(y[["DE"]]).update(y[["FR"]], update_params=False)
    codes = pd.DataFrame({"code": ["DE", "FR"]}, pd.Index(["DE", "FR"], name="country"))
    for code in codes.index:
        expected = kind(holidays=code).fit(y[code]).predict(4)
        assert_allclose(by_key.predict(4)[code], expected, rtol=1e-6)
    assert_allclose(kind(holidays_by="code").fit(y, codes).predict(4), by_key.predict(4), rtol=1e-6)
    assert by_key.predict(4)["DE"].iloc[2] < 0.8 * by_key.predict(4)["FR"].iloc[2]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"past_covariates": ["visitors"]}, r"names \['visitors'\], but X has"),
        ({"holidays_by": "land"}, "neither a key level"),
        ({"holidays_by": "store"}, "holds the code 'north'"),
        ({"holidays_by": "promotion"}, "holds both"),
        ({"holidays_by": "country", "holidays": "DE"}, "both given"),
        ({"pooling": "all"}, "pooling"),
    ],
)
def test_bad_roles_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        Auto(**settings).fit(Y, PLAN.assign(country="DE"))
