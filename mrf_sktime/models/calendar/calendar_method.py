"""Any method within the calendar: each fit learns its series' view, and then the model in it."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mrf_sktime.core.origins import Folds
from mrf_sktime.core.quantile_knots import MEDIAN, SCORES
from mrf_sktime.core.series_arrays import MIN_VALUES, SeriesArrays, Spikes
from mrf_sktime.models.calendar.calendar_model import CalendarModel, CalendarView
from mrf_sktime.models.calendar.day_departures import learn_day_effect
from mrf_sktime.models.calendar.day_table import DayLayout, DayTable
from mrf_sktime.models.calendar.holiday_dates import HolidayCalendar
from mrf_sktime.models.calendar.local_clock import follows_the_sun, is_second_pass
from mrf_sktime.models.calendar.month_days import SEARCHED_DAYS, MonthDay, find_month_days
from mrf_sktime.models.interface import Method, Model, refit_each, refit_in_batches
from mrf_sktime.models.preparation import prepare_series
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Integers
from mrf_sktime.utils.seconds import DAY, WEEK

LONGEST_HOLIDAY_STEP = 2 * WEEK
PLAIN_VIEW = CalendarView()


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

    def __post_init__(self) -> None:
        shared = ("is_pooled", "n_origins", "has_knots")
        vars(self).update({name: getattr(self.plain, name) for name in shared})

    @property
    def is_slow(self) -> bool:
        return self.plain.is_slow

    @property
    def fits_each_step(self) -> bool:
        return self.plain.fits_each_step

    def _seeks_month_days(self, series: SeriesArrays) -> bool:
        if not (self.plain.seeks_month_days or self.holidays) or series.axis is None:
            return False
        return (series.axis.step_seconds or np.inf) <= DAY

    def _may_move_clock(self, series: SeriesArrays) -> bool:
        has_seasons = self.plain.sp != ()  # the published model sees the values as they are
        return has_seasons and series.axis is not None and series.axis.season_grid is not None

    def _moves_clock(self, series: SeriesArrays) -> bool:
        if not self._may_move_clock(series) or not series.calendar:
            return False
        if series.axis.opening is not None:  # its holidays are skipped, which hides the week
            periods = series.own_periods(self.plain.sp) or series.calendar
            return any(period % series.calendar[0] == 0 for period in periods)
        hidden, _, periods = prepare_series(series, self.plain.sp, min_seasons=0)
        is_daily = any(period * series.axis.step_seconds % DAY == 0 for period in periods)
        return is_daily and not follows_the_sun(hidden)

    def learn_view(self, series: SeriesArrays) -> CalendarView:
        if self.holidays and (refusal := holiday_refusal(series.axis)):
            raise refusal
        if len(series.values) < MIN_VALUES:
            return PLAIN_VIEW
        month_days = _month_days(series) if self._seeks_month_days(series) else ()
        effect = None
        if self.holidays or month_days:
            effect = learn_day_effect(series, self.holidays, month_days)
        moves_clock = self._moves_clock(series)
        return CalendarView(effect, moves_clock) if effect or moves_clock else PLAIN_VIEW

    def _fit_in_view(self, fit: Callable[[SeriesArrays], Model], series: SeriesArrays) -> Model:
        view = self.learn_view(series)
        return fit(series) if view is PLAIN_VIEW else _wrapped(fit(view.of(series)), view, series)

    def fit(self, series: SeriesArrays) -> Model:
        return self._fit_in_view(self.plain.fit, series)

    def refusal(self, series: SeriesArrays) -> Exception | None:
        return (self.holidays and holiday_refusal(series.axis)) or self.plain.refusal(series)

    def fit_together(self, batch: Sequence[SeriesArrays]) -> list[Model]:
        """Pool only the series with equally many open steps, since a lag must mean the same."""
        if not self.is_pooled:
            return super().fit_together(batch)
        pools: dict[Any, list[int]] = defaultdict(list)
        for number, series in enumerate(batch):
            pools[series.calendar if series.axis.opening else None].append(number)
        views = list(map(self.learn_view, batch))
        models: dict[int, Model] = {}
        for numbers in pools.values():
            fitted = self.plain.fit_together([views[n].of(batch[n]) for n in numbers])
            models.update(zip(numbers, fitted, strict=True))
        return [_wrapped(models[n], views[n], series) for n, series in enumerate(batch)]

    def join(self, member: Model, series: SeriesArrays) -> Model:
        return self._fit_in_view(lambda own: self.plain.join(plain_model(member), own), series)

    def forecast_together(
        self,
        models: Sequence[Model],
        batch: Sequence[SeriesArrays],
        steps: Integers,
        futures: Sequence[Floats | None],
    ) -> Floats:
        table = _in_views(self.plain.forecast_together, models, batch, steps, futures)
        for row, model, series in zip(table, models, batch, strict=True):
            if isinstance(model, CalendarModel) and (effects := model.next_effects(series, steps)):
                row[:] = effects.applied(row)
        return table

    def knots_together(
        self,
        models: Sequence[Model],
        batch: Sequence[SeriesArrays],
        steps: Integers,
        futures: Sequence[Floats | None],
    ) -> Floats:
        table = _in_views(self.plain.knots_together, models, batch, steps, futures)
        for row, model, series in zip(table, models, batch, strict=True):
            if isinstance(model, CalendarModel) and (effects := model.next_effects(series, steps)):
                points, knots = row[:, 0], row[:, 1:]
                knots[:] = effects.quantiles(points, knots[:, MEDIAN], knots, SCORES)
                points[:] = effects.applied(points)
        return table

    def backtest(self, series: SeriesArrays, folds: Folds, n_jobs: int | None = None) -> Floats:
        may_have_effects = self.holidays or self._seeks_month_days(series)
        if not (may_have_effects or self._may_move_clock(series)):
            return self.plain.backtest(series, folds, n_jobs)
        if self.has_knots:
            return refit_in_batches(self, series, folds, n_jobs)
        if may_have_effects:
            return refit_each(self, series, folds, n_jobs)
        return self._backtest_by_clock(series, folds, n_jobs)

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
        is_plain = not (isinstance(model, CalendarModel) or self.is_pooled)
        return settled if is_plain else replace(self, plain=settled)

    def for_steps(self, steps: Integers) -> Method:
        plain = self.plain.for_steps(steps)
        return self if plain is self.plain else replace(self, plain=plain)


def plain_model(model: Model) -> Model:
    """Return the model within a calendar, or the model itself if it has none."""
    return model.plain if isinstance(model, CalendarModel) else model


def _month_days(series: SeriesArrays) -> tuple[MonthDay, ...]:
    values = series.values[-int(SEARCHED_DAYS * DAY / series.axis.step_seconds) :]
    first = series.first + len(series.values) - len(values)
    times = series.axis.local_times(first, len(values))
    if times[-1] - times[0] == (len(values) - 1) * DAY:
        return find_month_days(values, int(times[0]) // DAY)
    means, first_day, _, _ = DayTable.of(values, times, DayLayout(DAY))
    return find_month_days(means[:, 0], first_day)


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
        groups[own.steps.tobytes()].append((number, own, plain, viewed, own.future(future)))
    rows = {}
    for members in groups.values():
        numbers, owns, plains, views, inputs = zip(*members, strict=True)
        table = run(plains, views, owns[0].steps, inputs)
        rows.update({n: row[own.columns] for n, own, row in zip(numbers, owns, table, strict=True)})
    return np.array([rows[number] for number in range(len(models))])
