"""The objects of dateutil, xarray, polars and skpro, as those libraries mean them."""

import numpy as np
import pandas as pd
import pytest
from dateutil import tz
from numpy.testing import assert_allclose
from sktime.split import ExpandingGreedySplitter

import mrf_sktime as mrf
from mrf_sktime import MultiresolutionForecaster as Forecaster
from tests.helpers import panel, seasonal

Y = seasonal(80)


@pytest.mark.parametrize(
    ("zone", "twin"), [(tz.tzutc(), "UTC"), (tz.tzoffset(None, 3600), "+01:00")]
)
def test_a_zone_of_dateutil_acts_like_that_of_pandas(zone, twin, tmp_path):
    hours = pd.date_range("2024-03-24", periods=200, freq="h", tz=twin)
    y = panel({key: seasonal(200, seed=n).set_axis(hours) for n, key in enumerate("ab")})
    early = y.index.get_level_values(-1) < hours[180]

    def results(y):
        model = mrf.AutoMultiresolutionForecaster().fit(y[early]).update(y[~early])
        model.save(tmp_path / "model")
        loaded = type(model).load_from_path(tmp_path / "model.zip")
        backtest = mrf.rolling_origin(Forecaster(), ExpandingGreedySplitter(3, 2), y)
        table = mrf.forecast_table(loaded, 3, totals=[[]])
        return [*loaded.predict_interval(3).to_numpy().flat, backtest.score(), *table["forecast"]]

    assert_allclose(results(y.tz_convert(zone, level=-1)), results(y))


@pytest.mark.parametrize("dims", [("station", "when"), ("when", "station"), ("when",)])
def test_an_xarray_is_forecast_along_its_dates_and_keeps_its_form(dims):
    xarray = pytest.importorskip("xarray")
    frame = pd.DataFrame({"a": Y, "b": 2 * Y}).rename_axis(index="when", columns="station")
    expected = Forecaster().fit(frame).predict(2)
    data, expected = (
        xarray.DataArray(each if len(dims) > 1 else each["a"], name="flow").transpose(*dims)
        for each in (frame, expected)
    )
    found = Forecaster().fit(data.isel(when=slice(70))).update(data.T).predict(2)
    xarray.testing.assert_allclose(found, expected)
    assert found.name == "flow"


def test_an_xarray_without_dates_is_forecast_along_the_dimension_named_time():
    xarray = pytest.importorskip("xarray")
    data = xarray.DataArray(np.array([Y, 2 * Y, 3 * Y]), dims=("station", "time"))
    assert dict(Forecaster().fit(data).predict(2).sizes) == {"station": 3, "time": 2}


@pytest.mark.parametrize("keys", [{}, {"__index__shop": "a"}, {"__index__shop": 7}])
@pytest.mark.parametrize("unit", [None, "ms", "us"])
def test_a_polars_forecast_joins_its_actual_values(keys, unit):
    polars = pytest.importorskip("polars")
    days = polars.Series(Y.index.date.tolist()).cast(polars.Datetime(unit) if unit else polars.Date)
    table = polars.DataFrame({**keys, "__index__day": days, "y": Y.to_numpy()})
    found = Forecaster().fit(table[:73]).predict(7)
    assert len(found.join(table, on=[*keys, "__index__day"])) == 7


def test_score_matches_series_columns_and_stamps_by_name():
    wide = pd.DataFrame({7: Y, 12: 10 * Y})
    long = wide.T.stack().to_frame("y")
    expected = (Forecaster().fit(wide[:73]).predict(7) / wide[73:] - 1).abs().mean(axis=None)
    assert Forecaster().fit(wide[:73]).score(wide[::-1][[12, 7]], fh=7) == pytest.approx(expected)
    model = Forecaster().fit(long.groupby(level=0).head(73))
    for actual in (long, long[::-1].rename(str, level=0), long.groupby(level=0).tail(7)):
        assert model.score(actual, fh=7) == pytest.approx(expected)
    with pytest.raises(ValueError, match="lacks the series 12"):
        model.score(long[:80], fh=7)
    with pytest.raises(ValueError, match="actual values of the steps"):
        model.score(long, fh=9)


def test_a_distribution_passes_nan_on_and_has_a_mass_at_zero():
    pytest.importorskip("skpro")
    sold = pd.Series(np.random.default_rng(0).poisson(0.4, len(Y)), Y.index)
    counts, amounts = (Forecaster().fit(y).predict_proba(3) for y in (sold, Y))
    zeros = pd.DataFrame(0.0, counts.index, counts.columns)
    for method in (counts.cdf, counts.ppf, counts.pdf, counts.log_pdf, counts.pmf):
        assert method(zeros * np.nan).isna().all(axis=None)
    assert_allclose(counts.pmf(zeros), counts.cdf(zeros))
    assert (counts.pmf(zeros) > 0.3).all(axis=None) and not counts.pmf(zeros - 1).any(axis=None)
    assert not amounts.pmf(amounts.mean()).any(axis=None)
