"""Lists of alike objects survive being taken apart into columns."""

import pickle
import pickletools

import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from sklearn.linear_model import Ridge

from mrf_sktime import AutoMultiresolutionForecaster, MultiresolutionForecaster
from mrf_sktime.core.series_arrays import SeriesArrays, Spikes
from mrf_sktime.saving.columns import StackedList
from tests.helpers import panel, seasonal


def any_value(rng, depth=0):
    kind = rng.integers(12 if depth < 2 else 8)
    if kind < 8:
        table = rng.normal(size=(rng.integers(3), 2))
        return [None, True, 7, rng.normal(), 2**70 + depth, "text", table, table.T][kind]
    one, other = any_value(rng, depth + 1), any_value(rng, depth + 1)
    return [(one, other), {"a": one, 3: other}, Spikes(one), SeriesArrays(one, other)][kind - 8]


def described(value):
    if isinstance(value, np.ndarray):
        return value.shape, value.flags.c_contiguous, value.tolist()
    if isinstance(value, dict):
        return {key: described(each) for key, each in value.items()}
    return type(value), list(map(described, value)) if isinstance(value, tuple) else value


@pytest.mark.parametrize("seed", range(3))
def test_any_items_come_back_with_their_types(seed):
    rng = np.random.default_rng(seed)
    items = [any_value(rng) for _ in range(2000)]
    opened = pickle.loads(pickle.dumps(StackedList.of(items)))
    assert list(map(described, opened)) == list(map(described, items))


def test_what_was_shared_is_shared_and_what_was_not_is_not():
    shared = {}
    items = [(shared if number % 2 else {},) for number in range(40)]
    opened = [each for (each,) in pickle.loads(pickle.dumps(StackedList.of(items)))]
    assert len(set(map(id, opened[1::2]))) == 1 and len(set(map(id, opened))) == 21


@pytest.mark.parametrize("kind", [MultiresolutionForecaster, AutoMultiresolutionForecaster])
def test_a_saved_panel_has_hardly_more_parts_for_three_times_the_series(kind):
    sizes = []
    for count in (20, 60):
        model = kind().fit(panel({seed: seasonal(310, seed=seed) for seed in range(count)}))
        saved = pickle.dumps(model)
        sizes.append(sum(1 for _ in pickletools.genops(saved)))
    assert sizes[1] < 1.1 * sizes[0]
    assert_frame_equal(pickle.loads(saved).predict(5), model.predict(5), check_exact=True)


def test_a_saved_pool_still_shares_its_regression():
    y = panel({seed: seasonal(60, seed=seed) for seed in range(12)})
    opened = pickle.loads(pickle.dumps(MultiresolutionForecaster(Ridge(), pooling="global").fit(y)))
    assert len({id(model.regression) for model in opened._fitted_panel.models}) == 1
