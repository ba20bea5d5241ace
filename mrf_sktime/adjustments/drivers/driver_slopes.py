"""From samples to slopes: whether the drivers add or multiply, and which features count."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mrf_sktime.adjustments.drivers.count_factors import stretched_slopes
from mrf_sktime.adjustments.drivers.driver_features import LINE_KIND, FeatureMaker
from mrf_sktime.adjustments.drivers.driver_samples import DriverSample, Feature
from mrf_sktime.adjustments.drivers.driver_screening import (
    Screening,
    Surprises,
    lags_of,
    robust_errors,
    screen,
    whitened_grams,
)
from mrf_sktime.adjustments.drivers.driver_shrinkage import BlockedRows
from mrf_sktime.core.series_arrays import MANY_ZEROS
from mrf_sktime.utils.arrays import Floats, Integers
from mrf_sktime.utils.stacks import by_group, gathered, picked, runs_by_length

LEAST_ROWS, LEAST_SHAPED_ROWS = 6, 30  # for any line, and for anything more
PROBED_COLUMNS, SHAPED_COLUMNS = 24, 8  # these bound the time and the memory
ROWS_PER_PROBE = 3
LIKE_SIZES = 10  # the series of a pool share amounts only if their sizes lie within this factor
# Most effects multiply. Adding must lower the error by this share over the root of the rows.
ADDITIVE_MARGIN = 0.5
TABLE_CELLS = 600_000  # of the regressions whose rows are worked on together; they fit a cache
CURVED_COST = 1.1  # curves can mimic either scale, so one on which lines suffice is preferred


class Slopes(NamedTuple):
    """The slope of each feature. An amount is counted in the samples' `common_unit`."""

    features: list[Feature]
    slopes: Floats
    multiplies: bool


NO_SLOPES = Slopes([], np.empty(0), False)


class _Target(NamedTuple):
    """The samples' values on a scale where the effect adds."""

    multiplies: bool
    values: list[Floats]
    error_units: list[Floats]  # what a unit of those is worth, as a share of the series' size
    variance: float

    @classmethod
    def of(cls, multiplies: bool, values: list[Floats], error_units: list[Floats]) -> "_Target":
        known = [part[~np.isnan(part)] for part in values]
        centred = np.concatenate([part - part.sum() / len(part) for part in known])
        return cls(multiplies, values, error_units, float(centred @ centred) / len(centred))

    def sizes(self, units: Floats, errors: Floats) -> Floats:
        """Return errors on this scale as absolute errors of the series."""
        return units * np.abs(np.expm1(np.minimum(-errors, 30)) if self.multiplies else errors)


def common_unit(samples: Sequence[DriverSample]) -> float | None:
    """Return the unit of all the samples' amounts; None if each needs its own size."""
    sizes = sorted(sample.size for sample in samples)
    low, middle, high = (sizes[int(share * len(sizes))] for share in (0.1, 0.5, 0.9))
    return middle if high <= LIKE_SIZES * low else None


class _Problem(NamedTuple):
    """What is to be tried for one series, or for a pool."""

    maker: FeatureMaker
    probed: list[Feature]  # the lines come first
    n_lines: int
    targets: list[_Target]
    n_rows: int
    are_counts: bool

    @property
    def columns(self) -> Integers:
        return self.maker.columns_of(self.probed)

    @property
    def stack_key(self) -> tuple[Any, ...]:
        kinds = tuple(target.multiplies for target in self.targets)
        return lags_of(self.maker.samples), self.n_lines, kinds, self.columns.tobytes()

    def width(self, space: int) -> int:
        return sum(space + len(sample.values) for sample in self.maker.samples)


def fit_slopes(makers: Sequence[FeatureMaker], multiplies: Sequence[bool | None]) -> list[Slopes]:
    """Fit for each maker the effect that its samples share. None lets the data choose the scale."""
    problems = list(map(_problem, makers, multiplies))
    return by_group((problem and problem.stack_key for problem in problems), _fit_alike, problems)


