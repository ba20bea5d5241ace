import gzip
import json
import pickle
from pathlib import Path

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sktime.base import load

from mrf_sktime.forecasting import persistence
from tests.helpers import FORECASTERS, each_forecaster, panel, seasonal
from tests.saved.cases import CASES, FORECASTER_CASES

SAVED = Path(__file__).parents[1] / "saved"
each_format = pytest.mark.parametrize("version", range(1, persistence.FORMAT_VERSION + 1))
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # of gaps, and of library versions


@each_forecaster()
def test_a_fitted_model_survives_every_way_of_saving(forecaster, tmp_path):
    y = panel({"a": seasonal(70), "b": seasonal(60, seed=1)})
    forecaster.fit(y.groupby("id").head(50))
    forecaster.save(tmp_path / "model")
    joblib.dump(forecaster, tmp_path / "dump")
    copies = (
        load(tmp_path / "model.zip"),
        joblib.load(tmp_path / "dump"),
        pickle.loads(pickle.dumps(forecaster)),
    )
    expected = forecaster.update(y, update_params=False).predict(4)
    for each in copies:
        assert_frame_equal(each.update(y, update_params=False).predict(4), expected)


def read(version, name):
    if name == "ets":
        pytest.importorskip("statsforecast")
    return gzip.decompress((SAVED / f"format{version}" / f"{name}.pickle.gz").read_bytes())


def pinned(version, name):
    return json.loads((SAVED / f"format{version}" / "expected.json").read_text())[name]


@each_format
@pytest.mark.parametrize("name", CASES)
def test_an_object_saved_in_any_format_repeats_its_results(version, name):
    opened = pickle.loads(read(version, name))
    assert_allclose(CASES[name].promised(opened), pinned(version, name), rtol=1e-6, atol=1e-9)


@each_format
@pytest.mark.parametrize("name", FORECASTER_CASES)
def test_a_forecaster_saved_in_any_format_refits_and_gives_intervals(version, name):
    case, forecaster = CASES[name], pickle.loads(read(version, name))
    assert forecaster.get_fitted_params().keys() == case.build().get_fitted_params().keys()
    assert forecaster.get_params().keys() == case.template.get_params().keys()
    for _ in range(2):
        points = np.ravel(forecaster.predict(3, case.X))
        lower, upper = forecaster.predict_interval(3, case.X).to_numpy().T
        assert np.isfinite([lower, upper]).all() and (lower <= points).all()
        assert (points <= upper).all()
        forecaster.update(case.y, case.X, update_params=True)


def test_a_newer_format_is_refused_and_an_older_one_migrated(monkeypatch):
    saved = pickle.dumps(FORECASTERS["single"].clone().fit(seasonal()))
    version = persistence.FORMAT_VERSION
    monkeypatch.setattr(persistence, "FORMAT_VERSION", version - 1)
    with pytest.raises(ValueError, match="upgrade mrf-sktime"):
        pickle.loads(saved)
    monkeypatch.setattr(persistence, "FORMAT_VERSION", version + 1)
    monkeypatch.setitem(persistence.MIGRATIONS, version, lambda state: {**state, "verbose": 7})
    assert pickle.loads(saved).verbose == 7
