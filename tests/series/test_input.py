"""Input as people really have it, for every forecaster."""

import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_series_equal

from mrf_sktime import HaarMultiresolutionTransformer, MultiresolutionForecaster
from tests.helpers import each_forecaster, seasonal

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
Y = seasonal(90).round()

SAME_SERIES = {
    "int": Y.astype(int),
    "float32": Y.astype("float32"),
    "nullable": Y.astype("Int64"),
    "object": Y.astype(object),
    "decimal": Y.map(Decimal),
    "digits": Y.astype(int).astype(str),
    "no freq": Y.set_axis(pd.DatetimeIndex(Y.index, freq=None)),
    "dates": Y.set_axis(Y.index.date),
    "iso": Y.set_axis(Y.index.strftime("%Y-%m-%d")),
    "seconds": Y.set_axis(Y.index.as_unit("s")),
    "reversed": Y[::-1],
    "shuffled": Y.sample(frac=1, random_state=0),
}


@each_forecaster()
def test_any_form_of_a_series_gives_the_same_forecast_and_is_left_unchanged(forecaster):
    expected = forecaster.fit(Y).predict(5)
    assert expected.index.equals(pd.date_range("2021-04-04", periods=5))
    for y in SAME_SERIES.values():
        before = y.copy()
        forecast = forecaster.fit(y).predict(5)
        assert list(forecast.index) == list(expected.index)
        assert_allclose(forecast, expected)
        assert_series_equal(y, before)
    assert_series_equal(forecaster.fit(Y.to_frame()).predict(5)["y"], expected)
    undated = forecaster.fit(Y.to_numpy()).predict(5)
    assert_allclose(forecaster.fit(Y.tolist()).predict(5), undated)
    reads_dates = hasattr(forecaster, "member_weights_")
    assert_allclose(undated, expected, rtol=0.01 if reads_dates else 1e-7)


@pytest.mark.parametrize("form", SAME_SERIES)
def test_the_transformer_reads_the_same_forms(form):
    rows = HaarMultiresolutionTransformer().fit_transform(SAME_SERIES[form])
    assert rows.index.equals(SAME_SERIES[form].index)
    assert_allclose(rows.sort_index(), HaarMultiresolutionTransformer().fit_transform(Y))


def test_arrow_values_and_stamps_are_read():
    pytest.importorskip("pyarrow")
    y = Y.astype("double[pyarrow]").set_axis(Y.index.astype("timestamp[us][pyarrow]"))
    assert_allclose(
        MultiresolutionForecaster().fit(y).predict(3), MultiresolutionForecaster().fit(Y).predict(3)
    )


@each_forecaster()
def test_changing_the_data_after_fit_changes_nothing(forecaster):
    y = Y.to_numpy(copy=True) - 100
    expected = forecaster.clone().fit(y).predict(5)
    forecaster.fit(y)
    y[:] = 0
    assert_allclose(forecaster.predict(5), expected)


def with_stamp(row, stamp):
    return Y.rename({Y.index[row]: pd.Timestamp(stamp)})


REFUSED = {
    r"'1\.234,5' at 2021-01-07.*decimal=": Y.astype(object).mask(
        Y.index == "2021-01-07", "1.234,5"
    ),
    r"'1\.234'.*thousands": pd.Series(["1.234", "987", "2.100"] * 9),
    r"'03/04/2021'.*format=": Y.set_axis(
        pd.date_range("2021-04-03", periods=90).strftime("%d/%m/%Y")
    ),
    r"infinity at 2021-01-06": Y.mask(Y.index == "2021-01-06", np.inf),
    r"duplicate stamp 2021-01-08": with_stamp(5, "2021-01-08"),
    r"2021-01-09 07:00:00.*regular spacing": with_stamp(5, "2021-01-09 07:00"),
    r"regular spacing": Y.set_axis(np.cumsum(np.arange(90) % 5 + 1)),
    r"2021-01-05 follows 1970-01-01": with_stamp(0, "1970-01-01"),
    r"look like dates": Y.set_axis(Y.index.strftime("%Y%m%d").astype(int)),
    r"no time stamp in row 3": with_stamp(3, None),
    r"set_index\('index'\)": Y.reset_index(),
    r"only missing": Y * np.nan,
    r"empty": Y[:0],
    r"unsupported type dict": {"a": 1},
    r"complex": Y + 1j,
    r"limit of 1e\+100": Y * 1e200,
}


@each_forecaster()
@pytest.mark.parametrize("message", REFUSED)
def test_ambiguous_input_is_refused_with_its_cause(forecaster, message):
    with pytest.raises((ValueError, TypeError), match=message):
        forecaster.fit(REFUSED[message])


