"""Invariants that must hold wherever features meet. Each seed draws one combination."""

import os
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge
from sklearn.tree import DecisionTreeRegressor
from sktime.datatypes import convert_to
from sktime.split import (
    CutoffSplitter,
    ExpandingGreedySplitter,
    ExpandingWindowSplitter,
    SlidingWindowSplitter,
)

from mrf_sktime import MultiresolutionForecaster as Single
from mrf_sktime import rolling_origin
from tests.helpers import FORECASTERS, seasonal

# One seed for each template. Set the variable to search further than the suite has time for.
each_seed = pytest.mark.parametrize("seed", range(int(os.environ.get("MRF_SKTIME_SEEDS", 11))))
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # of gaps

TEMPLATES = [
    *(FORECASTERS[name] for name in ("single", "direct", "auto")),
    FORECASTERS["selector"].clone().set_params(cv=ExpandingGreedySplitter(2, folds=4)),
    FORECASTERS["component"],
    Single("linear"),
    Single("elm", random_state=0),
    Single(Ridge(), anchor=False, threshold="soft"),
    Single(DecisionTreeRegressor(max_depth=2), strategy="direct", random_state=0),
    Single.classic((2, 4), 2),
    FORECASTERS["wavelet"],
]
DAYS = pd.date_range("2021-01-04", periods=200)
AXES = {
    "Mon to Sat": DAYS[DAYS.day_of_week < 6],
    "local hours": pd.date_range("2021-10-28", periods=200, freq="h", tz="Europe/Berlin"),
}
FEASTS = dict.fromkeys(DAYS[10::17], "feast")
AHEAD = 6  # rows of X beyond the end of y


class Draw(NamedTuple):
    template: Any
    parts: dict  # y of each series
    inputs: dict  # X of each series, or None
    steps: list
    rng: Any

    @property
    def y(self):
        return self.parts["a"]

    @property
    def X(self):
        return self.inputs["a"]

    def fitted(self, y, X):
        return self.template.clone().fit(y, X)

    def panel(self, names):
        y = pd.concat({name: self.parts[name].to_frame() for name in names})
        return y, None if self.X is None else pd.concat({name: self.inputs[name] for name in names})

    def splitter(self):
        n = len(self.y)
        return [
            ExpandingWindowSplitter(self.steps, n - 20, 4),
            SlidingWindowSplitter(self.steps, n - 24, 5),
            CutoffSplitter(np.array([n - 18, n - 9]), self.steps, n - 30),
            ExpandingGreedySplitter(test_size=3, folds=3),
        ][self.rng.integers(4)]


def draw(seed, salt, arrays=False, pooled=False):
    """Draw a forecaster, and three series with gaps and X. With ``arrays``, they fit in one."""
    rng = np.random.default_rng([seed, salt])
    template = TEMPLATES[seed % len(TEMPLATES)]
    if pooled and isinstance(template, Single):
        template = template.clone().set_params(pooling="global")
    kind = rng.choice(["none", "numbers", "lagged", "numbers" if arrays else "categories"])
    axis = "D" if arrays else rng.choice(["D", "D", "Mon to Sat", "local hours"])
    if not arrays and "holidays" in template.get_params() and rng.random() < 0.5:
        template = template.clone().set_params(holidays=FEASTS)
    parts, inputs, n = {}, {}, int(rng.integers(70, 110))
    for name in "abc":
        n, start = (n, "2021-01-04") if arrays else (n + 3, f"2021-01-0{rng.integers(1, 9)}")
        y = seasonal(n + AHEAD, seed=int(rng.integers(999)), start=start) - rng.choice([0, 100])
        y.index = AXES[axis][y.index[0].day :][: len(y)] if axis in AXES else y.index
        if template.get_params().get("holidays"):
            y -= 20 * y.index.tz_localize(None).normalize().isin(list(FEASTS))
        X = pd.DataFrame(rng.normal(size=(len(y), 2)), y.index, ["p", "q"])
        y = (y + (kind != "none") * 4 * X["p"]).rename("y")[:n]
        for gap in (slice(0, 3), slice(30, 36), slice(n - 15, n - 13), slice(n - 2, n)):
            if rng.random() < 0.3:
                y.iloc[gap] = np.nan
        if kind == "lagged":
            X["q"] = X["q"].shift(2)
        if kind == "categories":
            X["q"] = rng.choice(["u", "v", "w"], len(X))
        parts[name], inputs[name] = y, None if kind == "none" else X
    if arrays:
        parts = {name: y.reset_index(drop=True) for name, y in parts.items()}
        inputs = {k: X if X is None else X.reset_index(drop=True) for k, X in inputs.items()}
    return Draw(template, parts, inputs, [[1, 2, 3], [2, 5], [1]][rng.integers(3)], rng)


def assert_same(found, expected):
    assert np.isfinite(np.ravel(expected)).any()
    assert_allclose(np.ravel(found), np.ravel(expected), rtol=1e-6, atol=1e-6)


def distribution(model, steps, X):
    return np.c_[model.predict(steps, X), model.predict_interval(steps, X)]


