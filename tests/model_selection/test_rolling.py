import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.linear_model import LinearRegression, Ridge
from sktime.forecasting.model_evaluation import evaluate
from sktime.forecasting.naive import NaiveForecaster
from sktime.performance_metrics import forecasting as metrics
from sktime.split import (
    CutoffSplitter,
    ExpandingGreedySplitter,
    ExpandingWindowSplitter,
    SingleWindowSplitter,
    SlidingWindowSplitter,
)

from mrf_sktime import MultiresolutionForecaster as Forecaster
from mrf_sktime import rolling_origin
from mrf_sktime.core import refits
from tests.helpers import each_forecaster, panel, random_settings, seasonal, walk

Y = seasonal(260)
SPLITTERS = [
    ExpandingWindowSplitter([1, 2, 3], 170, 13),
    ExpandingWindowSplitter([2, 9], 245),
    SlidingWindowSplitter([1, 5], 170, 15),
    SlidingWindowSplitter(3, 150, 20, initial_window=190),
    CutoffSplitter(np.array([200, 215, 250]), [1, 4], 160),
    SingleWindowSplitter([1, 2]),
    ExpandingGreedySplitter(test_size=4, folds=3),
    ExpandingWindowSplitter(
        pd.to_timedelta([1, 2], "D"), pd.Timedelta(days=240), pd.Timedelta(days=6)
    ),
]
REGRESSORS = [
    "linear",
    LinearRegression(),
    LinearRegression(fit_intercept=False),
    Ridge(0.3),
    Ridge(2, fit_intercept=False),
]


def evaluated(forecaster, cv, y, X=None):
    folds = evaluate(forecaster, cv, y, X, return_data=True, error_score="raise")
    return np.array([np.ravel(each) for each in folds["y_pred"]]), folds


def refitted(forecaster, cv, y):
    return [forecaster.clone().fit(y.iloc[train]).predict(cv.fh) for train, _ in cv.split(y)]


