"""Simulate series, cut tasks, train the mixer's network and write its weights.

Run it again after an interruption, and it goes on from its last shard or epoch.
"""

import argparse
import zlib
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed, parallel_config
from tqdm import tqdm

from training.probes import column_names, fingerprint
from training.rows import FITS_PER_SHARD, shard_path, write_shard
from training.tasks import SHARES, VALIDATION

ROOT = Path(__file__).parents[1]
VALIDATION_SHARE = 0.03  # validation fits, as a share of the training fits

Shard = tuple[str, int]


def parse_arguments() -> argparse.Namespace:
    """Read the command line. The defaults give the shipped weights."""
    parser = argparse.ArgumentParser(prog="python -m training", description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="holds train/ and validation/")
    parser.add_argument("--work", type=Path, default=ROOT / "build/training", help="for shards")
    parser.add_argument("--out", type=Path, default=ROOT / "mrf_sktime/models/mixer/weights.npz")
    parser.add_argument("--fits", type=int, default=450_000, help="series to cut tasks from")
    parser.add_argument("--epochs", type=int, default=2, help="0 only cuts the tasks")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=2, help="processes, and PyTorch's threads")
    return parser.parse_args()


def plan_shards(fits: int) -> list[Shard]:
    """Return the kind and number of each shard. All kinds advance together."""
    total = sum(SHARES.values())
    shares = {kind: share / total for kind, share in SHARES.items()}
    planned = [
        ((number + 0.5) / share, kind, number)
        for kind, share in (shares | {VALIDATION: VALIDATION_SHARE}).items()
        for number in range(max(1, round(fits * share / FITS_PER_SHARD)))
    ]
    return [(kind, number) for _, kind, number in sorted(planned)]


def work_folder(root: Path, seed: int) -> Path:
    """Return a folder for this seed and these inputs, so that stale shards are never read."""
    marks = np.round(fingerprint(*column_names()), 3) + 0.0  # adding zero drops the sign of -0
    folder = root / f"seed {seed} inputs {zlib.crc32(marks.tobytes()):08x}"
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def write_shards(folder: Path, shards: list[Shard], data: Path, seed: int, jobs: int) -> None:
    """Write the shards that are not there yet."""
    missing = [shard for shard in shards if not shard_path(folder, *shard).exists()]
    with parallel_config("loky", inner_max_num_threads=1):
        written = Parallel(jobs, return_as="generator_unordered", batch_size=1)(
            delayed(write_shard)(folder, data, seed, *shard) for shard in missing
        )
        for _ in tqdm(written, "shards", total=len(missing)):
            pass


def main() -> None:
    """Run what is left to do."""
    options = parse_arguments()
    folder, shards = work_folder(options.work, options.seed), plan_shards(options.fits)
    write_shards(folder, shards, options.data, options.seed, options.jobs)
    if options.epochs:
        from training.fit import train  # cutting tasks needs no PyTorch

        train(folder, shards, options.epochs, options.seed, options.jobs, options.out)


if __name__ == "__main__":
    main()