@each_seed
def test_an_array_equals_pandas(seed):
    case = draw(seed, 0, arrays=True)
    n, names = len(case.y), "abc" if seed % 2 else "a"
    y, X = case.panel(names)
    cut, horizon = n - int(case.rng.integers(3, 9)), case.steps[-1]

    def rows(frame, start, stop):
        time = frame.index.get_level_values(-1)
        return frame[(time >= start) & (time < stop)]

    def array(frame, start, stop):
        if frame is None:
            return None
        table = rows(frame, start, stop).to_numpy()
        return table.reshape(3, stop - start, -1).swapaxes(1, 2) if seed % 2 else table

    start = case.rng.choice([0, cut])  # the whole series again, or what follows
    refit = bool(case.rng.integers(2))
    labelled = case.fitted(rows(y, 0, cut), X)
    plain = case.fitted(array(y, 0, cut), array(X, 0, cut))
    cv = ExpandingWindowSplitter([1], 1)
    assert_same(
        plain.update_predict(array(y, cut, n), cv, array(X, cut, n), update_params=False),
        labelled.update_predict(rows(y, cut, n), cv, X, update_params=False),
    )
    if not np.isnan(rows(y, cut, n)).all().item():
        assert_same(
            plain.predict_residuals(array(y, cut, n), array(X, cut, n)),
            labelled.predict_residuals(rows(y, cut, n), X),
        )
    labelled.update(rows(y, start, n), X, refit)
    plain.update(array(y, start, n), array(X, start, n), refit)
    future = array(X, case.rng.choice([0, n]), n + horizon)
    assert_same(plain.predict(case.steps, future), labelled.predict(case.steps, X))
    assert_same(plain.predict_var(case.steps, future), labelled.predict_var(case.steps, X))


@each_seed
def test_polars_and_xarray_equal_pandas(seed):
    package, kind = [("polars", "pl.DataFrame"), ("xarray", "xr.DataArray")][seed % 2]
    pytest.importorskip(package)
    case = draw(seed, 1, arrays=package == "xarray")
    y = case.y.to_frame()
    given, X = convert_to(y, kind), None if case.X is None else convert_to(case.X, kind)
    found = case.fitted(given[:-2], X).update(given[-2:], X).predict(case.steps, X)
    assert type(found) is type(given)
    expected = case.fitted(y, case.X).predict(case.steps, case.X)
    assert_same(found["y"] if package == "polars" else found, expected)


@each_seed
def test_a_panel_equals_its_series_alone_in_any_order(seed):
    case = draw(seed, 2)
    y, X = case.panel(case.rng.permutation(list("abc")).tolist())
    if seed % 2:
        y = y.sample(frac=1, random_state=seed)
    model = case.fitted(y, X)
    points, limits = model.predict(case.steps, X), model.predict_interval(case.steps, X)
    name = case.rng.choice(list("abc"))
    alone = case.fitted(case.parts[name], case.inputs[name])
    expected = distribution(alone, case.steps, case.inputs[name])
    assert_same(np.c_[points.loc[name], limits.loc[name]], expected)
    if model.get_tag("capability:insample"):
        assert_same(
            model.predict_residuals(y, X).loc[name], alone.predict_residuals(case.parts[name])
        )


@each_seed
def test_a_pool_ignores_the_order_of_its_series(seed):
    case = draw(seed, 3, pooled=True)
    results = []
    for names in ("abc", "cab"):
        y, X = case.panel(names)
        model = case.fitted(y, X)
        results.append(model.predict_quantiles(case.steps, X, [0.1, 0.5]).sort_index())
    assert_same(*results)


@each_seed
def test_an_update_equals_a_fresh_fit(seed):
    case = draw(seed, 4, pooled=seed % 3 == 0)
    y, X = case.panel("abc")
    late = y.groupby(level=0).cumcount(ascending=False).to_numpy()
    model = case.fitted(y[late >= 12] + (late[late >= 12, None] == 25), X)  # one value is revised
    for part in (y[late >= 5], y[late < 9]):
        model.update(part, X, update_params=bool(case.rng.integers(2)))
    revised = y[late == 25].dropna()
    model.update(revised if len(revised) else y, X)
    assert_same(distribution(model, case.steps, X), distribution(case.fitted(y, X), case.steps, X))


@each_seed
def test_a_fast_backtest_equals_refits(seed):
    case = draw(seed, 5)
    cv, expected = case.splitter(), []
    for train, test in cv.split(case.y):
        model = case.template.clone().fit(case.y.iloc[train], case.X, test - train[-1])
        expected.append(model.predict(X=case.X))
    assert_same(rolling_origin(case.template, cv, case.y, case.X).forecasts, expected)


@each_seed
def test_nothing_depends_on_later_values(seed):
    case = draw(seed, 6, pooled=seed % 2 == 0)
    y, X = case.panel("abc")
    cv = ExpandingWindowSplitter(case.steps, len(case.y) - 14, 6)
    origin = case.y.index[-9]
    changed = y.mul(np.where(y.index.get_level_values(-1) > origin, -30, 1), axis=0)
    results = []
    for each in (y, changed):
        backtest = rolling_origin(case.template, cv, each, X).forecasts
        late = each[each.index.get_level_values(-1).isin(case.y.index[-10:-7])]
        replayed = case.fitted(each, X).update_predict(late, None, X, update_params=False)
        results.append(
            np.r_[
                np.ravel(backtest[backtest.index.get_level_values(-1) <= origin]),
                np.ravel(replayed[replayed.index.get_level_values(-1) <= case.y.index[-8]]),
            ]
        )
    assert_same(*results)


@each_seed
def test_a_step_ignores_other_steps_and_earlier_calls(seed):
    case = draw(seed, 7)
    first, second = (
        case.fitted(case.y[:-8], case.X).update(case.y, case.X, update_params=False)
        for _ in range(2)
    )
    horizon = AHEAD if case.X is not None else 60
    everything = distribution(first, horizon, case.X)
    for step in (2, horizon - 1):
        assert_same(distribution(second, [step], case.X), everything[step - 1])
        assert_same(distribution(first, [step], case.X), everything[step - 1])
    if first.get_tag("capability:insample"):
        among = first.predict([-65, -20, -3, 0, 2], case.X)
        assert_same([second.predict([step]).item() for step in (-65, -20, -3, 0)], among[:4])
