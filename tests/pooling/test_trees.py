"""The pooled member's arithmetic, against LightGBM's own and against plain loops."""

import builtins

import lightgbm
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mrf_sktime.models.pooled.pool_windows import Stretches, Trailing
from mrf_sktime.models.pooled.trees import BoostedTrees, import_lightgbm


@pytest.mark.parametrize(("seed", "n_leaves", "least"), [(0, 32, 3), (1, 5, 20), (2, 8, 400)])
def test_numpy_repeats_lightgbm(seed, n_leaves, least):
    rng = np.random.default_rng(seed)
    table = rng.normal(size=(600, 4)).round(1).astype(np.float32)
    table[rng.random(600) < 0.2, 0] = np.nan
    target = np.nan_to_num(table[:, 0], nan=3) * table[:, 1] + np.sin(table[:, 2:]).sum(axis=1)
    settings = {"num_leaves": n_leaves, "min_data_in_leaf": least, "verbose": -1, "num_threads": 1}
    booster = lightgbm.train(settings, lightgbm.Dataset(table, 5 + target), 20)
    asked = rng.normal(size=(30, 5, 4)).round(1).astype(np.float32)
    asked[rng.random(asked.shape) < 0.2] = np.nan  # also where training met none
    asked[..., 1], asked[..., 3] = asked[:, :1, 1], np.nan
    features = {"c": asked[..., 2], "a": asked[..., 0], "b": asked[:, :1, 1]}
    found = BoostedTrees.of(booster, ("a", "b", "c", "absent")).predict(features, (30, 5))
    assert_allclose(found.ravel(), booster.predict(asked.reshape(-1, 4)), rtol=1e-12)


def test_trailing_means_read_only_their_stretch():
    rng = np.random.default_rng(0)
    table = np.where(rng.random((3, 20)) < 0.3, np.nan, rng.normal(size=(3, 20)))
    rows, starts, ends = rng.integers([0, -5, -3], [3, 20, 25], (200, 3)).T
    stops, widths = rng.integers([-3, 1], [25, 12], (200, 2)).T
    seen = Stretches(rows[:, None], starts[:, None], ends[:, None])
    found = Trailing(table).mean(seen, widths[:, None], stops[:, None])[:, 0]
    for row, start, end, stop, width, mean in zip(
        rows, starts, ends, stops, widths, found, strict=True
    ):
        values = [
            v for t, v in enumerate(table[row]) if max(start, stop - width) <= t < min(end, stop)
        ]
        known = [value for value in values if not np.isnan(value)]
        assert_allclose(mean, np.mean(known) if known else np.nan)


def test_a_failed_import_names_the_remedy(monkeypatch):
    def refuse(name, *arguments):
        raise OSError("libomp.dylib not found")

    with monkeypatch.context() as patched, pytest.raises(ImportError, match="brew install libomp"):
        patched.setattr(builtins, "__import__", refuse)
        import_lightgbm()
