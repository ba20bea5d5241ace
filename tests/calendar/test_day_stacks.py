"""The special days' shared design and stacked solves, against slow and obvious versions."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from mrf_sktime import AutoMultiresolutionForecaster, MultiresolutionForecaster
from mrf_sktime.adjustments.days.day_regression import _SparseGrams
from mrf_sktime.adjustments.days.day_table import DayCells, DayLayout
from mrf_sktime.adjustments.days.special_days import SpecialDays, _marks
from mrf_sktime.core.holiday_dates import HolidayCalendar
from mrf_sktime.utils import stacks
from mrf_sktime.utils.seconds import DAY
from tests.helpers import panel


@pytest.mark.parametrize("layout", [DayLayout(DAY), DayLayout(DAY, 7, 4)])
@pytest.mark.parametrize("code", ["US", "CN"])
def test_a_slice_of_the_shared_design_counts_each_mark_in_its_rows(code, layout):
    calendar = HolidayCalendar.of(code, 18_000, 19_500)
    rows = range(18_300 // layout.span, 19_100 // layout.span)
    days = SpecialDays.within(rows, layout, calendar, ())
    worked = len(days.groups) - 1 if days.has_worked else None
    expected = np.zeros((len(rows), len(days.groups)))
    for day, kind in _marks(calendar, days.names, layout.span, worked).T.tolist():
        if (row := (day - layout.shift) // layout.span) in rows:
            expected[row - rows.start, kind] += 1
    design = days.design(rows.start, len(rows))
    assert np.array_equal(design.rows, np.flatnonzero(expected.any(axis=1)))
    assert np.array_equal(design.kinds, expected[design.rows])
    assert np.take_along_axis(design.kinds, design.held, 1).sum() == expected.sum()


@pytest.mark.parametrize("step", [DAY, DAY // 3])
def test_the_cells_of_a_table_hold_the_means_of_their_values(step):
    times, values = 5 * DAY + 100 + step * np.arange(30), np.random.default_rng(0).normal(size=30)
    expected = pd.Series(values).groupby(times // DAY).mean()
    cells = DayCells.at(times, DayLayout(DAY))
    assert (cells.first_row, cells.is_one_each) == (5, step == DAY)
    assert_allclose(cells.means(values)[:, 0], expected)


@pytest.mark.parametrize("n_rows", [1, 3])
def test_the_sparse_posteriors_equal_those_of_a_dense_design(n_rows):
    rng = np.random.default_rng(n_rows)
    kinds, rows = rng.poisson(0.15, (40, 9)) * 1.0, rng.normal(size=(2, 3, n_rows, 40))
    used = np.flatnonzero(rng.random(27) < 0.7)
    weights, (deviations, products) = rng.random((2, 40)), rng.random((2, 2, len(used)))
    found = _SparseGrams(kinds, rows, used).posteriors(weights, deviations, products)
    for number, (standard, doubts, evidence) in enumerate(zip(*found, strict=True)):
        design = np.einsum("grd,dk->rdgk", rows[number], kinds).reshape(n_rows, 40, -1)[..., used]
        design = (design * np.sqrt(weights[number, :, None]) * deviations[number]).reshape(
            -1, len(used)
        )
        inverse = np.linalg.inv(design.T @ design + np.eye(len(used)))
        assert_allclose(standard, inverse @ products[number])
        assert_allclose(doubts, inverse.diagonal())
        assert_allclose(2 * evidence, products[number] @ standard + np.linalg.slogdet(inverse)[1])


def assortment(freq, n):
    """Series that differ in their start, their end, their gaps, their signs and what moves them."""
    rng, stamps, parts = (
        np.random.default_rng(0),
        pd.date_range("2019", periods=n + 9, freq=freq),
        {},
    )
    for number in range(9):
        X = pd.DataFrame(
            {"price": rng.normal(5, number % 2, n + 9), "offer": rng.random(n + 9) < 0.1}, stamps
        )
        X["kind"] = "abc"[number % 3]
        level = (1 + 0.3 * (stamps.day_of_week > 4) + 0.5 * np.sin(stamps.hour / 4)) * np.ones(
            n + 9
        )
        level *= np.where(stamps.strftime("%m%d").isin(["0101", "0704", "1225"]), number / 3, 1)
        level *= (1 + X["offer"] * (number > 3)) * np.exp((5 - X["price"]) * (number > 5) / 4)
        y = pd.Series(rng.poisson(level * (1, 60)[number % 4 > 0]) - 70.0 * (number == 5), stamps)
        y = y.mask((rng.random(n + 9) < 0.05 * (number % 3 == 1)) | (X["offer"] & (number == 2)))
        parts[number] = (
            y[n // 40 * number : n - number % 3],
            X,
        )
    return parts


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("with_inputs", [False, True])
@pytest.mark.parametrize(
    ("kind", "freq", "n"),
    [
        (AutoMultiresolutionForecaster, "D", 905),
        (MultiresolutionForecaster, "W", 200),
        (MultiresolutionForecaster, "4h", 2145),
    ],
)
def test_each_series_of_a_stack_equals_itself_alone(kind, freq, n, with_inputs, monkeypatch):
    parts = assortment(freq, n)
    y = panel({key: y for key, (y, _) in parts.items()})
    X = pd.concat({key: X for key, (_, X) in parts.items()}) if with_inputs else None
    together = kind(holidays="US").fit(y, X)
    forecasts = together.predict(8, X)
    monkeypatch.setattr(stacks, "STACK_VALUES", 1)
    alone = kind(holidays="US").fit(y, X)
    assert_allclose(forecasts, alone.predict(8, X), rtol=1e-6, atol=1e-8)
    for found, expected in zip(together.calendar_effects_, alone.calendar_effects_, strict=True):
        assert found == pytest.approx(expected, abs=1e-8)
