"""One fitted forecaster serves overlapping requests, and leaves the process as it found it."""

import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest
from numpy.testing import assert_allclose
from sktime.forecasting.naive import NaiveForecaster
from threadpoolctl import threadpool_info, threadpool_limits

from mrf_sktime import ComponentForecaster, MultiresolutionForecaster
from mrf_sktime.forecasting.state import FittedPanel
from mrf_sktime.utils.threads import muted, recorded_warnings, single_threaded
from tests.helpers import FORECASTERS, seasonal


def overlap(context, inside=lambda name: None):
    """Enter a context in two threads, so that the first to enter is also the first to leave."""
    entered, both, left = (threading.Event() for _ in range(3))

    def first():
        with context() as value:
            entered.set()
            assert both.wait(10)
            inside("first")
        left.set()
        return value

    def second():
        assert entered.wait(10)
        with context() as value:
            both.set()
            assert left.wait(10)
            inside("second")
        return value

    with ThreadPoolExecutor(2) as pool:
        return [job.result() for job in [pool.submit(first), pool.submit(second)]]


def blas_threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


def test_blas_gets_its_threads_back():
    if blas_threads() == {1}:
        threadpool_limits(2, "blas")
    before = blas_threads()
    overlap(single_threaded)
    assert blas_threads() == before
    with single_threaded():
        assert blas_threads() == {1}


@pytest.mark.parametrize("context", [single_threaded, muted, recorded_warnings])
def test_a_filter_that_the_application_adds_meanwhile_stays(context):
    with warnings.catch_warnings():
        before = list(warnings.filters)
        overlap(context, lambda name: warnings.filterwarnings("error", name))
        assert [each[1].pattern for each in warnings.filters[:2]] == ["second", "first"]
        assert warnings.filters[2:] == before


def test_the_old_model_answers_until_a_fit_has_succeeded(monkeypatch):
    model, answers = MultiresolutionForecaster().fit(seasonal(), fh=3), []
    expected, fit = model.predict(), FittedPanel.fit

    def asking_meanwhile(*arguments):
        with ThreadPoolExecutor(1) as pool:
            answers.append(pool.submit(model.predict).result())
        return fit(*arguments)

    monkeypatch.setattr(FittedPanel, "fit", asking_meanwhile)
    with pytest.raises(ValueError, match=r"no values|empty"):
        model.fit([])
    model.fit(seasonal(130), fh=2)
    assert answers[0].equals(expected) and model.predict().index[0] > expected.index[-1]


def test_muting_is_for_one_thread_and_leaves_the_filters_alone():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        before = list(warnings.filters)
        overlap(muted, lambda name: warnings.warn(name, stacklevel=1))
        with muted(), ThreadPoolExecutor(1) as pool:
            pool.submit(warnings.warn, "another thread").result()
        assert warnings.filters == before
    assert [str(each.message) for each in caught] == ["another thread"]


def test_the_threads_of_a_worker_each_record_their_own_warnings():
    before = list(warnings.filters), warnings.showwarning
    records = overlap(recorded_warnings, lambda name: warnings.warn(name, stacklevel=1))
    assert records == [[("first", UserWarning)], [("second", UserWarning)]]
    assert (warnings.filters, warnings.showwarning) == before


@pytest.fixture
def restless():
    """Switch between threads as often as Python will."""
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    yield
    sys.setswitchinterval(interval)


@pytest.mark.usefixtures("restless")
@pytest.mark.parametrize("name", ["single", "direct", "auto", "sktime"])
def test_overlapping_requests_get_what_each_would_get_alone(name):
    template = FORECASTERS.get(
        name, ComponentForecaster(NaiveForecaster("drift"), aggregation=(2,))
    )
    y, horizons = seasonal(440), [3, 30, 14, 1, 22, 9] * 3

    def request(model, horizon):
        return (model.predict if name == "sktime" else model.predict_interval)(horizon)

    expected, model = request(template.clone().fit(y), 30), template.clone().fit(y)
    with ThreadPoolExecutor(6) as pool:
        answers = pool.map(request, [model] * len(horizons), horizons)
        for horizon, found in zip(horizons, answers, strict=True):
            assert_allclose(found, expected[:horizon])


def test_a_sktime_component_is_not_changed_by_a_forecast():
    model = ComponentForecaster(NaiveForecaster("drift"), aggregation=(2,)).fit(seasonal())
    model.predict(9)
    assert [len(each.fh) for each in model.component_models_.values()] == [1, 1]


def test_statsforecast_is_muted_only_in_the_forecasting_thread(monkeypatch):
    models = pytest.importorskip("statsforecast.models")
    model = ComponentForecaster("ets", aggregation=(2,), sp=None).fit(seasonal(60))
    forward = models.AutoETS.forward

    def noisy(*arguments):
        warnings.warn("own", stacklevel=1)
        with ThreadPoolExecutor(1) as pool:
            pool.submit(warnings.warn, "other").result()
        return forward(*arguments)

    monkeypatch.setattr(models.AutoETS, "forward", noisy)
    with pytest.warns(UserWarning) as caught:
        model.predict(3)
    assert {str(each.message) for each in caught} == {"other"}
