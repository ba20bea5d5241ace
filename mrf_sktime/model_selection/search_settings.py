"""The checked settings of a search, and the candidates that they stand for."""

from dataclasses import dataclass, field
from typing import Any

from mrf_sktime.model_selection.evolution import Bounds, SearchBudget
from mrf_sktime.model_selection.search_space import LAYOUT_NAMES, Space, with_params
from mrf_sktime.model_selection.selected import (
    CandidateResult,
    Params,
    Searchable,
    Widths,
    with_choice,
)
from mrf_sktime.utils.arrays import Integers


@dataclass(frozen=True, eq=False)
class SearchSettings:
    """The settings of `DEModelSelector`."""

    base: Searchable
    cv: Any
    steps: Integers | None
    scoring: Any
    aggregations: tuple[Widths, ...] | None  # None for the default ones, and () for "keep"
    bounds: Bounds  # one pair for all counts, or one per count
    budget: SearchBudget
    in_sample: bool
    seed: int
    n_jobs: int | None
    verbose: bool
    template: Any = None  # the forecaster of the base; None if it was saved before format 9
    space: Space = field(default_factory=dict)
    has_final: bool = False  # whether the base is the default model, which must be clearly beaten
    n_best: int = 1
    max_time: float | None = None
    is_pooled: bool = False  # whether one choice serves all series
    n_columns: int = 1  # of y

    @property
    def keeps_layout(self) -> bool:
        """Whether the widths and counts are the forecaster's own."""
        return self.aggregations == ()

    def method_of(self, params: Params) -> Searchable:
        """Return the base with some parameters of its forecaster changed."""
        if all(name in LAYOUT_NAMES and type(value) is tuple for name, value in params.items()):
            return with_choice(self.base, **params) if params else self.base
        return with_params(self.template, params)._settings()

    def best_params(self, winner: CandidateResult) -> Params:
        """Return a candidate's value of everything that was searched."""
        values = {name: winner.params.get(name) for name in self.space}
        return values if self.keeps_layout else winner.layout | values

    def describe(self, candidate: CandidateResult) -> Params:
        """Return a candidate as a row of a table. Its ``params`` tell what the layout does not."""
        row = self.best_params(candidate) | candidate.layout
        return row | {"params": candidate.params} if self.space or self.has_final else row
