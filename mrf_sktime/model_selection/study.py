"""The data of a backtest: a panel, and the folds of each of its series."""

from functools import partial
from typing import Any

import numpy as np

from mrf_sktime.core.arrays import Floats
from mrf_sktime.model_selection.result import Backtest, cutoff_index
from mrf_sktime.model_selection.scoring import Tested
from mrf_sktime.model_selection.splits import check_splitter, read_folds
from mrf_sktime.models.folds import Folds
from mrf_sktime.series.grids import Grid
from mrf_sktime.series.intake import build_panel
from mrf_sktime.series.table import read_table


class Study:
    """Splits each series as if it were alone."""

    def __init__(self, forecaster: Any, cv: Any, y: Any, X: Any) -> None:
        if isinstance(forecaster, type) or not hasattr(forecaster, "get_tag"):
            raise TypeError(
                f"forecaster={forecaster!r} is not an instance of a sktime forecaster; "
                "the arguments are (forecaster, cv, y)"
            )
        check_splitter(cv)
        self.name = type(forecaster).__name__
        table = read_table(y)
        uses_X = forecaster.get_tag("capability:exogenous", True, raise_error=False)
        self.panel = build_panel(
            table, X if uses_X else None, getattr(forecaster, "missing", "fill")
        )
        known: dict[tuple[Grid, int, int], Folds] = {}
        self.folds: list[Folds] = []
        for number, history in enumerate(self.panel.histories):
            first = int(table.rows.place(number // self.panel.n_columns)[1][0])
            key = history.grid, first, history.last
            try:
                if key not in known:
                    labels = partial(history.grid.labels, np.arange(first, history.last + 1))
                    known[key] = read_folds(cv, history.last - first + 1, labels)
                self.folds.append(known[key].with_data(history.values, history.first - first))
                if not np.array_equal(self.folds[-1].steps, self.folds[0].steps):
                    raise ValueError(
                        "cv gives it other steps than the first series; use a fixed fh"
                    )
            except ValueError as error:
                raise self.panel.blame(number, error) from None

    def result(self, forecasts: list[Floats], n_weights: int | None = None) -> Backtest:
        """Label one table of forecasts per series."""
        histories = self.panel.histories
        tested = [Tested(h.values, folds) for h, folds in zip(histories, self.folds, strict=True)]
        index = cutoff_index(None if self.panel.is_single else self.panel.keys(), histories, tested)
        return Backtest(self.name, tested, np.concatenate(forecasts), index, n_weights)
