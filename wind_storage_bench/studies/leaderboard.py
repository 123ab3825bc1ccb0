"""The leaderboard: every policy on every env, under one fixed protocol."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import agents
import baselines
from wind_storage_bench.results.board import PROTOCOL, Board, Curve
from wind_storage_bench.scoring.entrants import prepare
from wind_storage_bench.studies.benchmark import benchmark
from wind_storage_bench.studies.seeds import SEED_FOLDER
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.scenarios.files import load_scenario
from wind_storage_env.support.checks import choice


def leaderboard(
    scenario: str | None = None,
    policies: Sequence[str] = (),
    *,
    episodes: int | None = None,
    bound: bool = True,
    out: Path | None = None,
    **running: Any,
) -> dict[str, Board]:
    """The board of one scenario or of all, with `policies` added wherever they can play.

    :param episodes: in place of the protocol's, for a quick look
    :param bound: include the certified bound and `sddp` where they apply
    :param running: `jobs`, `cluster` and `progress`
    """
    names = list(PROTOCOL) if scenario is None else [choice("scenario", scenario, PROTOCOL)]
    scenarios = {}
    for name in names:
        try:
            _ = (loaded := load_scenario(name)).statistics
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
        rows |= guests[name]
        result = benchmark(
            loaded,
            [label for labels in rows.values() for label in labels],
            episodes=count if episodes is None else episodes,
            bound=certified,
            out=out and out / name,
            **running,
        )
        curves = {row: found for row in rows if (found := _curves(rows[row], loaded))}
        boards[name] = Board(title, result, rows, curves)
    return boards


def _guests(
    policies: Sequence[str], scenarios: dict[str, Scenario]
) -> dict[str, dict[str, list[str]]]:
    """For each scenario, the rows of the added policies that can play it."""
    guests: dict[str, dict[str, list[str]]] = {name: {} for name in scenarios}
    for policy in policies:
        seeds = sorted(map(str, Path(policy).glob(SEED_FOLDER.format("*")))) or [policy]
        errors = []
        for name, scenario in scenarios.items():
            try:
                with warnings.catch_warnings(action="ignore"):  # the benchmark gives them
                    prepare(seeds[0], scenario, 0)
                guests[name][policy] = seeds
            except ValueError as error:
                errors.append(error)
        if len(errors) == len(scenarios):
            raise errors[0]
    return guests


def _curves(labels: list[str], scenario: Scenario) -> list[Curve]:
    """The learning curves of those agents that were trained on this very scenario."""
    learners = [label for label in labels if label.split(":")[0] not in baselines.policy_names()]
    with warnings.catch_warnings(action="ignore"):
        found = [prepare(label, scenario, 0).policy for label in learners]
    return [
        agent.curve
        for agent in found
        if isinstance(agent, agents.Agent) and agent.metadata["scenario"]["name"] == scenario.name
    ]
