"""Set-up shared by the tests and the docstring examples."""

import os
import shutil
from collections.abc import Iterator
from pathlib import Path

import pytest

os.environ["MPLBACKEND"] = "Agg"
UPSTREAM = Path(__file__).parent.parent / "shared" / "data" / "entsoe_upstream.csv"


@pytest.fixture(autouse=True)
def offline_data(request: pytest.FixtureRequest) -> Iterator[None]:
    """Seed the cache for the example of ``fetch_entsoe``, so that it never downloads."""
    if request.node.name.endswith("datasets.fetch_entsoe"):
        if not UPSTREAM.exists():
            pytest.skip("needs ../shared")
        home = request.getfixturevalue("tmp_path")
        shutil.copyfile(UPSTREAM, home / "entsoe.csv")
        request.getfixturevalue("monkeypatch").setenv("MRF_SKTIME_DATA", str(home))
    yield
    if "plot" in request.node.nodeid:
        pytest.importorskip("matplotlib.pyplot").close("all")
