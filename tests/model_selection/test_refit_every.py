"""A backtest with `refit_every` equals fits and frozen updates through the public API."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sktime.forecasting.trend import TrendForecaster
from sktime.split import CutoffSplitter, ExpandingWindowSplitter, SlidingWindowSplitter

from mrf_sktime import AutoMultiresolutionForecaster as Auto
from mrf_sktime import MultiresolutionForecaster as Single
from mrf_sktime import rolling_origin
from tests.helpers import each_forecaster, panel, seasonal

Y, STEPS = seasonal(100), [1, 3]
CV = ExpandingWindowSplitter(STEPS, 80, 4)


def by_updates(forecaster, cv, y, every, X=None, coverage=None):
    """Return a table for each origin; a panel's rows go series by series."""
    times, stamps, tables = y.index.unique(-1), y.index.get_level_values(-1), []
    for number, (train, _) in enumerate(cv.split(times)):
        known = y[stamps.isin(times[train])]
        if number % (every or 10**9) == 0:
            model = forecaster.clone().fit(known, X, fh=STEPS)
        else:
            model.update(known, X, update_params=False)
        limits = [] if coverage is None else [model.predict_interval(X=X, coverage=coverage)]
        tables.append(np.column_stack([model.predict(X=X), *limits]))
    return np.array(tables)


@each_forecaster()
def test_every_forecaster_equals_its_frozen_updates(forecaster):
    result = rolling_origin(forecaster, CV, Y, refit_every=3)
    assert_allclose(result.forecasts, by_updates(forecaster, CV, Y, 3)[..., 0], rtol=1e-8)


@pytest.mark.parametrize("every", [2, None])
@pytest.mark.parametrize("forecaster", [Single("linear"), Auto(), TrendForecaster()], ids=repr)
def test_a_sliding_window_slides_only_at_a_refit(forecaster, every):
    cv = SlidingWindowSplitter(STEPS, 60, 9)
    result = rolling_origin(forecaster, cv, Y, refit_every=every)
    assert_allclose(result.forecasts, by_updates(forecaster, cv, Y, every)[..., 0], rtol=1e-8)
    assert not np.allclose(result.forecasts, rolling_origin(forecaster, cv, Y).forecasts)


@pytest.mark.parametrize("kind", [Single, Auto])
def test_holidays_inputs_and_intervals_stay_frozen_too(kind):
    X = pd.DataFrame({"x": np.cos(np.arange(100) ** 2)}, Y.index)
    y, forecaster = Y + 9 * X["x"], kind(holidays="US")
    found = rolling_origin(forecaster, CV, y, X, refit_every=3, coverage=0.8).to_frame()
    expected = by_updates(forecaster, CV, y, 3, X, coverage=0.8).reshape(-1, 3)
    assert_allclose(found[["forecast", "lower", "upper"]], expected, rtol=1e-8)


@pytest.mark.parametrize(
    "forecaster", [Single(), Single(pooling="global"), Auto(), TrendForecaster()], ids=repr
)
def test_a_panel_equals_its_frozen_updates_for_any_workers(forecaster):
    y = panel({seed: seasonal(100, seed=seed) for seed in range(3)})
    result = rolling_origin(forecaster, CV, y, refit_every=2)
    expected = by_updates(forecaster, CV, y, 2).reshape(-1, 3, 2).swapaxes(0, 1)
    assert_allclose(result.forecasts, expected.reshape(-1, 2), rtol=1e-8)
    parallel = rolling_origin(forecaster, CV, y, n_jobs=2, refit_every=2)
    assert_frame_equal(parallel.forecasts, result.forecasts, check_exact=True)


@pytest.mark.parametrize("forecaster", [Single(), Single(pooling="global"), Auto()], ids=repr)
def test_no_origin_sees_later_values_even_of_a_series_that_began_late(forecaster):
    y = panel({"early": Y, "late": seasonal(100, seed=1)[50:]})
    cv, cutoff = ExpandingWindowSplitter(STEPS, 30, 5), Y.index[84]
    changed = y.mul(np.where(y.index.get_level_values("time") > cutoff, 50, 1), axis=0)
    one, other = (
        rolling_origin(forecaster, cv, each, refit_every=None).forecasts for each in (y, changed)
    )
    is_before = one.index.get_level_values(-1) <= cutoff
    assert set(one[is_before].index.get_level_values(0)) == {"early", "late"}
    assert_allclose(one[is_before], other[is_before], rtol=1e-10)
    assert not np.allclose(one[~is_before], other[~is_before])


def test_the_fit_is_at_the_earliest_origin_in_whatever_order_they_come():
    class Backwards(CutoffSplitter):
        def split(self, y):
            return reversed(list(super().split(y)))

    forwards, backwards = (
        rolling_origin(Single(), kind(np.array([70, 80, 90]), STEPS, 60), Y, refit_every=None)
        for kind in (CutoffSplitter, Backwards)
    )
    assert_frame_equal(backwards.forecasts.sort_index(), forwards.forecasts)


def test_a_fit_that_fails_leaves_its_origins_naive_and_the_next_fit_recovers():
    bad = Y.mask(np.arange(100) == 1, -1)
    cv, forecaster = SlidingWindowSplitter(STEPS, 60, 9), Single(log=True, on_error="naive")
    with pytest.warns(UserWarning, match="1 series failed"):
        result = rolling_origin(forecaster, cv, panel({"a": Y, "b": bad}), refit_every=2)
    sound, failed = (result.forecasts.loc[key].to_numpy() for key in "ab")
    assert list(result.failures) == ["b"]
    assert_allclose(failed[:2, 0], Y.iloc[[59, 68]])
    assert_allclose(failed[2:], sound[2:])


@pytest.mark.parametrize("every", [0, -1, 2.5, "never", True])
def test_a_wrong_value_is_refused(every):
    with pytest.raises((ValueError, TypeError), match="refit_every"):
        rolling_origin(Single(), CV, Y, refit_every=every)
