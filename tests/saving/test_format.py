"""What a newly saved file holds, and how versions are handled."""

import copy
import pickle
import threading
from zipfile import ZipFile

import pytest
from pandas.testing import assert_series_equal
from sklearn.linear_model import Ridge

import mrf_sktime
from mrf_sktime import MultiresolutionForecaster
from mrf_sktime.models.blend_members import DirectMember
from mrf_sktime.saving import estimators, tree
from tests.helpers import FORECASTERS, seasonal
from tests.saved.cases import CASES
from tests.saved.read import own_names, read, skip_unless_installed

ALLOWED = {f"mrf_sktime.{name}" for name in [*mrf_sktime.__all__, "_open_or_ask_to_upgrade"]}
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # of gaps, and of library versions


def nodes(root):
    found = []

    def note(value, visit):
        if type(value) is dict and tree.TAG in value:
            found.append(value)
        return tree.UNCHANGED

    tree.rewrite(root, note)
    return found


@pytest.mark.parametrize("name", CASES)
def test_a_new_file_names_only_public_classes_and_the_loader(name):
    skip_unless_installed(name)
    names = own_names(pickle.dumps(CASES[name].build()))
    assert names and names <= ALLOWED


def test_both_parts_of_sktime_s_archive_name_only_public_classes(tmp_path):
    FORECASTERS["auto"].clone().fit(seasonal()).save(tmp_path / "model")
    with ZipFile(tmp_path / "model.zip") as archive:
        assert own_names(archive.read("_metadata")) == {"mrf_sktime.AutoMultiresolutionForecaster"}
        assert own_names(archive.read("_obj")) <= ALLOWED


def test_tags_and_fields_are_those_saved_in_any_format_of_this_version(monkeypatch):
    """If this fails, the format has changed: raise its version, and add a migration."""
    saved, build = {}, estimators.from_tree

    def note_and_build(state):
        saved.update({node[tree.TAG]: set(node) - {tree.TAG} for node in nodes(state)})
        return build(state)

    monkeypatch.setattr(estimators, "from_tree", note_and_build)
    for name in CASES:
        pickle.loads(read(estimators.FORMAT_VERSION, name))
    assert saved == {tag: set(fields) for tag, fields in tree.NODE_TYPES.values()}
    assert len(tree.CLASSES) == len(tree.NODE_TYPES), "two classes have one tag"


@pytest.mark.parametrize("name", ["single", "series_transformer", "window_pipeline", "backtest"])
def test_a_newer_format_says_upgrade_whatever_it_names(name, monkeypatch):
    with monkeypatch.context() as future:
        future.setattr(estimators, "FORMAT_VERSION", estimators.FORMAT_VERSION + 1)
        saved = pickle.dumps(CASES[name].build(), protocol=0)  # as text, so names can be changed
    for old, new in [(b"cnumpy", b"cnot_installed"), (b"mrf_sktime\nMulti", b"mrf_sktime\nNew")]:
        saved = saved.replace(old, new)
    with pytest.raises(ValueError, match="upgrade mrf-sktime"):
        pickle.loads(saved)


def test_a_migration_changes_the_tree_before_any_object_is_built(monkeypatch):
    forecaster = MultiresolutionForecaster().fit(seasonal())
    saved, version = pickle.dumps(forecaster), estimators.FORMAT_VERSION

    def migrate(state, class_name):
        (transform,) = (node for node in nodes(state) if node[tree.TAG] == "target_transform")
        transform["reference"] = None
        return {**state, "migrated": class_name}

    monkeypatch.setattr(estimators, "FORMAT_VERSION", version + 1)
    monkeypatch.setitem(estimators.MIGRATIONS, version, migrate)
    opened = pickle.loads(saved)
    assert forecaster.log_ and not opened.log_  # it is derived as the model is built
    assert opened.migrated == "MultiresolutionForecaster"


@pytest.mark.parametrize("name", ["single", "wavelet"])
def test_intervals_add_nothing_to_a_file(name):
    forecaster = FORECASTERS[name].clone().fit(seasonal(), fh=5)
    before = len(pickle.dumps(forecaster))
    intervals = forecaster.predict_interval()
    saved = pickle.dumps(forecaster)
    assert len(saved) == before
    assert pickle.loads(saved).predict_interval().equals(intervals)


def test_steps_that_were_fitted_are_not_fitted_again(monkeypatch):
    direct = MultiresolutionForecaster(Ridge(), strategy="direct").fit(seasonal())
    automatic = FORECASTERS["auto"].clone().fit(seasonal(440))
    expected = direct.predict(4), automatic.predict(4)
    opened = pickle.loads(pickle.dumps((direct, automatic)))
    with monkeypatch.context() as patch:
        patch.setattr(Ridge, "fit", None)
        patch.delattr(DirectMember, "_fit_steps")
        for forecaster, forecast in zip(opened, expected, strict=True):
            assert_series_equal(forecaster.predict(4), forecast, check_exact=True)
    for forecaster, original in zip(opened, (direct, automatic), strict=True):
        assert_series_equal(forecaster.predict(9), original.predict(9), check_exact=True)


def test_the_series_of_a_pool_still_share_one_regression():
    opened = pickle.loads(pickle.dumps(CASES["global"].build()))
    first, second = opened._fitted_panel.models
    assert first.regression is second.regression


class Guarded(MultiresolutionForecaster):
    """A user's subclass, with state of its own that cannot all be saved."""

    def __getstate__(self):
        state = super().__getstate__()
        del state["lock"]
        return state


def test_a_subclass_keeps_its_class_and_its_own_state():
    forecaster = Guarded().fit(seasonal())
    forecaster.lock, forecaster.notes = threading.Lock(), [forecaster]
    forecaster.notes.append(forecaster.notes)
    for opened in (pickle.loads(pickle.dumps(forecaster)), copy.deepcopy(forecaster)):
        assert type(opened) is Guarded and not hasattr(opened, "lock")
        assert opened.notes[0] is opened and opened.notes[1] is opened.notes
        assert_series_equal(opened.predict(3), forecaster.predict(3))


def test_a_shallow_copy_shares_the_state_and_a_deep_one_does_not():
    forecaster = MultiresolutionForecaster().fit(seasonal())
    assert copy.copy(forecaster)._fitted_panel is forecaster._fitted_panel
    assert copy.deepcopy(forecaster)._fitted_panel is not forecaster._fitted_panel
