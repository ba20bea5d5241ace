"""The steps from each format to the next, on the tree of plain data.

A new field gets the value that changes nothing, so a fitted model forecasts as it did. Methods are
brought up to date, so a refit is today's.
"""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

from sklearn.base import clone
from sklearn.linear_model import LinearRegression, Ridge

from mrf_sktime.saving.format1 import migrate_format1
from mrf_sktime.saving.tree import TAG, UNCHANGED, Node, Visit, rewrite

State = dict[str, Any]

NO_COLUMN_ROLES = {"holidays_by": None, "past_covariates": None}
AUTO_BOUNDS = {"floor": "auto", "cap": "auto"}
ARRAY_KINDS = ("vector", "matrix", "numpy3D")
BUSINESS_OFFSETS = ("BusinessDay", "BusinessHour", "CustomBusinessDay", "CustomBusinessHour")


@dataclass(frozen=True)
class Migration:
    """What the next format has changed."""

    attributes: dict[str, State]  # the new ones, by the name of a public class
    nodes: dict[str, Node | Callable[[Node], Node]]  # by tag: new fields, or what makes a new node

    def __call__(self, state: State, class_name: str) -> State:
        return deepcopy(self.attributes.get(class_name, {})) | rewrite(state, self._migrated)

    def _migrated(self, value: Any, visit: Visit) -> Any:
        if type(value) is not dict or value.get(TAG) not in self.nodes:
            return UNCHANGED
        node, change = {name: visit(part) for name, part in value.items()}, self.nodes[value[TAG]]
        return change(node) if callable(change) else node | change


def _with_faults_as_nodes(panel: Node) -> Node:
    blank = {TAG: "series_fault", "positions": None}
    return panel | {"faults": {n: blank | {"message": text} for n, text in panel["faults"].items()}}


def _with_seeded_regressor(settings: Node) -> Node:
    """Seed a user's regressor as format 2 did at each fit: one seed for all that lack one.

    Direct steps that are not fitted yet then give what they would have given.
    """
    regressor = settings["regressor"]
    if hasattr(regressor, "get_params"):
        seeds = {
            name: settings["seed"]
            for name, value in regressor.get_params().items()
            if name.rpartition("__")[2] == "random_state" and value is None
        }
        regressor = clone(regressor).set_params(**seeds)
    return settings | {"regressor": regressor, "on_remainder": False, "input_names": None}


def _adapting_networks(method: Node) -> Node:
    regressor = method["settings"]["regressor"]
    return _adapting(method, isinstance(regressor, str) and regressor in ("mlp", "elm"))


def _adapting_users_regressors(method: Node) -> Node:
    regressor = method["settings"]["regressor"]
    is_users = hasattr(regressor, "fit") and type(regressor) not in (LinearRegression, Ridge)
    return _adapting(method, is_users)


def _adapting(method: Node, applies: bool) -> Node:
    """Let a refit adapt the regressor. The fitted regression has settings of its own."""
    if not (applies and method["anchor"]):
        return method
    return method | {"settings": method["settings"] | {"on_remainder": True}}


def _with_input_names(fitted: Node) -> Node:
    """Name the models' exogenous features, which takes the panel's columns and categories."""
    for model in fitted["models"]:
        single = model.get("best", model)  # a selector's model holds the one that it chose
        if single[TAG] == "multiresolution_model":
            single["input_names"] = _input_names(single["inputs"], fitted["panel"]["encoding"])
    return fitted | {"outdated": [True] * len(fitted["models"]), "own_methods": {}}


def _input_names(inputs: Node | None, encoding: Node) -> tuple[str, ...]:
    if inputs is None:
        return ()
    names: list[str] = []
    triples = zip(encoding["columns"], encoding["categories"], inputs["codes"], strict=True)
    for column, categories, seen in triples:
        names += [str(column)] if seen is None else [f"{column}_{categories[int(c)]}" for c in seen]
    return tuple(names)


def _with_adjusted_methods(fitted: Node) -> Node:
    blank = {TAG: "calendar_method", "holidays": None}
    by_series = {n: blank | {"plain": method} for n, method in fitted["own_methods"].items()}
    return fitted | {"method": blank | {"plain": fitted["method"]}, "own_methods": by_series}


def _business_grid_if_same(grid: Node) -> Node:
    """Give business days and hours the grid of their own, where its positions are the same."""
    is_business = grid["wall_clock"] and type(grid["offset"]).__name__ in BUSINESS_OFFSETS
    return grid | {TAG: "business_grid"} if is_business and grid["offset"].n == 1 else grid


# Entry v turns a state of format v into one of format v + 1, before any object is built from it.
# It is also given the name of the public class that was saved.
MIGRATIONS: dict[int, Callable[[State, str], State]] = {
    1: migrate_format1,
    2: Migration(
        {"Backtest": {"failures": {}}},
        {
            "container": lambda node: node | {"stamped": node["kind"] not in ARRAY_KINDS},
            "fitted_panel": _with_input_names,
            "history": lambda node: node | {"start": node["first"]},
            "multiresolution_method": _adapting_networks,
            "panel": _with_faults_as_nodes,
            "regression_settings": _with_seeded_regressor,
            "statsforecast_model": {"guide": None},
            "step_regression": {"remainder": None, "columns": None},
        },
    ),
    3: Migration(
        {"AutoMultiresolutionForecaster": {"point": "auto"}},
        {
            "blend_method": lambda node: {TAG: "mixer_method", "sp": node["sp"], "point": None},
            "multiresolution_model": {"is_floored": False},
            "regression": {"keeps_cycles": False},
        },
    ),
    4: Migration(
        {
            "AutoMultiresolutionForecaster": {"holidays": None},
            "MultiresolutionForecaster": {"holidays": None},
        },
        {
            "date_grid": _business_grid_if_same,
            "fitted_panel": _with_adjusted_methods,
            "history": {"closed": None, "has_blanks": False},
        },
    ),
    5: Migration(
        {}, {"calendar_method": {"learns_curves": True}, "calendar_view": {"drivers": None}}
    ),
    6: Migration({"Backtest": {"_axes": None, "_quantiles": None}}, {}),
    7: Migration({}, {}),  # it held no columns, and a plain list still opens as it is
    # From here on, a new field has a default in its class, which also serves saved columns.
    8: Migration(
        {
            "Backtest": dict.fromkeys(["_places", "_inputs", "_attributes", "_baseline"]),
            "DEModelSelector": {
                "search_space": None,
                "n_best": 1,
                "scope": "auto",
                "max_time": None,
            },
            "AutoMultiresolutionForecaster": {"pooling": "local", **NO_COLUMN_ROLES, **AUTO_BOUNDS},
            "MultiresolutionForecaster": {
                "adapt_regressor": True,
                "half_life": None,
                **NO_COLUMN_ROLES,
                **AUTO_BOUNDS,
            },
            "ComponentForecaster": AUTO_BOUNDS,
            "EMDForecaster": AUTO_BOUNDS,
            "WaveletForecaster": AUTO_BOUNDS,
        },
        {"multiresolution_method": _adapting_users_regressors},
    ),
}
