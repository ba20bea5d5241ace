"""The base of all forecasters: it owns input, history, updates, panels and intervals."""

from collections.abc import Callable
from copy import copy
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon
from sktime.split import ExpandingWindowSplitter
from sktime.utils.validation.forecasting import check_cv

from mrf_sktime.forecasting.horizon import future_rows, read_horizon, steps_of
from mrf_sktime.forecasting.state import FittedPanel, RunOptions
from mrf_sktime.forecasting.update_predict import join_forecasts, replay, rewound
from mrf_sktime.models.interface import Method, Model
from mrf_sktime.saving.estimators import Saveable
from mrf_sktime.series.build_panel import build_panel, extend_panel
from mrf_sktime.series.panel import SeriesPanel
from mrf_sktime.series.table import UNSTAMPED, InputTable, read_table
from mrf_sktime.utils.arrays import Floats, Integers
from mrf_sktime.utils.checks import check_choice, check_n_jobs


class FittedAttribute:
    """An entry of `Model.report` as an attribute: one value, or a Series for many series."""

    def __init__(self, absent: Any = None) -> None:
        self.absent = absent  # the value for a series with the naive forecast

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, forecaster: "ArrayForecaster | None", owner: type) -> Any:
        if forecaster is None:
            return self
        # A copy, so that changing what was read does not change the model.
        return forecaster._per_series(
            lambda model, _: copy(model.report().get(self.name, self.absent))
        )


