"""Any method within the calendar: each fit learns its series' view, and then the model in it."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mrf_sktime.adjustments.adjusted_model import CalendarModel, CalendarView
from mrf_sktime.adjustments.effect_learning import PLAIN_VIEW, ViewLearner
from mrf_sktime.adjustments.local_clock import is_second_pass
from mrf_sktime.core.folds import Folds
from mrf_sktime.core.holiday_dates import HolidayCalendar
from mrf_sktime.core.interface import Method, Model
from mrf_sktime.core.refits import refit_each
from mrf_sktime.core.series_arrays import SeriesArrays, Spikes
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Integers
from mrf_sktime.utils.seconds import WEEK
from mrf_sktime.utils.stacks import by_group

LONGEST_HOLIDAY_STEP = 2 * WEEK


def holiday_refusal(axis: Any) -> ValueError | None:
    """Return the error for a time axis that holidays cannot be placed on, if it is one."""
    if axis.step_seconds is None:
        return ValueError(
            "holidays needs dates, but y has integer stamps or none; index it by dates, "
            "or mark the holidays in a column of X"
        )
    if axis.step_seconds > LONGEST_HOLIDAY_STEP:
        return ValueError(
            f"holidays needs steps of at most two weeks, but y has {axis.description}; use "
            "holidays=None, since the yearly season holds the fixed ones, or count them in X"
        )
    return None


@saved_as("calendar_method")
@dataclass(frozen=True, eq=False)
class CalendarMethod(Method):
    """Wraps the ``plain`` method. Where the calendar changes nothing, its own models are used."""

    plain: Method
    holidays: HolidayCalendar | None = None
    learns_curves: bool = True  # False only to repeat a model that was saved with a straight line

    def __post_init__(self) -> None:
        shared = ("is_pooled", "n_origins", "has_knots")
        vars(self).update({name: getattr(self.plain, name) for name in shared})

    @property
    def is_slow(self) -> bool:
        return self.plain.is_slow

    @property
    def stacks(self) -> bool:
        return self.plain.stacks

    @property
    def has_shortcut(self) -> bool:
        return self.plain.has_shortcut and not self.holidays

    @property
    def fits_each_step(self) -> bool:
        return self.plain.fits_each_step

    @property
    def _learner(self) -> ViewLearner:
        return ViewLearner(
            self.plain, self.holidays, self.learns_curves and self.plain.leaves_drivers
        )

    def learn_view(self, series: SeriesArrays) -> CalendarView:
        return self._learn_views([series])[0]

    def _learn_views(self, batch: Sequence[SeriesArrays]) -> list[CalendarView]:
        # The logarithm's refusal names a value of y, and not one that has been adjusted.
        for series in batch if self.holidays or self.plain.must_multiply else ():
            if refusal := self.refusal(series):
                raise refusal
        return self._learner.views(batch)

    def fit(self, series: SeriesArrays) -> Model:
        return fit_in_view(self.plain.fit, self.learn_view(series), series)

    def refusal(self, series: SeriesArrays) -> Exception | None:
        return (self.holidays and holiday_refusal(series.axis)) or self.plain.refusal(series)

    def fit_together(self, batch: Sequence[SeriesArrays]) -> list[Model]:
        """Series are pooled only with those of as many open steps, so that a lag means the same."""
        if not self.is_pooled:
            return self._fit_in_views(self._learn_views(batch), batch)
        return by_group(
            (series.calendar if series.axis.opening else None for series in batch),
            lambda _, pool: self._fit_in_views(self._learner.pooled_views(pool), pool),
            batch,
        )

    def _fit_in_views(
        self, views: Sequence[CalendarView], batch: Sequence[SeriesArrays]
    ) -> list[Model]:
        pairs = zip(views, batch, strict=True)
        viewed = [series if view is PLAIN_VIEW else view.of(series) for view, series in pairs]
        return list(map(_wrapped, self.plain.fit_together(viewed), views, batch))

    def join(self, member: Model, series: SeriesArrays) -> Model:
        join = partial(self.plain.join, plain_model(member))
        return fit_in_view(join, self.learn_view(series), series)

    def forecast_together(
        self,
        models: Sequence[Model],
        batch: Sequence[SeriesArrays],
        steps: Integers,
        futures: Sequence[Floats | None],
    ) -> Floats:
        table = _in_views(self.plain.forecast_together, models, batch, steps, futures)
        for row, model, series, future in zip(table, models, batch, futures, strict=True):
            if isinstance(model, CalendarModel):
                row[:] = model.next_effects(series, steps, future).applied(row[None])[0]
        return table

    def knots_together(
        self,
        models: Sequence[Model],
        batch: Sequence[SeriesArrays],
        steps: Integers,
        futures: Sequence[Floats | None],
    ) -> Floats:
        table = _in_views(self.plain.knots_together, models, batch, steps, futures)
        for row, model, series, future in zip(table, models, batch, futures, strict=True):
            if isinstance(model, CalendarModel):
                row[:] = model.next_effects(series, steps, future).on_knots(row)
        return table

    def backtest(self, series: SeriesArrays, folds: Folds, n_jobs: int | None = None) -> Floats:
        learner = self._learner
        may_have_effects = learner.seeks_month_days(series) or learner.takes_drivers(series)
        if may_have_effects or not self.has_shortcut:
            return refit_each(self, series, folds, n_jobs)
        if learner.may_move_clock(series):
            return self._backtest_by_clock(series, folds, n_jobs)
        return self.plain.backtest(series, folds, n_jobs)

    def _backtest_by_clock(self, series: SeriesArrays, folds: Folds, n_jobs: int | None) -> Floats:
        """Keep the plain method's shortcut, for the folds on each clock together."""
        view, numbers = CalendarView(moves_clock=True), range(len(folds.ends))
        pasts = [folds.origin(series, fold).past for fold in numbers]
        moves = np.array([self.learn_view(past).moves_clock for past in pasts])
        viewed = view.of(series)
        places = view.places(series, len(series.values)) - viewed.first
        # A fold that begins or ends in an hour's second pass is no part of the whole series' view.
        is_repeat = is_second_pass(places)
        starts = np.array([past.first for past in pasts]) - series.first
        odd = moves & (
            is_repeat[starts] | is_repeat[folds.ends - 1] | (series.exogenous is not None)
        )
        forecasts, shared = np.empty((len(moves), len(folds.steps))), np.flatnonzero(moves & ~odd)
        if not moves.all():
            forecasts[~moves] = self.plain.backtest(series, folds.take(~moves), n_jobs)
        if odd.any():
            forecasts[odd] = refit_each(self, series, folds.take(odd), n_jobs)
        if len(shared):
            groups = view.locate(series, viewed, folds.ends[shared], folds.steps)
            steps = np.unique(np.concatenate([own.steps for _, _, own in groups]))
            moved = Folds(places[starts[shared]], places[folds.ends[shared] - 1] + 1, steps)
            paths = self.plain.backtest(viewed, moved, n_jobs)
            for rows, _, own in groups:
                forecasts[shared[rows]] = paths[rows][
                    :, np.searchsorted(steps, own.steps)[own.columns]
                ]
        return forecasts

    def count_weights(self, series: SeriesArrays) -> int | None:
        return self.plain.count_weights(series)

    def settled(self, model: Model) -> Method:
        settled = self.plain.settled(plain_model(model))
        has_curves = model.reaches is not None
        if not (isinstance(model, CalendarModel) or has_curves or self.is_pooled):
            return settled
        return replace(self, plain=settled, learns_curves=has_curves or model.is_naive)

    def for_steps(self, steps: Integers) -> Method:
        plain = self.plain.for_steps(steps)
        return self if plain is self.plain else replace(self, plain=plain)


