"""`forecast_table`: forecasts, limits and totals in one long table."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from mrf_sktime.axes.named_periods import read_freq
from mrf_sktime.core.quantile_knots import limit_levels
from mrf_sktime.forecasting.labels import limit_names
from mrf_sktime.planning.groupings import (
    grouped_labels,
    read_groupings,
    series_keys,
    series_labels,
    totals_of,
    with_totals,
)
from mrf_sktime.planning.hierarchy import Hierarchy, add_to
from mrf_sktime.planning.outlook import Outlook
from mrf_sktime.planning.pipelines import Source, by_series
from mrf_sktime.planning.status import (
    NEW,
    OK,
    Texts,
    statuses,
    statuses_of_totals,
    with_partial,
)
from mrf_sktime.planning.time_totals import Periods, each_step, periods_of
from mrf_sktime.utils.arrays import Floats
from mrf_sktime.utils.caller_warnings import one_warning_per_cause
from mrf_sktime.utils.checks import check_integer, check_shares, draw_seed
from mrf_sktime.utils.limits import MAX_CELLS, check_limit
from mrf_sktime.utils.names import unused_name
from mrf_sktime.utils.threads import single_threaded


def forecast_table(
    forecaster: Any,
    fh: Any = None,
    X: Any = None,
    *,
    coverage: Any = None,
    totals: Any = None,
    freq: Any = None,
    n_paths: int = 1000,
    random_state: Any = None,
) -> pd.DataFrame:
    """Forecast into one long table with plain columns, ready for ``to_csv`` or a database.

    Without ``totals`` and ``freq``, its numbers are those of ``predict`` and ``predict_interval``.

    Parameters
    ----------
    forecaster : forecaster
        Fitted on one series or many. It may lie in a sktime pipeline or tuner. For ``totals`` and
        ``freq``, a forecaster of another library must have kept its data.
    fh, X : optional
        As in ``predict``.
    coverage : float or list of float, optional
        Add the limits of intervals that should hold this share of the outcomes, such as 0.8.
    totals : list of lists, optional
        For each kind of total, the keys or constant columns of ``X`` that it keeps apart.
        ``[[], ["store"], ["region", "brand"]]`` is the grand total, each store, and each brand in
        each region. The totals are forecast too, and all levels are reconciled. All forecasts are
        then means that add up, and all steps count from the panel's last stamp. A series that has
        ended counts as zero.
    freq : str, optional
        Add up the steps by "D", "W", "MS" or another period. Its label is that of pandas'
        ``resample``, so a week ends on a Sunday and is named by it.
    n_paths : int, default=1000
        With ``totals`` or ``freq``, the limits are quantiles of so many sample paths.
    random_state : int or NumPy random generator, optional
        The same one gives the same limits. The forecasts are never random.

    Returns
    -------
    DataFrame
        The keys, the time, "forecast", then "lower" and "upper" or, for several coverages,
        "lower 0.8" and so on, and "status". Totals come first. A key that they add up reads
        "__total", and its column is text. "status" is one of

        - "ok";
        - "new", with too few values for a model of its own;
        - "ended", long before the others;
        - "failed", with the naive forecast under ``on_error="naive"``;
        - "partial", for a period of which the horizon covers only a part, or a total with a member
          that has no forecast. It follows any other status, as in "new, partial".

    Examples
    --------
    >>> import pandas as pd
    >>> from sktime.datasets import load_airline
    >>> from mrf_sktime import AutoMultiresolutionForecaster, forecast_table
    >>> routes = {"north": load_airline(), "south": load_airline()[24:] // 2}
    >>> y = pd.concat(routes, names=["route", "month"])
    >>> forecaster = AutoMultiresolutionForecaster().fit(y)
    >>> table = forecast_table(forecaster, fh=14, coverage=0.8, totals=[[]], freq="YS")
    >>> table.columns.tolist()
    ['route', 'month', 'forecast', 'lower', 'upper', 'status']
    >>> table[["route", "month", "status"]].head(4)
         route month   status
    0  __total  1961       ok
    1  __total  1962  partial
    2    north  1961       ok
    3    north  1962  partial
    """
    shares = [] if coverage is None else check_shares("coverage", coverage)
    count, seed = check_integer("n_paths", n_paths), draw_seed(random_state)
    offset = None if freq is None else read_freq(freq)
    with one_warning_per_cause():
        source = Source.read(forecaster, fh, X)
        if shares and not source.forecaster.get_tag("capability:pred_int"):
            name = type(source.forecaster).__name__
            raise ValueError(f"{name} gives no intervals; use coverage=None")
        if totals is None and offset is None:
            return _plain_table(source, shares)
        return _summed_table(source, shares, totals, offset, count, seed)


def _plain_table(source: Source, shares: list[float]) -> pd.DataFrame:
    frame = source.frame()
    index, width = frame.index, frame.shape[1]
    instances = index.droplevel(-1).unique() if index.nlevels > 1 else None
    count = 1 if instances is None else len(instances)
    values = by_series(frame, count, width)
    if shares:
        levels, places = np.unique(limit_levels(shares), return_inverse=True)
        quantiles = by_series(source.frame(levels.tolist()), count, width)
        values = np.concatenate([values, quantiles[..., places]], axis=-1)
    status = np.full((count, width), OK, dtype=object)
    if (inner := source.innermost()).is_own:
        fitted = inner.forecaster._fitted_panel
        known, found = fitted.panel.instances, statuses(fitted).reshape(-1, fitted.panel.n_columns)
        rows = np.array([0]) if known is None or instances is None else known.get_indexer(instances)
        if found.shape[1] == width:  # a transformer may have changed the columns
            status[:] = np.where(rows[:, None] < 0, NEW, found[rows])
    periods = each_step(_stamps(index, count, width), values.shape[1])
    keys = series_keys(instances, frame.columns)
    return _table(keys, index.names[-1], periods, periods.sums(values), shares, status.ravel())


def _summed_table(
    source: Source, shares: list[float], totals: Any, offset: Any, n_paths: int, seed: int
) -> pd.DataFrame:
    own, groupings = source.stand_in(), []
    if totals is not None:
        groupings = read_groupings(totals, *series_labels(own.forecaster._fitted_panel.panel))
    outlook = Outlook(source, own, shares_stamps=totals is not None)
    panel, asked, status = outlook.panel, outlook.asked, outlook.status
    n_instances, n_steps = asked.steps.shape
    if totals is None:
        stamps = _stamps(asked.labels(panel), n_instances, panel.n_columns)
    else:  # an ended series has no steps of its own
        stamps = outlook.stamps.take(np.tile(np.arange(n_steps), len(status)))
    periods = periods_of(panel, asked, stamps, offset) if offset else each_step(stamps, n_steps)
    labels, members = grouped_labels(groupings, *series_labels(panel)), csr_array((0, len(status)))
    if groupings:
        summed = totals_of(labels, groupings)
        labels, members = with_totals(labels, summed), summed.members
    if shares:
        cells = max(members.shape[0], 1) * n_steps * n_paths
        check_limit("the number of sampled totals", cells, MAX_CELLS, "lower n_paths")
    hierarchy = None if totals is None else Hierarchy(outlook, members)
    points = periods.sums(outlook.points if hierarchy is None else hierarchy.means)
    limits = []
    if shares:
        limits = [_limits(outlook, hierarchy, members, periods, shares, n_paths, seed)]
    if groupings:
        table = points.reshape(len(status), -1)
        is_short = periods.is_partial.reshape(table.shape) | np.isnan(table)
        points = np.r_[(members @ np.nan_to_num(table)).ravel(), points]
        periods = periods.after_totals(members @ is_short > 0)
        status = np.r_[statuses_of_totals(members, status), status]
    values = np.column_stack([points, *limits])
    return _table(labels, panel.container.index_names[-1], periods, values, shares, status)


def _limits(
    outlook: Outlook,
    hierarchy: Hierarchy | None,
    members: csr_array,
    periods: Periods,
    shares: list[float],
    n_paths: int,
    seed: int,
) -> Floats:
    """Return the quantiles of the totals' periods, and then of the series'. No paths are kept."""
    sampler, by_column, rows = outlook.sampler(n_paths, seed), members.tocsc(), []
    sums = np.zeros((members.shape[0], len(periods.starts) // members.shape[1], n_paths))

    def quantiles(paths: Floats) -> Floats:
        return np.quantile(paths, limit_levels(shares), axis=-1, method="closest_observation").T

    with single_threaded():
        for block, paths in sampler.blocks(hierarchy.adjustment(sampler) if hierarchy else None):
            by_period = periods.sums(paths, block.start)
            rows.append(quantiles(by_period))
            if len(sums):
                whole = np.nan_to_num(by_period).reshape(len(paths), -1, n_paths)
                add_to(sums, by_column[:, block], whole)
    return np.concatenate([*map(quantiles, sums), *rows])


def _stamps(index: pd.Index, n_instances: int, n_columns: int) -> pd.Index:
    """Return the stamp of each cell of the flattened (series, steps)."""
    rows = np.arange(len(index)).reshape(n_instances, -1).repeat(n_columns, axis=0)
    return index.get_level_values(-1).take(rows.ravel())


def _table(
    labels: pd.DataFrame,
    time_name: Any,
    periods: Periods,
    values: Floats,
    shares: list[float],
    status: Texts,
) -> pd.DataFrame:
    """Join ``labels`` and ``status`` by series with the ``values`` by period."""
    columns: dict[Any, Any] = dict(zip(["forecast", *limit_names(shares)], values.T, strict=True))
    columns["status"] = with_partial(status[periods.owners], periods.is_partial)
    keys = labels.take(periods.owners).reset_index(drop=True)
    named = [*keys.items(), ("stamp" if time_name is None else time_name, periods.stamps)]
    table: dict[Any, Any] = {}
    for name, column in named:
        table[unused_name(name, table | columns)] = column
    return pd.DataFrame(table | columns)
