"""Wrappers that make the problem easier to learn, and leave its optimal policy as it is."""

from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np

from wind_storage_env.checks import Array, number
from wind_storage_env.episode import FORWARD, WIND
from wind_storage_env.observation import DUE
from wind_storage_env.scenario import Scenario
from wind_storage_env.simulator import Simulator, checked_action
from wind_storage_env.stepping import LENGTH, LEVEL, STEP


def balancing_level(scenario: Scenario, level: Array, imbalance: Array) -> Array:
    """The level at which the battery takes up the whole imbalance, before any limit."""
    reserve = scenario.reserve
    return (
        reserve
        + scenario.retention * (level - reserve)
        + np.maximum(imbalance, 0) * scenario.charge_efficiency
        + np.minimum(imbalance, 0) / scenario.discharge_efficiency
    )


class Shaping:
    """The two terms of the shaped reward, for every env of a simulator, in units of reward."""

    def __init__(self, simulator: Simulator, price: float | str | None = None) -> None:
        self.simulator, scenario = simulator, simulator.scenario
        if price is None:
            independent = scenario.statistics.independent or scenario.timeline.period == 1
            price = scenario.statistics.mean[FORWARD].mean() if independent else "forward"
        self.price = None if price == "forward" else number('price (or "forward")', price)
        self.ahead = np.arange(scenario.timeline.window - 1)
        self.discounts = scenario.discount**self.ahead
        self.envs = np.arange(simulator.size)[:, None]

    def terms(self) -> tuple[Array, Array]:
        """The worth of this step's wind, and the potential. Both are 0 once an episode ends."""
        table, state = self.simulator.table, self.simulator.state
        steps = state[:, STEP, None].astype(int) + self.ahead
        inside = steps < state[:, LENGTH, None]
        steps = steps * inside
        forward = table[steps, FORWARD, self.envs] if self.price is None else self.price
        price = inside * forward / self.simulator.scenario.reward_scale
        owed = (price * table[steps, DUE, self.envs]) @ self.discounts
        stored = state[:, LEVEL] * price.sum(1) / np.maximum(inside.sum(1), 1)
        return price[:, 0] * table[steps[:, 0], WIND, self.envs[:, 0]], stored - owed


class ShapedReward(gym.Wrapper[Array, Array, Array, Array], gym.utils.RecordConstructorArgs):
    """Takes the weather's noise out of the reward, and pays for a decision when it is made.

    The reward loses `price * wind`, which no action changes, and gains the discounted change of the
    potential `price * (level - discounted open contracts)`. On a given episode, every policy's
    discounted return changes by the same amount, provided that the agent's discount is the
    scenario's. `info["profit"]` stays the true profit.

    :param price: per MWh, or "forward" for each step's own forward price. The default is the mean
        forward price, or "forward" in auctions whose prices drift.
    """

    def __init__(self, env: gym.Env[Array, Array], price: float | str | None = None) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, price=price)
        super().__init__(env)
        self._shaping = Shaping(env.get_wrapper_attr("simulator"), price)

    def step(self, action: Array) -> tuple[Array, SupportsFloat, bool, bool, dict[str, Any]]:
        wind, before = self._shaping.terms()
        observation, reward, terminated, truncated, info = self.env.step(action)
        after = self._shaping.simulator.scenario.discount * self._shaping.terms()[1]
        return (
            observation,
            float(reward) + float((after - before - wind)[0]),
            terminated,
            truncated,
            info,
        )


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
        simulator = self._simulator
        values = checked_action(action, simulator.actions.shape[1:]).copy()
        if np.isfinite(values).all() and not simulator.ended[0]:  # otherwise the env objects
            now = simulator.table[int(simulator.state[0, STEP]), :, 0]
            values[-1] = offset_from_balance(
                simulator.scenario, simulator.state[0, LEVEL], now[WIND] - now[DUE], values[-1]
            )
        return values


def offset_from_balance(scenario: Scenario, level: Array, imbalance: Array, offset: Array) -> Array:
    """The env's battery action for `BalanceAction`'s."""
    share = balancing_level(scenario, level, imbalance) / (scenario.capacity or 1.0)
    return np.clip(2 * (np.clip(share, 0, 1) + np.clip(offset, -1, 1)) - 1, -1, 1)
