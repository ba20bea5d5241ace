"""The holiday calendars of a panel: one for all its series, or each one's own."""

from dataclasses import replace
from typing import Any

import numpy as np

from mrf_sktime.core.holiday_dates import HolidayCalendar, holiday_refusal
from mrf_sktime.panel.series_panel import SeriesPanel, grid_spans
from mrf_sktime.utils.seconds import DAY


def days_spanned(panel: SeriesPanel) -> tuple[int, int]:
    """Return the first and the last day of the series that can have holidays; some must."""
    spans = grid_spans((past.grid, past.first, past.last + 1) for past in panel.histories).values()
    refusals = [holiday_refusal(grid) for grid, _, _ in spans]
    if all(refusals):
        raise refusals[0]  # type: ignore[misc]
    times = np.concatenate(
        [
            grid.local_times(first, stop - first)[[0, -1]]
            for (grid, first, stop), refusal in zip(spans, refusals, strict=True)
            if refusal is None
        ]
    )
    return int(times.min()) // int(DAY), int(times.max()) // int(DAY)


def with_calendars(panel: SeriesPanel) -> SeriesPanel:
    """Return the panel with a calendar for each instance, if ``holidays_by`` asks for that.

    Those that it has already are kept.
    """
    name = panel.roles.holidays_by
    if name is None or len(panel.calendars) == len(panel.leaders):
        return panel
    days, calendars = days_spanned(panel), list(panel.calendars)
    by_code = {calendar.source: calendar for calendar in calendars if calendar}
    for instance, code in enumerate(_codes(panel, len(calendars)), len(calendars)):
        if code is not None and code not in by_code:
            try:
                by_code[code] = HolidayCalendar.of(str(code), *days)
            except ValueError as error:
                told = ValueError(f"holidays_by={name!r} holds the code {code!r}, but {error}")
                raise panel.blame(instance * panel.n_columns, told) from None
        calendars.append(by_code.get(code))
    return replace(panel, calendars=calendars)


def _codes(panel: SeriesPanel, start: int) -> list[Any]:
    """Return the code of each instance from ``start`` on; None for one whose X is faulty."""
    name, keys, known = panel.roles.holidays_by, panel.instances, panel.known_encoding
    if keys is not None and name in keys.names:
        return keys.get_level_values(name)[start:].tolist()
    if known is None or name not in known.columns:
        levels = [] if keys is None else list(keys.names)
        raise ValueError(
            f"holidays_by={name!r} is neither a key level of y, which has {levels}, nor a column "
            f"of X, which has {list(known.columns if known else ())}; name one of those"
        )
    column, codes = known.columns.index(name), []
    for instance, history in enumerate(panel.leaders[start:], start):
        met = np.unique(history.rows[:, 1 + column])
        met, labels = met[~np.isnan(met)], known.categories[column]
        found = met.tolist() if labels is None else [labels[int(number)] for number in met]
        if len(found) > 1:
            error = ValueError(
                f"holidays_by={name!r} names a column that holds both {found[0]!r} and "
                f"{found[1]!r}; give each series one code"
            )
            raise panel.blame(instance * panel.n_columns, error)
        codes.append(found[0] if found else None)
    return codes
