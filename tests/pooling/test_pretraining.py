"""A pool that is learned from one panel, and serves others."""

import pickle

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sktime.split import ExpandingGreedySplitter

import mrf_sktime as mrf
from tests.helpers import panel, seasonal
from tests.pooling.assortment import EXPECTED, STEPS, X, Y, fitted, items, pooled

DAILY = panel({name: seasonal(seed=seed) for seed, name in enumerate("abcd")})


def single():
    return mrf.MultiresolutionForecaster(pooling="global")


def test_a_pretrained_pool_serves_any_part_of_a_panel_alike():
    taught = pickle.loads(pickle.dumps(pooled().pretrain(Y, X)))
    expected = fitted().predict(STEPS, X)
    for part in ([0, 5], [2, 9, 4]):
        rows = X[items(X).isin(part)][::-1]  # its categories come in another order
        found = taught.clone().fit(Y[items(Y).isin(part)], rows).predict(STEPS, rows)
        assert_frame_equal(found, expected.loc[found.index], rtol=1e-6)
    alone = taught.fit(Y.loc[0].asfreq("W-MON"), X.loc[0]).predict(STEPS, X.loc[0])
    assert_allclose(alone, EXPECTED.loc[0][-8:], rtol=0.35)
    with pytest.raises(ValueError, match="pretrained with X"):
        taught.fit(Y)
    with pytest.raises(ValueError, match=r"pretrained on steps of W-MON, but y has steps of D"):
        taught.fit(DAILY, X.loc[0].resample("D").ffill())


def test_a_global_model_keeps_its_pretrained_weights():
    whole, young = single().fit(DAILY), seasonal(seed=9)[-30:]
    taught = single().pretrain(DAILY)
    for _ in range(2):
        assert_allclose(taught.fit(young[:-1]).update(young).weights_, whole.weights_["a"])
    joined = whole.update(panel({"e": young}), update_params=False)
    assert_allclose(joined.predict(7).loc["e", "y"], taught.predict(7))
    assert_allclose(taught.predict(7), seasonal(127, noise=0)[-7:], atol=4)
    assert taught.reset().fit(young).aggregation_ != whole.aggregation_["a"]


def test_a_new_item_in_a_frozen_global_model_gets_the_shared_lift():
    forecaster = single().fit(Y[items(Y) > 2], X).update(Y.loc[[0]], X, update_params=False)
    always, never = (forecaster.predict(1, X.assign(promotion=flag)).loc[0] for flag in (1, 0))
    assert 1.6 < (always / never).iloc[0, 0] < 2.4


def test_a_pool_that_saw_later_values_is_warned_of():
    taught = single().pretrain(DAILY)
    with pytest.warns(mrf.ModelWarning, match="after the origin 2021-02-22"):
        taught.fit(seasonal(50))
    with pytest.warns(mrf.ModelWarning, match="after the origin"):
        mrf.rolling_origin(taught, ExpandingGreedySplitter(3, folds=2), DAILY)


def test_pretraining_that_cannot_work_says_so():
    with pytest.warns(mrf.ModelWarning, match='no effect with pooling="local"'):
        mrf.AutoMultiresolutionForecaster().pretrain(DAILY)
    forecaster = pooled()
    with pytest.raises(ValueError, match="too few values"):
        forecaster.pretrain(pd.concat([DAILY.loc[["a"]][:1], DAILY.loc[["b"]][:2]]))
    assert forecaster.state == "new"
