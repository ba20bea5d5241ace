"""``find_anomalies``: the history, or new data, beside what was expected of it."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mrf_sktime.core.interface import Method
from mrf_sktime.forecasting.state import FittedPanel
from mrf_sktime.operations.reporting import at_positions, each_series, state_of, stored_positions
from mrf_sktime.panel.build_panel import extend_panel
from mrf_sktime.panel.matching import match_instances, place_array, with_columns
from mrf_sktime.panel.table import read_table
from mrf_sktime.uncertainty.anomalies import KINDS, NONE, Anomalies, AnomalySearch
from mrf_sktime.utils.arrays import Integers
from mrf_sktime.utils.caller_warnings import holding_warnings
from mrf_sktime.utils.checks import check_shares, is_sequence

NOWHERE = np.iinfo(np.int32).min  # the position of a row that is on no series' time axis
Rows = dict[int, tuple[Any, Integers]]  # by instance: its rows in the answer, and their positions


def find_anomalies(
    forecaster: Any, y: Any = None, X: Any = None, *, coverage: float = 0.999
) -> pd.DataFrame:
    """Find what is odd in a forecaster's history, or in new data before it is accepted.

    Each value is compared with a forecast from at most a short season before it, which allows for
    holidays and inputs. Earlier anomalies are left out of that forecast, so a fault has no echo.

    Parameters
    ----------
    forecaster : forecaster of this library
        Fitted on one series or many. It is left as it is.
    y : Series, DataFrame, array or list, optional
        New values, as for ``update``. The default is the stored history.
    X : DataFrame or array, optional
        Exogenous rows for the new values, if the model was fitted with X.
    coverage : float, default=0.999
        The share of sound values that the limits should hold. A lower one finds more.

    Returns
    -------
    DataFrame
        Indexed like ``y``, with the columns "actual", "expected", "lower", "upper", "is_anomaly"
        and "kind". The kind is "spike" (one or two values, up or down), "dip", "surge", "stuck",
        "zeros" or "level shift". A spell may be an anomaly as a whole, though its values lie within
        their limits. The first seasons have no forecast. For several columns of ``y``, the columns
        are (variable, figure).

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from mrf_sktime import AutoMultiresolutionForecaster, find_anomalies
    >>> y = load_airline()
    >>> forecaster = AutoMultiresolutionForecaster().fit(y[:-6])
    >>> found = find_anomalies(forecaster, y[-6:] * [1, 1, 2, 1, 1, 1])
    >>> found["kind"].dropna().to_dict()
    {Period('1960-09', 'M'): 'spike'}
    """
    fitted = state_of(forecaster)
    if is_sequence(coverage):
        raise ValueError(f"coverage={coverage!r} is not valid; use one share, such as 0.999")
    [share] = check_shares("coverage", coverage)
    if y is not None:
        fitted, rows, index = _with_new(forecaster, fitted, y, X)
    elif X is not None:
        raise ValueError("X is given without y; the history has its own rows, so leave X out")
    else:
        positions, index = stored_positions(fitted.panel)
        edges = np.cumsum([0, *map(len, positions)])
        rows = {n: (slice(edges[n], edges[n + 1]), at) for n, at in enumerate(positions)}
    panel, models, searches = fitted.panel, fitted.acting_models, {}
    for instance, (_, at) in rows.items():
        for number in panel.numbers([instance]):
            series, given = panel.arrays(number), panel.as_given(number).values
            start = int(at[at != NOWHERE].min(initial=series.first + len(given))) - series.first
            learned = fitted.learned_until[number] + 1 - series.first
            searches[number] = AnomalySearch(models[number], series, given, learned, start)
    run = partial(_search, fitted.method, share)
    found = each_series(run, searches, panel, forecaster, "anomalies")
    frames = []
    for column in range(panel.n_columns):
        figures, kinds = np.full((4, len(index)), np.nan), np.full(len(index), NONE)
        for instance, (places, at) in rows.items():
            number = instance * panel.n_columns + column
            history, first = panel.histories[number], searches[number].series.first
            figures[0, places] = at_positions(history.values, history.first, at)
            figures[1:, places] = [at_positions(part, first, at) for part in found[number][:3]]
            kinds[places] = at_positions(found[number].kinds, first, at, NONE)
        frame = pd.DataFrame(figures.T, index, ["actual", *Anomalies._fields[:3]])
        names = pd.Series(np.array(KINDS)[kinds], index, dtype=object)
        frames.append(frame.assign(is_anomaly=kinds != NONE, kind=names))
    if panel.n_columns == 1:
        return frames[0]
    return pd.concat(frames, axis=1, keys=panel.container.columns.to_flat_index())


def _search(method: Method, coverage: float, *search: Any) -> Anomalies:
    return AnomalySearch(*search).run(method, coverage)


def _with_new(
    forecaster: Any, fitted: FittedPanel, y: Any, X: Any
) -> tuple[FittedPanel, Rows, pd.Index]:
    """Return the state after a frozen update, where the new rows lie in it, and their labels."""
    options, stored = forecaster._run_options(), fitted.panel
    table = with_columns(read_table(y, lenient=options.lenient), stored.container.columns)
    missing = "fill" if forecaster.missing == "raise" else forecaster.missing
    with holding_warnings():  # the answer tells of these, and an update will
        panel = extend_panel(stored, table, forecaster._used_X(X), missing, options.lenient)
        fitted = fitted.updated(panel, False, options)
    rows: Rows = {}
    for place, instance in enumerate(match_instances(panel, table)[1]):
        if instance >= len(panel.histories) // panel.n_columns:
            continue  # it has no values yet
        numbers, source = panel.numbers([instance]), table.rows.source(place)
        if table.container.stamped:
            at, on_grid = table.rows.locate(place, panel.histories[numbers[0]].grid)
            at = np.where(on_grid & (at <= panel.histories[numbers[0]].last), at, NOWHERE)
        else:
            known = [stored.histories[n] for n in numbers if n < len(stored.histories)]
            values = table.values[source]
            at = place_array(known, values) if known else np.arange(len(values))
        rows[instance] = source, at
    if table.container.stamped:
        return fitted, rows, table.index
    return fitted, rows, panel.index([at for _, at in rows.values()])
