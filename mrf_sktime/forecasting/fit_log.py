"""What a fit or an update did, for the logger "mrf_sktime". It is silent unless it is set up."""

import logging
from time import perf_counter

from mrf_sktime.adjustments.adjusted_model import periods_of
from mrf_sktime.axes.stamps import show
from mrf_sktime.forecasting.state import FittedPanel

LOGGER = logging.getLogger("mrf_sktime")


def log_change(name: str, before: FittedPanel | None, after: FittedPanel, started: float) -> None:
    """Log a summary at the level INFO, and each new model at DEBUG. A fit has nothing before."""
    if not LOGGER.isEnabledFor(logging.INFO):
        return
    panel, old = after.panel, before.models if before else []
    fitted = [n for n, model in enumerate(after.models) if n >= len(old) or model is not old[n]]
    action = f"fit: {len(fitted):,} series"
    if before is not None:
        pairs = zip(before.panel.histories, panel.histories, strict=False)
        action = (
            f"update: {sum(was is not now for was, now in pairs):,} of {len(old):,} series "
            f"changed, {len(after.models) - len(old):,} new, {len(fitted):,} fitted"
        )
    naive, seconds = sum(model.is_naive for model in after.acting_models), perf_counter() - started
    cutoff = show(panel.cutoff()[0])
    LOGGER.info("%s.%s, %s naive, up to %s, in %.2f s", name, action, naive, cutoff, seconds)
    for number in fitted if LOGGER.isEnabledFor(logging.DEBUG) else ():
        model = after.models[number]
        outcome = f"periods {periods_of(model)}, log={model.log}"
        if model.is_naive:
            outcome = f"naive: {model.failure or 'it is too short'}"
        LOGGER.debug("%s: %s", panel.name(number) or "y", outcome)
