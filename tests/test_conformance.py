"""Every estimator passes the whole of its library's suite."""

import pytest
import sktime
from sklearn.utils.estimator_checks import parametrize_with_checks
from sktime.base import BaseEstimator
from sktime.utils.estimator_checks import check_estimator

import mrf_sktime
from mrf_sktime.forecasting.decomposition import DecomposingForecaster

PUBLIC = [getattr(mrf_sktime, name) for name in mrf_sktime.__all__]
SKTIME = [each for each in PUBLIC if isinstance(each, type) and issubclass(each, BaseEstimator)]
LEAST_CHECKS = 250 if sktime.__version__.startswith(("1.0.", "1.1.", "1.2.")) else 300


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("estimator", SKTIME)
def test_sktime_suite(estimator):
    if issubclass(estimator, DecomposingForecaster):
        # These three are slow, and share all that sktime sees of them, so each tries one setting.
        estimator = estimator.create_test_instance()
    assert len(check_estimator(estimator, raise_exceptions=True, verbose=False)) > LEAST_CHECKS


@parametrize_with_checks([mrf_sktime.ELMRegressor(), mrf_sktime.HaarWindowTransformer()])
def test_scikit_learn_suite(estimator, check):
    check(estimator)
