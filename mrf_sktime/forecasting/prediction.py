"""Points and quantiles from a fitted panel. Any number of threads may ask at once."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from hashlib import sha256

import numpy as np

from mrf_sktime.adjustments.adjusted_model import curves_of
from mrf_sktime.axes.stamps import show_some
from mrf_sktime.core.bounds import bounded
from mrf_sktime.core.dispatch import forecast_models
from mrf_sktime.core.forecast import Forecast
from mrf_sktime.core.future_screening import screened_future
from mrf_sktime.core.interface import Model
from mrf_sktime.core.origins import Origins
from mrf_sktime.core.series_arrays import SeriesArrays, carry_forward
from mrf_sktime.forecasting.future_inputs import StepInputs
from mrf_sktime.forecasting.open_steps import from_last_actuals, open_counts
from mrf_sktime.forecasting.past_errors import error_distributions
from mrf_sktime.forecasting.running import Item, run_on_each, run_on_series
from mrf_sktime.forecasting.state import FAILED_FORECAST, FittedPanel, RunOptions, warn_of_failures
from mrf_sktime.models.pooled.panel_pools import PanelPools, forecast_with_pools
from mrf_sktime.panel.series_panel import SeriesFault, SeriesPanel
from mrf_sktime.uncertainty.intervals import add_error_quantiles
from mrf_sktime.utils.arrays import Floats, Integers
from mrf_sktime.utils.caller_warnings import warn
from mrf_sktime.utils.stacks import runs_by_length
from mrf_sktime.utils.warning_classes import InputWarning

IN_SAMPLE_CELLS = 4_000_000  # origins x window handled at once, which is 32 MB
KEPT_STEPS = 200_000  # series x steps; up to here, knots are kept in case quantiles follow
LINEAR_AT_ONCE = 1000  # series whose last windows are continued together


def without_lacking_inputs(
    fitted: FittedPanel, inputs: Sequence[StepInputs], options: RunOptions
) -> FittedPanel:
    """Refuse a series that lacks rows of X, or return a state in which it is naive.

    If every series lacks them, X itself is the mistake, and is always refused.
    """
    panel = fitted.panel
    errors = {number: given.error for number, given in enumerate(inputs) if given.error}
    if not errors:
        return fitted
    if not options.lenient or len(errors.keys() | panel.faults) == len(inputs):
        raise panel.blame(*next(iter(errors.items())))
    messages = {number: str(error) for number, error in errors.items()}
    warn_of_failures(panel, messages, FAILED_FORECAST)
    faults = panel.faults | {number: SeriesFault(text) for number, text in messages.items()}
    return replace(fitted, panel=replace(panel, faults=faults))


def warn_of_filled_inputs(
    fitted: FittedPanel, steps: Integers, inputs: Sequence[StepInputs]
) -> None:
    """Warn if a step's delayed effect reaches back to a future row of X that was not given."""
    panel = fitted.panel
    for number, (model, given) in enumerate(zip(fitted.acting_models, inputs, strict=True)):
        if (
            given.future is None
            or not np.isnan(given.future).any()
            or not (curves := curves_of(model))
        ):
            continue
        absent, asked = np.isnan(given.future[0]), steps[number][steps[number] > 0] - 1
        asked = np.unique(asked[~absent[asked].any(axis=1)])  # a closed stamp needs no row
        rows = np.arange(len(absent))
        to_next = np.append(asked, np.inf)[np.searchsorted(asked, rows)] - rows
        needed = absent & (to_next[:, None] <= curves.reaches)
        if needed.any():
            assert panel.encoding is not None
            history = panel.histories[number]
            stamps = history.grid.labels(history.last + 1 + rows[needed.any(axis=1)])
            column = panel.encoding.columns[needed.any(axis=0).argmax()]
            where = "" if panel.is_single else f" in series {panel.key(number)!r}"
            warn(
                InputWarning,
                "delayed X",
                f"X[{column!r}] acts with a delay, but is missing for {show_some(stamps)}{where}; "
                "it is filled from earlier rows. Give X a row for every step up to the last one.",
            )
            return


def screened_inputs(panel: SeriesPanel, inputs: list[StepInputs]) -> list[StepInputs]:
    """Return the future rows without what is surely wrong, and warn of what is doubtful."""
    return [
        given
        if given.future is None or not given.future.size
        else given._replace(future=screened_future(panel.arrays(number), given.future[0])[None])
        for number, given in enumerate(inputs)
    ]


