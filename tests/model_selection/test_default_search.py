"""The default search is never worse than not searching, and no search keeps a runaway."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge
from sktime.split import ExpandingGreedySplitter

from mrf_sktime import DEModelSelector, plot_convergence, rolling_origin
from mrf_sktime import MultiresolutionForecaster as Forecaster
from tests.helpers import seasonal

Y, CV = seasonal(200), ExpandingGreedySplitter(3, folds=12)
QUICK = {"popsize": 2, "max_iter": 1, "random_state": 0}
SMALL = {"aggregations": [(2, 7)], "bounds": (1, 2), "random_state": 0}


@pytest.mark.parametrize("seed", [14, 27, 46, 54])
def test_a_gain_on_a_few_origins_of_a_walk_is_not_believed(seed):
    steps = np.random.default_rng(seed).normal(2, 3, 52)
    y = pd.Series(200 + steps.cumsum(), pd.period_range("2000", periods=52, freq="M"))
    selector = DEModelSelector(random_state=0).fit(y, fh=18)
    assert selector.cv_results_["score"].min() < selector.best_score_
    assert selector.predict().equals(Forecaster().fit(y).predict(18))


def test_a_lag_that_the_default_lacks_is_found():
    y = np.random.default_rng(0).normal(size=900)
    for t in range(29, 900):
        y[t] += 0.5 * y[t - 9] + 0.4 * y[t - 29]
    selector = DEModelSelector(popsize=5, max_iter=4, random_state=0).fit(y[:700], fh=3)
    cv = ExpandingGreedySplitter(3, folds=60)
    found, default = (
        rolling_origin(each, cv, y, refit_every=None).score()
        for each in (selector.best_forecaster_, Forecaster())
    )
    assert found < 0.93 * default  # 0.84 to 0.91 by the seed, whose stream SciPy may change


def test_the_record_of_the_last_round_describes_the_model():
    selector = DEModelSelector(cv=CV, **QUICK).fit(Y)
    best = Forecaster(**selector.cv_results_["params"][0])
    assert {"aggregation": "auto", "n_coefficients": "auto"} in list(selector.cv_results_["params"])
    assert selector.best_score_ == pytest.approx(rolling_origin(best, CV, Y).score())
    assert (
        selector.best_score_ == selector.best_backtest_.score() == selector.cv_results_["score"][0]
    )
    assert selector.predict(5).equals(best.fit(Y).predict(5))
    assert selector.best_params_ == {
        "aggregation": best.aggregation_,
        "n_coefficients": best.n_coefficients_,
    }


def test_the_plot_shows_the_score_of_the_last_round():
    pytest.importorskip("matplotlib")
    selector = DEModelSelector(**QUICK).fit(Y)
    assert plot_convergence(selector).axes[0].lines[1].get_ydata()[0] == selector.best_score_


@pytest.mark.filterwarnings("ignore:y h")
@pytest.mark.parametrize(
    "selector", [DEModelSelector(**QUICK), DEModelSelector(Forecaster(), **SMALL)]
)
def test_a_marker_is_neither_scored_nor_forecast(selector):
    marked, blank = (selector.clone().fit(Y.mask(np.arange(200) == 180, v)) for v in (9999, np.nan))
    assert marked.best_score_ < 2 and marked.best_backtest_.actuals.max(axis=None) < 200
    assert_allclose(marked.predict(3), blank.predict(3), rtol=0.02)


class Explosive(Ridge):
    """With more than two features it runs away, on every fit or only on the longest."""

    def __init__(self, rows=0):
        self.rows = rows
        super().__init__()

    def fit(self, X, y):
        self.push_ = 1e4 * (X.shape[1] > 2 and len(X) > self.rows)
        return super().fit(X, y)

    def predict(self, X):
        return super().predict(X) + self.push_


def highest(actual, forecast):
    """A score by which a runaway would win."""
    return -forecast.max()


@pytest.mark.parametrize("rows", [0, 184])
def test_a_candidate_that_diverges_is_out_whatever_its_score(rows):
    model = Forecaster(Explosive(rows), adapt_regressor=False, sp=None, log=False)
    cv = ExpandingGreedySplitter(15, folds=2)
    selector = DEModelSelector(model, cv=cv, scoring="mae" if rows else highest, **SMALL).fit(Y)
    assert selector.best_params_["n_coefficients"] == (1, 1, 1)
    assert selector.cv_results_["error"].str.contains("diverge").any()
    assert selector.predict(15).max() < 200


def test_the_published_search_puts_no_candidate_out_for_diverging():
    classic = Forecaster.classic((2,), 1, Explosive())
    assert DEModelSelector(classic, cv=CV, **SMALL).fit(Y).cv_results_["error"].isna().all()


def test_if_all_diverge_the_best_is_kept():
    model = Forecaster(Explosive(), adapt_regressor=False, log=False)
    selector = DEModelSelector(model, cv=CV, **SMALL).fit(Y)
    assert selector.best_score_ == selector.cv_results_["score"].min() > 1e3


@pytest.mark.parametrize("settings", [QUICK, SMALL])
def test_n_best_gives_the_mean_of_the_first_rows(settings):
    selector = DEModelSelector(n_best=3, **settings).fit(Y)
    rows = selector.cv_results_[:3]
    params = rows.get("params", rows[["aggregation", "n_coefficients"]].to_dict("records"))
    template = Forecaster(None if settings is QUICK else "linear")
    members = [template.clone().set_params(**each).fit(Y).predict(5) for each in params]
    assert_allclose(selector.predict(5), np.mean(members, axis=0))
    assert_allclose(selector.best_forecaster_.predict(5), members[0])
    assert_allclose(selector.predict_quantiles(5, alpha=0.5).squeeze(), selector.predict(5))


@pytest.mark.parametrize(("n", "message"), [(1, "y has 1 value,"), (12, "12 values.*leaves 8.*10")])
def test_too_few_values_are_counted_truly(n, message):
    with pytest.raises(ValueError, match=message):
        DEModelSelector(**SMALL).fit(Y[:n])