@pytest.mark.parametrize("seed", range(40))
def test_the_fast_path_equals_evaluate_without_a_refit(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    widths, counts = random_settings(rng)
    forecaster = Forecaster(
        REGRESSORS[seed % 5],
        **({"aggregation": widths, "n_coefficients": counts} if rng.random() < 0.7 else {}),
        sp=[None, 7, "auto"][rng.integers(3)],
        anchor=bool(rng.integers(2)),
        log=[False, True, "auto"][rng.integers(3)],
        strategy=["recursive", "direct"][rng.integers(2)],
    )
    cv = SPLITTERS[seed % 8]
    expected, folds = evaluated(forecaster, cv, Y)
    if not isinstance(forecaster.regressor, LinearRegression):  # its tol may call for refits
        monkeypatch.delattr(refits, "fit_cuts")
    result = rolling_origin(forecaster, cv, Y)
    assert_allclose(result.forecasts, expected, rtol=1e-8)
    assert_allclose(result.actuals, [np.ravel(each) for each in folds["y_test"]])
    assert list(result.forecasts.index) == list(folds["cutoff"])


AWKWARD = {
    "constant start": np.r_[np.full(150, 5.0), walk(110)],
    "constant end": np.r_[walk(90), np.full(170, 5.0)],
    "exact season": np.resize([3.0, 9, 4, 1], 260),
    "level": 1e9 + walk(260),
    "spike": np.where(np.arange(260) == 140, 1e9, walk(260)),
    "log ends": np.r_[walk(160), walk(100) - 60],
    "gaps": np.where(np.isin(np.arange(260), [0, 50, 133, 134, 200]), np.nan, Y),
}


@pytest.mark.filterwarnings(
    "ignore:y has", "ignore:the forecast diverges", "ignore:.*[Ii]ll-conditioned"
)
@pytest.mark.parametrize("case", AWKWARD)
@pytest.mark.parametrize("splitter", [ExpandingWindowSplitter, SlidingWindowSplitter])
@pytest.mark.parametrize(
    "forecaster",
    [
        Forecaster.classic((2, 4, 8), 2),
        Forecaster.classic((2, 4), 3, LinearRegression()),
        Forecaster("linear", sp=4),
    ],
)
def test_awkward_folds_match_a_refit(case, splitter, forecaster):
    y, cv = pd.Series(AWKWARD[case]), splitter([1, 2, 3], 100, 7)
    assert_allclose(
        rolling_origin(forecaster, cv, y).forecasts, refitted(forecaster, cv, y), rtol=1e-8
    )


@each_forecaster()
def test_every_forecaster_equals_evaluate_for_any_workers(forecaster):
    cv = ExpandingWindowSplitter([1, 3], 230, 12)
    result = rolling_origin(forecaster, cv, Y)
    assert_allclose(result.forecasts, evaluated(forecaster, cv, Y)[0], rtol=1e-8)
    assert_frame_equal(
        rolling_origin(forecaster, cv, Y, n_jobs=2).forecasts, result.forecasts, check_exact=True
    )
    assert not forecaster.is_fitted


@pytest.mark.parametrize("regressor", [None, "linear", "elm"])
@pytest.mark.parametrize("strategy", ["recursive", "direct"])
def test_inputs_equal_evaluate(regressor, strategy):
    X = pd.DataFrame({"x": np.cos(np.arange(260) ** 2), "kind": list("abcd") * 65}, Y.index)
    y, forecaster = Y + 4 * X["x"], Forecaster(regressor, strategy=strategy, random_state=0)
    expected, _ = evaluated(forecaster, SPLITTERS[0], y, X)
    assert_allclose(rolling_origin(forecaster, SPLITTERS[0], y, X).forecasts, expected, rtol=1e-8)


@pytest.mark.parametrize("cv", SPLITTERS)
def test_a_foreign_forecaster_equals_evaluate(cv):
    assert_allclose(
        rolling_origin(NaiveForecaster(sp=7), cv, Y).forecasts,
        evaluated(NaiveForecaster(sp=7), cv, Y)[0],
    )


@pytest.mark.parametrize(
    "forecaster", [Forecaster("linear"), Forecaster(), Forecaster(pooling="global")]
)
def test_later_values_never_change_an_earlier_forecast(forecaster):
    parts = {"a": Y, "b": seasonal(240, seed=1, start="2021-01-15")}
    cut, cv = pd.Timestamp("2021-08-10"), ExpandingWindowSplitter([1, 2], 200, 5)
    spoiled = {key: y.where(y.index <= cut, -50 * y) for key, y in parts.items()}
    clean, changed = (rolling_origin(forecaster, cv, panel(p)).forecasts for p in (parts, spoiled))
    early = clean.index.get_level_values("cutoff") <= cut
    assert early.any() and not np.allclose(clean, changed)
    assert_allclose(changed[early], clean[early], rtol=1e-10)


@pytest.mark.parametrize(
    "forecaster", [Forecaster("linear"), Forecaster(), NaiveForecaster("drift")]
)
def test_each_series_of_a_panel_is_tested_as_if_alone(forecaster):
    parts, cv = {"b": Y[:230], "a": seasonal(240, seed=1)}, ExpandingWindowSplitter([1, 3], 200, 9)
    result = rolling_origin(forecaster, cv, panel(parts).assign(z=lambda frame: frame["y"] + 5))
    for key, y in parts.items():
        alone = rolling_origin(forecaster, cv, y + 5)
        assert_allclose(result.forecasts.xs((key, "z")), alone.forecasts)
        assert result.score("mase", by="series")[key, "z"] == pytest.approx(alone.score("mase"))


def test_a_global_backtest_equals_refits():
    y, cv = panel({"a": Y, "b": seasonal(260, seed=1)}), SingleWindowSplitter([1, 2])
    expected = Forecaster(pooling="global").fit(y.groupby("id").head(258)).predict(2)
    assert_allclose(
        rolling_origin(Forecaster(pooling="global"), cv, y).forecasts.to_numpy().ravel(),
        expected["y"],
    )


@pytest.mark.parametrize(
    ("name", "metric"),
    [
        ("mae", metrics.MeanAbsoluteError()),
        ("mse", metrics.MeanSquaredError()),
        ("mape", metrics.MeanAbsolutePercentageError()),
        ("smape", metrics.MeanAbsolutePercentageError(symmetric=True)),
        ("mase", metrics.MeanAbsoluteScaledError(sp=7)),
    ],
)
def test_criteria_equal_sktimes_metrics(name, metric):
    result = rolling_origin(Forecaster("linear"), SPLITTERS[2], Y)
    expected = evaluate(Forecaster("linear"), SPLITTERS[2], Y, scoring=metric)[
        f"test_{metric.name}"
    ]
    assert result.score(name, sp=7) == pytest.approx(expected.mean())
    assert result.score(metric) == pytest.approx(expected.mean())
    assert_allclose(result.score(name, by="cutoff", sp=7), expected)


def test_scores_by_step_and_the_summary():
    result = rolling_origin(Forecaster("linear"), SPLITTERS[1], Y)
    assert_allclose(result.score("rmse", by="step"), (result.errors**2).mean() ** 0.5)
    assert_frame_equal(result.errors, result.actuals - result.forecasts)
    assert "7 origins, 2021-09-05 to 2021-09-11" in repr(result)
    with pytest.raises(ValueError, match="'mae'"):
        result.score("r2")


def test_mistakes_are_explained():
    with pytest.raises(ValueError, match="cv needs at least 301"):
        rolling_origin(Forecaster(), ExpandingWindowSplitter(1, 300), Y)
    with pytest.raises(ValueError, match=r"20 values.*at least 36"):
        rolling_origin(Forecaster.classic((2, 4, 8), 3), ExpandingWindowSplitter(1, 20), Y)
    with pytest.raises(TypeError, match="not a splitter"):
        rolling_origin(Forecaster(), Y, SPLITTERS[0])
    with pytest.raises(ValueError, match="precede"):
        rolling_origin(Forecaster(), ExpandingWindowSplitter([0, 1], 250), Y)


def test_a_diverging_backtest_warns():
    y = pd.Series(np.r_[(-1.5) ** np.arange(20) + np.diff(walk(21)), np.zeros(60)])
    with pytest.warns(UserWarning, match="diverges"):
        rolling_origin(
            Forecaster.classic((2,), 1), CutoffSplitter(np.array([19]), range(1, 60), 20), y
        )


@pytest.mark.parametrize("freq", ["MS", "QS"])
def test_a_foreign_forecaster_copes_with_dates_that_start_a_month(freq):
    y = seasonal(40, freq=freq)
    for data in (y, panel({"a": y})):
        result = rolling_origin(NaiveForecaster(sp=4), SingleWindowSplitter([1, 2]), data)
        assert_allclose(result.forecasts.iloc[0], y[34:36])


def test_a_subclass_is_backtested_through_its_own_predict_whatever_its_module():
    class Raised(Forecaster):
        __module__ = "mrf_sktime.forecasting.multiresolution"

        def predict(self, fh=None, X=None):
            return super().predict(fh, X) + 100

    cv = ExpandingWindowSplitter([1, 2], len(Y) - 4)
    expected = rolling_origin(Forecaster(), cv, Y).forecasts + 100
    assert_allclose(rolling_origin(Raised(), cv, Y).forecasts, expected)


def test_a_sliding_backtest_passes_over_one_zero():
    y, cv = seasonal(400).mask(np.arange(400) == 200, 0), SlidingWindowSplitter([1, 2], 100, 10)
    model = Forecaster("linear")
    assert_allclose(rolling_origin(model, cv, y).forecasts, refitted(model, cv, y), rtol=1e-7)
