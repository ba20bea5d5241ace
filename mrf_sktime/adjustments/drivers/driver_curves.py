"""The fitted effect of X: how it is taken out of the past, and put into a forecast."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from mrf_sktime.adjustments.drivers.closures import Closures
from mrf_sktime.adjustments.drivers.driver_columns import DriverColumns, widened
from mrf_sktime.adjustments.drivers.driver_terms import Term, term_values
from mrf_sktime.adjustments.drivers.effect_doubt import EffectDoubt
from mrf_sktime.adjustments.drivers.what_if import Response
from mrf_sktime.adjustments.step_effects import LEAST_DIVISOR, StepEffects
from mrf_sktime.core.series_arrays import carry_forward, last_known
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Integers, Mask, ratio

FARTHEST_INPUT = 1e6  # in units; a running sum must survive an absurd value
LARGEST_LOG_EFFECT = 30.0  # keeps a factor finite, and above zero
RECENT_FACTORS = 168  # a factor counts as low beside the mean of about this many before it
# A column is strong if its effect changes from step to step by this share of what the rest does.
STRONG_SHARE = 0.2


@saved_as("input_scale")
class InputScale(NamedTuple):
    """The way from rows of X to inputs: ``(columns.expand(rows) - reference) / unit``."""

    columns: DriverColumns
    reference: Floats
    unit: Floats
    seen: Floats  # shape (2, inputs): the lowest and the highest input of the training data
    reach: float = np.inf  # an input counts up to so many times that range beyond it

    def of(self, rows: Floats) -> Floats:
        """Return the inputs on a new first axis. A missing value is at its reference."""
        inputs = self.columns.expand(rows)
        inputs -= self.reference
        inputs /= self.unit
        low, high = -FARTHEST_INPUT, FARTHEST_INPUT
        if np.isfinite(self.reach):
            low, high = widened(self.seen, self.reach).clip(low, high)
        inputs = inputs.clip(low, high, out=inputs).transpose(-1, *range(inputs.ndim - 1))
        inputs[np.isnan(inputs)] = 0
        return inputs


class DriverParts(NamedTuple):
    """What each column of X does at some steps. The arrays have shape (columns, ...)."""

    effects: Floats  # logarithms of factors if they multiply, and else amounts
    closes: Mask
    multiplies: bool
    offset: float  # the factors are those of the series plus this
    holes: Mask | None = None  # where the past X is missing, if it is anywhere

    @property
    def is_closed(self) -> Mask:
        return np.asarray(self.closes.any(axis=0))

    @property
    def total(self) -> StepEffects:
        """The effect of all the columns, as if none were closed."""
        total = self.effects.sum(axis=0)
        none = np.zeros_like(total)
        if self.multiplies:
            factor = np.exp(np.clip(total, -LARGEST_LOG_EFFECT, LARGEST_LOG_EFFECT))
            return StepEffects(self.offset * (factor - 1), factor, none, True)
        return StepEffects(total, none + 1, none, False)

    def at(self, steps: Integers) -> "DriverParts":
        """Return the parts at some places on the last axis."""
        return self._replace(effects=self.effects[..., steps], closes=self.closes[..., steps])

    def backward(self, baseline: Floats) -> Floats:
        """Return the values with the effects. The steps are the last axes of ``baseline``."""
        return np.where(self.is_closed, 0, self.total.backward(baseline))

    def forward(self, values: Floats) -> Floats:
        """Return a series' values without the effects, and NaN where those hide the baseline."""
        total = self.total
        is_hidden = self.is_closed
        if self.multiplies:  # dividing by a sudden small factor would blow up the noise
            logarithms, rate = np.log(total.factor), 1 / RECENT_FACTORS
            recent = lfilter([rate], [1, rate - 1], logarithms - logarithms[0]) + logarithms[0]
            is_hidden = is_hidden | (logarithms - recent < np.log(LEAST_DIVISOR))
        baseline = np.where(is_hidden, np.nan, total.forward(values))
        if self.holes is not None:
            may_be_closed = np.logical_or.accumulate(self.closes, axis=1) & (values == 0)
            misleads = self.holes & (may_be_closed | self._are_strong(baseline))
            baseline[misleads.any(axis=0)] = np.nan
        return baseline

    def _are_strong(self, baseline: Floats) -> Mask:
        """Mark, from the values before each step, the columns that it hurts to guess.

        Beside a hole in one, a gap in the series misleads less than a wrong effect would.
        """
        assert self.holes is not None
        seen = np.flatnonzero(~np.isnan(baseline) & ~self.holes.any(axis=0))
        unit = np.abs(baseline[seen[1:]]) + self.offset if self.multiplies else 1
        changes = np.zeros((len(self.effects) + 1, len(baseline)))
        changes[:-1, seen[1:]] = np.abs(np.diff(self.effects[:, seen])) * unit
        changes[-1, seen[1:]] = np.abs(np.diff(baseline[seen]))
        sums = changes.cumsum(axis=1)
        return np.asarray(sums[:-1] > STRONG_SHARE * sums[-1])

    def amounts(self, baseline: Floats, values: Floats) -> Floats:
        """Divide ``values - baseline`` among the columns, in proportion to their effects.

        A closure takes it all. The shares do not depend on the order of the columns.
        """
        total = self.effects.sum(axis=0)
        # Where the effects cancel, each counts as it would if it were small.
        cancel = np.abs(total) <= 1e-9 * np.abs(self.effects).sum(axis=0)
        per_effect = np.where(
            cancel,
            baseline + self.offset if self.multiplies else 1,
            (values - baseline) / (total + cancel),
        )
        closing = ratio(self.closes * 1.0, self.closes.sum(axis=0), 0) * (values - baseline)
        return np.where(self.is_closed, closing, self.effects * per_effect)


