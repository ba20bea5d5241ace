"""The objects that are saved in every format, and what each must repeat when it is opened.

Only the public API is used, so that the release of any format can write its files. The data of a
case must never change, because the files of older formats were made from it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import holidays
import numpy as np
import pandas as pd
from sklearn.ensemble import VotingRegressor
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVR
from sklearn.tree import ExtraTreeRegressor
from sktime.forecasting.trend import PolynomialTrendForecaster
from sktime.split import ExpandingWindowSplitter

import mrf_sktime as mrf
from tests.helpers import FORECASTERS, chaotic, panel, seasonal, shop

SHORT, LONG = seasonal(60), seasonal(440)
X = pd.DataFrame(
    {"x": np.cos(np.arange(450) ** 2), "even": ["yes", "no"] * 225}, seasonal(450).index
)
MESSY = SHORT.mask(np.arange(60) == 30).mask(np.arange(60) == 51, 1e9)
ZONED = SHORT.tz_localize(ZoneInfo("Europe/Berlin"))
NUMBERED = SHORT.set_axis(range(0, 300, 5))
PAIR = panel({"a": SHORT.to_period(), "b": SHORT.to_period() ** 2})
WITH_FAULTS = panel({"bad": SHORT.mask(np.arange(60) == 9, np.inf), "short": SHORT[:5], "z": SHORT})
SPARSE = SHORT.where(X["x"][:60] > 0, 0)
ODD = panel({"counter": SPARSE.cumsum(), "gap": SHORT.mask(np.arange(60) > 55), "sparse": SPARSE})
WINDOWS, TARGET = mrf.make_lag_windows(SHORT.to_numpy(), 8)
VOTE = VotingRegressor([(name, ExtraTreeRegressor(max_depth=3)) for name in "ab"])
CHAOTIC = pd.Series(chaotic(120))
SIX_DAYS = SHORT[SHORT.index.day_of_week < 6]
HOURS = pd.date_range(end="2021-10-31 01:00", periods=200, freq="h", tz=ZoneInfo("Europe/Berlin"))
WORKDAYS = pd.bdate_range("2021-01-04", periods=60, freq="C", holidays=["2021-02-15", "2021-03-30"])
OPEN_HOURS = pd.date_range(end=HOURS[-1], periods=500, freq="h")
OPEN_HOURS = OPEN_HOURS[OPEN_HOURS.day_of_week > 0]
HALF_MONTHS = pd.DatetimeIndex(pd.date_range("2021", periods=60, freq="SME").to_numpy())
WINTER = seasonal(440, start="2020-10-11")
WINTER = WINTER.where(WINTER.index.strftime("%m%d") != "1225", 20)
PEAKED = LONG.where(LONG.index.day != 5, 200)
DRIVERS = X.assign(closed=np.arange(450) % 11 == 0)
DRIVEN = (LONG + 30 * X["x"].abs() + 9 * X["x"].shift(fill_value=0)).mask(DRIVERS["closed"], 0)[
    :440
]
# Enough alike series to be saved as columns, with a few of other kinds among them.
MANY = panel(
    {
        **{f"s{seed}": seasonal(430 + seed, seed=seed) for seed in range(9)},
        **{"bad": WITH_FAULTS["y"]["bad"], "messy": MESSY, "peaked": PEAKED, "z": SHORT},
    }
)
CV = ExpandingWindowSplitter([1, 2], 50, 4)


def numbers(*results):
    return np.concatenate([np.ravel(np.asarray(each, dtype=float)) for each in results]).tolist()


class ForecasterCase(NamedTuple):
    """A forecaster that is saved before it has seen the last two rows of ``y``."""

    template: Any
    y: Any
    X: Any = None
    used: bool = False  # whether it has forecast before it is saved, which fills its caches

    def build(self):
        forecaster = self.template.clone().fit(self.y[:-2], self.X, fh=[1, 2, 3])
        if self.used:
            forecaster.predict_interval(2, self.X)
        return forecaster

    def promised(self, forecaster):
        """Return the point forecasts after loading and after a frozen update."""
        loaded = forecaster.predict(3, self.X)
        forecaster.update(self.y, self.X, update_params=False)
        return numbers(loaded, forecaster.predict(3, self.X))


class OtherCase(NamedTuple):
    build: Callable[[], Any]
    promised: Callable[[Any], list[float]]


def single(*arguments, **settings):
    return mrf.MultiresolutionForecaster(*arguments, random_state=0, **settings)


def continued(transformer):
    return numbers(
        transformer.transform(PAIR.groupby("id").tail(12)),
        transformer.update(PAIR, update_params=False).transform(PAIR.groupby("id").tail(2)),
    )


def scores(result):
    return numbers(result.forecasts, result.errors, result.score("mase", by="series"))


FORECASTER_CASES = {
    **{name: ForecasterCase(template, SHORT) for name, template in FORECASTERS.items()},
    "ets": ForecasterCase(
        mrf.WaveletForecaster(wavelet="d4", n_levels=1, sp=14, n_origins=1), SHORT
    ),
    "auto_long": ForecasterCase(FORECASTERS["auto"], LONG, X),
    "global": ForecasterCase(single(pooling="global", threshold="soft"), PAIR),
    "auto_used": ForecasterCase(FORECASTERS["auto"], LONG, used=True),
    "auto_odd": ForecasterCase(FORECASTERS["auto"], ODD),
    "many": ForecasterCase(single(on_error="naive"), MANY),
    "many_auto": ForecasterCase(
        mrf.AutoMultiresolutionForecaster(on_error="naive"), MANY, used=True
    ),
    "many_global": ForecasterCase(single(Ridge(), pooling="global", on_error="naive"), MANY),
    "falling": ForecasterCase(single(), pd.Series(np.linspace(50, 0, 40))),
    "direct_used": ForecasterCase(single(Ridge(), strategy="direct"), MESSY[:50], used=True),
    "messy": ForecasterCase(single(anchor=False), MESSY, used=True),
    "zoned": ForecasterCase(single(), ZONED),
    "six_days": ForecasterCase(single(), SIX_DAYS),
    "zoned_hours": ForecasterCase(single(), seasonal(200, 24).set_axis(HOURS)),
    "workdays": ForecasterCase(single(), seasonal(60, 5).set_axis(WORKDAYS)),
    "holidays": ForecasterCase(mrf.AutoMultiresolutionForecaster(holidays="US-IL"), WINTER),
    "own_holidays": ForecasterCase(
        single(holidays={"2021-02-03": "a", "2021-03-04": "b"}), SHORT, X
    ),
    "package_holidays": ForecasterCase(single(holidays=holidays.country_holidays("FR")), WINTER),
    "drivers": ForecasterCase(single(), DRIVEN, DRIVERS),
    "global_drivers": ForecasterCase(
        single(pooling="global"),
        panel({"a": DRIVEN[:80], "b": 2 * DRIVEN[:200]}),
        pd.concat({"a": DRIVERS, "b": DRIVERS}),
    ),
    "selector_drivers": ForecasterCase(
        FORECASTERS["selector"].clone().set_params(forecaster=single(), cv=CV), DRIVEN[:60], DRIVERS
    ),
    "line": ForecasterCase(single("linear"), DRIVEN[:80], DRIVERS),
    "month_days": ForecasterCase(single(), PEAKED[:-14]),
    "rare_sunday": ForecasterCase(single(), pd.concat([SIX_DAYS, SHORT[13:14]]).sort_index()),
    "closed_mondays": ForecasterCase(single(), seasonal(len(OPEN_HOURS), 24).set_axis(OPEN_HOURS)),
    "twice_a_month": ForecasterCase(single(), SHORT.set_axis(HALF_MONTHS)),
    "numbered": ForecasterCase(single("elm"), NUMBERED),
    "mlp": ForecasterCase(single("mlp"), SHORT, X),
    "direct_elm": ForecasterCase(single("elm", strategy="direct"), SHORT),
    "direct_vote": ForecasterCase(single(VOTE, strategy="direct"), SHORT, X),
    "chaotic": ForecasterCase(single("elm", aggregation=(2, 4)), CHAOTIC),
    "arima": ForecasterCase(mrf.ComponentForecaster("arima", aggregation=(2,), sp=None), SHORT),
    "naive": ForecasterCase(single(on_error="naive"), WITH_FAULTS),
    "selector_cv": ForecasterCase(
        FORECASTERS["selector"].clone().set_params(forecaster=single(Ridge()), cv=CV), SHORT
    ),
    "selector_levels": ForecasterCase(
        mrf.DEModelSelector(FORECASTERS["component"], cv=CV, aggregations=[(2,), (2, 4)]), SHORT
    ),
    "adapted": ForecasterCase(single(SVR()), SHORT, X),
    "selector_default": ForecasterCase(
        mrf.DEModelSelector(popsize=1, max_iter=0, random_state=0), SHORT
    ),
    "straight": ForecasterCase(
        mrf.ComponentForecaster(aggregation=(2,), threshold="hard"), pd.Series(np.arange(30.0))
    ),
    "nnetar": ForecasterCase(
        mrf.ComponentForecaster("nnetar", aggregation=(2,), random_state=0), MESSY
    ),
    "modes": ForecasterCase(FORECASTERS["emd"].clone().set_params(keep=[1, 2]), SHORT),
    "foreign": ForecasterCase(
        mrf.ComponentForecaster(PolynomialTrendForecaster(), aggregation=(2,)), SHORT
    ),
}
INVOICES = shop(1461, start="2019-01-01")[lambda y: y.index.day_of_week < 5].resample("MS").sum()
if "n_best" in mrf.DEModelSelector().get_params():  # the releases before format 9 lack these
    FORECASTER_CASES |= {
        "pooled": ForecasterCase(
            mrf.AutoMultiresolutionForecaster(pooling="global", holidays_by="id"),
            panel({"FR": SPARSE[:30], "IT": SHORT[28:30], "DE": SHORT[:32]}),
            panel(dict.fromkeys(["DE", "FR", "IT", "ES"], DRIVERS["closed"])),
        ),
        "leading": ForecasterCase(
            single(past_covariates="x"), SHORT + 30 * X["x"].shift(2, fill_value=0)[:60], X
        ),
        "bounded": ForecasterCase(single(floor=95, cap=None), MESSY + 50 * X["x"][:60], X),
        "young_year": ForecasterCase(
            mrf.AutoMultiresolutionForecaster(), seasonal(20, 12, "MS", start="2021-01-01")
        ),
        "few_values": ForecasterCase(mrf.AutoMultiresolutionForecaster(), SHORT[:7]),
        "working_days": ForecasterCase(single(holidays=["CN", {"2021-11-11": "sale"}]), INVOICES),
        "recent": ForecasterCase(single(half_life=20), SHORT),
        "selector_panel": ForecasterCase(
            mrf.DEModelSelector(
                single(),
                cv=CV,
                aggregations="keep",
                search_space={"log": [True, False]},
                n_best=2,
                scope="panel",
            ),
            PAIR,
        ),
    }
OTHER_CASES = {
    "unfitted": OtherCase(
        lambda: mrf.DEModelSelector(single("elm"), popsize=3),
        lambda selector: numbers(selector.popsize, selector.clone().forecaster.random_state),
    ),
    "series_transformer": OtherCase(
        lambda: mrf.HaarMultiresolutionTransformer((2, 4), threshold="soft").fit(
            PAIR.groupby("id").head(50)
        ),
        continued,
    ),
    "window_pipeline": OtherCase(
        lambda: make_pipeline(mrf.HaarWindowTransformer(), mrf.ELMRegressor(5, random_state=0)).fit(
            WINDOWS, TARGET
        ),
        lambda pipeline: numbers(pipeline.predict(WINDOWS[:3])),
    ),
    "one_column": OtherCase(
        lambda: mrf.HaarWindowTransformer().fit(WINDOWS[:, :1]),
        lambda transformer: numbers(transformer.transform(WINDOWS[:3, :1])),
    ),
    "backtest": OtherCase(lambda: mrf.rolling_origin(single(), CV, PAIR), scores),
    "backtest_limits": OtherCase(
        lambda: mrf.rolling_origin(single(), CV, SHORT, coverage=0.8),
        lambda result: numbers(scores(result), result.to_frame()[["lower", "upper"]][:3]),
    ),
    "nested": OtherCase(
        lambda: mrf.nested_evaluate(FORECASTERS["selector"], CV, SHORT, select_every=None),
        lambda result: numbers(
            scores(result), result.score("mrf_aic"), result.choices["inner_score"]
        ),
    ),
    "results": OtherCase(
        lambda: (
            mrf.haar_decompose(SHORT[:8], (2,)),
            mrf.modwt(SHORT[:8], "haar"),
            mrf.requirements((2, 4), 1),
            mrf.imodwt,
        ),
        lambda r: numbers(r[0].details[1:], r[3](r[1]), r[2].min_length),
    ),
}
CASES = FORECASTER_CASES | OTHER_CASES
OTHER_WAYS_CASE = "many"  # it is also saved through joblib and through sktime
