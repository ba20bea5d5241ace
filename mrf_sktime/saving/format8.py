"""The migration from format 8. Fitted models forecast as they did; a refit adapts a regressor.

Every other new field has a default that changes nothing, which also serves lists saved as columns.
"""

from typing import Any

from sklearn.linear_model import LinearRegression, Ridge

from mrf_sktime.saving.tree import TAG, UNCHANGED, Visit, rewrite

NEW_ATTRIBUTES: dict[str, dict[str, Any]] = {
    "MultiresolutionForecaster": {"adapt_regressor": True, "half_life": None},
    "DEModelSelector": {"search_space": None, "n_best": 1, "scope": "auto", "max_time": None},
    "Backtest": {"_places": None},
}


def migrate_format8(state: dict[str, Any], class_name: str) -> dict[str, Any]:
    """Return a public object's state in format 9."""
    return NEW_ATTRIBUTES.get(class_name, {}) | rewrite(state, _migrate_node)


def _migrate_node(value: Any, visit: Visit) -> Any:
    if type(value) is not dict or value.get(TAG) != "multiresolution_method":
        return UNCHANGED
    regressor = value["settings"]["regressor"]
    is_adapted = hasattr(regressor, "fit") and type(regressor) not in (LinearRegression, Ridge)
    if not (is_adapted and value["anchor"]):
        return UNCHANGED
    return value | {"settings": value["settings"] | {"on_remainder": True}}
