"""Series that are fitted together get what each would get alone."""

from copy import deepcopy

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from mrf_sktime import AutoMultiresolutionForecaster as Auto
from mrf_sktime import MultiresolutionForecaster as Single
from mrf_sktime.adjustments.days.month_days import find_month_days
from mrf_sktime.core.dispatch import forecast_models
from mrf_sktime.core.linear import design
from mrf_sktime.core.origins import Origins
from mrf_sktime.core.refits import Cut, forecast_cuts
from mrf_sktime.utils.stacks import STACK_VALUES, groups_of, stacks_of
from tests.helpers import panel, seasonal

pytestmark = pytest.mark.filterwarnings("ignore:(y has|y is|y holds|series|[0-9]+ series)")


def untidy(seed):
    """A daily series of any size and level, at about one of a few lengths, with some faults."""
    rng = np.random.default_rng(seed)
    n = int(rng.choice([6, 40, 295, 430]) + rng.integers(0, 9))
    y = seasonal(n, seed=seed, start=pd.Timestamp("2021") + pd.Timedelta(days=seed % 3 * 150))
    y = [
        y,
        y - 105,
        y.where(rng.random(n) < 0.5, 0),
        y.mask((rng.random(n) < 0.1) & (np.arange(n) > 0)),
        y.mask(np.arange(n) == n // 2, 1e9),
        y.where(y.index.day != 5, 200),
        0 * y + 3,
    ][seed % 7]
    return y * 10.0 ** rng.choice([-30, 0, 30])


PARTS = {seed: untidy(seed) for seed in range(35)}


def outcome(model):
    return np.c_[model.predict(9), model.predict_quantiles(9, alpha=[0.1, 0.9])]


@pytest.mark.parametrize(
    "model",
    [Single(), Single("linear", sp=7), Single(anchor=False, strategy="direct"), Auto()],
    ids=["single", "linear", "direct", "auto"],
)
def test_a_series_does_not_depend_on_its_neighbours(model):
    together = outcome(model.clone().fit(panel(PARTS))).reshape(len(PARTS), 9, 3)
    for y, found in zip(PARTS.values(), together, strict=True):
        expected = outcome(model.clone().fit(y))
        assert_allclose(found, expected, rtol=1e-7, atol=1e-9 * np.abs(expected).max())


@pytest.mark.parametrize("model", [Single(), Auto()], ids=["single", "auto"])
def test_workers_and_progress_change_no_bit(model):
    y = panel(PARTS)
    serial, parallel = (model.clone().set_params(n_jobs=n, verbose=n - 1).fit(y) for n in (1, 2))
    assert_frame_equal(parallel.predict_interval(9), serial.predict_interval(9), check_exact=True)


@pytest.mark.parametrize("model", [Single(), Single("linear", sp=7)], ids=["single", "linear"])
def test_stacked_forecasts_from_past_origins_equal_each_model_s_own(model):
    fitted = model.fit(panel(PARTS))._fitted_panel
    models, batch, steps = fitted.models, fitted.panel.all_arrays(), np.array([1, 4, 9])
    origins = [range(len(each.values) // 2, len(each.values), 7) for each in batch]
    cuts = [Cut(series, 0, ends[0], ends) for series, ends in zip(batch, origins, strict=True)]
    one_at_a_time = [
        forecast_models([own], Origins.after([series.cut(0, end)], steps)).point[0]
        for own, series, ends in zip(models, batch, origins, strict=True)
        for end in ends
    ]
    assert_allclose(forecast_cuts(models, cuts, steps).point, one_at_a_time, rtol=1e-9)


def test_a_copied_model_stacks_with_its_original():
    one, other = (Single().fit(seasonal(n))._fitted_panel.models[0].regression for n in (400, 60))
    regressions = [one, deepcopy(one), other]
    assert regressions[0].first.bank is not regressions[1].first.bank
    assert list(groups_of(each.stack_key for each in regressions).values()) == [[0, 1], [2]]


def test_a_panel_shares_its_blocks_and_its_weights_are_rows_of_one_array(monkeypatch):
    designs, compute = [], design.Design._compute
    monkeypatch.setattr(design.Design, "_compute", lambda *a: designs.append(a) or compute(*a))
    model = Single().fit(panel({seed: seasonal(340 + seed % 5, seed=seed) for seed in range(64)}))
    weights = [each.regression.first.weights for each in model._fitted_panel.models]
    assert len(designs) == len({id(each.base) for each in weights}) < 8


def test_bad_series_in_a_stack_fail_alone():
    parts = {seed: seasonal(60, seed=seed) - 200 * (seed in (3, 11)) for seed in range(20)}
    model = Single(log=True, on_error="naive").fit(panel(parts))
    assert list(model.failures_) == [3, 11]
    assert_allclose(model.predict(3).loc[4]["y"], Single(log=True).fit(parts[4]).predict(3))
    with pytest.raises(ValueError, match="series 3: log=True needs positive"):
        Single(log=True).fit(panel(parts))


def test_days_of_the_month_are_found_by_each_series_own_dates():
    days = pd.date_range("2021", periods=500)
    noise, first = np.random.default_rng(0).normal(size=(3, 500)), days[0].toordinal() - 719163
    peaked = noise + 9 * np.array([days.day == 5, days.day == 20, days.day == 0])
    batch = [peaked[0], peaked[1, 33:-9], peaked[2], peaked[0, :60]]
    found = find_month_days(batch, [first, first + 33, first, first], [None] * 4)
    assert found == [((5, "", None, 0),), ((20, "", None, 0),), (), ()]


@pytest.mark.parametrize("seed", range(3))
def test_stacks_hold_every_series_once_and_few_cells(seed):
    lengths = (10 ** np.random.default_rng(seed).uniform(0, 5.5, 500)).astype(int).tolist()
    stacks = stacks_of(lengths)
    assert sorted(number for stack in stacks for number in stack) == list(range(500))
    for stack in stacks:
        assert len(stack) == 1 or len(stack) * max(lengths[n] for n in stack) <= STACK_VALUES
