"""Set-up shared by the tests and the docstring examples."""

import os
import shutil
from collections.abc import Iterator

import pytest

from tests.helpers import outside_file

os.environ["MPLBACKEND"] = "Agg"


@pytest.fixture(autouse=True)
def offline_data(request: pytest.FixtureRequest) -> Iterator[None]:
    """Seed the cache for the example of ``fetch_entsoe``, so that it never downloads."""
    if request.node.name.endswith("datasets.fetch_entsoe"):
        home = request.getfixturevalue("tmp_path")
        shutil.copyfile(outside_file("entsoe_upstream.csv"), home / "entsoe.csv")
        request.getfixturevalue("monkeypatch").setenv("MRF_SKTIME_DATA", str(home))
    yield
    if "plot" in request.node.nodeid:
        pytest.importorskip("matplotlib.pyplot").close("all")
