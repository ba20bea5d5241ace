"""A new panel from a table, or more data for an existing one."""

from dataclasses import replace
from typing import Any

from mrf_sktime.axes.false_stamps import refuse_misplaced_time
from mrf_sktime.core.bounds import Bounds
from mrf_sktime.panel.assortment import awaiting, without_valueless
from mrf_sktime.panel.calendars import with_calendars
from mrf_sktime.panel.containers import has_no_columns
from mrf_sktime.panel.corrections import with_revised_inputs
from mrf_sktime.panel.exogenous import ExogenousEncoding, ExogenousTable, read_exogenous
from mrf_sktime.panel.history import SeriesHistory
from mrf_sktime.panel.input_notes import GAP_ADVICE
from mrf_sktime.panel.keys import warn_of_respelling
from mrf_sktime.panel.matching import match_instances, with_columns
from mrf_sktime.panel.panel_builder import PanelBuilder
from mrf_sktime.panel.roles import NO_ROLES, ColumnRoles
from mrf_sktime.panel.series_panel import SeriesPanel
from mrf_sktime.panel.table import InputTable
from mrf_sktime.utils.limits import MAX_GAP_CELLS, check_limit


def build_panel(
    table: InputTable,
    X: Any = None,
    missing: str = "fill",
    lenient: bool = False,
    gap_advice: str = GAP_ADVICE,
    roles: ColumnRoles = NO_ROLES,
    encoding: ExogenousEncoding | None = None,
    bounds: Bounds | None = None,
) -> SeriesPanel:
    """Return the table as a panel. With ``lenient``, unreadable series are noted, not refused.

    X must have the columns of an ``encoding``, if one is given, and keeps its codes.
    """
    refuse_misplaced_time(table.index, table.rows.name)
    with_values, valueless = without_valueless(table, None) if roles.is_pooled else (table, None)
    table = with_values or table
    keys, exogenous = table.rows.instances, None
    lenient = lenient and (keys is not None or table.values.shape[1] > 1)
    if X is not None and not has_no_columns(X):
        exogenous = read_exogenous(X, keys, encoding, lenient=lenient, past=roles.past)
        exogenous.fill_attributes()
    elif roles.past:
        raise ValueError(
            f"past_covariates names {list(roles.past)}, but there is no X; pass X with those "
            "columns, or use past_covariates=None"
        )
    builder = PanelBuilder(table, exogenous, missing, lenient)
    histories: list[SeriesHistory] = []
    for instance, tidy in enumerate(builder.tidy_histories()):
        histories += tidy or builder.histories(instance, None, len(histories))
    builder.notes.warn(gap_advice)
    encoding = exogenous.encoding if exogenous else None
    panel = SeriesPanel(
        table.container, keys, histories, encoding, builder.faults, roles, bounds=bounds
    )
    if bounds is not None:
        bounds.check_columns(panel.known_encoding)
    if exogenous is not None and builder.notes.gaps.count:
        panel = with_revised_inputs(panel, exogenous)
    return awaiting(with_calendars(panel), exogenous, valueless)


def extend_panel(
    panel: SeriesPanel,
    table: InputTable,
    X: Any = None,
    missing: str = "fill",
    lenient: bool = False,
    gap_advice: str = GAP_ADVICE,
) -> SeriesPanel:
    """Return the panel with the table merged in by stamp. New instances come last."""
    table = with_columns(table, panel.container.columns)
    exogenous, lenient = None, lenient and not panel.is_single
    if panel.encoding is not None:
        if X is None and (panel.encoding.n_past or not panel.is_attribute.all()):
            raise ValueError(
                f"the model was fitted with X, so update needs X too, with the columns "
                f"{list(panel.encoding.columns)} and a row for each new value of y"
            )
        exogenous = panel.read_inputs(X, is_future=False, lenient=lenient)
    encoding, valueless = exogenous.encoding if exogenous else None, None
    instances, places = match_instances(panel, table)
    if panel.roles.is_pooled:
        with_values, valueless = without_valueless(table, panel.instances)
        if with_values is None:
            return awaiting(replace(panel, encoding=encoding), exogenous, valueless)
        table = with_values
        instances, places = match_instances(panel, table)
    keys = None if instances is None else instances[places]
    if panel.instances is not None and len(instances) > len(panel.instances):
        new = instances[len(panel.instances) :]
        warn_of_respelling(new, instances.delete(places))
    builder = PanelBuilder(table, exogenous, missing, lenient, panel, keys)
    histories, width = list(panel.histories), panel.n_columns
    faults = dict(panel.faults)
    n_absent, most_absent = -table.values.size, MAX_GAP_CELLS

    def store(series: slice, extended: list[SeriesHistory]) -> None:
        nonlocal n_absent, most_absent
        for old, new in zip(histories[series], extended, strict=False):
            n_absent += (new.last - old.last) + (old.first - new.first)
            most_absent += old.last - old.first
        what = "the number of absent values in the series so far"
        check_limit(what, n_absent, most_absent, "check the stamps of y for a mistyped year")
        histories[series] = extended

    for instance, place in enumerate(places):
        series = slice(place * width, (place + 1) * width)
        store(series, builder.histories(instance, histories[series] or None, series.start))
        for number in range(series.start, series.stop) if faults else ():
            faults.pop(number, None)  # sound data gives a series another chance
    if builder.adds_zeros and panel.instances is not None:
        for place in sorted(set(range(len(panel.instances))) - set(places)):
            store(slice(place * width, (place + 1) * width), builder.unsold(place))
    builder.notes.warn(gap_advice)
    retired = panel.retired  # new values bring a retired series back
    retired = None if retired is None else retired[instances.get_indexer(retired) < 0]
    extended = replace(
        panel,
        instances=instances,
        histories=histories,
        encoding=encoding,
        faults=faults | builder.faults,
        retired=retired,
    )
    if exogenous is not None and (builder.notes.gaps.count or _reaches_back(exogenous, panel)):
        extended = with_revised_inputs(extended, exogenous)
    return awaiting(with_calendars(extended), exogenous, valueless)


def _reaches_back(exogenous: ExogenousTable, panel: SeriesPanel) -> bool:
    """Tell whether X may have a row at a stamp that is stored."""
    if exogenous.is_timeless or not exogenous.stamped:
        return False
    grids = {id(history.grid): history.grid for history in panel.leaders}
    firsts = {key: exogenous.rows.locate_times(grid)[0][0] for key, grid in grids.items()}
    return any(firsts[id(history.grid)] <= history.last for history in panel.leaders)
