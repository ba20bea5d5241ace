"""The columns of X as a pool reads them, and the factors that they give all of its series."""

from collections.abc import Sequence
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from mrf_sktime.adjustments.drivers.closures import find_closures
from mrf_sktime.adjustments.drivers.driver_columns import reference_value
from mrf_sktime.core.series_arrays import SeriesArrays
from mrf_sktime.models.pooled.clock import SEASONS_BACK, PoolClock
from mrf_sktime.models.pooled.series_attributes import label_of
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, ratio

LIFT_ROUNDS, LIFT_PRIOR = 5, 2.0  # a lift is shrunk as if so many more values showed none


@saved_as("pool_input")
class PoolInput(NamedTuple):
    """A column of X as a pool reads it, by its name, from any panel."""

    name: Any
    kind: str  # "number", "flag" (of 0 and 1), "category", "attribute" or "past"
    labels: tuple[str, ...] | None = None  # the categories that were met; each is read as its place
    usual: float = 0.0  # a flag's reference, from which its part in a forecast is measured

    def read(self, rows: Floats | None, encoding: Any) -> Floats | None:
        """Return this column of some rows, whose last axis holds the columns of an encoding."""
        if rows is None or self.name not in encoding.columns:
            return None
        column = encoding.columns.index(self.name)
        values, categories = rows[..., column], encoding.categories[column]
        if categories is None:
            return values
        places = {label: place for place, label in enumerate(self.labels or ())}
        recoded = np.array(
            [*(places.get(label_of(one) or "", np.nan) for one in categories), np.nan]
        )
        return recoded[np.where(np.isnan(values), -1, values).astype(int)]


def find_inputs(batch: Sequence[SeriesArrays], attributes: Sequence[Any]) -> tuple[PoolInput, ...]:
    """Return the columns of X that vary at all. ``attributes`` names the constant ones."""
    inputs = []
    for field, encoding in (("exogenous", batch[0].encoding), ("past", batch[0].past_encoding)):
        for column, name in enumerate(encoding.columns if encoding else ()):
            met = np.unique(
                values := np.concatenate([getattr(one, field)[:, column] for one in batch])
            )
            met, categories = met[~np.isnan(met)], encoding.categories[column]
            labels = categories and tuple(sorted(str(categories[int(code)]) for code in met))
            kind = "category" if labels else "flag" if met.tolist() == [0, 1] else "number"
            kind = "past" if field == "past" else "attribute" if name in attributes else kind
            if len(met) > 1:
                inputs.append(
                    PoolInput(
                        name, kind, labels, reference_value(values) if kind == "flag" else 0.0
                    )
                )
    return tuple(inputs)


@saved_as("shared_factors")
class SharedFactors(NamedTuple):
    """What some values of the inputs do to every series: 0 for a closure, or a flag's lift.

    The member sees the series without them, so that a promotion is no level and no season.
    """

    factors: tuple[tuple[PoolInput, float, float], ...]  # an input, a value of it, and its factor

    @classmethod
    def learn(
        cls, batch: Sequence[SeriesArrays], inputs: Sequence[PoolInput], clock: PoolClock
    ) -> "SharedFactors":
        if (encoding := batch[0].encoding) is None:
            return cls(())
        varying = {one.name: one for one in inputs if one.kind not in ("past", "attribute")}
        closed: Any = [
            (one, float(np.asarray(one.read(np.full(len(encoding.columns), value), encoding))), 0.0)
            for column, value in find_closures(batch)
            if (one := varying.get(encoding.columns[column]))
        ]
        flags = [one for one in inputs if one.kind == "flag"]
        lifts = _lifts(list(map(cls(closed).forward, batch)), flags, clock) if flags else []
        return cls((*closed, *zip(flags, repeat(1.0), lifts)))

    def at(self, rows: Floats | None, encoding: Any) -> Any:
        """Return the product of the factors for some rows of X."""
        product: Any = 1.0
        for one, value, factor in self.factors:
            if (values := one.read(rows, encoding)) is not None:
                product = product * np.where(values == value, factor, 1)
        return product

    def forward(self, series: SeriesArrays) -> SeriesArrays:
        """Return a series without the factors, and with NaN where it was closed."""
        if not self.factors:
            return series
        product = self.at(series.exogenous, series.encoding)
        return series._replace(values=series.values / np.where(product > 0, product, np.nan))


def _lifts(
    batch: Sequence[SeriesArrays], flags: Sequence[PoolInput], clock: PoolClock
) -> list[float]:
    """Fit a Poisson regression on the flags, with a level for each series, phase and stretch."""
    period = max(clock.periods, default=1)
    stretch, cells, shares, n_cells = max(SEASONS_BACK * period, clock.span), [], [], 0
    for series in batch:
        places = np.arange(len(series.values))
        cells.append(n_cells + places // stretch * period + places % period)
        n_cells = cells[-1].max() + 1
        sold = np.maximum(series.values, 0)
        shares.append(sold / (np.nansum(sold) / len(sold) or 1))
    rows = np.concatenate([series.exogenous for series in batch if series.exogenous is not None])
    is_known = ~np.isnan(values := np.concatenate(shares))
    values, cell = values[is_known], np.concatenate(cells)[is_known]
    places_on: Any = [
        np.flatnonzero(np.compress(is_known, one.read(rows, batch[0].encoding) == 1))
        for one in flags
    ]
    totals, lifts, product = np.bincount(cell, values), np.ones(len(flags)), np.ones(len(values))
    for _ in range(LIFT_ROUNDS):
        for number, marked in enumerate(places_on):
            expected = product[marked] * ratio(totals, np.bincount(cell, product), 0)[cell[marked]]
            change = (values[marked].sum() + LIFT_PRIOR) / (
                expected.sum() + LIFT_PRIOR * lifts[number]
            )
            lifts[number] *= change
            product[marked] *= change
    return lifts.round(3).tolist()
