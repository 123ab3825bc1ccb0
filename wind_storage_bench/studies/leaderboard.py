"""The leaderboard's fixed protocol, and the training of several seeds of an agent."""

import tempfile
import warnings
from collections.abc import Sized
from functools import partial
from pathlib import Path
from typing import Any

import agents
import baselines
from baselines.bounds.information_relaxation import why_no_bound
from baselines.policies import schedule
from baselines.policies.lq import TUNED_WEIGHTS
from baselines.sddp import rolling_market
from wind_storage_bench.results.leaderboard import PROTOCOL, Board, Training
from wind_storage_bench.running.runner import run
from wind_storage_bench.running.tasks import attempt
from wind_storage_bench.selection.identity import describe
from wind_storage_bench.selection.policies import Entries, Entry, labelled, name_of, training_seeds
from wind_storage_bench.selection.policy_loading import prepare
from wind_storage_bench.studies.benchmark import benchmark
from wind_storage_env.model.driver import Extras
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.scenarios.files import load_scenario
from wind_storage_env.support.checks import choice
from wind_storage_env.support.folders import write_atomically

SEED_FOLDER = "seed-{}"

Rows = dict[str, dict[str, Entry]]  # by each row's name, its entries by their labels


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


def leaderboard(
    scenario: str | None = None,
    policies: Entries = (),
    *,
    episodes: int | None = None,
    bound: bool = True,
    out: Path | None = None,
    **running: Any,
) -> dict[str, Board]:
    """The board of one scenario or of all, with `policies` added wherever they can run.

    :param scenario: the name of one board; by default all
    :param policies: entries of any kind that `benchmark` takes, and folders of `train --seeds`
    :param episodes: in place of the protocol's, for a quick look
    :param bound: include the certified bound, the gaps to it and `sddp`, where they apply
    :param out: a folder, which gets one for each board
    :param running: `jobs`, `cluster` and `progress`
    :return: the boards by their scenarios' names
    """
    names = list(PROTOCOL) if scenario is None else [choice("scenario", scenario, PROTOCOL)]
    scenarios = {}
    for name in names:
        try:
            loaded = load_scenario(name)
            _ = loaded.statistics  # this reads historical data
            scenarios[name] = loaded
        except OSError as error:  # a record that cannot be downloaded
            if scenario is not None:
                raise
            warnings.warn(f"{name} is left out. {error}", stacklevel=2)
    added = _added_rows(policies, scenarios)

    boards = {}
    for name, loaded in scenarios.items():
        title, count = PROTOCOL[name]
        rows = _built_in_rows(loaded, with_sddp=bound) | added[name]
        result = benchmark(
            loaded,
            {label: entry for members in rows.values() for label, entry in members.items()},
            episodes=count if episodes is None else episodes,
            bound=bound and why_no_bound(loaded) is None,
            out=out and out / name,
            **running,
        )
        labels = {row: list(members) for row, members in rows.items()}
        trainings = {row: _trainings(list(rows[row].values()), loaded) for row in rows}
        # What was done to historical data is no warning, and stays in the benchmark's notes.
        routine = set(Extras(loaded.driver).notes(loaded)).difference(result.warnings)
        serious = [note for note in result.notes if note not in routine]
        boards[name] = Board(title, result, labels, trainings, serious)
    return boards


def _built_in_rows(scenario: Scenario, with_sddp: bool) -> Rows:
    """The rows of the baselines and the shipped agents that can run on a scenario."""
    names = baselines.default_policies(scenario)
    if "lq" in names and scenario.name in TUNED_WEIGHTS:
        names.append(f"lq:level_weight={TUNED_WEIGHTS[scenario.name]:g}")
    if schedule.why_not(scenario) is None:
        names.append("schedule")
    if with_sddp and rolling_market.why_not(scenario) is None:
        names.append("sddp")
    rows: Rows = {name: {name: name} for name in names}
    for algorithm, seeds in agents.shipped(scenario, stock=True).items():
        labels = [f"{algorithm}:seed={seed}" for seed in seeds]
        rows[algorithm] = {label: label for label in labels}
    return rows


def _added_rows(policies: Entries, scenarios: dict[str, Scenario]) -> dict[str, Rows]:
    """For each scenario, the rows of the added policies that suit it, each with its entries."""
    added: dict[str, Rows] = {name: {} for name in scenarios}
    is_empty = isinstance(policies, Sized) and not len(policies)
    for row, entry in ({} if is_empty else labelled(policies)).items():
        members: dict[str, Entry] = {row: entry}
        if isinstance(entry, str | Path):
            folders = sorted(Path(entry).glob(SEED_FOLDER.format("*")))
            members = {str(folder): str(folder) for folder in folders} or members
        first = training_seeds(next(iter(members.values())))[0]
        errors = []
        for name, scenario in scenarios.items():
            try:
                _check_fits(first, scenario, is_chosen=len(scenarios) == 1)
                added[name][row] = members
            except ValueError as error:
                errors.append(error)
        if len(errors) == len(scenarios):
            raise errors[0]
    return added


def _check_fits(entry: Entry, scenario: Scenario, is_chosen: bool) -> None:
    """Raise a `ValueError` unless a policy can run on a board, which the user may have chosen."""
    with warnings.catch_warnings(action="ignore"):  # the benchmark gives them
        # A board that the user did not choose is a variation, whose units must be the policy's.
        prepared = prepare(entry, scenario, 0, base=None if is_chosen else scenario)
    if is_chosen or prepared.takes_batches:
        return
    # A function declares no spaces, so only running shows which boards it fits.
    _, ending = attempt("trial run", lambda: len(prepared.simulate(scenario, [0], 0)))
    if isinstance(ending, str):
        raise ValueError(f"{name_of(entry)} cannot play {scenario.name}. {ending}")


def _trainings(entries: list[Entry], scenario: Scenario) -> list[Training]:
    """How each of a row's agents was trained; nothing unless all of them tell."""
    seeds = [seed for entry in entries for seed in training_seeds(entry)]
    if any(str(seed).split(":")[0] in baselines.policy_names() for seed in seeds):
        return []
    with warnings.catch_warnings(action="ignore"):  # the benchmark gave them
        policies = [prepare(seed, scenario, 0).policy for seed in seeds]
    if not all(isinstance(policy, agents.Agent) for policy in policies):
        return []
    trainings = []
    for agent in policies:
        facts = agent.metadata
        curve = agent.curve if facts["scenario"]["name"] == scenario.name else None
        trainings.append(Training(facts["seed"], facts["steps"], facts["seconds"], curve))
    return trainings