class ArrayForecaster(Saveable, BaseForecaster):
    """A sktime forecaster whose subclass only turns its parameters into a `Method`."""

    _tags = {
        "authors": "mrf-sktime developers",
        "maintainers": "mrf-sktime developers",
        "y_inner_mtype": ["pd.DataFrame", "pd-multiindex", "pd_multiindex_hier"],
        "X_inner_mtype": ["pd.DataFrame", "pd-multiindex", "pd_multiindex_hier"],
        "X-y-must-have-same-index": False,
        "requires-fh-in-fit": False,
        "capability:multivariate": True,
        "capability:missing_values": True,
        "capability:update": True,
        "capability:pred_int": True,
        "capability:pred_int:insample": False,
        "capability:random_state": True,
        "property:randomness": "derandomized",
    }

    missing: str
    on_error: str
    n_jobs: int | None
    verbose: int
    _fh: ForecastingHorizon | None
    _fitted_panel: FittedPanel
    _backtests_on_arrays: ClassVar[bool] = False

    sp_ = FittedAttribute(())

    def __init_subclass__(cls, backtests_on_arrays: bool = False, **others: Any) -> None:
        """Let a class declare that its `_method` alone decides its forecasts.

        This is not inherited, because a user's subclass may override ``fit`` or ``predict``.
        """
        super().__init_subclass__(**others)
        cls._backtests_on_arrays = backtests_on_arrays

    def _method(self, steps: Integers | None, panel: SeriesPanel) -> Method:
        """Check the parameters, and return them as a method. ``steps`` is the horizon, if known."""
        raise NotImplementedError

    def _backtest_method(self, steps: Integers, panel: SeriesPanel) -> Method | None:
        """Return the method to backtest on arrays, or None if only the public API is exact."""
        if not self._backtests_on_arrays:
            return None
        self._run_options()  # they are not used, but are checked as in fit
        return self._method(steps, panel)

    @property
    def failures_(self) -> dict[Any, str]:
        """The error of each series that got the naive forecast under ``on_error="naive"``."""
        self.check_is_fitted()
        return {
            self._fitted_panel.panel.key(n): error
            for n, error in self._fitted_panel.failures.items()
        }

    def _per_series(self, describe: Callable[[Model, int], Any]) -> Any:
        """Return ``describe(model, series number)``: one value, or a Series of them."""
        self.check_is_fitted()
        fitted = self._fitted_panel
        values = np.empty(len(fitted.models), dtype=object)
        for number, model in enumerate(fitted.models):
            values[number] = describe(model, number)
        if fitted.panel.is_single:
            return values[0]
        return pd.Series(values, fitted.panel.keys()).infer_objects()

    def _run_options(self) -> RunOptions:
        check_choice("missing", self.missing, ("fill", "raise"))
        lenient = check_choice("on_error", self.on_error, ("raise", "naive")) == "naive"
        return RunOptions(check_n_jobs(self.n_jobs), bool(self.verbose), lenient)

    def _check_X_y(self, X: Any = None, y: Any = None, **_: Any) -> tuple[Any, Any, None, None]:
        """Replace sktime's checks, which refuse messy input obscurely and are slow on panels."""
        if X is not None and not self.get_tag("capability:exogenous"):
            if not isinstance(X, pd.DataFrame | pd.Series):
                read_table(X, "X")  # it is ignored, but what is no table at all is a mistake
            X = None
        table = None if y is None else read_table(y, lenient=self._run_options().lenient)
        return X, table, None, None

    def _update_y_X(self, y: Any, X: Any = None, enforce_index_type: Any = None) -> None:
        """Do nothing: the cutoff moves in `_adopt`, once nothing can fail any more."""

    def _check_fh(self, fh: Any, pred_int: bool = False) -> ForecastingHorizon | None:
        if fh is not None:
            self._fh = read_horizon(fh)
        elif self.is_fitted and self._fh is None:
            raise ValueError("no horizon is set; pass fh to fit or predict, such as fh=[1, 2, 3]")
        return self._fh

    def _steps(
        self, fh: ForecastingHorizon, panel: SeriesPanel, pred_int: bool = False
    ) -> Integers:
        """Return the steps asked of each instance, with shape (instances, len(fh))."""
        steps = steps_of(fh, panel)
        if steps.min() <= 0 and (pred_int or not self.get_tag("capability:insample")):
            raise NotImplementedError(
                f"{type(self).__name__} can not perform in-sample prediction"
                f"{' intervals' if pred_int else ''}; ask for steps after the cutoff, "
                "or use rolling_origin for forecasts from past origins"
            )
        return steps

    def _adopt(self, fitted: FittedPanel) -> Self:
        """Take on a new state. It is the last step of a fit or an update, and cannot fail."""
        cutoff, container = fitted.panel.cutoff(), fitted.panel.container
        self._fitted_panel, self._cutoff = fitted, cutoff
        self._y_metadata = {"feature_names": list(container.columns)}
        self._is_vectorized, self._state = False, "fitted"
        if self.get_config()["remember_data"]:
            y, self._X = fitted.panel.to_frames()
            self._y = container.restore(y, keep_labels=True)
        return self

    def _fit(self, y: InputTable, X: Any, fh: ForecastingHorizon | None) -> Self:
        options = self._run_options()
        panel = build_panel(y, X, self.missing, options.lenient)
        steps = np.zeros(1, dtype=int) if fh is None else self._steps(fh, panel)[0]
        method = self._method(steps[steps > 0] if steps.max() > 0 else None, panel)
        return self._adopt(FittedPanel.fit(method, panel, options))

    def _update(self, y: InputTable, X: Any = None, update_params: bool = True) -> Self:
        options = self._run_options()
        panel = extend_panel(self._fitted_panel.panel, y, X, self.missing, options.lenient)
        return self._adopt(self._fitted_panel.updated(panel, update_params, options))

    def _points(self, fitted: FittedPanel, steps: Integers, X: Any) -> Floats:
        """Return the point forecasts, with shape (series, steps)."""
        every_step = not self.get_tag("capability:non_contiguous_X")
        futures = future_rows(fitted.panel, X, steps, every_step)
        return fitted.forecast(
            steps.repeat(fitted.panel.n_columns, axis=0), futures, self._run_options()
        )

    def _predict(
        self, fh: ForecastingHorizon, X: Any, fitted: FittedPanel | None = None
    ) -> pd.DataFrame:
        fitted = fitted or self._fitted_panel
        steps = self._steps(fh, fitted.panel)
        values = self._points(fitted, steps, X)
        return _label(fitted.panel, steps, values[..., None], fitted.panel.container.columns)

    def _predict_quantiles(self, fh: ForecastingHorizon, X: Any, alpha: list[float]) -> Any:
        fitted = self._fitted_panel
        steps = self._steps(fh, fitted.panel, pred_int=True)
        per_series = steps.repeat(fitted.panel.n_columns, axis=0)
        values = fitted.quantiles(
            self._points(fitted, steps, X), per_series, alpha, self._run_options()
        )
        return _label(
            fitted.panel, steps, values, self._get_columns("predict_quantiles", alpha=alpha)
        )

    def predict(self, fh: Any = None, X: Any = None) -> Any:
        """Forecast the series.

        Parameters
        ----------
        fh : int, sequence or ForecastingHorizon, optional
            Steps after the last stamp, or the stamps themselves. ``fh=3`` means steps 1 to 3.
            Steps up to 0 give one-step predictions of the past. Defaults to the last one given.
        X : DataFrame, optional
            Exogenous rows for the forecast's stamps, if the model was fitted with X.

        Returns
        -------
        Series, DataFrame or ndarray
            The forecast, in the kind of container that ``fit`` received.
        """
        self.check_is_fitted()
        frame = self._predict(self._check_fh(fh), self._check_X_y(X)[0])
        return self._fitted_panel.panel.container.restore(frame)

    def fit_predict(self, y: Any, X: Any = None, fh: Any = None, X_pred: Any = None) -> Any:
        """Fit on ``y`` and forecast ``fh``. Without ``X_pred``, ``X`` must cover the forecast."""
        return self.fit(y, X, fh).predict(X=X if X_pred is None else X_pred)

    def update_predict_single(
        self, y: Any = None, fh: Any = None, X: Any = None, update_params: bool = True
    ) -> Any:
        """Update with ``y``, then forecast. ``X`` covers both; a refusal undoes the update."""
        self.check_is_fitted()
        before = dict(self.__dict__)
        try:
            return self.update(y, X, update_params).predict(fh, X)
        except Exception:
            self.__dict__.update(before)
            raise

    def update_predict(
        self,
        y: Any,
        cv: Any = None,
        X: Any = None,
        update_params: bool = True,
        reset_forecaster: bool = True,
    ) -> Any:
        """Forecast from each origin of a splitter over ``y``, using nothing after that origin.

        Parameters
        ----------
        y : Series or DataFrame
            New values, which may overlap the stored ones.
        cv : sktime splitter, optional
            Gives the origins and the horizon. The default is one step from every stamp.
        X : DataFrame, optional
            Exogenous rows for ``y`` and for the forecasts.
        update_params : bool, default=True
            Whether to refit at each origin. An origin before the end of the data that the
            weights were fitted on is always refitted.
        reset_forecaster : bool, default=True
            If False, the forecaster is left at the last origin.

        Returns
        -------
        Series or DataFrame
            The stacked forecasts for a one-step horizon, else one column per cutoff.
        """
        self.check_is_fitted()
        cv = ExpandingWindowSplitter(initial_window=1) if cv is None else check_cv(cv)
        X, table, _, _ = self._check_X_y(X, y)
        fitted, fh, options = self._fitted_panel, cv.get_fh(), self._run_options()
        merged = extend_panel(fitted.panel, table, X, self.missing, options.lenient)
        times, leader = table.rows.times, merged.histories[0]
        if table.container.kind in UNSTAMPED:
            times = leader.grid.labels(np.arange(leader.last + 1 - len(times), leader.last + 1))
        forecasts, cutoffs, last = [], [], fitted
        for last in replay(fitted, merged, times, cv, update_params, options):
            frame = self._predict(fh, X, last)
            forecasts.append(merged.container.restore(frame, keep_labels=True))
            cutoffs.append(last.panel.cutoff()[0])
        if not reset_forecaster and forecasts:
            self._adopt(rewound(fitted, merged, last, update_params, options))
        return join_forecasts(forecasts, cutoffs, one_step=len(fh) == 1)

    def predict_residuals(self, y: Any = None, X: Any = None) -> Any:
        """Return ``y`` minus its predictions; without ``y``, the in-sample one-step errors."""
        self.check_is_fitted()
        panel = self._fitted_panel.panel
        if y is None:
            actual = panel.to_frames()[0]
            longest = max(len(history.values) for history in panel.histories)
            fh = ForecastingHorizon(pd.RangeIndex(1 - longest, 1), is_relative=True)
        else:
            table = read_table(y)
            actual = table.to_frame().set_axis(panel.container.columns, axis=1)
            fh = ForecastingHorizon(table.rows.times, is_relative=False)
        predicted = self._predict(fh, self._check_X_y(X)[0]).reindex(actual.index)
        return panel.container.restore(actual - predicted)


def _label(panel: SeriesPanel, steps: Integers, values: Floats, columns: pd.Index) -> pd.DataFrame:
    """Turn values of shape (series, steps, figures) into a row per instance and step."""
    lasts = np.array([history.last for history in panel.leaders])
    by_column = values.reshape(len(lasts), panel.n_columns, steps.shape[1], -1).swapaxes(1, 2)
    index = panel.index(lasts[:, None] + steps)
    return pd.DataFrame(by_column.reshape(len(index), -1), index, columns)
