"""The classic model against the R package mrf."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sktime.split import ExpandingWindowSplitter

from mrf_sktime import MultiresolutionForecaster, haar_decompose, requirements, rolling_origin
from tests.helpers import public_series, reference


def load(number):
    case = reference("mrf")["cases"][number]
    # R wastes these first rows.
    return case, public_series(case["series"]), max(case["aggregation"]) + 1


@pytest.mark.parametrize("number", [0, 1, 2, 4, 5])
def test_unthresholded_cases_are_reproduced(number):
    case, y, skip = load(number)
    settings, trimmed = (case["aggregation"], case["n_coefficients"]), y[skip:]
    model = MultiresolutionForecaster.classic(*settings).fit(trimmed)
    assert case["threshold"] == "none"
    assert_allclose(model.weights_, case["weights"], rtol=1e-8)
    assert_allclose(model.predict(len(case["multi_step"])), case["multi_step"], rtol=1e-8)
    assert (
        requirements(*settings, len(trimmed)).n_equations == case["requirement"]["NumberEquations"]
    )
    if "wavelet" in case:
        parts = haar_decompose(y, case["aggregation"])
        assert_allclose(parts.details[skip:].T, np.array(case["wavelet"])[:, skip:], atol=1e-9)

    rolling = case["rolling"]
    first = len(trimmed) - rolling["horizon"] - rolling["window"] + 1
    cv = ExpandingWindowSplitter(list(range(1, rolling["horizon"] + 1)), first)
    result, criteria = rolling_origin(model, cv, trimmed), rolling["criteria"]
    assert_allclose(result.forecasts, rolling["forecasts"], rtol=1e-8)
    assert result.score("mae") == pytest.approx(criteria["MAE"], rel=1e-8)
    assert result.score("mre") == pytest.approx(criteria["MRE"], rel=1e-8)
    untrimmed = result.score("mrf_aic") + skip * np.log(criteria["MAE"] ** 2)
    assert untrimmed == pytest.approx(criteria["AIC"], rel=1e-8)


@pytest.mark.parametrize("number", [3, 6, 7])
def test_hard_thresholds_come_as_close_as_their_different_quantile_allows(number):
    case, y, skip = load(number)
    model = MultiresolutionForecaster.classic(
        case["aggregation"],
        case["n_coefficients"],
        threshold="hard",
        threshold_quantile=case["quantile"],
    )
    assert case["threshold"] == "hard"
    assert_allclose(
        model.fit(y[skip:]).predict(len(case["multi_step"])), case["multi_step"], rtol=2e-3
    )
