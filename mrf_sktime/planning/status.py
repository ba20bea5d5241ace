"""The column "status": which series are ordinary, and which are new, ended or failed."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from mrf_sktime.forecasting.state import FittedPanel
from mrf_sktime.panel.assortment import has_ended
from mrf_sktime.utils.arrays import Mask

OK, NEW, ENDED, FAILED = "ok", "new", "ended", "failed"
PARTIAL = "partial"  # of a period that the forecast covers only in part

Texts = NDArray[np.object_]


def statuses(fitted: FittedPanel) -> Texts:
    """Return each series' status. A new one has too few values for a model of its own."""
    found = np.full(len(fitted.models), OK, dtype=object)
    found[[model.is_naive for model in fitted.acting_models]] = NEW
    found[has_ended(fitted.panel)] = ENDED
    found[list(fitted.failures)] = FAILED
    return found


def statuses_of_totals(members: csr_array, of_series: Texts) -> Texts:
    """Give a total the status that all its members have, or else "ok"."""
    found = np.full(members.shape[0], OK, dtype=object)
    for status in (NEW, ENDED, FAILED):
        found[members @ (of_series != status) == 0] = status
    return found


def with_partial(status: Texts, is_partial: Mask) -> Texts:
    """Mark some rows as partial, beside any status that is not "ok"."""
    marked, own = status.copy(), status[is_partial]
    marked[is_partial] = np.where(own == OK, PARTIAL, own + f", {PARTIAL}")
    return marked
