"""What a fitted selector tells of its searches: the table, the best forecaster and its backtest."""

from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from mrf_sktime.adjustments.adjusted_model import AdjustedModel, effects_of
from mrf_sktime.core.interface import Model, seen_by
from mrf_sktime.forecasting.state import FittedPanel
from mrf_sktime.model_selection.result import Backtest, cutoff_index
from mrf_sktime.model_selection.scoring import SeriesPlaces, loss_sign
from mrf_sktime.model_selection.search_space import with_params
from mrf_sktime.model_selection.selected import SelectedModel, members_of, selection_in
from mrf_sktime.model_selection.selection_method import SelectionMethod
from mrf_sktime.model_selection.summary import SeriesAxis

COLUMNS = ("aggregation", "n_coefficients", "score", "error")


class Report(NamedTuple):
    """One search: of one series, or of a whole panel."""

    fitted: FittedPanel
    search: SelectionMethod
    numbers: list[int]  # of its series
    model: SelectedModel | None  # any of theirs; None if all are naive


def read_reports(fitted: FittedPanel) -> list[Report]:
    """Return one report for a panel that shares its choice, and else one for each series."""
    search = cast(SelectionMethod, fitted.method.inner)
    selected = list(map(selection_in, fitted.acting_models))
    distinct = {id(model.trials): model for model in selected if model}
    if search.is_pooled and len(distinct) < 2:  # each opening pattern is a pool of its own
        model = next(iter(distinct.values()), None)
        return [Report(fitted, search, list(range(len(selected))), model)]
    return [Report(fitted, search, [number], model) for number, model in enumerate(selected)]


def results_table(report: Report) -> pd.DataFrame:
    """Return a row for each candidate, best first."""
    if report.model is None:
        return pd.DataFrame(columns=COLUMNS)
    sign = loss_sign(report.search.scoring)
    ranked = [*report.model.finalists, *sorted(report.model.trials, key=lambda t: t.rank(sign))]
    rows = [dict(zip(COLUMNS, t, strict=False)) | report.search.describe(t) for t in ranked]
    return pd.DataFrame(rows)


def best_forecaster(report: Report, template: Any, fh: Any) -> Any:
    """Return the winner as a forecaster of its own, fitted on the series of the search."""
    fitted, search, numbers, model = report
    params = model.winner.params if model else {}
    best = with_params(template, params)
    best._fh = fh
    if len(numbers) == 1:
        fitted = fitted.select(numbers, fitted.panel.alone(numbers[0]))
    method = replace(fitted.method, inner=search.method_of(params))
    models = list(map(_winning_model, fitted.models))
    return best._adopt(replace(fitted, method=method, models=models, own_methods={}))


def _winning_model(model: Model) -> Model:
    if (selected := selection_in(model)) is None:
        return model
    winner = members_of(selected.best)[0]
    return winner if model is selected else AdjustedModel(winner, effects_of(model), model.spikes)


def best_backtest(report: Report) -> Backtest | None:
    """Return the winner's forecasts at the origins that were scored."""
    if report.model is None:
        return None
    panel, rows = report.fitted.panel, []
    for number in report.numbers:
        model = selection_in(report.fitted.models[number])
        if model and model.tested is not None:
            series = seen_by(model, report.fitted.models[number], panel.arrays(number))
            axis = SeriesAxis(series.axis, model.first, series.calendar, model.periods)
            rows.append(
                (number, series._replace(first=model.first), model.tested, model.forecasts, axis)
            )
    numbers, batch, tested, forecasts, axes = map(list, zip(*rows, strict=True))
    index = cutoff_index(panel.keys()[numbers] if len(report.numbers) > 1 else None, batch, tested)
    n_weights = sum(report.model.winner.n_coefficients) or None
    name = "MultiresolutionForecaster" if n_weights else "ComponentForecaster"
    places, table = SeriesPlaces(numbers, panel.n_columns), np.concatenate(forecasts)
    return Backtest(name, tested, table, index, n_weights, axes=axes, places=places)
