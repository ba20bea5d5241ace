"""What the network is trained to lower, and its score on the held-out sources."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import huber_loss

from mrf_sktime.core.quantile_knots import LEARNED_LEVELS, SCORES
from mrf_sktime.core.series_arrays import MANY_ZEROS
from mrf_sktime.models.mixer.traits import length_input
from training.network import Output, TorchNetwork
from training.rows import Rows

LEVELS = torch.tensor(LEARNED_LEVELS, dtype=torch.float32)
DECILES = np.flatnonzero((LEARNED_LEVELS > 0.09) & (LEARNED_LEVELS < 0.91))
LOW, MIDDLE, HIGH = DECILES[[0, 4, -1]].tolist()
# The tails' losses are small by nature, so they count more. So does the median, as the forecast.
_emphasis = np.exp(SCORES[1:-1] ** 2 / 4) * np.where(LEARNED_LEVELS == 0.5, 10, 1)
EMPHASIS = torch.tensor(_emphasis / _emphasis.sum(), dtype=torch.float32)
WIDE = 10.0  # in units; a row whose 80% interval is this wide counts half
DISAGREEMENT_COST = 0.0005  # a mean of near candidates is safer than one of far ones that cancel
# With many zeros the mean is judged too, by its squared error up to so many typical changes.
MEAN_EMPHASIS, LARGEST_SQUARED = 2.0, 50.0
MEAN_DISAGREEMENT_COST = 0.1  # or the mean of rare sales would jitter from step to step
# Errors are measured by the past, so an item whose few sales were large by luck would count least,
# and forecasts would add up too high. Beyond this share of zeros, a row's volume gives it weight.
LUCKY_ZEROS, VOLUME_POWER, LARGEST_VOLUME = 0.64, 3.0, 3.0
# Below so many values, a step that is this many times the highest of them is left out. Such are
# simulated curves that rise from nothing, and they would give any few rising counts a huge tail.
FEW_VALUES, LARGEST_LEAP = 24, 10.0
# The median pays for leaving the blend, so it stays there if the blend lies within this central
# share of the distribution. That holds for quarters, years and series without dates, of which
# the corpus has few kinds.
CAUTION_LENGTHS = np.array([25, 300])
SEASONAL_CAUTION, PLAIN_CAUTION = (0.15, 0.0), (0.55, 0.12)
SCORED_ROWS = 16384


class Score(NamedTuple):
    """Geometric means over the sources, of losses over the blend's absolute error."""

    quantile_loss: float
    absolute_error: float
    coverage: float  # of the 80% interval, over all rows


def batch_of(rows: Rows, chosen: np.ndarray | slice) -> Rows:
    """Return some rows as single-precision tensors."""
    return Rows(*(torch.from_numpy(column[chosen]).float() for column in rows))


def _pinball(quantiles: Tensor, batch: Rows) -> Tensor:
    errors = batch.actual[:, None] - torch.maximum(quantiles, batch.floor[:, None])
    return 2 * torch.maximum(LEVELS * errors, (LEVELS - 1) * errors)


def _caution(batch: Rows, input_names: list[str]) -> Tensor:
    names = "length", "has a season", "has dates", "steps of quarters or more"
    lengths, seasons, dates, long_steps = (batch.inputs[:, input_names.index(n)] for n in names)
    seasonal, plain = (
        torch.from_numpy(np.interp(lengths, length_input(CAUTION_LENGTHS), shares)).float()
        for shares in (SEASONAL_CAUTION, PLAIN_CAUTION)
    )
    is_unfamiliar = ((dates == 0) | (long_steps > 0)) & (batch.zeros <= MANY_ZEROS)
    return is_unfamiliar * torch.where(seasons > 0, seasonal, plain)


def _leaps(batch: Rows, network: TorchNetwork) -> Tensor:
    highest = batch.offsets[:, network.candidates.index("highest of 127")] - batch.floor
    is_young = batch.inputs[:, network.inputs.index("length")] < length_input(FEW_VALUES)
    return is_young & (batch.actual - batch.floor > LARGEST_LEAP * highest)


def training_loss(output: Output, batch: Rows, network: TorchNetwork) -> Tensor:
    """Return the batch's mean loss. But for leaps, no row's weight looks at its own outcome."""
    quantiles = output.quantiles
    width = (quantiles[:, HIGH] - quantiles[:, LOW]).detach()
    losses = _pinball(quantiles, batch) @ EMPHASIS + DISAGREEMENT_COST * output.disagreement

    caution = _caution(batch, network.inputs)
    losses = losses + caution * EMPHASIS[MIDDLE] * quantiles[:, MIDDLE].abs()

    unit = batch.unit.clamp(max=2)
    errors = output.mean * unit, batch.actual * unit
    squared = 2 * huber_loss(*errors, reduction="none", delta=LARGEST_SQUARED)
    squared = squared + MEAN_DISAGREEMENT_COST * unit * output.mean_disagreement
    power = VOLUME_POWER * (batch.zeros - LUCKY_ZEROS).relu()
    squared = squared * batch.volume.clamp(max=LARGEST_VOLUME) ** power
    losses = losses + MEAN_EMPHASIS * (batch.zeros > MANY_ZEROS) * squared
    return (losses * ~_leaps(batch, network) / (1 + width / WIDE)).mean()


@torch.no_grad()
def score(network: TorchNetwork, rows: Rows) -> Score:
    """Compare the network with the blend, in the units of each series' changes."""
    parts = []
    for start in range(0, len(rows.actual), SCORED_ROWS):
        batch = batch_of(rows, slice(start, start + SCORED_ROWS))
        quantiles = network(batch.inputs, batch.records, batch.offsets).quantiles
        losses = _pinball(quantiles, batch)
        inside = (quantiles[:, LOW] <= batch.actual) & (batch.actual <= quantiles[:, HIGH])
        parts.append(torch.stack([losses[:, DECILES].mean(1), losses[:, MIDDLE], inside]))
    *losses, inside = torch.cat(parts, 1).numpy()
    # One task with a break that nobody could foresee must not decide for its whole source.
    blend = np.abs(rows.actual)
    task_error = np.bincount(rows.task, blend * rows.unit) / np.maximum(np.bincount(rows.task), 1)
    weights = rows.unit / np.sqrt(1 + task_error[rows.task] ** 2)
    sources = np.unique(rows.source, return_inverse=True)[1]
    ratios = [
        np.bincount(sources, weights * each) / np.bincount(sources, weights * blend)
        for each in losses
    ]
    return Score(*np.exp(np.log(ratios).mean(axis=1)).tolist(), float(inside.mean()))
