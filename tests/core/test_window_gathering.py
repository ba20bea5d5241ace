import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mrf_sktime.utils.arrays import windows_before


@pytest.mark.parametrize("n_ends", [0, 1, 5])
@pytest.mark.parametrize("window", [1, 4, 12, 30])
def test_windows_equal_those_picked_value_by_value(window, n_ends):
    rng = np.random.default_rng([window, n_ends])
    values = rng.normal(size=24)[::2]  # not contiguous, and shorter than the last window
    for ends in rng.integers(1, len(values) + 1, (20, n_ends)):
        expected = values[np.maximum(ends[:, None] + np.arange(-window, 0), 0)]
        assert_array_equal(windows_before(values, ends, window), expected, strict=True)
