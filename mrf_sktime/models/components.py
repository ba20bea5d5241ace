"""Forecasting by components: decompose, forecast each part, and add them up."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mrf_sktime.core.arrays import Floats, Integers
from mrf_sktime.core.checks import TooShortError
from mrf_sktime.core.gaps import fill_gaps
from mrf_sktime.core.layout import aligned_widths
from mrf_sktime.core.parallel import map_items
from mrf_sktime.core.periods import resolve_periods
from mrf_sktime.core.sample import Sample
from mrf_sktime.core.spikes import NO_SPIKES, find_spikes
from mrf_sktime.core.thresholds import ThresholdRule
from mrf_sktime.models.component_models import Component, ComponentLearner, ComponentModel
from mrf_sktime.models.decomposers import Components, Decomposer, HaarLevels
from mrf_sktime.models.protocol import MIN_VALUES, Method, Model, NaiveModel, count_observed


class Candidate(NamedTuple):
    """A decomposition, and those of its components that are forecast; the smoothest is last."""

    choice: dict[str, Any]  # how it is described to the user
    decomposer: Decomposer
    parts: tuple[str, ...]


def components_at(
    decomposer: Decomposer, sample: Sample, end: int, period: int
) -> dict[str, Component]:
    """Decompose the values before ``end``, and nothing later."""
    past = sample.cut(0, end)
    components: Components = decomposer(fill_gaps(past.values, period))
    return {name: Component(values, past) for name, values in components.items()}


def fit_component(
    learner: ComponentLearner, period: int, named: tuple[str, Component]
) -> ComponentModel:
    """Fit a model to a component, given with its name."""
    name, component = named
    return learner.fit(component, period, wanders=not name.startswith(("detail", "mode")))


class DecomposedModel(Model):
    """A fitted model for each part of a candidate."""

    def __init__(
        self, candidate: Candidate, models: dict[str, ComponentModel], periods: tuple[int, ...]
    ) -> None:
        self.candidate, self.models, self.periods = candidate, models, periods
        self.period = periods[0] if periods else 1
        vars(self).update(candidate.choice)
        self.spikes = NO_SPIKES
        self.ranking: list[dict[str, Any]] = []

    @property
    def component_models(self) -> dict[str, Any]:
        return {name: model.estimator for name, model in self.models.items()}

    def components(self, sample: Sample, end: int) -> dict[str, Component]:
        return components_at(self.candidate.decomposer, self.spikes.hide(sample), end, self.period)

    def forecast(
        self, sample: Sample, ends: Integers, horizon: int, future: Floats | None = None
    ) -> Floats:
        versions = [self.components(sample, int(end)) for end in ends]
        paths = [
            m.forecast([v[name] for v in versions], horizon) for name, m in self.models.items()
        ]
        return np.sum(paths, axis=0)


@dataclass(frozen=True, eq=False, kw_only=True)
class ComponentMethod(Method):
    """The mechanism that the three component forecasters share."""

    learner: ComponentLearner
    sp: tuple[int, ...] | None
    n_jobs: int | None = None
    verbose: bool = False

    is_slow = True
    n_origins = 32

    @property
    @abstractmethod
    def is_automatic(self) -> bool:
        """Whether the user left the size of the decomposition open."""

    @abstractmethod
    def choose(self, sample: Sample, periods: tuple[int, ...]) -> tuple[Candidate, list[Any]]:
        """Return the candidate to use, and the ranking that led to it."""

    def fit(self, sample: Sample) -> Model:
        n = len(sample.values)
        if count_observed(sample.values) < MIN_VALUES and self.is_automatic:
            return NaiveModel()
        spikes = find_spikes(sample)
        sample = spikes.hide(sample)
        periods = resolve_periods(self.sp, sample.values, sample.calendar)
        periods = tuple(period for period in periods if 2 * period <= n)
        candidate, ranking = self.choose(sample, periods)
        period = periods[0] if periods else 1
        components = components_at(candidate.decomposer, sample, n, period)
        fitted = map_items(
            partial(fit_component, self.learner, period),
            [(name, components[name]) for name in candidate.parts],
            self.n_jobs,
            "components" if self.verbose else None,
        )
        model = DecomposedModel(candidate, dict(zip(candidate.parts, fitted, strict=True)), periods)
        model.ranking, model.spikes = ranking, spikes
        return model


@dataclass(frozen=True, eq=False, kw_only=True)
class HaarComponentMethod(ComponentMethod):
    """The settings of `ComponentForecaster`."""

    aggregation: tuple[int, ...] | None
    threshold: ThresholdRule | None

    @property
    def is_automatic(self) -> bool:
        return self.aggregation is None

    def choose(self, sample: Sample, periods: tuple[int, ...]) -> tuple[Candidate, list[Any]]:
        n = len(sample.values)
        # The smooth of one whole season has no season left, so wider levels add nothing.
        widest = min(n // 5, max((8, *periods[:1])))
        widths = self.aggregation or tuple(w for w in aligned_widths(periods[:1]) if w <= widest)
        widths = widths or (2,)
        if self.aggregation:
            check_length(sample, widths[-1] - 1 + MIN_VALUES, f"aggregation={widths}")
        values = fill_gaps(sample.values, periods[0] if periods else 1)
        levels = HaarLevels(widths, self.threshold and self.threshold.learn([values], widths))
        return Candidate({"aggregation": widths}, levels, levels.names), []

    def settled(self, model: Model) -> Method:
        return replace(self, sp=model.periods, verbose=False)


def check_length(sample: Sample, needed: int, setting: str) -> None:
    """Refuse a series that is too short for an explicit setting."""
    count = count_observed(sample.values)
    if count < needed:
        raise TooShortError(
            f"y has {count} values, but {setting} needs at least {needed}; "
            "lower it, or leave it at its default"
        )
