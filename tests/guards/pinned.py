"""What every kind of forecaster gives on seeded series, so that no change slips in unseen.

After a change that is meant to alter forecasts, run ``python -m tests.guards.pinned`` and read
the difference in pinned.json.
"""

import json
import warnings
from functools import partial
from pathlib import Path

import pandas as pd
from sklearn.linear_model import Ridge
from sktime.split import ExpandingGreedySplitter, ExpandingWindowSplitter, SlidingWindowSplitter

import mrf_sktime as mrf
from tests.helpers import FORECASTERS, office, panel, seasonal
from tests.saved.cases import DRIVEN, DRIVERS, FORECASTER_CASES, WINTER, numbers, single

PINS = Path(__file__).with_name("pinned.json")
LEVELS = [0.05, 0.5, 0.9]
KEPT_NUMBERS = 24  # of each result, evenly spread

Auto = mrf.AutoMultiresolutionForecaster
CLOCK_CHANGE = office(pd.date_range(end="2021-11-01", periods=400, freq="h", tz="Europe/Berlin"))
RAGGED = panel(
    {"a": seasonal(90), "ended": seasonal(80, seed=1), "late": 2 * seasonal(90, seed=2)[70:]}
)
EASTER_X = DRIVERS.set_axis(pd.date_range("2021-01-25", periods=len(DRIVERS)))
EASTER = DRIVEN.set_axis(EASTER_X.index[: len(DRIVEN)])[:436].mask(
    lambda y: y.index.isin(pd.to_datetime(["2021-04-02", "2021-12-25", "2022-01-01"])), 30
)


def forecasts(case):
    """Return the results of a fresh fit, and those after a frozen update."""
    forecaster, X = case.template.clone().fit(case.y[:-2], case.X), case.X
    results = {"points": forecaster.predict(3, X)}
    results["quantiles"] = forecaster.predict_quantiles([1, 3], X, LEVELS)
    results["parts"] = forecaster.explain(2, X)
    if forecaster.get_tag("capability:insample"):
        results["in sample"] = forecaster.predict([-9, 0])
    results["updated"] = forecaster.update(case.y, X, update_params=False).predict([1, 8], X)
    return results


def special_days(forecaster):
    """Good Friday is nine steps ahead."""
    forecaster.fit(EASTER, EASTER_X)
    return {
        "points": forecaster.predict(12, EASTER_X),
        "quantiles": forecaster.predict_quantiles([4, 9], EASTER_X, LEVELS),
    }


def backtest(forecaster, cv, y, X=None, run=mrf.rolling_origin, **settings):
    result = run(forecaster, cv, y, X, **settings)
    table = result.to_frame()
    return {name: table[name] for name in ("forecast", "lower", "upper") if name in table}


def backtests():
    last, both = ExpandingGreedySplitter(3, 4), {"refit_every": 3, "coverage": 0.8}
    across = ExpandingWindowSplitter([1, 2, 3], 370, 2)
    sliding, selector = SlidingWindowSplitter([1, 2], 12, 9), FORECASTERS["selector"]
    for_all = selector.clone().set_params(scope="panel", n_best=2)
    nested = partial(backtest, run=mrf.nested_evaluate, select_every=2, coverage=0.8)
    return {
        "auto": partial(backtest, Auto(holidays="DE"), last, WINTER, **both),
        "auto, drivers": partial(backtest, Auto(), last, DRIVEN, DRIVERS, **both),
        "auto, clock": partial(backtest, Auto(), across, CLOCK_CHANGE, refit_every=None),
        "single, clock": partial(backtest, single(), across, CLOCK_CHANGE, refit_every=5),
        "linear, clock": partial(backtest, single("linear"), across, CLOCK_CHANGE),
        "single, panel": partial(backtest, single(), last, RAGGED, **both),
        "sliding": partial(backtest, single(Ridge()), sliding, RAGGED, refit_every=2),
        "pool": partial(backtest, single(pooling="global"), sliding, RAGGED, **both),
        "components": partial(backtest, FORECASTERS["component"], last, seasonal(70), **both),
        "nested": partial(nested, selector, last, seasonal(70)),
        "nested, panel": partial(nested, for_all, ExpandingGreedySplitter(2, 2), RAGGED),
    }


# Boosted trees are not pinned: one split that rounding turns changes all the later ones.
RESULTS = {
    **{
        name: partial(forecasts, case)
        for name, case in FORECASTER_CASES.items()
        if name != "pooled"
    },
    "special days, auto": partial(special_days, Auto(holidays="DE")),
    "special days, single": partial(special_days, single(holidays="DE")),
    "late in a pool": lambda: {
        "quantiles": single(pooling="global").fit(RAGGED).predict_quantiles(2, alpha=LEVELS)
    },
    **{f"backtest: {name}": run for name, run in backtests().items()},
}


def results_of(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # of gaps and short series
        results = {part: numbers(result) for part, result in RESULTS[name]().items()}
    return {part: values[:: -(-len(values) // KEPT_NUMBERS)] for part, values in results.items()}


if __name__ == "__main__":
    lines = [
        f"{json.dumps(f'{name} / {part}')}: {json.dumps([float(f'{x:.9g}') for x in values])}"
        for name in RESULTS
        for part, values in results_of(name).items()
    ]
    PINS.write_text("{\n" + ",\n".join(lines) + "\n}\n")
