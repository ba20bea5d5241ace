"""Warnings and the log: their classes, their place, and how often they come."""

import logging
import warnings

import numpy as np
import pandas as pd
import pytest
from sktime.forecasting.compose import ForecastingPipeline
from sktime.split import ExpandingGreedySplitter

from mrf_sktime import (
    FallbackWarning,
    InputWarning,
    ModelWarning,
    MultiresolutionForecaster,
    MultiresolutionWarning,
    plot_forecast,
    rolling_origin,
)
from tests.helpers import each_forecaster, panel, seasonal

Y = seasonal()
GAPPY = Y.mask(Y.index == "2021-02-10")
NAMES = ["a", "b", "c"]


def given_by(call):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call()
    return caught


def the_warning(call, category):
    """Return the text of a call's one warning, which must point at this file."""
    [caught] = given_by(call)
    assert caught.category is category and caught.filename == __file__
    assert issubclass(category, MultiresolutionWarning) and issubclass(category, UserWarning)
    return str(caught.message)


def at_zero(n_jobs=None):
    """Return a model of the logarithm, in which two of three series have since met a zero."""
    model = MultiresolutionForecaster("elm", log=True, n_jobs=n_jobs, random_state=0)
    model.fit(panel(dict.fromkeys(NAMES, Y[:-1])))
    return model.update(panel({"a": Y[-1:], "b": 0 * Y[-1:], "c": 0 * Y[-1:]}), update_params=False)


@each_forecaster()
def test_every_forecaster_points_at_its_caller(forecaster):
    assert "2021-02-10" in the_warning(lambda: forecaster.fit(GAPPY), InputWarning)


def test_the_caller_is_found_through_a_pipeline_and_a_backtest():
    model, cv = MultiresolutionForecaster(), ExpandingGreedySplitter(test_size=3, folds=5)
    the_warning(lambda: ForecastingPipeline([model]).fit(GAPPY), InputWarning)
    the_warning(lambda: rolling_origin(model, cv, GAPPY), InputWarning)
    the_warning(lambda: model.fit_predict(GAPPY, fh=3), InputWarning)


@pytest.mark.parametrize(
    ("faulty", "category", "words"),
    [
        (GAPPY, InputWarning, "2 missing values.* 2021-02-10 in series 'b'"),
        (Y.mask(Y.index == "2021-02-10", 1e9), InputWarning, "'b' holds 1e.09 at 2021-02-10"),
        (Y[-3:], FallbackWarning, "2 series, first 'b', are too short"),
    ],
)
def test_a_fault_of_many_series_gives_one_warning_that_names_the_first(faulty, category, words):
    y = panel({"a": Y, "b": faulty, "c": faulty})
    with pytest.warns(category, match=words) as caught:
        MultiresolutionForecaster().fit(y)
    assert len(caught) == 1


def test_warnings_about_X_name_the_series_and_the_stamp():
    y = panel(dict.fromkeys(NAMES, Y))
    X = pd.DataFrame({"price": np.arange(len(y)) % 5.0, "kind": "usual"}, y.index)
    late = X.assign(price=X["price"].mask(X.index == ("b", Y.index[0])))
    model = MultiresolutionForecaster()
    assert "2021-01-04 in series 'b'" in the_warning(lambda: model.fit(y, late), InputWarning)
    model.fit(panel(dict.fromkeys(NAMES, Y[:-2])), X)
    X.loc[("c", Y.index[-1]), "kind"] = "new"
    assert "(c, 2021-05-03)" in the_warning(lambda: model.predict(2, X), InputWarning)


@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize("method", ["predict", "predict_interval", "explain", "sample_paths"])
def test_a_forecast_warns_once_for_all_series_on_any_workers(method, n_jobs):
    ask = getattr(at_zero(n_jobs), method)
    text = the_warning(lambda: ask(3), ModelWarning)
    assert "2021-05-03" in text and text.endswith("(for series 'b', and for 1 more)")


def test_a_plot_warns_once_for_its_points_and_its_intervals():
    pyplot, model = pytest.importorskip("matplotlib.pyplot"), at_zero()
    the_warning(lambda: pyplot.close(plot_forecast(model, 3)), ModelWarning)


@each_forecaster(["single", "auto", "wavelet"])
@pytest.mark.parametrize("method", ["fit", "update"])
def test_a_warning_that_is_made_an_error_changes_nothing(forecaster, method):
    model = forecaster.fit(Y[:100], fh=3)
    expected, spiked = model.predict(), Y.mask(Y.index == Y.index[110], 1e9)
    with warnings.catch_warnings(action="error", category=InputWarning):
        with pytest.raises(InputWarning, match="absurdly far"):
            getattr(model, method)(spiked)
        assert model.predict().equals(expected)


def test_the_log_tells_what_a_fit_and_an_update_did(caplog):
    y = panel({"a": Y[:-1], "b": Y[:-1]})
    model = MultiresolutionForecaster().fit(y)
    assert not caplog.records
    with caplog.at_level(logging.DEBUG, "mrf_sktime"):
        model.fit(y)
        given_by(lambda: model.update(panel({"b": Y[-1:], "new": Y[-2:]}), update_params=False))
    assert [text.partition(", in ")[0] for text in caplog.messages] == [
        "MultiresolutionForecaster.fit: 2 series, 0 naive, up to 2021-05-02",
        "'a': periods (7,), log=True",
        "'b': periods (7,), log=True",
        "MultiresolutionForecaster.update: 1 of 2 series changed, 1 new, 1 fitted, 1 naive, "
        "up to 2021-05-03",
        "'new': naive: it is too short",
    ]
