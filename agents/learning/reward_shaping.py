"""The reward that PPO and SAC learn from: potential-based shaping, and common random numbers.

It adds terms to the potential of `ShapedReward`. The potential is 0 at an episode's end and does
not depend on any action at its start, so it preserves the ranking of policies even if it uses
future prices.
"""

import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from agents.vec_env import WindStorageVecEnv
from wind_storage_env.model.episode import BUY, FORWARD, SELL, WIND
from wind_storage_env.model.kernel_arrays import ANCILLARY_PRICE, DUE, SOLD
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.simulation.shaping import Shaping
from wind_storage_env.simulation.simulator import Simulator
from wind_storage_env.support.checks import Array


class TrainingShaping(Shaping):
    """Moves each payment to the step in which its cost is incurred.

    Reserve capacity is paid as it is held, and not at its gate: a learner that discounts would
    otherwise offer too much.

    :param simulator: whose envs the rewards are of
    :param price: as for `ShapedReward`
    :param hindsight: value the wind and the open contracts at the middle of the real-time prices to
        come. Under one price, a contract's whole profit then comes in the step that signs it, and
        the battery's rewards are free of the spikes that hit the contracts.
    """

    def __init__(self, simulator: Simulator, price: str | None, hindsight: bool) -> None:
        super().__init__(simulator, "forward" if hindsight else price)
        self.hindsight = hindsight
        scenario = simulator.scenario
        is_idle = scenario.contract_range == (0, 0) and not scenario.ancillary_limit
        if is_idle and self.prices is None:  # nothing is ever owed, so only this step has a value
            self.ahead = self.ahead[:1]
            self.discounts = self.discounts[:1]

    def terms(self) -> tuple[Array, Array]:
        """:return: the value of this step's wind, and the potential"""
        wind, potential = super().terms()
        scenario = self.simulator.scenario
        if self.hindsight:
            real_time = (self._coming(BUY) + self._coming(SELL)) / 2
            spreads = (real_time - self._coming(FORWARD)) / scenario.reward_scale
            wind = wind + spreads[:, 0] * self._coming(WIND)[:, 0]
            potential = potential - (spreads * self._coming(DUE)) @ self.discounts
        if scenario.ancillary_limit:
            directions = 1 if scenario.ancillary_symmetric else 2
            for sold, price in zip(SOLD[:directions], ANCILLARY_PRICE, strict=False):
                payments = self._coming(sold) * self._coming(price) * scenario.step_hours
                potential = potential - payments @ self.discounts / scenario.reward_scale
        return wind, potential

    def _coming(self, row: int) -> Array:
        """A row of the table, by env and step of the pipeline; 0 past the episode's end."""
        envs = self.simulator.envs
        steps = envs["step"][:, None] + self.ahead
        inside = steps < envs["length"][:, None]
        return np.where(inside, self.simulator.table[steps * inside, row, self.env_numbers], 0.0)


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
