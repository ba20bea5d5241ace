"""Where a table's numbers come from: a forecaster of this library, or a pipeline round one."""

from copy import copy
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon
from sktime.forecasting.compose import ForecastingPipeline, TransformedTargetForecaster

from mrf_sktime.forecasting.automatic import AutoMultiresolutionForecaster
from mrf_sktime.forecasting.base import ArrayForecaster
from mrf_sktime.forecasting.horizon import read_horizon
from mrf_sktime.panel.containers import as_frame
from mrf_sktime.utils.arrays import Floats
from mrf_sktime.utils.caller_warnings import holding_warnings


class Source(NamedTuple):
    """A fitted forecaster, with the horizon and the inputs that it is asked with."""

    forecaster: Any
    fh: ForecastingHorizon
    X: Any

    @classmethod
    def read(cls, forecaster: Any, fh: Any, X: Any) -> "Source":
        """Check the arguments, and take off the wrappers that leave the forecast as it is."""
        if not isinstance(forecaster, BaseForecaster):
            raise TypeError(
                f"forecaster has the type {type(forecaster).__name__}; pass a fitted forecaster"
            )
        forecaster.check_is_fitted()
        if (horizon := forecaster._fh if fh is None else read_horizon(fh)) is None:
            raise ValueError("no horizon is set; pass fh, such as fh=28 for the next 28 steps")
        return cls(forecaster, horizon, X).unwrapped()

    @property
    def is_own(self) -> bool:
        return isinstance(self.forecaster, ArrayForecaster)

    def unwrapped(self) -> "Source":
        outer, fh, X = self
        if self.is_own:
            return self._replace(X=outer._used_X(X))
        if isinstance(outer, ForecastingPipeline) and outer.forecaster_.is_fitted:
            return Source(outer.forecaster_, fh, outer._transform(X=X, y=fh)).unwrapped()
        if getattr(getattr(outer, "best_forecaster_", None), "is_fitted", False):
            return Source(outer.best_forecaster_, fh, X).unwrapped()
        return self

    def inner(self) -> "Source | None":
        """Return what forecasts the transformed values, if this transforms them."""
        outer = self.forecaster
        if isinstance(outer, TransformedTargetForecaster) and outer.forecaster_.is_fitted:
            return self._replace(forecaster=outer.forecaster_).unwrapped()
        return None

    def innermost(self) -> "Source":
        return self if (inner := self.inner()) is None else inner.innermost()

    def frame(self, levels: list[float] | None = None) -> pd.DataFrame:
        """Return the forecast, or its quantiles with the columns (variable, level)."""
        forecaster, fh, X = copy(self.forecaster), self.fh, self.X  # predicting stores the horizon
        if levels:
            return forecaster.predict_quantiles(fh=fh, X=X, alpha=levels)
        if self.is_own:
            return forecaster._predict(fh, X)
        return as_frame(forecaster.predict(fh=fh, X=X), "the forecast")[0]

    def history(self) -> tuple[Any, Any]:
        """Return y in its own units, and the X of the innermost forecaster."""
        outer = self.forecaster
        if self.is_own:
            y, X = (panel := outer._fitted_panel.panel).to_frames()
            return panel.container.restore(y, keep_labels=True), X
        if (inner := self.inner()) is not None:
            y, X = inner.history()
            for _, step in outer.transformers_pre_[::-1]:  # the pipeline's own refuses a panel
                y = y if step.get_tag("skip-inverse-transform") else step.inverse_transform(y, X)
            return y, X
        if getattr(outer, "_y", None) is None:
            raise ValueError(
                f"totals and freq need the history, which {type(outer).__name__} has not kept; "
                "call set_config(remember_data=True) before its fit"
            )
        return outer._y, getattr(outer, "_X", None)

    def stand_in(self) -> "Source":
        """Return a forecaster of this library that has been fitted on the same history.

        It tells how the errors move together, and its settings serve for the totals.
        """
        if self.is_own:
            return self
        inner = self.innermost()
        like = inner.forecaster if inner.is_own else AutoMultiresolutionForecaster()
        like = with_settings(like, floor="auto", cap="auto", on_error="naive")
        with holding_warnings():  # they would be of a model that the user never sees
            return inner._replace(forecaster=like.fit(*self.history())).unwrapped()


def with_settings(forecaster: ArrayForecaster, **settings: Any) -> ArrayForecaster:
    """Return an unfitted copy with those of some settings that it has, or that its template has."""
    names = {name: name.removeprefix("forecaster__") for name in forecaster.get_params()}
    changes = {name: settings[own] for name, own in names.items() if own in settings}
    return forecaster.clone().set_params(**changes)


def by_series(frame: pd.DataFrame, n_instances: int, n_columns: int) -> Floats:
    """Undo `labelled`: return the values with shape (series, steps, figures)."""
    cells = frame.to_numpy(float).reshape(n_instances, len(frame) // n_instances, n_columns, -1)
    return np.concatenate(cells.swapaxes(1, 2))
