"""The two-stage stochastic programs of Sampat and Kumar's sections 3, 4.1 and 4.3."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from baselines.building.dispatch import Dispatch, as_paths, load_paths, simulate_plan
from baselines.planning import program
from baselines.planning.problem import Problem
from baselines.planning.solvers.choice import best_plan, decide
from baselines.statistics import half_width
from wind_storage_env.model.episode import Episode
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.scenarios.files import ScenarioLike, load_scenario
from wind_storage_env.support.checks import Array, whole

# The report's limits are hard. At this penalty a plan breaks one only if nothing else is feasible.
HARD_PENALTY = 1e6


def two_stage(scenario: Scenario, paths: Array, level: float | None = None) -> Problem:
    """The program with day-ahead positions as the first stage, and real-time trades as recourse.

    :param scenario: the battery, the market and the driver
    :param paths: shape (paths, 4, steps)
    :param level: at the start; by default the scenario's
    :return: the problem, with the report's hard limits
    """
    steps = np.arange(paths.shape[2])
    hard = scenario.replace(breach_penalty=HARD_PENALTY, timing="paper")
    start = scenario.start_level if level is None else level
    return Problem(hard, paths, start, np.zeros(len(steps)), 0 * steps, steps // scenario.block)


def _positions(problem: Problem, solver: str = "auto") -> Array:
    """The optimal positions, by step."""
    return decide(problem, solver).contracts[problem.shared]


def _levels(problem: Problem, positions: Array) -> Array:
    """Each path's best states of charge under given positions."""
    none = np.full(len(positions), -1)
    return best_plan(replace(problem, due=positions, signing=none, shared=none)).levels


def extensive_form(
    scenario: ScenarioLike, episodes: Sequence[Episode], *, solver: str = "auto"
) -> Dispatch:
    """Maximise the mean revenue over the paths, with day-ahead positions that they share.

    Each path's battery knows that path's whole future. These are the report's equations (5) to (9).

    :param scenario: a scenario, its name or its file
    :param episodes: equally likely paths of one length, which share their prices
    :param solver: "auto" decomposes by path, and "cvxpy" hands HiGHS the whole LP
    :return: the plan, as the env settles it
    """
    scenario = load_scenario(scenario)
    problem = two_stage(scenario, as_paths(scenario, episodes))
    positions = _positions(problem, solver)
    return simulate_plan(scenario, problem.paths, positions, _levels(problem, positions))


def deterministic(scenario: ScenarioLike, episode: Episode, *, solver: str = "auto") -> Dispatch:
    """The best plan for one known load: the linear program (1) to (4) of the report.

    :param scenario: a scenario, its name or its file
    :param episode: the wind and the prices, known in full
    :param solver: "auto" for the fast planners where they apply, or "cvxpy"
    :return: the plan, as the env settles it
    """
    return extensive_form(scenario, [episode], solver=solver)


def repeated_extensive_form(
    scenario: ScenarioLike,
    week: Episode,
    profiles: Any,
    *,
    paths: int = 50,
    repeats: int = 10,
    seed: int = 0,
) -> tuple[float, float, float]:
    """The extensive form's mean value over fresh sets of paths, and its 95% interval's ends.

    :param scenario: a scenario, its name or its file
    :param week: the episode whose prices all paths share
    :param profiles: loads in MWh a step, a row each, as from `weekly_profiles`
    :param paths: in each set
    :param repeats: the number of sets
    :param seed: for all random draws
    :return: the mean, the low end and the high end
    """
    scenario = load_scenario(scenario)
    values = [
        extensive_form(
            scenario, load_paths(week, profiles, paths, hour_steps=scenario.block, seed=seed + i)
        ).value
        for i in range(whole("repeats", repeats, 2))
    ]
    mean = float(np.mean(values))
    half = half_width(values)
    return mean, mean - half, mean + half


