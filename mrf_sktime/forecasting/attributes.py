"""Attributes of a forecaster that are read from its fitted panel when they are asked for."""

from copy import copy
from typing import Any


class FittedAttribute:
    """An entry of `Model.report` as an attribute: one value, or a Series for many series."""

    def __init__(self, absent: Any = None) -> None:
        self.absent = absent  # the value for a series with the naive forecast

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, forecaster: Any, owner: type) -> Any:
        if forecaster is None:
            return self
        # A copy, so that changing what was read does not change the model.
        return forecaster._per_series(
            lambda model, _: copy(model.report().get(self.name, self.absent))
        )


class RememberedData:
    """sktime's ``_y`` or ``_X`` under its ``remember_data`` setting, the default before 1.3.

    Building them in every update would make its cost grow with the history.
    """

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, forecaster: Any, owner: type) -> Any:
        if forecaster is None:
            return self
        if not (forecaster.get_config()["remember_data"] and forecaster.is_fitted):
            raise AttributeError(self.name)
        panel = forecaster._fitted_panel.panel
        y, X = panel.to_frames()
        return X if self.name == "_X" else panel.container.restore(y, keep_labels=True)