@each_forecaster()
@pytest.mark.parametrize("rows", [[40, 41, 60], [0, 1], [88, 89]])
def test_missing_values_get_one_warning_and_keep_the_time_axis(forecaster, rows):
    y = Y.mask(np.isin(np.arange(90), rows))
    with pytest.warns(UserWarning, match=f"{len(rows)} missing") as caught:
        forecast = forecaster.fit(y).predict(7)
    assert len(caught) == 1 and forecast.index[0] == pd.Timestamp("2021-04-04")
    assert (forecast - seasonal(97, noise=0)[90:]).abs().mean() < 3
    assert np.isfinite(forecaster.predict_interval(7)).all(axis=None)
    if rows[0] == 40:
        with pytest.warns(UserWarning, match="first at 2021-02-13"):
            assert_series_equal(forecaster.fit(y.dropna()).predict(7), forecast)
    with pytest.raises(ValueError, match="missing values"):
        forecaster.set_params(missing="raise").fit(y)


def spiked(n):
    return seasonal(n).mask(np.arange(n) == n // 2, 1e9)


def mostly_zero(n):
    return seasonal(n) * 0 + (np.random.default_rng(0).random(n) < 0.08) * 4


EXTREME = {  # the series, and the range of a sensible forecast
    "constant": (lambda n: seasonal(n) * 0 + 7, 7, 7),
    "zero": (lambda n: seasonal(n) * 0, 0, 0),
    "mostly zero": (mostly_zero, -4, 4),
    "negative": (lambda n: -seasonal(n), -150, -80),
    "spike": (spiked, 50, 200),
    "level": (lambda n: 1e12 + (seasonal(n) / 10).round(), 1e12 + 7, 1e12 + 16),
    "tiny": (lambda n: 1e-12 * seasonal(n), 80e-12, 150e-12),
}


@each_forecaster()
@pytest.mark.parametrize("case", EXTREME)
@pytest.mark.parametrize("n", [90, 450])
def test_extreme_values_give_a_sensible_forecast(forecaster, case, n):
    make, low, high = EXTREME[case]
    with warnings.catch_warnings():
        if case == "spike":
            warnings.filterwarnings("ignore", ".*set aside as missing")
        forecaster.fit(make(n))
    assert forecaster.predict(14).between(low, high).all()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the forecast diverges")
        assert np.isfinite(forecaster.predict_interval(14)).all(axis=None)


@each_forecaster(["single", "auto", "component", "wavelet"])
@pytest.mark.parametrize("n", [1, 3])
def test_a_few_points_give_the_naive_forecast_with_a_warning(forecaster, n):
    with pytest.warns(UserWarning, match="naive"):
        forecaster.fit(Y[:n])
    is_mixed = len(getattr(forecaster, "member_weights_", ())) > 1
    assert_allclose(forecaster.predict(2), Y.iloc[n - 1], rtol=0.05 * is_mixed)
    assert np.isfinite(forecaster.predict_interval(2)).all(axis=None)
    assert forecaster.update(Y).predict(5).nunique() == 5


@each_forecaster(["selector", "emd"])
def test_three_points_are_too_few_for_explicit_settings(forecaster):
    with pytest.raises(ValueError, match=r"at least \d+"):
        forecaster.fit(Y[:3])


@each_forecaster()
def test_any_horizon_gives_the_matching_rows_of_the_full_forecast(forecaster):
    full = forecaster.fit(Y).predict(200)
    dates = full.index[[0, 2, 4]]
    for fh in (
        [1, 3, 5],
        (5, 3, 1),
        dates,
        list(dates),
        list(dates.strftime("%Y-%m-%d")),
        dates - Y.index[-1],
    ):
        assert_series_equal(forecaster.predict(fh), full[dates], check_freq=False)
    with pytest.raises(ValueError, match="limit of 100,000"):
        forecaster.predict(10**12)
    with pytest.raises(ValueError, match="limit of 100,000"):
        forecaster.predict([10**12])
    with pytest.raises(ValueError, match="off the regular spacing"):
        forecaster.predict([pd.Timestamp("2021-05-01 03:00")])


@each_forecaster(["single", "auto", "component", "wavelet", "emd"])
@pytest.mark.parametrize("row", [0, 45, 89])
def test_a_lone_absurd_value_counts_as_missing(forecaster, row):
    with pytest.warns(UserWarning, match="set aside"):
        forecast = forecaster.fit(Y.mask(np.arange(90) == row, -1e9)).predict(7)
    assert (forecast - seasonal(97, noise=0)[90:]).abs().mean() < 3
    assert (np.diff(forecaster.predict_interval(7)) < 50).all()


def test_a_lasting_jump_is_no_spike():
    with pytest.warns(UserWarning, match="is kept"):
        forecaster = MultiresolutionForecaster().fit(Y.mask(np.arange(90) > 87, 1e4 * Y))
    assert forecaster.predict(1).item() > 1e5
