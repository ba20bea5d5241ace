"""Searches of other parameters, of whole panels, and against the clock."""

from itertools import count, product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from sklearn.linear_model import Ridge
from sktime.split import ExpandingGreedySplitter

from mrf_sktime import ComponentForecaster, DEModelSelector, nested_evaluate, rolling_origin
from mrf_sktime import MultiresolutionForecaster as Forecaster
from mrf_sktime.model_selection import search_run
from mrf_sktime.model_selection.judging import CandidateScorer
from tests.helpers import panel, seasonal

Y, CV = seasonal(150), ExpandingGreedySplitter(3, folds=3)
MANY = panel({name: (n + 1) * seasonal(110 + 9 * n, seed=n) for n, name in enumerate("abc")})
SMALL = {"aggregations": [(2, 7)], "bounds": (1, 2), "random_state": 0}


def kept(forecaster, space, **settings):
    return DEModelSelector(
        forecaster, cv=CV, aggregations="keep", search_space=space, random_state=0, **settings
    )


def test_a_small_space_gives_the_exhaustive_optimum():
    model = Forecaster(Ridge())
    space = {
        "regressor__alpha": [1e-4, 1.0],
        "threshold": [None, "soft"],
        "strategy": ("recursive", "direct"),
    }
    grid = [dict(zip(space, values, strict=True)) for values in product(*space.values())]
    scores = [rolling_origin(model.clone().set_params(**each), CV, Y).score() for each in grid]
    selector = kept(model, space).fit(Y)
    assert_allclose(selector.cv_results_["score"], sorted(scores))
    assert selector.best_params_ == grid[np.argmin(scores)]
    assert_allclose(
        selector.predict(4), model.set_params(**selector.best_params_).fit(Y).predict(4)
    )


@pytest.mark.parametrize(
    ("given", "kind", "middle"),
    [
        ((1, 99), int, 50),
        (range(1, 100), int, 50),
        (stats.randint(1, 100), int, 50),
        ((1.0, 99.0), float, 50),
        ((1.0, 99.0, "log"), float, 10),
        (stats.loguniform(1, 99), float, 10),
    ],
)
def test_ranges_are_covered_evenly_on_their_scale(given, kind, middle):
    selector = kept(Forecaster(Ridge()), {"regressor__alpha": given}, popsize=12, max_iter=0).fit(Y)
    tried = selector.cv_results_["regressor__alpha"]
    assert type(selector.best_params_["regressor__alpha"]) is kind and tried.between(1, 99).all()
    assert 0.5 * middle < tried.median() < 1.5 * middle


