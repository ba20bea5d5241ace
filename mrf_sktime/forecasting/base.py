"""The base of all forecasters: it owns input, history, updates, panels and intervals."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import partial
from time import perf_counter
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon
from sktime.split import ExpandingWindowSplitter
from sktime.utils.validation.forecasting import check_cv

from mrf_sktime.adjustments.adjusted_method import AdjustedMethod
from mrf_sktime.adjustments.adjusted_model import effects_of, periods_of
from mrf_sktime.core.bounds import Bounds
from mrf_sktime.core.interface import Method, Model
from mrf_sktime.core.quantile_knots import FINE_LEVELS
from mrf_sktime.forecasting.attributes import RememberedData
from mrf_sktime.forecasting.baseline_parts import split_baselines
from mrf_sktime.forecasting.distribution import DistributionMethods
from mrf_sktime.forecasting.explanation import forecast_parts, part_columns, with_day_names
from mrf_sktime.forecasting.fit_log import log_change
from mrf_sktime.forecasting.future_inputs import split_inputs, step_inputs
from mrf_sktime.forecasting.holiday_setting import read_holidays
from mrf_sktime.forecasting.horizon import AskedSteps, read_horizon, steps_of
from mrf_sktime.forecasting.labels import labelled, quantile_columns
from mrf_sktime.forecasting.newcomers import with_newcomers, with_planned
from mrf_sktime.forecasting.open_steps import open_counts
from mrf_sktime.forecasting.prediction import (
    forecasts_at,
    screened_inputs,
    warn_of_filled_inputs,
    without_lacking_inputs,
)
from mrf_sktime.forecasting.residuals import residuals
from mrf_sktime.forecasting.sampling import PathSampler
from mrf_sktime.forecasting.state import FittedPanel, RunOptions
from mrf_sktime.forecasting.update_predict import join_forecasts, replay, rewound, stamps_of
from mrf_sktime.models.pooled.panel_pools import PoolSettings
from mrf_sktime.panel.assortment import retiring, warn_of_ended
from mrf_sktime.panel.build_panel import build_panel, extend_panel
from mrf_sktime.panel.containers import ARRAYS, as_frame, has_no_columns
from mrf_sktime.panel.corrections import with_revised_inputs
from mrf_sktime.panel.exogenous import ExogenousEncoding
from mrf_sktime.panel.matching import rows_for
from mrf_sktime.panel.reopening import with_current_openings
from mrf_sktime.panel.roles import NO_ROLES, ColumnRoles
from mrf_sktime.panel.series_panel import SeriesPanel
from mrf_sktime.panel.table import InputTable, read_table
from mrf_sktime.saving.archive import SavesArchive
from mrf_sktime.utils.arrays import Floats, Integers
from mrf_sktime.utils.caller_warnings import one_warning_per_cause, warn
from mrf_sktime.utils.checks import check_choice, check_n_jobs
from mrf_sktime.utils.limits import MAX_CELLS, check_limit
from mrf_sktime.utils.threads import muted
from mrf_sktime.utils.warning_classes import InputWarning


class ArrayForecaster(SavesArchive, DistributionMethods):
    """A sktime forecaster whose subclass only turns its parameters into a `Method`.

    It replaces sktime's public methods, whose checks refuse messy input obscurely, are slow on
    panels, and move the cutoff before an update can fail.
    """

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

    floor: Any
    cap: Any
    missing: str
    on_error: str
    n_jobs: int | None
    verbose: int
    _fh: ForecastingHorizon | None
    _backtests_on_arrays: ClassVar[bool] = False

    _y, _X = RememberedData(), RememberedData()

    def __init__(self) -> None:
        # sktime 1.2 announces a change that does not affect a forecaster with its own history.
        with muted("The default of config ``remember_data``", FutureWarning):
            super().__init__()

    def __init_subclass__(cls, backtests_on_arrays: bool = False, **others: Any) -> None:
        """Let a class declare that its `_method` alone decides its forecasts.

        This is not inherited, because a user's subclass may override ``fit`` or ``predict``.
        """
        super().__init_subclass__(**others)
        cls._backtests_on_arrays = backtests_on_arrays

    def _method(self, steps: Integers | None, panel: SeriesPanel) -> Method:
        """Check the parameters, and return them as a method. ``steps`` is the horizon, if known."""
        raise NotImplementedError

    def _holidays(self) -> Any:
        """Return the setting ``holidays``, as the user gave it."""
        return None

    def _roles(self) -> ColumnRoles:
        """Check and return the settings that say how to read the keys and the columns of X."""
        return NO_ROLES

    def _bounds(self) -> Bounds:
        """Check and return the settings ``floor`` and ``cap``."""
        return Bounds.read(self.floor, self.cap)

    def _pooling(self, panel: SeriesPanel) -> PoolSettings | None:
        """Return the settings of a pooled member, if the panel is to have one."""
        return None

    def _panel(
        self, y: InputTable, X: Any, encoding: ExogenousEncoding | None = None
    ) -> SeriesPanel:
        """Return a new panel, read as the settings say."""
        lenient, roles, bounds = self._run_options().lenient, self._roles(), self._bounds()
        return build_panel(
            y, X, self.missing, lenient, roles=roles, encoding=encoding, bounds=bounds
        )

    def _unfitted(self) -> Self:
        """Return a copy for a fit to fill."""
        return copy(self).reset()

    def _warn_of_foresight(self, origin: Any) -> None:
        """Warn if something that a fit keeps has learned from values after an origin."""

    def _adjusted_method(self, steps: Integers | None, panel: SeriesPanel) -> AdjustedMethod:
        """Return the forecaster's method, inside the known effects that all forecasters share."""
        holidays = read_holidays(self._holidays(), panel)
        method = self._method(steps, panel)
        return AdjustedMethod(method, holidays, has_roles=panel.roles != NO_ROLES)

    def _backtest_method(self, steps: Integers, panel: SeriesPanel) -> AdjustedMethod | None:
        """Return the method to backtest on arrays, or None if only the public API is exact."""
        return self._adjusted_method(steps, panel) if self._backtests_on_arrays else None

    @property
    def failures_(self) -> dict[Any, str]:
        """The error of each series that got the naive forecast under ``on_error="naive"``."""
        self.check_is_fitted()
        return {
            self._fitted_panel.panel.key(n): error
            for n, error in self._fitted_panel.failures.items()
        }

    @property
    def sp_(self) -> Any:
        """The seasonal periods that are used."""
        return self._per_series(lambda model, _: periods_of(model))

    @property
    def time_axis_(self) -> Any:
        """The time axis that was found, in words."""

        def describe(model: Model, number: int) -> str:
            grid = self._fitted_panel.panel.histories[number].grid
            is_local = effects_of(model).moves_clock and grid.opening is None
            return grid.description + (", with seasons on the wall clock" if is_local else "")

        return self._per_series(describe)

    def _per_series(self, describe: Callable[[Model, int], Any]) -> Any:
        """Return ``describe(model, series number)``: one value, or a Series of them."""
        self.check_is_fitted()
        fitted = self._fitted_panel
        values = np.empty(len(fitted.models), dtype=object)
        for number, model in enumerate(fitted.acting_models):
            values[number] = describe(model, number)
        if fitted.panel.is_single:
            return values[0]
        return pd.Series(values, fitted.panel.keys()).infer_objects()

    def _run_options(self) -> RunOptions:
        check_choice("missing", self.missing, ("fill", "raise", "zero"))
        lenient = check_choice("on_error", self.on_error, ("raise", "naive")) == "naive"
        return RunOptions(check_n_jobs(self.n_jobs), bool(self.verbose), lenient)

    def _used_X(self, X: Any) -> Any:
        """Return X, or None if it has no columns or this forecaster has no use for it."""
        if X is None or has_no_columns(X):
            return None
        if self.get_tag("capability:exogenous"):
            return X
        if as_frame(X, "X")[1].kind in ARRAYS:
            read_table(X, "X")  # it is ignored, but what is no table at all is a mistake
        return None

    def _horizon(self, fh: Any) -> ForecastingHorizon:
        """Return this call's horizon. Only a call without one looks at the stored one."""
        self.check_is_fitted()
        horizon = self._fh if fh is None else read_horizon(fh)
        if horizon is None:
            raise ValueError("no horizon is set; pass fh to fit or predict, such as fh=[1, 2, 3]")
        return horizon

    def _check_in_sample(self, steps: Integers, panel: SeriesPanel, pred_int: bool = False) -> None:
        firsts = steps.repeat(panel.n_columns, axis=0)[:, :1] + open_counts(panel, steps)
        if firsts.min() <= 0 and (pred_int or not self.get_tag("capability:insample")):
            raise NotImplementedError(
                f"{type(self).__name__} can not perform in-sample prediction"
                f"{' intervals' if pred_int else ''}; ask for steps after the cutoff, "
                "or use rolling_origin for forecasts from past origins"
            )

    def _adopt(self, fitted: FittedPanel) -> Self:
        """Take on a new state. It is the last step of a fit or an update, and cannot fail."""
        cutoff, container = fitted.panel.cutoff(), fitted.panel.container
        self._fitted_panel, self._cutoff = fitted, cutoff
        self._y_metadata = {"feature_names": list(container.columns)}
        self._is_vectorized, self._state = False, "fitted"
        if self.get_config()["remember_data"]:
            for name in ("_y", "_X"):
                self.__dict__.pop(name, None)
        return self

    def fit(self, y: Any, X: Any = None, fh: Any = None) -> Self:
        """Fit the model, and forget any earlier fit.

        Until it has succeeded, the forecaster is as it was, and other threads may go on using it.

        Parameters
        ----------
        y : Series, DataFrame, array, list, or another of sktime's containers
            One series or many.
        X : DataFrame or array, optional
            Exogenous rows. The one stamped t explains ``y`` at t; an array has one per value.
        fh : int, sequence or ForecastingHorizon, optional
            The default horizon of ``predict``, and the one that a selection aims at.

        Returns
        -------
        self
        """
        started, fresh = perf_counter(), self._unfitted()
        table = read_table(y, lenient=fresh._run_options().lenient)
        fresh._fh = None if fh is None else read_horizon(fh)
        fresh._fit(table, fresh._used_X(X), fresh._fh)
        self.__dict__ = fresh.__dict__  # in one step, so that no thread meets half of each
        log_change(type(self).__name__, None, fresh._fitted_panel, started)
        return self

    def _fit(self, y: InputTable, X: Any, fh: ForecastingHorizon | None) -> Self:
        options, panel = self._run_options(), self._panel(y, X)
        warn_of_ended(panel)
        self._warn_of_foresight(panel.cutoff()[0])
        steps = np.zeros((1, 1), dtype=int)
        if fh is not None:
            steps = steps_of(fh, panel).steps
            self._check_in_sample(steps, panel)
        # An absolute horizon is nearest for the series that ends last, and further for others.
        nearest = steps[steps[:, 0].argmin()]
        ahead = np.unique(nearest[nearest > 0])
        method = self._adjusted_method(ahead if len(ahead) else None, panel)
        own_methods = {
            number: for_steps
            for instance in np.flatnonzero((steps != nearest).any(axis=1)).tolist()
            if (for_steps := method.for_steps(np.unique(steps[instance]))) is not method
            for number in panel.numbers([instance])
        }
        fitted = FittedPanel.fit(method, panel, options, own_methods, self._pooling(panel))
        return self._adopt(fitted)

    def update(self, y: Any, X: Any = None, update_params: bool = True) -> Self:
        """Add values to the stored series. If they are refused, nothing changes.

        Parameters
        ----------
        y : Series, DataFrame, array, list, or another of sktime's containers
            New values, merged by stamp. An array follows the stored series, unless it begins with
            the whole of it.
        X : DataFrame or array, optional
            Exogenous rows for the new values, if the model was fitted with X. A row at an earlier
            stamp revises the stored one, also if ``y`` is None. With a pooled member, it may also
            list series that have no values yet.
        update_params : bool, default=True
            Refit on all the data, or keep the weights and only move the window.

        Returns
        -------
        self
        """
        self.check_is_fitted()
        if _is_empty(y):
            return self._update_inputs(self._used_X(X), update_params)
        started, before, lenient = perf_counter(), self._fitted_panel, self._run_options().lenient
        self._update(read_table(y, lenient=lenient), self._used_X(X), update_params)
        log_change(type(self).__name__, before, self._fitted_panel, started)
        return self

    def _update_inputs(self, X: Any, update_params: bool) -> Self:
        """Take an X without new values: its revised rows, and the series that it plans."""
        fitted = self._fitted_panel
        if X is not None and (panel := fitted.panel).encoding is not None:
            revised = with_revised_inputs(panel, panel.read_inputs(X, False, may_lack_past=True))
            if revised is not panel:
                fitted = fitted.updated(revised, update_params, self._run_options())
        if (fitted := with_planned(fitted, X) or fitted) is self._fitted_panel:
            warn(InputWarning, "empty update", "y is empty, so no update was carried out")
        return self._adopt(fitted)

    def _update(self, y: InputTable, X: Any = None, update_params: bool = True) -> Self:
        fitted, options = self._fitted_panel, self._run_options()
        panel = fitted.panel
        if update_params and panel.bounds is None:
            panel = replace(panel, bounds=self._bounds())
        panel = extend_panel(panel, y, X, self.missing, options.lenient)
        if update_params and self.missing != "zero":
            panel = with_current_openings(panel, np.flatnonzero(fitted.grown(panel).outdated))
        warn_of_ended(panel, fitted.panel)
        return self._adopt(fitted.updated(panel, update_params, options))

    def forget(self, *, series: Any = None, stamps: Any = None) -> Self:
        """Take some values back or, without ``stamps``, retire some series.

        A value that is taken back is missing. If it was the last, such as one with a mistyped
        year, the series ends at the value before it. A model that has learned from it is refitted.

        A retired series is no longer forecast, even if ``X`` still has rows for it. New values in
        an update bring it back, as a new series. The others keep their models, and their forecasts.

        Parameters
        ----------
        series : key or list of keys, optional
            The first levels of a key name all series that share them, such as a whole store. With
            ``stamps``, the default is all.
        stamps : stamp, sequence of stamps, slice or MultiIndex, optional
            A slice includes both its ends. A MultiIndex, such as part of that of `find_anomalies`,
            names each series' own stamps.

        Returns
        -------
        self

        Examples
        --------
        >>> import pandas as pd
        >>> from sktime.datasets import load_airline
        >>> from mrf_sktime import AutoMultiresolutionForecaster
        >>> y = pd.concat({"old": load_airline(), "new": load_airline()}, names=["route", "month"])
        >>> forecaster = AutoMultiresolutionForecaster().fit(y).forget(series="old")
        >>> forecaster.forget(stamps="1960-12").predict(fh=1).index.tolist()
        [('new', Period('1960-12', 'M'))]
        """
        self.check_is_fitted()
        fitted = self._fitted_panel
        if stamps is not None:
            return self._adopt(fitted.without_stamps(series, stamps, self._run_options()))
        if series is None:
            raise TypeError("forget needs series=, stamps= or both; name what it is to forget")
        panel, kept = retiring(fitted.panel, series)
        return self._adopt(fitted.select(fitted.panel.numbers(kept), panel))

    def _forecasts(
        self,
        fitted: FittedPanel,
        asked: AskedSteps,
        X: Any,
        levels: list[float] | None = None,
        in_parts: bool = False,
    ) -> Floats:
        """Forecast each instance's steps, with shape (series, steps).

        With ``levels`` or ``in_parts``, a last axis holds the quantiles or the parts.
        """
        self._check_in_sample(asked.steps, fitted.panel, pred_int=levels is not None)
        options, every_step = self._run_options(), not self.get_tag("capability:non_contiguous_X")
        inputs = step_inputs(fitted.panel, X, asked, every_step)
        fitted = without_lacking_inputs(fitted, inputs, options)
        per_series = asked.steps.repeat(fitted.panel.n_columns, axis=0)
        warn_of_filled_inputs(fitted, per_series, inputs)
        with one_warning_per_cause(fitted.panel.name):
            inputs = screened_inputs(fitted.panel, inputs)
            values = forecasts_at(fitted, per_series, inputs, np.array(levels or []), options)
            if in_parts:
                values = forecast_parts(fitted, per_series, inputs, values, options)
        if asked.closed is not None:
            values[asked.closed.repeat(fitted.panel.n_columns, axis=0)] = 0
        return values

    def _predict(
        self, fh: ForecastingHorizon, X: Any, fitted: FittedPanel | None = None
    ) -> pd.DataFrame:
        fitted, asked = with_newcomers(fitted or self._fitted_panel, fh, X)
        values = self._forecasts(fitted, asked, X)
        return labelled(fitted.panel, asked, values[..., None], fitted.panel.container.columns)

    def _predict_quantiles(self, fh: ForecastingHorizon, X: Any, alpha: list[float]) -> Any:
        fitted, asked = with_newcomers(self._fitted_panel, fh, X)
        cells = len(alpha) * asked.steps.size * fitted.panel.n_columns
        check_limit("the number of quantiles", cells, MAX_CELLS, "ask for fewer levels or steps")
        columns = quantile_columns(list(fitted.panel.container.columns), alpha)
        return labelled(fitted.panel, asked, self._forecasts(fitted, asked, X, alpha), columns)

    def _explain(
        self, fh: ForecastingHorizon, X: Any, name_days: bool, split: bool
    ) -> pd.DataFrame:
        fitted, asked = with_newcomers(self._fitted_panel, fh, X)
        names, parts = ["baseline"], self._forecasts(fitted, asked, X, in_parts=True)
        if split:
            names, of_baseline = split_baselines(fitted, asked, parts[..., 0])
            parts = np.concatenate([of_baseline, parts[..., 1:]], axis=-1)
        frame = labelled(fitted.panel, asked, parts, part_columns(fitted.panel, names))
        return with_day_names(frame, fitted, asked.steps) if name_days else frame

    def _sample_paths(self, fh: ForecastingHorizon, X: Any, n_paths: int, seed: int) -> Any:
        fitted, asked = with_newcomers(self._fitted_panel, fh, X)
        cells = n_paths * asked.steps.size * fitted.panel.n_columns
        remedy = "lower n_paths, or ask for fewer steps"
        check_limit("the number of sampled values", cells, MAX_CELLS, remedy)
        knots = self._forecasts(fitted, asked, X, FINE_LEVELS.tolist())
        return PathSampler(fitted, asked, knots, n_paths, seed, self._run_options()).frame()

    def _answer(self, compute: Callable[[ForecastingHorizon, Any], Any], fh: Any, X: Any) -> Any:
        """Return ``compute(horizon, X)``, and keep the horizon if it was not refused."""
        horizon = self._horizon(fh)
        with one_warning_per_cause():
            result = compute(horizon, self._used_X(X))
        if fh is not None:
            self._fh = horizon
        return result

    def predict(self, fh: Any = None, X: Any = None) -> Any:
        """Forecast the series.

        Parameters
        ----------
        fh : int, sequence or ForecastingHorizon, optional
            Steps after the last stamp, or the stamps themselves. ``fh=3`` means steps 1 to 3.
            Steps up to the last actual value give one-step predictions of the past. Defaults to
            the last one given.
        X : DataFrame or array, optional
            Exogenous rows for the forecast's stamps, if the model was fitted with X. An in-sample
            step uses the stored row unless it is given one.

        Returns
        -------
        Series, DataFrame or ndarray
            The forecast, in the kind of container that ``fit`` received.
        """
        self.check_is_fitted()
        fitted = self._fitted_panel  # it is read once, since another thread may replace it
        frame = self._answer(partial(self._predict, fitted=fitted), fh, X)
        return fitted.panel.container.restore(frame)

    def explain(
        self,
        fh: Any = None,
        X: Any = None,
        *,
        name_days: bool = False,
        split_baseline: bool = False,
    ) -> pd.DataFrame:
        """Divide the forecast into what the baseline, the calendar and each input contribute.

        An input's part is measured from its reference: zero if that is common, and else its
        median. It includes the delayed effect of earlier rows. "calendar" is the effect of
        holidays and of recurring days. "baseline" is the rest, with the level and the seasons.

        Parameters
        ----------
        fh, X : optional
            As in ``predict``.
        name_days : bool, default=False
            Whether to add the column "days", whose text names the special days of each row.
        split_baseline : bool, default=False
            Whether to divide "baseline" into "level", "trend" and one column for each season, such
            as "season 7". A season is what a moving average over its period takes away. The level
            is what is left at the first step, and the trend is its change from there.

        Returns
        -------
        DataFrame
            The forecast's rows, and the columns "baseline", "calendar" and those of ``X``, in the
            units of the series. Each row sums to the forecast. For several columns of ``y``, the
            columns are (variable, part).

        Examples
        --------
        >>> import numpy as np, pandas as pd
        >>> from mrf_sktime import MultiresolutionForecaster
        >>> X = pd.DataFrame({"promotion": np.arange(100) % 11 == 0})
        >>> y = 50 + 20 * X["promotion"][:98]
        >>> parts = MultiresolutionForecaster().fit(y, X).explain(fh=2, X=X)
        >>> parts.round().astype(int)
            baseline  calendar  promotion
        98        50         0          0
        99        50         0         20
        """
        return self._answer(
            partial(self._explain, name_days=name_days, split=split_baseline), fh, X
        )

    def fit_predict(self, y: Any, X: Any = None, fh: Any = None, X_pred: Any = None) -> Any:
        """Fit on ``y`` and forecast ``fh``. Without ``X_pred``, ``X`` must cover the forecast."""
        if X_pred is None:
            X, X_pred = split_inputs(self._used_X(X), y)
        with one_warning_per_cause():
            return self.fit(y, X, fh).predict(X=X_pred)

    def update_predict_single(
        self, y: Any = None, fh: Any = None, X: Any = None, update_params: bool = True
    ) -> Any:
        """Update with ``y``, then forecast. ``X`` covers both; a refusal undoes the update."""
        self.check_is_fitted()
        before = dict(self.__dict__)
        X, X_pred = (None, X) if _is_empty(y) else split_inputs(self._used_X(X), y)
        try:
            with one_warning_per_cause():
                return self.update(y, X, update_params).predict(fh, X_pred)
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
        fitted, fh, options = self._fitted_panel, cv.get_fh(), self._run_options()
        table, X = read_table(y, lenient=options.lenient), self._used_X(X)
        merged = extend_panel(fitted.panel, table, X, self.missing, options.lenient)
        if X is not None and merged.encoding is not None and not as_frame(X, "X")[1].stamped:
            X = merged.to_frames()[1]  # the same rows, with the stamps of their values
        times = stamps_of(table, merged)
        forecasts, cutoffs, last = [], [], fitted
        with one_warning_per_cause():
            for last in replay(fitted, merged, times, cv, update_params, options):
                frame = self._predict(fh, X, last)
                forecasts.append(merged.container.restore(frame, keep_labels=True))
                cutoffs.append(last.panel.cutoff()[0])
            if moves_on := forecasts and not reset_forecaster:
                last = rewound(fitted, merged, last, update_params, options)
        if moves_on:
            self._adopt(last)
            self._fh = fh
        return join_forecasts(forecasts, cutoffs, one_step=len(fh) == 1)

    def predict_residuals(self, y: Any = None, X: Any = None) -> Any:
        """Return ``y`` minus its predictions; without ``y``, the in-sample one-step errors.

        Series and columns are matched by name. An array follows the stored series, unless it
        repeats its start or its end.
        """
        self.check_is_fitted()
        fitted, table = self._fitted_panel, None if y is None else read_table(y)
        frame = residuals(fitted, table, self._used_X(X), self._forecasts)
        return fitted.panel.container.restore(frame)

    def score(self, y: Any, X: Any = None, fh: Any = None) -> float:
        """Return the mean absolute percentage error of the forecast, with ``y`` as the truth.

        Series and columns are matched by name, and rows by stamp if ``y`` has those forecast.
        """
        # Imported on first use, since nothing else here needs sktime's metrics.
        from sktime.performance_metrics.forecasting import mean_absolute_percentage_error

        self.check_is_fitted()
        forecast = self._answer(self._predict, fh, X)
        actual = rows_for(forecast, read_table(y))
        return mean_absolute_percentage_error(actual, forecast, symmetric=False)


def _is_empty(y: Any) -> bool:
    return y is None or (hasattr(y, "__len__") and len(y) == 0)
