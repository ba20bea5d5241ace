"""Frequencies, labels and clock changes."""

import numpy as np
import pandas as pd
import pytest

from mrf_sktime import MultiresolutionForecaster
from tests.helpers import walk

PERIODS = {
    "15min": (96, 672),
    "h": (24, 168),
    "D": (7, 365),
    "2D": (7, 182),
    "W-WED": (52,),
    "2W-MON": (26,),
    "B": (5, 260),
    "MS": (12,),
    "ME": (12,),
    "BME": (12,),
    "2MS": (6,),
    "QS": (4,),
    "QE-NOV": (4,),
    "YS": (),
}


def check_labels(index, absent=()):
    """Fit on all but the last five stamps, and expect exactly those back."""
    y = pd.Series(walk(len(index) - 5), index[:-5])
    model = MultiresolutionForecaster().fit(y.drop(y.index[list(absent)]))
    assert model.predict(5).index.equals(index[-5:])
    assert model.predict(5).index.dtype == index.dtype
    assert len(model._fitted_panel.panel.histories[0].values) == len(y)
    model.update(pd.Series([50.0], index[-5:-4]), update_params=False)
    assert model.predict(4).index.equals(index[-4:])
    if index.dtype.kind != "i":
        assert model.predict(index[-2:]).equals(model.predict([3, 4]))
    return model


@pytest.mark.filterwarnings("ignore:y has 3 missing")
@pytest.mark.parametrize("freq", PERIODS)
@pytest.mark.parametrize("absent", [None, (), (1, 20, 21)])
def test_dates_continue_and_suggest_their_seasons(freq, absent):
    index = pd.date_range("1990-03-07", periods=60, freq=freq)
    model = check_labels(
        index if absent is None else pd.DatetimeIndex(index, freq=None), absent or ()
    )
    assert model._fitted_panel.panel.histories[0].grid.calendar == PERIODS[freq]


@pytest.mark.filterwarnings("ignore:y has 1 missing")
@pytest.mark.parametrize(
    "index",
    [
        pd.period_range("2000-01", periods=40, freq="M"),
        pd.period_range("2000-01", periods=40, freq="2M"),
        pd.period_range("2000", periods=40, freq="Q"),
        pd.Index(np.arange(1980, 2020)),
        pd.RangeIndex(10, 210, 5),
        pd.date_range("2000-01-15", periods=40, freq=pd.DateOffset(months=1)),
    ],
)
@pytest.mark.parametrize("absent", [(), (7,)])
def test_periods_and_integers_continue(index, absent):
    check_labels(index, absent)


@pytest.mark.parametrize(
    "freq", ["bh", "SMS", pd.offsets.CustomBusinessDay(holidays=["2021-02-01"])]
)
def test_any_pandas_frequency_is_followed(freq):
    index = pd.date_range("2021-01-04 09:00", periods=45, freq=freq)
    assert (
        MultiresolutionForecaster()
        .fit(pd.Series(walk(30), index[:30]))
        .predict(15)
        .index.equals(index[30:])
    )


@pytest.mark.filterwarnings("ignore:y has 1 missing")
@pytest.mark.parametrize("change", ["2021-03-28 03:00", "2021-10-31 03:00"])
@pytest.mark.parametrize("freq", ["h", "D", "W-SUN"])
@pytest.mark.parametrize("after", [2, 20])
@pytest.mark.parametrize("absent", [None, (), (3,)])
def test_local_time_crosses_clock_changes(change, freq, after, absent):
    last = pd.date_range(change, periods=after + 1, freq=freq, tz="Europe/Berlin")[-1]
    index = pd.date_range(end=last, periods=60, freq=freq)
    check_labels(index if absent is None else pd.DatetimeIndex(index, freq=None), absent or ())


def test_days_in_utc_stay_so_in_local_time():
    check_labels(
        pd.date_range("2021-02-20", periods=60, freq="D", tz="UTC").tz_convert("Europe/Berlin")
    )


def test_text_with_changing_offsets_is_read_as_instants():
    index = pd.date_range("2021-10-30", periods=60, freq="h", tz="Europe/Berlin")
    forecast = (
        MultiresolutionForecaster().fit(pd.Series(walk(59), index[:59].astype(str))).predict(1)
    )
    assert forecast.index[0] == index[59]


def test_a_horizon_past_the_last_date_is_explained():
    y = pd.Series(walk(30), pd.date_range("2000", periods=30, freq="D", unit="ns"))
    with pytest.raises(ValueError, match="later than pandas can store"):
        MultiresolutionForecaster().fit(y).predict([99_000])
