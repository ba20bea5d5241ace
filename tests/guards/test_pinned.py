import json

import pytest
from numpy.testing import assert_allclose

from tests.guards.pinned import PINS, RESULTS, results_of
from tests.saved.read import skip_unless_installed

PINNED = json.loads(PINS.read_text())
OTHERS_OPTIMISE = ("arima", "ets", "mlp", "nnetar")  # so they stop a little apart on other machines


@pytest.mark.parametrize("name", RESULTS)
def test_points_and_quantiles_are_the_pinned_ones(name):
    skip_unless_installed(name)
    tolerance = 1e-2 if name in OTHERS_OPTIMISE else 1e-6
    for part, values in results_of(name).items():
        pinned = PINNED[f"{name} / {part}"]
        assert_allclose(values, pinned, rtol=tolerance, atol=1e-6, err_msg=part)
