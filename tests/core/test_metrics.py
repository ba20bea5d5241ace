import numpy as np
import pytest

from mrf_sktime.core.metrics import ScoringInputs, score
from tests.helpers import reference


def test_the_measures_match_tspred():
    for case in reference("tspred_metrics")["cases"]:
        actual, predicted = np.array(case["actual"]), np.array(case["prediction"])
        scored = ScoringInputs(actual, predicted, training_means=np.mean(case["train"]))
        for ours, theirs in {
            "mse": "MSE",
            "nmse": "NMSE",
            "smape": "sMAPE",
            "max_error": "MaxError",
        }.items():
            assert score(ours, scored) == pytest.approx(case[theirs])
        assert 100 * score("mape", scored) == pytest.approx(case["MAPE"])


@pytest.mark.parametrize("name", ["mape", "mase", "nmse"])
def test_a_zero_denominator_gives_zero_for_no_error_and_else_infinity(name):
    zeros = np.zeros(3)
    assert score(name, ScoringInputs(zeros, zeros, 0.0, 0.0)) == 0
    assert score(name, ScoringInputs(zeros, zeros + 1, 0.0, 0.0)) == np.inf


def test_missing_actuals_are_left_out_but_missing_forecasts_are_not():
    assert score("mae", ScoringInputs(np.array([1, np.nan]), np.array([3.0, 9]))) == 2
    assert np.isnan(score("mae", ScoringInputs(np.array([1.0, 2]), np.array([3, np.nan]))))
