"""Which series may be modelled by their logarithm, and what later zeros do to such a model."""

import numpy as np

from mrf_sktime.utils.arrays import Floats, median

# log="auto" needs the least value above this share of the median: the logarithm would turn a value
# near zero into an outlier.
WELL_ABOVE_ZERO = 0.05
LEAST_LEVEL = 3  # values
LEAST_PAUSE, LONGEST_FADING = 4, 3  # in steps, and in pauses


def stays_above_zero(values: Floats, ends: tuple[float, float] | None = None) -> bool:
    """Tell whether values without gaps keep far enough from zero for ``log="auto"``.

    ``ends`` is their least and their greatest, if those are known.
    """
    lowest, highest = ends or (float(values.min()), float(values.max()))
    # The maximum often settles it, and costs far less than the median.
    return lowest > 0 and (
        lowest > WELL_ABOVE_ZERO * highest
        or lowest > (near_zero := WELL_ABOVE_ZERO * median(values))
        or _ends_in_a_smaller_unit(values, near_zero)
    )


def _ends_in_a_smaller_unit(values: Floats, near_zero: float) -> bool:
    """Tell whether the values near zero are the last ones, and a level of their own.

    The logarithm turns such a fall into a step, and keeps the seasons in proportion after it.
    """
    start = int(np.argmax(values <= near_zero))
    later = values[start:]
    if not start or len(later) < LEAST_LEVEL or later.max() > WELL_ABOVE_ZERO * values[start - 1]:
        return False
    return stays_above_zero(later)


def fading(values: Floats, period: int) -> float:
    """Return the share of a logarithmic model's forecast that remains after a run of zeros.

    Such a model reads a zero as a small value. Once the run outlasts a pause, the item has gone.
    """
    pause = max(period, LEAST_PAUSE)
    recent = values[-(LONGEST_FADING + 1) * pause :]
    run = np.count_nonzero(recent[np.flatnonzero(np.r_[True, recent > 0])[-1] :] <= 0)
    return float(np.clip(1 - (run - pause) / (LONGEST_FADING * pause), 0, 1)) ** 2


def log_refusal(values: Floats) -> ValueError | None:
    """Return the error for values that have no logarithm, if there are any."""
    lowest = np.nanmin(values)
    if lowest > 0:
        return None
    return ValueError(
        f'log=True needs positive values, but y holds {lowest:g}; use log="auto" or False'
    )
