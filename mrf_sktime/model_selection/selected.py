"""What a search leaves: its candidates' results, and the chosen model or the mean of several."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mrf_sktime.adjustments.adjusted_method import CalendarMethod
from mrf_sktime.adjustments.drivers.closures import Closures
from mrf_sktime.adjustments.drivers.what_if import Response
from mrf_sktime.core.filters.bank import Filter
from mrf_sktime.core.interface import Method, Model
from mrf_sktime.core.series_arrays import SeriesArrays, lengths_of
from mrf_sktime.model_selection.scoring import SeriesFolds
from mrf_sktime.models.components.model import HaarComponentMethod
from mrf_sktime.models.single.single_method import MultiresolutionMethod
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Integers
from mrf_sktime.utils.checks import TooShortError
from mrf_sktime.utils.stacks import in_stacks

Widths = tuple[int, ...]
Params = dict[str, Any]
Searchable = MultiresolutionMethod | HaarComponentMethod  # the second has no counts


def with_choice(
    base: Searchable, aggregation: Widths | None, n_coefficients: tuple[int, ...] | None = None
) -> Searchable:
    """Return the method with an aggregation and, if it has any, with these counts."""
    if isinstance(base, HaarComponentMethod):
        return replace(base, aggregation=aggregation)
    return replace(base, aggregation=aggregation, n_coefficients=n_coefficients)


def with_drivers(method: Method, series: SeriesArrays) -> Method:
    """Return a candidate within the effect of X, if it leaves that to the calendar."""
    has_drivers = series.exogenous is not None and method.leaves_drivers
    return CalendarMethod(method) if has_drivers else method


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
class _Forwarding(Model):
    """A model that is described by the ``best`` one inside it."""

    best: Model

    def __post_init__(self) -> None:
        self.periods, self.log, self.warm_up = self.best.periods, self.best.log, self.best.warm_up
        self.spikes = self.best.spikes

    def forecast(
        self, series: SeriesArrays, ends: Integers, horizon: int, future: Floats | None = None
    ) -> Floats:
        return self.forecast_steps(series, ends, np.arange(1, horizon + 1), future)

    def forecast_steps(
        self, series: SeriesArrays, ends: Integers, steps: Integers, future: Floats | None
    ) -> Floats:
        return self.best.forecast_steps(series, ends, steps, future)

    @property
    def reaches(self) -> Integers | None:
        return self.best.reaches

    @property
    def closures(self) -> Closures:
        return self.best.closures

    def contributions(
        self, series: SeriesArrays, ends: Integers, steps: Integers, future: Floats | None
    ) -> Floats:
        return self.best.contributions(series, ends, steps, future)

    def response(self, series: SeriesArrays, column: int, values: Floats) -> Response:
        return self.best.response(series, column, values)

    def reliance(self, series: SeriesArrays) -> dict[Filter, float] | None:
        return self.best.reliance(series)


@saved_as("mean_model")
@dataclass(eq=False)
class MeanModel(_Forwarding):
    """The mean of the best candidate's forecasts and of some others'."""

    others: Sequence[Model]

    def __post_init__(self) -> None:
        super().__post_init__()
        self.members = [self.best, *self.others]
        self.warm_up = max(each.warm_up for each in self.members)

    @classmethod
    def of(cls, best: Model, *others: Model) -> Model:
        return cls(best, others) if others and not best.is_naive else best

    def forecast_steps(
        self, series: SeriesArrays, ends: Integers, steps: Integers, future: Floats | None
    ) -> Floats:
        return np.mean([m.forecast_steps(series, ends, steps, future) for m in self.members], 0)

    def contributions(
        self, series: SeriesArrays, ends: Integers, steps: Integers, future: Floats | None
    ) -> Floats:
        return np.mean([m.contributions(series, ends, steps, future) for m in self.members], 0)


def members_of(model: Model) -> list[Model]:
    """Return the models of which one is the mean, the best first."""
    return model.members if isinstance(model, MeanModel) else [model]


@saved_as("selected_model")
@dataclass(eq=False)
class SelectedModel(_Forwarding):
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


@dataclass(frozen=True, eq=False)
class ChosenMethod(Method):
    """Fits the chosen candidates to any series, and averages them."""

    members: Sequence[Searchable]
    is_pooled: bool = False

    @property
    def sp(self) -> tuple[int, ...] | None:  # type: ignore[override]
        return self.members[0].sp

    @property
    def seeks_month_days(self) -> bool:
        return any(each.seeks_month_days for each in self.members)

    def refusal(self, series: SeriesArrays) -> Exception | None:
        return next(filter(None, (each.refusal(series) for each in self.members)), None)

    def fit(self, series: SeriesArrays) -> Model:
        return self.fit_together([series])[0]

    def fit_together(self, batch: Sequence[SeriesArrays]) -> list[Model]:
        return list(map(MeanModel.of, *(fit_candidate(each, batch) for each in self.members)))

    def join(self, member: Model, series: SeriesArrays) -> Model:
        models = [
            with_drivers(method, series).join(own, series)
            if method.is_pooled
            else fit_candidate(method, [series])[0]
            for method, own in zip(self.members, members_of(member), strict=True)
        ]
        return MeanModel.of(*models)

    def forecast_together(
        self,
        models: Sequence[Model],
        batch: Sequence[SeriesArrays],
        steps: Integers,
        futures: Sequence[Floats | None],
    ) -> Floats:
        tables = []
        for place, method in enumerate(self.members):
            own = [model if model.is_naive else members_of(model)[place] for model in models]
            tables.append(CalendarMethod(method).forecast_together(own, batch, steps, futures))
        return np.mean(tables, axis=0)


def fit_candidate(method: Searchable, batch: Sequence[SeriesArrays]) -> list[Model]:
    """Fit a pool, or each series. One that is too short for the layout gets the automatic one."""
    if method.is_pooled:
        return with_drivers(method, batch[0]).fit_together(batch)
    return in_stacks(partial(_fit_stack, method), lengths_of(batch), batch)


def _fit_stack(method: Searchable, batch: Sequence[SeriesArrays]) -> list[Model]:
    try:
        return with_drivers(method, batch[0]).fit_together(batch)
    except TooShortError:
        if len(batch) == 1:
            return [with_drivers(with_choice(method, None), batch[0]).fit(batch[0])]
        return [_fit_stack(method, [series])[0] for series in batch]
