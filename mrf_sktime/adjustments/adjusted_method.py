"""Any method inside known effects: each fit learns those of its series, and then the model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

from mrf_sktime.adjustments.adjusted_model import AdjustedModel, curves_of, seasons_of
from mrf_sktime.adjustments.effect_learning import EffectLearner
from mrf_sktime.adjustments.known_effects import NO_EFFECTS, Adjusted
from mrf_sktime.adjustments.outer_seasons import OuterSeasons
from mrf_sktime.core.holiday_dates import HolidayCalendar, holiday_refusal
from mrf_sktime.core.interface import ChoosesForSteps, Method, Model, Traits, unadjusted
from mrf_sktime.core.series_arrays import NO_SPIKES, SeriesArrays
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Integers
from mrf_sktime.utils.stacks import by_group


@saved_as("calendar_method", inner="plain")
@dataclass(frozen=True)
class AdjustedMethod(Method):
    """Wraps the ``inner`` method. A series without any known effect gets that one's model as is."""

    inner: Method
    holidays: HolidayCalendar | None = None
    learns_curves: bool = True  # False only to repeat a model that was saved with a straight line
    members: tuple[tuple[Any, Model], ...] = ()  # of a pretrained global model, by their calendars
    has_roles: bool = False  # whether series may bring holidays or past inputs of their own

    @cached_property
    def traits(self) -> Traits:
        traits, is_plain = self.inner.traits, not (self.holidays or self.has_roles)
        return traits._replace(has_shortcut=traits.has_shortcut and is_plain)

    @property
    def learner(self) -> EffectLearner:
        takes_drivers = self.learns_curves and self.traits.leaves_drivers
        seasons = OuterSeasons.of(self.traits)
        return EffectLearner(
            self.traits, self.holidays and self.holidays.current, takes_drivers, seasons
        )

    def learn_effects(self, batch: Sequence[SeriesArrays]) -> list[Adjusted]:
        """Return the effects of each series by itself."""
        # The logarithm's refusal names a value of y, and not one that has been adjusted.
        for series in batch:
            is_adjusted = self.holidays or series.holidays or self.traits.must_multiply
            if is_adjusted and (refusal := self.refusal(series)):
                raise refusal
        return self.learner.of_each(batch)

    def refusal(self, series: SeriesArrays) -> Exception | None:
        has_holidays = self.holidays or series.holidays
        return (has_holidays and holiday_refusal(series.axis)) or self.inner.refusal(series)

    def fit(self, batch: Sequence[SeriesArrays]) -> list[Model]:
        """Series are pooled only with those of as many open steps, so that a lag means the same."""
        if not self.traits.is_pooled:
            return _fit_inside(self.inner.fit, self.learn_effects(batch))
        return by_group(map(self._pool_key, batch), self._fit_pool, batch)

    def _pool_key(self, series: SeriesArrays) -> tuple[int, ...] | None:
        return series.calendar if series.axis.opening or self.members else None

    def _fit_pool(self, key: Any, batch: Sequence[SeriesArrays]) -> list[Model]:
        if member := dict(self.members).get(key):
            return [self.join(member, series) for series in batch]
        return _fit_inside(self.inner.fit, self.learner.of_pool(batch))

    def fit_alone(self, series: SeriesArrays) -> Model:
        """Fit a series that has no others to share its effects with, even in a global model."""
        if member := dict(self.members).get(series.calendar):
            return self.join(member, series)
        return _fit_inside(self.inner.fit, self.learn_effects([series]))[0]

    def join(self, member: Model, series: SeriesArrays) -> Model:
        join = partial(self.inner.join, unadjusted(member))
        adjusted = self.learner.of_newcomer(series, curves_of(member))
        return _fit_inside(lambda one: [join(*one)], [adjusted])[0]

    def with_choices_of(self, model: Model) -> Method:
        inner = self.inner.with_choices_of(unadjusted(model))
        has_curves = bool(model.inner_models) and curves_of(model) is not None
        if not (model.adjustment or has_curves or seasons_of(model) or self.traits.is_pooled):
            return inner
        return replace(self, inner=inner, learns_curves=has_curves or model.is_naive)

    def for_steps(self, steps: Integers) -> "AdjustedMethod":
        """Return the method for another horizon; itself, if no horizon changes its choices."""
        if not isinstance(self.inner, ChoosesForSteps):
            return self
        return replace(self, inner=self.inner.for_steps(steps))


def _fit_inside(
    fit: Callable[[Sequence[SeriesArrays]], list[Model]], batch: Sequence[Adjusted]
) -> list[Model]:
    """Fit the series without their effects, and return models of the series themselves."""
    return [
        model if known is NO_EFFECTS or model.is_naive else AdjustedModel(model, known, NO_SPIKES)
        for model, (known, _) in zip(fit([series for _, series in batch]), batch, strict=True)
    ]
