"""The one stacked forecast, the one loop for refits, and the cache of its results."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from mrf_sktime import AutoMultiresolutionForecaster, MultiresolutionForecaster
from mrf_sktime.core.dispatch import forecast_models
from mrf_sktime.core.naive_model import NaiveModel
from mrf_sktime.core.origins import Origins
from mrf_sktime.uncertainty import past_forecasts
from mrf_sktime.utils.cache import BoundedCache
from tests.helpers import FORECASTERS, each_forecaster, seasonal, shop

STEPS = np.array([1, 2, 9])


def fitted_parts(forecaster, y, X=None):
    """Return the model of the first 150 values, and all the values."""
    state = forecaster.clone().fit(y[:150], X).update(y[150:], X, update_params=False)._fitted_panel
    return state.models[0], state.panel.arrays(0)


def assert_rows_stand_alone(models, batch):
    """Forecast from several origins of each series at once, and then from each without the rest."""
    owners, ends = np.repeat(np.arange(len(batch)), 3), np.tile([120, 150, 163], len(batch))
    futures = [
        batch[o].exogenous_after(np.array([e]), 9) for o, e in zip(owners, ends, strict=True)
    ]
    future = None if futures[0] is None else np.concatenate(futures)
    together = forecast_models(models, Origins(batch, owners, ends, STEPS, future), with_knots=True)
    for row, (owner, end) in enumerate(zip(owners, ends, strict=True)):
        known = Origins.after([batch[owner].cut(0, end)], STEPS, [futures[row]])
        alone = forecast_models([models[owner]], known, with_knots=True)
        assert_allclose(together.point[row], alone.point[0], rtol=1e-6)
        assert together.has_knots[row] == alone.has_knots[0]
        if alone.has_knots[0]:
            assert_allclose(together.knots[row], alone.knots[0], rtol=1e-5)
    return together


def test_a_stack_of_any_models_equals_its_rows_and_reads_nothing_later():
    with_holidays = [
        kind(holidays="US") for kind in (AutoMultiresolutionForecaster, MultiresolutionForecaster)
    ]
    forecasters = [*FORECASTERS.values(), *with_holidays]
    parts = [fitted_parts(one, shop(170, seed)) for seed, one in enumerate(forecasters)]
    models, batch = map(list, zip(*parts, strict=True))
    together = assert_rows_stand_alone([*models, NaiveModel()], [*batch, batch[0]])
    assert 0 < together.has_knots.sum() < len(together.point)


def test_so_does_a_stack_with_inputs():
    X = pd.DataFrame({"offer": np.arange(180) % 11 == 0}, shop(180).index)
    names = ["single", "direct", "auto", "selector"]
    series = [shop(170, seed) + 40 * X["offer"][:170] for seed in range(len(names))]
    parts = [fitted_parts(FORECASTERS[name], y, X) for name, y in zip(names, series, strict=True)]
    assert_rows_stand_alone(*map(list, zip(*parts, strict=True)))


@each_forecaster(["single", "auto"])
@pytest.mark.parametrize("method", ["sample_paths", "predict_interval"])
def test_past_errors_are_kept_until_an_update(forecaster, method, monkeypatch):
    refits, fit_cuts = [], past_forecasts.fit_cuts
    monkeypatch.setattr(past_forecasts, "fit_cuts", lambda *a: refits.append(a) or fit_cuts(*a))
    y = seasonal()
    getattr(forecaster.fit(y[:-1]), method)(5)
    count = len(refits)
    assert bool(count) == (
        method == "sample_paths" or type(forecaster) is MultiresolutionForecaster
    )
    getattr(forecaster, method)(5)
    assert len(refits) == count
    getattr(forecaster.update(y[-1:], update_params=False), method)(5)
    assert len(refits) == 2 * count


def test_the_cache_drops_its_oldest_results_to_stay_within_its_bytes():
    cache = BoundedCache(10)
    for key, size in [("a", 4), ("b", 4), ("a", 5), ("c", 3), ("too large", 11)]:
        cache.put(key, size, size)
    assert [cache.get(key) for key in ("a", "b", "c", "too large")] == [5, None, 3, None]
