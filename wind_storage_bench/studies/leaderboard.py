"""The leaderboard's fixed protocol, and the training of several seeds of an agent."""

import tempfile
import warnings
from collections.abc import Sequence, Sized
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import agents
import baselines
from baselines.bounds.information_relaxation import why_no_bound
from baselines.policies import schedule
from baselines.policies.lq import TUNED_WEIGHTS
from baselines.policies.steering import Steering
from baselines.sddp import rolling_market
from baselines.supported_rules import unhandled
from wind_storage_bench.results.leaderboard import (
    LEFT_OUT,
    PROTOCOL,
    REFERENCES,
    VARIANTS,
    Board,
    Training,
)
from wind_storage_bench.running.runner import StudyError, run
from wind_storage_bench.running.tasks import attempt
from wind_storage_bench.selection.identity import describe
from wind_storage_bench.selection.policies import Entries, Entry, labelled, name_of, training_seeds
from wind_storage_bench.selection.policy_loading import prepare
from wind_storage_bench.studies.benchmark import benchmark
from wind_storage_env.drivers.latent_checks import latent_model
from wind_storage_env.model.driver import Extras
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.scenarios.files import load_scenario
from wind_storage_env.support.checks import choice
from wind_storage_env.support.folders import write_atomically

SEED_FOLDER = "seed-{}"
MIN_CONTROLLED = 16  # episodes: with fewer, the slope on a control variate is too uncertain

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
    rerun: Sequence[str] = (),
    out: Path | None = None,
    **running: Any,
) -> dict[str, Board]:
    """One board or all, from the shipped scores, with `policies` added wherever they can run.

    :param scenario: the name of one board; by default all
    :param policies: entries of any kind that `benchmark` takes, and folders of `train --seeds`
    :param episodes: simulate every row on so many episodes, and leave the shipped scores aside
    :param bound: include the certified bound, the gaps to it and `sddp`, where they apply
    :param rerun: the built-in rows to simulate again, or `["all"]`. The shipped scores are
        rewritten with them.
    :param out: a folder, which gets a benchmark's folder for each board on which rows are simulated
    :param running: `jobs`, `cluster` and `progress`
    :return: the boards by their names
    """
    names = list(PROTOCOL) if scenario is None else [choice("scenario", scenario, PROTOCOL)]
    guests = {} if isinstance(policies, Sized) and not len(policies) else labelled(policies)
    if rerun and (guests or episodes is not None or not bound):
        raise ValueError(
            "--rerun rewrites the shipped scores, which follow the protocol: "
            "leave out --policies, --episodes and --no-bound."
        )
    scenarios = _scenarios(names) if guests or rerun or episodes is not None else {}
    added = _added_rows(guests, scenarios)
    if rerun:
        _rerun(scenarios, rerun, out, running)

    boards = {}
    for name in names:
        rows = added.get(name, {})
        if episodes is None:
            board = Board.shipped(name)
            if not bound:
                board = replace(board.without(["sddp"]), bound=None)
            if rows:
                board = _simulate(name, scenarios[name], rows, board, None, bound, out, **running)
            boards[name] = board
        elif name in scenarios:
            rows = built_in_rows(name, scenarios[name], with_sddp=bound) | rows
            boards[name] = _simulate(
                name, scenarios[name], rows, None, episodes, bound, out, **running
            )
    return boards


def board_scenario(name: str) -> Scenario:
    """The scenario of a board.

    :param name: the board's
    :return: the scenario, with a variant's settings
    """
    source, settings = VARIANTS.get(name, (name, {}))
    return load_scenario(source, **settings)


def _scenarios(names: list[str]) -> dict[str, Scenario]:
    """The boards' scenarios. Of several, those whose historical data cannot be had are left out."""
    scenarios = {}
    for name in names:
        try:
            scenario = board_scenario(name)
            _ = scenario.statistics  # this reads historical data
            scenarios[name] = scenario
        except (OSError, ValueError) as error:  # there is no network, or an extra is missing
            if len(names) == 1:
                raise
            warnings.warn(f"Nothing is simulated on {name}. {error}", stacklevel=3)
    return scenarios


def _rerun(
    scenarios: dict[str, Scenario], rerun: Sequence[str], out: Path | None, running: dict[str, Any]
) -> None:
    """Simulate built-in rows again on each board that has them, and rewrite its shipped scores."""
    built_in = {name: built_in_rows(name, scenario) for name, scenario in scenarios.items()}
    for row in rerun:
        choice("row", row, ["all", *sorted({row for rows in built_in.values() for row in rows})])
    is_whole = "all" in rerun
    for name, scenario in scenarios.items():
        if rows := {row: own for row, own in built_in[name].items() if is_whole or row in rerun}:
            known = None if is_whole else Board.shipped(name)
            board = _simulate(name, scenario, rows, known, None, True, out, **running)
            for label, reason in board.failures.items():
                raise StudyError(f"The scores of {name} are unchanged: {label} failed. {reason}")
            board.ship()


