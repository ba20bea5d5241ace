import json

import pytest
from numpy.testing import assert_allclose

from tests.guards.pinned import PINS, RESULTS, results_of
from tests.saved.read import skip_unless_installed

PINNED = json.loads(PINS.read_text())
# The last digits of linear algebra differ between processors. Optimisers then stop a little apart,
# and a tree's split or ARIMA's search for its order may fall the other way.
TOLERANCES = {"adapted": 1e-2, "ets": 1e-2, "mlp": 1e-2, "nnetar": 1e-2}
TOLERANCES |= {"arima": 5e-2, "direct_vote": 5e-2}


@pytest.mark.parametrize("name", RESULTS)
def test_points_and_quantiles_are_the_pinned_ones(name):
    skip_unless_installed(name)
    for part, values in results_of(name).items():
        pinned = PINNED[f"{name} / {part}"]
        assert_allclose(values, pinned, rtol=TOLERANCES.get(name, 1e-6), atol=1e-6, err_msg=part)
