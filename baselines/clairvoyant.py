"""The best that can be done on an episode that is known in advance."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from baselines.planning import SOLVERS, program, sweep
from baselines.planning.problem import Plan, Problem
from baselines.policy import Policy
from wind_storage_env.model.episode import Episode
from wind_storage_env.model.observation import View
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.scenarios.files import ScenarioLike, load_scenario
from wind_storage_env.support.checks import Array, choice


def _sweeps(scenario: Scenario, solver: str, exact: bool) -> bool:
    return choice("solver", solver, SOLVERS) != "cvxpy" and not exact and scenario.block == 1


def clairvoyant_bound(
    scenario: ScenarioLike, episode: Episode, *, solver: str = "auto", exact: bool = False
) -> float:
    """The best score on `episode`, which no sequence of actions beats.

    Where losses meet negative prices this is the LP's relaxation, in which the battery burns energy
    by charging and discharging at once, and so lies above what can be played.

    :param solver: "auto" for the exact sweep wherever contracts are single steps, or "cvxpy"
    :param exact: solve the mixed-integer program, which forbids that burning
    """
    scenario = load_scenario(scenario)
    problem = Problem.of_episode(scenario, episode)
    if _sweeps(scenario, solver, exact):
        return float(sweep.values(problem)[0])
    return program.solve(problem, exact).value


class Clairvoyant(Policy):
    """Plays the plan of `clairvoyant_bound`. `rollout` and the benchmark show it the episode.

    :param episode: the episode that it will be asked about, outside those two
    :param env: or an env, whose current episode it reads, as for SB3's `evaluate_policy`
    """

    name = "clairvoyant"

    def __init__(
        self,
        scenario: Scenario,
        seed: int = 0,
        episode: Episode | None = None,
        env: Any = None,
        solver: str = "auto",
        exact: bool = False,
    ) -> None:
        super().__init__(scenario, seed)
        self.env, self.exact, self._sweeps = env, exact, _sweeps(scenario, solver, exact)
        self.foresee([] if episode is None else [episode])

    def foresee(self, episodes: Sequence[Episode]) -> None:
        """Plan for these episodes: one for each row of the observations to come."""
        problems = [Problem.of_episode(self.scenario, episode) for episode in episodes]
        plans: list[Plan] = [
            sweep.solve(problem) if self._sweeps else program.solve(problem, self.exact)
            for problem in problems
        ]
        self._episodes = list(episodes)
        self._winds = np.array([episode.wind for episode in episodes])
        self._levels = np.array([plan.levels[0] for plan in plans])
        past_end = (0, self.scenario.timeline.window)
        self._contracts = np.array([np.pad(plan.contracts[0], past_end) for plan in plans])

    def decide(self, view: View) -> tuple[Array, Array]:
        if self.env is not None and self._episodes != [self.env.unwrapped.episode]:
            self.foresee([self.env.unwrapped.episode])
        t = self._winds.shape[-1] - view.steps_left
        shown = t >= 0 and len(self._episodes) in (1, len(view))
        tolerance = 1e-4 * self.scenario.observations.scale[0]
        if not shown or np.any(
            abs(self._winds[:, t] - view.wind) > tolerance + 1e-4 * abs(view.wind)
        ):
            raise ValueError(
                "The clairvoyant was not shown this episode. Play it with rollout or benchmark, "
                "or make it with episode=... or env=..."
            )
        scenario = self.scenario
        contracts = self._contracts[
            :, t + scenario.lead : t + scenario.timeline.window : scenario.block
        ]
        return contracts, self._levels[:, t]
