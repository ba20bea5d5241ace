"""What the mixer may know at a batch of origins, as arrays with one row for each origin.

A row may be any series at any origin, so a panel and a backtest are the same thing here. Each row
is measured from its own last value, in its own size. That keeps the mixer free of units, and a
constant exact. Nothing in a row depends on the other rows.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mrf_sktime.core.seasons.profiles import NO_SEASONS, seasonal_parts
from mrf_sktime.core.series_arrays import MANY_ZEROS, SeriesArrays
from mrf_sktime.models.blend.blend_model import BlendModel, blend_means, member_forecasts
from mrf_sktime.models.mixer.dates import Dates
from mrf_sktime.models.single.target_transform import backward_rows, forward_rows
from mrf_sktime.utils.arrays import Floats, Integers, Mask, windows_at
from mrf_sktime.utils.stacks import extremes

# The mixer reads this many last values, or as many of its longer seasons if that is more.
LONGEST_HISTORY, SEASONS_IN_HISTORY = 4096, 12
PAST_ORIGINS, FARTHEST_ORIGIN = 16, 1500  # from which candidates are tried, and how far back
LONGEST_LEAD = 1024  # they are tried up to this step
IGNORED_VALUES = (1, 3)  # the blend also forecasts as if these many last values were not there
LARGEST_VALUE = 1e9  # in sizes; only a series without any spread takes a forecast further
NOTHING = 1e-9  # in sizes of the series; less than this is rounding
ZEROS_COUNTED = 100  # the last values that show whether a row has many zeros
# A phase is closed if it sold nothing in so many last seasons, which luck explains this seldom.
CLOSED_SEASONS, CLOSED_BY_LUCK = 16, 0.01
# The members that forecast from a past origin at no extra cost; "direct" would need more fits.
TRIED_MEMBERS = ("anchored", "adjusted", "seasonal change", "trend")

Named = Iterator[tuple[str, Floats]]  # candidates


class MixerOrigin(NamedTuple):
    """A fitted blend, and the place to forecast from. ``values[end - 1]`` is observed."""

    blend: BlendModel
    series: SeriesArrays
    end: int

    @property
    def periods(self) -> tuple[int, ...]:
        """The seasons that the mixer looks at."""
        return self.blend.periods[:2]

    @property
    def given(self) -> Floats:
        """The values before the origin, with NaN for gaps and spikes."""
        return self.blend.spikes.hide(self.series).values[: self.end]

    @property
    def length(self) -> int:
        """The number of values that the mixer reads."""
        longer = max(self.periods, default=1)
        return min(self.end, max(LONGEST_HISTORY, SEASONS_IN_HISTORY * longer))


class Track:
    """Rows of values that end together. A shorter row repeats its first value in front.

    A place is given as a distance ``back`` from the end, with shape (rows, ...): the forecast is
    made from all but the last ``back`` values.
    """

    def __init__(self, values: Floats, lengths: Integers) -> None:
        self.values, self.lengths = values, lengths
        self._starts = np.arange(len(values)) * (values.shape[1] + 1)  # of the rows of `tail_sums`

    def before(self, distance: Integers) -> Floats:
        """Return the values at distances from the end; 1 is the last value."""
        return take_before(self.values, distance)

    def available(self, back: Integers) -> Integers:
        """Count the values before each place; at least one is assumed."""
        return np.maximum(per_row(self.lengths, back) - back, 1)

    def season_lags(self, back: Integers, period: int, count: int) -> Integers:
        """Return how far each past season lies behind the newest, on a new last axis.

        Where fewer than ``count`` are whole, they repeat.
        """
        complete = np.maximum(self.available(back) // period, 1)
        return period * (np.arange(count) % complete[..., None])

    def at(self, distance: Integers) -> Floats:
        """Like `before`, and far faster, for distances that are the same in all rows."""
        return self._newest_first.take(distance - 1, axis=1, mode="clip")

    @cached_property
    def _newest_first(self) -> Floats:
        return self.values[:, ::-1].copy()

    @cached_property
    def tail_sums(self) -> Floats:
        """Column k is the sum of a row's last k values, and so ignores any padding."""
        sums = np.zeros((len(self.values), self.values.shape[1] + 1))
        np.cumsum(self._newest_first, axis=1, out=sums[:, 1:])
        return sums

    def mean(self, back: Integers, width: Integers | int) -> Floats:
        """Return the mean of the ``width`` values before each place, or of as many as there are."""
        lengths = per_row(self.lengths, back)
        near = np.minimum(back, lengths - 1)
        far = np.minimum(near + width, lengths)
        starts, sums = per_row(self._starts, back), self.tail_sums.ravel()
        return (sums[starts + far] - sums[starts + near]) / (far - near)

    def latest(self, back: Integers, count: int) -> Floats:
        """Return the values before each place on a new last axis, the newest first.

        Where there are fewer than ``count``, they repeat.
        """
        available = self.available(back)
        if count > 1 and available.min() >= count:
            return windows_at(self._newest_first, back, count)
        return self.before(back[..., None] + 1 + np.arange(count) % available[..., None])


