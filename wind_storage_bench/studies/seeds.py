"""Training several seeds of an agent through the runner."""

import tempfile
from functools import partial
from pathlib import Path

import agents
from wind_storage_bench.running.runner import run
from wind_storage_bench.scoring.identity import describe
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.folders import write_atomically

SEED_FOLDER = "seed-{}"


def train_seeds(
    algorithm: str,
    scenario: Scenario,
    seeds: range,
    *,
    steps: int | None,
    out: Path,
    jobs: int = 1,
    cluster: str | None = None,
    progress: bool = False,
) -> tuple[list[Path], dict[str, str]]:
    """Train several seeds of an agent, each into `out/seed-N`.

    :param algorithm: one of `agents.ALGORITHMS`
    :param scenario: what to train for
    :param seeds: the training seeds
    :param steps: env steps for each; None for as many as were tuned
    :param out: the folder, from which the same call resumes
    :param jobs: the number of processes
    :param cluster: the address of a Dask scheduler
    :param progress: show a bar on standard error
    :return: the finished folders, and why any other seed failed
    """
    study = {
        "kind": "training",
        "algorithm": algorithm,
        "scenario": describe(scenario),
        "steps": steps,
    }
    _ = scenario.statistics  # a record then travels with its data
    folders = {SEED_FOLDER.format(seed): seed for seed in seeds}
    tasks = {
        name: partial(
            _train, algorithm, scenario, steps, seed, None if cluster else out.resolve() / name
        )
        for name, seed in folders.items()
    }
    outcome = run(tasks, study=study, jobs=jobs, cluster=cluster, out=out, progress=progress)
    for name, files in outcome.results.items():
        for file, content in files.items():
            if not (out / name / file).resolve().is_relative_to((out / name).resolve()):
                raise ValueError(
                    f"{out} is damaged: it has a result for a file outside it, {file}."
                )
            write_atomically(out / name / file, content)
    return [out / name for name in outcome.results], outcome.failures


def _train(
    algorithm: str, scenario: Scenario, steps: int | None, seed: int, folder: Path | None
) -> dict[str, bytes]:
    """The files of a run. Given a `folder`, it keeps checkpoints there and resumes from them."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = folder or Path(scratch)
        agents.train(algorithm, scenario, steps=steps, seed=seed, out=folder)
        files = (path for path in folder.rglob("*") if path.is_file())
        return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}
