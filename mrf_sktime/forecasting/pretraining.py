"""The base of the forecasters that can pool their series, and keep a pool for later fits."""

from contextlib import suppress
from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple, Self

import pandas as pd

from mrf_sktime.adjustments.adjusted_method import AdjustedMethod
from mrf_sktime.axes.stamps import show
from mrf_sktime.core.interface import Model
from mrf_sktime.forecasting.base import ArrayForecaster
from mrf_sktime.forecasting.holiday_setting import kept
from mrf_sktime.models.pooled.panel_pools import PanelPools
from mrf_sktime.panel.exogenous import ExogenousEncoding
from mrf_sktime.panel.roles import ColumnRoles
from mrf_sktime.panel.series_panel import SeriesPanel
from mrf_sktime.panel.table import InputTable, read_table
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Integers
from mrf_sktime.utils.caller_warnings import warn
from mrf_sktime.utils.checks import TooShortError, check_choice
from mrf_sktime.utils.warning_classes import ModelWarning


@saved_as("pretrained_pool")
class PretrainedPool(NamedTuple):
    """What a panel has taught, without its series."""

    pools: PanelPools | None  # of the automatic forecaster
    members: tuple[tuple[Any, Model], ...]  # of the single model, by their calendars
    encoding: ExogenousEncoding | None
    cutoff: pd.Index
    time_axis: str

    def serves(self, grid: Any) -> bool:
        return bool(self.pools.pool_of(grid) if self.pools else grid.calendar in dict(self.members))


class PoolingForecaster(ArrayForecaster):
    """A forecaster with ``pooling``, ``holidays``, ``holidays_by`` and ``past_covariates``."""

    _tags = {"capability:pretrain": True}

    pooling: str
    holidays: Any
    holidays_by: Any
    past_covariates: Any

    def _is_global(self) -> bool:
        return check_choice("pooling", self.pooling, ("local", "global")) == "global"

    def _holidays(self) -> Any:
        return kept(self.holidays)

    def _roles(self) -> ColumnRoles:
        return ColumnRoles.read(self.past_covariates, self.holidays_by)

    def pretrain(self, y: Any, X: Any = None, fh: Any = None) -> Self:
        """Learn the pool of ``pooling="global"`` from one panel, for later fits on others.

        Those fits, their updates and clones keep this pool, and fit only what belongs to each
        series. So a single young series can learn from an assortment, and a sample can serve a
        panel that is too large for one machine. A second call replaces the pool.

        Parameters
        ----------
        y : Series or DataFrame
            Many series, indexed by (keys, time), with the step of the later ones.
        X : DataFrame, optional
            As in ``fit``. Later fits need the same columns.
        fh : optional
            It has no effect, since a pool serves any horizon.

        Returns
        -------
        self

        Examples
        --------
        >>> import pandas as pd
        >>> from sktime.datasets import load_airline
        >>> from mrf_sktime import MultiresolutionForecaster
        >>> y = load_airline()
        >>> panel = pd.concat({"first": y, "second": 2 * y}, names=["route", "month"])
        >>> forecaster = MultiresolutionForecaster(pooling="global").pretrain(panel)
        >>> forecaster.fit(y[-15:]).sp_  # too short to show a year by itself
        (12,)
        """
        table = read_table(y, lenient=self._run_options().lenient)
        if table.rows.instances is None:
            raise TypeError(
                f"{type(self).__name__}.pretrain requires Panel or Hierarchical data, but y has "
                "only a time index; index several series by (series, time), or use fit"
            )
        fresh = copy(self).reset()
        fresh._pretrain(table, fresh._used_X(X))
        self.__dict__ = fresh.__dict__
        return self

    def _pretrain(self, y: InputTable, X: Any = None, fh: Any = None) -> Self:
        if not self._is_global():
            message = 'pretrain has no effect with pooling="local"; use pooling="global"'
            warn(ModelWarning, "nothing to pretrain", message)
            return self._keeping(None)
        fitted = copy(self)._fit(y, X, None)._fitted_panel
        panel, members = fitted.panel, () if fitted.pooling else tuple(fitted.members().items())
        if not (members or (fitted.pools and fitted.pools.pools)):
            raise TooShortError("y holds too few values to pretrain on; pass more or longer series")
        axis = panel.commonest_grid.description
        return self._keeping(
            PretrainedPool(fitted.pools, members, panel.encoding, panel.cutoff(), axis)
        )

    def _keeping(self, pool: PretrainedPool | None) -> Self:
        """Hold a pool in the attributes that sktime's ``clone`` keeps."""
        self.pretrained_pool_, self._pretrained_attrs = pool, ["pretrained_pool_"]
        self._state = "pretrained"
        return self

    def _unfitted(self) -> Self:
        fresh = super()._unfitted()
        return fresh._keeping(self.pretrained_pool_) if "pretrained_pool_" in vars(self) else fresh

    def _pretrained(self) -> PretrainedPool | None:
        return vars(self).get("pretrained_pool_") if self._is_global() else None

    def _panel(
        self, y: InputTable, X: Any, encoding: ExogenousEncoding | None = None
    ) -> SeriesPanel:
        if (pool := self._pretrained()) is None:
            return super()._panel(y, X)
        if pool.encoding is not None and X is None:
            raise ValueError(
                f"the pool was pretrained with X, so fit needs X too, with the columns "
                f"{list(pool.encoding.columns)}"
            )
        panel = super()._panel(y, X, pool.encoding)
        grids = {id(history.grid): history.grid for history in panel.leaders}.values()
        if stranger := next((grid for grid in grids if not pool.serves(grid)), None):
            told = f"the pool was pretrained on {pool.time_axis}, but y has {stranger.description}"
            if not any(map(pool.serves, grids)):
                raise ValueError(f"{told}; resample one of them, or pretrain on series like y")
            warn(ModelWarning, "other step", f"{told} too; those series do without that pool")
        return panel

    def _warn_of_foresight(self, origin: Any) -> None:
        with suppress(TypeError):  # stamps of another kind have no order among each other
            if (pool := self._pretrained()) and pool.cutoff[0] > origin:
                message = (
                    f"the pool was pretrained on values up to {show(pool.cutoff[0])}, which is "
                    f"after the origin {show(origin)}; to score its forecasts, pretrain on "
                    "earlier values"
                )
                warn(ModelWarning, "foresight", message)

    def _adjusted_method(self, steps: Integers | None, panel: SeriesPanel) -> AdjustedMethod:
        method, pool = super()._adjusted_method(steps, panel), self._pretrained()
        return replace(method, members=pool.members) if pool else method
