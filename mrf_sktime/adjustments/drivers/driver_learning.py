"""Learning the effect of X for one series, or for a pool whose series borrow from each other."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mrf_sktime.adjustments.drivers.closures import Closures
from mrf_sktime.adjustments.drivers.driver_columns import DriverColumns, reference_value
from mrf_sktime.adjustments.drivers.driver_curves import (
    LARGEST_LOG_EFFECT,
    DriverCurves,
    InputScale,
)
from mrf_sktime.adjustments.drivers.driver_features import FeatureMaker, varying_inputs
from mrf_sktime.adjustments.drivers.driver_samples import ALWAYS, MAX_ROWS, Cycle, DriverSample
from mrf_sktime.adjustments.drivers.driver_slopes import NO_SLOPES, Slopes, common_unit, fit_slopes
from mrf_sktime.adjustments.drivers.effect_doubt import EffectDoubt
from mrf_sktime.core.pooling import pool_order, typical_length
from mrf_sktime.core.preparation import PreparedSeries
from mrf_sktime.core.series_arrays import (
    MANY_ZEROS,
    REACH,
    YOUNG_VALUES,
    SeriesArrays,
    count_observed,
)
from mrf_sktime.utils.arrays import Floats, Mask, median
from mrf_sktime.utils.stacks import by_runs, runs_by_length

POOLED_SERIES, POOLED_ROWS = 500, 100_000  # the shared effect is learned from no more than these
MOST_CONSTANTS = 32  # inputs; with more categories, a constant column only names the series
INPUT_CELLS = 4_000_000  # 32 MB
UNLIKE_LEVELS = 2  # see `_is_relative`


def learn_curves(
    batch: Sequence[PreparedSeries], multiplies: bool | None, closures: Sequence[Closures]
) -> list[DriverCurves]:
    """Return the effect of X on each series of a stack, whose closed values are missing."""
    columns = [DriverColumns.learn([entry.series]) for entry in batch]

    def learn(*run: Sequence[Any]) -> Iterator[DriverCurves]:
        scales, makers = [], []
        for (series, _, periods), own, _ in zip(*run, strict=True):
            scales.append(_scale(own, [_inputs(series, own)]))
            cycle = Cycle.of(periods, len(series.values))
            sample = DriverSample.of(series, scales[-1], cycle, bool(multiplies), _latest([series]))
            makers.append(FeatureMaker([sample], own, cycle))
        fits = fit_slopes(makers, [multiplies] * len(makers))
        for scale, maker, fit, shut in zip(scales, makers, fits, run[2], strict=True):
            yield _curves(scale, maker.samples[0], [(fit, maker.samples[0].size)], shut)

    return by_runs(
        _runs([entry.series for entry in batch], columns), learn, batch, columns, closures
    )


def _runs(batch: Sequence[SeriesArrays], columns: Sequence[DriverColumns]) -> Iterator[list[int]]:
    """Yield the numbers of series whose inputs are held at once."""
    cells = [len(one.values) * sum(own.counts) for one, own in zip(batch, columns, strict=True)]
    return runs_by_length(cells, INPUT_CELLS)


def learn_pooled_curves(
    batch: Sequence[SeriesArrays],
    periods: tuple[int, ...],
    multiplies: bool | None,
    closures: Sequence[Closures],
) -> list[DriverCurves]:
    """Return each series' effect: the one that all share, and what its own values clearly add.

    A column that is constant within each series may change the slopes of the others.
    """
    polled = _polled(batch)
    columns = DriverColumns.learn(polled, skipped=_names_of_series(polled))
    tables = [_inputs(series, columns) for series in polled]
    is_relative = _is_relative(tables)
    pooled = _scale(columns, [table / _levels(table, is_relative) for table in tables])
    differs = varying_inputs([np.nan_to_num(np.vstack(tables)).T])
    is_constant = differs & ~varying_inputs([np.nan_to_num(table).T for table in tables])
    constants = np.flatnonzero(is_constant)[:MOST_CONSTANTS].tolist()
    cycle, latest = Cycle.of(periods, typical_length(batch)), _latest(batch)

    def sampled(series: SeriesArrays) -> tuple[InputScale, DriverSample]:
        levels = _levels(_inputs(series, columns), is_relative)
        scale = pooled._replace(reference=pooled.reference * levels, unit=pooled.unit * levels)
        return scale, DriverSample.of(series, scale, cycle, bool(multiplies), latest, constants)

    samples = [sample for _, sample in map(sampled, polled) if sample.usable.any()]
    shared = NO_SLOPES
    if samples:
        [shared] = fit_slopes([FeatureMaker(samples, columns, cycle)], [multiplies])
    unit = common_unit(samples) if samples else None

    def learn(run: Sequence[SeriesArrays], own: Sequence[Closures]) -> Iterator[DriverCurves]:
        scales, whole = zip(*map(sampled, run), strict=True)
        # A factor says nothing of a series that has been negative.
        lent = [
            [(shared, unit or sample.size)]
            if shared.features and not (shared.multiplies and sample.offset is None)
            else []
            for sample in whole
        ]
        rests = [_without(s, *fits[0]) if fits else s for s, fits in zip(whole, lent, strict=True)]
        makers = [FeatureMaker([rest], columns, cycle) for rest in rests]
        alone = fit_slopes(makers, [shared.multiplies if fits else multiplies for fits in lent])
        for scale, sample, fits, fit, shut in zip(scales, whole, lent, alone, own, strict=True):
            yield _curves(scale, sample, [*fits, (fit, sample.size)], shut)

    return by_runs(_runs(batch, [columns] * len(batch)), learn, batch, closures)


def _latest(batch: Sequence[SeriesArrays]) -> int:
    return max(series.first + len(series.values) for series in batch) - 1


def _polled(batch: Sequence[SeriesArrays]) -> list[SeriesArrays]:
    """Return some series, whatever their order. The longer half comes first."""
    ordered = [batch[number] for number in pool_order(batch)]
    middle = median(np.array([len(series.values) for series in batch], dtype=float))
    ordered.sort(key=lambda series: len(series.values) < middle)
    rows = np.cumsum([min(count_observed(series.values), MAX_ROWS) for series in ordered])
    return ordered[: min(POOLED_SERIES, int(np.searchsorted(rows, POOLED_ROWS)) + 1)]


def _names_of_series(batch: Sequence[SeriesArrays]) -> set[int]:
    """Return the columns with one category in each series, and too many of those to learn from."""
    tables = [series.exogenous for series in batch if series.exogenous is not None]
    lowest = np.array([np.fmin.reduce(table) for table in tables])
    differs = lowest < np.array([np.fmax.reduce(table) for table in tables])
    return {
        column
        for column, categories in enumerate(batch[0].encoding.categories)
        if categories
        and not differs[:, column].any()
        and len(set(lowest[:, column])) > MOST_CONSTANTS
    }


def _inputs(series: SeriesArrays, columns: DriverColumns) -> Floats:
    """Return the inputs, with shape (rows, inputs)."""
    assert series.exogenous is not None
    return columns.filled(series.exogenous)


def _scale(columns: DriverColumns, tables: Sequence[Floats]) -> InputScale:
    """Measure inputs from their reference, in their standard deviation; a constant is always 0."""
    # For fast sums of each column.
    table = np.asfortranarray(tables[0] if len(tables) == 1 else np.vstack(tables))
    # No category is special, so one that the fit never saw counts as an average one.
    pairs = zip(table.T, columns.sources.tolist(), strict=True)
    reference = np.array(
        [reference_value(x) if columns.codes[n] is None else 0.0 for x, n in pairs]
    )
    unit, ends = table.std(axis=0), np.array([table.min(axis=0), table.max(axis=0)])
    unit[unit <= 1e-14 * np.abs(ends).max(axis=0)] = np.inf
    return InputScale(columns, reference, unit, (ends - reference) / unit, REACH)


def _is_relative(tables: Sequence[Floats]) -> Mask:
    """Mark the inputs that a pool measures in each series' own level, as it must a price.

    They are positive, and their levels differ by a factor and by more than they vary.
    """
    levels = np.array([np.median(table, axis=0) for table in tables])
    spreads = np.mean([table.std(axis=0) for table in tables], axis=0)
    is_positive = np.all([table.min(axis=0) > 0 for table in tables], axis=0)
    are_unlike = levels.max(axis=0) > UNLIKE_LEVELS * levels.min(axis=0)
    varies = spreads > 1e-9 * levels.max(axis=0)
    return is_positive & varies & are_unlike & (levels.std(axis=0) > spreads)


def _levels(table: Floats, is_relative: Mask) -> Floats:
    levels = np.median(table, axis=0) if is_relative.any() else 0.0
    return np.where(is_relative & (levels > 0), levels, 1.0)


def _without(sample: DriverSample, fit: Slopes, unit: float) -> DriverSample:
    effect = fit.slopes @ sample.table(fit.features)
    if fit.multiplies:
        effect = np.clip(effect, -LARGEST_LOG_EFFECT, LARGEST_LOG_EFFECT)
        offset = sample.lasting_offset
        return replace(sample, values=(sample.values + offset) / np.exp(effect) - offset)
    return replace(sample, values=sample.values - unit * effect)


def _doubt(
    sample: DriverSample, fits: Sequence[tuple[Slopes, float]], multiplies: bool
) -> EffectDoubt | None:
    """Learn how what the fits leave grows with their effect."""
    if sample.usable.sum() < YOUNG_VALUES or sample.zero_share > MANY_ZEROS:
        return None
    effects = np.zeros(len(sample.values))
    for fit, unit in fits:
        if fit.features:
            effects += (fit.slopes @ sample.table(fit.features)) * (1 if multiplies else unit)
    values = sample.values
    if multiplies:
        values = np.log(np.maximum(values + sample.lasting_offset, 1e-3 * sample.size))
    errors, rows = np.abs(sample.surprises((values - effects)[None])[0]), sample.usable
    return EffectDoubt.learn(errors[rows], effects[rows], sample.cycle.day)


def _curves(
    scale: InputScale,
    sample: DriverSample,
    fits: Sequence[tuple[Slopes, float]],
    closures: Closures,
) -> DriverCurves:
    """Add up some fits, each beside the unit of its amounts."""
    features = [feature for fit, _ in fits for feature in fit.features]
    terms = sorted({feature.term for feature in features})
    patterns = sorted({ALWAYS, *(feature.pattern for feature in features)})
    rows = {term: row for row, term in enumerate(terms)}
    weights = np.zeros((len(terms), len(patterns)))
    for fit, unit in fits:
        slopes = fit.slopes if fit.multiplies else fit.slopes * unit
        for feature, slope in zip(fit.features, slopes, strict=True):
            weights[rows[feature.term], patterns.index(feature.pattern)] += slope
    multiplies = bool(terms) and fits[0][0].multiplies
    return DriverCurves(
        scale,
        tuple(terms),
        weights,
        sample.patterns[patterns],
        multiplies,
        sample.lasting_offset,
        closures,
        _doubt(sample, fits, multiplies) if terms else None,
    )
