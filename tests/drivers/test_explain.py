import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mrf_sktime as mrf
from tests.helpers import WITH_X, each_forecaster, panel, shop

BASE, RNG = shop(214), np.random.default_rng(1)
X = pd.DataFrame(
    {"heat": RNG.uniform(0, 30, 214), "promotion": np.arange(214) % 9 == 4}, BASE.index
)
IS_FEAST = np.arange(214) % 20 == 3
Y = BASE + 2 * (X["heat"] - 15) + 30 * X["promotion"] - 40 * IS_FEAST
FEASTS = dict.fromkeys(BASE.index[IS_FEAST], "feast")
CURVED = BASE[:200] + 3 * (X["heat"][:200] - 15).abs() + 30 * X["promotion"][:200]


@each_forecaster()
def test_the_parts_sum_to_the_forecast(forecaster):
    x = X if forecaster.get_tag("capability:exogenous") else None
    steps = [-3, 0, 1, 4] if forecaster.get_tag("capability:insample") else [1, 4]
    parts = forecaster.fit(Y[:200], x).explain(steps, x)
    assert parts.columns.tolist() == ["baseline", "calendar", *([] if x is None else X.columns)]
    pd.testing.assert_series_equal(
        parts.sum(axis=1), forecaster.predict(steps, x), check_names=False
    )


@each_forecaster(["single", "auto", "direct"])
def test_each_part_is_its_true_effect(forecaster):
    parts = forecaster.set_params(holidays=FEASTS).fit(Y[:200], X).explain(14, X)
    heat = 2 * (X["heat"] - X["heat"][:200].median())
    expected = np.column_stack([-40 * IS_FEAST, heat, 30 * X["promotion"]])[200:]
    assert_allclose(parts.iloc[:, 1:], expected, atol=7)
    assert not parts["calendar"][7:].any()  # far from any feast


def test_a_closure_takes_the_whole_baseline():
    x = X.assign(closed=np.arange(214) % 11 == 4)
    parts = mrf.MultiresolutionForecaster().fit(Y.mask(x["closed"], 0)[:200], x).explain([3], x)
    baseline = parts["baseline"].item()
    assert baseline > 50 and parts.iloc[0].tolist() == [baseline, 0, 0, 0, -baseline]


def test_a_panel_has_parts_for_each_series_and_column():
    y = panel({"a": Y[:200], "b": 2 * Y[:190]}).assign(z=lambda table: 500 - table["y"])
    x = pd.concat({"a": X, "b": X}).rename(columns={"heat": "baseline"})
    forecaster = mrf.MultiresolutionForecaster().fit(y, x)
    parts = forecaster.explain(2, x)
    assert parts["z"].columns.tolist() == ["baseline", "calendar", "baseline_", "promotion"]
    assert_allclose(parts.T.groupby(level=0).sum().T, forecaster.predict(2, x))
    alone = mrf.MultiresolutionForecaster().fit(2 * Y[:190], X).explain(2, X)
    assert_allclose(parts.loc["b", "y"], alone)


@each_forecaster(WITH_X)
def test_no_step_depends_on_later_rows_of_X(forecaster):
    y = CURVED + 2 * X["heat"].shift(fill_value=15)[:200]
    results = []
    for x in (X, X.assign(heat=X["heat"].mask(np.arange(214) > 203, 1e4))):
        forecaster.fit(y, x, fh=range(1, 9))
        results.append(np.c_[forecaster.explain(X=x), forecaster.predict_interval(X=x)])
    assert_allclose(results[0][:4], results[1][:4], rtol=1e-12)
    assert not np.allclose(results[0][4], results[1][4])


@each_forecaster(["single", "auto"])
def test_the_plot_shows_the_parts_and_each_curve(forecaster):
    pytest.importorskip("matplotlib")
    forecaster.fit(CURVED, X, fh=2)
    top, added, heat, promotion = mrf.plot_explanation(forecaster, 7, X).axes
    assert len(forecaster.fh) == 2
    assert_allclose(top.lines[0].get_ydata(), forecaster.predict(7, X))
    drawn = np.transpose([line.get_ydata() for line in added.lines[:3]])
    assert_allclose(drawn, forecaster.explain(7, X).iloc[:, 1:])
    values, effects = heat.lines[0].get_data()
    assert values[effects.argmin()] == pytest.approx(15, abs=2)
    assert effects[[0, -1]].min() > 25
    assert promotion.patches[0].get_height() == 0 < promotion.patches[1].get_height()


@each_forecaster(WITH_X)
def test_reliance_ranks_the_inputs(forecaster):
    pytest.importorskip("matplotlib")
    x = X.assign(noise=np.random.default_rng(2).normal(size=214))
    figure = mrf.plot_reliance(forecaster.fit(Y[:200], x))
    [ax] = [ax for ax in figure.axes if "each input" in ax.get_xlabel()]
    assert [label.get_text() for label in ax.get_yticklabels()] == ["heat", "promotion", "noise"]
    expected = 100 * 2 * X["heat"].std() / Y.std()
    assert ax.patches[0].get_width() == pytest.approx(expected, rel=0.2)
