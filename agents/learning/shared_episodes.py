"""Variance reduction by common random numbers: several envs simulate the same episode."""

import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from agents.learning.rewards import TrainingShaping
from agents.vec_env import WindStorageVecEnv
from wind_storage_env.model.scenario import Scenario


class SharedEpisodeVecEnv(WindStorageVecEnv):
    """Groups of envs share their episodes, and use one another's rewards as a baseline.

    Each env receives its shaped reward less the mean of the others in its group. Those are in
    similar states, so the critic underestimates differences between states. Sharing therefore helps
    only if n-step returns cover most of a decision's effects.

    :param scenario: what every env simulates
    :param num_envs: the envs in all
    :param group_size: the envs that share each episode; at 1, each is paid its own reward
    :param price: as for `TrainingShaping`
    :param hindsight: as above
    """

    gates_together = False
    """Whether episodes are cut at whole periods, so that all envs' gates open in the same step."""

    def __init__(
        self,
        scenario: Scenario,
        num_envs: int,
        group_size: int,
        price: str | None = None,
        hindsight: bool = False,
    ) -> None:
        super().__init__(scenario, num_envs, info_keys=())
        # No network sees these rewards, and the shaping cancels their noise by step of delivery.
        self._envs.simulator.settlement = None
        self._shaping = TrainingShaping(self._envs.simulator, price, hindsight)
        self.groups = np.arange(num_envs) % max(num_envs // group_size, 1)
        self._others = np.maximum(np.bincount(self.groups)[self.groups] - 1, 1)

    def restart(self, seed: int) -> None:
        """Seed the groups from `seed` on, and stagger them by truncating their first episodes."""
        scenario = self.scenario
        rng = np.random.default_rng(seed + self.num_envs)
        shortest = min(scenario.timeline.first_round, scenario.steps)
        lengths = rng.integers(shortest, scenario.steps, self.groups.max() + 1, endpoint=True)
        if self.gates_together:
            lengths += -lengths % scenario.timeline.period
        first = [scenario.driver.sample(scenario, rng)[:n] for n in lengths]
        self._seeds = [seed + int(group) for group in self.groups]
        self.set_options([{"episode": first[group]} for group in self.groups])

    def step_wait(self) -> VecEnvStepReturn:
        """:return: the step's results, with each reward less the mean of its group's others"""
        observations, rewards, ended, infos = super().step_wait()
        others = (np.bincount(self.groups, rewards)[self.groups] - rewards) / self._others
        return observations, (rewards - others).astype(np.float32), ended, infos
