"""The Gymnasium environment."""

from collections.abc import Callable
from struct import unpack_from
from typing import Any

import gymnasium as gym
import numpy as np

from wind_storage_env.model.episode import Episode
from wind_storage_env.model.fields import OUTCOME_COLUMNS
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.scenarios.files import ScenarioLike, load_scenario
from wind_storage_env.simulation import rendering
from wind_storage_env.simulation.registration import (
    RESET_OPTIONS,
    MadeByGymnasium,
    first_level,
    next_scenario,
)
from wind_storage_env.simulation.simulator import Simulator, checked_action
from wind_storage_env.support.checks import Array, choice

RENDER_MODES = ["rgb_array", "ansi"]


class WindStorageEnv(MadeByGymnasium, gym.Env[Array, Array]):
    """A wind farm with a battery sells ahead of delivery, and settles the difference in real time.

    Every registered id is this class with another scenario. docs/model.md has the whole model.

    ## Action

    `Box(-1, 1, (count + 1,), float32)`: the contracts, linear from `min_contract` to
    `max_contract`, then the target state of charge, linear from 0 to `capacity`. Contracts are
    ignored while the gate is shut. Values outside the box are clipped; NaN, infinity or a wrong
    shape raises `ValueError` and changes nothing. `to_action` converts from MWh.

    With an `ancillary_limit`, the offers of upward and then of downward reserve capacity follow the
    state of charge, each linear from 0 to that limit in MW. The observation then has what was sold,
    and its prices.

    ## Observation

    `Box(-20, 20, float32)`, with entries near unit scale that `observation_names` lists and
    `decode` turns back into physical units: wind and prices, any forecasts, the contracts due, the
    state of charge, the imbalance before the battery acts, the time left and the clock.

    ## Reward

        move      = target - level, clipped to the ramp, the power and [reserve, capacity - reserve]
        drawn     = move / charge_efficiency if move > 0 else move * discharge_efficiency
        imbalance = wind - drawn - the contract due now
        profit    = forward price * contract + sell price * surplus - buy price * shortfall

    Degradation, fees and penalties come off that, and sold reserve capacity adds to it, where the
    scenario has them. The reward is `profit / reward_scale`. `info` has the profit in currency, its
    parts, and the action as it was carried out (`contract`, `level`). The `info` of `reset` has the
    same keys: the state of charge at the start, and 0 for the rest.

    Where an imbalance price covers several steps and is published after them, their imbalances are
    paid for in the step after which the observation shows that price, or in the episode's last.

    ## Start and end

    An episode starts with an empty pipeline and the battery at `initial_level`. It ends with
    `terminated=True` after `episode_steps` steps, by when every paid contract has been delivered.
    `reset(options={"episode": episode})` replays an `Episode` of any length. The option
    `initial_level` sets one episode's first state of charge, and `scenario` goes on with another
    scenario that has the same spaces.

    ## Arguments

    :param scenario: a built-in name, a TOML file or a `Scenario`
    :param render_mode: "rgb_array" or "ansi"
    :param overrides: any of the scenario's settings, such as `capacity=50`
    :ivar episode: the current one, with its future. A copy of the env therefore knows that future.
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
        self.action_space = self.scenario.actions.space()
        self.episode: Episode | None = None
        self._history: list[tuple[float, float]] = []  # state of charge and profit, for rendering
        self._use(self.scenario)

    def _use(self, scenario: Scenario) -> None:
        """Build all that depends on the scenario, but for the spaces."""
        self.simulator = Simulator(scenario, 1)
        self._scenario = scenario
        self._observation = np.empty(self.simulator.observation_shape, np.float32)
        # Any, since numpy declares its arrays to be buffers only from Python 3.12 on.
        self._outcome: Any = np.empty(self.simulator.outcome_shape)
        self._shape = (self.scenario.actions.size,)
        self._many_contracts = self.scenario.count > 1
        shown = {"reward", *self.scenario.info_keys}
        columns = OUTCOME_COLUMNS[: self._outcome.shape[1]]
        self._keys = tuple(name for name in columns if name in shown)
        # `struct` reads those floats and skips the rest, in less time than numpy takes to slice.
        self._format = "".join("d" if name in shown else "8x" for name in columns)
        self._blank = dict.fromkeys(self._keys)
        self._running = False
        self._picture: Any = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Start an episode.

        :param seed: fixes this episode and those that follow
        :param options: any of `episode`, an `Episode` to replay; `initial_level`, this episode's
            first state of charge in MWh, "empty" or "full"; and `scenario`, for this episode and
            those that follow. The env then behaves as one that was made for that scenario.
        :return: the first observation, and `info`
        """
        options = options or {}
        for key in options:
            choice("reset option", key, RESET_OPTIONS)
        scenario = next_scenario(self.scenario, options)
        level = first_level(scenario, options.get("initial_level"))
        super().reset(seed=seed)
        if scenario is not self.scenario:
            self._use(scenario)
        episode = options.get("episode")
        if episode is None:
            episode = self.scenario.driver.sample(self.scenario, self.np_random)
        self.simulator.load(np.arange(1), [episode])
        self.simulator.envs["level"] = level
        self.episode = episode
        self._running = True
        self._history = []
        info = {
            name: values.item() if values.ndim == 1 else values[0]
            for name, values in self.simulator.opening_info().items()
        }
        return self.simulator.observe()[0], info

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """Simulate one step.

        :param action: the contracts, the target state of charge and any offers, each from -1 to 1
        :return: the observation, the reward, `terminated`, `truncated` (never true) and `info`
        """
        if not self._running:
            when = "before reset()" if self.episode is None else "after the episode's end"
            raise gym.error.ResetNeeded(f"step() was called {when}: call reset() first.")
        if type(action) is not np.ndarray or action.shape != self._shape:
            action = checked_action(action, self._shape)
        self.simulator.actions[0] = action
        terminated = self.simulator.advance(self._observation, self._outcome) > 0
        self._running = not terminated
        paid = self._outcome
        if self.simulator.settlement is not None:
            paid = self.simulator.settlement.settle(self.simulator.envs, paid)
        info: dict[str, Any] = self._blank.copy()  # filling a copy is quicker than growing a dict
        info.update(zip(self._keys, unpack_from(self._format, paid)))  # noqa: B905
        reward = info.pop("reward")
        if self._many_contracts:
            info["contract"] = self.simulator.contracts[0].copy()
        if self.render_mode:
            self._history.append((info["level"], info["profit"]))
        return self._observation[0].copy(), reward, terminated, False, info

    def to_action(
        self, contract: Any = 0.0, level: float | None = None, up: Any = 0, down: Any = 0
    ) -> Array:
        """The action for energies in MWh and reserve capacity in MW.

        :param contract: a gate's contracts, or one number for all of them
        :param level: the target state of charge. The default is the present one.
        :param up: a gate's offers of upward or symmetric reserve capacity, or one number for all of
            them
        :param down: the same for downward reserve capacity
        :return: an action for `step`
        """
        if level is None:
            level = self.simulator.envs[0]["level"]
        return self.scenario.to_action(contract, level, up, down)

    def decode(self, observation: Array) -> dict[str, Any]:
        """An observation in physical units.

        :param observation: one, or a batch
        :return: each entry by its name
        """
        values = self.scenario.observations.decode(observation)
        return dict(zip(self.observation_names, values.T, strict=True))

    def render(self) -> Any:
        """Show the recent past.

        :return: an RGB image or a line of text, by `render_mode`
        """
        if self.render_mode is None:
            gym.logger.warn("render() needs gym.make(..., render_mode='rgb_array' or 'ansi').")
            return None
        if self.episode is None:
            raise gym.error.ResetNeeded("render() was called before reset(): call reset() first.")
        step = int(self.simulator.envs[0]["step"])
        settlement = self.simulator.settlement
        published = step if settlement is None else int(settlement.settled[0])
        table = self.simulator.table[:, :, 0].T
        level = float(self.simulator.envs[0]["level"])
        frame = rendering.Frame(
            self.scenario, table, step, published, len(self.episode), self._history, level
        )
        if self.render_mode == "ansi":
            return frame.text()
        self._picture = self._picture or rendering.Picture(self.scenario)
        return self._picture.draw(frame)

    def _ask_simulator(self, question: Callable[[Simulator], Array]) -> Array:
        """How a vector wrapper reads this env's simulator, which may be in another process."""
        return question(self.simulator)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_picture": None}


def delivered_outcome(env: WindStorageEnv) -> Array:
    """The outcome of an env's last step by delivery, as a `Run` has it: see `fields.by_name`.

    It is for scoring. Unlike `info`, it may reveal an imbalance price that is not yet published.
    """
    return env._outcome[0].copy()
