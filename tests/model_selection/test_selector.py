from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal
from sklearn.linear_model import LinearRegression, Ridge
from sktime.datasets import load_airline
from sktime.performance_metrics.forecasting import MeanAbsoluteError
from sktime.split import ExpandingWindowSplitter, SlidingWindowSplitter

from mrf_sktime import (
    ComponentForecaster,
    DEModelSelector,
    MultiresolutionForecaster,
    nested_evaluate,
    rolling_origin,
)
from mrf_sktime import MultiresolutionForecaster as Forecaster
from mrf_sktime.core.linear.separate_folds import SeparateRegressions
from mrf_sktime.model_selection.judging import CandidateScorer
from mrf_sktime.models.single import linear_backtest
from tests.helpers import panel, refits, seasonal

Y, CV = seasonal(200), ExpandingWindowSplitter([1, 2, 3], 160, 4)
SMALL = {"aggregations": [(2, 4)], "bounds": (1, 3), "random_state": 0}


@pytest.mark.parametrize(
    "forecaster",
    [
        Forecaster("linear"),
        Forecaster.classic((2,), 1),
        Forecaster(Ridge(), strategy="direct"),
        Forecaster(),
    ],
)
@pytest.mark.parametrize("scoring", ["mae", "mrf_aic"])
def test_a_small_space_gives_the_exhaustive_optimum(forecaster, scoring):
    schemes, scores = [(2, 4), (3,)], {}
    for widths in schemes:
        for counts in product((1, 2), repeat=len(widths) + 1):
            candidate = forecaster.clone().set_params(aggregation=widths, n_coefficients=counts)
            scores[widths, counts] = rolling_origin(candidate, CV, Y).score(scoring)
    selector = DEModelSelector(
        forecaster, cv=CV, scoring=scoring, aggregations=schemes, bounds=(1, 2)
    ).fit(Y)
    found = selector.cv_results_.set_index(["aggregation", "n_coefficients"])["score"].to_dict()
    assert found == pytest.approx(scores, rel=1e-8)
    assert selector.best_score_ == pytest.approx(min(scores.values()))
    assert selector.best_backtest_.score(scoring) == pytest.approx(selector.best_score_)
    best = forecaster.clone().set_params(**selector.best_params_).fit(Y)
    assert_series_equal(selector.predict(9), best.predict(9))


@pytest.mark.filterwarnings("ignore::UserWarning")  # of gaps
@pytest.mark.parametrize(
    "forecaster",
    [
        Forecaster("linear"),
        Forecaster("linear", sp=None, anchor=False),
        Forecaster(Ridge(), log=False),
        Forecaster(LinearRegression()),
    ],
)
@pytest.mark.parametrize("cv", [CV, SlidingWindowSplitter([1, 3], 150, 9)])
@pytest.mark.parametrize("has_gaps", [False, True])
def test_folds_with_inputs_are_solved_together_as_each_is_refitted(
    forecaster, cv, has_gaps, monkeypatch
):
    X = pd.DataFrame({"x": np.cos(np.arange(200) ** 2)}, Y.index)
    y = (Y + 4 * X["x"]).mask(has_gaps & (np.arange(200) % 31 == 5))
    settings = {
        "cv": cv,
        "scoring": "mae",
        "aggregations": [(2, 64 if cv is CV else 4)],
        "bounds": (1, 2),
    }
    summed, take_in = [], SeparateRegressions.take_in
    monkeypatch.setattr(SeparateRegressions, "take_in", lambda *a: summed.append(take_in(*a)))
    monkeypatch.delattr(linear_backtest, "refit_folds")
    results = DEModelSelector(forecaster, **settings).fit(y, X).cv_results_
    assert len(summed) == cv.get_n_splits(y)
    actual = np.array([y.iloc[test] for _, test in cv.split(y)])
    for _, row in results.iloc[[0, 3, -1]].iterrows():
        candidate = forecaster.clone().set_params(**row[["aggregation", "n_coefficients"]])
        expected = np.nanmean(np.abs(refits(candidate, cv, y, X) - actual))
        assert row["score"] == pytest.approx(expected, rel=1e-6)


