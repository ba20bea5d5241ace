"""From samples to slopes: whether the drivers add or multiply, and which features count."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from mrf_sktime.adjustments.drivers.count_factors import stretched_slopes
from mrf_sktime.adjustments.drivers.driver_features import LINE_KIND, FeatureMaker
from mrf_sktime.adjustments.drivers.driver_samples import DriverSample, Feature
from mrf_sktime.adjustments.drivers.driver_screening import robust_errors, screen
from mrf_sktime.adjustments.drivers.driver_shrinkage import BlockedRows
from mrf_sktime.core.series_arrays import MANY_ZEROS
from mrf_sktime.utils.arrays import Floats

LEAST_ROWS, LEAST_SHAPED_ROWS = 6, 30  # for any line, and for anything more
PROBED_COLUMNS, SHAPED_COLUMNS = 24, 8  # these bound the time and the memory
ROWS_PER_PROBE = 3
LIKE_SIZES = 10  # the series of a pool share amounts only if their sizes lie within this factor
# Most effects multiply. Adding must lower the error by this share over the root of the rows.
ADDITIVE_MARGIN = 0.5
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

    @property
    def variance(self) -> float:
        return float(np.nanmean(np.concatenate([(v - np.nanmean(v)) ** 2 for v in self.values])))

    def sizes(self, units: Floats, errors: Floats) -> Floats:
        """Return errors on this scale as absolute errors of the series."""
        return units * np.abs(np.expm1(np.minimum(-errors, 30)) if self.multiplies else errors)


def common_unit(samples: Sequence[DriverSample]) -> float | None:
    """Return the unit of all the samples' amounts; None if each needs its own size."""
    sizes = sorted(sample.size for sample in samples)
    low, middle, high = (sizes[int(share * len(sizes))] for share in (0.1, 0.5, 0.9))
    return middle if high <= LIKE_SIZES * low else None


def fit_slopes(
    samples: Sequence[DriverSample], maker: FeatureMaker, multiplies: bool | None
) -> Slopes:
    """Fit the effect that the samples share. ``multiplies=None`` decides that from the data."""
    are_counts = bool(np.mean([sample.zero_share for sample in samples]) > MANY_ZEROS)
    # Among many zeros, only the other values tell how large an effect is.
    telling = [s.usable & (s.values != 0) if are_counts else s.usable for s in samples]
    lines, n_rows = maker.lines(), sum(map(np.count_nonzero, telling))
    if not lines or n_rows < LEAST_ROWS:
        return NO_SLOPES
    targets = _targets(samples, multiplies, are_counts)
    if not targets:
        return NO_SLOPES
    probed = lines + _probes(maker, lines, n_rows)
    target, tables, errors = _best_target(samples, probed, len(lines), targets)
    columns = maker.columns_of(probed)
    slopes, chances = screen(samples, tables, errors, columns, len(lines), target.variance)
    features = lines
    if chances and n_rows >= LEAST_SHAPED_ROWS:
        shaped = sorted(sorted(chances, key=chances.__getitem__)[:SHAPED_COLUMNS])
        shapes = [line for line, column in zip(lines, columns, strict=False) if column in shaped]
        shapes += [feature for column in shaped for feature in maker.shapes(column)]
        missed = [v - slopes @ s.table(lines) for s, v in zip(samples, target.values, strict=True)]
        features = lines + shapes
        slopes = np.r_[slopes, _fit_shapes(samples, maker, shapes, target, missed)]
    features, slopes = [features[n] for n in np.flatnonzero(slopes)], slopes[slopes != 0]
    if features and are_counts and target.multiplies:
        slopes = stretched_slopes(samples, features, slopes, maker.columns_of(features))
    return Slopes(features, slopes, target.multiplies)


def _targets(
    samples: Sequence[DriverSample], multiplies: bool | None, are_counts: bool
) -> list[_Target]:
    """Return the scales that are possible, and on which the values vary."""
    targets = []
    if multiplies is not False and all(sample.offset is not None for sample in samples):
        raised = [(sample.values + (sample.offset or 0)) / sample.size for sample in samples]
        targets.append(_Target(True, list(map(np.log, raised)), list(map(np.nan_to_num, raised))))
    if not multiplies and not (targets and are_counts):  # only a factor leaves a zero as it is
        unit = common_unit(samples)
        amounts = [sample.values / (unit or sample.size) for sample in samples]
        units = [np.full(len(s.values), (unit or s.size) / s.size) for s in samples]
        targets.append(_Target(False, amounts, units))
    return [target for target in targets if target.variance > 1e-26]


def _probes(maker: FeatureMaker, lines: list[Feature], n_rows: int) -> list[Feature]:
    columns = np.unique(maker.columns_of(lines))[:PROBED_COLUMNS]
    probes = [probe for column in columns.tolist() for probe in maker.probes(column)]
    return probes if n_rows >= max(ROWS_PER_PROBE * len(probes), LEAST_SHAPED_ROWS) else []


def _best_target(
    samples: Sequence[DriverSample], features: list[Feature], n_lines: int, targets: list[_Target]
) -> tuple[_Target, list[Floats], Floats]:
    """Return the scale that the features fit best, the samples' surprises on it, and the errors.

    The first ``n_lines`` features are the lines.
    """
    tables = [
        sample.surprises(sample.table(features, *(target.values[n] for target in targets)))
        for n, sample in enumerate(samples)
    ]
    joined = tables[0] if len(tables) == 1 else np.hstack(tables)
    usable = np.concatenate([sample.usable for sample in samples])
    count, variances = len(features), [target.variance for target in targets]
    errors = of_lines = robust_errors(joined, usable, variances)
    if count > n_lines and len(targets) > 1:
        of_lines = robust_errors(np.vstack([joined[:n_lines], joined[count:]]), usable, variances)
    losses = []
    for target, *both in zip(targets, errors, of_lines, strict=True):
        curved, straight = target.sizes(np.concatenate(target.error_units), np.array(both)).sum(1)
        margin = 0 if target.multiplies else ADDITIVE_MARGIN / np.sqrt(usable.sum())
        losses.append(min(CURVED_COST * curved, straight) * (1 + margin))
    best = int(np.argmin(losses))
    for table in tables:
        table[count] = table[count + best]
    return targets[best], [table[: count + 1] for table in tables], errors[best]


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
