"""What a search leaves: its candidates' results, and the chosen model or the mean of several."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self, cast

import numpy as np

from mrf_sktime.adjustments.adjusted_method import AdjustedMethod
from mrf_sktime.adjustments.outer_seasons import OuterSeasons
from mrf_sktime.core.dispatch import forecast_models, grouped_by_model
from mrf_sktime.core.forecast import Forecast
from mrf_sktime.core.interface import Method, Model, Traits, unadjusted
from mrf_sktime.core.origins import Origins
from mrf_sktime.core.series_arrays import SeriesArrays, lengths_of
from mrf_sktime.model_selection.scoring import SeriesFolds
from mrf_sktime.models.components.model import HaarComponentMethod
from mrf_sktime.models.single.single_method import MultiresolutionMethod
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats
from mrf_sktime.utils.checks import TooShortError
from mrf_sktime.utils.stacks import in_stacks

Widths = tuple[int, ...]
Params = dict[str, Any]
Searchable = MultiresolutionMethod | HaarComponentMethod  # the second has no counts


def with_choice(
    base: Searchable, aggregation: Widths | None, n_coefficients: tuple[int, ...] | None = None
) -> Searchable:
    """Return the method with an aggregation and, if it has any, with these counts."""
    if not base.has_counts:
        return replace(base, aggregation=aggregation)
    return replace(base, aggregation=aggregation, n_coefficients=n_coefficients)


def with_effects(method: Method, series: SeriesArrays) -> Method:
    """Return a candidate within the effect of X and its seasons, if it leaves any to an adjustment.

    They are learned in each fold, so no score has seen the values that it tests.
    """
    has_drivers = series.exogenous is not None and method.traits.leaves_drivers
    return AdjustedMethod(method) if has_drivers or OuterSeasons.of(method.traits) else method


@saved_as("candidate_result")
class CandidateResult(NamedTuple):
    """One candidate and how it did."""

    aggregation: Widths
    n_coefficients: tuple[int, ...]
    score: float
    error: str | None
    settings: Params | None = None  # its other parameters; they may leave the layout "auto"

    @property
    def layout(self) -> Params:
        counts = self.n_coefficients
        return {"aggregation": self.aggregation} | ({"n_coefficients": counts} if counts else {})

    @property
    def params(self) -> Params:
        """What to set on the selector's forecaster, to get this candidate."""
        return self.layout | (self.settings or {})

    def rank(self, sign: int) -> tuple[bool, float, int]:
        """Return what sorts the best first, and of equals the smallest."""
        loss = np.inf if np.isnan(self.score) else sign * self.score
        return self.error is not None, loss, sum(self.n_coefficients)


@dataclass(eq=False)
class _LedByTheBest(Model):
    """The mean of its inner models, which is described by the ``best`` of them."""

    best: Model

    def __post_init__(self) -> None:
        best, self.inner_models = self.best, (self.best,)
        self.periods, self.log, self.warm_up = best.periods, best.log, best.warm_up
        self.spikes = best.spikes

    @classmethod
    def forecast(cls, models: Sequence[Self], origins: Origins, with_knots: bool) -> Forecast:
        counts = (len(model.inner_models) for model in models)
        return grouped_by_model(counts, _mean_forecast, models, origins)


def _mean_forecast(models: Sequence[Model], origins: Origins) -> Forecast:
    ranks = zip(*(model.inner_models for model in models), strict=True)
    return Forecast.of_points(np.mean([forecast_models(rank, origins).point for rank in ranks], 0))


@saved_as("mean_model")
@dataclass(eq=False)
class MeanModel(_LedByTheBest):
    """The mean of the best candidate's forecasts and of some others'."""

    others: Sequence[Model]

    def __post_init__(self) -> None:
        super().__post_init__()
        self.inner_models = (self.best, *self.others)
        self.warm_up = max(model.warm_up for model in self.inner_models)

    @classmethod
    def of(cls, best: Model, *others: Model) -> Model:
        return cls(best, others) if others and not best.is_naive else best


def members_of(model: Model) -> Sequence[Model]:
    """Return the models of which one is the mean, the best first."""
    return model.inner_models if len(model.inner_models) > 1 else [model]


@saved_as("selected_model")
@dataclass(eq=False)
class SelectedModel(_LedByTheBest):
    """The choice, fitted on the whole series, and the record of the search.

    The series of a panel with one choice share that record, but for their own folds and forecasts.
    """

    winner: CandidateResult
    trials: list[CandidateResult]  # of the evolution
    convergence: list[float]  # the best score after each generation
    tested: SeriesFolds | None  # None for a series that was not scored
    forecasts: Floats | None  # the winner's, with shape (folds, steps)
    first: int  # the grid position of the first tested value
    runners_up: Sequence[CandidateResult] = ()  # those that are averaged with the winner
    finalists: Sequence[CandidateResult] = ()  # of the last round, if there was one; best first


def selection_in(model: Model) -> SelectedModel | None:
    """Return the record of the search in a selector's model, unless that is naive."""
    return None if model.is_naive else cast(SelectedModel, unadjusted(model))


@dataclass(frozen=True, eq=False)
class ChosenMethod(Method):
    """Fits the chosen candidates to any series, and averages them."""

    members: Sequence[Searchable]
    is_pooled: bool = False

    @cached_property
    def traits(self) -> Traits:
        seeks = any(member.traits.seeks_month_days for member in self.members)
        return Traits(self.members[0].sp, is_pooled=self.is_pooled, seeks_month_days=seeks)

    def refusal(self, series: SeriesArrays) -> Exception | None:
        return next(filter(None, (member.refusal(series) for member in self.members)), None)

    def fit(self, batch: Sequence[SeriesArrays]) -> list[Model]:
        return list(map(MeanModel.of, *(fit_candidate(member, batch) for member in self.members)))

    def join(self, member: Model, series: SeriesArrays) -> Model:
        models = [
            with_effects(method, series).join(fitted, series)
            if method.traits.is_pooled
            else fit_candidate(method, [series])[0]
            for method, fitted in zip(self.members, members_of(member), strict=True)
        ]
        return MeanModel.of(*models)


def fit_candidate(method: Searchable, batch: Sequence[SeriesArrays]) -> list[Model]:
    """Fit a pool, or each series. One that is too short for the layout gets the automatic one."""
    if method.traits.is_pooled:
        return with_effects(method, batch[0]).fit(batch)
    return in_stacks(partial(_fit_stack, method), lengths_of(batch), batch)


def _fit_stack(method: Searchable, batch: Sequence[SeriesArrays]) -> list[Model]:
    try:
        return with_effects(method, batch[0]).fit(batch)
    except TooShortError:
        if len(batch) == 1:
            return with_effects(with_choice(method, None), batch[0]).fit(batch)
        return [_fit_stack(method, [series])[0] for series in batch]
