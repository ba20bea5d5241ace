"""Reading the saved files, and looking inside a pickle."""

import gzip
import io
import json
import pickle
from pathlib import Path

import pytest


def folder_of(version):
    return Path(__file__).parent / f"format{version}"


def saved_cases(version):
    """Return the pinned results of each case that has a file in a format."""
    return json.loads((folder_of(version) / "expected.json").read_text())


def skip_unless_installed(name):
    if name in ("ets", "arima"):
        pytest.importorskip("statsforecast")


def read(version, name):
    skip_unless_installed(name)
    return gzip.decompress((folder_of(version) / f"{name}.pickle.gz").read_bytes())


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