def test_parameters_evolve_beside_the_counts_whatever_the_workers():
    space = {"regressor__alpha": (1e-6, 1e3, "log")}
    serial, parallel = (
        DEModelSelector(
            Forecaster(Ridge()), cv=CV, search_space=space, popsize=2, max_iter=2, n_jobs=n, **SMALL
        ).fit(Y)
        for n in (1, 2)
    )
    assert_frame_equal(serial.cv_results_, parallel.cv_results_, check_exact=True)
    assert list(serial.best_params_) == ["aggregation", "n_coefficients", "regressor__alpha"]
    assert serial.best_params_["regressor__alpha"] < 0.1


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"search_space": {"strategy": ["both"]}}, "'recursive', 'direct'"),
        ({"search_space": {"stratgy": ["direct"]}}, "stratgy"),
        ({"search_space": {"half_life": (9, 1)}}, "logarithmic range"),
        ({"search_space": {"half_life": (0, 9, "log")}}, "logarithmic range"),
        ({"search_space": {"half_life": 9}}, "list of choices"),
        ({"search_space": {"regressor__alpha": [1]}}, "Ridge"),
        ({"search_space": {"holidays": ["DE"]}}, "cannot be searched"),
        ({"search_space": {"n_coefficients": [1]}}, '"keep"'),
        ({"search_space": {"sp": [7]}, "forecaster": ComponentForecaster()}, "needs a Multi"),
        ({"aggregations": "keep"}, "nothing to search"),
        ({"n_best": 0}, "n_best"),
        ({"max_time": 0}, "max_time"),
        ({"scope": "all"}, "'panel'"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        DEModelSelector(**settings).fit(Y)


@pytest.mark.parametrize("model", [Forecaster("linear"), Forecaster(pooling="global")])
def test_one_choice_for_a_panel_is_that_of_its_backtest(model):
    scores = {}
    for counts in product((1, 2), repeat=3):
        candidate = model.clone().set_params(aggregation=(2, 7), n_coefficients=counts)
        scores[counts] = rolling_origin(candidate, CV, MANY).score("mase", sp=1)
    selector = DEModelSelector(model, cv=CV, scoring="mase", scope="panel", **SMALL).fit(MANY)
    found = selector.cv_results_.set_index("n_coefficients")["score"].to_dict()
    assert found == pytest.approx(scores)
    assert selector.best_backtest_.score("mase", sp=1) == pytest.approx(min(scores.values()))
    best = model.clone().set_params(**selector.best_params_).fit(MANY)
    for each in (selector, selector.best_forecaster_):
        assert_frame_equal(each.predict(4), best.predict(4))


@pytest.mark.filterwarnings("ignore:1 series")
@pytest.mark.parametrize("model", [Forecaster(), Forecaster(pooling="global")])
def test_young_series_do_not_limit_the_choice_of_a_panel(model):
    y = pd.concat([MANY, panel({"young": Y[90:110], "new": Y[107:110]})])
    selector = DEModelSelector(model, aggregations=[(2, 28)], bounds=(1, 1), scope="panel").fit(y)
    assert selector.best_params_["aggregation"] == (2, 28)
    assert selector.predict_interval(3).notna().all(axis=None)


def test_the_pooling_itself_can_be_chosen():
    scores = [rolling_origin(Forecaster(pooling=p), CV, MANY).score() for p in ("local", "global")]
    selector = kept(Forecaster(), {"pooling": ["local", "global"]}).fit(MANY)
    assert_allclose(selector.cv_results_["score"], sorted(scores))


@pytest.mark.parametrize(
    ("model", "y"),
    [(Forecaster("linear"), Y), (Forecaster(pooling="global"), MANY.groupby("id").head(110))],
)
def test_nested_intervals_are_those_of_the_choice_and_see_nothing_later(model, y):
    selector = DEModelSelector(model, cv=CV, **SMALL)
    result = nested_evaluate(selector, CV, y, select_every=None, coverage=0.8)
    past = y[y.index.get_level_values(-1) <= result.forecasts.index.get_level_values(-1)[0]]
    chosen = model.clone().set_params(**selector.fit(past).best_params_)
    assert_frame_equal(result.to_frame(), rolling_origin(chosen, CV, y, coverage=0.8).to_frame())
    assert result.choices["inner_score"].iloc[0] == selector.best_score_


@pytest.mark.parametrize("y", [Y, MANY])
def test_the_time_is_shared_by_all_series_and_aggregations(y, monkeypatch):
    ticks = count()
    clock = type("Clock", (), {"monotonic": staticmethod(lambda: next(ticks))})
    monkeypatch.setattr(search_run, "time", clock)  # each look at it takes a second
    settings = {"aggregations": [(2, 4), (2, 7)], "cv": CV, "max_time": 30, "random_state": 0}
    results = DEModelSelector(Forecaster(), **settings).fit(y).cv_results_
    assert 30 <= next(ticks) <= 42
    for table in [results] if y is Y else results:
        assert table["aggregation"].nunique() == 2


def interrupt_at(number, monkeypatch):
    calls, score = count(1), CandidateScorer.__call__

    def interrupted(self, candidates):
        if next(calls) == number:
            raise KeyboardInterrupt
        return score(self, candidates)

    monkeypatch.setattr(CandidateScorer, "__call__", interrupted)
    return calls


@pytest.mark.parametrize(("forecaster", "y"), [(Forecaster(), Y), (None, Y), (Forecaster(), MANY)])
def test_an_interrupted_search_keeps_its_best_so_far(forecaster, y, monkeypatch):
    calls = interrupt_at(5, monkeypatch)
    with pytest.warns(UserWarning, match="interrupted"):
        selector = DEModelSelector(forecaster, cv=CV, random_state=0).fit(y)
    assert next(calls) <= 8 and np.isfinite(selector.predict(3)).all(axis=None)
    if forecaster is not None and y is Y:
        assert selector.best_score_ == selector.cv_results_["score"].min()
        assert len(selector.cv_results_) == 4


def test_an_interruption_ends_a_backtest_and_a_search_that_has_nothing(monkeypatch):
    selector = DEModelSelector(Forecaster(), cv=CV, **SMALL)
    interrupt_at(5, monkeypatch)
    with pytest.raises(KeyboardInterrupt):
        nested_evaluate(selector, CV, Y)
    interrupt_at(1, monkeypatch)
    with pytest.raises(KeyboardInterrupt):
        selector.fit(Y)


def test_the_progress_bar_shows_the_best_score(capsys):
    selector = DEModelSelector(cv=CV, verbose=1, **SMALL).fit(Y)
    assert f"best {selector.best_score_:.5g}" in capsys.readouterr().err
