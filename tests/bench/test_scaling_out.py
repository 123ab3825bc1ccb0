import os
import random
import socket
import sys

import numpy as np
import pandas as pd
import pytest

import wind_storage_bench as bench
from wind_storage_bench import runner, scoring


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as local:
        yield local.scheduler_address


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


def test_a_cluster_outlives_a_lost_worker_and_reports_a_failed_task(cluster, tmp_path):
    def once():
        if not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)
        return os.getpid()

    outcome = runner.run({"once": once, "bad": lambda: 1 / 0}, study={}, cluster=cluster)
    assert outcome.results["once"] != os.getpid()
    assert outcome.failures == {"bad": "ZeroDivisionError: division by zero"}


def test_torchs_global_generator_is_seeded_for_each_task():
    torch = pytest.importorskip("torch")
    tasks = {key: lambda: torch.rand(1).item() for key in "ab"}
    both = runner.run(tasks, study={}).results
    torch.rand(1)
    assert runner.run({"b": tasks["b"]}, study={}).results["b"] == both["b"] != both["a"]


def test_a_scheduler_that_is_not_there_is_named(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(runner, "CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf, pytest.raises(ConnectionError, match="No Dask scheduler"):
        deaf.bind(("127.0.0.1", 0))
        runner.run({"a": int}, study={}, cluster=f"127.0.0.1:{deaf.getsockname()[1]}")


def test_a_cluster_without_dask_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ImportError, match=r"wind-storage-env\[cluster\]"):
        runner.run({"a": int}, study={}, cluster="unused")
