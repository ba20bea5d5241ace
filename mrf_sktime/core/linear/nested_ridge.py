"""The default regression on cuts of one series, as in a backtest. They share one table of rows."""

from collections.abc import Sequence

import numpy as np

from mrf_sktime.core.filters.bank import FilterBank
from mrf_sktime.core.linear.design import Design, TrainingSeries
from mrf_sktime.core.linear.robust import LEAST_SUBTRACTED_WEIGHT, huber_weights, refined_ridge
from mrf_sktime.utils.arrays import Floats
from mrf_sktime.utils.stacks import groups_of, picked

LEAST_CUTS = 3  # fewer gain too little
MOST_CELLS = 8_000_000  # of the table, which is held whole


def nested_among(bank: FilterBank, batch: Sequence[TrainingSeries]) -> list[list[int]]:
    """Return the numbers of series that are all beginnings of the last, from short to long."""
    if len(batch) < LEAST_CUTS:
        return []
    found, seen = [], min(len(series.values) for series in batch)
    for alike in groups_of(series.values[:seen:37].tobytes() for series in batch).values():
        alike.sort(key=lambda number: len(batch[number].values))
        longest = batch[alike[-1]]
        if len(alike) >= LEAST_CUTS and len(bank) * len(longest.values) <= MOST_CELLS:
            found.append([number for number in alike if _begins(longest, batch[number])])
    return [numbers for numbers in found if len(numbers) >= LEAST_CUTS]


def _begins(whole: TrainingSeries, part: TrainingSeries) -> bool:
    n = len(part.values)
    seen, own = (np.True_ if one.observed is None else one.observed[:n] for one in (whole, part))
    return np.array_equal(whole.values[:n], part.values) and bool(np.all(seen == own))


def nested_ridge(
    bank: FilterBank, cuts: Sequence[TrainingSeries], anchor: bool, penalty: float
) -> Floats:
    """Return the weights that `robust_ridge` gives without a drift, for cuts in their order."""
    tables, masks = zip(*Design(bank, picked(cuts, [-1]), anchor), strict=True)
    table, used = np.concatenate(tables, axis=2)[0], np.concatenate(masks, axis=1)[0]
    stops = np.array([len(cut.values) - bank.window for cut in cuts]).clip(0)
    plain = np.cumsum([part @ part.T for part in np.split(table, stops, axis=1)[:-1]], axis=0)
    is_inside = np.arange(table.shape[1]) < stops[:, None]

    def errors_of(misfit: Floats) -> list[Floats]:
        return [np.abs(misfit @ table) * is_inside]

    def reweighted(errors: list[Floats], cutoffs: Floats, largest: Floats) -> Floats:
        # Nearly the same rows lose weight in every cut, so they are picked once.
        far = np.flatnonzero((errors[0] > cutoffs[:, None]).any(axis=0))
        rows, sizes, grams = table.take(far, axis=1), errors[0].take(far, axis=1), plain.copy()
        for number, cutoff in enumerate(cutoffs.tolist()):
            if cutoff < LEAST_SUBTRACTED_WEIGHT * largest[number]:
                roots = np.sqrt(huber_weights(errors[0][number], cutoff)) * is_inside[number]
                grams[number] = (kept := table * roots) @ kept.T
            elif cutoff < np.inf:
                lost = rows * np.sqrt(1 - huber_weights(sizes[number], cutoff))
                grams[number] -= lost @ lost.T
        return grams

    counts = np.r_[0, used.cumsum()][stops]
    return refined_ridge(plain, counts, penalty / counts, len(bank), errors_of, reweighted)
