"""The promise: what any release has saved opens, and repeats its point forecasts."""

import importlib
import pickle
import subprocess
import sys
from functools import cache

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.neural_network import MLPRegressor
from sktime.base import load

import mrf_sktime
from mrf_sktime.saving import format1
from tests.helpers import each_forecaster, panel, seasonal
from tests.saved.cases import CASES, FORECASTER_CASES
from tests.saved.read import RELEASED, VERSIONS, folder_of, own_names, read, saved_cases

SLOW_TWINS = {"arima", "nnetar"}  # refitted in the same way as "ets" and "elm", which are quick
each_format = pytest.mark.parametrize("version", VERSIONS)
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # of gaps, and of library versions


def each_saved(cases, ends_only=False):
    """Take each case in each format that has it, or in the first and the last of those.

    The first goes through every migration.
    """
    pairs = []
    for name in sorted(cases):
        versions = [version for version in VERSIONS if name in saved_cases(version)]
        kept = {*versions[:1], *versions[-1:]} if ends_only else versions
        pairs += [(version, name) for version in sorted(kept)]
    return pytest.mark.parametrize(("version", "name"), pairs)


def assert_repeats(opened, version, name):
    pinned = saved_cases(version)[name]
    assert_allclose(CASES[name].promised(opened), pinned, rtol=1e-6, atol=1e-9)


def fitted_names(forecaster):
    """A regressor from before format 3 was fitted on an array, so it has no names of columns."""
    return {name for name in forecaster.get_fitted_params() if "feature_names_in" not in name}


@cache
def fresh_names(name):
    return fitted_names(CASES[name].build())


@each_forecaster()
def test_a_fitted_model_survives_every_way_of_saving(forecaster, tmp_path):
    y = panel({seed: seasonal(60 + seed, seed=seed) for seed in range(8)})  # saved as columns
    forecaster.fit(y.groupby("id").head(50))
    forecaster.save(tmp_path / "model")
    joblib.dump(forecaster, tmp_path / "dump")
    copies = (
        load(tmp_path / "model.zip"),
        joblib.load(tmp_path / "dump"),
        joblib.load(tmp_path / "dump", mmap_mode="r"),
        pickle.loads(pickle.dumps(forecaster)),
    )
    expected = forecaster.update(y, update_params=False).predict(4)
    for each in copies:
        assert_frame_equal(each.update(y, update_params=False).predict(4), expected)


@each_saved(CASES)
def test_an_object_saved_in_any_format_repeats_its_results(version, name):
    opened = pickle.loads(read(version, name))
    saved_again = pickle.dumps(opened)
    assert_repeats(opened, version, name)
    assert_repeats(pickle.loads(saved_again), version, name)


@each_saved(set(FORECASTER_CASES) - SLOW_TWINS, ends_only=True)
def test_a_forecaster_saved_in_any_format_refits_and_gives_intervals(version, name):
    case, forecaster = CASES[name], pickle.loads(read(version, name))
    assert fitted_names(forecaster) == fresh_names(name)
    assert forecaster.get_params().keys() == case.template.get_params().keys()
    for is_refitted in (False, True):
        if is_refitted:
            forecaster.update(case.y, case.X, update_params=True)
        points = np.ravel(forecaster.predict(3, case.X))
        lower, upper = forecaster.predict_interval(3, case.X).to_numpy().T
        assert np.isfinite([lower, upper]).all()
        assert (lower <= points).all() and (points <= upper).all()


def test_a_model_saved_in_any_format_keeps_its_straight_line_until_it_is_refitted():
    forecaster, case = pickle.loads(read(5, "drivers")), CASES["drivers"]

    def bend():
        low, middle, high = (forecaster.predict(1, case.X.assign(x=x)).item() for x in (-1, 0, 1))
        return low + high - 2 * middle

    forecaster.update(case.y[:-1], case.X, update_params=False)
    assert bend() == pytest.approx(0, abs=1e-9)
    assert_allclose(forecaster.explain(2, case.X).sum(axis=1), forecaster.predict(2, case.X))
    forecaster.update(case.y[:-1], case.X, update_params=True)
    assert bend() == pytest.approx(60, rel=0.2)


@each_format
def test_a_backtest_saved_in_any_format_has_a_summary_and_a_long_table(version):
    result = pickle.loads(read(version, "backtest"))
    assert result.summary()["MAE"].iloc[0] == pytest.approx(result.score("mae"))
    table = result.to_frame()
    assert_allclose(table["forecast"], result.forecasts.to_numpy().ravel())
    assert table["stamp"].notna().all() == (version >= 7)


@pytest.mark.parametrize("version", RELEASED)
def test_a_file_saved_in_any_format_opens_with_joblib_and_sktime(version):
    [path] = folder_of(version).glob("*.joblib")
    for opened in (joblib.load(path), load(path.with_suffix(".zip"))):
        assert_repeats(opened, version, path.stem)


@pytest.mark.parametrize("version", RELEASED)
def test_a_file_saved_in_any_format_opens_before_the_package_is_imported(version):
    code = "import pickle, sys; print(len(pickle.load(sys.stdin.buffer).predict(2)))"
    saved = read(version, "wavelet")  # in format 1, its first name is a module that is gone
    run = subprocess.run([sys.executable, "-c", code], input=saved, capture_output=True, check=True)
    assert run.stdout.strip() == b"2"


@pytest.mark.parametrize("version", [1, 2, 8])
def test_a_network_saved_in_any_format_is_scikit_learn_s_own(version):
    pipeline = pickle.loads(read(version, "mlp")).regressor_.regressor_
    assert type(pipeline["budgetedmlp"]) is MLPRegressor


def test_files_saved_in_any_format_cover_the_table_of_old_classes():
    found = set().union(*(own_names(read(1, name)) for name in saved_cases(1)))
    internal = {name for name in found if name.rpartition(".")[2] not in mrf_sktime.__all__}
    assert internal == {f"mrf_sktime.{path}" for path in format1.STAND_INS}


def test_no_new_object_has_taken_an_old_path():
    for path, expected in format1.old_paths(vars(mrf_sktime)).items():
        module, _, name = f"mrf_sktime.{path}".rpartition(".")
        assert getattr(importlib.import_module(module), name) is expected, path
        assert importlib.util.find_spec(module).name == module
