"""What a newly saved file holds, and how versions are handled."""

import copy
import json
import pickle
import threading
from zipfile import ZipFile

import pytest
from pandas.testing import assert_series_equal
from sklearn.linear_model import Ridge

import mrf_sktime
from mrf_sktime import MultiresolutionForecaster
from mrf_sktime.models.blend.blend_members import DirectMember
from mrf_sktime.saving import estimators, tree
from tests.helpers import FORECASTERS, seasonal
from tests.saved.cases import CASES
from tests.saved.read import HERE, own_names, skip_unless_installed

CURRENT = json.loads((HERE / "current_format.json").read_text())
# Files name these paths. If one must move, list it among the old paths, and keep it here.
ALLOWED = set(CURRENT["public paths"])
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
def test_a_new_file_repeats_its_results_and_names_only_public_objects(name):
    skip_unless_installed(name)
    original = CASES[name].build()
    saved = pickle.dumps(original)
    assert set() < own_names(saved) <= ALLOWED
    assert CASES[name].promised(pickle.loads(saved)) == pytest.approx(
        CASES[name].promised(original)
    )


def test_both_parts_of_sktime_s_archive_name_only_public_classes(tmp_path):
    FORECASTERS["auto"].clone().fit(seasonal()).save(tmp_path / "model")
    with ZipFile(tmp_path / "model.zip") as archive:
        for part in ("_metadata", "_obj"):
            assert set() < own_names(archive.read(part)) <= ALLOWED


def test_public_objects_are_where_files_look_for_them():
    public = [getattr(mrf_sktime, name) for name in mrf_sktime.__all__]
    found = {f"{each.__module__}.{each.__name__}" for each in public}
    assert found | {"mrf_sktime._open_or_ask_to_upgrade"} == ALLOWED


def test_tags_and_fields_are_those_of_this_format():
    """If this fails, the format has changed: docs/architecture.md says what that takes."""
    assert CURRENT["version"] == estimators.FORMAT_VERSION
    fields = {tag: " ".join(sorted(names)) for tag, names in tree.NODE_TYPES.values()}
    assert fields == CURRENT["fields"]
    assert len(tree.CLASSES) == len(tree.NODE_TYPES), "two classes have one tag"


@pytest.mark.parametrize("name", ["single", "series_transformer", "window_pipeline", "backtest"])
def test_a_newer_format_says_upgrade_whatever_it_names(name, monkeypatch):
    with monkeypatch.context() as future:
        future.setattr(estimators, "FORMAT_VERSION", estimators.FORMAT_VERSION + 1)
        saved = pickle.dumps(CASES[name].build(), protocol=0)  # as text, so names can be changed
    for old, new in [(b"cnumpy", b"cnot_installed"), (b"cmrf_sktime.", b"cmrf_sktime.new_")]:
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
