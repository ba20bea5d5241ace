"""When workers are started. A made-up clock stands in for real time."""

import os
from itertools import count
from types import SimpleNamespace

import joblib
import pytest

from mrf_sktime.core import parallel


@pytest.fixture
def places(monkeypatch):
    """Run stacks that each seem to take some seconds, and tell which ran in this process."""

    def run(n_stacks, seconds, **settings):
        clock = count(0, seconds)
        monkeypatch.setattr(parallel, "START_SECONDS", 2)
        monkeypatch.setattr(parallel, "time", SimpleNamespace(perf_counter=clock.__next__))
        found = parallel.map_items(lambda n: (n, os.getpid()), range(n_stacks), 2, **settings)
        assert [number for number, _ in found] == list(range(n_stacks))
        return [process == os.getpid() for _, process in found]

    return run


def test_a_short_job_stays_in_the_calling_process(places):
    assert all(places(24, 0.1))


def test_a_long_job_goes_to_the_workers_after_its_first_batch(places):
    assert places(24, 1) == [True] + [False] * 23


def test_a_few_items_go_to_the_workers_at_once(places):
    assert not any(places(3, 0.1))


def test_many_short_calls_of_one_job_add_up(places):
    stopwatch = parallel.Stopwatch()
    calls = [places(2, 0.75, stopwatch=stopwatch) for _ in range(5)]
    assert calls == [[True, True]] * 3 + [[False, False]] * 2


def test_a_backend_that_is_running_already_gets_every_job(places, monkeypatch):
    monkeypatch.setattr(parallel.Stopwatch, "calls_for", None)
    with joblib.parallel_config(backend="threading"):
        assert all(places(24, 0.1))
