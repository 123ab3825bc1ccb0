"""A Stable-Baselines3 `VecEnv` that steps all its envs in one compiled call."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from wind_storage_env.model.fields import INFO
from wind_storage_env.scenarios.files import ScenarioLike
from wind_storage_env.simulation.registration import (
    MAKE_A_NEW_ENV,
    RESET_OPTIONS,
    HasFixedScenario,
    warn_if_scored,
)
from wind_storage_env.simulation.shaping import Shaping, balanced_actions
from wind_storage_env.support.checks import Array, choice
from wind_storage_env.vector import WindStorageVectorEnv
from wind_storage_env.wrappers import BalanceAction, ShapedReward

__all__ = ["WindStorageVecEnv"]  # apart from the package's, which needs no torch


class WindStorageVecEnv(HasFixedScenario, VecEnv):
    """`num_envs` envs for Stable-Baselines3, stepped by one compiled call.

    After `seed(k)`, env i simulates the same episodes as a single env seeded with k + i.

    :param scenario: a scenario, its name or its file
    :param num_envs: the envs side by side
    :param shaped: give the reward of `ShapedReward`
    :param balance: take the action of `BalanceAction`
    :param info_keys: the entries of each env's `info`; all by default, which is most of a step's
        cost
    :param overrides: settings of the scenario to change
    """

    def __init__(
        self,
        scenario: ScenarioLike = "pjm-blocks",
        num_envs: int = 64,
        *,
        shaped: bool = False,
        balance: bool = False,
        info_keys: Sequence[str] = INFO,
        **overrides: Any,
    ) -> None:
        envs = WindStorageVectorEnv(num_envs, scenario, AutoresetMode.DISABLED, **overrides)
        if "period" not in overrides:
            warn_if_scored(envs.scenario)
        self._envs = envs
        self.scenario = envs.scenario
        self.render_mode = None
        self.observation_names = envs.observation_names
        self._shaping = Shaping(envs.simulator) if shaped else None
        self._balance = balance
        known = self.scenario.info_keys
        self._keys = None  # all those of the scenario, which a reset may change
        if info_keys is not INFO:
            self._keys = [choice("info key", key, known) for key in info_keys]
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def reset(self) -> Array:
        """Start every env anew, with any options of `set_options`. All share one `scenario`.

        :return: the first observations
        """
        keys = {choice("reset option", key, RESET_OPTIONS) for own in self._options for key in own}
        options = {key: [own.get(key) for own in self._options] for key in keys}
        observations, _ = self._envs.reset(seed=self._seeds, options=options)
        if self._envs.scenario is not self.scenario:
            self._scenario = self._envs.scenario
            self._shaping = self._shaping and Shaping(self._envs.simulator)
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: Array) -> None:
        """:param actions: one for each env, which `step_wait` applies"""
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        """Step every env, and reset those that end.

        :return: the observations, the rewards, which envs ended, and each env's info. That of an
            env that ended has its `terminal_observation`.
        """
        envs = self._envs
        actions = self._actions
        shaping = self._shaping
        before = shaping and shaping.terms()
        if self._balance:
            actions = balanced_actions(envs.simulator, actions)
        observations, rewards, ended, _, info = envs.step(actions)
        if shaping and before:
            rewards += shaping.bonus(*before)
        infos: list[dict[str, Any]] = [{"TimeLimit.truncated": False} for _ in range(self.num_envs)]
        for key in self.scenario.info_keys if self._keys is None else self._keys:
            values = info[key]
            # Numbers become Python's own, as in a single env. An auction's contracts stay arrays.
            by_env = values.tolist() if values.ndim == 1 else values
            for env_info, value in zip(infos, by_env, strict=True):
                env_info[key] = value
        if ended.any():
            for i in np.flatnonzero(ended):
                infos[i]["terminal_observation"] = observations[i]
            observations, _ = envs.reset(options={"reset_mask": ended})
        return observations, rewards.astype(np.float32), ended, infos

    def close(self) -> None:
        """Close the envs."""
        self._envs.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """Read an attribute, which all envs share.

        :param attr_name: such as `scenario`
        :param indices: the envs to ask; all by default
        :return: its value, once for each
        """
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Refuse: the envs share one immutable scenario.

        :param attr_name: the attribute, for the error's text
        :param value: unused
        :param indices: unused
        :raises AttributeError: always
        """
        raise AttributeError(
            f"Cannot set {attr_name}: the envs share one immutable scenario. {MAKE_A_NEW_ENV} "
            "Here the options go to set_options, before reset()."
        )

    def env_method(self, method_name: str, *args: Any, **kwargs: Any) -> list[Any]:
        """Refuse: there are no single envs inside.

        :param method_name: the method, for the error's text
        :param args: unused
        :param kwargs: unused
        :return: never
        :raises AttributeError: always
        """
        raise AttributeError(
            f"Cannot call {method_name}: there are no single envs inside. For those, use "
            "Stable-Baselines3's make_vec_env."
        )

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        """Answer Stable-Baselines3's question about wrappers.

        :param wrapper_class: any Gymnasium wrapper
        :param indices: the envs to ask; all by default
        :return: for each, whether `shaped` or `balance` stands in for that wrapper
        """
        stands_in = {ShapedReward: self._shaping is not None, BalanceAction: self._balance}
        return [stands_in.get(wrapper_class, False) for _ in self._get_indices(indices)]
