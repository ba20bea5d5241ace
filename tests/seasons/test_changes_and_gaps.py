"""Weekly patterns that change for good, and gaps in data with several seasons."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from mrf_sktime import AutoMultiresolutionForecaster as Auto
from mrf_sktime import MultiresolutionForecaster as Single
from mrf_sktime.adjustments.adjusted_model import seasons_of
from mrf_sktime.core.series_arrays import fill_gaps
from tests.helpers import noisy, office, panel, shop, walk

pytestmark = pytest.mark.filterwarnings("ignore:y has .* missing values")
both_kinds = pytest.mark.parametrize("kind", [Auto, Single])


@both_kinds
@pytest.mark.parametrize(("before", "after", "since"), [(80, 30, 42), (0, 70, 26), (80, 0, 75)])
def test_a_weekend_that_changed_does_not_slide_back(kind, before, after, since):
    days = pd.date_range("2018-01-01", periods=328)
    weekend = np.where(np.arange(328) >= 300 - since, after, before)
    y = noisy(days, np.where(days.day_of_week > 4, weekend, 100))
    forecaster = kind().fit(y[:300])
    assert_allclose(
        forecaster.predict(28), np.where(days.day_of_week > 4, after, 100)[300:], atol=9
    )
    assert forecaster.predict_residuals().abs().median() < 4  # the old weeks keep their pattern


def test_later_opening_hours_are_kept():
    hours = pd.date_range("2024-01-01", periods=24 * 7 * 18, freq="h")
    y = office(hours).where(hours < "2024-03-20", office(hours - pd.Timedelta("2h")).to_numpy())
    assert (Auto().fit(y[:-336]).predict(336) - y[-336:]).abs().mean() < 5


def test_noise_growth_a_break_in_level_and_one_odd_week_are_no_change():
    t, parts = np.arange(250), {}
    for seed in range(8):
        factors = (1, np.exp(t / 100), 1 + (t > 200), walk(250, seed), 1 - 0.8 * (t // 4 == 58))
        parts |= {f"{seed} {n}": shop(250, seed) * factor for n, factor in enumerate(factors)}
    assert not any(map(seasons_of, Single().fit(panel(parts))._fitted_panel.models))


@both_kinds
def test_a_missing_weekend_is_no_friday(kind):
    y = office(pd.date_range("2024-01-01", periods=24 * 63, freq="h"))
    weekend = y["2024-02-24":"2024-02-25"].index
    forecaster = kind().fit(y.mask(y.index.isin(weekend))[:"2024-03-01"])
    assert forecaster.predict(weekend).max() < 130
    assert_allclose(forecaster.predict(48), 100, rtol=0.1)


def test_a_long_gap_turns_to_the_year_and_uses_nothing_later():
    t = np.arange(900)
    whole = 1.0 * (t % 7) + 50 * (t % 364 > 100)
    values = np.where((t > 780) & (t < 880), np.nan, whole)
    assert_allclose(fill_gaps(values, (7, 364)), whole)
    noise = values + walk(900)
    for end in (785, 795, 796, 850):
        assert_allclose(fill_gaps(noise[:end], (7, 364)), fill_gaps(noise, (7, 364))[:end])
