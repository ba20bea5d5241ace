"""The named features of the pooled member. Saved trees rely on what each name means.

A value of a series is given over its unit, which is its recent size. So a feature means the same
for a large series and a small one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from mrf_sktime.core.series_arrays import SeriesArrays
from mrf_sktime.models.pooled.clock import SEASONS_BACK, SPANS_BACK, PoolClock
from mrf_sktime.models.pooled.peers import PeerMeans
from mrf_sktime.models.pooled.pool_windows import PoolInput, Stretches, Trailing, Windows
from mrf_sktime.models.pooled.series_attributes import Attribute
from mrf_sktime.utils.arrays import Floats, Integers, Mask, ratio

OLDER_SHARE = 0.1  # of the longer mean in a unit, which keeps that above zero in a quiet spell
LEAST_PEER_LEVEL = 0.02  # keeps a ratio of peers' means finite; they lie near 1


class Question(NamedTuple):
    """What is asked of the member: some steps from each origin."""

    seen: Stretches  # in the series' windows
    steps: Integers  # shape (origins, steps)
    # For each known input: its value at each step, and at the step before that.
    ahead: dict[PoolInput, tuple[Floats, Floats]]
    # In training, the grouping in which an origin's whole group is made as young as its series.
    new_group: Integers | int = -1


@dataclass
class FeatureSet:
    """What is known at some origins. Each array broadcasts to (origins, steps); NaN is unknown."""

    steps: Integers
    age: Integers  # the number of values that were seen
    unit: Floats
    is_guessed: Mask  # where the unit comes from the attributes, for lack of any sale
    level: Floats  # in units
    candidates: dict[str, Floats] = field(default_factory=dict)  # simple forecasts, in units
    moves: dict[str, Floats] = field(
        default_factory=dict
    )  # what may shift a forecast in proportion
    others: dict[str, Any] = field(default_factory=dict)


class FeatureMaker:
    """Makes the features of any question about some series."""

    def __init__(
        self,
        batch: Sequence[SeriesArrays],
        windows: Windows,
        clock: PoolClock,
        peers: PeerMeans,
        attributes: Sequence[Attribute],
        guessed_sizes: Floats,
        holidays: Any,
        others: Floats | None = None,
    ) -> None:
        """In training, ``others`` holds the means of each series' groups without itself.

        A series that is made young reads those, since a new one has no past among its peers.
        """
        self.clock, self.inputs, self.guessed_sizes = clock, windows.inputs, guessed_sizes
        self.ticks = clock.first_ticks(batch) - windows.offsets  # of each row's first column
        self.holidays = [series.holidays or holidays for series in batch]
        self.keys = {one.name: one.codes(batch) for one in attributes if one.is_key}
        self.own = Trailing(windows.values)
        used, places = np.unique(peers.rows(batch), return_inverse=True)
        tables = [peers.means[used], *(() if others is None else others)]
        self.peers, self.peers_first = Trailing(np.vstack(tables)), peers.first
        self.first_of_others, self.starts = (
            None if others is None else len(used),
            np.maximum(windows.offsets, 0),
        )
        names = ["panel", *(f"group {attribute.name!r}" for attribute in peers.groupings)]
        self.groups = dict(zip(names, places.reshape(len(names), -1), strict=True))

    def features(self, asked: Question) -> FeatureSet:
        seen = asked.seen
        seen = seen._replace(start=np.maximum(seen.start, seen.end - self.clock.reach))
        asked = asked._replace(seen=seen)
        with np.errstate(over="ignore", invalid="ignore"):  # between sizes that are worlds apart
            found = self._with_unit(asked)
            self._add_calendar_and_keys(found, asked)
            self._add_smooths(found, seen)
            self._add_seasons(found, asked)
            self._add_peers(found, asked)
            self._add_past_inputs(found, seen)
            self._add_known_inputs(found, asked)
        return found

    def _among_peers(self, seen: Stretches, group: str) -> Stretches:
        end = self.ticks[seen.row] + seen.end - self.peers_first
        rows = self.groups[group][seen.row]
        if self.first_of_others is not None:
            apart = (
                self.first_of_others + list(self.groups).index(group) * len(self.ticks) + seen.row
            )
            is_made_young = seen.start > np.maximum(
                self.starts[seen.row], seen.end - self.clock.reach
            )
            rows = np.where(is_made_young, apart, rows)
        return Stretches(rows, end - self.clock.reach, end)

    def _with_unit(self, asked: Question) -> FeatureSet:
        seen, span, reach = asked.seen, self.clock.span, self.clock.reach
        sizes, age = Trailing(np.abs(self.own.table)), self.own.count(seen, reach)
        recent, older, oldest = (sizes.mean(seen, n) for n in (span, SPANS_BACK * span, reach))
        older = np.where(np.isnan(older), oldest, older)
        recent = np.where(np.isnan(recent), older, recent)
        unit = np.nan_to_num(recent + OLDER_SHARE * np.maximum(older - recent, 0))
        panel = self.peers.mean(self._among_peers(seen, "panel"), span)
        guess = self.guessed_sizes[seen.row] * np.nan_to_num(np.abs(panel), nan=1)
        is_guessed = (age < span) & (unit == 0)
        unit = np.where(is_guessed, guess, unit)
        level = np.nan_to_num(ratio(self.own.mean(seen, span), unit), nan=1)
        others = {
            "step": asked.steps,
            "age": np.minimum(age, SPANS_BACK * span),
            "is guessed": is_guessed,
            "is young": age < span,
            "unit": np.log(np.where(unit > 0, unit, np.nan)),
            "guessed level": np.where(age < span, ratio(guess, unit), np.nan),
        }
        return FeatureSet(asked.steps, age, unit, is_guessed, level, others=others)

    def _add_calendar_and_keys(self, found: FeatureSet, asked: Question) -> None:
        rows = asked.seen.row
        ticks = self.ticks[rows] + asked.seen.end + asked.steps - 1
        holidays = [self.holidays[row] for row in rows[:, 0].tolist()]
        found.others |= self.clock.calendar_features(ticks, holidays)
        for name, codes in self.keys.items():
            found.others[f"key {name!r}"] = np.where(codes < 0, np.nan, codes)[rows]

    def _add_smooths(self, found: FeatureSet, seen: Stretches) -> None:
        own, span, values, unit = self.own, self.clock.span, self.own.table, found.unit
        widths = {2**level for level in range(5)} | {span * 2**level // 4 for level in range(6)}
        for width in sorted(widths | set(self.clock.periods)):
            found.candidates[f"smooth {width}"] = ratio(own.mean(seen, width), unit)
        last = ratio(own.at(seen, seen.end - np.arange(1, 9)), unit).T[..., None]
        found.candidates |= {f"median of {count}": _median(last[:count]) for count in (3, 8)}
        found.candidates["lowest of 8"] = np.fmin.reduce(last)
        zeros = Trailing(np.where(np.isnan(values), np.nan, values == 0))
        found.others |= {f"zeros in {n}": zeros.mean(seen, n) for n in (4, span, SPANS_BACK * span)}
        changes = Trailing(np.abs(np.diff(values, prepend=np.nan)))
        later = seen._replace(start=seen.start + 1)
        found.others |= {f"change in {n}": ratio(changes.mean(later, n), unit) for n in (4, span)}

    def _add_seasons(self, found: FeatureSet, asked: Question) -> None:
        own, seen, unit, year = self.own, asked.seen, found.unit, self.clock.year
        for period in self.clock.periods:
            lags = ratio(own.at(seen, _same_phase(asked, period, SEASONS_BACK)), unit)
            usual, moved = (
                _median(lags),
                own.mean(seen, period) - own.mean(seen, len(lags) * period),
            )
            found.candidates |= {
                f"last season of {period}": lags[0],
                f"mean of 3 seasons of {period}": _mean(lags[:3]),
                f"median of seasons of {period}": usual,
                f"moved season of {period}": usual + ratio(moved, unit),
            }
            for width in sorted({1, max(period // 4, 2)}):
                before = own.mean(seen, width, seen.end - period * np.arange(1, 4)[:, None, None])
                change = ratio(own.mean(seen, width) - _mean(before), unit)
                found.moves[f"last {width} against seasons of {period}"] = change
        if year:
            self._add_years(found, "own", own, asked, self.clock.span, 0)
            found.candidates["a year ago"] = ratio(
                own.at(seen, _same_phase(asked, year, 1)[0]), unit
            )

    def _add_years(
        self,
        found: FeatureSet,
        name: str,
        table: Trailing,
        asked: Question,
        width: Any,
        least: float,
    ) -> None:
        """Add how a series went on from this time of the year: last year, and as a rule."""
        seen, year = asked.seen, self.clock.year

        def level_before(stop: Integers) -> Floats:
            return np.abs(table.mean(seen, width, stop)) + least

        targets = _same_phase(asked, year, self.clock.years_back)
        # In its second year, a series' first values stand in for a level that lies before them.
        levels = level_before(np.maximum(targets - asked.steps + 1, seen.start + width))
        around = max(self.clock.periods, default=3)
        exact = ratio(table.at(seen, targets) + least, levels)
        smooth = table.mean(seen, around, targets[0] + around // 2 + 1) + least
        found.candidates[f"{name}: last year's course"] = exact[0]
        found.candidates[f"{name}: last year's smooth course"] = ratio(smooth, levels[0])
        if len(exact) > 1:
            found.candidates[f"{name}: usual course"] = _median(exact)
        found.others[f"{name}: growth"] = ratio(
            level_before(seen.end), level_before(seen.end - year)
        )

    def _add_peers(self, found: FeatureSet, asked: Question) -> None:
        """Add what each group did, over its level in the time that set the series' unit."""
        peers, clock = self.peers, self.clock
        width = np.where(found.age > 0, np.minimum(found.age, clock.span), clock.span)
        for number, group in enumerate(self.groups):
            seen = self._among_peers(asked.seen, group)
            birth = seen.end - asked.seen.end + asked.seen.start
            seen = seen._replace(start=np.where(asked.new_group == number, birth, seen.start))
            theirs = asked._replace(seen=seen)
            level = np.abs(peers.mean(seen, width)) + LEAST_PEER_LEVEL
            for count in (1, clock.span // 4, 4 * clock.span):
                smooth = peers.mean(seen, count) + LEAST_PEER_LEVEL
                found.candidates[f"{group}: smooth {count}"] = smooth / level
            if group == "panel":
                found.moves["panel: last move"] = (
                    peers.mean(seen, 1) - peers.mean(seen, 4)
                ) / level
            for period in clock.periods:
                usual = _mean(peers.at(seen, _same_phase(theirs, period, 4))) + LEAST_PEER_LEVEL
                found.candidates[f"{group}: season of {period}"] = usual / level
            if clock.year:
                self._add_years(found, group, peers, theirs, width, LEAST_PEER_LEVEL)

    def _add_past_inputs(self, found: FeatureSet, seen: Stretches) -> None:
        span = self.clock.span
        for column, values in self.inputs.items():
            if column.kind == "past":
                name, table = f"past {column.name!r}", Trailing(values)
                last = found.others[name] = table.mean(seen, 2)
                for width in (6, span // 4 + 6, 2 * span):
                    found.moves[f"{name} against {width}"] = _contrast(
                        last, table.mean(seen, width)
                    )

    def _add_known_inputs(self, found: FeatureSet, asked: Question) -> None:
        seen, span, own = asked.seen, self.clock.span, self.own
        phases = _same_phase(asked, max(self.clock.periods, default=1), SEASONS_BACK)
        lags = ratio(own.at(seen, phases), found.unit)
        n_unlike = np.where(np.isnan(lags), np.inf, 0)
        for column, (now, before) in asked.ahead.items():
            name, values = f"input {column.name!r}", self.inputs[column]
            found.others[name] = now
            if column.kind == "attribute":
                continue
            found.others[f"{name}: change"] = now - before
            table = Trailing(np.where(np.isnan(own.table), np.nan, values))
            if column.kind == "number":
                found.moves[f"{name} against the level's"] = _contrast(now, table.mean(seen, span))
                continue
            n_unlike += table.at(seen, phases) != now
            if column.kind == "flag":
                found.moves[f"{name} against the level's"] = now - table.mean(seen, span)
                off, on = (Trailing(np.where(values == n, own.table, np.nan)) for n in (0, 1))
                alike = np.where(now == 1, on.mean(seen, 4 * span), off.mean(seen, 4 * span))
                found.candidates[f"{name}: level in this state"] = ratio(alike, found.unit)
        if any(column.kind in ("flag", "category") for column in asked.ahead):
            alike = np.where(n_unlike == n_unlike.min(axis=0), lags, np.nan)
            found.candidates["seasons with the most alike inputs"] = _median(alike)


def _same_phase(asked: Question, period: int, count: int) -> Integers:
    """Return the last columns at each step's phase, latest first, on a new first axis."""
    latest = asked.seen.end - period + (asked.steps - 1) % period
    return latest - period * np.arange(count)[:, None, None]


def _contrast(value: Floats, usual: Floats) -> Floats:
    """Return a difference as a share, from -1 to 1."""
    return ratio(value - usual, np.abs(value) + np.abs(usual))


def _mean(values: Floats) -> Floats:
    """Return the mean of the known values along the first axis."""
    is_known = ~np.isnan(values)
    return ratio(np.where(is_known, values, 0).sum(axis=0), is_known.sum(axis=0))


def _median(values: Floats) -> Floats:
    """Return the median of the known values along the first axis."""
    ordered, count = np.sort(values, axis=0), (~np.isnan(values)).sum(axis=0, keepdims=True)
    low, high = (np.take_along_axis(ordered, at, 0)[0] for at in ((count - 1) // 2, count // 2))
    return (low + high) / 2
