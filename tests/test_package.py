"""The shape of the package: layers, public names and optional imports."""

import ast
import graphlib
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import mrf_sktime
from mrf_sktime.core.interface import Method, Model

ROOT = Path(mrf_sktime.__file__).parent
REPOSITORY = Path(__file__).parents[1]
PUBLIC = [getattr(mrf_sktime, name) for name in mrf_sktime.__all__]
LAYERS = [
    "utils",
    "saving",
    "core",
    "text",
    "axes",
    "panel",
    "reading",
    "adjustments",
    "models",
    "uncertainty",
    "transformers",
    "forecasting",
    "planning",
    "model_selection",
    "operations",
    "parquet",
    "plotting",
    "datasets",
    "mrf_sktime",
    "demo",
]
WITH_PANDAS = {"pandas", "sktime", "text", "axes", "panel", "reading"}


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
            is_on_arrays = layer in ("utils", "saving", "core", "adjustments", "models")
            if is_on_arrays and path.name != "users.py":  # a user's regressor may get a frame
                assert not WITH_PANDAS & set(parts[:2]), (path, parts)


def test_there_is_no_circle_of_imports_even_for_typing():
    needs = {
        ".".join(path.relative_to(ROOT.parent).with_suffix("").parts): map(".".join, imports(path))
        for path in ROOT.rglob("*.py")
    }
    order = list(graphlib.TopologicalSorter(needs).static_order())  # it raises on a circle
    assert order.index("mrf_sktime.core.forecast") < order.index("mrf_sktime.forecasting.base")


def test_no_code_asks_for_the_class_of_a_model():
    kinds, pending = set(), [Model, Method]
    while pending:
        pending += (found := pending.pop().__subclasses__())
        kinds |= {each.__name__ for each in found}
    for path in ROOT.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Call) and ast.unparse(node.func) == "isinstance":
                assert not kinds & set(re.findall(r"\w+", ast.unparse(node.args[1]))), path


def test_no_name_is_public_by_accident():
    found = {n for n, v in vars(mrf_sktime).items() if n[0] != "_" and not inspect.ismodule(v)}
    assert found == set(mrf_sktime.__all__)


def documented_parameters(public):
    """Return the names of the entries in a docstring's Parameters section, in order."""
    sections = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(public), flags=re.MULTILINE)
    section = dict(zip(sections[1::2], sections[2::2], strict=True)).get("Parameters", "")
    entries = [line.partition(" : ")[0] for line in section.splitlines() if line[:1].strip()]
    return [name.lstrip("*") for entry in entries for name in entry.split(", ")]


def own_methods():
    """Yield the public methods that this package defines and documents, each once."""
    classes = {base for each in PUBLIC if inspect.isclass(each) for base in each.__mro__}
    for base in sorted(classes, key=lambda each: each.__name__):
        if base.__module__.partition(".")[0] == "mrf_sktime":
            methods = (getattr(base, name) for name in vars(base) if not name.startswith("_"))
            yield from (each for each in methods if inspect.isroutine(each) and each.__doc__)


def by_name(objects):
    return pytest.mark.parametrize("public", list(objects), ids=lambda each: each.__qualname__)


@by_name(
    [each for each in PUBLIC if hasattr(each, "fit") or inspect.isfunction(each)]
    + [each for each in own_methods() if "Parameters\n" in each.__doc__]
)
def test_the_documented_parameters_are_exactly_those_of_the_signature(public):
    names = [name for name in inspect.signature(public).parameters if name != "self"]
    assert documented_parameters(public) == names


@by_name(each for each in PUBLIC if hasattr(each, "fit"))
def test_only_an_estimator_s_first_parameter_is_positional(public):
    _, *others = inspect.signature(public).parameters.values()
    assert all(each.kind == each.KEYWORD_ONLY for each in others)


@by_name(PUBLIC)
def test_public_objects_have_an_example(public):
    assert ">>>" in public.__doc__


@by_name(each for each in PUBLIC if inspect.isclass(each))
def test_public_classes_show_their_source(public):
    assert f"class {public.__name__}" in inspect.getsource(public)


def test_no_two_files_have_one_name():
    names = [path.name for path in ROOT.rglob("*.py") if path.name != "__init__.py"]
    assert sorted(names) == sorted(set(names))


def test_the_manual_s_map_names_every_folder_and_only_files_that_exist():
    page = (REPOSITORY / "docs" / "architecture.md").read_text()
    for name in re.findall(r"`([\w/]+(?:\.py|/))`", page):
        assert (REPOSITORY / name).exists() or any(ROOT.rglob(name.rstrip("/"))), name
    for path in ROOT.glob("*/**/__init__.py"):
        assert f"{path.parent.name}/`" in page


def test_no_page_of_the_manual_is_long():
    lengths = {p.name: len(p.read_text().splitlines()) for p in REPOSITORY.glob("docs/**/*.md")}
    assert lengths and max(lengths.values()) <= 400, lengths


def test_the_changelog_begins_with_this_version():
    versions = re.findall(r"^## (\S+)", (REPOSITORY / "CHANGELOG.md").read_text(), re.MULTILINE)
    assert versions[0] == mrf_sktime.__version__


def test_importing_and_forecasting_load_no_optional_dependency():
    code = (
        "import sys, mrf_sktime, mrf_sktime.datasets\n"
        "mrf_sktime.AutoMultiresolutionForecaster().fit(list(range(30))).predict(2)\n"
        "optional = {'matplotlib', 'statsforecast', 'dask', 'distributed', 'numba', 'skpro'}\n"
        "optional.add('holidays')  # it is required, but loaded on first use\n"
        "print(optional & set(sys.modules))"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert run.stdout.strip() == "set()"
