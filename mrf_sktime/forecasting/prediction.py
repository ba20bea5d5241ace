"""Points and quantiles from a fitted panel. Any number of threads may ask at once."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mrf_sktime.axes.stamps import show_some
from mrf_sktime.core.interface import Method, Model, NaiveModel
from mrf_sktime.core.parallel import isolating_errors, map_batches, map_stacks
from mrf_sktime.core.quantile_knots import points_and_quantiles
from mrf_sktime.core.series_arrays import SeriesArrays, carry_forward, lengths_of
from mrf_sktime.forecasting.future_inputs import StepInputs
from mrf_sktime.forecasting.state import FittedPanel, RunOptions, warn_of_failures
from mrf_sktime.panel.series_panel import SeriesFault, SeriesPanel, common_clocks
from mrf_sktime.uncertainty.intervals import ErrorDistribution, learn_error_distributions
from mrf_sktime.utils.arrays import Floats, Integers
from mrf_sktime.utils.stacks import picked, runs_by_length
from mrf_sktime.utils.threads import single_threaded

IN_SAMPLE_CELLS = 4_000_000  # origins x window handled at once, which is 32 MB
KEPT_STEPS = 200_000  # series x steps whose knots are kept for the next call, which is 32 MB
LINEAR_AT_ONCE = 1000  # series whose last windows are continued together
NO_LEVELS = np.empty(0)

Item = tuple[Any, ...]  # a model, its series, and whatever else the work on them needs


def without_lacking_inputs(
    fitted: FittedPanel, inputs: Sequence[StepInputs], options: RunOptions
) -> FittedPanel:
    """Refuse a series that lacks rows of X, or return a state in which it is naive.

    If every series lacks them, X itself is the mistake, and is always refused.
    """
    panel = fitted.panel
    errors = {number: each.error for number, each in enumerate(inputs) if each.error}
    if not errors:
        return fitted
    if not options.lenient or len(errors.keys() | panel.faults) == len(inputs):
        raise panel.blame(*next(iter(errors.items())))
    messages = {number: str(error) for number, error in errors.items()}
    warn_of_failures(panel, messages, "got the naive forecast")
    faults = panel.faults | {number: SeriesFault(text) for number, text in messages.items()}
    return replace(fitted, panel=replace(panel, faults=faults))


def warn_of_filled_inputs(
    fitted: FittedPanel, steps: Integers, inputs: Sequence[StepInputs]
) -> None:
    """Warn if a step's delayed effect reaches back to a future row of X that was not given."""
    panel = fitted.panel
    for number, (model, each) in enumerate(zip(fitted.acting_models, inputs, strict=True)):
        if each.future is None or model.reaches is None or not np.isnan(each.future).any():
            continue
        absent, own = np.isnan(each.future[0]), steps[number][steps[number] > 0] - 1
        own = np.unique(own[~absent[own].any(axis=1)])  # a closed stamp needs no row
        rows = np.arange(len(absent))
        to_next = np.append(own, np.inf)[np.searchsorted(own, rows)] - rows
        needed = absent & (to_next[:, None] <= model.reaches)
        if needed.any():
            assert panel.encoding is not None
            history = panel.histories[number]
            stamps = history.grid.labels(history.last + 1 + rows[needed.any(axis=1)])
            column = panel.encoding.columns[needed.any(axis=0).argmax()]
            where = "" if panel.is_single else f" in series {panel.key(number)!r}"
            warnings.warn(
                f"X[{column!r}] acts with a delay, but is missing for {show_some(stamps)}{where}; "
                "it is filled from earlier rows. Give X a row for every step up to the last one.",
                stacklevel=2,
            )
            return


def point_forecasts(
    fitted: FittedPanel, steps: Integers, inputs: Sequence[StepInputs], options: RunOptions
) -> Floats:
    """Return the values at ``steps``. Both have shape (series, steps); 0 is the last stamp."""
    values = np.full(steps.shape, np.nan)
    if steps.max() > 0:
        values = _ahead(fitted, steps, inputs, NO_LEVELS, options)[..., 0]
    if steps.min() <= 0:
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
        own = options._replace(n_jobs=1)
        found = run_on_series(_in_sample_each, items, None, panel, own, "in-sample values")
        for number, row in zip(items, found, strict=True):
            values[number, steps[number] <= 0] = row
    return values


def quantile_forecasts(
    fitted: FittedPanel,
    steps: Integers,
    inputs: Sequence[StepInputs],
    levels: Floats,
    options: RunOptions,
) -> Floats:
    """Return the quantiles of future steps, with shape (series, steps, levels).

    They come from a model's own knots or, if it has none, from its errors at past origins.
    """
    table = _ahead(fitted, steps, inputs, levels, options)
    points, quantiles = table[..., 0], table[..., 1:]
    lacking = np.flatnonzero(np.isnan(quantiles[:, 0, 0])).tolist()
    models = fitted.acting_models
    for number, errors in _distributions(fitted, lacking, int(steps.max()), options).items():
        series, future = fitted.panel.arrays(number), inputs[number].future
        quantiles[number] = errors.of_model(
            models[number], series, steps[number], points[number], levels, future
        )
    return quantiles