def test_evolution_improves_and_scores_each_candidate_once(monkeypatch):
    scored, call = [], CandidateScorer.__call__
    monkeypatch.setattr(
        CandidateScorer, "__call__", lambda self, c: scored.extend(c) or call(self, c)
    )
    selector = DEModelSelector(
        Forecaster.classic((2,), 1), cv=CV, aggregations=[(2, 4, 8)], random_state=0
    ).fit(Y)
    selector.predict(20)
    selector.predict_interval(20)
    assert len(scored) == len(set(scored)) == len(selector.cv_results_)
    history = selector.convergence_
    assert len(history) == 11 and history == sorted(history, reverse=True)
    assert history[0] > history[-1] == selector.best_score_


def test_no_arguments_are_needed():
    y = load_airline()
    selector = DEModelSelector(random_state=0).fit(y[:-12])
    assert selector.best_backtest_.errors.shape == (30, 12)
    assert set(selector.cv_results_["aggregation"]) >= {
        (2, 4),
        (2, 4, 8, 16, 32),
        (2, 4, 8, 12, 24),
    }
    assert (selector.predict(12) - y[-12:]).abs().mean() < 30
    with pytest.warns(UserWarning, match="naive"):
        assert DEModelSelector().fit(y[:3]).predict(1).item() == y[:3].median()


def test_the_horizon_comes_from_cv_then_fit_then_the_season():
    def steps(cv, fh):
        return DEModelSelector(cv=cv, **SMALL).fit(Y, fh=fh).best_backtest_.errors.columns.tolist()

    assert (steps(CV, [5]), steps(None, [5]), steps(None, None)) == (
        [1, 2, 3],
        [5],
        list(range(1, 8)),
    )


def test_bounds_apply_per_level():
    selector = DEModelSelector(cv=CV, aggregations=[(2, 4)], bounds=[(2, 3), (4, 4), (1, 2)]).fit(Y)
    assert set(selector.cv_results_["n_coefficients"]) == set(product((2, 3), (4,), (1, 2)))


class Picky(Ridge):
    def fit(self, X, y):
        if X.shape[1] > 3 and len(X) > 175:
            raise ArithmeticError("too wide for my taste")
        return super().fit(X, y)


def test_a_candidate_that_fails_on_any_fold_is_out_and_if_all_do_their_error_is_raised():
    selector = DEModelSelector(
        Forecaster.classic((2,), 1, Picky()), cv=CV, aggregations=[(2, 4), (2, 300)], bounds=(1, 2)
    )
    results = selector.fit(Y).cv_results_
    assert selector.best_params_ == {"aggregation": (2, 4), "n_coefficients": (1, 1, 1)}
    assert (
        results["score"].notna().sum() == 1 and results["error"].str.contains("at least 303").any()
    )
    with pytest.raises(ArithmeticError, match="my taste"):
        selector.set_params(aggregations=[(2, 4)], bounds=(2, 3)).fit(Y)


@pytest.mark.parametrize("regressor", ["linear", "elm"])
def test_workers_change_nothing(regressor, capsys):
    serial, parallel = (
        DEModelSelector(
            Forecaster(regressor), cv=CV, popsize=1, max_iter=1, n_jobs=n, verbose=n - 1, **SMALL
        ).fit(Y)
        for n in (1, 2)
    )
    assert_frame_equal(serial.cv_results_, parallel.cv_results_, check_exact=True)
    assert "generations" in capsys.readouterr().err


def test_a_metric_and_in_sample_scoring():
    named, metric = (
        DEModelSelector(cv=CV, scoring=s, **SMALL).fit(Y) for s in ("mae", MeanAbsoluteError())
    )
    assert_allclose(metric.cv_results_["score"], named.cv_results_["score"])
    selector = DEModelSelector(cv=ExpandingWindowSplitter(1, 150), in_sample=True, **SMALL).fit(Y)
    assert selector.best_score_ == pytest.approx(
        selector.best_forecaster_.predict_residuals()[150:].abs().mean()
    )