def plain_model(model: Model) -> Model:
    """Return the model within a calendar, or the model itself if it has none."""
    return plain_model(model.plain) if isinstance(model, CalendarModel) else model


def fit_in_view(
    fit: Callable[[SeriesArrays], Model], view: CalendarView, series: SeriesArrays
) -> Model:
    """Fit a plain model to a view of the series, and return the model of the series itself."""
    return fit(series) if view is PLAIN_VIEW else _wrapped(fit(view.of(series)), view, series)


def _wrapped(model: Model, view: CalendarView, series: SeriesArrays) -> Model:
    if view is PLAIN_VIEW or model.is_naive:
        return model
    found = []
    for place, _ in model.spikes.found:  # for the warning, which names the real stamp and value
        offset = int((view.places(series, len(series.values)) == place).argmax())
        found.append((series.first + offset, series.values.item(offset)))
    return CalendarModel(model, view, Spikes(tuple(found)))


def _in_views(
    run: Callable[..., Floats],
    models: Sequence[Model],
    batch: Sequence[SeriesArrays],
    steps: Integers,
    futures: Sequence[Floats | None],
) -> Floats:
    """Forecast with the plain models, together for the series whose steps become the same."""
    if not any(isinstance(model, CalendarModel) for model in models):
        return run(models, batch, steps, futures)
    groups: dict[bytes, list[tuple[Any, ...]]] = defaultdict(list)
    for number, (model, series, future) in enumerate(zip(models, batch, futures, strict=True)):
        view = model.view if isinstance(model, CalendarModel) else PLAIN_VIEW
        plain, viewed = model.within(series)
        [(_, _, own)] = view.locate(series, viewed, np.array([len(series.values)]), steps)
        groups[own.steps.tobytes()].append(
            (number, own, plain, viewed, own.future(view.left(future)))
        )
    rows = {}
    for members in groups.values():
        numbers, owns, plains, views, inputs = zip(*members, strict=True)
        table = run(plains, views, owns[0].steps, inputs)
        rows.update({n: row[own.columns] for n, own, row in zip(numbers, owns, table, strict=True)})
    return np.array([rows[number] for number in range(len(models))])
