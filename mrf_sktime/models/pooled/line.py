"""A linear forecast for the trees to start from. They are poor at following a level closely."""

from typing import NamedTuple

import numpy as np

from mrf_sktime.models.pooled.features import FeatureSet
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Integers

LARGEST_TERM = 4.0  # in units
LARGEST_FEATURE = 1e30  # within the range of 32 bits
MOST_ROWS, ROUNDS, PENALTY = 20_000, 4, 0.05
ROWS_AT_ONCE = 1000  # they stay in the cache
# A slope is the sum of a lasting part, and of parts that fade with the step or with age.
FADING_STEPS, FADING_AGE = (1.5, 16), 16


@saved_as("pool_line")
class StartingLine(NamedTuple):
    """The level, plus a slope times each move, and times each candidate's distance from it."""

    names: tuple[str, ...]
    slopes: Floats  # shape (names, parts)

    @classmethod
    def learn(
        cls, found: FeatureSet, cells: tuple[Integers, Integers], targets: Floats
    ) -> "StartingLine":
        """Minimise the absolute error in some cells, by reweighted ridges."""
        # Where the level is a guess, the error says nothing of the slopes.
        kept, terms = np.flatnonzero(~found.is_guessed[cells[0], 0])[:MOST_ROWS], _terms(found)
        if not len(kept):
            return cls((), np.empty((0, len(_parts(found)))))
        cells, shape = (cells[0][kept], cells[1][kept]), found.steps.shape
        table, parts = (
            np.array([np.broadcast_to(values, shape)[cells] for values in arrays])
            for arrays in (terms.values(), _parts(found))
        )
        wanted = errors = targets[kept] - found.level[cells[0], 0]
        small = 0.1 * np.abs(wanted).mean() + 1e-12
        for _ in range(ROUNDS):
            weights = 1 / (np.abs(errors) + small)
            gram = _gram(table, parts, weights)
            gram += np.diag(PENALTY * (np.diag(gram) + 0.01 * np.diag(gram).mean()) + 1e-12)
            slopes = np.linalg.solve(gram, (table @ (parts * weights * wanted).T).ravel())
            errors = wanted - ((slopes.reshape(len(table), -1).T @ table) * parts).sum(axis=0)
        # Rounded, so that the trees do not depend on the last digits of a processor's sums.
        return cls(tuple(terms), slopes.reshape(len(terms), -1).round(4))

    def start(self, found: FeatureSet) -> tuple[Floats, dict[str, Floats]]:
        """Return the forecast, and the trees' features, which measure candidates from it."""
        terms, line = _terms(found), found.level
        for part, slopes in zip(_parts(found), self.slopes.T, strict=True):
            pairs = zip(self.names, slopes, strict=True)
            line = line + part * sum(slope * terms.get(name, 0) for name, slope in pairs)
        distances = {name: values - line for name, values in found.candidates.items()}
        features = found.others | found.moves | distances | {"line": line, "level": found.level}
        return line, {name: _compact(values) for name, values in features.items()}


def _gram(terms: Floats, parts: Floats, weights: Floats) -> Floats:
    """Return the Gram matrix of each term times each part, without a whole table of those."""
    gram = np.zeros((len(terms), len(parts)) * 2)
    for start in range(0, len(weights), ROWS_AT_ONCE):
        rows = slice(start, start + ROWS_AT_ONCE)
        rooted = terms[:, None, rows] * (parts[:, rows] * np.sqrt(weights[rows]))
        rooted = rooted.reshape(len(gram) * len(parts), -1)
        gram += (rooted @ rooted.T).reshape(gram.shape)
    return gram.reshape(len(terms) * len(parts), -1)


def _terms(found: FeatureSet) -> dict[str, Floats]:
    distances = {name: values - found.level for name, values in found.candidates.items()}
    return {
        name: np.where(np.isnan(values), 0, np.clip(values, -LARGEST_TERM, LARGEST_TERM))
        for name, values in (distances | found.moves).items()
    }


def _parts(found: FeatureSet) -> list[Floats]:
    fading = [steps / (steps + found.steps - 1) for steps in FADING_STEPS]
    return [np.ones(1), *fading, FADING_AGE / (FADING_AGE + found.age)]


def _compact(values: Floats) -> Floats:
    return np.clip(values * 1.0, -LARGEST_FEATURE, LARGEST_FEATURE).astype(np.float32)
