"""Wrappers that make the problem easier to learn, and leave its optimal policy as it is.

Each takes a single env or a vector env.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, SyncVectorEnv, VectorEnv

from wind_storage_env.simulation.shaping import (
    Shaping,
    balanced_actions,
    balancing_share,
    checked_price,
    offset_actions,
)
from wind_storage_env.simulation.simulator import Simulator, checked_action
from wind_storage_env.support.checks import Array
from wind_storage_env.vector import WindStorageVectorEnv


class ShapedReward(gym.Wrapper[Array, Array, Array, Array], gym.utils.RecordConstructorArgs):
    """Takes the weather's noise out of the reward, and pays for a decision when it is made.

    The reward loses `price * wind`, which no action changes, and gains the discounted change of the
    potential `price * (level - discounted open contracts)`. On a given episode, every policy's
    discounted return changes by the same amount, provided that the agent's discount is the
    scenario's. `info["profit"]` stays the true profit.

    :param env: a single env, or a vector env, for which the result is a vector wrapper
    :param price: per MWh, or "forward" for each step's own forward price. The default is the mean
        forward price at that time of day, or "forward" in auctions whose prices drift.
    :param args: for a subclass's own use
    :param kwargs: likewise
    """

    def __new__(cls, env: Any = None, price: Any = None, *args: Any, **kwargs: Any) -> Any:
        # Pickle and copy call this with no arguments.
        if isinstance(env, VectorEnv):
            return VectorShapedReward(env, price, *args, **kwargs)
        return super().__new__(cls)

    def __init__(self, env: gym.Env[Array, Array], price: float | str | None = None) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, price=price)
        super().__init__(env)
        self._shaping = Shaping(env.get_wrapper_attr("simulator"), price)

    def step(self, action: Array) -> tuple[Array, SupportsFloat, bool, bool, dict[str, Any]]:
        """Simulate one step.

        :param action: the env's own
        :return: what the env returns, with the shaped reward
        """
        before = self._shaping.terms()
        observation, reward, terminated, truncated, info = self.env.step(action)
        reward = float(reward) + float(self._shaping.bonus(*before)[0])
        return observation, reward, terminated, truncated, info


class BalanceAction(gym.ActionWrapper[Array, Array, Array], gym.utils.RecordConstructorArgs):
    """Makes the battery's action an offset from balancing.

    At 0 the battery takes up as much of the imbalance as it can. At -1 and 1 the target lies one
    capacity below and above that, so every state of charge can still be reached. The rest is
    unchanged.

    :param env: a single env, or a vector env, for which the result is a vector wrapper
    :param args: for a subclass's own use
    :param kwargs: likewise
    """

    def __new__(cls, env: Any = None, *args: Any, **kwargs: Any) -> Any:
        if isinstance(env, VectorEnv):
            return VectorBalanceAction(env, *args, **kwargs)
        return super().__new__(cls)

    def __init__(self, env: gym.Env[Array, Array]) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self._simulator: Simulator = env.get_wrapper_attr("simulator")

    def action(self, action: Array) -> Array:
        """Convert an action.

        :param action: the env's own, with the offset from balancing in place of the state of charge
        :return: the env's own action
        """
        values = checked_action(action, self._simulator.actions.shape[1:])
        return balanced_actions(self._simulator, values[None])[0]


class VectorShapedReward(gym.vector.VectorWrapper):
    """What `ShapedReward` makes of a vector env. It has the same arguments."""

    def __init__(self, env: VectorEnv, price: float | str | None = None) -> None:
        super().__init__(env)
        self._weights = partial(_bonus_weights, price=price)
        # A bad price is refused here: an error in a worker process would end that worker.
        checked_price(price)
        _check_kind(env)
        mode = AutoresetMode(env.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP))
        self._resets_in_next_step = mode is AutoresetMode.NEXT_STEP
        self._resetting = np.zeros(env.num_envs, bool)  # the envs whose next step is a reset

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """The vector env's reset."""
        mask = (options or {}).get("reset_mask", True)  # Gymnasium's own envs take it out
        result = self.env.reset(seed=seed, options=options)
        self._resetting &= ~np.asarray(mask, bool)
        return result

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        """The vector env's step, with the shaped rewards."""
        weights = _ask_simulators(self.env, self._weights)
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        done = terminated | truncated
        carried_out = _carried_out(info)
        if "final_info" in info:  # same-step autoreset: `info` does not cover these envs
            carried_out[done] = _carried_out(info["final_info"])[done]
        bonus = np.where(self._resetting, 0.0, (weights * carried_out).sum(1))
        self._resetting = done & self._resets_in_next_step
        return observations, rewards + bonus, terminated, truncated, info


class VectorBalanceAction(gym.vector.VectorActionWrapper):
    """What `BalanceAction` makes of a vector env."""

    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
        _check_kind(env)
        self._layout = _ask_simulators(env, _action_layout)[0]

    def actions(self, actions: Array) -> Array:
        """The envs' own actions for `actions`."""
        return offset_actions(self._layout, actions, _ask_simulators(self.env, balancing_share))


def _check_kind(envs: VectorEnv) -> None:
    if not isinstance(envs.unwrapped, WindStorageVectorEnv | SyncVectorEnv | AsyncVectorEnv):
        raise ValueError(
            f"This wrapper takes a vector env from gym.make_vec, got {envs.unwrapped!r}. "
            "Wrap each single env instead."
        )


def _ask_simulators(envs: VectorEnv, question: Callable[[Simulator], Array]) -> Array:
    """The answers of the native env's one simulator, or of each single env's, as one array."""
    base: Any = envs.unwrapped
    if isinstance(base, WindStorageVectorEnv):
        return question(base.simulator)
    return np.concatenate(base.call("_ask_simulator", question))


def _bonus_weights(simulator: Simulator, price: float | str | None) -> Array:
    return Shaping(simulator, price).bonus_weights()


def _action_layout(simulator: Simulator) -> Array:
    return np.array([simulator.scenario.actions])


def _carried_out(info: dict[str, Any]) -> Array:
    """What `Shaping.bonus_weights` are the weights of."""
    return np.column_stack([np.ones(len(info["level"])), info["level"], info["contract"]])
