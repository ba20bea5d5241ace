"""``save`` never loses a model."""

import os
import zipfile

import pytest
from sklearn.linear_model import Ridge
from sktime.base import load

from mrf_sktime import HaarMultiresolutionTransformer, MultiresolutionForecaster
from tests.helpers import seasonal

FIRST, SECOND = (MultiresolutionForecaster().fit(seasonal() + shift) for shift in (0, 50))


@pytest.mark.parametrize("error", [KeyboardInterrupt(), OSError(28, "No space left on device")])
@pytest.mark.parametrize("step", [(zipfile.ZipFile, "writestr"), (os, "fsync")])
def test_a_save_that_breaks_off_leaves_the_earlier_file_alone(error, step, tmp_path, monkeypatch):
    def fail(*_):
        raise error

    FIRST.save(tmp_path / "model").close()
    with monkeypatch.context() as patch, pytest.raises(type(error)):
        patch.setattr(*step, fail)
        SECOND.save(tmp_path / "model")
    assert [path.name for path in tmp_path.iterdir()] == ["model.zip"]
    assert load(tmp_path / "model.zip").predict(2).equals(FIRST.predict(2))


def test_a_model_that_pickle_refuses_leaves_nothing_and_cloudpickle_takes_it(tmp_path):
    pytest.importorskip("cloudpickle")

    class Local(Ridge):
        pass

    forecaster = MultiresolutionForecaster(Local()).fit(seasonal())
    with pytest.raises(Exception, match="local object"):
        forecaster.save(tmp_path / "model")
    assert not list(tmp_path.iterdir())
    forecaster.save(tmp_path / "model", "cloudpickle").close()
    assert load(tmp_path / "model.zip").predict(2).equals(forecaster.predict(2))


@pytest.mark.parametrize("name", ["model", "model.zip", "v1.2", "Größe 1.pkl", "x" * 250])
@pytest.mark.parametrize("saved", [FIRST, HaarMultiresolutionTransformer()])
def test_any_name_gives_one_file(name, saved, tmp_path):
    stem = str(tmp_path / name.removesuffix(".zip"))
    with saved.save(str(tmp_path / name)) as archive:
        assert [archive.filename] == list(map(str, tmp_path.iterdir())) == [f"{stem}.zip"]
    assert type(load(stem)) is type(saved)


@pytest.mark.skipif(os.name != "posix", reason="links and modes")
def test_saving_again_keeps_a_link_and_the_permissions(tmp_path):
    real, link = tmp_path / "real.zip", tmp_path / "latest.zip"
    FIRST.save(real).close()
    real.chmod(0o640)
    link.symlink_to(real)
    SECOND.save(link).close()
    assert link.is_symlink() and real.stat().st_mode & 0o777 == 0o640
    assert load(real).predict(2).equals(SECOND.predict(2))


def test_a_wrong_path_says_what_would_work(tmp_path):
    with pytest.raises(FileNotFoundError, match="create it first"):
        FIRST.save(tmp_path / "absent" / "model")
    with pytest.raises(TypeError, match="no file name"):
        FIRST.save(3)
    (tmp_path / "taken.zip").mkdir()
    with pytest.raises(IsADirectoryError, match="another name"):
        FIRST.save(tmp_path / "taken")
    assert load(FIRST.save()).predict(2).equals(FIRST.predict(2))
