"""Fitting the single multiresolution model, to each series or pooled over many."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar, Literal, cast

import numpy as np
from sklearn.linear_model import LinearRegression, Ridge

from mrf_sktime.adjustments.drivers.driver_columns import DriverColumns
from mrf_sktime.core.filters.haar import window_of
from mrf_sktime.core.filters.layout import (
    WINDOW_SHARE,
    Layout,
    bank_of,
    choose_layout,
    longest_window,
)
from mrf_sktime.core.interface import Method, Model, Traits
from mrf_sktime.core.linear.design import count_rows
from mrf_sktime.core.linear.fold_regression import NormalEquations
from mrf_sktime.core.logarithm import log_refusal
from mrf_sktime.core.naive_model import NaiveModel, naive_elsewhere, naive_if_too_short
from mrf_sktime.core.pooling import commonest_periods, pool_order, typical_length
from mrf_sktime.core.preparation import PreparedSeries, prepare_together
from mrf_sktime.core.seasons.periods import Periods
from mrf_sktime.core.series_arrays import MIN_VALUES, SeriesArrays, count_observed, lengths_of
from mrf_sktime.models.single.regression import FittedRegression
from mrf_sktime.models.single.single_model import MultiresolutionModel
from mrf_sktime.models.single.step_regression import RegressionSettings, is_linear
from mrf_sktime.models.single.target_transform import TransformedSeries, learn_transforms, spans_of
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats
from mrf_sktime.utils.caller_warnings import warn
from mrf_sktime.utils.checks import TooShortError
from mrf_sktime.utils.stacks import in_stacks, picked
from mrf_sktime.utils.warning_classes import ModelWarning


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

    has_counts: ClassVar[Literal[True]] = True  # which a search may vary

    @cached_property
    def traits(self) -> Traits:
        settings = self.settings
        return Traits(
            self.sp,
            is_pooled=self.is_pooled,
            fits_stacks=settings.fits_stacks and not self.is_pooled,
            is_slow=not is_linear(settings.regressor),
            fits_each_step=settings.direct,
            has_shortcut=self.normal_equations is not None,
            seeks_month_days=settings.is_robust and self.sp != (),
            longest_season=WINDOW_SHARE if settings.is_robust else None,
            leaves_drivers=settings.regressor is None,
            must_multiply=bool(self.log),
        )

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
    def normal_equations(self) -> NormalEquations | None:
        """The regression, if normal equations give it exactly."""
        regressor = self.settings.regressor
        if self.settings.threshold or self.settings.half_life or self.is_pooled:
            return None
        if isinstance(regressor, str):
            return NormalEquations() if regressor == "linear" else None
        if type(regressor) not in (LinearRegression, Ridge) or regressor.positive:
            return None
        if type(regressor) is LinearRegression:
            # It drops singular values below tol, which older scikit-learn lacks; keep well clear.
            cutoff = max(getattr(regressor, "tol", 0), 1e-9)
            return NormalEquations(bool(regressor.fit_intercept), 0.0, max_spread=0.1 / cutoff)
        is_direct = regressor.solver in ("auto", "cholesky", "svd")
        if is_direct and isinstance(regressor.alpha, int | float) and regressor.alpha > 0:
            return NormalEquations(bool(regressor.fit_intercept), float(regressor.alpha))
        return None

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

    def refusal(self, series: SeriesArrays) -> Exception | None:
        return log_refusal(series.values) if self.log else None

    def fit(self, batch: Sequence[SeriesArrays]) -> list[Model]:
        if self.is_pooled:
            return self._fit_pool(batch)
        if not self.is_automatic:
            return self._fit_each(batch)
        return naive_if_too_short(self._fit_each, batch)

    def _fit_each(self, batch: Sequence[SeriesArrays]) -> list[Model]:
        """Fit a regression to each series."""
        if len(batch) > 1 and not self.traits.fits_stacks:
            return [self._fit_each([series])[0] for series in batch]
        prepared = self._prepare_together(batch)
        layouts = [self.layout(len(series.values), periods) for series, _, periods in prepared]
        for layout, series in zip(layouts, batch, strict=True):
            self.check_length(layout, [series.values])
        settings, inputs = self._with_inputs(prepared)
        learned = self.transformed(prepared, inputs)
        usable = [  # some value must follow a window
            number
            for number, (layout, entry) in enumerate(zip(layouts, learned, strict=True))
            if count_rows(entry.training, bank_of(layout, 1).window)
        ]
        learned = picked(learned, usable)
        training = [entry.training for entry in learned]
        regressions = FittedRegression.fit_each(picked(layouts, usable), settings, training)
        for series, regression in zip(picked(batch, usable), regressions, strict=True):
            _warn_if_harmful(regression, [series.number])
        return naive_elsewhere(usable, self._models(learned, regressions, inputs), len(batch))

    def _fit_pool(self, batch: Sequence[SeriesArrays]) -> list[Model]:
        """Fit one regression on the rows of all the series, and return a model for each."""
        if self.is_automatic and max(count_observed(one.values) for one in batch) < MIN_VALUES:
            return [NaiveModel(level="auto") for _ in batch]
        order = pool_order(batch)
        periods = commonest_periods(order, lambda number: self.prepare(batch[number]).periods)
        batch = picked(batch, order)
        layout, lengths = self.layout(typical_length(batch), periods), lengths_of(batch)
        self.check_length(layout, [series.values for series in batch])
        prepared = in_stacks(partial(self._prepare_together, periods=periods), lengths, batch)
        settings, inputs = self._with_inputs(prepared)
        learned = in_stacks(partial(self.transformed, inputs=inputs), lengths, prepared)
        training, window = [entry.training for entry in learned], bank_of(layout, 1).window
        if not any(count_rows(series, window) for series in training):  # no value follows a window
            return [NaiveModel() for _ in batch]
        shared = [FittedRegression.fit(layout, settings, training)] * len(batch)
        _warn_if_harmful(shared[0], [])
        models = in_stacks(partial(self._models, inputs=inputs), lengths, learned, shared)
        return picked(models, np.argsort(order))

    def join(self, member: Model, series: SeriesArrays) -> Model:
        if member.is_naive:
            return NaiveModel(level="auto")
        [(transform, training)] = self.transformed([self.prepare(series, member.periods)])
        [span], pooled = spans_of([training]), cast(MultiresolutionModel, member)
        return replace(pooled, transform=transform, span=span, length=len(series.values))

    def _with_inputs(
        self, batch: Sequence[PreparedSeries]
    ) -> tuple[RegressionSettings, DriverColumns | None]:
        """Return one regression's settings, and the columns of X if its regressor sees them."""
        if batch[0].series.exogenous is None or is_linear(self.settings.regressor):
            return self.settings, None
        inputs = DriverColumns.learn([entry.series for entry in batch])
        return self.settings._replace(input_names=inputs.names(batch[0].series.encoding)), inputs

    def _models(
        self,
        learned: Sequence[TransformedSeries],
        regressions: Sequence[FittedRegression],
        inputs: DriverColumns | None,
    ) -> list[Model]:
        if not learned:
            return []
        spans, is_floored = spans_of([entry.training for entry in learned]), self.is_floored
        names = regressions[0].settings.input_names or ()
        return [
            MultiresolutionModel(transform, fit, inputs, span, len(data.values), names, is_floored)
            for (transform, data), fit, span in zip(learned, regressions, spans, strict=True)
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
        rows: list[Any] = [entry.series.exogenous for entry in batch]
        return [
            TransformedSeries(transform, training._replace(inputs=inputs.filled(given)))
            for (transform, training), given in zip(learned, rows, strict=True)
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

    def count_weights(self, series: SeriesArrays) -> int:
        return sum(self.layout(len(series.values), self.prepare(series).periods).n_coefficients)

    def with_choices_of(self, model: Model) -> Method:
        if model.is_naive:
            return self
        # A regressor from an older file is not adapted until it is refitted.
        fitted = cast(MultiresolutionModel, model).regression.settings
        kept = self.settings._replace(on_remainder=fitted.on_remainder)
        if self.is_pooled:
            return replace(self, settings=kept)
        return replace(self, settings=kept, sp=model.periods, log=None if model.log else False)


def _warn_if_harmful(regression: FittedRegression, series: list[int]) -> None:
    """Only the first step is judged: of many later ones, some do harm by chance."""
    if (adapted := regression.first.adapted) and not adapted.share:
        message = (
            f"the regressor {type(regression.settings.regressor).__name__} only does harm one step "
            "ahead, on held-out rows, so the default ridge takes its place there; change its "
            "parameters, scale any columns of X in its pipeline, or force it with "
            "adapt_regressor=False"
        )
        warn(ModelWarning, "harmful regressor", message, series)
