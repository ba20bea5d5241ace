import pytest

from tests.helpers import FORECASTERS


@pytest.fixture
def forecaster(request):
    return FORECASTERS[request.param].clone()
