"""The leaderboard: every policy on every env, under one fixed protocol."""

import warnings
from collections.abc import Sized
from pathlib import Path
from typing import Any

import agents
import baselines
from wind_storage_bench.results.board import PROTOCOL, Board, Curve
from wind_storage_bench.running.tasks import attempt
from wind_storage_bench.scoring.entrants import prepare
from wind_storage_bench.scoring.lineup import Entries, Entry, labelled, name_of, training_seeds
from wind_storage_bench.studies.benchmark import benchmark
from wind_storage_bench.studies.seeds import SEED_FOLDER
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.scenarios.files import load_scenario
from wind_storage_env.support.checks import choice


def leaderboard(
    scenario: str | None = None,
    policies: Entries = (),
    *,
    episodes: int | None = None,
    bound: bool = True,
    out: Path | None = None,
    **running: Any,
) -> dict[str, Board]:
    """The board of one scenario or of all, with `policies` added wherever they can play.

    :param scenario: the name of one board; by default all
    :param policies: entries of any kind that `benchmark` takes, and folders of `train --seeds`
    :param episodes: in place of the protocol's, for a quick look
    :param bound: include the certified bound and `sddp` where they apply
    :param out: a folder, which gets one for each board
    :param running: `jobs`, `cluster` and `progress`
    :return: the boards by their scenarios' names
    """
    names = list(PROTOCOL) if scenario is None else [choice("scenario", scenario, PROTOCOL)]
    scenarios = {}
    for name in names:
        try:
            loaded = load_scenario(name)
            _ = loaded.statistics  # this reads a record's data
            scenarios[name] = loaded
        except OSError as error:  # a record that cannot be downloaded
            if scenario is not None:
                raise
            warnings.warn(f"{name} is left out. {error}", stacklevel=2)
    guests = _guests(policies, scenarios)

    boards = {}
    for name, loaded in scenarios.items():
        title, count = PROTOCOL[name]
        certified = bound and loaded.statistics.independent and loaded.timeline.period == 1
        rows = {each: [each] for each in baselines.default_policies(loaded) + ["sddp"] * certified}
        for algorithm, seeds in agents.shipped(loaded).items():
            rows[algorithm] = [f"{algorithm}:seed={seed}" for seed in seeds]
        entries: dict[str, Entry] = {label: label for labels in rows.values() for label in labels}
        for row, members in guests[name].items():
            rows[row] = list(members)
            entries |= members
        result = benchmark(
            loaded,
            entries,
            episodes=count if episodes is None else episodes,
            bound=certified,
            out=out and out / name,
            **running,
        )
        curves = {row: _curves([entries[label] for label in rows[row]], loaded) for row in rows}
        curves = {row: found for row, found in curves.items() if found}
        boards[name] = Board(title, result, rows, curves)
    return boards


def _guests(
    policies: Entries, scenarios: dict[str, Scenario]
) -> dict[str, dict[str, dict[str, Entry]]]:
    """For each scenario, the rows of the added policies that can play it, each with its entries."""
    guests: dict[str, dict[str, dict[str, Entry]]] = {name: {} for name in scenarios}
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
                _audition(first, scenario, is_chosen=len(scenarios) == 1)
                guests[name][row] = members
            except ValueError as error:
                errors.append(error)
        if len(errors) == len(scenarios):
            raise errors[0]
    return guests


def _audition(entry: Entry, scenario: Scenario, is_chosen: bool) -> None:
    """Raise a `ValueError` unless a policy can play a board, which the user may have chosen."""
    with warnings.catch_warnings(action="ignore"):  # the benchmark gives them
        # A board that the user did not choose is a variation, whose units must be the policy's.
        entrant = prepare(entry, scenario, 0, base=None if is_chosen else scenario)
    if is_chosen or entrant.takes_batches:
        return
    # A function declares no spaces, so only playing shows which boards it fits.
    _, ending = attempt("audition", lambda: len(entrant.play(scenario, [0], 0)))
    if isinstance(ending, str):
        raise ValueError(f"{name_of(entry)} cannot play {scenario.name}. {ending}")


def _curves(entries: list[Entry], scenario: Scenario) -> list[Curve]:
    """The learning curves of those agents that were trained on this very scenario."""
    seeds = [seed for entry in entries for seed in training_seeds(entry)]
    learners = [seed for seed in seeds if str(seed).split(":")[0] not in baselines.policy_names()]
    with warnings.catch_warnings(action="ignore"):
        found = [prepare(seed, scenario, 0).policy for seed in learners]
    return [
        agent.curve
        for agent in found
        if isinstance(agent, agents.Agent) and agent.metadata["scenario"]["name"] == scenario.name
    ]
