"""The split of a baseline, the plot of a backtest, and marks in a history."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sktime.split import ExpandingWindowSplitter

import mrf_sktime as mrf
from tests.helpers import each_forecaster, seasonal
from tests.planning.shops import DAYS, chain

Y, X = chain()


@each_forecaster(["single", "auto"])
@pytest.mark.parametrize("fh", [range(1, 49), [-3, 0, 5, 200]])
def test_the_baseline_is_split_into_level_trend_and_seasons(forecaster, fh):
    def parts(t):
        return 100 + t / 50, 10 * np.sin(np.pi * t / 12), 5 * np.sin(np.pi * t / 84)

    y = pd.Series(sum(parts(np.arange(1680))), pd.date_range("2022", periods=1680, freq="h"))
    y += np.random.default_rng(0).normal(size=len(y)) / 10
    found = forecaster.fit(y).explain(fh, split_baseline=True)
    assert found.columns.tolist() == ["level", "trend", "season 24", "season 168", "calendar"]
    assert_allclose(found.sum(axis=1), forecaster.predict(fh))
    line, day, week = parts(1679 + np.array(fh))
    assert_allclose(
        found.iloc[:, :4], np.c_[0 * line + line[0], line - line[0], day, week], atol=1.5
    )


def test_the_split_leaves_the_inputs_their_parts_and_their_names():
    inputs = X.rename(columns={"promo": "trend"})
    forecaster = mrf.MultiresolutionForecaster().fit(Y, inputs)
    whole, split = (forecaster.explain(9, inputs, split_baseline=flag) for flag in (False, True))
    assert_allclose(split["trend_"], whole["trend"])
    assert_allclose(split.loc[:, :"calendar"].iloc[:, :-1].sum(axis=1), whole["baseline"])


def test_folds_that_do_not_overlap_are_drawn_over_the_actual_values():
    pytest.importorskip("matplotlib")
    y, cv = seasonal(), ExpandingWindowSplitter(fh=[1, 2, 3], initial_window=110)
    result = mrf.rolling_origin(mrf.MultiresolutionForecaster(), cv, y, coverage=0.8)
    lines = {line.get_label(): line.get_ydata() for line in mrf.plot_backtest(result).axes[0].lines}
    assert_allclose(lines["actual"], y[-12:])
    drawn = lines["MultiresolutionForecaster"]
    assert_allclose(drawn[~np.isnan(drawn)], result.forecasts[1::3].to_numpy().ravel())
    results = mrf.rolling_origin([mrf.MultiresolutionForecaster()] * 2, cv, Y)
    titles = [ax.get_title() for ax in mrf.plot_backtest(results, series=[("b", 1), ("a", 0)]).axes]
    assert titles == ["store=b, item=1", "store=a, item=0"]


def test_promotions_and_holidays_are_marked():
    pytest.importorskip("matplotlib")
    forecaster = mrf.MultiresolutionForecaster(holidays="US").fit(Y, X)
    figure = mrf.plot_forecast(
        forecaster, 14, X, series=("a", 1), mark=["promo", "holidays"], n_history=100
    )
    lines = {
        line.get_label(): list(pd.to_datetime(line.get_xdata())) for line in figure.axes[0].lines
    }
    assert lines["promo"] == [day for day in DAYS[40:] if day.day_of_year % 9 == 0]
    assert lines["holidays"] == pd.to_datetime(["2022-02-21", "2022-05-30"]).tolist()
    with pytest.raises(ValueError, match=r"This one has \['promo', 'brand', 'holidays'\]"):
        mrf.plot_forecast(forecaster, 14, X, mark="price")
