"""Train the network on the shards, and write a moving average of its weights."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch
from torch.optim.swa_utils import AveragedModel, get_ema_multi_avg_fn

from mrf_sktime.models.mixer.network import LAYER_PREFIX, MixerNetwork
from training.losses import batch_of, score, training_loss
from training.muon import Muon
from training.network import TorchNetwork
from training.probes import column_names, fingerprint
from training.rows import Rows, read_shards, shard_path
from training.tasks import VALIDATION

BATCH, LEARNING_RATE, WEIGHT_DECAY, LARGEST_GRADIENT = 2048, 1.4e-3, 0.2, 1.0
WARM_UP = 0.02  # this share of the steps raises the learning rate, and the rest lower it to zero
AVERAGED_SHARE = 0.05  # the weights are a moving average over about this share of the steps


def train(
    folder: Path, shards: list[tuple[str, int]], epochs: int, seed: int, threads: int, out: Path
) -> None:
    """Run the epochs that are left, and write the weights."""
    torch.set_num_threads(threads)
    torch.set_flush_denormal(True)
    torch.manual_seed(seed)
    rows = read_shards([shard_path(folder, *each) for each in shards if each[0] != VALIDATION])
    held_out = read_shards([shard_path(folder, *each) for each in shards if each[0] == VALIDATION])
    print(f"{rows.task[-1] + 1:,} tasks with {len(rows.actual):,} steps")
    steps = epochs * (len(rows.actual) // BATCH)
    network = TorchNetwork(*column_names())
    average = AveragedModel(
        network, multi_avg_fn=get_ema_multi_avg_fn(1 - 1 / max(AVERAGED_SHARE * steps, 1))
    )
    optimisers = _optimisers(network)
    parts = {"network": network, "average": average} | optimisers
    checkpoint, done = folder / f"{len(shards)} shards {epochs} epochs.pt", 0
    if checkpoint.exists():
        saved = torch.load(checkpoint)
        done = saved["epochs"]
        for name, part in parts.items():
            part.load_state_dict(saved[name])

    for epoch in range(done, epochs):
        batches = _batches(rows, np.random.default_rng([seed, epoch]))
        for step, batch in enumerate(batches, epoch * steps // epochs):
            network.zero_grad()
            output = network(batch.inputs, batch.records, batch.offsets)
            training_loss(output, batch, network).backward()
            torch.nn.utils.clip_grad_norm_(network.parameters(), LARGEST_GRADIENT)
            share = min((step + 1) / (WARM_UP * steps), 1 - step / steps)
            for optimiser in optimisers.values():
                optimiser.param_groups[0]["lr"] = share * LEARNING_RATE
                optimiser.step()
            average.update_parameters(network)
        print(f"epoch {epoch + 1}: {score(average.module, held_out)}", flush=True)
        state = {name: part.state_dict() for name, part in parts.items()}
        torch.save(state | {"epochs": epoch + 1}, checkpoint.with_suffix(".part"))
        checkpoint.with_suffix(".part").replace(checkpoint)
    write_weights(average.module.export(), out)


def _optimisers(network: TorchNetwork) -> dict[str, torch.optim.Optimizer]:
    matrices = [network.layers[name].weight for name in network.trunk]
    others = [each for each in network.parameters() if not any(each is m for m in matrices)]
    adam = torch.optim.AdamW(others, LEARNING_RATE, (0.9, 0.98), weight_decay=WEIGHT_DECAY)
    return {"muon": Muon(matrices, LEARNING_RATE, WEIGHT_DECAY), "adam": adam}


def _batches(rows: Rows, rng: np.random.Generator) -> Iterator[Rows]:
    order = rng.permutation(len(rows.actual))
    whole = order[: len(order) // BATCH * BATCH].reshape(-1, BATCH)
    return (batch_of(rows, chosen) for chosen in whole)


def write_weights(network: MixerNetwork, path: Path) -> None:
    """Write a network, and what it reads from the probes today."""
    candidates, inputs = list(network.candidates), list(network.inputs)
    with path.open("wb") as file:
        np.savez_compressed(
            file,
            candidates=candidates,
            inputs=inputs,
            fingerprint=fingerprint(candidates, inputs).astype(np.float32),
            **{LAYER_PREFIX + name: layer for name, layer in network.layers.items()},
        )
