"""The migration from format 3. Fitted models forecast as they did, and a refit is today's."""

from typing import Any

from mrf_sktime.saving.tree import TAG, UNCHANGED, Visit, rewrite

NEW_FIELDS: dict[str, dict[str, Any]] = {
    "regression": {"keeps_cycles": False},
    "multiresolution_model": {"is_floored": False},
}


def migrate_format3(state: dict[str, Any], class_name: str) -> dict[str, Any]:
    """Return a public object's state in format 4."""
    state = rewrite(state, _migrate_node)
    if class_name == "AutoMultiresolutionForecaster":
        return {"point": "auto", **state}
    return state


def _migrate_node(value: Any, visit: Visit) -> Any:
    if type(value) is not dict or TAG not in value:
        return UNCHANGED
    if value[TAG] == "blend_method":  # its models stay blends until they are refitted
        return {TAG: "mixer_method", "sp": value["sp"], "point": None}
    return {name: visit(each) for name, each in value.items()} | NEW_FIELDS.get(value[TAG], {})
