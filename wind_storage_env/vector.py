"""The native vector environment behind `gym.make_vec`."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from wind_storage_env.model.episode import Episode
from wind_storage_env.model.fields import columns_of
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.scenarios.files import ScenarioLike, load_scenario
from wind_storage_env.simulation.registration import (
    RESET_OPTIONS,
    MadeByGymnasium,
    first_level,
    next_scenario,
)
from wind_storage_env.simulation.simulator import Simulator
from wind_storage_env.support.checks import Array, choice, whole


class WindStorageVectorEnv(MadeByGymnasium, VectorEnv):
    """`num_envs` copies of `WindStorageEnv`, stepped by one compiled call.

    Env i of a vector seeded with k runs the same episodes as a single env seeded with k + i.

    :param num_envs: up to a million
    :param scenario: a built-in name, a TOML file or a `Scenario`
    :param autoreset_mode: any of Gymnasium's three; the default is its default, next-step
    :param render_mode: None, since only the single env renders
    :param max_episode_steps: truncate episodes after this many steps, as `TimeLimit` does
    :param overrides: any of the scenario's settings, such as `capacity=50`
    :ivar episodes: the `Episode` that each env is running; None before the first reset
    """

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = "pjm-blocks",
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: None = None,
        max_episode_steps: int | None = None,
        **overrides: Any,
    ) -> None:
        if render_mode is not None:
            raise ValueError(
                "The native vector env does not render: use vectorization_mode='sync'."
            )
        self._use(load_scenario(scenario, **overrides), num_envs)
        self.num_envs = self.simulator.size
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.max_episode_steps = None
        if max_episode_steps not in (None, -1):  # `gym.make` takes -1 for no limit
            self.max_episode_steps = whole("max_episode_steps", max_episode_steps, 1)
        self.metadata = {"autoreset_mode": self.autoreset_mode, "render_modes": []}
        self.observation_names = list(self.scenario.observations.names)
        self.single_observation_space = self.scenario.observations.space()
        self.single_action_space = self.scenario.actions.space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._generators: list[np.random.Generator | None] = [None] * self.num_envs
        self.episodes: list[Episode | None] = [None] * self.num_envs
        self._waiting: Array | None = None  # the envs that have ended and are not yet reset

    def _use(self, scenario: Scenario, num_envs: int) -> None:
        """Build all that depends on the scenario, but for the spaces."""
        self.simulator = Simulator(scenario, num_envs)
        self._scenario = scenario
        self._started = False
        everyone = np.ones(self.simulator.size, bool)
        everyone.flags.writeable = False
        self._keys = ("reward", *self.scenario.info_keys)
        self._columns = columns_of(self._keys)
        self._mask_keys = [f"_{key}" for key in self.scenario.info_keys]
        # Filling a copy of this is quicker than growing a dict.
        self._blank: dict[str, Any] = dict.fromkeys(self._keys) | self._masks(everyone)
        self._nobody = ~everyone

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Array, dict[str, Any]]:
        """Start an episode in every env, or in some.

        :param seed: the first env's, or one for each
        :param options: the single env's, and `reset_mask`, which says of each env whether to reset
            it. `episode` and `initial_level` are one for all or a list, and do not outlast an
            autoreset. `scenario` is one for all, and does.
        :return: the observations, and `info`
        """
        options = options or {}
        for key in options:
            choice("reset option", key, [*RESET_OPTIONS, "reset_mask"])
        if isinstance(seed, int | np.integer):
            super().reset(seed=whole("seed", seed))
            seed = range(seed, seed + self.num_envs)
        seeds = self._each("seed", seed)
        episodes = self._each("episode", options.get("episode"))
        mask = self._each("reset_mask", options.get("reset_mask", True))
        if not (self._started or all(mask)):
            raise gym.error.ResetNeeded("The first reset() must reset every env.")
        scenario = next_scenario(self.scenario, options)
        given_levels = self._each("initial_level", options.get("initial_level"))
        envs = np.flatnonzero(mask)
        levels = [first_level(scenario, given_levels[i]) for i in envs.tolist()]
        if scenario is not self.scenario:
            check_all_reset(mask)
            self._use(scenario, self.num_envs)
        for i in envs.tolist():
            if seeds[i] is not None or self._generators[i] is None:
                self._generators[i] = np.random.default_rng(seeds[i])
        self.simulator.load(envs, (self._episode(i, episodes[i]) for i in envs.tolist()))
        self.simulator.envs["level"][envs] = levels
        self._started = True
        self._wait_for(self.simulator.ended | self._truncated())
        info = self.simulator.opening_info() | self._masks(np.array(mask, bool))
        return self.simulator.observe(), info

    def _masks(self, envs: Array) -> dict[str, Array]:
        """Gymnasium's marks in `info`, which say that `envs` have each key."""
        return dict.fromkeys(self._mask_keys, envs)

    def _truncated(self) -> Array:
        if self.max_episode_steps is None:
            return self._nobody.copy()
        return self.simulator.envs["step"] >= self.max_episode_steps

    def _wait_for(self, done: Array) -> None:
        self._waiting = done if done.any() else None

    def _each(self, name: str, value: Any) -> list[Any]:
        if isinstance(value, str) or not isinstance(value, Sequence | np.ndarray):
            return [value] * self.num_envs
        if len(value) != self.num_envs:
            raise ValueError(
                f"{name} needs {self.num_envs} entries, one per env, got {len(value)}."
            )
        return list(value)

    def _episode(self, i: int, given: Episode | None = None) -> Episode:
        """Env `i`'s next episode: the one that is given, or one from its own generator."""
        rng: Any = self._generators[i]
        episode = self.scenario.driver.sample(self.scenario, rng) if given is None else given
        self.episodes[i] = episode
        return episode

    def _restart(self, mask: Array) -> Array:
        """Reset the envs in `mask`, and observe every env."""
        envs = np.flatnonzero(mask)
        self.simulator.load(envs, map(self._episode, envs.tolist()))
        return self.simulator.observe()

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        """Simulate one step in each env.

        :param actions: a row for each env
        :return: the observations, the rewards, `terminated`, `truncated` and `info`, whose masks
            leave out the envs that were reset
        """
        waiting = self._waiting
        if not self._started or (
            waiting is not None and self.autoreset_mode is AutoresetMode.DISABLED
        ):
            when = "after an episode's end" if self._started else "before reset()"
            raise gym.error.ResetNeeded(f"step() was called {when}: call reset() first.")
        observations, outcomes, ended = self.simulator.step(actions)
        if self.simulator.settlement is not None:
            outcomes = self.simulator.settlement.settle(self.simulator.envs, outcomes)
        info = self._blank.copy()
        columns = outcomes.T[self._columns]
        info.update(zip(self._keys, columns, strict=False))
        rewards = info.pop("reward").copy()
        if self._scenario.count > 1:
            info["contract"] = self.simulator.contracts.copy()
        if not ended and self.max_episode_steps is None:
            return observations, rewards, self._nobody.copy(), self._nobody.copy(), info

        if waiting is not None:  # next-step autoreset: for these envs the step is a reset
            observations = self._restart(waiting)
            for values in (rewards, columns.T, info["contract"]):  # a truncated env had gone on
                values[waiting] = 0.0
            info.update(self._masks(~waiting))
        terminated = self.simulator.ended
        truncated = self._truncated()
        done = terminated | truncated
        if self.autoreset_mode is not AutoresetMode.SAME_STEP:
            self._wait_for(done)
        elif done.any():
            final_observations = np.full(self.num_envs, None, object)
            for i in np.flatnonzero(done):
                final_observations[i] = observations[i]
            final_info = info | self._masks(done)
            observations = self._restart(done)
            info.update(self._masks(~done))
            info.update(final_obs=final_observations, _final_obs=done)
            info.update(final_info=final_info, _final_info=done)
        return observations, rewards, terminated, truncated, info


def check_all_reset(mask: Any) -> None:
    """Refuse a change of scenario in a reset whose `reset_mask` leaves some envs running."""
    if not np.all(mask):
        raise ValueError(
            "The envs share one scenario, so a reset with another must reset them all: leave out "
            "reset_mask."
        )