def _problem(maker: FeatureMaker, multiplies: bool | None) -> _Problem | None:
    samples = maker.samples
    are_counts = sum(sample.zero_share for sample in samples) / len(samples) > MANY_ZEROS
    # Among many zeros, only the other values tell how large an effect is.
    telling = [s.usable & (s.values != 0) if are_counts else s.usable for s in samples]
    lines, n_rows = maker.lines(), int(sum(map(np.count_nonzero, telling)))
    if (
        not lines
        or n_rows < LEAST_ROWS
        or not (targets := _targets(samples, multiplies, are_counts))
    ):
        return None
    probed = lines + _probes(maker, lines, n_rows)
    return _Problem(maker, probed, len(lines), targets, n_rows, are_counts)


def _fit_alike(key: Any, problems: list[_Problem]) -> list[Slopes]:
    """Screen a stack of problems with the same kinds of feature, and solve for their lines."""
    if key is None:
        return [NO_SLOPES] * len(problems)
    lags, n_lines, count = key[0], problems[0].n_lines, len(problems[0].probed)
    order, targets, grams = list[int](), list[_Target](), []
    for run in runs_by_length([one.width(lags[-1]) for one in problems], TABLE_CELLS // count):
        rows, errors, best = _on_best_scale(picked(problems, run), lags[-1])
        variances = np.array([target.variance for target in best])
        grams.append(whitened_grams(rows, errors, lags, n_lines, variances))
        order, targets = order + run, targets + best
    ordered = picked(problems, order)
    n_rows = np.array([max(sum(s.freedom for s in one.maker.samples), 1) for one in ordered])
    variances = np.array([target.variance for target in targets])
    screenings = screen(np.concatenate(grams), n_rows, problems[0].columns, n_lines, variances)
    return gathered([(order, map(_with_shapes, ordered, targets, screenings))], len(problems))


def _with_shapes(problem: _Problem, target: _Target, screening: Screening) -> Slopes:
    """Add to the lines the shapes of the columns that deserve any."""
    (slopes, chances), maker, samples = screening, problem.maker, problem.maker.samples
    features = lines = problem.probed[: problem.n_lines]
    if chances and problem.n_rows >= LEAST_SHAPED_ROWS:
        shaped = sorted(sorted(chances, key=chances.__getitem__)[:SHAPED_COLUMNS])
        shapes = [line for line, at in zip(lines, problem.columns, strict=False) if at in shaped]
        shapes += [feature for column in shaped for feature in maker.shapes(column)]
        missed = [v - slopes @ s.table(lines) for s, v in zip(samples, target.values, strict=True)]
        features = lines + shapes
        slopes = np.r_[slopes, _fit_shapes(samples, maker, shapes, target, missed)]
    features, slopes = [features[n] for n in np.flatnonzero(slopes)], slopes[slopes != 0]
    if features and problem.are_counts and target.multiplies:
        slopes = stretched_slopes(samples, features, slopes, maker.columns_of(features))
    return Slopes(features, slopes, target.multiplies)


def _targets(
    samples: Sequence[DriverSample], multiplies: bool | None, are_counts: bool
) -> list[_Target]:
    """Return the scales that are possible, and on which the values vary."""
    targets = []
    if multiplies is not False and all(sample.offset is not None for sample in samples):
        raised = [(sample.values + (sample.offset or 0)) / sample.size for sample in samples]
        units = [np.fmax(values, 0) for values in raised]  # a missing value's is zero
        targets.append(_Target.of(True, list(map(np.log, raised)), units))
    if not multiplies and not (targets and are_counts):  # only a factor leaves a zero as it is
        unit = common_unit(samples)
        amounts = [sample.values / (unit or sample.size) for sample in samples]
        units = [np.full(len(s.values), (unit or s.size) / s.size) for s in samples]
        targets.append(_Target.of(False, amounts, units))
    return [target for target in targets if target.variance > 1e-26]


def _probes(maker: FeatureMaker, lines: list[Feature], n_rows: int) -> list[Feature]:
    columns = sorted(set(maker.columns_of(lines).tolist()))[:PROBED_COLUMNS]
    probes = [probe for column in columns for probe in maker.probes(column)]
    return probes if n_rows >= max(ROWS_PER_PROBE * len(probes), LEAST_SHAPED_ROWS) else []


def _surprises(problems: Sequence[_Problem], space: int) -> tuple[Surprises, Floats]:
    """Return the rows of the probed features and of all targets, and the targets' error units."""
    shape = len(problems), max(problem.width(space) for problem in problems)
    count, n_targets = len(problems[0].probed), len(problems[0].targets)
    tables, units = np.empty((shape[0], count + n_targets, shape[1])), np.zeros((n_targets, *shape))
    usable, ages = np.zeros(shape, dtype=bool), np.zeros(shape)
    for number, problem in enumerate(problems):
        done, stop = 0, shape[1] - problem.width(space)
        for place, sample in enumerate(problem.maker.samples):
            rows = slice(stop + space, stop := stop + space + len(sample.values))
            tables[number, :, done : rows.start], done = 0, stop
            targets = (target.values[place] for target in problem.targets)
            tables[number, :, rows] = sample.surprises(sample.table(problem.probed, *targets))
            units[:, number, rows] = [target.error_units[place] for target in problem.targets]
            usable[number, rows], ranks = sample.usable, sample.usable.cumsum() - 1
            ages[number, rows] = 1 - ranks * (2 / max(ranks[-1], 1))
    return Surprises(tables, usable, ages), units


def _on_best_scale(
    problems: Sequence[_Problem], space: int
) -> tuple[Surprises, Floats, list[_Target]]:
    """Return the rows with the target that each problem's features fit best, and their errors."""
    rows, units = _surprises(problems, space)
    count, n_lines, kinds = len(problems[0].probed), problems[0].n_lines, problems[0].targets
    variances = np.array([[target.variance for target in one.targets] for one in problems])
    fit = partial(
        robust_errors, targets=rows.tables[:, count:], usable=rows.usable, variances=variances
    )
    errors = fit(rows.tables[:, :count])
    if len(kinds) == 1:
        return rows, errors[:, 0], [problem.targets[0] for problem in problems]
    both, losses = (
        np.array([errors, fit(rows.tables[:, :n_lines]) if count > n_lines else errors]),
        [],
    )
    for number, target in enumerate(kinds):
        curved, straight = target.sizes(units[number], both[:, :, number]).sum(axis=2)
        margins = 0 if target.multiplies else ADDITIVE_MARGIN / np.sqrt(rows.usable.sum(axis=1))
        losses.append(np.minimum(CURVED_COST * curved, straight) * (1 + margins))
    each, best = np.arange(len(problems)), np.argmin(losses, axis=0)
    rows.tables[:, count] = rows.tables[each, count + best]
    targets = [problem.targets[n] for problem, n in zip(problems, best.tolist(), strict=True)]
    return rows._replace(tables=rows.tables[:, : count + 1]), errors[each, best], targets


def _fit_shapes(
    samples: Sequence[DriverSample],
    maker: FeatureMaker,
    shapes: list[Feature],
    target: _Target,
    missed: Sequence[Floats],
) -> Floats:
    """Return the slopes of some features for what the straight lines have ``missed``."""
    keys = list(zip(maker.columns_of(shapes).tolist(), (f.kind for f in shapes), strict=True))
    numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
    groups = np.array([numbers[key] for key in keys])
    are_lines = np.array([kind == LINE_KIND for _, kind in numbers])
    thinned, tables, rests, units = [], [], [], []
    for whole, rest, own_units in zip(samples, missed, target.error_units, strict=True):
        sample, kept = whole.thinned()
        table = sample.surprises(sample.table(shapes, rest[kept]))
        thinned.append(sample)
        tables.append(table[:-1])
        rests.append(table[-1])
        units.append(own_units[kept])
    rows = BlockedRows(thinned, tables)
    sizes = partial(target.sizes, rows.joined(units))
    return rows.fit(rows.joined(rests), groups, are_lines, target.variance, sizes)
