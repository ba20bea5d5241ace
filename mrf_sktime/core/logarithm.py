"""Which series may be modelled by their logarithm."""

import numpy as np

from mrf_sktime.utils.arrays import Floats, median

# log="auto" needs the least value above this share of the median: the logarithm would turn a value
# near zero into an outlier.
WELL_ABOVE_ZERO = 0.05


def stays_above_zero(values: Floats, ends: tuple[float, float] | None = None) -> bool:
    """Tell whether values without gaps keep far enough from zero for ``log="auto"``.

    ``ends`` is their least and their greatest, if those are known.
    """
    lowest, highest = ends or (float(values.min()), float(values.max()))
    # The maximum often settles it, and costs far less than the median.
    return lowest > 0 and (
        lowest > WELL_ABOVE_ZERO * highest or lowest > WELL_ABOVE_ZERO * median(values)
    )


def log_refusal(values: Floats) -> ValueError | None:
    """Return the error for values that have no logarithm, if there are any."""
    lowest = np.nanmin(values)
    if lowest > 0:
        return None
    return ValueError(
        f'log=True needs positive values, but y holds {lowest:g}; use log="auto" or False'
    )
