"""Several models on the same folds, common dates, and the breakdowns of a summary."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.stats import ttest_1samp
from sktime.forecasting.naive import NaiveForecaster
from sktime.split import ExpandingGreedySplitter, ExpandingWindowSplitter, SlidingWindowSplitter

from mrf_sktime import AutoMultiresolutionForecaster, MultiresolutionForecaster, rolling_origin
from tests.helpers import office, seasonal
from tests.planning.shops import DAYS, KEYS, between, chain

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
Y, X = chain()
CV = ExpandingGreedySplitter(7, folds=4)
MODELS = {"mean": NaiveForecaster("mean"), "ours": MultiresolutionForecaster(holidays="US", sp=7)}


@pytest.fixture(scope="module")
def results():
    y = Y.mask(Y.index == ("a", 1, DAYS[130]))
    return rolling_origin(MODELS, ExpandingGreedySplitter(14, folds=8), y, X, baseline="mean")


def test_each_model_gets_the_backtest_that_it_gets_alone():
    results = rolling_origin(list(MODELS.values()), CV, Y, coverage=0.8)
    assert list(results) == ["NaiveForecaster", "MultiresolutionForecaster"]
    alone, summary = rolling_origin(MODELS["ours"], CV, Y, coverage=0.8), results.summary(7)
    assert_frame_equal(summary.iloc[1:, :-1], alone.summary(7, baseline="seasonal naive"))
    assert_frame_equal(summary.iloc[1:, :6], alone.summary(7))
    table = results.to_frame().query("model == 'MultiresolutionForecaster'")
    assert_frame_equal(table.drop(columns="model").reset_index(drop=True), alone.to_frame())
    assert_allclose(results.score("mae"), summary["MAE"][:2])
    assert_frame_equal(pickle.loads(pickle.dumps(results)).summary(7), summary)


@pytest.mark.parametrize("by", ["store", "brand", "step", "cutoff", "weekday", "holiday", KEYS])
def test_a_breakdown_is_the_long_table_grouped(results, by):
    table = results.to_frame().dropna()
    table["brand"], days = np.where(table["item"] % 2, "odd", "even"), table["stamp"].dt
    table["weekday"] = days.day_name()
    table["holiday"] = np.where(days.strftime("%m%d") == "0221", "holiday", "ordinary day")
    table["error"], table["weight"] = table["forecast"] - table["actual"], 1 + table["item"]
    table["size"], names = table["error"].abs(), [*np.atleast_1d(by), "model"]
    sums = table[["actual", "error", "size"]].mul(table["weight"], axis=0).join(table[names])
    sums = sums.groupby(names).sum()
    found = results.summary(by=by, weights=pd.Series([1, 2, 3]).rename_axis("item"))
    assert len(found) == len(sums)
    assert_allclose(found["WAPE"], (sums["size"] / sums["actual"]).loc[found.index])
    assert_allclose(found["bias %"], (100 * sums["error"] / sums["actual"]).loc[found.index])


def test_scaled_errors_wins_and_chance_are_as_in_the_textbook(results):
    table, summary = results.to_frame().dropna(), results.summary(sp=1)
    table["size"] = (table["forecast"] - table["actual"]).abs()
    y = Y.mask(Y.index == ("a", 1, DAYS[130]))
    folds = table[table["model"] == "ours"].groupby([*KEYS, "cutoff"])["size"]
    scaled = [(x**2).mean() / (y[key[:2]][: key[2]].diff() ** 2).mean() for key, x in folds]
    assert_allclose(summary.loc["ours", "RMSSE"], np.sqrt(scaled).mean())
    by_series = table.pivot_table("size", KEYS, "model")
    assert summary.loc["ours", "beats baseline"] == (by_series["ours"] < by_series["mean"]).mean()
    by_fold = table.pivot_table("size", "cutoff", "model")
    p = ttest_1samp(by_fold["ours"] - by_fold["mean"], 0).pvalue
    found = summary.loc["ours", "p vs baseline"], summary.loc["mean", "p vs best"]
    assert_allclose(found, p, rtol=0.1)
    assert summary.index.tolist() == ["mean", "ours"] and np.isnan(summary.loc["ours", "p vs best"])


def test_equally_good_models_rarely_differ_by_more_than_chance():
    rng = np.random.default_rng(0)
    y = pd.DataFrame(rng.normal(size=(200, 150)) + 50)
    cv = ExpandingWindowSplitter(fh=[1, 2, 3, 4, 5], initial_window=100)
    result = rolling_origin(MultiresolutionForecaster("linear", sp=1), cv, y)
    last_five = np.lib.stride_tricks.sliding_window_view(y.T, 5, axis=1)[:, 95:191]
    result.forecasts.iloc[:] = last_five.reshape(-1, 5)  # on noise, as good as the last value
    p = result.summary(by="series", baseline="naive")["p vs baseline"].dropna()
    assert len(p) == 150 and 0.01 < (p < 0.05).mean() < 0.11


def test_levels_are_scored_on_the_sums(results):
    table = results["ours"].to_frame().dropna()
    found = results.summary(by="level").xs("ours", level="model")
    assert found.index.tolist() == ["total", "store", "store, item"]
    for names, mae in zip([[], ["store"], KEYS], found["MAE"], strict=True):
        sums = table.groupby([*names, "stamp"])[["actual", "forecast"]].sum()
        assert_allclose(mae, (sums["actual"] - sums["forecast"]).abs().mean())
    total = Y.groupby("day").sum()
    last = rolling_origin(MODELS["ours"], ExpandingGreedySplitter(7, folds=1), Y, X)
    row = last.summary(by=["level", "step"], totals=[["brand"], []]).loc["total"].iloc[0]
    assert_allclose(row["MASE"], row["MAE"] / total[:-7].diff(7).abs().mean())


def test_hours_are_compared_with_last_week_and_one_backtest_keeps_its_day():
    y = office(pd.date_range("2022-01-03", periods=24 * 28, freq="h"))
    cv, model = ExpandingGreedySplitter(24, folds=7), MultiresolutionForecaster()
    results = rolling_origin({"ours": model}, cv, y)
    summary, alone = results.summary(), results["ours"].summary()
    assert_allclose(summary.loc["last week", "MAE"], y.diff(168)[-168:].abs().mean())
    assert_allclose(alone.loc["seasonal naive", "MAE"], y.diff(24)[-168:].abs().mean())
    assert summary.columns.name == alone.columns.name == "MASE at lag 24"
    by_hour = results.summary(by="hour", baseline=168).xs("naive at lag 168", level="model")
    assert_allclose(by_hour["MAE"], y.diff(168)[-168:].abs().to_numpy().reshape(7, 24).mean(axis=0))


@pytest.mark.parametrize(
    "model",
    [
        MultiresolutionForecaster(),
        MultiresolutionForecaster("linear"),
        AutoMultiresolutionForecaster(pooling="global"),
        NaiveForecaster(),
    ],
)
@pytest.mark.parametrize("cv", [CV, SlidingWindowSplitter(range(1, 8), 112, 7)])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_common_dates_leave_a_series_out_of_the_folds_that_it_lacks(model, cv):
    y = between(between(Y, ("a", 0), first=DAYS[115]), ("a", 1), last=DAYS[121])
    y = between(y, ("a", 2), last=DAYS[60])
    result = rolling_origin(model, cv, y, X, common_dates=True)
    cutoffs = result.forecasts.index.to_frame().groupby(level=KEYS)["cutoff"].agg(list).to_dict()
    dates = DAYS[[111, 118, 125, 132]].tolist()
    assert cutoffs == {("a", 0): dates[1:], ("a", 1): dates[:2]} | {
        ("b", n): dates for n in range(3)
    }
    assert result.actuals.loc["a", 1, dates[1]].count() == 3 and not result.failures
    assert np.isfinite(result.forecasts).all(axis=None)
    changed = y.mask(y.index.get_level_values("day") > dates[1], 77)
    again = rolling_origin(model, cv, changed, X, common_dates=True).forecasts
    assert_frame_equal(*(x.xs(dates[1], level="cutoff") for x in (again, result.forecasts)))


def test_all_models_meet_the_zeros_that_one_of_them_reads():
    models = [NaiveForecaster("mean"), MultiresolutionForecaster(missing="zero")]
    first, second = rolling_origin(models, CV, Y[Y > 1]).values()
    assert_frame_equal(first.actuals, second.actuals)
    assert (first.actuals == 0).any(axis=None)
    with pytest.raises(ValueError, match='give all of them missing="zero"'):
        rolling_origin([MultiresolutionForecaster(), models[1]], CV, Y)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"by": "shop"}, "use one or several of"),
        ({"by": "hour"}, "needs dates"),
        ({"baseline": "last week"}, "needs dates"),
        ({"baseline": "best"}, "use a lag, or one of"),
        ({"weights": "price"}, 'must be "size"'),
        ({"weights": {"a": 1}}, "no valid value for {'series': 'b'}"),
        ({"totals": [[]]}, "give both"),
    ],
)
def test_a_wrong_request_says_what_would_work(arguments, message):
    y = pd.DataFrame(dict.fromkeys("ab", seasonal(freq=None)))
    with pytest.raises(ValueError, match=message):
        rolling_origin(MultiresolutionForecaster(), CV, y).summary(**arguments)