def forecasts_at(
    fitted: FittedPanel,
    steps: Integers,
    inputs: Sequence[StepInputs],
    levels: Floats,
    options: RunOptions,
) -> Floats:
    """Return the points or, on a last axis, the quantiles. ``steps`` has shape (series, steps).

    Step 0 is the last stamp. Those up to the last actual value are in-sample, and have only points.
    """

    def ahead(state: FittedPanel, later: Integers, rows: Sequence[StepInputs]) -> Floats:
        forecast = forecast_ahead(state, later, rows, levels, options)
        return forecast.knots if len(levels) else forecast.point

    if steps.max() > 0:
        values = ahead(fitted, steps, inputs)
    else:
        values = np.full((*steps.shape, len(levels)) if len(levels) else steps.shape, np.nan)
    counts = open_counts(fitted.panel, steps)
    if not len(levels) and (steps <= -counts).any():
        panel, models = fitted.panel, fitted.acting_models
        items = {
            number: (
                models[number],
                panel.arrays(number),
                panel.histories[number].values,
                steps[number, steps[number] <= 0],
                inputs[number].past,
            )
            for number in np.flatnonzero(steps[:, 0] <= 0).tolist()
        }
        serial = options._replace(n_jobs=1)
        found = run_on_each(_in_sample, items, panel, serial, "in-sample values")
        for number, row in found.items():
            values[number, steps[number] <= 0] = row
    if (is_open := (steps <= 0) & (steps > -counts)).any():
        earlier, shifted, rows = from_last_actuals(fitted, steps, counts, inputs)
        values[is_open] = ahead(earlier, shifted, screened_inputs(earlier.panel, rows))[is_open]
    return values


def forecast_ahead(
    fitted: FittedPanel,
    steps: Integers,
    inputs: Sequence[StepInputs],
    levels: Floats,
    options: RunOptions,
) -> Forecast:
    """Return a row for each series, at its own future steps and with the quantiles at any levels.

    Those come from a model's own knots or, if it has none, from its errors at past origins.
    """
    ahead, models = np.flatnonzero(np.bincount(steps[steps > 0])), fitted.acting_models
    batch, futures = fitted.panel.all_arrays(), [given.future for given in inputs]
    run = partial(
        _run_models, fitted, ahead, list(zip(models, batch, futures, strict=True)), options
    )
    origins = Origins.after(batch, ahead, futures)
    if fitted.method.traits.gives_knots and len(inputs) * len(ahead) <= KEPT_STEPS:
        of_inputs = None if origins.future is None else sha256(origins.future.tobytes()).digest()
        if (whole := fitted.cache.get(key := ("knots", ahead.tobytes(), of_inputs))) is None:
            whole = run(None)
            fitted.cache.put(key, whole, whole.knots.nbytes + whole.point.nbytes)
        forecast = whole.at_levels(levels)
    else:
        forecast = run(levels)
    if len(levels) and (lacking := np.flatnonzero(~forecast.has_knots).tolist()):
        errors = error_distributions(fitted, lacking, int(ahead[-1]), options)
        add_error_quantiles(forecast, levels, models, origins, errors)
    return bounded(forecast, origins).at_steps(np.searchsorted(ahead, steps))


def _run_models(
    fitted: FittedPanel,
    steps: Integers,
    items: list[Item],
    options: RunOptions,
    levels: Floats | None,
) -> Forecast:
    """Forecast every series in stacks. Without ``levels``, the models' knots are kept whole."""
    traits, lengths = fitted.method.traits, [len(series.values) for _, series, _ in items]
    stacks = traits.stacks_for(lengths)
    if traits.is_pooled and traits.is_slow:  # a pool makes one predict call per step
        stacks = [list(range(len(items)))]
    elif not traits.is_slow:  # shipping a linear model costs more than using it
        options = options._replace(n_jobs=1)
        stacks = list(runs_by_length(lengths, np.inf, most=LINEAR_AT_ONCE))
    run, numbered = partial(_forecast_stack, fitted.pools, steps, levels), dict(enumerate(items))
    return Forecast.gathered(
        run_on_series(run, numbered, stacks, fitted.panel, options, "forecast")
    )


def _forecast_stack(
    pools: PanelPools | None, steps: Integers, levels: Floats | None, items: Sequence[Item]
) -> Forecast:
    models, batch, futures = zip(*items, strict=True)
    with_knots = levels is None or len(levels) > 0
    forecast = forecast_with_pools(pools, models, Origins.after(batch, steps, futures), with_knots)
    return forecast if levels is None else forecast.at_levels(levels)


def _in_sample(
    model: Model, series: SeriesArrays, stored: Floats, steps: Integers, given: Floats | None
) -> Floats:
    """Return one-step predictions of past values; ``given`` holds other rows of X for them.

    Until the first window is complete, the prediction is the previous value. The first value has
    none before it, and stands for itself. ``stored`` may begin earlier than the series.
    """
    places = len(stored) + steps - 1
    values = np.where(places < 0, np.nan, carry_forward(stored)[np.maximum(places - 1, 0)])
    for part, origins in in_sample_batches(model, series, steps, given):
        values[part] = bounded(forecast_models([model], origins), origins, False).point[:, 0]
    return values


def in_sample_batches(
    model: Model, series: SeriesArrays, steps: Integers, given: Floats | None
) -> Iterator[tuple[Integers, Origins]]:
    """Yield the in-sample steps that a model can predict: their places, and their origins."""
    ends = len(series.values) + steps - 1
    usable = np.flatnonzero(ends >= model.warm_up)
    curves = curves_of(model)
    of_inputs = 0 if curves is None else len(curves.reaches) * int(curves.reaches.max())
    size = max(1, IN_SAMPLE_CELLS // (model.warm_up + of_inputs))
    for start in range(0, len(usable), size):
        part = usable[start : start + size]
        rows = series.exogenous_after(ends[part], 1)
        if rows is not None and given is not None:
            rows = np.where(np.isnan(given[part, None]), rows, given[part, None])
        yield part, Origins.inside(series, ends[part], np.array([1]), rows)
