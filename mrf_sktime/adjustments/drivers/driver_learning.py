"""Learning the effect of X for one series, or for a pool whose series borrow from each other."""

from collections.abc import Sequence
from dataclasses import replace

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
from mrf_sktime.core.series_arrays import (
    MANY_ZEROS,
    REACH,
    YOUNG_VALUES,
    SeriesArrays,
    count_observed,
)
from mrf_sktime.utils.arrays import Floats, Mask, median

POOLED_SERIES, POOLED_ROWS = 500, 100_000  # the shared effect is learned from no more than these
MOST_CONSTANTS = 32  # inputs; with more categories, a constant column only names the series
UNLIKE_LEVELS = 2  # see `_is_relative`


def learn_curves(
    series: SeriesArrays, periods: tuple[int, ...], multiplies: bool | None, closures: Closures
) -> DriverCurves:
    """Return the effect of X on a series, whose closed values are missing."""
    columns = DriverColumns.learn([series])
    scale = _scale(columns, [_inputs(series, columns)])
    cycle = Cycle.of(periods, len(series.values))
    sample = DriverSample.of(series, scale, cycle, bool(multiplies))
    fitted = fit_slopes([sample], FeatureMaker([sample], columns, cycle), multiplies)
    return _curves(scale, sample, [(fitted, sample.size)], closures)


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
    cycle = Cycle.of(periods, typical_length(batch))

    def sampled(series: SeriesArrays) -> tuple[InputScale, DriverSample]:
        levels = _levels(_inputs(series, columns), is_relative)
        scale = pooled._replace(reference=pooled.reference * levels, unit=pooled.unit * levels)
        return scale, DriverSample.of(series, scale, cycle, bool(multiplies), constants)

    samples = [sample for _, sample in map(sampled, polled) if sample.usable.any()]
    shared = NO_SLOPES
    if samples:
        shared = fit_slopes(samples, FeatureMaker(samples, columns, cycle), multiplies)
    unit, found = common_unit(samples) if samples else None, []
    for series, own_closures in zip(batch, closures, strict=True):
        scale, sample = sampled(series)
        fits, rest, kind = [], sample, multiplies
        # A factor says nothing of a series that has been negative.
        if shared.features and not (shared.multiplies and sample.offset is None):
            fits.append((shared, unit or sample.size))
            rest, kind = _without(sample, *fits[0]), shared.multiplies
        alone = fit_slopes([rest], FeatureMaker([rest], columns, cycle), kind)
        found.append(_curves(scale, sample, [*fits, (alone, sample.size)], own_closures))
    return found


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
    table = np.asfortranarray(np.vstack(tables))  # for fast sums of each column
    reference = np.array([reference_value(values) for values in table.T])
    # No category is special, so one that the fit never saw counts as an average one.
    reference[np.array([seen is not None for seen in columns.codes])[columns.sources]] = 0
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
