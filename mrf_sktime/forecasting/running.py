"""Work on many fitted series, of which some may fail."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar

from mrf_sktime.core.naive_model import NaiveModel
from mrf_sktime.core.parallel import map_pieces
from mrf_sktime.forecasting.state import RunOptions, warn_of_failures
from mrf_sktime.panel.series_panel import SeriesPanel
from mrf_sktime.utils.stacks import gathered

Item = tuple[Any, ...]  # a model, its series, and whatever else the work on them needs
Result = TypeVar("Result")


def run_on_series(
    run: Callable[[Sequence[Item]], Result],
    items: Mapping[int, Item],
    stacks: list[list[int]] | None,
    panel: SeriesPanel,
    options: RunOptions,
    result: str,
    label: str | None = None,
) -> list[tuple[list[int], Result]]:
    """Run numbered series, in stacks or one by one; return places among them with their result.

    One that fails is an error that names it, or turns naive.
    """
    numbers, listed, errors = list(items), list(items.values()), {}
    pieces: list[Any] = map_pieces(run, listed, stacks, options.n_jobs, label, not panel.is_single)
    failed = [n for n, (_, outcome) in enumerate(pieces) if isinstance(outcome, Exception)]
    for piece in sorted(failed, key=lambda piece: pieces[piece][0]):
        [place], error = pieces[piece]
        if not options.lenient:
            raise panel.blame(numbers[place], error)
        errors[numbers[place]] = str(error)
        pieces[piece] = [place], run([(NaiveModel(), *listed[place][1:])])
    warn_of_failures(panel, errors, f"got the naive {result}")
    return pieces


def run_on_each(
    run: Callable[..., Result],
    items: Mapping[int, Item],
    panel: SeriesPanel,
    options: RunOptions,
    result: str,
    label: str | None = None,
) -> dict[int, Result]:
    """Like `run_on_series`, but return ``run(*item)`` for each series, by its number."""
    pieces = run_on_series(partial(_each, run), items, None, panel, options, result, label)
    return dict(zip(items, gathered(pieces, len(items)), strict=True))


def _each(run: Callable[..., Result], items: Sequence[Item]) -> list[Result]:
    return [run(*item) for item in items]
