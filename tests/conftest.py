import pytest

from mrf_sktime.core import parallel
from tests.helpers import FORECASTERS


@pytest.fixture
def forecaster(request):
    return FORECASTERS[request.param].clone()


@pytest.fixture(autouse=True)
def workers_for_any_job(monkeypatch):
    """Tests are too small to be worth workers, so n_jobs would never be tried otherwise."""
    monkeypatch.setattr(parallel, "START_SECONDS", 0)
