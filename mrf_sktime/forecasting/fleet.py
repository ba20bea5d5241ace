"""A panel with a fitted model for each of its series: the whole state of a forecaster."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mrf_sktime.core.arrays import Floats, Integers
from mrf_sktime.core.parallel import map_batches, map_items, single_threaded
from mrf_sktime.core.sample import Sample, Samples
from mrf_sktime.core.spread import Spread
from mrf_sktime.models.protocol import MIN_VALUES, Method, Model, NaiveModel
from mrf_sktime.models.uncertainty import learn_spreads
from mrf_sktime.series.panel import Panel


class Running(NamedTuple):
    """How work on many series is carried out."""

    n_jobs: int | None = None
    verbose: bool = False
    lenient: bool = False  # a series that fails gets the naive forecast

    def label(self, text: str, count: int) -> str | None:
        return text if self.verbose and count > 1 else None


@dataclass(frozen=True, eq=False)
class Fleet:
    """Nothing in it changes but its cache, so a refused update leaves the old fleet whole."""

    method: Method
    panel: Panel
    models: list[Model]
    learned_until: list[int]  # the last position that each model was fitted on
    spreads: list[Spread] = field(default_factory=list)  # filled when intervals are first asked for

    @classmethod
    def fit(cls, method: Method, panel: Panel, running: Running) -> "Fleet":
        models = _fit(method, panel, range(len(panel.histories)), running)
        return cls(method, panel, models, [history.last for history in panel.histories])

    def updated(self, panel: Panel, refit: bool, running: Running) -> "Fleet":
        """Return the fleet for a panel that extends this one's."""
        n_old, n_new = len(self.models), len(panel.histories)
        stale = list(range(n_old, n_new))
        if self.method.is_pooled and (refit or stale):
            if not refit:
                raise ValueError(
                    f"series {panel.key(n_old)!r} is new to the global model; "
                    "add it with update_params=True"
                )
            return Fleet.fit(self.method, panel, running)
        if refit:
            pairs = zip(self.panel.histories, panel.histories, self.learned_until, strict=False)
            stale += [i for i, (a, b, last) in enumerate(pairs) if a is not b or last != b.last]
        grown = replace(
            self,
            panel=panel,
            models=self.models + [NaiveModel()] * (n_new - n_old),
            learned_until=self.learned_until + [0] * (n_new - n_old),
            spreads=[],
        )
        return grown.refitted(sorted(stale), running)

    def refitted(self, series: Sequence[int], running: Running) -> "Fleet":
        """Return the fleet with these series fitted anew; a pool is refitted whole."""
        if not series:
            return self
        if self.method.is_pooled:
            return Fleet.fit(self.method, self.panel, running)
        models, learned_until = list(self.models), list(self.learned_until)
        for number, model in zip(
            series, _fit(self.method, self.panel, series, running), strict=True
        ):
            models[number], learned_until[number] = model, self.panel.histories[number].last
        return Fleet(self.method, self.panel, models, learned_until)

    def forecast(
        self, steps: Integers, futures: Sequence[Floats | None], running: Running
    ) -> Floats:
        """Return the value at each series' steps; ``steps`` has one row per series."""
        horizon, samples = int(steps.max()), self.panel.samples()
        values = np.full(steps.shape, np.nan)
        if horizon > 0:
            items = list(zip(self.models, samples, futures, strict=True))
            run = partial(_forecast, self.method, horizon)
            with single_threaded():
                if self.method.is_pooled and self.method.is_slow:  # one predict call per step
                    paths = list(run(items))
                else:  # shipping a linear model to a worker costs more than its forecast
                    paths = map_batches(run, items, running.n_jobs if self.method.is_slow else 1)
            values = np.take_along_axis(np.array(paths), np.maximum(steps, 1) - 1, axis=1)
        for number in np.flatnonzero(steps[:, 0] <= 0):
            past = steps[number] <= 0
            values[number, past] = _in_sample(
                self.models[number], samples[number], steps[number, past]
            )
        return values

    def quantiles(
        self, points: Floats, steps: Integers, levels: Sequence[float], running: Running
    ) -> Floats:
        """Return the quantiles round point forecasts, with shape (series, steps, levels)."""
        horizon = int(steps.max())
        if not self.spreads or self.spreads[0].horizon < horizon:
            items = list(zip(self.models, self.panel.samples(), strict=True))
            learn = partial(learn_spreads, self.method, horizon)
            if self.method.is_pooled:
                self.spreads[:] = learn(items)
            else:
                label = running.label("intervals", len(items))
                self.spreads[:] = map_batches(learn, items, running.n_jobs, label)
        triples = zip(self.spreads, points, steps, strict=True)
        return np.array(
            [spread.quantiles(row, at, np.array(levels)) for spread, row, at in triples]
        )

    @property
    def failures(self) -> dict[int, str]:
        return {
            number: model.failure
            for number, model in enumerate(self.models)
            if isinstance(model, NaiveModel) and model.failure is not None
        }


def _fit(method: Method, panel: Panel, series: Sequence[int], running: Running) -> list[Model]:
    sound = [number for number in series if number not in panel.faults]
    samples = Samples(map(panel.sample, sound))
    outcomes: Sequence[Model | Exception]
    with single_threaded():
        if panel.is_single:
            outcomes = [method.fit(samples[0])]
        elif method.is_pooled:
            outcomes = _fit_pool(method, samples)
        else:
            label = running.label("series", len(samples))
            outcomes = map_items(partial(_try_fit, method), samples, running.n_jobs, label)
    models: dict[int, Model] = {n: NaiveModel(fault) for n, fault in panel.faults.items()}
    for number, outcome in zip(sound, outcomes, strict=True):
        if isinstance(outcome, Exception):
            if not running.lenient:
                raise panel.blame(number, outcome)
            outcome = NaiveModel(str(outcome))
        models[number] = outcome
    _warn_of_fallbacks(panel, {number: models[number] for number in series})
    return [models[number] for number in series]


def _try_fit(method: Method, sample: Sample) -> Model | Exception:
    try:
        return method.fit(sample)
    except Exception as error:  # the caller names the series, or falls back
        return error


def _fit_pool(method: Method, samples: Sequence[Sample]) -> list[Model | Exception]:
    refusals = [method.refusal(sample) for sample in samples]
    accepted = [sample for sample, error in zip(samples, refusals, strict=True) if error is None]
    models = iter(method.fit_together(accepted) if accepted else ())
    return [error or next(models) for error in refusals]


def _warn_of_fallbacks(panel: Panel, models: dict[int, Model]) -> None:
    naive = {n: model.failure for n, model in models.items() if isinstance(model, NaiveModel)}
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
    method: Method, horizon: int, items: Sequence[tuple[Model, Sample, Floats | None]]
) -> Floats:
    models, samples, futures = zip(*items, strict=True)
    return method.forecast_together(models, samples, horizon, futures)


def _in_sample(model: Model, sample: Sample, steps: Integers) -> Floats:
    """Return one-step predictions of past values, with NaN before the first complete window."""
    ends = len(sample.values) + steps - 1
    values = np.full(len(ends), np.nan)
    usable = np.flatnonzero(ends >= model.warm_up)
    size = max(1, 4_000_000 // model.warm_up)
    for start in range(0, len(usable), size):
        part = usable[start : start + size]
        future = sample.exogenous_after(ends[part], 1)
        values[part] = model.forecast(sample, ends[part], 1, future)[:, 0]
    return values
