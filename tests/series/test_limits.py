"""Requests that would exhaust memory are refused at once, and lose nothing."""

import numpy as np
import pandas as pd
import pytest

import mrf_sktime as mrf
from tests.helpers import panel, seasonal

Y = seasonal(60)


def test_too_many_quantiles_periods_or_hidden_units():
    model = mrf.AutoMultiresolutionForecaster().fit(Y)
    with pytest.raises(ValueError, match=r"quantiles is 450,000,000.*fewer levels"):
        model.predict_interval(50_000, coverage=list(np.linspace(0.01, 0.99, 4500)))
    with pytest.raises(ValueError, match=r"periods is 998.*limit of 500"):
        model.set_params(sp=list(range(2, 1000))).fit(Y)
    with pytest.raises(ValueError, match=r"n_hidden.*limit of 10,000"):
        mrf.ELMRegressor(30_000).fit(Y.to_frame(), Y)


@pytest.mark.parametrize("on_error", ["raise", "naive"])
@pytest.mark.parametrize("stamp", ["2025-10-01", "2022-10-01"])
def test_a_mistyped_year_in_the_update_of_many_series(on_error, stamp):
    minutes = Y.set_axis(pd.date_range("2024", periods=len(Y), freq="min"))
    model = mrf.MultiresolutionForecaster(on_error=on_error)
    before = model.fit(panel(dict.fromkeys(range(50), minutes))).predict(2)
    late = pd.Series(1.0, pd.DatetimeIndex([stamp]))
    with pytest.raises(ValueError, match="mistyped year"):
        model.update(panel(dict.fromkeys(range(50), late)))
    assert model.predict(2).equals(before)
