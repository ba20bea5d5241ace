"""The shape of the package: layers, public names and optional imports."""

import ast
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import mrf_sktime

ROOT = Path(mrf_sktime.__file__).parent
LAYERS = [
    "core",
    "series",
    "regressors",
    "models",
    "transformers",
    "forecasting",
    "model_selection",
    "plotting",
    "datasets",
    "mrf_sktime",
    "demo",
]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield node.module.split(".")


def test_imports_point_one_way():
    for path in ROOT.rglob("*.py"):
        layer = (
            path.relative_to(ROOT).parts[0].removesuffix(".py").replace("__init__", "mrf_sktime")
        )
        for parts in imports(path):
            if parts[0] == "mrf_sktime":
                assert LAYERS.index(parts[:2][-1]) <= LAYERS.index(layer), (path, parts)
            if layer in ("core", "regressors", "models"):
                assert parts[0] not in ("pandas", "sktime") and parts[1:2] != ["series"], (
                    path,
                    parts,
                )


def test_no_name_is_public_by_accident():
    found = {n for n, v in vars(mrf_sktime).items() if n[0] != "_" and not inspect.ismodule(v)}
    assert found == set(mrf_sktime.__all__)


@pytest.mark.parametrize("name", mrf_sktime.__all__)
def test_public_objects_document_every_argument_and_have_an_example(name):
    public = getattr(mrf_sktime, name)
    assert ">>>" in public.__doc__
    if hasattr(public, "fit") or inspect.isfunction(public):
        parameters = list(inspect.signature(public).parameters.values())
        section = public.__doc__.split("Parameters\n")[1]
        assert [p.name for p in parameters if p.name not in section] == []
        assert not hasattr(public, "fit") or all(p.kind == p.KEYWORD_ONLY for p in parameters[1:])


def test_importing_and_forecasting_load_no_optional_dependency():
    code = (
        "import sys, mrf_sktime, mrf_sktime.datasets\n"
        "mrf_sktime.AutoMultiresolutionForecaster().fit(list(range(30))).predict(2)\n"
        "print({'matplotlib', 'statsforecast', 'dask', 'distributed', 'numba'} & set(sys.modules))"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert run.stdout.strip() == "set()"
