"""Loggers whose stamps drift or restart."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sktime.split import ExpandingGreedySplitter

import mrf_sktime as mrf
from tests.helpers import panel

RNG, START = np.random.default_rng(0), pd.Timestamp("2024-05-06 09:00:07")
STEPS = {
    "slow": 30.4 + 0.1 * RNG.normal(size=400),
    "fast": 29.6 + 0.1 * RNG.normal(size=400),
    "restarting": np.where(np.arange(400) % 150 == 99, 73, 30),
}


def wave(stamps):
    return pd.Series(20 + np.sin((stamps - START).total_seconds() / 900), stamps, name="y")


def logged(steps):
    return wave(START + pd.to_timedelta(np.cumsum(steps).round(), unit="s"))


@pytest.mark.parametrize("kind", STEPS)
def test_the_forecast_goes_on_at_the_round_step(kind, tmp_path):
    y = logged(STEPS[kind])
    model = mrf.AutoMultiresolutionForecaster().fit(y[:330], y[:330].to_frame("x") * 0)
    assert "30s, with stamps that drift" in model.time_axis_
    model = mrf.AutoMultiresolutionForecaster().fit(y[:330])
    assert model.predict(1).index[0] == y.index[329] + pd.Timedelta(seconds=30)
    assert model.predict_residuals(y).index.equals(y.index)
    model.save(tmp_path / "model")
    forecast = type(model).load_from_path(tmp_path / "model.zip").update(y[330:]).predict(3)
    assert 15 <= (forecast.index[0] - y.index[-1]).total_seconds() <= 45
    assert_allclose(forecast, wave(forecast.index), atol=0.1)
    assert mrf.rolling_origin(model, ExpandingGreedySplitter(2, 3), y).score("mae") < 0.1


def test_two_values_in_one_step_are_named_and_each_logger_has_its_own_axis():
    loggers = {kind: logged(steps) for kind, steps in STEPS.items()}
    with pytest.warns(UserWarning, match="steps hold two values.*'fast'"):
        found = mrf.MultiresolutionForecaster().fit(panel(loggers)).predict(2)
    for kind, y in loggers.items():
        assert_allclose(
            found.loc[kind].iloc[:, 0], mrf.MultiresolutionForecaster().fit(y).predict(2)
        )


def test_the_stamps_of_events_are_still_refused():
    with pytest.raises(ValueError, match="no regular spacing"):
        mrf.MultiresolutionForecaster().fit(logged(1 + RNG.exponential(30, 400)))
