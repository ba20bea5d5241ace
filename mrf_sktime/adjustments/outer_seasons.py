"""Which seasons are learned round a model, once the other known effects are out of the way."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from mrf_sktime.adjustments.known_effects import Adjusted
from mrf_sktime.adjustments.seasons.pattern_change import find_changes
from mrf_sktime.adjustments.seasons.season_layout import SeasonLayout, is_year_of, steps_in_week
from mrf_sktime.adjustments.seasons.season_learning import learn_seasons
from mrf_sktime.core.filters.layout import SEASONAL_MARGIN
from mrf_sktime.core.interface import Traits
from mrf_sktime.core.seasons.periods import Periods, by_weekday
from mrf_sktime.core.series_arrays import SeriesArrays


class OuterSeasons(NamedTuple):
    """The settings. A season that is longer than a share of its series is learned here."""

    sp: Periods | None
    longest_inner: float

    @classmethod
    def of(cls, traits: Traits) -> "OuterSeasons | None":
        is_wanted = traits.longest_season is not None and traits.sp != ()
        return cls(traits.sp, traits.longest_season or 0) if is_wanted else None

    def layout(self, series: SeriesArrays) -> SeasonLayout | None:
        """Return the season that a series covers, but too seldom for its model."""
        periods, week = self._periods(series), steps_in_week(series)
        longest = self.longest_inner * len(series.values) - SEASONAL_MARGIN
        inner = tuple(p for p in periods if p <= longest and not (week > 7 and is_year_of(p, week)))
        return SeasonLayout.of(series, periods, inner, self.sp is None)

    def week(self, series: SeriesArrays) -> int:
        """Return the steps of a week whose pattern may have changed, or 0."""
        week = steps_in_week(series) or 7
        return week if week in self._periods(series) else 0

    def _periods(self, series: SeriesArrays) -> Periods:
        return by_weekday(series.own_periods(self.sp) or series.calendar)

    def added(self, batch: Sequence[Adjusted]) -> list[Adjusted]:
        """Return each series' effects with its seasons, and the series without those too."""
        seen = [series for _, series in batch]
        changes = find_changes(seen, list(map(self.week, seen)))
        seen = [c.forward(one) if c else one for c, one in zip(changes, seen, strict=True)]
        seasons = learn_seasons(seen, list(map(self.layout, seen)), self.sp is not None)
        found = list(batch)
        for number, both in enumerate(zip(changes, seasons, strict=True)):
            if any(both):
                effects = replace(batch[number].effects, seasons=tuple(filter(None, both)))
                found[number] = Adjusted(effects, effects.without_seasons(batch[number].series))
        return found
