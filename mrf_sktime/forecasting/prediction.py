"""Points and quantiles from a fitted panel. Any number of threads may ask at once."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mrf_sktime.core.series_arrays import SeriesArrays, carry_forward
from mrf_sktime.forecasting.future_inputs import StepInputs
from mrf_sktime.forecasting.state import FittedPanel, RunOptions, warn_of_failures
from mrf_sktime.models.interface import Method, Model, NaiveModel
from mrf_sktime.models.intervals import ErrorDistribution, learn_error_distributions
from mrf_sktime.series.panel import SeriesFault, SeriesPanel, common_clocks
from mrf_sktime.utils.arrays import Floats, Integers
from mrf_sktime.utils.parallel import attempt, map_batches
from mrf_sktime.utils.threads import single_threaded

IN_SAMPLE_CELLS = 4_000_000  # origins x window handled at once, which is 32 MB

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


def point_forecasts(
    fitted: FittedPanel, steps: Integers, inputs: Sequence[StepInputs], options: RunOptions
) -> Floats:
    """Return the values at ``steps``. Both have shape (series, steps); 0 is the last stamp."""
    method, panel = fitted.method, fitted.panel
    models, batch = fitted.acting_models, panel.all_arrays()
    values = np.full(steps.shape, np.nan)
    if steps.max() > 0:
        ahead = np.flatnonzero(np.bincount(steps[steps > 0]))
        items = list(zip(models, batch, (each.future for each in inputs), strict=True))
        # A pool makes one predict call per step. Shipping a linear model costs more than using it.
        n_jobs = options.n_jobs if method.is_slow and not method.is_pooled else 1
        run = partial(_forecast, method, ahead)
        if method.is_pooled and method.is_slow:
            with single_threaded():
                paths = list(run(items))
        else:
            paths = _each_series(run, items, panel, options._replace(n_jobs=n_jobs), "forecast")
        values = np.take_along_axis(np.array(paths), np.searchsorted(ahead, steps), axis=1)
    if steps.min() <= 0:
        with single_threaded():
            for number in np.flatnonzero(steps[:, 0] <= 0).tolist():
                past, stored = steps[number] <= 0, panel.histories[number].values
                values[number, past] = _in_sample(
                    models[number], batch[number], stored, steps[number, past], inputs[number].past
                )
    return values


def quantile_forecasts(
    fitted: FittedPanel, points: Floats, steps: Integers, levels: Floats, options: RunOptions
) -> Floats:
    """Return the quantiles round point forecasts, with shape (series, steps, levels)."""
    triples = zip(_distributions(fitted, int(steps.max()), options), points, steps, strict=True)
    return np.array([each.quantiles(row, at, levels) for each, row, at in triples])


def _distributions(
    fitted: FittedPanel, horizon: int, options: RunOptions
) -> list[ErrorDistribution]:
    for cached in fitted.cache[:1]:  # it is read once, since another thread may replace it
        if min(each.horizon for each in cached) >= horizon:
            return cached
    batch = fitted.panel.all_arrays()
    items = list(zip(fitted.acting_models, batch, strict=True))
    learn = partial(learn_error_distributions, fitted.method, horizon)
    if fitted.method.is_pooled:
        with single_threaded():
            learned = learn(items, common_clocks(batch))
    else:
        label = options.label("intervals", len(items))
        learned = _each_series(learn, items, fitted.panel, options, "forecast's intervals", label)
    fitted.cache[:] = [learned]
    return learned


def _each_series(
    run: Callable[[Any], Any],
    items: Sequence[Item],
    panel: SeriesPanel,
    options: RunOptions,
    result: str,
    label: str | None = None,
) -> list[Any]:
    """Run batches of series. One that fails is an error that names it, or else turns naive."""
    if panel.is_single:
        return map_batches(run, items)
    outcomes = map_batches(partial(_isolating_errors, run), items, options.n_jobs, label)
    errors = {n: outcome for n, outcome in enumerate(outcomes) if isinstance(outcome, Exception)}
    for number, error in errors.items():
        if not options.lenient:
            raise panel.blame(number, error)
        outcomes[number] = run([(NaiveModel(), *items[number][1:])])[0]
    warn_of_failures(panel, {n: str(e) for n, e in errors.items()}, f"got the naive {result}")
    return outcomes


def _isolating_errors(run: Callable[[Any], Any], items: Sequence[Item]) -> Any:
    """Run a batch at once or, if that fails, item by item with an error for each that does."""
    together = attempt(run, items)
    if not isinstance(together, Exception):
        return together
    return [attempt(lambda item: run([item])[0], item) for item in items]


def _forecast(method: Method, steps: Integers, items: Sequence[Item]) -> Floats:
    models, batch, futures = zip(*items, strict=True)
    return method.forecast_together(models, batch, steps, futures)


def _in_sample(
    model: Model, series: SeriesArrays, stored: Floats, steps: Integers, given: Floats | None
) -> Floats:
    """Return one-step predictions of past values; ``given`` holds other rows of X for them.

    Until the first window is complete, the prediction is the previous value. The first value has
    none before it, and stands for itself. ``stored`` may begin earlier than the series.
    """
    places = len(stored) + steps - 1
    values = np.where(places < 0, np.nan, carry_forward(stored)[np.maximum(places - 1, 0)])
    ends = len(series.values) + steps - 1
    usable = np.flatnonzero(ends >= model.warm_up)
    size = max(1, IN_SAMPLE_CELLS // model.warm_up)
    for start in range(0, len(usable), size):
        part = usable[start : start + size]
        rows = series.exogenous_after(ends[part], 1)
        if rows is not None and given is not None:
            rows = np.where(np.isnan(given[part, None]), rows, given[part, None])
        values[part] = model.forecast(series, ends[part], 1, rows)[:, 0]
    return values