def test_the_best_forecaster_follows_updates_and_each_series():
    selector = DEModelSelector(**SMALL).fit(Y[:190]).update(Y, update_params=False)
    assert_series_equal(selector.best_forecaster_.predict(4), selector.predict(4))
    selector.fit(panel({"a": Y, "b": seasonal(150, seed=1)}))
    assert_allclose(selector.best_forecaster_["b"].predict(4), selector.predict(4).loc["b", "y"])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"bounds": (3, 1)}, "bounds"),
        ({"bounds": [(1, 2)] * 3}, "single aggregation"),
        ({"scoring": "r2"}, "'mae'"),
        ({"aggregations": [(4, 2)]}, "increasing"),
        ({"popsize": 10**6}, "size of the search"),
        ({"forecaster": Forecaster(pooling="global"), "scope": "series"}, "local"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        DEModelSelector(**settings).fit(Y)


@pytest.mark.parametrize(("every", "selected"), [(1, [0, 1, 2, 3]), (3, [0, 3]), (None, [0])])
def test_nested_evaluation_equals_selecting_and_refitting_by_hand(every, selected):
    cv, selector = ExpandingWindowSplitter([1, 2], 160, 12), DEModelSelector(**SMALL)
    result = nested_evaluate(selector, cv, Y, select_every=every)
    assert np.flatnonzero(result.choices["selected"]).tolist() == selected
    for row, end in enumerate(range(160, 199, 12)):
        if row in selected:
            choice = selector.clone().fit(Y[:end], fh=[1, 2]).best_params_
        assert result.choices.iloc[row][list(choice)].to_dict() == choice
        assert_allclose(
            result.forecasts.iloc[row], Forecaster("linear", **choice).fit(Y[:end]).predict(2)
        )


def test_values_after_an_outer_origin_never_change_its_choice():
    cv, selector = ExpandingWindowSplitter([1, 2], 160, 12), DEModelSelector(**SMALL)
    clean = nested_evaluate(selector, cv, Y)
    changed = nested_evaluate(selector, cv, Y.where(np.arange(200) < 172, Y**2), n_jobs=2)
    assert_frame_equal(clean.choices[:2], changed.choices[:2], check_exact=True)
    assert not clean.choices.equals(changed.choices)


@pytest.mark.filterwarnings("ignore:y has")
def test_the_selector_and_rolling_origin_read_a_splitter_alike_after_a_leading_gap():
    y, cv = seasonal(200).mask(np.arange(200) < 30), ExpandingWindowSplitter([1], 150, 5)
    selector = DEModelSelector(cv=cv, aggregations=[(2, 4)], bounds=(1, 1)).fit(y)
    outside = rolling_origin(MultiresolutionForecaster("linear", **selector.best_params_), cv, y)
    assert selector.best_backtest_.errors.index.equals(outside.errors.index)
    assert selector.best_score_ == pytest.approx(outside.score())


def test_the_aggregation_of_a_component_forecaster_is_chosen_by_its_backtest():
    y, cv, schemes = seasonal(), ExpandingWindowSplitter([1, 2], 100, 6), [(2,), (2, 4, 7)]
    models = {w: ComponentForecaster(aggregation=w, random_state=0) for w in schemes}
    scores = {w: rolling_origin(model, cv, y).score() for w, model in models.items()}
    selector = DEModelSelector(models[2,], cv=cv, aggregations=schemes).fit(y)
    best = min(scores, key=scores.get)
    assert selector.best_params_ == {"aggregation": best}
    assert selector.cv_results_.set_index("aggregation")["score"].to_dict() == pytest.approx(scores)
    for each in (selector, selector.best_forecaster_):
        assert_allclose(each.predict_interval(3), models[best].fit(y).predict_interval(3))
    nested = nested_evaluate(selector, ExpandingWindowSplitter([1], 118), y, select_every=None)
    assert set(nested.choices["aggregation"]) <= set(schemes)
