"""Wrappers that make the problem easier to learn, and leave its optimal policy as it is."""

from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np

from wind_storage_env.model.episode import FORWARD, WIND
from wind_storage_env.model.observation import DUE
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.simulation.simulator import Simulator, checked_action
from wind_storage_env.simulation.stepping import LENGTH, LEVEL, STEP
from wind_storage_env.support.checks import Array, number


def balancing_level(scenario: Scenario, level: Any, imbalance: Any) -> Any:
    """The level at which the battery takes up the whole imbalance, before any limit.

    It takes numpy arrays or torch tensors.
    """
    if scenario.retention != 1:
        level = scenario.reserve + scenario.retention * (level - scenario.reserve)
    gained, lost = scenario.charge_efficiency, 1 / scenario.discharge_efficiency
    return level + imbalance * lost + imbalance.clip(0, None) * (gained - lost)


def balanced_actions(simulator: Simulator, actions: Any) -> Array:
    """The actions of a simulator's envs for those of `BalanceAction`."""
    scenario, state = simulator.scenario, simulator.state
    actions = checked_action(actions, simulator.actions.shape).copy()
    if np.isfinite(actions).all() and not simulator.ended.any():  # otherwise the env objects
        now = simulator.table[state[:, STEP].astype(int), :, np.arange(simulator.size)]
        level = balancing_level(scenario, state[:, LEVEL], now[:, WIND] - now[:, DUE])
        share = (level / (scenario.capacity or 1.0)).clip(0, 1) + actions[:, -1].clip(-1, 1)
        actions[:, -1] = 2 * share.clip(0, 1) - 1
    return actions


class Shaping:
    """The two terms of the shaped reward, for every env of a simulator, in units of reward."""

    def __init__(self, simulator: Simulator, price: float | str | None = None) -> None:
        self.simulator, scenario = simulator, simulator.scenario
        statistics = scenario.statistics
        self.prices: Array | None = None  # by phase; None for the episode's own forward prices
        if price is None and (statistics.independent or scenario.timeline.period == 1):
            self.prices = statistics.mean[FORWARD]
        elif price not in (None, "forward"):
            self.prices = np.array([number('price (or "forward")', price)])
        self.ahead = np.arange(scenario.timeline.window - 1)
        self.discounts = scenario.discount**self.ahead
        self.envs = np.arange(simulator.size)[:, None]

    def terms(self) -> tuple[Array, Array]:
        """The worth of this step's wind, and the potential. Both are 0 once an episode ends."""
        table, state = self.simulator.table, self.simulator.state
        steps = state[:, STEP, None].astype(int) + self.ahead
        inside = steps < state[:, LENGTH, None]
        steps = steps * inside
        if self.prices is None:
            forward = table[steps, FORWARD, self.envs]
        else:
            forward = self.prices[steps % len(self.prices)]
        price = inside * forward / self.simulator.scenario.reward_scale
        owed = (price * table[steps, DUE, self.envs]) @ self.discounts
        if self.prices is None:  # holding energy is then paid each rise of the price as it comes
            stored = state[:, LEVEL] * price[:, 0]
        else:
            stored = state[:, LEVEL] * (price.sum(1) / np.maximum(inside.sum(1), 1))
        return price[:, 0] * table[steps[:, 0], WIND, self.envs[:, 0]], stored - owed

    def bonus(self, wind: Array, potential: Array) -> Array:
        """What to add to the rewards of the step that was just played, given `terms` before it."""
        return self.simulator.scenario.discount * self.terms()[1] - potential - wind


class ShapedReward(gym.Wrapper[Array, Array, Array, Array], gym.utils.RecordConstructorArgs):
    """Takes the weather's noise out of the reward, and pays for a decision when it is made.

    The reward loses `price * wind`, which no action changes, and gains the discounted change of the
    potential `price * (level - discounted open contracts)`. On a given episode, every policy's
    discounted return changes by the same amount, provided that the agent's discount is the
    scenario's. `info["profit"]` stays the true profit.

    :param price: per MWh, or "forward" for each step's own forward price. The default is the mean
        forward price at that time of day, or "forward" in auctions whose prices drift.
    """

    def __init__(self, env: gym.Env[Array, Array], price: float | str | None = None) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, price=price)
        super().__init__(env)
        self._shaping = Shaping(env.get_wrapper_attr("simulator"), price)

    def step(self, action: Array) -> tuple[Array, SupportsFloat, bool, bool, dict[str, Any]]:
        before = self._shaping.terms()
        observation, reward, terminated, truncated, info = self.env.step(action)
        reward = float(reward) + float(self._shaping.bonus(*before)[0])
        return observation, reward, terminated, truncated, info


class BalanceAction(gym.ActionWrapper[Array, Array, Array], gym.utils.RecordConstructorArgs):
    """Makes the battery's action an offset from balancing.

    At 0 the battery takes up as much of the imbalance as it can. At -1 and 1 the target lies one
    capacity below and above that, so every level can still be reached. Contracts are unchanged.
    """

    def __init__(self, env: gym.Env[Array, Array]) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self._simulator: Simulator = env.get_wrapper_attr("simulator")

    def action(self, action: Array) -> Array:
        values = checked_action(action, self._simulator.actions.shape[1:])
        return balanced_actions(self._simulator, values[None])[0]
