"""Scores that can be trusted: exact, weighted as asked, and the right way up."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics import make_scorer, mean_absolute_error, r2_score
from sktime.forecasting.model_evaluation import evaluate
from sktime.performance_metrics import forecasting as metrics
from sktime.performance_metrics.forecasting.probabilistic import CRPS, PinballLoss
from sktime.split import ExpandingGreedySplitter

from mrf_sktime import DEModelSelector, WaveletForecaster, rolling_origin
from mrf_sktime import MultiresolutionForecaster as Forecaster
from mrf_sktime.core import quantile_knots
from tests.helpers import seasonal

Y, CV = seasonal(120), ExpandingGreedySplitter(7, folds=2)
COLUMNS = pd.DataFrame({"a": Y, "b": 10 * seasonal(120, seed=1, noise=3)})
SMALL = {"aggregations": [(2, 7)], "bounds": (1, 2), "cv": CV, "random_state": 0}


@pytest.mark.parametrize("seed", range(3))
def test_the_parts_of_crps_equal_sums_over_many_quantiles(seed):
    rng, n = np.random.default_rng(seed), 100_000
    knots = np.maximum(rng.exponential(size=len(quantile_knots.FINE_SCORES)).cumsum(), 12)
    draws = quantile_knots.fine_quantiles_at(knots, (np.arange(n) + 0.5) / n)
    values = np.array([-5, 12, knots[20] + 0.1, 99])
    found = quantile_knots.mean_distance_to(np.tile(knots, (4, 1)), values)
    assert_allclose(found, np.abs(draws - values[:, None]).mean(axis=1), rtol=1e-4)
    within = 2 * (2 * np.arange(n) - n + 1) @ draws / n**2
    assert quantile_knots.mean_distance_within(knots) == pytest.approx(within, rel=1e-4)


def test_crps_is_repeatable_and_twice_the_mean_pinball_loss():
    pytest.importorskip("skpro")
    model, levels = Forecaster().fit(Y[:-3]), (np.arange(400) + 0.5) / 400
    first, second = (CRPS()(Y[-3:].to_frame(), model.predict_proba(3)) for _ in range(2))
    errors = Y.to_numpy()[-3:, None] - model.predict_quantiles(3, alpha=levels).to_numpy()
    assert first == second == pytest.approx(2 * (errors * (levels - (errors < 0))).mean(), rel=0.01)


@pytest.mark.parametrize(
    "metric",
    [
        metrics.MeanAbsoluteError(multioutput=[0.9, 0.1]),
        metrics.MeanSquaredError(multioutput=np.array([1, 3]), square_root=True),
        metrics.MeanAbsoluteScaledError(multioutput=[0.9, 0.1]),
    ],
)
def test_weights_for_columns_score_as_in_evaluate(metric):
    expected = evaluate(Forecaster(), CV, COLUMNS, scoring=metric, error_score="raise").iloc[:, 0]
    assert_allclose(rolling_origin(Forecaster(), CV, COLUMNS).score(metric, by="cutoff"), expected)


@pytest.mark.parametrize("kind", [metrics.MeanAbsoluteError, PinballLoss, CRPS])
def test_weights_apply_within_each_instance(kind):
    if kind is CRPS:
        pytest.importorskip("skpro")
    y = pd.concat({"p": COLUMNS, "q": 2 * COLUMNS})
    result, weighted = (
        rolling_origin(Forecaster(), CV, y, coverage=0.8),
        kind(multioutput=[0.9, 0.1]),
    )
    each = result.score(kind(), by="series")
    assert result.score(weighted) == pytest.approx(each @ [0.45, 0.05, 0.45, 0.05])
    assert_allclose(result.score(weighted, by="series"), each)


def test_a_search_takes_weights_for_columns_and_counts_them():
    metric = metrics.MeanAbsoluteError(multioutput=[1, 0])
    alone = DEModelSelector(**SMALL).fit(COLUMNS["a"]).best_score_
    each, shared = (DEModelSelector(scoring=metric, scope=s, **SMALL) for s in ("series", "panel"))
    assert each.fit(COLUMNS).best_score_["a"] == pytest.approx(alone)
    assert shared.fit(COLUMNS).best_score_ == pytest.approx(alone)
    with pytest.raises(ValueError, match=r"2 weights.*1 column"):
        each.fit(Y)


@pytest.mark.parametrize(
    ("scoring", "best"),
    [
        (r2_score, "max"),
        (metrics.make_forecasting_scorer(r2_score), "max"),  # which says that lower is better
        (lambda actual, forecast: -abs(actual - forecast).mean(), "max"),
        (lambda actual, forecast: (actual - forecast).mean(), "min"),
        (mean_absolute_error, "min"),
    ],
)
def test_the_best_score_wins_whichever_way_is_better(scoring, best):
    selector = DEModelSelector(scoring=scoring, **SMALL).fit(Y)
    scores = selector.cv_results_["score"]
    assert selector.best_score_ == scores[0] == scores.agg(best) != scores.median()


def test_a_scorer_of_estimators_is_refused():
    with pytest.raises(TypeError, match="function of"):
        DEModelSelector(scoring=make_scorer(r2_score), **SMALL).fit(Y)


def test_a_score_that_is_infinite_for_all_picks_nothing_in_silence():
    y = Y.mask(np.arange(120) >= 118, 0)
    for settings in (SMALL, {"popsize": 1, "max_iter": 0}):
        with pytest.raises(ValueError, match="divides by zero"):
            DEModelSelector(scoring="mape", **settings).fit(y)
    wavelets = WaveletForecaster("elm", wavelet="haar", max_level=1, scoring="mape", n_origins=4)
    with pytest.warns(UserWarning, match="infinite for every candidate"):
        wavelets.fit(y)


@pytest.mark.filterwarnings("error")
def test_both_kinds_of_mase_say_their_lag():
    result = rolling_origin(Forecaster(), CV, Y)
    with pytest.warns(UserWarning, match=r"lag 1, and summary\(\) by that at lag 7"):
        assert result.score("mase") == result.score("mase", sp=1)
    assert "MASE at lag 7" in str(result.summary()) and "lag 1" in str(result.summary(sp=1))
    assert result.score("mase", sp=7) == pytest.approx(result.summary()["MASE"].iloc[0])
    assert rolling_origin(Forecaster(), CV, seasonal(120, 1e9, None)).score("mase") > 0
