"""What the three component methods share, and the method of the causal Haar levels."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np

from mrf_sktime.core.filters.layout import aligned_widths
from mrf_sktime.core.filters.thresholds import ThresholdRule
from mrf_sktime.core.forecast import Forecast
from mrf_sktime.core.interface import Method, Model, Traits
from mrf_sktime.core.naive_model import NaiveModel
from mrf_sktime.core.origins import Origins
from mrf_sktime.core.parallel import map_items
from mrf_sktime.core.preparation import PreparedSeries, prepare_series
from mrf_sktime.core.seasons.periods import shortest_period
from mrf_sktime.core.series_arrays import (
    MIN_VALUES,
    SeriesArrays,
    Spikes,
    count_observed,
    fill_gaps,
)
from mrf_sktime.models.components.decomposers import Component, Decomposer, HaarLevels
from mrf_sktime.models.components.learners import ComponentLearner, ComponentModel
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Integers
from mrf_sktime.utils.checks import TooShortError

RankingRow = dict[str, Any]

# Automatic Haar levels reach the shortest season, whose smooth has no season left, and at least
# this width. The warm-up may take one in so many values.
LEAST_WIDEST_LEVEL, VALUES_PER_WARM_UP = 8, 5
DECOMPOSED_ORIGINS = 32  # for intervals; they are few, since each needs a decomposition of its own


@saved_as("decomposition_candidate")
class DecompositionCandidate(NamedTuple):
    """A decomposition, and those of its components that are forecast; the smoothest is last."""

    choice: dict[str, Any]  # how the user sees it, in the ranking and as fitted attributes
    decomposer: Decomposer
    parts: tuple[str, ...]


@saved_as("decomposed_model")
@dataclass(eq=False)
class DecomposedModel(Model):
    """A fitted model for each part of a candidate. The forecast is the sum of theirs."""

    candidate: DecompositionCandidate
    models: dict[str, ComponentModel]
    spikes: Spikes = field()  # without this, the base class's value would be its default
    ranking: list[RankingRow]
    periods: tuple[int, ...]
    n_filling: int = 1  # so many of the periods fill gaps

    def components(
        self, series: SeriesArrays, end: int, candidate: DecompositionCandidate | None = None
    ) -> dict[str, Component]:
        """Decompose the values before ``end`` into components that sum to them."""
        _, decomposer, parts = candidate or self.candidate
        found = decomposer.components(self.spikes.hide(series), end, self.periods[: self.n_filling])
        return {name: found[name] for name in decomposer.summands(parts)}

    def likelihood(self) -> dict[str, float]:
        """Return the criteria of the smoothest component's model, if it has any."""
        return self.models[self.candidate.parts[-1]].likelihood()

    @classmethod
    def forecast(cls, models: Sequence[Self], origins: Origins, with_knots: bool) -> Forecast:
        points = [
            model._sum_of_parts(series, origins.ends[rows], origins.horizon)
            for model, (series, rows) in zip(models, origins.by_series(), strict=True)
        ]
        return Forecast.of_points(np.concatenate(points)[:, origins.steps - 1])

    def _sum_of_parts(self, series: SeriesArrays, ends: Integers, horizon: int) -> Floats:
        versions = [self.components(series, int(end)) for end in ends]
        paths = [
            finite_forecast(name, model, [version[name] for version in versions], horizon)
            for name, model in self.models.items()
        ]
        return np.sum(paths, axis=0)

    def report(self) -> dict[str, Any]:
        return {
            **super().report(),
            **{f"{name}_": value for name, value in self.candidate.choice.items()},
            "component_models_": {name: model.estimator for name, model in self.models.items()},
            "ranking_": self.ranking,
        }


@dataclass(frozen=True, eq=False, kw_only=True)
class ComponentMethod(Method):
    """Chooses a decomposition, and fits a model to each of its components."""

    learner: ComponentLearner
    sp: tuple[int, ...] | None
    n_jobs: int | None = None
    verbose: bool = False

    @cached_property
    def traits(self) -> Traits:
        return Traits(self.sp, is_slow=True, n_origins=DECOMPOSED_ORIGINS)

    @property
    @abstractmethod
    def is_automatic(self) -> bool:
        """Whether the user left the size of the decomposition open."""

    @abstractmethod
    def choose(
        self, series: SeriesArrays, periods: tuple[int, ...]
    ) -> tuple[DecompositionCandidate, list[RankingRow]]:
        """Return the candidate to use, and the ranking that led to it."""

    def prepare(self, series: SeriesArrays) -> PreparedSeries:
        return prepare_series(series, series.own_periods(self.sp))

    def fit(self, batch: Sequence[SeriesArrays]) -> list[Model]:
        return list(map(self._fit_series, batch))

    def _fit_series(self, series: SeriesArrays) -> Model:
        if count_observed(series.values) < MIN_VALUES and self.is_automatic:
            return NaiveModel(level="auto")
        series, spikes, periods = self.prepare(series)
        candidate, ranking = self.choose(series, periods)
        period = shortest_period(periods)
        components = candidate.decomposer.components(series, len(series.values), periods)
        fitted = map_items(
            partial(self.learner.fit, period=period),
            [components[name] for name in candidate.parts],
            self.n_jobs,
            "components" if self.verbose else None,
        )
        models = dict(zip(candidate.parts, fitted, strict=True))
        return DecomposedModel(candidate, models, spikes, ranking, periods, len(periods))


@saved_as("haar_component_method")
@dataclass(frozen=True, eq=False, kw_only=True)
class HaarComponentMethod(ComponentMethod):
    """The settings of `ComponentForecaster`, with None for "auto"."""

    aggregation: tuple[int, ...] | None
    threshold: ThresholdRule | None

    has_counts: ClassVar[Literal[False]] = False  # so a search varies the widths alone

    @property
    def is_automatic(self) -> bool:
        return self.aggregation is None

    def choose(
        self, series: SeriesArrays, periods: tuple[int, ...]
    ) -> tuple[DecompositionCandidate, list[RankingRow]]:
        period = shortest_period(periods)
        widest = min(len(series.values) // VALUES_PER_WARM_UP, max(LEAST_WIDEST_LEVEL, period))
        widths = self.aggregation or tuple(w for w in aligned_widths(periods[:1]) if w <= widest)
        widths = widths or (2,)
        if self.aggregation:
            check_length(series, widths[-1] - 1 + MIN_VALUES, f"aggregation={widths}")
        values = fill_gaps(series.values, periods)
        levels = HaarLevels(widths, self.threshold and self.threshold.learn([values], widths))
        return DecompositionCandidate({"aggregation": widths}, levels, levels.names), []

    def with_choices_of(self, model: Model) -> Method:
        return replace(self, sp=model.periods, verbose=False)


def finite_forecast(
    name: str, model: ComponentModel, versions: list[Component], horizon: int
) -> Floats:
    """Continue each version of a component, or name the model that cannot."""
    paths = model.forecast(versions, horizon)
    if not np.isfinite(paths).all():
        raise ValueError(
            f"{type(model.estimator).__name__}, the model of the component {name!r}, forecasts "
            "NaN or infinity; use another component_forecaster"
        )
    return paths


def check_length(series: SeriesArrays, needed: int, setting: str) -> None:
    """Refuse a series that is too short for an explicit setting."""
    count = count_observed(series.values)
    if count < needed:
        raise TooShortError(
            f"y has {count} values, but {setting} needs at least {needed}; "
            "lower it, or leave it at its default"
        )
