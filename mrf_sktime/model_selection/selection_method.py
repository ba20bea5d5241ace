"""The selector's method: a search for each series, or one for a whole panel."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from mrf_sktime.core.folds import MIN_VALUES_TO_SELECT
from mrf_sktime.core.interface import Method, Model, Traits, unadjusted
from mrf_sktime.core.naive_model import NaiveModel
from mrf_sktime.core.series_arrays import SeriesArrays, count_observed
from mrf_sktime.model_selection.search import Search
from mrf_sktime.model_selection.search_settings import SearchSettings
from mrf_sktime.model_selection.selected import (
    ChosenMethod,
    SelectedModel,
    selection_in,
    with_choice,
)
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Integers


@saved_as("selection_method")
@dataclass(frozen=True, eq=False)
class SelectionMethod(SearchSettings, Method):
    """Searches in each fit, and returns the choice with the record of its search."""

    @cached_property
    def traits(self) -> Traits:
        base = self.base.traits
        return Traits(
            base.sp,
            is_pooled=self.is_pooled,
            is_slow=base.is_slow or "regressor" in self.space,
            fits_each_step=base.fits_each_step,
            n_origins=base.n_origins,
            seeks_month_days=base.seeks_month_days,
        )

    def for_steps(self, steps: Integers) -> Method:
        return replace(self, steps=steps)

    def refusal(self, series: SeriesArrays) -> Exception | None:
        return self.base.refusal(series)

    def chosen(self, model: SelectedModel | None) -> Method:
        """Return the method that a search chose. A series without one gets the automatic layout."""
        if model is None:
            return self.base if self.keeps_layout else with_choice(self.base, None)
        members = [self.method_of(result.params) for result in (model.winner, *model.runners_up)]
        is_alone = len(members) == 1 and not self.is_pooled
        return members[0] if is_alone else ChosenMethod(members, self.is_pooled)

    def with_choices_of(self, model: Model) -> Method:
        if (selected := selection_in(model)) is None:
            return self.base
        return self.chosen(selected).with_choices_of(unadjusted(selected.best))

    def join(self, member: Model, series: SeriesArrays) -> Model:
        selected = selection_in(member)
        assert selected is not None
        best = self.chosen(selected).join(selected.best, series)
        return best if best.is_naive else replace(selected, best=best, tested=None, forecasts=None)

    def fit(self, batch: Sequence[SeriesArrays]) -> list[Model]:
        if self.is_pooled:
            return self._select(batch)
        return [self._select([series])[0] for series in batch]

    def _select(self, batch: Sequence[SeriesArrays]) -> list[Model]:
        """Make one choice for the series, and return a model for each."""
        longest = max(count_observed(series.values) for series in batch)
        if not self.aggregations and longest < MIN_VALUES_TO_SELECT:
            return [NaiveModel(level="auto") for _ in batch]
        return Search(self, batch).models()
