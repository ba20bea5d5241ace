"""Fitting the single multiresolution model, to each series or pooled over many."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mrf_sktime.adjustments.drivers.driver_columns import DriverColumns
from mrf_sktime.core.filters.haar import window_of
from mrf_sktime.core.filters.layout import Layout, bank_of, choose_layout, longest_window
from mrf_sktime.core.folds import Folds
from mrf_sktime.core.interface import (
    Method,
    Model,
    NaiveModel,
    naive_elsewhere,
    naive_if_too_short,
)
from mrf_sktime.core.linear.design import count_rows
from mrf_sktime.core.logarithm import log_refusal
from mrf_sktime.core.pooling import commonest_periods, pool_order, typical_length
from mrf_sktime.core.preparation import PreparedSeries, prepare_together
from mrf_sktime.core.seasons.periods import Periods
from mrf_sktime.core.series_arrays import MIN_VALUES, SeriesArrays, count_observed, lengths_of
from mrf_sktime.models.single.linear_backtest import LinearBacktest, normal_equations
from mrf_sktime.models.single.regression import FittedRegression
from mrf_sktime.models.single.single_model import (
    MultiresolutionModel,
    forecast_stack,
    forecast_stack_within,
)
from mrf_sktime.models.single.step_regression import RegressionSettings, is_linear
from mrf_sktime.models.single.target_transform import TransformedSeries, learn_transforms, spans_of
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Integers
from mrf_sktime.utils.checks import TooShortError
from mrf_sktime.utils.stacks import by_group, groups_of, in_stacks, picked


@saved_as("multiresolution_method")
@dataclass(frozen=True)
class MultiresolutionMethod(Method):
    """The settings of `MultiresolutionForecaster`, with None for "auto"."""

    settings: RegressionSettings
    aggregation: tuple[int, ...] | None = None
    n_coefficients: int | tuple[int, ...] | None = None
    sp: tuple[int, ...] | None = None
    anchor: bool = True
    log: bool | None = None
    is_pooled: bool = False

    @property
    def is_slow(self) -> bool:
        return not is_linear(self.settings.regressor)

    @property
    def fits_each_step(self) -> bool:
        return self.settings.direct

    @property
    def seeks_month_days(self) -> bool:
        return self.settings.is_robust and self.sp != ()

    @property
    def leaves_drivers(self) -> bool:
        return self.settings.regressor is None

    @property
    def must_multiply(self) -> bool:
        return bool(self.log)

    @property
    def is_automatic(self) -> bool:
        """Whether the user left the size of the model open."""
        return self.aggregation is None and self.n_coefficients is None

    @property
    def is_floored(self) -> bool:
        """Whether a series that was never negative stays so. The published model knows no floor."""
        is_explicit = self.aggregation is not None and self.n_coefficients is not None
        return not (is_explicit and not self.anchor and self.sp == () and self.log is False)

    @property
    def stacks(self) -> bool:
        return self.settings.stacks and not self.is_pooled

    @property
    def has_shortcut(self) -> bool:
        return normal_equations(self) is not None

    def prepare(self, series: SeriesArrays, periods: Periods | None = None) -> PreparedSeries:
        """Prepare a series, with ``periods`` if a pool or a backtest has settled them already."""
        return self._prepare_together([series], periods)[0]

    def _prepare_together(
        self, batch: Sequence[SeriesArrays], periods: Periods | None = None
    ) -> list[PreparedSeries]:
        return prepare_together(
            batch,
            [series.own_periods(self.sp) if periods is None else periods for series in batch],
            hide_spikes=self.settings.is_robust,  # without the ridge, a regressor sees them
            min_seasons=0,  # the layout drops the periods that do not fit its window
        )

    def layout(self, length: int, periods: tuple[int, ...]) -> Layout:
        """Return the features for a series of this length."""
        return choose_layout(
            longest_window(length), periods, self.aggregation, self.n_coefficients, self.anchor
        )

    def fit(self, series: SeriesArrays) -> Model:
        return self.fit_together([series])[0]

    def refusal(self, series: SeriesArrays) -> Exception | None:
        return log_refusal(series.values) if self.log else None

    def fit_together(self, batch: Sequence[SeriesArrays]) -> list[Model]:
        if self.is_pooled:
            return self._fit_pool(batch)
        if not self.is_automatic:
            return self._fit_each(batch)
        return naive_if_too_short(self._fit_each, batch)

    def _fit_each(self, batch: Sequence[SeriesArrays]) -> list[Model]:
        """Fit a regression to each series."""
        if len(batch) > 1 and not self.stacks:
            return [self._fit_each([series])[0] for series in batch]
        prepared = self._prepare_together(batch)
        layouts = [self.layout(len(series.values), periods) for series, _, periods in prepared]
        for layout, series in zip(layouts, batch, strict=True):
            self.check_length(layout, [series.values])
        settings, inputs = self._with_inputs(prepared)
        learned = self.transformed(prepared, inputs)
        usable = [  # some value must follow a window
            number
            for number, (layout, each) in enumerate(zip(layouts, learned, strict=True))
            if count_rows(each.training, bank_of(layout, 1).window)
        ]
        learned = picked(learned, usable)
        training = [each.training for each in learned]
        regressions = FittedRegression.fit_each(picked(layouts, usable), settings, training)
        return naive_elsewhere(usable, self._models(learned, regressions, inputs), len(batch))

    def _fit_pool(self, batch: Sequence[SeriesArrays]) -> list[Model]:
        """Fit one regression on the rows of all the series, and return a model for each."""
        if self.is_automatic and max(count_observed(each.values) for each in batch) < MIN_VALUES:
            return [NaiveModel() for _ in batch]
        order = pool_order(batch)
        batch = picked(batch, order)
        periods = commonest_periods(batch, lambda series: self.prepare(series).periods)
        layout, lengths = self.layout(typical_length(batch), periods), lengths_of(batch)
        self.check_length(layout, [series.values for series in batch])
        prepared = in_stacks(partial(self._prepare_together, periods=periods), lengths, batch)
        settings, inputs = self._with_inputs(prepared)
        learned = in_stacks(partial(self.transformed, inputs=inputs), lengths, prepared)
        training, window = [each.training for each in learned], bank_of(layout, 1).window
        if not any(count_rows(each, window) for each in training):  # no value follows a window
            return [NaiveModel() for _ in batch]
        shared = [FittedRegression.fit(layout, settings, training)] * len(batch)
        models = in_stacks(partial(self._models, inputs=inputs), lengths, learned, shared)
        return picked(models, np.argsort(order))

    def join(self, member: Model, series: SeriesArrays) -> Model:
        if not isinstance(member, MultiresolutionModel):
            return NaiveModel()
        [(transform, training)] = self.transformed([self.prepare(series, member.periods)])
        [span] = spans_of([training])
        return replace(member, transform=transform, span=span, length=len(series.values))

    def _with_inputs(
        self, batch: Sequence[PreparedSeries]
    ) -> tuple[RegressionSettings, DriverColumns | None]:
        """Return one regression's settings, and the columns of X if its regressor sees them."""
        if batch[0].series.exogenous is None or is_linear(self.settings.regressor):
            return self.settings, None
        inputs = DriverColumns.learn([each.series for each in batch])
        return self.settings._replace(input_names=inputs.names(batch[0].series.encoding)), inputs

    def _models(
        self,
        learned: Sequence[TransformedSeries],
        regressions: Sequence[FittedRegression],
        inputs: DriverColumns | None,
    ) -> list[Model]:
        if not learned:
            return []
        spans, is_floored = spans_of([each.training for each in learned]), self.is_floored
        names = regressions[0].settings.input_names or ()
        return [
            MultiresolutionModel(transform, own, inputs, span, len(each.values), names, is_floored)
            for (transform, each), own, span in zip(learned, regressions, spans, strict=True)
        ]

    def transformed(
        self, batch: Sequence[PreparedSeries], inputs: DriverColumns | None = None
    ) -> list[TransformedSeries]:
        """Return each series' transform, and the modelled series that a regression learns from."""
        learned = learn_transforms(batch, self.log, self.anchor)
        if self.is_pooled or not self.anchor:
            learned = list(map(self._rescaled, learned))
        if inputs is None:
            return learned
        rows: list[Any] = [each.series.exogenous for each in batch]
        return [
            TransformedSeries(transform, training._replace(inputs=inputs.filled(own)))
            for (transform, training), own in zip(learned, rows, strict=True)
        ]

    def _rescaled(self, learned: TransformedSeries) -> TransformedSeries:
        """Set a transform's offset and unit.

        In a pool, each series is divided by its typical target, so that all count alike.
        """
        transform, training = learned
        values = training.values
        if self.anchor:
            transform.offset = float(values[0])
            transform.unit = float(np.abs(np.diff(values)).sum()) / len(values) or 1.0
        else:
            if self.settings.regressor is None:  # the penalty must not pull the level to zero
                transform.offset = float(values.mean())
            if self.is_pooled:
                transform.unit = float(np.abs(values - transform.offset).mean()) or 1.0
        rescaled = (values - transform.offset) / transform.unit
        return TransformedSeries(transform, training._replace(values=rescaled))

    def check_length(self, layout: Layout, series: Sequence[Floats]) -> None:
        """Refuse series that give fewer equations than the user has asked for Haar weights."""
        if self.is_automatic:
            return
        window = window_of(layout.aggregation, layout.n_coefficients)
        n_weights = sum(layout.n_coefficients)
        if sum(count_observed(values[window:]) for values in series) >= n_weights:
            return
        longest = max(series, key=len)
        counts = layout.n_coefficients if self.n_coefficients is None else self.n_coefficients
        n_missing = len(longest) - count_observed(longest)
        gaps = f", {n_missing} of them missing" if n_missing else ""
        raise TooShortError(
            f"y has {len(longest)} values{gaps}, but aggregation={layout.aggregation} with "
            f"n_coefficients={counts} needs at least {window + n_weights}; "
            'lower either, or leave both "auto"'
        )

    def forecast_together(
        self,
        models: Sequence[Model],
        batch: Sequence[SeriesArrays],
        steps: Integers,
        futures: Sequence[Floats | None],
    ) -> Floats:
        """Run one recursion for all series that share a regression or its features."""
        forecasts = np.empty((len(models), len(steps)))
        keys = (
            (model.regression if self.is_pooled else model.regression.stack_key)
            if isinstance(model, MultiresolutionModel)
            else None
            for model in models
        )
        groups = groups_of(keys)
        for number in groups.pop(None, []):
            forecasts[number] = models[number].forecast_after(batch[number], steps, futures[number])
        for numbers in groups.values():
            group: list[Any] = picked(models, numbers)
            forecasts[numbers] = forecast_stack(
                group, picked(batch, numbers), steps, picked(futures, numbers)
            )
        return forecasts

    def forecast_within_each(
        self,
        models: Sequence[Model],
        batch: Sequence[SeriesArrays],
        origins: Sequence[Integers],
        steps: Integers,
    ) -> list[Floats]:
        one_by_one = super().forecast_within_each

        def run(key: Any, alike: list[Any], parts: list[Any], ends: list[Any]) -> list[Floats]:
            if key is None:
                return one_by_one(alike, parts, ends, steps)
            cells = [len(each) * (alike[0].warm_up + int(steps[-1])) for each in ends]
            return in_stacks(partial(forecast_stack_within, steps), cells, alike, parts, ends)

        keys = (
            model.regression.stack_key
            if isinstance(model, MultiresolutionModel) and model.regression.is_autoregression
            else None
            for model in models
        )
        return by_group(keys, run, models, batch, origins)

    def backtest(self, series: SeriesArrays, folds: Folds, n_jobs: int | None = None) -> Floats:
        if not self.has_shortcut:
            return super().backtest(series, folds, n_jobs)
        return LinearBacktest(self, series, folds).forecasts([self], n_jobs)[0]

    def count_weights(self, series: SeriesArrays) -> int:
        return sum(self.layout(len(series.values), self.prepare(series).periods).n_coefficients)

    def settled(self, model: Model) -> Method:
        if not isinstance(model, MultiresolutionModel):
            return self
        # A regressor from an older file is a plain one until it is refitted.
        kept = self.settings._replace(on_remainder=model.regression.settings.on_remainder)
        if self.is_pooled:
            return replace(self, settings=kept)
        return replace(self, settings=kept, sp=model.periods, log=None if model.log else False)