@saved_as("driver_curves")
@dataclass(frozen=True, eq=False)
class DriverCurves:
    """The effect of X: the sum of each term's value times its slope.

    At a phase of the cycle, the slopes are ``weights @ patterns[:, phase]``. The effect is added to
    the series, or with ``multiplies`` to the logarithm of the series plus ``offset``.
    """

    scale: InputScale
    terms: tuple[Term, ...]
    weights: Floats  # shape (terms, patterns)
    patterns: Floats  # shape (patterns, phases); the first is all ones
    multiplies: bool
    offset: float  # keeps the logarithm of a series that comes near zero from dwelling on that
    closures: Closures
    doubt: EffectDoubt | None = None

    @property
    def is_empty(self) -> bool:
        return not (self.terms or self.closures)

    @cached_property
    def reaches(self) -> Integers:
        """For each column of X, how many earlier rows a step's effect depends on."""
        reaches, sources = np.zeros(len(self.scale.columns.codes), int), self.scale.columns.sources
        for term in self.terms:
            reaches[sources[term.input]] = max(reaches[sources[term.input]], term.width - 1)
        return reaches

    def past(self, rows: Floats, places: Integers) -> DriverParts:
        """Return the effects at each of a series' rows, whose positions are ``places``."""
        if not (holes := np.isnan(rows)).any():
            return self._parts(rows, places)
        return self._parts(carry_forward(rows), places)._replace(holes=holes.T)

    def ahead(self, rows: Floats, ends: Integers, future: Floats, places: Integers) -> DriverParts:
        """Return the effects in the ``future`` of each end, with shape (columns, ends, steps).

        A missing value is taken from the last one before it.
        """
        before = ends[:, None] + np.arange(-max(self.reaches.max(), 1), 0)
        earlier = np.where(before[..., None] < 0, np.nan, last_known(rows, before))
        joined = np.concatenate([earlier, future], axis=1)
        return self._parts(carry_forward(joined.swapaxes(0, 1)).swapaxes(0, 1), places)

    def _parts(self, rows: Floats, places: Integers) -> DriverParts:
        """Return the effects at the last of some rows: as many as there are ``places``."""
        count, phases = places.shape[-1], places % self.patterns.shape[1]

        def effects_of(inputs: Floats) -> Floats:
            effects, sources = np.zeros((rows.shape[-1], *places.shape)), self.scale.columns.sources
            for term, weights, values in zip(
                self.terms, self.weights, term_values(self.terms, inputs), strict=True
            ):
                slopes = (weights @ self.patterns)[phases] if weights[1:].any() else weights[0]
                effects[sources[term.input]] += slopes * values[..., -count:]
            return effects

        closes = np.zeros((rows.shape[-1], *places.shape), dtype=bool)
        for column, value in self.closures:
            closes[column] |= rows[..., -count:, column] == value
        effects = self._straightened(effects_of, rows) if self.terms else np.zeros(closes.shape)
        return DriverParts(effects, closes, self.multiplies, self.offset)

    def _straightened(self, effects_of: Callable[[Floats], Floats], rows: Floats) -> Floats:
        """Return the effects of some rows. Beyond the inputs seen, a factor rises along a line.

        A straight logarithm would make it explode at one extreme value.
        """
        inputs = self.scale.of(rows)
        effects = effects_of(inputs)
        if not self.multiplies:
            return effects
        clipped = np.clip(inputs, *self.scale.seen.reshape(2, -1, *[1] * (inputs.ndim - 1)))
        if np.array_equal(clipped, inputs):
            return effects
        inside = effects_of(clipped)
        excess = effects - inside
        return np.where(excess > 0, inside + np.log1p(np.abs(excess)), effects)

    def response(self, column: int, values: Floats) -> Response:
        """Return a column's effect at some of its values."""
        rows = np.full((len(values), len(self.reaches)), np.nan)
        rows[:, column] = values

        def effects_of(inputs: Floats) -> Floats:
            effects = np.zeros((2, len(values), self.patterns.shape[1]))
            for term, weights in zip(self.terms, self.weights, strict=True):
                if self.scale.columns.sources[term.input] == column:
                    smooths = np.outer([1, 1 / term.width], inputs[term.input])
                    effects += term.of(smooths)[..., None] * (weights @ self.patterns)
            return effects

        effects = self._straightened(effects_of, rows)
        closed = [value for place, value in self.closures if place == column]
        is_share = self.multiplies or bool(closed and not effects.any())
        if is_share:
            effects = np.expm1(np.minimum(effects, LARGEST_LOG_EFFECT))
        effects[:, np.isin(values, closed)] = -1 if is_share else np.nan
        return Response(effects[0], effects[1] if self.reaches[column] else None, is_share)