def _simulate(
    name: str,
    scenario: Scenario,
    rows: Rows,
    known: Board | None,
    episodes: int | None,
    bound: bool,
    out: Path | None,
    **running: Any,
) -> Board:
    """A benchmark of some rows as a board, together with any rows that are `known`."""
    count = PROTOCOL[name][1] if episodes is None else episodes
    result = benchmark(
        scenario,
        {label: entry for own in rows.values() for label, entry in own.items()},
        episodes=count,
        reference=REFERENCES.get(scenario.name, "newsvendor"),
        ceiling=known is None,
        bound=bound and why_no_bound(scenario) is None,
        out=out and out / name,
        **running,
    )
    board = Board.of(name, result, {row: list(own) for row, own in rows.items()})
    # What was done to historical data is no warning, and stays in the notes.
    routine = set(Extras(scenario.driver).notes(scenario)).difference(result.warnings)
    board = replace(
        board,
        rows={
            label: replace(row, trainings=trainings(list(rows[label].values()), scenario))
            for label, row in board.rows.items()
        },
        control=_reserve_price_luck(scenario, count),
        warnings=[note for note in result.notes if note not in routine],
    )
    return known.joined(board) if known else board


def _reserve_price_luck(scenario: Scenario, episodes: int) -> list[float] | None:
    """The control variate: each episode's mean price of upward reserve, less its expectation."""
    if not scenario.ancillary_limit or episodes < MIN_CONTROLLED:
        return None
    standard_normal = np.zeros((1, scenario.steps)), np.ones(scenario.steps)
    expected = latent_model(scenario).capacity_price("ancillary_up_price", *standard_normal)
    prices = np.array([scenario.sample(seed).ancillary_up_price for seed in range(episodes)])
    return list((prices - expected).mean(axis=1).tolist())


def built_in_rows(name: str, scenario: Scenario, with_sddp: bool = True) -> Rows:
    """The rows of the baselines and the shipped agents on a board.

    :param name: the board's
    :param scenario: its scenario
    :param with_sddp: include `sddp` where it can run, though it first trains for minutes
    :return: by each row's name, its entries by their labels
    """
    names = baselines.default_policies(scenario)
    if "lq" in names and scenario.name in TUNED_WEIGHTS:
        names.append(f"lq:level_weight={TUNED_WEIGHTS[scenario.name]:g}")
    if schedule.why_not(scenario) is None:
        names.append("schedule")
    if not unhandled(scenario, Steering.handles):
        names.append("steering")
    if with_sddp and rolling_market.why_not(scenario) is None:
        names.append("sddp")
    rows: Rows = {row: {row: row} for row in names if row not in LEFT_OUT.get(name, ())}
    for algorithm, seeds in agents.shipped(scenario, stock=True).items():
        labels = [f"{algorithm}:seed={seed}" for seed in seeds]
        rows[algorithm] = {label: label for label in labels}
    return rows


def _added_rows(policies: dict[str, Entry], scenarios: dict[str, Scenario]) -> dict[str, Rows]:
    """For each scenario, the rows of the added policies that suit it, each with its entries."""
    added: dict[str, Rows] = {name: {} for name in scenarios}
    for row, entry in policies.items():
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
        raise ValueError(f"{name_of(entry)} cannot run on {scenario.name}. {ending}")


def trainings(entries: list[Entry], scenario: Scenario) -> list[Training]:
    """How each of a row's agents was trained.

    :param entries: those of the row
    :param scenario: the board's
    :return: one for each training seed; nothing unless all of them tell
    """
    seeds = [seed for entry in entries for seed in training_seeds(entry)]
    if any(str(seed).split(":")[0] in baselines.policy_names() for seed in seeds):
        return []
    with warnings.catch_warnings(action="ignore"):  # the benchmark gave them
        policies = [prepare(seed, scenario, 0).policy for seed in seeds]
    if not all(isinstance(policy, agents.Agent) for policy in policies):
        return []
    found = []
    for agent in policies:
        facts = agent.metadata
        # On historical data a stock agent is validated on other stretches than the rest.
        is_comparable = not (agent.name in agents.STOCK and Extras(scenario.driver).is_record)
        is_at_home = facts["scenario"]["name"] == scenario.name
        curve = agent.curve if is_at_home and is_comparable else None
        found.append(Training(facts["seed"], facts["steps"], facts["seconds"], curve))
    return found