def _ahead(
    fitted: FittedPanel,
    steps: Integers,
    inputs: Sequence[StepInputs],
    levels: Floats,
    options: RunOptions,
) -> Floats:
    """Return each future step's point and then its quantiles, or NaN for them, on a last axis."""
    method, panel = fitted.method, fitted.panel
    ahead = np.flatnonzero(np.bincount(steps[steps > 0]))

    def run_all(run: Callable[[Sequence[Item]], Floats]) -> Floats:
        batch, futures = panel.all_arrays(), (each.future for each in inputs)
        items = list(zip(fitted.acting_models, batch, futures, strict=True))
        # A pool makes one predict call per step. Shipping a linear model costs more than using it.
        lengths = lengths_of(batch)
        own, stacks = options, method.stacks_for(lengths)
        if method.is_pooled and method.is_slow:
            stacks = [list(range(len(items)))]
        elif not method.is_slow:
            own = options._replace(n_jobs=1)
            stacks = list(runs_by_length(lengths, np.inf, most=LINEAR_AT_ONCE))
        return np.array(run_on_series(run, dict(enumerate(items)), stacks, panel, own, "forecast"))

    if not method.has_knots:
        points = run_all(partial(_forecast, method, ahead))[..., None]
        table = np.pad(points, [(0, 0), (0, 0), (0, len(levels))], constant_values=np.nan)
    elif panel.encoding is not None or len(inputs) * len(ahead) > KEPT_STEPS:
        table = run_all(partial(_knots_at, levels, method, ahead))
    else:
        latest = fitted.latest_knots[:1]  # it is read once, since another thread may replace it
        if not (latest and np.array_equal(latest[0][0], ahead)):
            fitted.latest_knots[:] = latest = [(ahead, run_all(partial(_knots, method, ahead)))]
        table = points_and_quantiles(latest[0][1], levels)
    return table[np.arange(len(steps))[:, None], np.searchsorted(ahead, steps)]


def _distributions(
    fitted: FittedPanel, numbers: Sequence[int], horizon: int, options: RunOptions
) -> dict[int, ErrorDistribution]:
    """Return the past errors of the numbered series. A pool needs all of its series."""
    if not numbers:
        return {}
    for cached in fitted.cache[:1]:  # it is read once, since another thread may replace it
        if all(number in cached and cached[number].horizon >= horizon for number in numbers):
            return {number: cached[number] for number in numbers}
    models, batch = fitted.acting_models, fitted.panel.all_arrays()
    items = {number: (models[number], batch[number]) for number in numbers}
    learn = partial(learn_error_distributions, fitted.method, horizon)
    if fitted.method.is_pooled:
        with single_threaded():
            learned = learn(list(zip(models, batch, strict=True)), common_clocks(batch))
        learned = [learned[number] for number in numbers]
    else:
        label = options.label("intervals", len(items))
        stacks = fitted.method.stacks_for(lengths_of(picked(batch, numbers)))
        learned = run_on_series(
            learn, items, stacks, fitted.panel, options, "forecast's intervals", label
        )
    distributions = dict(zip(numbers, learned, strict=True))
    fitted.cache[:] = [distributions]
    return distributions


def run_on_series(
    run: Callable[[Any], Any],
    items: Mapping[int, Item],
    stacks: list[list[int]] | None,
    panel: SeriesPanel,
    options: RunOptions,
    result: str,
    label: str | None = None,
) -> list[Any]:
    """Run numbered series, in stacks or one by one.

    One that fails is an error that names it, or turns naive.
    """
    listed = list(items.values())
    if panel.is_single:
        return map_batches(run, listed)
    results = map_stacks(partial(isolating_errors, run), listed, stacks, options.n_jobs, label)
    outcomes = dict(zip(items, results, strict=True))
    errors = {n: outcome for n, outcome in outcomes.items() if isinstance(outcome, Exception)}
    for number, error in errors.items():
        if not options.lenient:
            raise panel.blame(number, error)
        outcomes[number] = run([(NaiveModel(), *items[number][1:])])[0]
    warn_of_failures(panel, {n: str(e) for n, e in errors.items()}, f"got the naive {result}")
    return list(outcomes.values())


def _forecast(method: Method, steps: Integers, items: Sequence[Item]) -> Floats:
    models, batch, futures = zip(*items, strict=True)
    return method.forecast_together(models, batch, steps, futures)


def _knots(method: Method, steps: Integers, items: Sequence[Item]) -> Floats:
    models, batch, futures = zip(*items, strict=True)
    return method.knots_together(models, batch, steps, futures)


def _knots_at(levels: Floats, method: Method, steps: Integers, items: Sequence[Item]) -> Floats:
    return points_and_quantiles(_knots(method, steps, items), levels)


def _in_sample_each(items: Sequence[Item]) -> list[Floats]:
    return [_in_sample(*item) for item in items]


def _in_sample(
    model: Model, series: SeriesArrays, stored: Floats, steps: Integers, given: Floats | None
) -> Floats:
    """Return one-step predictions of past values; ``given`` holds other rows of X for them.

    Until the first window is complete, the prediction is the previous value. The first value has
    none before it, and stands for itself. ``stored`` may begin earlier than the series.
    """
    places = len(stored) + steps - 1
    values = np.where(places < 0, np.nan, carry_forward(stored)[np.maximum(places - 1, 0)])
    for part, ends, rows in in_sample_batches(model, series, steps, given):
        values[part] = model.forecast(series, ends, 1, rows)[:, 0]
    return values


def in_sample_batches(
    model: Model, series: SeriesArrays, steps: Integers, given: Floats | None
) -> Iterator[tuple[Integers, Integers, Floats | None]]:
    """Yield the in-sample steps that a model can predict: their places, ends and rows of X."""
    ends = len(series.values) + steps - 1
    usable = np.flatnonzero(ends >= model.warm_up)
    reaches = model.reaches
    of_inputs = 0 if reaches is None else len(reaches) * int(reaches.max())
    size = max(1, IN_SAMPLE_CELLS // (model.warm_up + of_inputs))
    for start in range(0, len(usable), size):
        part = usable[start : start + size]
        rows = series.exogenous_after(ends[part], 1)
        if rows is not None and given is not None:
            rows = np.where(np.isnan(given[part, None]), rows, given[part, None])
        yield part, ends[part], rows
