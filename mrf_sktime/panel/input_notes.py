"""What was untidy in a table but accepted, gathered into one warning of each kind."""

from collections.abc import Callable
from dataclasses import dataclass, field

from mrf_sktime.axes.time_grids import Grid
from mrf_sktime.utils.caller_warnings import warn
from mrf_sktime.utils.warning_classes import InputWarning

GAP_ADVICE = 'Use missing="zero" if an absent stamp means none, or missing="raise" to refuse them.'
MESSAGES = {
    "gaps": "y has {count:,} missing values (NaN or absent stamps), the first at {first}. Leading "
    "ones are dropped; the others are filled from earlier values and are never training targets."
    "{axis} {advice}",
    "doubled": "y has {count:,} stamps twice, the first {first}, where a clock change doubles an "
    "hour; each pair is replaced by its mean. To keep both, add the time zone with "
    'tz_localize(zone, ambiguous="infer").',
    "crowded": "y has stamps that drift, so {count:,} steps hold two values, the first at {first}; "
    "each pair is replaced by its mean. To keep both, number the rows with reset_index(drop=True).",
    "closed": "y has {count:,} values at times when it is usually closed, the first at {first}, "
    "and they are set aside.{axis} To forecast the closed times too, give them all a row.",
    "holes": "X has missing values in {count:,} of the past rows, first at {first}. They are "
    "filled from earlier rows, and no effect is learned from them. Fill X in to use them too.",
    "unexplained": "X is incomplete for the first {count:,} values of y, from {first}, as after a "
    "lag; the fit begins at the first complete row. Fill X in to use them too.",
}


@dataclass
class Tally:
    """How often something was met, and where first."""

    count: int = 0
    first: str = ""
    opening: str = ""  # the time axis of that series, if it has closed times

    def add(self, count: int, where: Callable[[], str], grid: Grid) -> None:
        if count and not self.count:
            self.first, self.opening = where(), grid.description if grid.opening else ""
        self.count += count


@dataclass
class InputNotes:
    """The tallies of one table."""

    gaps: Tally = field(default_factory=Tally)
    doubled: Tally = field(default_factory=Tally)  # stamps that a clock change repeats
    crowded: Tally = field(default_factory=Tally)  # labels that two drifting stamps stand for
    closed: Tally = field(default_factory=Tally)  # values other than zero at closed stamps
    holes: Tally = field(default_factory=Tally)  # values whose row of X is absent or incomplete
    unexplained: Tally = field(default_factory=Tally)  # first values, before X is complete

    def warn(self, advice: str = GAP_ADVICE) -> None:
        for cause, message in MESSAGES.items():
            if (tally := getattr(self, cause)).count:
                axis = f" The time axis has {tally.opening}." if tally.opening else ""
                text = message.format(**vars(tally), axis=axis, advice=advice)
                warn(InputWarning, cause, text)
