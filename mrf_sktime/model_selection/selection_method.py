"""The selector's method: a search for each series, or one for a whole panel."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mrf_sktime.adjustments.adjusted_method import plain_model
from mrf_sktime.core.folds import MIN_VALUES_TO_SELECT
from mrf_sktime.core.interface import Method, Model, NaiveModel
from mrf_sktime.core.series_arrays import SeriesArrays, count_observed
from mrf_sktime.model_selection.search import Search
from mrf_sktime.model_selection.search_settings import SearchSettings
from mrf_sktime.model_selection.selected import ChosenMethod, SelectedModel, with_choice
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Integers
from mrf_sktime.utils.stacks import by_group


@saved_as("selection_method")
@dataclass(frozen=True, eq=False)
class SelectionMethod(SearchSettings, Method):
    """Searches in each fit, and returns the choice with the record of its search."""

    @property
    def sp(self) -> tuple[int, ...] | None:  # type: ignore[override]
        return self.base.sp

    @property
    def seeks_month_days(self) -> bool:
        return self.base.seeks_month_days

    @property
    def is_slow(self) -> bool:
        return self.base.is_slow or "regressor" in self.space

    @property
    def fits_each_step(self) -> bool:
        return self.base.fits_each_step

    @property
    def n_origins(self) -> int:  # type: ignore[override]
        return self.base.n_origins

    def for_steps(self, steps: Integers) -> Method:
        return replace(self, steps=steps)

    def refusal(self, series: SeriesArrays) -> Exception | None:
        return self.base.refusal(series)

    def chosen(self, model: Model) -> Method:
        """Return the method that a search chose. A series without one gets the automatic layout."""
        if not isinstance(model, SelectedModel):
            return self.base if self.keeps_layout else with_choice(self.base, None)
        members = [self.method_of(each.params) for each in (model.winner, *model.runners_up)]
        is_plain = len(members) == 1 and not self.is_pooled
        return members[0] if is_plain else ChosenMethod(members, self.is_pooled)

    def settled(self, model: Model) -> Method:
        if not isinstance(model, SelectedModel):
            return self.base
        return self.chosen(model).settled(plain_model(model.best))

    def join(self, member: Model, series: SeriesArrays) -> Model:
        assert isinstance(member, SelectedModel)
        best = self.chosen(member).join(member.best, series)
        return best if best.is_naive else replace(member, best=best, tested=None, forecasts=None)

    def forecast_together(
        self,
        models: Sequence[Model],
        batch: Sequence[SeriesArrays],
        steps: Integers,
        futures: Sequence[Floats | None],
    ) -> Floats:
        """Forecast the series that share a choice as that choice would."""
        one_by_one = super().forecast_together

        def run(key: int | None, alike: list[Any], parts: list[Any], rows: list[Any]) -> Floats:
            if key is None:
                return one_by_one(alike, parts, steps, rows)
            bests = [model.best for model in alike]
            return self.chosen(alike[0]).forecast_together(bests, parts, steps, rows)

        keys = (
            id(m.trials) if self.is_pooled and isinstance(m, SelectedModel) else None
            for m in models
        )
        return np.array(by_group(keys, run, models, batch, futures))

    def fit(self, series: SeriesArrays) -> Model:
        return self._select([series])[0]

    def fit_together(self, batch: Sequence[SeriesArrays]) -> list[Model]:
        return self._select(batch) if self.is_pooled else super().fit_together(batch)

    def _select(self, batch: Sequence[SeriesArrays]) -> list[Model]:
        """Make one choice for the series, and return a model for each."""
        longest = max(count_observed(series.values) for series in batch)
        if not self.aggregations and longest < MIN_VALUES_TO_SELECT:
            return [NaiveModel() for _ in batch]
        return Search(self, batch).models()
