"""Sample paths of a fitted panel: its quantiles, joined by the dependence of its past errors."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from mrf_sktime.core.bounds import never_falls
from mrf_sktime.core.series_arrays import SeriesArrays
from mrf_sktime.forecasting.horizon import AskedSteps
from mrf_sktime.forecasting.labels import labelled
from mrf_sktime.forecasting.open_steps import open_counts
from mrf_sktime.forecasting.past_errors import origin_errors
from mrf_sktime.forecasting.state import FittedPanel, RunOptions
from mrf_sktime.uncertainty.copula import draw_paths, path_runs, whole_numbers
from mrf_sktime.utils.arrays import Floats
from mrf_sktime.utils.threads import single_threaded

Blocks = Iterator[tuple[slice, Floats]]  # some series, and their paths as (series, steps, paths)


class PathSampler:
    """Draws a few series at a time, and the same paths each time that it is asked.

    ``knots`` has shape (series, steps, `FINE_SCORES`).
    """

    def __init__(
        self,
        fitted: FittedPanel,
        asked: AskedSteps,
        knots: Floats,
        n_paths: int,
        seed: int,
        options: RunOptions,
    ) -> None:
        self.panel, self.asked = fitted.panel, asked
        self.knots, self.n_paths, self.seed = knots, n_paths, seed
        steps = asked.steps.repeat(self.panel.n_columns, axis=0)
        self.steps = np.maximum(steps + open_counts(self.panel, steps), 1)
        self.pasts = origin_errors(fitted, int(self.steps.max()), options)

    def drawn(self) -> Blocks:
        """Yield the paths on a continuous scale, where a running total may still fall."""
        return draw_paths(self.pasts, self.steps, self.knots, self.n_paths, self.seed)

    def blocks(self, adjust: Callable[[slice, Floats], Floats] | None = None) -> Blocks:
        """Yield paths that could happen. ``adjust`` first changes those that were drawn."""
        rng = np.random.default_rng(self.seed)
        for block, drawn in self.drawn():
            paths = drawn if adjust is None else adjust(block, drawn)
            for number, own in enumerate(paths, block.start):
                series, knots = self.panel.arrays(number), self.knots[number]
                may_rise = (np.diff(knots[:, 0]) >= 0).all()
                if rises := may_rise and never_falls(series, len(series.values)):
                    own[:] = np.sort(own, axis=0).clip(knots[:, :1], knots[:, -1:])
                for run in path_runs(*own.shape) if _is_count(series) else ():
                    own[:, run] = whole_numbers(own[:, run], rng)
                if rises:
                    np.maximum.accumulate(own, out=own)
            yield block, paths

    def frame(self) -> pd.DataFrame:
        """Return a column for each path."""
        paths = np.empty((*self.steps.shape, self.n_paths))
        with single_threaded():
            for block, part in self.blocks():
                paths[block] = part
        panel, columns = self.panel, pd.RangeIndex(self.n_paths, name="path")
        if panel.n_columns > 1:
            columns = pd.MultiIndex.from_product([panel.container.columns.to_flat_index(), columns])
        return labelled(panel, self.asked, paths, columns)


def _is_count(series: SeriesArrays) -> bool:
    """Tell whether all values are whole, and the limits too, which rounding then never passes."""
    parts = [series.values]
    for limit in series.bounds[:2] if series.bounds else ():
        if isinstance(limit, float):
            parts.append(np.array([limit]))
        elif limit in series.bounds.columns and series.exogenous is not None:
            parts.append(series.exogenous[:, series.encoding.columns.index(limit)])
    return not any((part > np.floor(part)).any() for part in parts)
