"""A panel with a fitted model for each of its series: the whole state of a forecaster."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mrf_sktime.adjustments.adjusted_method import AdjustedMethod
from mrf_sktime.adjustments.adjusted_model import periods_of
from mrf_sktime.core.filters.layout import SEASONAL_MARGIN, WINDOW_SHARE
from mrf_sktime.core.interface import Model, fit_one, fit_pool
from mrf_sktime.core.naive_model import NaiveModel
from mrf_sktime.core.parallel import attempt, isolating_errors, map_items, map_stacks
from mrf_sktime.core.seasons.periods import by_weekday
from mrf_sktime.core.series_arrays import MIN_VALUES, lengths_of
from mrf_sktime.models.pooled.panel_pools import PanelPools, PoolSettings
from mrf_sktime.models.pooled.pool import Pool
from mrf_sktime.panel.corrections import warn_of_nothing_forgotten, without_stamps
from mrf_sktime.panel.findings import with_findings
from mrf_sktime.panel.series_panel import SeriesPanel
from mrf_sktime.saving.columns import StackedList
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.cache import BoundedCache
from mrf_sktime.utils.caller_warnings import one_warning_per_cause, warn
from mrf_sktime.utils.stacks import picked
from mrf_sktime.utils.threads import single_threaded
from mrf_sktime.utils.warning_classes import FallbackWarning, InputWarning

CACHE_BYTES = 256_000_000
FAILED_FIT, FAILED_FORECAST = "got the naive forecast; see failures_", "got the naive forecast"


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

    Only its cache changes. An update builds a new one, so a refusal leaves the old one whole.
    """

    method: AdjustedMethod
    panel: SeriesPanel
    models: list[Model]
    learned_until: list[int]  # the last position that each model was fitted on
    outdated: list[bool]  # for each series, whether a refit could give another model
    own_methods: dict[int, AdjustedMethod]  # where an absolute horizon gave a series other steps
    pooling: PoolSettings | None = None  # if a pooled member joins each series' own forecast
    pools: PanelPools | None = None
    # The latest knots and past errors, so that a second request costs little. It is never saved.
    cache: BoundedCache = field(default_factory=partial(BoundedCache, CACHE_BYTES), init=False)

    def __post_init__(self) -> None:
        vars(self)["models"] = StackedList.of(self.models)

    @classmethod
    def fit(
        cls,
        method: AdjustedMethod,
        panel: SeriesPanel,
        options: RunOptions,
        own_methods: dict[int, AdjustedMethod] | None = None,
        pooling: PoolSettings | None = None,
    ) -> "FittedPanel":
        empty = cls(method, panel, [], [], [], own_methods or {}, pooling)
        return empty.grown(panel).refitted(range(len(panel.histories)), options)

    def grown(self, panel: SeriesPanel) -> "FittedPanel":
        """Return the state on a panel that extends this one; new series wait for their fit."""
        new = panel.histories[len(self.models) :]
        known = zip(self.outdated, self.panel.histories, panel.histories, strict=False)
        return replace(
            self,
            panel=panel,
            models=self.models + [NaiveModel()] * len(new),
            learned_until=self.learned_until + [history.last for history in new],
            outdated=[was or old is not now for was, old, now in known] + [True] * len(new),
        )

    def updated(self, panel: SeriesPanel, refit: bool, options: RunOptions) -> "FittedPanel":
        """Return the state for a panel that extends this one. New series always get a model."""
        grown, new = self.grown(panel), range(len(self.models), len(panel.histories))
        numbers = np.flatnonzero(grown.outdated).tolist() if refit else new
        return grown.refitted(numbers, options, self.panel, is_frozen=not refit)

    def without_stamps(self, series: Any, stamps: Any, options: RunOptions) -> "FittedPanel":
        """Return the state without some values. A model that has learned from one is refitted."""
        panel, firsts = without_stamps(self.panel, series, stamps)
        if not firsts:
            warn_of_nothing_forgotten(panel, stamps)
            return self
        until = np.array(self.learned_until)
        is_spoilt = until > [history.last for history in panel.histories]
        is_spoilt[list(firsts)] |= until[list(firsts)] >= list(firsts.values())
        is_spoilt[[number for number in self.panel.faults if number not in panel.faults]] = True
        numbers = np.flatnonzero(is_spoilt).tolist()
        return self.grown(panel).refitted(numbers, options, self.panel, is_frozen=not numbers)

    def refitted(
        self,
        numbers: Sequence[int],
        options: RunOptions,
        before: SeriesPanel | None = None,
        is_frozen: bool = False,
    ) -> "FittedPanel":
        """Return the state with these series fitted anew.

        What the series share is refitted whole; if it ``is_frozen``, they join it instead. This
        checks the values that ``before`` lacked, and warns of each series that turns naive.
        """
        is_global, histories = self.method.traits.is_pooled, self.panel.histories
        if numbers and is_global and not is_frozen:
            numbers = range(len(self.models))
        panel = with_findings(self.panel, before, self.learned_until, set(numbers))
        state = replace(self, panel=panel)
        if numbers:
            models, until, outdated = self.models[:], self.learned_until[:], self.outdated[:]
            for number, model in zip(numbers, state._fit(numbers, options, is_frozen), strict=True):
                models[number], until[number] = model, histories[number].last
                has_only_joined = is_frozen and (is_global or self.pooling is not None)
                outdated[number] = model.failure is not None or has_only_joined
            state = replace(state, models=models, learned_until=until, outdated=outdated)
        if self.pooling is not None:
            state = replace(state, pools=state._pools(options, is_frozen or not numbers))
        state.warn_of_fallbacks(numbers, before)
        state.warn_of_unused_periods(numbers)
        return state

    def _pools(self, options: RunOptions, is_frozen: bool) -> PanelPools:
        assert self.pooling is not None
        batch, models = self.panel.all_arrays(), self.acting_models
        if is_frozen and self.pools is not None:
            return self.pools.seeing(batch, models)
        method, label = self.method, options.label("pool", len(batch))
        with single_threaded():
            return self.pooling.learn(method, method.holidays, batch, models, options.n_jobs, label)

    def select(self, numbers: Sequence[int], panel: SeriesPanel) -> "FittedPanel":
        """Return the models of some series, on a panel that holds those series in that order."""
        return replace(
            self,
            panel=panel,
            models=picked(self.models, numbers),
            learned_until=picked(self.learned_until, numbers),
            outdated=[True] * len(numbers),
            own_methods={
                i: self.own_methods[n] for i, n in enumerate(numbers) if n in self.own_methods
            },
        )

    def members(self) -> dict[tuple[int, ...], Model]:
        """Return for each calendar a model of the global pool, whose weights new series join."""
        pairs = zip(reversed(self.panel.histories), reversed(self.models), strict=True)
        return {history.grid.calendar: model for history, model in pairs if not model.is_naive}

    def _fit(self, numbers: Sequence[int], options: RunOptions, is_frozen: bool) -> list[Model]:
        """Fit the numbered series. One that fails is an error that names it, or turns naive."""
        method, panel = self.method, self.panel
        sound = [number for number in numbers if number not in panel.faults]
        batch, label = list(map(panel.arrays, sound)), options.label("series", len(sound))
        outcomes: Sequence[Model | Exception]
        with single_threaded(), one_warning_per_cause(panel.name):
            if panel.is_single:
                outcomes = [method.fit_alone(batch[0])]
            elif method.traits.is_pooled:
                if is_frozen:
                    method = replace(method, members=(*self.members().items(), *method.members))
                outcomes = fit_pool(method, batch)
            elif self.own_methods:
                methods = [self.own_methods.get(number, method) for number in sound]
                jobs = [partial(fit_one, *pair) for pair in zip(methods, batch, strict=True)]
                outcomes = map_items(attempt, jobs, options.n_jobs, label)
            else:
                fit = partial(isolating_errors, method.fit)
                stacks = method.traits.stacks_for(lengths_of(batch))
                outcomes = map_stacks(fit, batch, stacks, options.n_jobs, label)
        models: dict[int, Model] = {n: NaiveModel(f.message) for n, f in panel.faults.items()}
        for number, outcome in zip(sound, outcomes, strict=True):
            if isinstance(outcome, Exception):
                if not options.lenient:
                    raise panel.blame(number, outcome)
                outcome = NaiveModel(str(outcome))
            models[number] = outcome
        return [models[number] for number in numbers]

    @property
    def acting_models(self) -> list[Model]:
        """The models that forecast. Frozen weights rest while their series has a fault."""
        models = list(self.models)
        for number, fault in self.panel.faults.items():
            models[number] = NaiveModel(fault.message)
        return models

    def pool_of(self, number: int) -> Pool | None:
        """Return the pool that serves a series, if there is one."""
        return self.pools.pool_of(self.panel.histories[number].grid) if self.pools else None

    @property
    def failures(self) -> dict[int, str]:
        numbered = enumerate(self.acting_models)
        return {number: model.failure for number, model in numbered if model.failure is not None}

    def warn_of_fallbacks(self, numbers: Sequence[int], before: SeriesPanel | None) -> None:
        """Warn of the naive forecasts among some series, and of faults that are new."""
        panel, known = self.panel, before.faults if before else {}
        naive = {n: self.models[n].failure for n in numbers if self.models[n].is_naive}
        naive |= {n: now.message for n, now in panel.faults.items() if now is not known.get(n)}
        short = [n for n, failure in naive.items() if failure is None and not self.pool_of(n)]
        if short:
            which = f"{len(short):,} series, first {panel.key(short[0])!r}, are"
            warn(
                FallbackWarning,
                "too short",
                f"{'y is' if panel.is_single else which} too short for a model, which needs at "
                f"least {MIN_VALUES} values, not all at its start; a naive forecast, made of the "
                "last values alone, is used",
            )
        failed = {number: failure for number, failure in naive.items() if failure is not None}
        warn_of_failures(panel, failed, FAILED_FIT)

    def warn_of_unused_periods(self, numbers: Sequence[int]) -> None:
        """Name each period that was given, and that some of these series are too short for."""
        unused: dict[int, list[int]] = {}
        sp = self.method.traits.sp or ()
        for number in numbers if sp else ():
            history, model = self.panel.histories[number], self.models[number]
            longest = WINDOW_SHARE * (history.last + 1 - history.first) - SEASONAL_MARGIN
            for period in by_weekday(history.grid.own_periods(sp)):
                if period > longest and not model.is_naive and period not in periods_of(model):
                    unused.setdefault(period, []).append(number)
        with one_warning_per_cause(self.panel.name):
            for period, series in unused.items():
                message = (
                    f"the period {period} of sp is not used, since y has too few values for it. "
                    "The automatic forecaster and the default regressor need a little more than "
                    "one season, others two to four; give a longer history, or leave it out of sp"
                )
                warn(InputWarning, ("unused period", period), message, series)


def warn_of_failures(panel: SeriesPanel, failures: dict[int, str], outcome: str) -> None:
    """Say how many series failed, what became of them, and why the first did."""
    if failures:
        first = min(failures)
        warn(
            FallbackWarning,
            outcome,
            f"{len(failures):,} series failed and {outcome}. "
            f"The first is {panel.key(first)!r}: {failures[first]}",
        )
