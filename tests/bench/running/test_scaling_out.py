import os
import random
import signal
import socket
import subprocess
import sys
import time
from functools import partial

import numpy as np
import pandas as pd
import pytest

import agents
import wind_storage_bench as bench
from wind_storage_bench.measuring import metrics as scoring
from wind_storage_bench.running import runner, workers
from wind_storage_bench.studies.leaderboard import train_seeds


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """The manual's scheduler and two workers. None of Dask's threads is in the tests' process."""
    distributed = pytest.importorskip("distributed")
    file = str(tmp_path_factory.mktemp("dask") / "scheduler.json")
    local = "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0 --scheduler-file"
    started = [
        subprocess.Popen([sys.executable, "-m", "dask", *f"{words} {local}".split(), file])
        for words in ("scheduler --port 0", "worker --nworkers 2 --nthreads 1")
    ]
    try:
        with distributed.Client(scheduler_file=file, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            address = client.scheduler.address
        yield address
    finally:
        for process in reversed(started):
            process.terminate()
            process.wait(60)


@pytest.fixture
def study(short, monkeypatch):
    """Three chunks for each of several policies that sample."""
    monkeypatch.setattr(scoring, "CHUNK_DECISIONS", 48)

    class Noisy:
        def __init__(self):
            self.rng = np.random.default_rng(1)

        def predict(self, observation, **_):
            shape = (len(observation), 2)
            noise = np.random.rand(*shape) + random.random()  # noqa: NPY002
            return self.rng.uniform(-1, 0, shape) + noise / 2, None

    policies = ["random", "stochastic-mpc:samples=4:horizon=8", Noisy()]
    return lambda **options: bench.benchmark(short, policies, episodes=6, **options).scores


def test_scores_are_the_same_for_any_number_of_jobs(study):
    pd.testing.assert_frame_equal(study(jobs=2), study(), check_exact=True)


def test_scores_are_the_same_on_a_cluster(study, cluster):
    pd.testing.assert_frame_equal(study(cluster=cluster), study(), check_exact=True)


def test_nothing_else_draws_on_a_tasks_generator_on_a_cluster(cluster):
    def draw(pause):
        time.sleep(pause)  # a worker's heartbeat draws twice a second
        return random.random()

    there = runner.run({"a": partial(draw, 1.5)}, study={}, cluster=cluster)
    assert there.results == runner.run({"a": partial(draw, 0)}, study={}).results


def test_training_on_a_cluster_gives_the_same_agent(cluster, short, tmp_path):
    pytest.importorskip("torch")
    (folder,), _ = train_seeds(
        "pathwise", short, range(1), steps=500, out=tmp_path, cluster=cluster
    )
    here = agents.train("pathwise", short, steps=500)
    assert agents.load(folder).curve["gain"] == here.curve["gain"]
    assert here.curve["gain"][0] != here.curve["gain"][-1]


def test_a_cluster_outlives_a_lost_worker_and_reports_failed_tasks(cluster, tmp_path):
    def kill_once(name, victim):
        if not (tmp_path / name).exists():
            (tmp_path / name).touch()
            os.kill(victim(), signal.SIGKILL)
            time.sleep(60)
        return name

    tasks = {
        "worker": partial(kill_once, "worker", os.getppid),
        "process": partial(kill_once, "process", os.getpid),
        "bad": lambda: 1 / 0,
        "crash": partial(os._exit, 1),
    }
    outcome = runner.run(tasks, study={}, cluster=cluster)
    assert outcome.results == {"worker": "worker", "process": "process"}
    assert outcome.failures == {"bad": "ZeroDivisionError: division by zero", "crash": workers.DIED}


def test_torchs_global_generator_is_seeded_for_each_task():
    torch = pytest.importorskip("torch")
    tasks = {key: lambda: torch.rand(1).item() for key in "ab"}
    both = runner.run(tasks, study={}).results
    torch.rand(1)
    assert runner.run({"b": tasks["b"]}, study={}).results["b"] == both["b"] != both["a"]


def test_a_scheduler_that_is_not_there_is_named(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf, pytest.raises(ConnectionError, match="No Dask scheduler"):
        deaf.bind(("127.0.0.1", 0))
        runner.run({"a": int}, study={}, cluster=f"127.0.0.1:{deaf.getsockname()[1]}")


def test_a_cluster_without_dask_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ImportError, match=r"wind-storage-env\[cluster\]"):
        runner.run({"a": int}, study={}, cluster="unused")
