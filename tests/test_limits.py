"""Large requests do a bounded amount of work, or are refused before any."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sktime.split import ExpandingWindowSplitter, SingleWindowSplitter

from mrf_sktime import (
    AutoMultiresolutionForecaster,
    DEModelSelector,
    haar_decompose,
    rolling_origin,
)
from mrf_sktime import MultiresolutionForecaster as Forecaster
from mrf_sktime.core import metrics
from mrf_sktime.core import refits as refitting
from mrf_sktime.core.linear import all_origins
from mrf_sktime.models.single import linear_backtest
from tests.helpers import seasonal


def peak_bytes(job):
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def refits(model, cv, y):
    return [model.clone().fit(y.iloc[train]).predict(cv.fh) for train, _ in cv.split(y)]


def test_a_direct_backtest_holds_one_table():
    y, model = seasonal(3652), Forecaster("linear", strategy="direct", sp=7)
    few, many = (
        peak_bytes(lambda h=h: rolling_origin(model, SingleWindowSplitter(list(range(1, h))), y))
        for h in (4, 30)
    )
    assert many < 3 * few


def test_a_search_with_X_holds_no_table_per_fold():
    y = seasonal(6000)
    X = pd.DataFrame({"x": np.cos(np.arange(6000) ** 2)}, y.index)
    selector = DEModelSelector(Forecaster("linear", sp=7), aggregations=[(2, 4)], bounds=(1, 1))
    one_table = 6000 * 30 * 8
    assert peak_bytes(lambda: selector.fit(y, X)) < 8 * one_table  # there are 24 folds


def test_a_search_that_can_keep_nothing_finds_the_same(monkeypatch):
    base = Forecaster("linear", strategy="direct")
    selector = DEModelSelector(base, aggregations=[(2, 4)], bounds=(1, 2), random_state=0)
    expected = selector.fit(seasonal(), fh=3).cv_results_
    monkeypatch.setattr(linear_backtest, "KEPT_CELLS", 0)
    assert selector.fit(seasonal(), fh=3).cv_results_.equals(expected)


def test_gram_matrices_that_are_added_up_on_the_way_give_the_refits(monkeypatch):
    y, cv, model = (
        seasonal(700),
        ExpandingWindowSplitter([1, 3], 200, 45),
        Forecaster.classic((2, 4), 5),
    )
    monkeypatch.setattr(all_origins, "KEPT_GRAM_CELLS", 0)
    monkeypatch.setattr(refitting, "fit_cuts", None)
    assert_allclose(rolling_origin(model, cv, y).forecasts, refits(model, cv, y), rtol=1e-8)


@pytest.mark.filterwarnings("ignore:y has")
@pytest.mark.parametrize("strategy", ["recursive", "direct"])
def test_badly_conditioned_folds_share_one_qr(strategy, monkeypatch):
    y = (seasonal(1400) + 1e5).mask(np.arange(1400) % 97 == 50)
    cv, model = (
        ExpandingWindowSplitter([1, 3], 200, 130),
        Forecaster.classic((2, 4), 5, strategy=strategy),
    )
    monkeypatch.setattr(refitting, "fit_cuts", None)
    assert_allclose(rolling_origin(model, cv, y).forecasts, refits(model, cv, y), atol=1e-5, rtol=0)


def test_a_direct_forecast_fits_only_the_steps_that_it_needs():
    model = Forecaster(strategy="direct", aggregation=(2, 4), sp=None).fit(seasonal(200))
    regression = model._fitted_panel.models[0].regression
    near = model.predict([70])
    assert list(regression.later) == [70]
    far = model.predict([230])
    assert len(regression.later) <= 2 + regression.window
    assert_allclose(np.r_[near, far], model.predict(230).iloc[[69, 229]])


@pytest.mark.parametrize("by", ["cutoff", "step"])
def test_scores_by_group_read_each_cell_once(by, monkeypatch):
    result = rolling_origin(
        Forecaster.classic((2, 4), 2), ExpandingWindowSplitter([1, 2, 3], 60), seasonal()
    )
    sizes, score = [], metrics.score
    monkeypatch.setattr(metrics, "score", lambda n, s: sizes.append(s.actuals.size) or score(n, s))
    assert_allclose(result.score(by=by), result.errors.abs().mean(axis=int(by == "cutoff")))
    assert sum(sizes) == result.errors.size


def test_what_could_never_fit_is_refused():
    y = pd.Series(np.arange(150_000.0) % 7)
    X = pd.DataFrame({"shop": pd.Categorical(np.arange(150_000) % 2000)})
    for job, message in [
        (lambda: AutoMultiresolutionForecaster(7).fit(y, X), "rows times categories"),
        (lambda: Forecaster(sp=9e8).fit(y), "sp is 900,000,000"),
        (lambda: haar_decompose(y, range(2, 30_002)), "number of levels"),
        (lambda: haar_decompose(y, range(2, 2_000)), "cells in the levels"),
        (lambda: Forecaster(sp=range(2, 100)).fit(y[:2000]), "number of features"),
    ]:
        with pytest.raises(ValueError, match=message):
            job()
