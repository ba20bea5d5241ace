"""What the last forecasts of a series have shown of the errors that are no fault."""

from collections import deque
from typing import NamedTuple

import numpy as np
from scipy.linalg import toeplitz
from scipy.special import ndtri, stdtrit

from mrf_sktime.utils.arrays import Floats

REMEMBERED = 60  # forecasts
LARGEST_SIZE = 4  # in standard deviations; one outlier must not set a figure
TYPICAL = 0.9  # the quantile of the sizes that is measured; the tails are continued from it
TAIL_FREEDOM = 3.5
# Until so many errors are known, each phase is like the others; and all are this much larger.
ERRORS_PER_PHASE, ERRORS_PER_SIZE, FIRST_SIZE = 12, 20, 1.5


class Limit(NamedTuple):
    """The size that is exceeded as seldom as asked, if tails are normal and if they are heavy."""

    light: float
    heavy: float

    def given(self, room: Floats | float, deviation: Floats | float = 1.0) -> Floats:
        """Return the heavy limit, or the light one and some ``room``, if that is less.

        A precise series has heavy tails, but they are a few per cent of it. A noisy one has not.
        """
        return np.minimum(self.heavy * deviation, self.light * deviation + room)


class UsualErrors:
    """Forecasts reach over two blocks of steps, and lie one block apart. NaN is no error."""

    def __init__(self, block: int, coverage: float) -> None:
        self.block, self.coverage = block, coverage
        self.errors: deque[Floats] = deque(maxlen=REMEMBERED)  # in the forecast's own spread
        self.surprises: deque[Floats] = deque(maxlen=REMEMBERED)  # given the errors before
        self.evidence: deque[Floats] = deque(maxlen=REMEMBERED)  # for spells
        self._waiting: tuple[Floats, Floats] | None = None

    def add(self, errors: Floats, surprises: Floats, evidence: Floats) -> None:
        """Take what a forecast has shown. What lies after the next origin must wait."""
        self.surprises.append(surprises)
        if self._waiting is not None:
            self.errors.append(self._waiting[0].clip(-LARGEST_SIZE, LARGEST_SIZE))
            self.evidence.append(self._waiting[1])
        self._waiting = errors, evidence

    def _table(self) -> Floats:
        return np.reshape(self.errors, (-1, 2 * self.block))

    def factors(self) -> Floats:
        """Return how much larger errors are at each step than the forecasts' spread says."""
        sizes = np.abs(self._table()).reshape(-1, self.block)
        sums, counts = np.nansum(sizes, axis=0), (~np.isnan(sizes)).sum(axis=0)
        mean = (sums.sum() + 1) / (counts.sum() + 1)
        return np.tile((sums / mean + ERRORS_PER_PHASE) / (counts + ERRORS_PER_PHASE), 2)

    def correlations(self) -> Floats:
        """Return those of one forecast's errors, as noise and a part that fades slowly."""
        table, far = self._table() / self.factors(), max(self.block // 4, 2)

        def at(lag: int) -> float:
            later, earlier = table[:, lag:], table[:, :-lag]
            apart = np.nansum((later - earlier) ** 2) + 3  # a few errors that are a little alike
            return float(np.clip(1 - apart / (np.nansum(later**2 + earlier**2) + 4), 0.01, 0.98))

        near = at(1)
        decay = np.clip((at(far) / near) ** (1 / (far - 1)), near, 0.995)
        return toeplitz(np.r_[1, min(near / decay, 0.995) * decay ** np.arange(1, 2 * self.block)])

    def limit(self, seen: "deque[Floats]") -> Limit:
        """Return the limit of the `surprises`, or of the `evidence`. A foreseen zero is neither."""
        sizes, level = np.abs(np.concatenate([*seen, []])), (1 + TYPICAL) / 2
        sizes = sizes[sizes > 0]
        trust = len(sizes) / (len(sizes) + ERRORS_PER_SIZE)
        typical = np.quantile(sizes, TYPICAL) if len(sizes) else 0.0
        typical = max(trust * typical + (1 - trust) * FIRST_SIZE * ndtri(level), 0.25)
        wanted = (1 + self.coverage) / 2
        heavy = stdtrit(TAIL_FREEDOM, wanted) / stdtrit(TAIL_FREEDOM, level)
        return Limit(typical * ndtri(wanted) / ndtri(level), typical * heavy)
