"""The Gymnasium environment."""

from typing import Any

import gymnasium as gym
import numpy as np

from wind_storage_env.model.episode import Episode
from wind_storage_env.scenarios.files import ScenarioLike, load_scenario
from wind_storage_env.simulation.simulator import Simulator, action_space, checked_action
from wind_storage_env.simulation.stepping import CONTRACTS, LEVEL, STEP
from wind_storage_env.support.checks import Array, choice

RENDER_MODES = ["rgb_array", "ansi"]


class WindStorageEnv(gym.Env[Array, Array]):
    """A wind farm with a battery sells ahead of delivery, and settles the difference in real time.

    Every registered id is this class with another scenario. docs/model.md has the whole model.

    ## Action

    `Box(-1, 1, (count + 1,), float32)`: the contracts, linear from `min_contract` to
    `max_contract`, then the target level, linear from 0 to `capacity`. Contracts are ignored while
    the gate is shut. Values outside the box are clipped; NaN, infinity or a wrong shape raises
    `ValueError` and changes nothing. `to_action` converts from MWh.

    ## Observation

    `Box(-20, 20, float32)`, with entries near unit scale that `observation_names` lists and
    `decode` turns back into physical units: wind and prices, any forecasts, the contracts due, the
    level, the imbalance before the battery acts, the time left and the clock.

    ## Reward

        move      = target - level, clipped to the ramp, the power and [reserve, capacity - reserve]
        drawn     = move / charge_efficiency if move > 0 else move * discharge_efficiency
        imbalance = wind - drawn - the contract due now
        profit    = forward price * contract + sell price * surplus - buy price * shortfall

    The reward is `profit / reward_scale`. `info` has the profit in currency, its parts, and the
    action as it was carried out (`contract`, `level`).

    ## Start and end

    An episode starts with an empty pipeline and the battery at `initial_level`. It ends with
    `terminated=True` after `episode_steps` steps, by when every paid contract has been delivered.
    `reset(options={"episode": episode})` replays an `Episode` of any length.

    ## Arguments

    :param scenario: a built-in name, a TOML file or a `Scenario`
    :param render_mode: "rgb_array" or "ansi"
    :param overrides: any of the scenario's settings, such as `capacity=50`
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": 10}  # noqa: RUF012

    def __init__(
        self,
        scenario: ScenarioLike = "pjm-blocks",
        render_mode: str | None = None,
        **overrides: Any,
    ) -> None:
        self.scenario = load_scenario(scenario, **overrides)
        self.render_mode = render_mode and choice("render_mode", render_mode, RENDER_MODES)
        self.observation_space = self.scenario.observations.space()
        self.observation_names = list(self.scenario.observations.names)
        self.action_space = action_space(self.scenario)
        self.episode: Episode | None = None
        self.simulator = Simulator(self.scenario, 1)
        self._observation = np.empty(self.simulator.observation_shape, np.float32)
        self._outcome = np.empty(self.simulator.outcome_shape)
        self._shape = (self.scenario.count + 1,)
        self._running = False
        self._history: list[tuple[float, float]] = []  # level and profit, kept for rendering
        self._picture: Any = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        for key in options or {}:
            choice("reset option", key, ["episode"])
        super().reset(seed=seed)
        episode = (options or {}).get("episode")
        if episode is None:
            episode = self.scenario.driver.sample(self.scenario, self.np_random)
        self.simulator.load(np.arange(1), [episode])
        self.episode, self._running, self._history = episode, True, []
        return self.simulator.observe()[0], {}

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        if not self._running:
            when = "before reset()" if self.episode is None else "after the episode's end"
            raise gym.error.ResetNeeded(f"step() was called {when}: call reset() first.")
        if type(action) is not np.ndarray or action.shape != self._shape:
            action = checked_action(action, self._shape)
        self.simulator.actions[0] = action
        terminated = self.simulator.advance(self._observation, self._outcome) > 0
        self._running = not terminated
        outcome = self._outcome.tolist()[0]
        info = {  # spelled out, since a literal is built several times faster than a zip
            "profit": outcome[1],
            "forward_revenue": outcome[2],
            "surplus_revenue": outcome[3],
            "shortfall_cost": outcome[4],
            "cycling_cost": outcome[5],
            "penalty_cost": outcome[6],
            "level": outcome[7],
            "drawn": outcome[8],
            "due": outcome[9],
            "imbalance": outcome[10],
            "spilled": outcome[11],
            "unhonoured": outcome[12],
            "contract": outcome[-1] if self._shape == (2,) else np.array(outcome[CONTRACTS:]),
        }
        if self.render_mode:
            self._history.append((outcome[7], outcome[1]))
        return self._observation[0].copy(), outcome[0], terminated, False, info

    def to_action(self, contract: Any = 0.0, level: float | None = None) -> Array:
        """The action for contracts and a target level in MWh. With no level, the present one."""
        if level is None:
            level = self.simulator.state[0, LEVEL]
        return self.scenario.to_action(contract, level)

    def decode(self, observation: Array) -> dict[str, Any]:
        """The entries of an observation, or of a batch, by name and in physical units."""
        values = self.scenario.observations.decode(observation)
        return dict(zip(self.observation_names, values.T, strict=True))

    def render(self) -> Any:
        if self.render_mode is None:
            gym.logger.warn("render() needs gym.make(..., render_mode='rgb_array' or 'ansi').")
            return None
        if self.episode is None:
            raise gym.error.ResetNeeded("render() was called before reset(): call reset() first.")
        from wind_storage_env.simulation import rendering

        step = int(self.simulator.state[0, STEP])
        frame = rendering.Frame(
            self.scenario, self.simulator.table[:, :, 0].T, step, len(self.episode), self._history
        )
        if self.render_mode == "ansi":
            return frame.text()
        self._picture = self._picture or rendering.Picture(self.scenario)
        return self._picture.draw(frame)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_picture": None}
