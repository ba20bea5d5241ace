"""What must hold whatever the weights are, and the batched arithmetic against obvious loops."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mrf_sktime import AutoMultiresolutionForecaster as Auto
from mrf_sktime.core.dispatch import forecast_models
from mrf_sktime.core.origins import Origins
from mrf_sktime.forecasting import prediction
from mrf_sktime.models.blend.blend_model import BlendMethod
from mrf_sktime.models.mixer import method, mixing
from mrf_sktime.models.mixer.histories import Histories
from mrf_sktime.models.mixer.inputs import tabulate_steps
from mrf_sktime.models.mixer.network import WEIGHTS_FILE, shipped_network
from tests.helpers import panel, seasonal, walk
from tests.saved.read import read
from training.probes import fingerprint

LEVELS = [0.001, 0.1, 0.5, 0.9, 0.999]
pytestmark = pytest.mark.filterwarnings("ignore:y has")


def odd_series(seed):
    """A daily series of any length, with some of zeros, gaps, outliers, breaks and sums."""
    rng = np.random.default_rng(seed)
    n = int(rng.choice([12, 30, 90, 350, 800]))
    y = seasonal(n, seed=seed, noise=rng.choice([0.1, 8])) - rng.choice([0, 0, 105])
    for change in rng.choice(6, 2):
        if change == 0:
            y = y.where(rng.random(n) < 0.4, 0)
        elif change == 1:
            start = int(rng.integers(9, n))
            y.iloc[start : start + n // 3] = np.nan
        elif change == 2:
            y.iloc[-int(rng.integers(1, 4))] *= 9
        elif change == 3:
            y.iloc[n // 2 :] += 80
        elif change == 4:
            y = y.cumsum()
    return y


def outcome(model, fh):
    return np.c_[model.predict(fh), model.predict_quantiles(fh, alpha=LEVELS)]


@pytest.mark.parametrize("seed", range(25))
def test_any_series_gets_ordered_quantiles_that_scale_and_ignore_other_steps(seed):
    y = odd_series(seed)
    model = Auto().fit(y)
    whole, size = outcome(model, 300), y.abs().max()
    assert np.isfinite(whole).all() and (np.diff(whole[:, 1:]) >= 0).all()
    assert whole.min() >= 0 or y.min() < 0
    for steps in ([1], [2, 30], [299]):
        assert_allclose(outcome(model, steps), whole[np.array(steps) - 1], atol=1e-7 * size)
    assert_allclose(outcome(Auto().fit(y * 1e7), 20) / 1e7, whole[:20], atol=1e-6 * size)


@pytest.mark.parametrize("level", [0, 1e-12, -3.3, 7e15])
@pytest.mark.parametrize("point", ["median", "mean"])
def test_a_constant_stays_constant(level, point):
    assert (outcome(Auto(7, point=point).fit(np.full(70, level)), 9) == level).all()


def test_a_series_gets_the_same_forecast_alone_and_in_any_batch(monkeypatch):
    parts = {seed: odd_series(seed) for seed in range(16)}
    alone = np.concatenate([outcome(Auto().fit(y), 10) for y in parts.values()])
    assert_allclose(outcome(Auto().fit(panel(parts)), 10), alone, rtol=1e-9, atol=1e-9)
    monkeypatch.setattr(mixing, "VALUES_AT_ONCE", 3 * mixing.LEAST_LENGTH)
    monkeypatch.setattr(prediction, "KEPT_STEPS", 0)
    assert_allclose(outcome(Auto().fit(panel(parts)), 10), alone, rtol=1e-9, atol=1e-9)


def test_many_origins_at_once_equal_frozen_updates_and_see_no_future():
    y = seasonal(340)
    model = Auto().fit(y[:320])
    fitted, ends = model._fitted_panel.models[0], [320, 321, 333]
    series = model._fitted_panel.panel.arrays(0)._replace(values=y.to_numpy())
    together = forecast_models(
        [fitted], Origins.inside(series, np.array(ends), np.arange(1, 6))
    ).point
    for end, row in zip(ends, together, strict=True):
        assert_allclose(model.update(y[:end], update_params=False).predict(5), row)


def test_a_frozen_update_refits_nothing(monkeypatch):
    y = seasonal(200)
    model = Auto().fit(y[:190])
    weights = model.member_weights_
    monkeypatch.delattr(BlendMethod, "_fit_each")
    assert np.isfinite(outcome(model.update(y, update_params=False), 5)).all()
    assert model.member_weights_ == weights


def test_quantiles_after_a_forecast_mix_nothing_again(monkeypatch):
    model = Auto().fit(seasonal())
    expected = outcome(Auto().fit(seasonal()), 5)
    model.predict(5)
    monkeypatch.delattr(method, "mix_knots")
    assert_array_equal(outcome(model, 5), expected)


def test_after_a_gap_at_the_end_a_step_is_a_later_one():
    y = pd.Series(walk(200))
    model = Auto().fit(y)
    later = outcome(model, [31, 34])
    model.update(y.reindex(range(230)), update_params=False)
    assert_allclose(outcome(model, [1, 4]), later)


@pytest.mark.parametrize("n", [5, 60, 700])
def test_the_median_is_the_weighted_mean_of_the_named_forecasts(n):
    y, steps = seasonal(n), np.arange(1, 8)
    model = Auto(7).fit(y)
    mixer, series = model._fitted_panel.models[0], model._fitted_panel.panel.arrays(0)
    weights = mixer.step_weights(series, steps)
    histories = Histories([mixer.origin(series, n)], 7)
    table = tabulate_steps(histories, steps, mixer.network.candidates)
    values = histories.last + histories.size * (table.centre.T + table.unit.T * table.offsets[0])
    named = dict(zip(table.candidate_names, values.T, strict=True))
    parts = [np.where(each > 0, each * named[name], 0) for name, each in weights.items()]
    assert_allclose(sum(parts), model.predict(7))
    first_season = {name: each[: 7 if model.sp_ else 1].mean() for name, each in weights.items()}
    assert {name: model.member_weights_.get(name, 0) for name in weights} == pytest.approx(
        first_season
    )


def test_the_inputs_are_those_that_the_weights_were_trained_on():
    """If this fails, give the changed input a new name, and train again; docs/training.md."""
    network = shipped_network()
    with np.load(WEIGHTS_FILE, allow_pickle=False) as file:
        trained_on = file["fingerprint"]
    assert_allclose(fingerprint(network.candidates, network.inputs), trained_on, atol=1e-4)
    assert WEIGHTS_FILE.stat().st_size < 1e6


def test_weights_find_their_columns_by_name_among_new_ones(monkeypatch):
    def with_more(histories, steps, wanted):
        table = tabulate_steps(histories, steps, wanted)
        offsets, records, inputs = (
            np.concatenate([1 + each[..., :1], each], axis=-1) for each in table[2:5]
        )
        names = ["new", *table.candidate_names], ["new", *table.input_names]
        return type(table)(table.centre, table.unit, offsets, records, inputs, *names)

    expected = outcome(Auto().fit(seasonal()), 5)
    monkeypatch.setattr(mixing, "tabulate_steps", with_more)
    assert_array_equal(outcome(Auto().fit(seasonal()), 5), expected)


def test_a_saved_panel_carries_its_own_weights_once_until_it_is_refitted(monkeypatch):
    y, shipped = panel({seed: seasonal(60, seed=seed) for seed in range(6)}), shipped_network()
    older = replace(shipped, layers={name: layer / 2 for name, layer in shipped.layers.items()})
    with monkeypatch.context() as patch:
        patch.setattr(method, "shipped_network", lambda: older)
        model = Auto().fit(y.groupby("id").head(58))
        saved, expected = pickle.dumps(model), model.update(y, update_params=False).predict(4)
    size = sum(layer.nbytes for layer in older.layers.values())
    assert size < len(saved) < 1.5 * size
    opened, fresh = pickle.loads(saved), Auto().fit(y).predict(4)
    assert opened.update(y, update_params=False).predict(4).equals(expected)
    assert not np.allclose(expected, fresh)
    assert opened.update(y).predict(4).equals(fresh)


@pytest.mark.filterwarnings("ignore::UserWarning")  # of library versions
def test_a_blend_saved_in_any_format_stays_one_until_it_is_refitted():
    model = pickle.loads(read(1, "auto"))
    assert model.member_weights_ == pytest.approx({"anchored": 0.2, "adjusted": 0.4, "trend": 0.4})
    assert_array_equal(outcome(model.update(seasonal(60)), 3), outcome(Auto().fit(seasonal(60)), 3))
