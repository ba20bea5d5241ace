"""The migration from format 2, which adds each new field with the value that changes nothing."""

from collections.abc import Callable
from typing import Any

from sklearn.base import clone

from mrf_sktime.saving.tree import TAG, UNCHANGED, Node, Visit, rewrite

NEW_FIELDS: dict[str, dict[str, Any]] = {
    "regression_settings": {"on_remainder": False, "input_names": None},
    "step_regression": {"remainder": None, "columns": None},
    "statsforecast_model": {"guide": None},
}


def migrate_format2(state: dict[str, Any], class_name: str) -> dict[str, Any]:
    """Return a public object's state in format 3."""
    state = rewrite(state, _add_fields)
    if class_name == "Backtest":
        return {**state, "failures": {}}
    return state


def _add_fields(value: Any, visit: Visit) -> Any:
    if type(value) is not dict or TAG not in value:
        return UNCHANGED
    node = {name: visit(each) for name, each in value.items()} | NEW_FIELDS.get(value[TAG], {})
    if node[TAG] in _DERIVED_FIELDS:
        node |= _DERIVED_FIELDS[node[TAG]](node)
    return node


def _container(node: Node) -> Node:
    return {"stamped": node["kind"] not in ("vector", "matrix", "numpy3D")}


def _panel(node: Node) -> Node:
    faults = node["faults"].items()
    return {
        "faults": {n: {TAG: "series_fault", "message": m, "positions": None} for n, m in faults}
    }


def _settings(node: Node) -> Node:
    """Seed a user's regressor as format 2 did at each fit: one seed for all that lack one.

    Direct steps that are not fitted yet then give what they would have given.
    """
    regressor = node["regressor"]
    if not hasattr(regressor, "get_params"):
        return {}
    unset = [
        name
        for name, value in regressor.get_params().items()
        if name.rpartition("__")[2] == "random_state" and value is None
    ]
    return {"regressor": clone(regressor).set_params(**dict.fromkeys(unset, node["seed"]))}


def _method(node: Node) -> Node:
    """Let a refit of "mlp" or "elm" be today's. The fitted regression has settings of its own."""
    regressor = node["settings"]["regressor"]
    is_network = isinstance(regressor, str) and regressor in ("mlp", "elm")
    return {"settings": node["settings"] | {"on_remainder": is_network and node["anchor"]}}


def _fitted_panel(node: Node) -> Node:
    """Name the models' exogenous features, which takes the panel's columns and categories."""
    for model in node["models"]:
        single = model.get("best", model)  # a selector's model holds the one that it chose
        if single[TAG] == "multiresolution_model":
            single["input_names"] = _input_names(single["inputs"], node["panel"]["encoding"])
    return {"outdated": [True] * len(node["models"]), "own_methods": {}}


def _input_names(inputs: Node | None, encoding: Node) -> tuple[str, ...]:
    if inputs is None:
        return ()
    names: list[str] = []
    triples = zip(encoding["columns"], encoding["categories"], inputs["codes"], strict=True)
    for column, categories, seen in triples:
        names += [str(column)] if seen is None else [f"{column}_{categories[int(c)]}" for c in seen]
    return tuple(names)


_DERIVED_FIELDS: dict[str, Callable[[Node], Node]] = {
    "container": _container,
    "history": lambda node: {"start": node["first"]},
    "panel": _panel,
    "regression_settings": _settings,
    "multiresolution_method": _method,
    "fitted_panel": _fitted_panel,
}
