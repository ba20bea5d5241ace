"""What was untidy in a table but accepted, gathered into one warning of each kind."""

from collections.abc import Callable
from dataclasses import dataclass, field

from mrf_sktime.axes.time_grids import Grid
from mrf_sktime.utils.caller_warnings import warn
from mrf_sktime.utils.warning_classes import InputWarning

GAP_ADVICE = 'Use missing="zero" if an absent stamp means none, or missing="raise" to refuse them.'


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
    closed: Tally = field(default_factory=Tally)  # values other than zero at closed stamps
    holes: Tally = field(default_factory=Tally)  # values whose row of X is absent or incomplete
    n_unexplained: int = 0  # the values at the starts of series for which X is incomplete

    def warn(self, gap_advice: str = GAP_ADVICE) -> None:
        gaps, doubled, closed = self.gaps, self.doubled, self.closed
        if gaps.count:
            axis = f" The time axis has {gaps.opening}." if gaps.opening else ""
            warn(
                InputWarning,
                "gaps",
                f"y has {gaps.count:,} missing values (NaN or absent stamps), the first at "
                f"{gaps.first}. Leading ones are dropped; the others are filled from earlier "
                f"values and are never training targets.{axis} {gap_advice}",
            )
        if doubled.count:
            warn(
                InputWarning,
                "doubled stamps",
                f"y has {doubled.count:,} stamps twice, the first {doubled.first}, where a clock "
                "change doubles an hour; each pair is replaced by its mean. To keep both, add the "
                'time zone with tz_localize(zone, ambiguous="infer").',
            )
        if closed.count:
            warn(
                InputWarning,
                "closed times",
                f"y has {closed.count:,} values at times when it is usually closed, the first at "
                f"{closed.first}, and they are set aside. The time axis has {closed.opening}. To "
                "forecast the closed times too, give them all a row.",
            )
        if self.holes.count:
            warn(
                InputWarning,
                "holes in X",
                f"X has missing values in {self.holes.count:,} of the past rows, first at "
                f"{self.holes.first}. They are filled from earlier rows, and no effect is learned "
                "from them. Fill X in to use them too.",
            )
        if self.n_unexplained:
            warn(
                InputWarning,
                "X begins late",
                f"X is incomplete for the first {self.n_unexplained:,} values of y, as after a "
                "lag; the fit begins at the first complete row. Fill X in to use them too.",
            )
