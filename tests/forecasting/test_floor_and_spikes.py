"""The floor at zero of the single model and the selector, and the warning about absurd values."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sktime.split import ExpandingWindowSplitter, SlidingWindowSplitter

from mrf_sktime import DEModelSelector, MultiresolutionForecaster, rolling_origin
from tests.helpers import each_forecaster, panel, seasonal

FALLING = pd.Series(np.linspace(60, 0.5, 60) + 0.2 * np.cos(np.arange(60) ** 2))


@pytest.mark.parametrize(
    "model",
    [
        MultiresolutionForecaster(log=False),
        MultiresolutionForecaster("linear", strategy="direct"),
        MultiresolutionForecaster("linear", pooling="global"),
        DEModelSelector(aggregations=[(2, 4)], bounds=(1, 2), random_state=0),
    ],
)
def test_only_a_series_that_was_never_negative_stays_so(model):
    model.fit(panel({"never": FALLING, "once": FALLING - 1}))
    assert model.predict(9).loc["never"].min().item() == 0
    assert model.predict_quantiles(alpha=0.01).loc["never"].min().item() == 0
    assert model.predict().loc["once"].min().item() < -5


def test_the_published_model_has_no_floor():
    assert MultiresolutionForecaster.classic((2, 4), 2).fit(FALLING).predict(9).min() < -5


@pytest.mark.parametrize("splitter", [ExpandingWindowSplitter, SlidingWindowSplitter])
def test_a_fast_backtest_floors_each_fold_by_its_own_past(splitter):
    y = pd.concat([pd.Series([-1.0]), FALLING, FALLING[-9:] - 9], ignore_index=True)
    model, cv = MultiresolutionForecaster("linear", log=False, sp=None), splitter([1, 5], 50)
    slow = [model.clone().fit(y[train]).predict([1, 5]) for train, _ in cv.split(y)]
    assert_allclose(rolling_origin(model, cv, y).forecasts, slow, atol=1e-6)
    assert (np.array(slow) == 0).any() == (splitter is SlidingWindowSplitter)


@each_forecaster(["single", "auto", "component"])
def test_an_absurd_value_is_named_once(forecaster):
    y = seasonal(70).mask(np.arange(70) == 30, 999_999_999)
    with pytest.warns(UserWarning, match=r"y holds 1e\+09 at 2021-02-03.*set aside"):
        forecaster.fit(y[:65])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert forecaster.update(y).predict(3).max() < 130
    with pytest.warns(UserWarning, match=r"series 'b' holds.*1 more"):
        forecaster.fit(panel({"a": seasonal(70), "b": y, "c": y}))
