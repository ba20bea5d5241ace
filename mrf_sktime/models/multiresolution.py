"""The single multiresolution model, for one series or pooled over many."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mrf_sktime.core.arrays import Floats, Integers
from mrf_sktime.core.checks import TooShortError
from mrf_sktime.core.design import Training, count_rows
from mrf_sktime.core.gaps import carry_forward
from mrf_sktime.core.haar import window_of
from mrf_sktime.core.layout import Layout, bank_of, choose_layout, longest_window
from mrf_sktime.core.periods import resolve_periods
from mrf_sktime.core.sample import Sample
from mrf_sktime.core.spikes import NO_SPIKES, find_spikes
from mrf_sktime.models.divergence import contain
from mrf_sktime.models.exogenous import Inputs
from mrf_sktime.models.learners import Predictor, is_linear
from mrf_sktime.models.protocol import MIN_VALUES, Method, Model, NaiveModel, count_observed
from mrf_sktime.models.regression import Recipe, Regression
from mrf_sktime.models.scale import Scale, last_windows, learn_scale, log_refusal, restore_all

POLLED_SERIES = 100  # a pool's periods are the commonest among this many of its series


class MultiresolutionModel(Model):
    """A regression, and the scale that connects one series to it."""

    def __init__(
        self, scale: Scale, regression: Regression, inputs: Inputs | None, modelled: Floats
    ) -> None:
        self.scale = scale
        self.regression = regression
        self.inputs = inputs
        self.span = float(modelled.max() - modelled.min())
        self.length = len(modelled)
        self.periods = regression.layout.periods
        self.log = scale.reference is not None
        self.warm_up = regression.window

    @property
    def aggregation(self) -> tuple[int, ...]:
        return self.regression.layout.aggregation

    @property
    def n_coefficients(self) -> tuple[int, ...]:
        return self.regression.layout.n_coefficients

    @property
    def feature_names(self) -> list[str]:
        return self.regression.first.bank.names

    @property
    def weights(self) -> Floats | None:
        return self.regression.first.weights

    @property
    def intercept(self) -> float | None:
        return None if self.regression.first.weights is None else self.regression.first.intercept

    @property
    def regressor(self) -> Any:
        return self.regression.first.estimator

    def forecast(
        self, sample: Sample, ends: Integers, horizon: int, future: Floats | None = None
    ) -> Floats:
        windows = self.scale.windows(sample, ends, self.warm_up)
        paths = self.regression.extend(windows, horizon, self.expand(future))
        return self.scale.backward(_contain([self], paths, windows), future)

    def expand(self, future: Floats | None) -> Floats | None:
        """Return the exogenous columns that the regressor itself sees, if it sees any."""
        if self.inputs is None or future is None:
            return None
        return np.nan_to_num(self.inputs.expand(future))


def _contain(models: Sequence[MultiresolutionModel], paths: Floats, windows: Floats) -> Floats:
    spans = np.maximum([model.span for model in models], np.ptp(windows, axis=1))
    lengths = np.array([model.length for model in models])
    is_default = models[0].regression.recipe.regressor is None
    return contain(paths, windows[:, -1], spans, lengths, clip=is_default)


@dataclass(frozen=True)
class MultiresolutionMethod(Method):
    """The settings of `MultiresolutionForecaster`, with None for "auto"."""

    recipe: Recipe
    aggregation: tuple[int, ...] | None = None
    n_coefficients: int | tuple[int, ...] | None = None
    sp: tuple[int, ...] | None = None
    anchor: bool = True
    log: bool | None = None
    is_pooled: bool = False

    @property
    def is_slow(self) -> bool:  # type: ignore[override]
        return not is_linear(self.recipe.regressor)

    @property
    def is_automatic(self) -> bool:
        return self.aggregation is None and self.n_coefficients is None

    def layout(self, length: int, periods: tuple[int, ...]) -> Layout:
        return choose_layout(
            longest_window(length), periods, self.aggregation, self.n_coefficients, self.anchor
        )

    def fit(self, sample: Sample) -> Model:
        if self.is_pooled:
            return self.fit_together([sample])[0]
        if self.is_automatic and count_observed(sample.values) < MIN_VALUES:
            return NaiveModel()
        periods = resolve_periods(self.sp, sample.values, sample.calendar)
        return self._fit([sample], self.layout(len(sample.values), periods), periods)[0]

    def refusal(self, sample: Sample) -> Exception | None:
        return log_refusal(sample.values) if self.log else None

    def fit_together(self, samples: Sequence[Sample]) -> list[Model]:
        if not self.is_pooled:
            return super().fit_together(samples)
        lengths = np.array([len(sample.values) for sample in samples])
        if self.is_automatic and max(count_observed(s.values) for s in samples) < MIN_VALUES:
            return [NaiveModel() for _ in samples]
        polled = samples[:: -(-len(samples) // POLLED_SERIES)]
        votes = Counter(resolve_periods(self.sp, s.values, s.calendar) for s in polled)
        periods = max(votes, key=lambda each: (votes[each] * (2 if each else 1), each))
        # The length of the series that the middle row belongs to: short series must not decide.
        ordered = np.sort(lengths)
        typical = int(ordered[np.searchsorted(ordered.cumsum(), ordered.sum() / 2)])
        return self._fit(samples, self.layout(typical, periods), periods)

    def _fit(
        self, samples: Sequence[Sample], layout: Layout, periods: tuple[int, ...]
    ) -> list[Model]:
        if not self.is_automatic:
            self.check_length(layout, [sample.values for sample in samples])
        inputs = None
        if samples[0].exogenous is not None and not is_linear(self.recipe.regressor):
            inputs = Inputs.learn(samples)
        scales, series = zip(*(self.prepare(s, periods, inputs) for s in samples), strict=True)
        if series[0].observed is not None and not any(
            count_rows(each, bank_of(layout).window) for each in series
        ):  # every value after the first window is missing
            return [NaiveModel() for _ in samples]
        regression = Regression(layout, self.recipe, series)
        pairs = zip(scales, series, strict=True)
        return [MultiresolutionModel(scale, regression, inputs, s.values) for scale, s in pairs]

    def prepare(
        self, sample: Sample, periods: tuple[int, ...], inputs: Inputs | None = None
    ) -> tuple[Scale, Training]:
        """Return the sample's scale and the series that the regression learns from."""
        spikes = find_spikes(sample) if self.recipe.regressor is None else NO_SPIKES
        scale, series = learn_scale(spikes.hide(sample), periods, self.log, self.anchor)
        scale.spikes = spikes
        values = series.values
        if self.anchor and self.is_pooled:
            scale.offset = float(values[0])
            scale.unit = float(np.abs(np.diff(values)).sum()) / len(values) or 1.0
        elif not self.anchor:
            if self.recipe.regressor is None:  # the penalty must not pull the level to zero
                scale.offset = float(values.mean())
            if self.is_pooled:
                scale.unit = float(np.abs(values - scale.offset).mean()) or 1.0
        if scale.offset != 0 or scale.unit != 1:
            series = series._replace(values=(values - scale.offset) / scale.unit)
        if inputs is not None and sample.exogenous is not None:
            series = series._replace(inputs=inputs.expand(carry_forward(sample.exogenous)))
        return scale, series

    def check_length(self, layout: Layout, series: Sequence[Floats]) -> None:
        """Refuse series that give fewer equations than there are Haar weights."""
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
        samples: Sequence[Sample],
        horizon: int,
        futures: Sequence[Floats | None],
    ) -> Floats:
        """Run one recursion for all series that share a regression or its features."""
        forecasts = np.empty((len(models), horizon))
        groups: dict[Any, list[int]] = defaultdict(list)
        for number, model in enumerate(models):
            if isinstance(model, MultiresolutionModel):
                stacks = model.regression.is_autoregression and not self.is_pooled
                groups[model.regression.layout if stacks else model.regression].append(number)
            else:
                end = np.array([len(samples[number].values)])
                forecasts[number] = model.forecast(samples[number], end, horizon)
        for numbers in groups.values():
            group: list[Any] = [models[number] for number in numbers]
            forecasts[numbers] = _forecast_group(
                group, [samples[n] for n in numbers], horizon, [futures[n] for n in numbers]
            )
        return forecasts

    def settled(self, model: Model) -> Method:
        if self.is_pooled or not isinstance(model, MultiresolutionModel):
            return self
        return replace(self, sp=model.periods, log=None if model.log else False)


def _forecast_group(
    models: Sequence[MultiresolutionModel],
    samples: Sequence[Sample],
    horizon: int,
    futures: Sequence[Floats | None],
) -> Floats:
    scales = [model.scale for model in models]
    windows = last_windows(scales, samples, models[0].warm_up)
    shared = models[0].regression
    if all(model.regression is shared for model in models):
        rows: list[Any] = [model.expand(f) for model, f in zip(models, futures, strict=True)]
        paths = shared.extend(windows, horizon, None if rows[0] is None else np.concatenate(rows))
    else:
        predictors = [model.regression.first for model in models]
        stacked = Predictor(shared.first.bank, np.array([each.weights for each in predictors]))
        coefficients = stacked.autoregression(shared.anchor)
        intercepts = np.array([each.intercept for each in predictors])
        paths = shared.run(coefficients, intercepts, windows, horizon)
    return restore_all(scales, _contain(models, paths, windows), futures)
