"""The native vector environment behind `gym.make_vec`."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from wind_storage_env.model.episode import Episode
from wind_storage_env.scenarios.files import ScenarioLike, load_scenario
from wind_storage_env.simulation.simulator import Simulator, action_space
from wind_storage_env.simulation.stepping import CONTRACTS, INFO
from wind_storage_env.support.checks import Array, choice, whole

KEYS = ("reward", *INFO, "contract")
MASKS = tuple(f"_{key}" for key in KEYS[1:])


class WindStorageVectorEnv(VectorEnv):
    """`num_envs` copies of `WindStorageEnv`, stepped by one compiled call.

    Env i of a vector seeded with k plays the same episodes as a single env seeded with k + i.
    `reset` takes the options `episode` (one for all, or a list) and `reset_mask`.

    :param autoreset_mode: any of Gymnasium's three; the default is its default, next-step
    """

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = "pjm-blocks",
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: None = None,
        **overrides: Any,
    ) -> None:
        if render_mode is not None:
            raise ValueError(
                "The native vector env does not render: use vectorization_mode='sync'."
            )
        self.scenario = load_scenario(scenario, **overrides)
        self.simulator = Simulator(self.scenario, num_envs)
        self.num_envs = self.simulator.size
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = {"autoreset_mode": self.autoreset_mode, "render_modes": []}
        self.observation_names = list(self.scenario.observations.names)
        self.single_observation_space = self.scenario.observations.space()
        self.single_action_space = action_space(self.scenario)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._generators: list[np.random.Generator | None] = [None] * self.num_envs
        self._started = False
        self._waiting: Array | None = None  # the envs that have ended and are not yet reset
        everyone = np.ones(self.num_envs, bool)
        everyone.flags.writeable = False
        self._masks: dict[str, Any] = {**dict.fromkeys(KEYS), **dict.fromkeys(MASKS, everyone)}
        self._nobody = ~everyone

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Array, dict[str, Any]]:
        options = options or {}
        for key in options:
            choice("reset option", key, ["episode", "reset_mask"])
        if isinstance(seed, int | np.integer):
            super().reset(seed=whole("seed", seed))
            seed = range(seed, seed + self.num_envs)
        seeds = self._each("seed", seed)
        episodes = self._each("episode", options.get("episode"))
        mask = self._each("reset_mask", options.get("reset_mask", True))
        if not (self._started or all(mask)):
            raise gym.error.ResetNeeded("The first reset() must reset every env.")
        envs = np.flatnonzero(mask)
        for i in envs.tolist():
            if seeds[i] is not None or self._generators[i] is None:
                self._generators[i] = np.random.default_rng(seeds[i])
        self.simulator.load(envs, (self._episode(i, episodes[i]) for i in envs.tolist()))
        ended = self.simulator.ended
        self._started, self._waiting = True, ended if ended.any() else None
        return self.simulator.observe(), {}

    def _each(self, name: str, value: Any) -> list[Any]:
        if not isinstance(value, Sequence | np.ndarray):
            return [value] * self.num_envs
        if len(value) != self.num_envs:
            raise ValueError(
                f"{name} needs {self.num_envs} entries, one per env, got {len(value)}."
            )
        return list(value)

    def _episode(self, i: int, given: Episode | None = None) -> Episode:
        rng: Any = self._generators[i]
        return self.scenario.driver.sample(self.scenario, rng) if given is None else given

    def _restart(self, mask: Array) -> Array:
        envs = np.flatnonzero(mask)
        self.simulator.load(envs, map(self._episode, envs.tolist()))
        return self.simulator.observe()

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        waiting = self._waiting
        if not self._started or (
            waiting is not None and self.autoreset_mode is AutoresetMode.DISABLED
        ):
            when = "after an episode's end" if self._started else "before reset()"
            raise gym.error.ResetNeeded(f"step() was called {when}: call reset() first.")
        observations, outcome, ended = self.simulator.step(actions)
        info, columns = self._masks.copy(), outcome.T
        info.update(zip(KEYS, columns, strict=False))
        rewards = info.pop("reward").copy()
        if len(columns) > len(KEYS):
            info["contract"] = outcome[:, CONTRACTS:]
        terminated, truncated = self._nobody.copy(), self._nobody.copy()
        if not ended:
            return observations, rewards, terminated, truncated, info

        if waiting is not None:
            observations = self._restart(waiting)
            info.update(dict.fromkeys(MASKS, ~waiting))
        terminated = self.simulator.ended
        self._waiting = terminated.copy() if terminated.any() else None
        if self.autoreset_mode is AutoresetMode.SAME_STEP:
            final = np.full(self.num_envs, None, object)
            for i in np.flatnonzero(terminated):
                final[i] = observations[i]
            info = {
                **info,
                **dict.fromkeys(MASKS, ~terminated),
                "final_obs": final,
                "final_info": {**info, **dict.fromkeys(MASKS, terminated)},
                "_final_obs": terminated,
                "_final_info": terminated,
            }
            observations, self._waiting = self._restart(terminated), None
        return observations, rewards, terminated, truncated, info