def per_row(figures: Floats | Integers, like: Floats | Integers) -> Integers:
    """Shape one figure a row so that it broadcasts against ``like``."""
    return figures.reshape(-1, *[1] * (like.ndim - 1))  # type: ignore[return-value]


def middle(ordered: Floats) -> Floats:
    """Return the median of values that are sorted along the last axis."""
    count = ordered.shape[-1]
    if count % 2:
        return ordered[..., count // 2]
    return (ordered[..., count // 2 - 1] + ordered[..., count // 2]) / 2


def take_before(table: Floats | Mask, distance: Integers) -> Floats:
    """Return each row's entries at distances from its end, held within the row."""
    width = table.shape[1]
    ends = per_row(np.arange(1, len(table) + 1) * width, distance)
    return table.take(ends - np.minimum(np.maximum(distance, 1), width))  # type: ignore


class Histories:
    """The recent values, seasonal parts and members' forecasts of origins with the same periods.

    Values are free of exogenous effects, and their gaps are filled. They are stored as
    ``(value - last) / size``. The arrays have a leading axis for the origins.

    Attributes
    ----------
    raw, adjusted : Track
        The values, and the values without their seasonal part.
    observed : array of shape (rows, values)
        False for a value that was filled in, and for padding.
    zero, floor : arrays of shape (rows,)
        Where zero lies, and the same or minus infinity for a row that has been negative.
    back : array of shape (rows, past origins)
        How far back each past origin lies. ``distinct`` is False where one repeats.
    members : dict of arrays of shape (rows, horizon)
        The forecasts of the blend, its members and its earlier origins, with NaN for none.
    past_members : dict of arrays of shape (rows, past origins, leads)
        The forecasts from the past origins, at steps 1, 2 and so on.
    """

    def __init__(self, origins: Sequence[MixerOrigin], horizon: int) -> None:
        self.origins, self.periods = origins, origins[0].periods
        self.lengths = np.array([origin.length for origin in origins])
        self.ages = np.array([o.series.first + o.end - o.blend.end for o in origins])
        self.is_log = np.array([origin.blend.log for origin in origins])
        self.back, self.distinct = past_origins(self.lengths, self.periods)
        self.dates = Dates([o.series for o in origins], [o.end for o in origins], horizon)
        self.has_outer_season = np.array([o.series.outer_season is not None for o in origins])
        self._read_values(origins)
        self._read_seasons(origins, horizon)
        self._run_members(origins, horizon)

    def __len__(self) -> int:
        return len(self.lengths)

    def _read_values(self, origins: Sequence[MixerOrigin]) -> None:
        transforms = [origin.blend.transform for origin in origins]
        _, batch, ends = zip(*origins, strict=True)
        values = backward_rows(
            transforms, forward_rows(transforms, batch, ends, self.lengths.tolist())
        )
        given = [origin.given for origin in origins]
        lowest, exists = (
            extremes(given)[0],
            np.arange(values.shape[1], 0, -1) <= self.lengths[:, None],
        )
        self.observed = exists.copy()
        for row in np.flatnonzero(np.isnan(lowest)).tolist():
            length, lowest[row] = self.lengths[row], np.fmin.reduce(given[row])
            self.observed[row, -length:] = ~np.isnan(given[row][-length:])
        never_negative = (lowest >= 0) & (values.min(axis=1) >= 0)
        is_signed = np.array([series.is_signed for series in batch])
        self.has_floor = never_negative & ~is_signed
        never_negative &= self.is_log | ~is_signed  # a logarithm's factors need their zero
        self.last = values[:, -1].copy()
        values -= self.last[:, None]
        means = (values * exists).sum(axis=1) / self.lengths
        self.size = (np.abs(values - means[:, None]) * exists).sum(axis=1) / self.lengths
        self.divisor = np.where(self.size > 0, self.size, 1)
        self.raw = Track(values / self.divisor[:, None], self.lengths)
        self.zero = -self.last / self.divisor
        self.floor = np.where(never_negative, self.zero, -np.inf)

    @cached_property
    def has_many_zeros(self) -> Mask:
        """Whether a row was never negative, and many of its last values are zero."""
        recent = self.raw.values[:, -ZEROS_COUNTED:]
        exists = np.arange(recent.shape[1], 0, -1) <= self.lengths[:, None]
        is_zero = (recent <= self.floor[:, None] + NOTHING) & exists
        return is_zero.sum(axis=1) > MANY_ZEROS * exists.sum(axis=1)

    @cached_property
    def is_closed(self) -> Mask:
        """Whether a row with many zeros never sells at a phase, as (rows, phases from step 1)."""
        if not self.periods or not self.has_many_zeros.any():
            return np.zeros((len(self), 1), dtype=bool)
        period = self.periods[0]
        distances = np.arange(CLOSED_SEASONS * period, 0, -1).reshape(-1, period)
        observed = self.observed.take(-distances, axis=1, mode="wrap")
        seen = observed & (distances <= self.lengths[:, None, None])
        sold = seen & (self.raw.at(distances) > self.zero[:, None, None] + NOTHING)
        chances, sales = seen.sum(axis=1), sold.sum(axis=1)
        sales_elsewhere, chances_elsewhere = (n.sum(axis=1)[:, None] - n for n in (sales, chances))
        luck = (1 - sales_elsewhere / (chances_elsewhere + 1)) ** chances
        return (sales == 0) & (luck < CLOSED_BY_LUCK) & self.has_many_zeros[:, None]

    def _read_seasons(self, origins: Sequence[MixerOrigin], horizon: int) -> None:
        """Store the seasonal part as ``value = shift + factor * adjusted``, past and future."""
        width = self.raw.values.shape[1]
        members: list[Any] = [origin.blend.members.get("adjusted") for origin in origins]
        self.seasonalities = [NO_SEASONS if one is None else one.seasonality for one in members]
        seasonal = seasonal_parts(self.seasonalities, self.ages, width, horizon)
        is_log = self.is_log[:, None]
        self._factor = np.exp(seasonal * is_log)
        growth = self._factor - 1
        self._shift = np.where(
            is_log, -growth * self.zero[:, None], seasonal / self.divisor[:, None]
        )
        adjusted = (self.raw.values - self._shift[:, :width]) / self._factor[:, :width]
        self.adjusted, self._horizon = Track(adjusted, self.lengths), horizon

    def season_at(self, back: Integers, steps: Integers) -> tuple[Floats, Floats]:
        """Return the shift and the factor at steps after places, each (rows, places, steps)."""
        distance = back[..., None] - steps + 1 + self._horizon
        return take_before(self._shift, distance), take_before(self._factor, distance)

    def _run_members(self, origins: Sequence[MixerOrigin], horizon: int) -> None:
        blends, batch, stops = zip(*origins, strict=True)
        ends, ignored = np.array(stops)[:, None], max(IGNORED_VALUES)
        held = {name for blend in blends for name in blend.members}
        tried = [name for name in TRIED_MEMBERS if name in held]

        def paths_from(distances: Integers, steps: int) -> dict[str, Floats]:
            paths = member_forecasts(blends, batch, np.maximum(ends - distances, 1), tried, steps)
            return paths | {"blend": blend_means(blends, paths)}

        # The first places are the origin itself and the ones just before it; one run serves all.
        leads, nearest = max(min(horizon, LONGEST_LEAD), ignored), np.arange(ignored + 1)
        distances = np.hstack([np.tile(nearest, (len(ends), 1)), self.back[:, ignored:]])
        near = far = paths_from(distances, leads + ignored)
        if horizon > leads:
            far = paths_from(nearest, horizon + ignored)
        now = {name: far[name][:, :1, :horizon] for name in tried}
        if "direct" in held:
            now |= member_forecasts(blends, batch, ends, ["direct"], horizon)
        now["blend"] = blend_means(blends, now)
        for count in IGNORED_VALUES:
            without = far["blend"][:, count, None, count : count + horizon]
            now[f"blend without the last {count}"] = without
        self.members = self._in_sizes({name: now[name][:, 0] for name in now}, MEMBER_NAMES)
        past = {name: paths[:, 1:, :leads] for name, paths in near.items()}
        self.past_members = self._in_sizes(past, ("blend", *TRIED_MEMBERS))

    def _in_sizes(self, forecasts: dict[str, Floats], names: Sequence[str]) -> dict[str, Floats]:
        """Measure forecasts as the values are. A name that has none gets NaN."""
        absent = np.full(forecasts["blend"].shape, np.nan)
        last, divisor = per_row(self.last, absent), per_row(self.divisor, absent)
        table = (np.array(list(forecasts.values())) - last) / divisor
        np.clip(table, -LARGEST_VALUE, LARGEST_VALUE, out=table)
        return dict.fromkeys(names, absent) | dict(zip(forecasts, table, strict=True))


MEMBER_NAMES = (
    "blend",
    *TRIED_MEMBERS,
    "direct",
    *(f"blend without the last {count}" for count in IGNORED_VALUES),
)


def past_origins(lengths: Integers, periods: tuple[int, ...]) -> tuple[Integers, Mask]:
    """Return how far back each row's past origins lie, and which of them are distinct.

    The first lie 1, 2 and 3 values back. The others spread geometrically over the later half of
    the row. Where the row has seasons enough, they lie whole seasons back, so that their steps
    fall on the same phases as the real forecast's.
    """
    period = periods[0] if periods else 1
    farthest = np.minimum(lengths // 2, max(FARTHEST_ORIGIN, 4 * period))[:, None]
    spread = np.rint(np.maximum(farthest, 1) ** np.linspace(0, 1, PAST_ORIGINS))
    back = np.maximum(spread, np.arange(1, PAST_ORIGINS + 1))
    whole = np.minimum(np.rint(back / period), farthest // period) * period
    back = np.where((back >= period) & (farthest >= 4 * period) & (back > 3), whole, back)
    back = np.minimum(back, np.maximum(farthest, 1)).astype(int)
    return back, np.diff(back, prepend=0) > 0
