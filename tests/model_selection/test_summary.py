"""What a backtest answers: the last windows, intervals, the summary and the long table."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.trend import TrendForecaster
from sktime.performance_metrics.forecasting import probabilistic
from sktime.split import ExpandingGreedySplitter, SlidingWindowSplitter

from mrf_sktime import DEModelSelector, MultiresolutionForecaster, rolling_origin
from mrf_sktime.core.folds import window_folds
from mrf_sktime.core.seasonal_naive import seasonal_naive
from mrf_sktime.model_selection.splits import _iterated_folds, _last_windows
from tests.helpers import each_forecaster, panel, seasonal

Y, CV = seasonal(70), ExpandingGreedySplitter(test_size=9, folds=2)
PAIR = panel({"a": Y, "b": 2 * seasonal(60, seed=1)})
SINGLE = MultiresolutionForecaster()


@pytest.fixture(scope="module")
def result():
    return rolling_origin(SINGLE, CV, Y, coverage=0.8)


def refitted(forecaster, y):
    """Yield a fit before each of the last two windows."""
    for cut in (18, 9):
        yield forecaster.clone().fit(
            y[:-cut] if y.index.nlevels == 1 else y.groupby("id").head(-cut), fh=range(1, 10)
        )


@pytest.mark.parametrize("settings", [(3, 4), (5, 3, 2), (0.2, 2), (7, 99)])
def test_the_last_windows_are_sktime_s_own(settings):
    cv = ExpandingGreedySplitter(*settings)
    for found, slow in zip(
        _last_windows(cv, 31)[:3], _iterated_folds(cv, Y.index[:31]), strict=False
    ):
        assert found.tolist() == slow.tolist()


@pytest.mark.filterwarnings("ignore:y has")
def test_the_last_windows_count_absent_stamps_and_each_series_own_end():
    y = PAIR.drop(Y.index[[50, 53, 54, 65]], level="time", errors="ignore")
    table = rolling_origin(SINGLE, CV, y).to_frame()
    assert table.columns.tolist() == ["id", "cutoff", "stamp", "step", "actual", "forecast"]
    assert table["stamp"].tolist() == [*Y.index[52:], *Y.index[42:60]]
    assert (table["stamp"] - table["cutoff"]).dt.days.tolist() == table["step"].tolist()
    assert_allclose(
        table["actual"], y["y"].reindex(pd.MultiIndex.from_frame(table[["id", "stamp"]]))
    )
    alone = SINGLE.clone().fit(y.loc["b", "y"].reindex(Y.index[:51])).predict(9)
    assert_allclose(table["forecast"][-9:], alone)


@pytest.mark.filterwarnings("ignore:1 series")
def test_a_series_shorter_than_a_window_says_how_to_go_on():
    y = panel({"a": Y, "new": Y[-5:]})
    with pytest.raises(ValueError, match=r"'new'.*on_error=\"naive\""):
        rolling_origin(SINGLE, CV, y)
    found = rolling_origin(MultiresolutionForecaster(on_error="naive"), CV, y, coverage=0.8)
    assert list(found.failures) == ["new"] and len(found.to_frame()) == 18


@each_forecaster()
def test_intervals_are_those_of_a_refit(forecaster):
    table = rolling_origin(forecaster, CV, Y, coverage=0.8).to_frame()
    fits = list(refitted(forecaster, Y))
    assert_allclose(table["forecast"], pd.concat([each.predict() for each in fits]))
    limits = pd.concat([each.predict_interval(coverage=0.8) for each in fits])
    assert_allclose(table[["lower", "upper"]], limits)


@pytest.mark.parametrize(
    "forecaster", [MultiresolutionForecaster(pooling="global"), NaiveForecaster(sp=7)]
)
def test_so_are_those_of_a_pool_and_of_another_library(forecaster):
    y = panel({"a": Y, "b": 2 * seasonal(70, seed=1)})
    table = rolling_origin(forecaster, CV, y, coverage=[0.5, 0.9]).to_frame()
    limits = pd.concat([f.predict_interval(coverage=[0.5, 0.9]) for f in refitted(forecaster, y)])
    assert table.columns[-4:].tolist() == ["lower 0.5", "upper 0.5", "lower 0.9", "upper 0.9"]
    assert_allclose(table.iloc[:, -4:], limits.sort_index())


def test_the_summary_has_the_textbook_figures(result):
    table = result.to_frame()
    errors, width = table["forecast"] - table["actual"], table["upper"] - table["lower"]
    beyond = table["actual"] - table["actual"].clip(table["lower"], table["upper"])
    scales = np.repeat([Y[:end].diff(7).abs().mean() for end in (52, 61)], 9)
    expected = {
        "MAE": errors.abs().mean(),
        "WAPE": errors.abs().sum() / table["actual"].sum(),
        "MASE": (errors.abs() / scales).mean(),
        "bias": errors.mean(),
        "coverage": (beyond == 0).mean(),
        "interval score": (width + 10 * beyond.abs()).mean(),
    }
    assert result.summary().loc["MultiresolutionForecaster"].to_dict() == pytest.approx(expected)
    assert result.score("wape") == pytest.approx(expected["WAPE"])


@pytest.mark.parametrize("sp", [None, 1, 3])
def test_the_seasonal_naive_row_is_sktime_s_forecaster(sp):
    summary = rolling_origin(NaiveForecaster(sp=sp or 7), CV, Y, coverage=0.8).summary(sp)
    assert summary.index[1] == "seasonal naive"
    assert_allclose(summary.iloc[0, :4], summary.iloc[1, :4])
    assert_allclose(summary.iloc[0, 4:], summary.iloc[1, 4:], rtol=0.1)


@pytest.mark.parametrize("expands", [True, False])
def test_seasonal_naive_skips_gaps_and_stays_in_its_window(expands):
    values = np.where(np.random.default_rng(0).random(60) < 0.3, np.nan, np.arange(60.0))
    values[::4] = np.arange(0, 60, 4)
    folds = window_folds(60, 9, 1, np.array([1, 2, 11]), expands)
    found = seasonal_naive(values, folds, 5, np.empty(0)).point
    for row, start, end in zip(found, folds.starts, folds.ends, strict=True):
        known = [t for t in range(start, end) if not np.isnan(values[t])]
        in_phase = [[t for t in known if (end + h - 1 - t) % 5 == 0] for h in folds.steps]
        assert row.tolist() == [(each or known)[-1] for each in in_phase]


def test_zeros_leave_the_summary_finite_and_mape_suggests_wape():
    y = panel({"a": Y.mask(Y < 96, 0), "late": Y.mask(np.arange(70) < 65, 0)})
    found = rolling_origin(SINGLE, SlidingWindowSplitter([1, 2], 60, 4), y)
    assert np.isfinite(found.summary()).all(axis=None)
    with pytest.warns(UserWarning, match="infinite") as caught:
        assert found.score("mape") == np.inf
    assert np.isfinite(found.score(re.search(r'"(\w+)"', str(caught[0].message))[1]))


@pytest.mark.parametrize(
    ("name", "settings", "predict"),
    [
        ("PinballLoss", {}, lambda f: f.predict_quantiles(alpha=[0.1, 0.9])),
        ("PinballLoss", {"alpha": [0.25, 0.5]}, lambda f: f.predict_quantiles(alpha=[0.25, 0.5])),
        ("EmpiricalCoverage", {}, lambda f: f.predict_interval(coverage=0.8)),
        ("IntervalWidth", {}, lambda f: f.predict_interval(coverage=0.8)),
        ("ConstraintViolation", {}, lambda f: f.predict_interval(coverage=0.8)),
        ("LogLoss", {}, lambda f: f.predict_proba()),
    ],
)
def test_probabilistic_metrics_give_what_they_give_on_refits(result, name, settings, predict):
    if name == "LogLoss":
        pytest.importorskip("skpro")
    metric = getattr(probabilistic, name)(**settings)
    answers = [predict(each) for each in refitted(SINGLE, Y)]
    scores = [metric(Y.loc[each.index].to_frame(), each) for each in answers]
    assert_allclose(result.score(metric, by="cutoff"), scores, rtol=1e-3)


def test_probabilistic_metrics_score_each_series_and_each_step():
    found, loss = rolling_origin(SINGLE, CV, PAIR, coverage=0.8), probabilistic.PinballLoss()
    for by in ("series", "step"):
        assert found.score(loss, by=by).mean() == pytest.approx(found.score(loss))


def test_what_is_missing_for_a_probabilistic_metric_is_named():
    loss = probabilistic.PinballLoss(alpha=0.25)
    with pytest.raises(ValueError, match=r"coverage=0\.8"):
        rolling_origin(SINGLE, CV, Y).score(loss)
    with pytest.raises(ValueError, match=r"use coverage=0\.8"):
        rolling_origin(SINGLE, CV, Y, coverage=80)
    with pytest.raises(ValueError, match=r"coverage=\[0\.5, 0\.8\]"):
        rolling_origin(NaiveForecaster(), CV, Y, coverage=0.8).score(loss)
    assert rolling_origin(NaiveForecaster(), CV, Y, coverage=[0.5, 0.8]).score(loss) > 0
    with pytest.raises(ValueError, match="gives no intervals"):
        rolling_origin(TrendForecaster(), CV, Y, coverage=0.8)
    with pytest.raises(ValueError, match="scores point forecasts"):
        DEModelSelector(scoring=loss).fit(Y)


@pytest.mark.parametrize(
    ("forecaster", "y", "count"),
    [(SINGLE, Y, 2), (SINGLE, PAIR, 4), (NaiveForecaster(), Y, 2)],
)
def test_progress_is_shown_only_if_asked_for(forecaster, y, count, capsys):
    quiet = rolling_origin(forecaster, CV, y)
    assert capsys.readouterr() == ("", "")
    assert_frame_equal(rolling_origin(forecaster, CV, y, verbose=1).forecasts, quiet.forecasts)
    assert re.search(rf"origins: 100%.* {count}/{count}", capsys.readouterr().err)
