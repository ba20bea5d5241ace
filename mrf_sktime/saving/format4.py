"""The migration from format 4. Fitted models keep their time axis, and a refit is today's."""

from typing import Any

from mrf_sktime.saving.tree import TAG, UNCHANGED, Visit, rewrite

WITH_HOLIDAYS = ("AutoMultiresolutionForecaster", "MultiresolutionForecaster")
BUSINESS_OFFSETS = ("BusinessDay", "BusinessHour", "CustomBusinessDay", "CustomBusinessHour")


def migrate_format4(state: dict[str, Any], class_name: str) -> dict[str, Any]:
    """Return a public object's state in format 5."""
    state = rewrite(state, _migrate_node)
    return {"holidays": None, **state} if class_name in WITH_HOLIDAYS else state


def _migrate_node(value: Any, visit: Visit) -> Any:
    if type(value) is not dict or TAG not in value:
        return UNCHANGED
    node = {name: visit(each) for name, each in value.items()}
    if node[TAG] == "fitted_panel":
        own = {number: _in_calendar(method) for number, method in node["own_methods"].items()}
        return node | {"method": _in_calendar(node["method"]), "own_methods": own}
    if node[TAG] == "history":
        return node | {"closed": None, "has_blanks": False}
    if node[TAG] == "date_grid" and node["wall_clock"]:
        offset = node["offset"]
        if type(offset).__name__ in BUSINESS_OFFSETS and offset.n == 1:  # the same positions
            return node | {TAG: "business_grid"}
    return node


def _in_calendar(method: dict[str, Any]) -> dict[str, Any]:
    return {TAG: "calendar_method", "plain": method, "holidays": None}