def mean_value_plan(scenario: ScenarioLike, episodes: Sequence[Episode]) -> Dispatch:
    """The positions that are best for the mean load, simulated on every path.

    :param scenario: a scenario, its name or its file
    :param episodes: equally likely paths of one length, which share their prices
    :return: the plan, as the env settles it
    """
    scenario = load_scenario(scenario)
    problem = two_stage(scenario, as_paths(scenario, episodes))
    positions = _positions(replace(problem, paths=problem.paths.mean(0, keepdims=True)))
    return simulate_plan(scenario, problem.paths, positions, _levels(problem, positions))


def perfect_information(scenario: ScenarioLike, episodes: Sequence[Episode]) -> Dispatch:
    """Each path with positions of its own: an upper bound on the extensive form.

    :param scenario: a scenario, its name or its file
    :param episodes: equally likely paths of one length, which share their prices
    :return: the plan, as the env settles it
    """
    scenario = load_scenario(scenario)
    paths = as_paths(scenario, episodes)
    problems = [two_stage(scenario, path[None]) for path in paths]
    positions = np.array([_positions(problem) for problem in problems])
    levels = np.vstack([_levels(*pair) for pair in zip(problems, positions, strict=True)])
    return simulate_plan(scenario, paths, positions, levels)


def restricted_states(scenario: ScenarioLike, episodes: Sequence[Episode]) -> Dispatch:
    """The extensive form with one state of charge for all paths at the end of each hour.

    A path then needs to know only the present hour's load, so this is a lower bound on `sddp`.

    :param scenario: a scenario, its name or its file
    :param episodes: equally likely paths of one length, which share their prices
    :return: the plan, as the env settles it
    """
    scenario = load_scenario(scenario)
    problem = two_stage(scenario, as_paths(scenario, episodes))
    plan = program.solve(
        problem, shared_levels=np.arange(scenario.block - 1, len(problem.due), scenario.block)
    )
    return simulate_plan(scenario, problem.paths, plan.contracts, plan.levels)


def values_of_information(scenario: ScenarioLike, episodes: Sequence[Episode]) -> dict[str, float]:
    """The value of the stochastic solution, and the expected value of perfect information.

    :param scenario: a scenario, its name or its file
    :param episodes: equally likely paths of one length, which share their prices
    :return: those two, as "stochastic_solution" and "perfect_information"
    """
    value = extensive_form(scenario, episodes).value
    return {
        "stochastic_solution": value - mean_value_plan(scenario, episodes).value,
        "perfect_information": perfect_information(scenario, episodes).value - value,
    }


def receding_horizon(
    scenario: ScenarioLike, episodes: Sequence[Episode], *, hours: int = 24, seed: int = 0
) -> Dispatch:
    """Receding-horizon control, on a path that takes each hour's load from a random episode.

    At each hour it solves the extensive form over the next `hours`, and carries out the first. As
    in the report's section 4.3, that hour's position is fixed only then. The policy
    `receding-horizon` obeys the env's lead time instead.

    :param scenario: a scenario, its name or its file
    :param episodes: equally likely paths of one length, which share their prices
    :param hours: the length of each plan
    :param seed: for all random draws
    :return: the plan, as the env settles it on that one path
    """
    scenario = load_scenario(scenario)
    paths = as_paths(scenario, episodes)
    block = scenario.block
    rng = np.random.default_rng(seed)
    reach = whole("hours", hours, 1) * block
    actual = paths[:1].copy()
    positions, levels = np.empty((2, 1, paths.shape[2]))
    for t in range(0, paths.shape[2], block):
        hour = slice(t, t + block)
        k = rng.integers(len(paths))
        problem = two_stage(scenario, paths[:, :, t : t + reach], levels[0, t - 1] if t else None)
        planned = _positions(problem)
        actual[0, :, hour] = paths[k, :, hour]
        positions[0, hour] = planned[:block]
        on_path = replace(problem, paths=problem.paths[k : k + 1])
        levels[0, hour] = _levels(on_path, planned)[0, :block]
    return simulate_plan(scenario, actual, positions, levels)
