import gzip
import json
import pickle
from pathlib import Path

import joblib
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sktime.base import load

from mrf_sktime.forecasting import persistence
from tests.helpers import FORECASTERS, each_forecaster, panel, seasonal
from tests.saved.write import CASES, use

SAVED = Path(__file__).parents[1] / "saved"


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


@pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")
@pytest.mark.parametrize("version", range(1, persistence.FORMAT_VERSION + 1))
@pytest.mark.parametrize("name", CASES)
def test_a_model_saved_in_any_format_opens_whole(version, name):
    if name == "ets":
        pytest.importorskip("statsforecast")
    folder = SAVED / f"format{version}"
    model = pickle.loads(gzip.decompress((folder / f"{name}.pickle.gz").read_bytes()))
    assert_allclose(
        use(name, model), json.loads((folder / "expected.json").read_text())[name], rtol=1e-6
    )
    assert model.get_fitted_params() and len(model.clone().get_params()) > 5


def test_a_newer_format_is_refused_and_an_older_one_migrated(monkeypatch):
    saved = pickle.dumps(FORECASTERS["single"].clone().fit(seasonal()))
    version = persistence.FORMAT_VERSION
    monkeypatch.setattr(persistence, "FORMAT_VERSION", version - 1)
    with pytest.raises(ValueError, match="upgrade mrf-sktime"):
        pickle.loads(saved)
    monkeypatch.setattr(persistence, "FORMAT_VERSION", version + 1)
    monkeypatch.setitem(persistence.MIGRATIONS, version, lambda state: {**state, "verbose": 7})
    assert pickle.loads(saved).verbose == 7
