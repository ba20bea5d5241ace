"""A panel with a fitted model for each of its series: the whole state of a forecaster."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mrf_sktime.core.series_arrays import MIN_VALUES, SeriesArrays, SeriesBatch
from mrf_sktime.models.interface import Method, Model, NaiveModel
from mrf_sktime.models.intervals import ErrorDistribution, learn_error_distributions
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.series.panel import SeriesPanel
from mrf_sktime.utils.arrays import Floats, Integers
from mrf_sktime.utils.parallel import attempt, map_batches, map_items, single_threaded

IN_SAMPLE_CELLS = 4_000_000  # origins x window handled at once, which is 32 MB


class RunOptions(NamedTuple):
    """How work on many series is carried out."""

    n_jobs: int | None = None
    verbose: bool = False
    lenient: bool = False  # a series that fails gets the naive forecast

    def label(self, text: str, count: int) -> str | None:
        """Return the label of a progress bar for ``count`` items, or None for no bar."""
        return text if self.verbose and count > 1 else None


@saved_as("fitted_panel")
@dataclass(frozen=True, eq=False)
class FittedPanel:
    """A method, the stored series, and the model of each.

    Only its cache ever changes. An update builds a new one, so a refusal leaves the old one whole.
    """

    method: Method
    panel: SeriesPanel
    models: list[Model]
    learned_until: list[int]  # the last position that each model was fitted on
    # A cache, filled when intervals are first asked for. It is never saved.
    distributions: list[ErrorDistribution] = field(default_factory=list, init=False)

    @classmethod
    def fit(cls, method: Method, panel: SeriesPanel, options: RunOptions) -> "FittedPanel":
        models = _fit(method, panel, range(len(panel.histories)), options)
        return cls(method, panel, models, [history.last for history in panel.histories])

    def updated(self, panel: SeriesPanel, refit: bool, options: RunOptions) -> "FittedPanel":
        """Return the state for a panel that extends this one. New series are always fitted."""
        n_old, n_new = len(self.models), len(panel.histories)
        stale = list(range(n_old, n_new))
        if self.method.is_pooled and (refit or stale):
            if not refit:
                raise ValueError(
                    f"series {panel.key(n_old)!r} is new to the global model; "
                    "add it with update_params=True"
                )
            return FittedPanel.fit(self.method, panel, options)
        if refit:
            pairs = zip(self.panel.histories, panel.histories, self.learned_until, strict=False)
            stale += [i for i, (a, b, last) in enumerate(pairs) if a is not b or last != b.last]
        grown = replace(
            self,
            panel=panel,
            models=self.models + [NaiveModel()] * (n_new - n_old),
            learned_until=self.learned_until + [0] * (n_new - n_old),
        )
        return grown.refitted(sorted(stale), options)

    def refitted(self, numbers: Sequence[int], options: RunOptions) -> "FittedPanel":
        """Return the state with these series fitted anew; a pool is refitted whole."""
        if not numbers:
            return self
        if self.method.is_pooled:
            return FittedPanel.fit(self.method, self.panel, options)
        models, learned_until = list(self.models), list(self.learned_until)
        for number, model in zip(
            numbers, _fit(self.method, self.panel, numbers, options), strict=True
        ):
            models[number], learned_until[number] = model, self.panel.histories[number].last
        return FittedPanel(self.method, self.panel, models, learned_until)

    def forecast(
        self, steps: Integers, futures: Sequence[Floats | None], options: RunOptions
    ) -> Floats:
        """Return the values at ``steps``. Both have shape (series, steps); 0 is the last stamp."""
        horizon, batch = int(steps.max()), self.panel.all_arrays()
        values = np.full(steps.shape, np.nan)
        if horizon > 0:
            items = list(zip(self.models, batch, futures, strict=True))
            run = partial(_forecast, self.method, horizon)
            with single_threaded():
                if self.method.is_pooled and self.method.is_slow:  # one predict call per step
                    paths = list(run(items))
                else:  # shipping a linear model to a worker costs more than its forecast
                    paths = map_batches(run, items, options.n_jobs if self.method.is_slow else 1)
            values = np.take_along_axis(np.array(paths), np.maximum(steps, 1) - 1, axis=1)
        for number in np.flatnonzero(steps[:, 0] <= 0):
            past = steps[number] <= 0
            values[number, past] = _in_sample(
                self.models[number], batch[number], steps[number, past]
            )
        return values

    def quantiles(
        self, points: Floats, steps: Integers, levels: Sequence[float], options: RunOptions
    ) -> Floats:
        """Return the quantiles round point forecasts, with shape (series, steps, levels)."""
        horizon = int(steps.max())
        if not self.distributions or self.distributions[0].horizon < horizon:
            items = list(zip(self.models, self.panel.all_arrays(), strict=True))
            learn = partial(learn_error_distributions, self.method, horizon)
            if self.method.is_pooled:
                self.distributions[:] = learn(items)
            else:
                label = options.label("intervals", len(items))
                self.distributions[:] = map_batches(learn, items, options.n_jobs, label)
        triples = zip(self.distributions, points, steps, strict=True)
        return np.array(
            [distribution.quantiles(row, at, np.array(levels)) for distribution, row, at in triples]
        )

    @property
    def failures(self) -> dict[int, str]:
        return {
            number: model.failure
            for number, model in enumerate(self.models)
            if model.failure is not None
        }


def _fit(
    method: Method, panel: SeriesPanel, numbers: Sequence[int], options: RunOptions
) -> list[Model]:
    """Fit the numbered series. One that fails is an error that names it, or else turns naive."""
    sound = [number for number in numbers if number not in panel.faults]
    batch = SeriesBatch(map(panel.arrays, sound))
    outcomes: Sequence[Model | Exception]
    with single_threaded():
        if panel.is_single:
            outcomes = [method.fit(batch[0])]
        elif method.is_pooled:
            outcomes = _fit_pool(method, batch)
        else:
            label = options.label("series", len(batch))
            outcomes = map_items(partial(attempt, method.fit), batch, options.n_jobs, label)
    models: dict[int, Model] = {n: NaiveModel(fault) for n, fault in panel.faults.items()}
    for number, outcome in zip(sound, outcomes, strict=True):
        if isinstance(outcome, Exception):
            if not options.lenient:
                raise panel.blame(number, outcome)
            outcome = NaiveModel(str(outcome))
        models[number] = outcome
    _warn_of_fallbacks(panel, {number: models[number] for number in numbers})
    return [models[number] for number in numbers]


def _fit_pool(method: Method, batch: Sequence[SeriesArrays]) -> list[Model | Exception]:
    """Fit one model on the series that it accepts; each of the others gets its error."""
    refusals = [method.refusal(series) for series in batch]
    accepted = [series for series, error in zip(batch, refusals, strict=True) if error is None]
    models = iter(method.fit_together(accepted) if accepted else ())
    return [error or next(models) for error in refusals]


def _warn_of_fallbacks(panel: SeriesPanel, models: dict[int, Model]) -> None:
    naive = {n: model.failure for n, model in models.items() if model.is_naive}
    short = [number for number, failure in naive.items() if failure is None]
    failed = [number for number, failure in naive.items() if failure is not None]
    if short:
        which = (
            "y is"
            if panel.is_single
            else f"{len(short):,} series, first {panel.key(short[0])!r}, are"
        )
        warnings.warn(
            f"{which} too short for a model, which needs at least {MIN_VALUES} values, not "
            "all at its start; the naive forecast (the last value) is used",
            stacklevel=2,
        )
    if failed:
        warnings.warn(
            f"{len(failed):,} series failed and got the naive forecast; see failures_. "
            f"The first is {panel.key(failed[0])!r}: {naive[failed[0]]}",
            stacklevel=2,
        )


def _forecast(
    method: Method, horizon: int, items: Sequence[tuple[Model, SeriesArrays, Floats | None]]
) -> Floats:
    models, batch, futures = zip(*items, strict=True)
    return method.forecast_together(models, batch, horizon, futures)


def _in_sample(model: Model, series: SeriesArrays, steps: Integers) -> Floats:
    """Return one-step predictions of past values, with NaN before the first complete window."""
    ends = len(series.values) + steps - 1
    values = np.full(len(ends), np.nan)
    usable = np.flatnonzero(ends >= model.warm_up)
    size = max(1, IN_SAMPLE_CELLS // model.warm_up)
    for start in range(0, len(usable), size):
        part = usable[start : start + size]
        values[part] = model.forecast_within(series, ends[part], 1)[:, 0]
    return values
