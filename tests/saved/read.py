"""Reading the saved files, and looking inside a pickle."""

import gzip
import io
import json
import pickle
import tarfile
from functools import cache
from pathlib import Path

import pytest

HERE = Path(__file__).parent
# A release's format has a folder with every case. A step between releases has one small bundle.
RELEASED = sorted(int(path.name[6:]) for path in HERE.glob("format*") if path.is_dir())
VERSIONS = range(1, RELEASED[-1] + 1)
WITH_NETWORKS = "with_networks.tar.xz"  # in a release's folder, from format 9 on


def folder_of(version):
    return HERE / f"format{version}"


@cache
def unpacked(path):
    with tarfile.open(path) as bundle:
        return {each.name: bundle.extractfile(each).read() for each in bundle}


def bundle_of(version):
    is_released = version in RELEASED
    return unpacked(
        folder_of(version) / WITH_NETWORKS if is_released else HERE / f"format{version}.tar.xz"
    )


def saved_cases(version):
    """Return the pinned results of each case that has a file in a format."""
    if version not in RELEASED:
        return json.loads(bundle_of(version)["expected.json"])
    return json.loads((folder_of(version) / "expected.json").read_text())


def skip_unless_installed(name):
    if name in ("ets", "arima"):
        pytest.importorskip("statsforecast")


def read(version, name):
    skip_unless_installed(name)
    path = folder_of(version) / f"{name}.pickle.gz"
    return (
        gzip.decompress(path.read_bytes())
        if path.exists()
        else bundle_of(version)[f"{name}.pickle"]
    )


def own_names(saved):
    """Return every class and function of this package that a pickle names, at any depth."""
    names = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            if module.partition(".")[0] == "mrf_sktime":
                names.add(f"{module}.{name}")
            return super().find_class(module, name)

    Recorder(io.BytesIO(saved)).load()
    return names
