import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.model_selection import (
    GridSearchCV,
    HalvingGridSearchCV,
    TimeSeriesSplit,
    cross_val_score,
)
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sktime.forecasting.compose import ForecastingPipeline, YfromX, make_reduction

from mrf_sktime import HaarMultiresolutionTransformer, MultiresolutionForecaster
from mrf_sktime import HaarMultiresolutionTransformer as Haar
from tests.helpers import panel, seasonal, slow_features

Y = seasonal(150)


@pytest.mark.parametrize("lag", [0, 1, 3])
def test_a_row_uses_values_up_to_its_lag(lag):
    rows = Haar((2, 5), n_coefficients=(3, 1, 2), lag=lag).fit_transform(Y)
    padded = np.r_[np.full(20, Y.iloc[0]), Y]
    expected = [slow_features(padded[: 21 + t - lag], (2, 5), (3, 1, 2)) for t in range(lag, 150)]
    assert_allclose(rows[lag:], expected, atol=1e-10)
    assert_allclose(rows[:lag], np.tile([0, 0, 0, 0, Y.iloc[lag], Y.iloc[lag]], (lag, 1)))
    assert rows.columns[1] == f"detail2_lag{2 + lag}"


def test_nan_warm_up_marks_each_feature_until_its_window_is_full():
    rows = Haar((2, 4), n_coefficients=2, warm_up="nan").fit_transform(Y)
    assert rows.isna().sum().tolist() == [2, 4, 4, 8, 4, 8]


@pytest.mark.parametrize("settings", [{}, {"warm_up": "nan"}, {"threshold": "soft"}])
@pytest.mark.parametrize("start", [20, 100, 149])
def test_a_continuation_gives_the_rows_of_the_whole(settings, start):
    transformer = Haar(**settings).fit(Y[: max(start, 100)])
    assert_frame_equal(transformer.transform(Y[start:]), transformer.transform(Y)[start:])


def test_update_extends_the_history():
    transformer = Haar().fit(Y[:50]).update(Y[50:100], update_params=False)
    assert_frame_equal(transformer.transform(Y[100:]), Haar().fit_transform(Y)[100:])


def test_rows_come_back_in_the_order_given():
    shuffled = Y.sample(frac=1, random_state=0)
    assert_frame_equal(Haar().fit_transform(shuffled), Haar().fit_transform(Y).loc[shuffled.index])


@pytest.mark.parametrize(
    ("fitted", "given", "reason"),
    [
        (Y[:100].to_numpy(), Y[100:].to_numpy(), "no index"),
        (Y[:100], Y[:100] + 1, "other values"),
        (Y[:100], Y[100:].reset_index(drop=True), "time axis"),
    ],
)
def test_an_ambiguous_history_is_announced(fitted, given, reason):
    with pytest.warns(UserWarning, match=reason):
        rows = Haar().fit(fitted).transform(given)
    assert_allclose(rows[1:], Haar().fit_transform(given)[1:])


def test_a_gap_before_the_continuation_is_filled_and_announced():
    with pytest.warns(UserWarning, match="5 missing"):
        rows = Haar((2,), n_coefficients=1).fit(Y[:100]).transform(Y[105:])
    assert rows.iloc[0].tolist() == pytest.approx([0, Y.iloc[99]])
    with pytest.raises(ValueError, match="missing"):
        Haar(missing="raise").fit(Y[:100]).transform(Y[105:])


def test_each_series_and_column_keeps_its_own_history():
    y = panel({"a": Y, "b": 2 * Y}).assign(z=lambda frame: -frame["y"])
    late = y.index.get_level_values("time") > Y.index[99]
    rows = Haar().fit(y[~late]).transform(y[late])
    assert_allclose(rows.loc["b"].filter(like="z__"), -2 * Haar().fit_transform(Y)[100:])


@pytest.mark.filterwarnings("error::UserWarning")
def test_grid_search_scores_equal_those_of_precomputed_features():
    pipeline = Pipeline([("haar", Haar((2, 4))), ("ridge", Ridge())])
    cv = TimeSeriesSplit(3)
    search = GridSearchCV(pipeline, {"haar__n_coefficients": [1, 3]}, cv=cv, error_score="raise")
    search.fit(Y.to_frame(), Y)
    features = Haar((2, 4), n_coefficients=3).fit_transform(Y)
    expected = cross_val_score(Ridge(), features, Y, cv=cv).mean()
    assert search.cv_results_["mean_test_score"][1] == pytest.approx(expected)
    assert len(search.predict(Y.to_frame()[-5:])) == 5


