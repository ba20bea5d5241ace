"""`forecast_table`: its rows, its statuses, and its totals in time."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sktime.forecasting.compose import ForecastingPipeline, TransformedTargetForecaster
from sktime.forecasting.naive import NaiveForecaster
from sktime.transformations.series.exponent import ExponentTransformer

from mrf_sktime import AutoMultiresolutionForecaster, MultiresolutionForecaster, forecast_table
from tests.helpers import each_forecaster, office, panel, seasonal, shop
from tests.planning.shops import DAYS, KEYS, between, chain

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
Y, X = chain()


@each_forecaster()
def test_it_holds_the_forecasts_and_their_limits(forecaster):
    forecaster.fit(panel({"b": seasonal(60), "a": 3 * seasonal(58, seed=1)}), fh=3)
    table = forecast_table(forecaster, coverage=[0.9, 0.5]).set_index(["id", "time"])
    limits = [f"{side} {share}" for share in (0.9, 0.5) for side in ("lower", "upper")]
    assert table.columns.tolist() == ["forecast", *limits, "status"]
    assert table.index.equals(forecaster.predict().index) and set(table["status"]) == {"ok"}
    assert_allclose(table["forecast"], forecaster.predict()["y"])
    assert_allclose(table[limits], forecaster.predict_interval(coverage=[0.9, 0.5]))


@pytest.mark.parametrize(
    ("y", "keys"),
    [
        (seasonal().to_numpy(), ["stamp"]),
        (seasonal().rename_axis("status"), ["status_"]),
        (pd.DataFrame({"a": seasonal(), "b": 2 * seasonal()}), ["variable", "stamp"]),
        (pd.concat({1: seasonal(), 2: seasonal()}), ["series", "stamp"]),
    ],
)
def test_every_container_gets_plain_columns_and_the_horizon_is_not_kept(y, keys):
    forecaster = MultiresolutionForecaster().fit(y, fh=1)
    table = forecast_table(forecaster, 2)
    assert table.columns.tolist() == [*keys, "forecast", "status"] and len(forecaster.fh) == 1
    assert_allclose(table["forecast"], np.asarray(forecaster.predict(2)).T.ravel())


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_new_ended_and_failed_series_are_told_apart():
    y = between(between(Y, ("a", 0), first=DAYS[137]), ("a", 1), last=DAYS[99])
    y = between(y, ("b", 0), last=DAYS[138]).mask(lambda y: y.index == ("a", 2, DAYS[5]), np.inf)
    forecaster = AutoMultiresolutionForecaster(on_error="naive", pooling="global").fit(y, X)
    planned = pd.concat([X, pd.concat({"c": X.loc["b"].loc[[1]]}, names=["store"])])
    for arguments in ({}, {"freq": "D"}, {"totals": [[]]}):
        table = forecast_table(forecaster, 1, planned, **arguments)
        assert table["status"].tolist()[-7:] == ["new", "ended", "failed", "ok", "ok", "ok", "new"]
    assert_allclose(table["forecast"][0], table["forecast"][1:].sum())


def test_periods_add_up_the_steps_and_take_their_limits_from_the_paths():
    forecaster = MultiresolutionForecaster().fit(between(Y, ("b", 2), last=DAYS[138]))
    table = forecast_table(forecaster, 14, coverage=0.8, freq="W", n_paths=200, random_state=1)
    weeks, table = [*KEYS, pd.Grouper(level="day", freq="W")], table.set_index([*KEYS, "day"])
    assert_allclose(table["forecast"], forecaster.predict(14).groupby(weeks).sum())
    paths = forecaster.sample_paths(14, n_paths=200, random_state=1).groupby(weeks).sum()
    assert table.index.equals(paths.index)
    assert_allclose(table[["lower", "upper"]], np.sort(paths)[:, [19, 179]])
    assert table["status"].tolist() == ["ok"] * 10 + ["partial", "ok", "partial"]


@pytest.mark.parametrize(
    ("y", "fh", "freq", "partial"),
    [
        (shop(28), 35, "month", [True, False, True]),
        (shop(28), [1, 2, 3, 4, 5, 6, 7, 8, 10, 11, 12, 13, 14], "W", [False, True]),
        (shop(70)[lambda y: y.index.day_of_week < 5], 8, "week", [False, True]),
        (office(pd.date_range("2022-03-01", "2022-03-25 23:00", freq="h", tz="CET")), 48, "D",
         [False, False, True]),
        (seasonal(40, 12, "MS", start="2020").to_period(), 6, "Q", [True, False, True]),
    ],
)  # fmt: skip
def test_a_period_is_partial_if_it_has_a_step_that_was_not_asked_for(y, fh, freq, partial):
    table = forecast_table(MultiresolutionForecaster().fit(y), fh, freq=freq)
    assert (table["status"] == "partial").tolist() == partial
    assert isinstance(table["stamp"].dtype, type(y.index.dtype))


@pytest.mark.parametrize("arguments", [{}, {"totals": ["store"], "freq": "W"}])
def test_a_pipeline_gives_its_own_units(arguments):
    y, inputs, asked = (
        Y.to_frame() + 20,
        X[["promo"]],
        {"coverage": 0.8, "random_state": 0, **arguments},
    )
    inner = MultiresolutionForecaster()
    direct = forecast_table(inner.clone().fit(y, inputs), 7, inputs, **asked)
    same = ForecastingPipeline([ExponentTransformer(1), inner]).fit(y, inputs.loc[y.index])
    assert_frame_equal(forecast_table(same, 7, inputs, **asked), direct)
    roots = TransformedTargetForecaster([ExponentTransformer(0.5), inner]).fit(y, inputs)
    table, numbers = forecast_table(roots, 7, inputs, **asked), ["forecast", "lower", "upper"]
    assert_frame_equal(table.drop(columns=numbers), direct.drop(columns=numbers))
    assert_allclose(table[numbers], direct[numbers], rtol=0.15)


def test_another_librarys_forecaster_needs_its_history_only_for_totals():
    forecaster = NaiveForecaster("mean").set_config(remember_data=True).fit(Y.to_frame())
    table = forecast_table(forecaster, 2, totals=[[]])
    assert_allclose(table["forecast"][:2], Y.sum() / 140, rtol=0.1)
    forecaster._y = None
    assert_allclose(forecast_table(forecaster, 1)["forecast"], Y.groupby(KEYS).mean())
    with pytest.raises(ValueError, match="remember_data=True"):
        forecast_table(forecaster, 2, freq="W")


@pytest.mark.parametrize(
    ("y", "arguments", "message"),
    [
        (Y, {"totals": [["shop"]]}, r"'shop'.*those are \['store', 'item'\]"),
        (Y, {"totals": True}, "list the keys"),
        (Y, {"totals": [[]], "fh": [0, 1]}, "from 1 up"),
        (Y.rename({"a": "__total"}), {"totals": [[]]}, "lowest level alone"),
        (Y, {"freq": "2W"}, "one period of the calendar"),
        (Y, {"freq": "h"}, "not divided"),
        (Y, {"fh": None}, "pass fh"),
        (Y, {"coverage": 80}, "coverage=0.8"),
        (seasonal(), {"totals": [[]]}, "use freq="),
        (seasonal(freq=None), {"freq": "W"}, "index it by dates"),
    ],
)
def test_a_wrong_request_says_what_would_work(y, arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        forecast_table(MultiresolutionForecaster().fit(y), **{"fh": 3, **arguments})
