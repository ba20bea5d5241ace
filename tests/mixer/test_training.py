"""The training command, on a tiny corpus. Only the last test needs PyTorch."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mrf_sktime.models.mixer.network import MixerNetwork
from tests.helpers import seasonal
from training import rows
from training.tasks import SHARES, VALIDATION

KINDS = [*SHARES, VALIDATION]


@pytest.fixture(scope="module")
def corpus(tmp_path_factory):
    root = tmp_path_factory.mktemp("corpus")
    for part in ("train", "validation"):
        (root / part).mkdir()
        for freq, period in (("h", 24), ("D", 7), ("MS", 12)):
            values = seasonal(600, period).to_numpy()
            np.savez(root / part / freq, values=values, lengths=[600], freq=freq, sp=[period])
    return root


def shard(folder, corpus, kind, seed=0):
    rows.write_shard(folder, corpus, seed, kind, 0)
    return rows.read_shards([rows.shard_path(folder, kind, 0)])


@pytest.fixture(autouse=True)
def _small_shards(monkeypatch):
    monkeypatch.setattr(rows, "FITS_PER_SHARD", 2)


@pytest.mark.parametrize("kind", KINDS)
def test_the_seed_settles_a_shard(kind, corpus, tmp_path):
    first, again, other = (shard(tmp_path, corpus, kind, seed) for seed in (0, 0, 1))
    assert np.isfinite(first.inputs).all() and np.isfinite(first.actual).all()
    assert_array_equal(first.records, again.records)
    assert not np.array_equal(first.actual, other.actual)


def test_training_resumes_and_numpy_repeats_its_network(corpus, tmp_path, monkeypatch):
    torch = pytest.importorskip("torch")
    from training import fit, losses, network

    monkeypatch.setattr(fit, "BATCH", 32)
    held_out = [shard(tmp_path, corpus, kind) for kind in KINDS][-1]

    def train(name):
        fit.train(tmp_path, [(kind, 0) for kind in KINDS], 2, 0, 1, tmp_path / name)
        return MixerNetwork.read(tmp_path / name)

    whole = train("whole.npz")
    next(tmp_path.glob("*.pt")).unlink()
    scores = iter([losses.score, None])  # the second epoch breaks off
    with monkeypatch.context() as patch, pytest.raises(TypeError, match="not callable"):
        patch.setattr(fit, "score", lambda *arguments: next(scores)(*arguments))
        train("broken.npz")
    for name, layer in train("resumed.npz").layers.items():
        assert_array_equal(layer, whole.layers[name])

    twin = network.TorchNetwork(list(whole.candidates), list(whole.inputs))
    for name, layer in whole.layers.items():
        twin.layers[name].weight.data = torch.tensor(layer[:-1].T).float()
        twin.layers[name].bias.data = torch.tensor(layer[-1]).float()
    expected = twin(*losses.batch_of(held_out, slice(None))[:3])
    found = whole.mix(*(column.astype(float) for column in held_out[:3]))
    for name in ("weights", "quantiles", "mean"):
        assert_allclose(getattr(found, name), getattr(expected, name).detach(), atol=1e-4)