def test_the_target_does_not_leak():
    noise = pd.Series(np.random.default_rng(0).normal(size=600))
    pipeline = make_pipeline(Haar(), LinearRegression())
    assert cross_val_score(pipeline, noise.to_frame(), noise, cv=TimeSeriesSplit(3)).max() < 0.05


def test_it_feeds_a_sktime_pipeline():
    X, target = Y.to_frame(), Haar((2, 4)).fit_transform(Y).sum(axis=1)
    pipeline = ForecastingPipeline([Haar((2, 4)), YfromX(LinearRegression())])
    pipeline.fit(target[:140], X=X[:140], fh=range(1, 11))
    assert_allclose(pipeline.predict(X=X[140:]), target[140:])


def test_set_output_survives_fits_and_clones_and_works_in_compositions():
    y, haar = seasonal().to_frame(), HaarMultiresolutionTransformer((2, 4))
    framed = haar.clone().set_output(transform="pandas")
    for each in (framed, framed.clone(), clone(framed)):
        assert each.fit(y.to_numpy()).transform(y.to_numpy()).columns[0] == "detail2_lag1"
    for each in (make_pipeline(haar, StandardScaler()), ColumnTransformer([("h", haar, ["y"])])):
        assert each.set_output(transform="pandas").fit_transform(y).index.equals(y.index)


def test_names_follow_scikit_learn():
    y = pd.DataFrame({"a": seasonal(), "b": seasonal(seed=1)})
    unnamed, named = (HaarMultiresolutionTransformer((2,)).fit(each) for each in (y.to_numpy(), y))
    assert unnamed.n_features_in_ == 2 and not hasattr(unnamed, "feature_names_in_")
    assert unnamed.get_feature_names_out(["y", "z"])[0] == "y__detail2_lag1"
    assert named.feature_names_in_.tolist() == ["a", "b"]
    with pytest.raises(ValueError, match="not equal to feature_names_in_"):
        named.get_feature_names_out(["y", "z"])


def test_as_a_reduction_s_transformer_it_gives_the_classic_model_and_never_its_own_target():
    def reduction(lag):
        haar = HaarMultiresolutionTransformer((2, 4), lag=lag)
        regressor = LinearRegression(fit_intercept=False)
        return make_reduction(regressor, transformers=[haar], window_length=None, pooling="global")

    y = seasonal(60).to_period()
    expected = MultiresolutionForecaster.classic((2, 4), 2).fit(y).predict(2)
    assert_allclose(
        reduction(1).fit(panel({"a": y, "b": y})).predict([1, 2]).loc["b", "y"], expected
    )
    with pytest.raises(ValueError, match="truncate_start"):
        reduction(0).fit(panel({"a": y, "b": y}))


@pytest.mark.parametrize("lag", [1, 3])
def test_a_row_without_a_past_does_not_spoil_a_pipeline(lag):
    y, haar, cv = 900 + seasonal(300), Haar((2, 7), lag=lag), TimeSeriesSplit(2, test_size=60)
    score = {"cv": cv, "scoring": "neg_mean_absolute_error"}
    piped = cross_val_score(make_pipeline(haar, Ridge()), y.to_frame(), y, **score)
    by_hand = cross_val_score(Ridge(), haar.fit_transform(y)[lag:], y[lag:], **score)
    assert piped.mean() / by_hand.mean() < 1.05


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("gap", [-1, 1])
def test_a_row_without_a_past_sees_neither_its_target_nor_a_new_series_future(gap):
    y = Y.mask(np.arange(150) == gap)
    first_row = Haar().fit_transform(y).iloc[0]
    assert Haar().fit_transform(y.mask(np.arange(150) == 0, 7)).iloc[0].equals(first_row)
    assert Haar().fit(y).transform(2 * y).iloc[0].equals(first_row)


def test_the_remedy_for_splitters_that_leave_rows_out_works():
    remedy, haar, cv = "transform the whole series first", Haar((2, 7)), TimeSeriesSplit(2, gap=5)
    with pytest.warns(UserWarning, match=remedy) as caught:
        cross_val_score(make_pipeline(haar, Ridge()), Y.to_frame(), Y, cv=cv)
    with pytest.raises(ValueError, match=f"no regular spacing.*{remedy}") as refused:
        haar.fit(Y.sample(30, random_state=0))
    assert "zero" not in f"{caught[0].message}{refused.value}"
    search = HalvingGridSearchCV(Ridge(), {"alpha": [0.1, 1, 1e6]}, cv=cv, random_state=0)
    assert search.fit(haar.fit_transform(Y), Y).best_score_ > 0.7
