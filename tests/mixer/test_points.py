"""``point``, and the agreement of points, quantiles, variances and distributions."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import ndtri
from sktime.split import ExpandingWindowSplitter

from mrf_sktime import AutoMultiresolutionForecaster as Auto
from mrf_sktime import rolling_origin
from mrf_sktime.core import quantile_knots
from mrf_sktime.forecasting import distribution
from tests.helpers import each_forecaster, panel, seasonal

RNG = np.random.default_rng(1)
SPARSE = pd.Series(RNG.poisson(0.3, 200), pd.date_range("2021-01-04", periods=200), float, "y")
DAYS, SUN = seasonal(200), np.sin(np.arange(720) * np.pi / 12)
SOLAR = pd.Series(
    np.maximum(SUN - 0.1, 0) * RNG.uniform(5, 9, 720), pd.date_range("2021", periods=720, freq="h")
)


def best_sellers(days, count):
    """Twenty units a day and a few huge orders, in a shop that closes on Saturdays."""
    rng, stamps = np.random.default_rng(0), pd.date_range("2021", periods=days)
    huge = (rng.random((days, count)) < 0.04) * rng.lognormal(np.log(300), 0.5, (days, count))
    is_open = (stamps.weekday != 5)[:, None]
    return pd.DataFrame((rng.poisson(20, huge.shape) + huge) * is_open, stamps)


BEST_SELLER = best_sellers(200, 1)[0]
EVEN_LEVELS = ((np.arange(20_000) + 0.5) / 20_000).tolist()


@pytest.mark.parametrize(
    ("y", "point"),
    [
        (SPARSE, "mean"),
        (SPARSE.where(SPARSE.index.day_of_week < 6, 0), "mean"),
        (SPARSE.where(RNG.random(200) < 0.2, 0), "mean"),
        (DAYS.where(RNG.random(200) > 0.3, 0), "mean"),
        (DAYS.where(RNG.random(200) > 0.05, 0), "median"),
        (DAYS.where(DAYS.index.day_of_week < 5, 0), "median"),
        (DAYS.where(np.arange(200) > 150, 0), "median"),
        (pd.concat([SPARSE[:90], DAYS[90:]]), "median"),
        (SOLAR, "median"),
        (BEST_SELLER, "mean"),
        (BEST_SELLER.where(BEST_SELLER > 0, 20), "median"),
        (SOLAR**4, "median"),
    ],
)
def test_auto_gives_the_mean_only_for_irregular_zeros_or_lumpy_demand(y, point):
    model = Auto().fit(y)
    assert model.point_ == point
    assert model.predict(7).equals(Auto(point=point).fit(y).predict(7))


def test_the_mean_of_sparse_demand_is_its_rate_and_the_median_is_nothing():
    assert Auto().fit(SPARSE).predict(28).mean() == pytest.approx(0.3, rel=0.3)
    assert Auto(point="median").fit(SPARSE).predict(28).max() < 0.1


def test_the_means_of_best_sellers_with_huge_orders_add_up_and_fall_on_the_open_days():
    y = best_sellers(364, 80)
    forecast = Auto(point="mean").fit(y).predict(28)
    assert forecast.mean(axis=None) == pytest.approx(y.mean(axis=None), rel=0.1)
    assert forecast[forecast.index.weekday == 5].mean(axis=None) < 0.1 * y.mean(axis=None)


def test_the_means_of_spare_parts_that_slowly_die_away_are_off_by_an_eighth_at_most():
    rng, months = np.random.default_rng(0), pd.date_range("2015", periods=72, freq="MS")
    rates = rng.lognormal(np.log(0.15), 0.5, 400) * 0.95 ** (np.arange(72)[:, None] / 12)
    y = pd.DataFrame(rng.poisson(rates) * (1 + rng.poisson(2, rates.shape)), months)
    forecast = Auto().fit(y[:60]).predict(12)
    assert forecast.mean(axis=None) == pytest.approx(3 * rates[60:].mean(), rel=0.125)


@pytest.mark.parametrize("y", [SPARSE, DAYS, SOLAR, DAYS - 105])
def test_the_points_are_the_median_and_the_mean_of_the_quantiles(y):
    median, mean = (Auto(point=point).fit(y) for point in ("median", "mean"))
    quantiles = mean.predict_quantiles(12, alpha=EVEN_LEVELS)
    assert quantiles.equals(median.predict_quantiles(12, alpha=EVEN_LEVELS))
    assert_allclose(median.predict(12), median.predict_quantiles(12, alpha=0.5).iloc[:, 0])
    assert_allclose(mean.predict(12), quantiles.mean(axis=1), rtol=2e-3, atol=2e-3)


def test_each_series_and_each_fold_has_its_own_point():
    assert Auto().fit(panel({"a": SPARSE, "b": DAYS})).point_.tolist() == ["mean", "median"]
    result = rolling_origin(Auto(), ExpandingWindowSplitter([1, 2], 190, 4), SPARSE)
    assert_allclose(np.ravel(result.forecasts)[:2], Auto(point="mean").fit(SPARSE[:190]).predict(2))


def test_an_unknown_point_is_refused():
    with pytest.raises(ValueError, match=r"point.*median"):
        Auto(point="mode").fit(DAYS)


def test_every_level_works_and_quantiles_may_be_skewed():
    levels = [1e-300, 1e-15, 1e-4, 0.05, 0.5, 0.95, 0.9999, 1 - 1e-16]
    quantiles = (
        Auto().fit(np.random.default_rng(1).lognormal(size=300)).predict_quantiles(5, alpha=levels)
    )
    assert np.isfinite(quantiles).all(axis=None) and (np.diff(quantiles) >= 0).all()
    low, median, high = quantiles.iloc[0, 3:6]
    assert high - median > 2 * (median - low)


def test_normal_knots_give_a_normal_distribution():
    knots, levels = (
        quantile_knots.with_tails(3 + 2 * ndtri(quantile_knots.LEARNED_LEVELS)),
        [1e-6, 0.37],
    )
    quantiles = quantile_knots.interpolate_knots(knots, quantile_knots.SCORES, ndtri(levels))
    assert_allclose(quantiles, stats.norm(3, 2).ppf(levels))
    assert quantile_knots.mean_of(knots) == pytest.approx(3)
    assert quantile_knots.moments_of(3 + 2 * quantile_knots.FINE_SCORES) == pytest.approx(
        (3, 4), rel=1e-5
    )


@each_forecaster(["auto", "single"])
@pytest.mark.parametrize("y", [SPARSE, DAYS])
def test_the_variance_is_that_of_the_quantiles(forecaster, y):
    quantiles = forecaster.fit(y).predict_quantiles(5, alpha=EVEN_LEVELS)
    assert_allclose(forecaster.predict_var(5)["y"], quantiles.var(axis=1), rtol=0.03)


def test_skpro_s_distribution_repeats_the_quantiles():
    pytest.importorskip("skpro")
    model, levels = Auto(point="mean").fit(panel({"a": SPARSE, "b": DAYS})), [0.03, 0.5, 0.87]
    found = model.predict_proba(3)
    pd.testing.assert_frame_equal(found.quantile(levels), model.predict_quantiles(alpha=levels))
    pd.testing.assert_frame_equal(found.mean(), model.predict(), rtol=1e-4)
    pd.testing.assert_frame_equal(found.var(), model.predict_var())
    high = found.ppf(0.87)
    assert_allclose(found.cdf(high), 0.87)
    assert_allclose(found.pdf(high), (found.cdf(high + 1e-7) - 0.87) / 1e-7, rtol=1e-4)
    assert found.cdf(-1).max(axis=None) == 0 and found.cdf(1e9).min(axis=None) == 1
    assert found.cdf(0).iloc[0, 0] > 0.3  # the chance of no sale
    assert found.iat[4, 0].ppf(0.87) == found.iloc[[4]].ppf(0.87).iloc[0, 0] == high.iloc[4, 0]
    assert found.sample(5).shape == (30, 1)


def test_without_skpro_the_distribution_is_normal_with_the_same_variance(monkeypatch):
    monkeypatch.setattr(distribution, "find_spec", lambda name: None)
    model = Auto().fit(DAYS)
    assert_allclose(model.predict_proba(3).mean()["y"], model.predict())
    assert_allclose(model.predict_proba().var(), model.predict_var())
