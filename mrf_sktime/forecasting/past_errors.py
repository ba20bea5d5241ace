"""The past errors of a fitted panel, for its intervals and its sample paths. They are cached."""

from collections.abc import Sequence
from functools import partial

from mrf_sktime.core.series_arrays import lengths_of
from mrf_sktime.forecasting.running import run_on_series
from mrf_sktime.forecasting.state import FittedPanel, RunOptions
from mrf_sktime.panel.series_panel import common_clocks
from mrf_sktime.uncertainty.copula import OriginErrors
from mrf_sktime.uncertainty.intervals import ErrorDistribution, learn_error_distributions
from mrf_sktime.uncertainty.shared_errors import errors_at_origins, shared_ends
from mrf_sktime.utils.stacks import gathered, picked
from mrf_sktime.utils.threads import single_threaded

OBJECT_BYTES = 500  # what one series' entry takes besides its numbers


def error_distributions(
    fitted: FittedPanel, numbers: Sequence[int], horizon: int, options: RunOptions
) -> dict[int, ErrorDistribution]:
    """Return the distributions of the numbered series. Those for a longer horizon serve too."""
    kept = fitted.cache.get("distributions") or {}
    if all(number in kept and kept[number].horizon >= horizon for number in numbers):
        return {number: kept[number] for number in numbers}
    models, batch = fitted.acting_models, fitted.panel.all_arrays()
    traits, learn = fitted.method.traits, partial(learn_error_distributions, fitted.method, horizon)
    if traits.is_pooled:
        with single_threaded():
            learned = picked(learn(list(zip(models, batch, strict=True))), numbers)
    else:
        items = {number: (models[number], batch[number]) for number in numbers}
        stacks = traits.stacks_for(lengths_of(picked(batch, numbers)))
        label, result = options.label("intervals", len(items)), "forecast's intervals"
        pieces = run_on_series(learn, items, stacks, fitted.panel, options, result, label)
        learned = gathered(pieces, len(items))
    distributions = dict(zip(numbers, learned, strict=True))
    size = sum(entry.scales.nbytes + OBJECT_BYTES for entry in learned)
    fitted.cache.put("distributions", distributions, size)
    return distributions


def origin_errors(fitted: FittedPanel, horizon: int, options: RunOptions) -> list[OriginErrors]:
    """Return every series' errors at the origins that all of them share."""
    if kept := fitted.cache.get(key := ("origin errors", horizon)):
        return kept
    method, models, batch = fitted.method, fitted.acting_models, fitted.panel.all_arrays()
    clocks, run = common_clocks(batch), partial(errors_at_origins, method, horizon)
    items = list(zip(models, batch, shared_ends(method, horizon, models, clocks), strict=True))
    if method.traits.is_pooled:
        with single_threaded():
            found = run(items, clocks)
    else:
        label, result = options.label("paths", len(items)), "forecast's paths"
        stacks, numbered = method.traits.stacks_for(lengths_of(batch)), dict(enumerate(items))
        pieces = run_on_series(run, numbered, stacks, fitted.panel, options, result, label)
        found = gathered(pieces, len(items))
    fitted.cache.put(key, found, sum(entry.errors.nbytes + OBJECT_BYTES for entry in found))
    return found
