"""The state of a batch of envs: the core under the env, the vector envs and `rollout`."""

from collections.abc import Iterable
from itertools import islice
from typing import Any

import numpy as np
from gymnasium import spaces

from wind_storage_env.model.episode import FORWARD, WIND, Episode
from wind_storage_env.model.observation import (
    BLOCK_PRICE,
    DUE,
    PRICE_FORECAST,
    SIGNALS,
    WIND_FORECAST,
)
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.simulation import stepping
from wind_storage_env.simulation.stepping import CONTRACTS, LENGTH, STEP
from wind_storage_env.sites.forecasts import plain_price_forecast, plain_wind_forecast
from wind_storage_env.support.checks import Array, whole

MAX_ENVS = 1_000_000
MAX_BYTES = 8e9
GROUP = 32


def action_space(scenario: Scenario) -> spaces.Box:
    return spaces.Box(-1.0, 1.0, (scenario.count + 1,), np.float32)


class Simulator:
    """Episodes, pipelines and batteries of `size` envs, in the arrays that the kernels take."""

    def __init__(self, scenario: Scenario, size: int, steps: int | None = None) -> None:
        self.scenario = scenario
        self.size = whole("num_envs", size, 1, MAX_ENVS)
        layout = scenario.observations
        self.rows = max(layout.rows, DUE + 1)
        self.table = self._new_table(steps or scenario.steps)
        self.state = np.zeros((self.size, 3))
        self.actions = np.zeros((self.size, scenario.count + 1))
        self.observation_shape = (self.size, len(layout.names))
        self.outcome_shape = (self.size, CONTRACTS + scenario.count)
        self._constants = (scenario.plant, layout.features, layout.source, layout.clock)

    def _new_table(self, steps: int) -> Array:
        needed = 8 * self.size * self.rows * steps
        if needed > MAX_BYTES:
            raise ValueError(
                f"{self.size:,} envs of {steps:,} steps would take {needed / 1e9:,.0f} GB, and the "
                f"limit is {MAX_BYTES / 1e9:g} GB: lower num_envs or episode_steps."
            )
        return np.zeros((steps, self.rows, self.size))

    def load(self, envs: Array, episodes: Iterable[Episode]) -> None:
        """Start an episode in each of `envs`. A few at a time are gathered, then stored at once."""
        scenario, episodes = self.scenario, iter(episodes)
        for first in range(0, len(envs), GROUP):
            group = envs[first : first + GROUP]
            batch = list(islice(episodes, len(group)))
            for episode in batch:
                if not isinstance(episode, Episode):
                    raise ValueError(f"An episode must be an Episode, got {type(episode)}.")
            lengths = [len(episode.wind) for episode in batch]
            scenario.check_length(min(lengths))
            staged = np.empty((len(batch), self.rows, max(lengths)))
            staged[:, DUE:] = 0.0
            for rows, episode, steps in zip(staged, batch, lengths, strict=True):
                rows[:DUE, :steps] = episode.table
                if self.rows > DUE + 1:
                    for row, values in self._derived_rows(episode).items():
                        rows[row, :steps] = values
            if max(lengths) > len(self.table):
                old, self.table = self.table, self._new_table(max(lengths))
                self.table[: len(old)] = old
            stepping.store(self.table, staged, group)
            self.state[group] = 0, 0, scenario.start_level
            self.state[group, LENGTH] = lengths

    def _derived_rows(self, episode: Episode) -> dict[int, Array]:
        scenario, rows = self.scenario, {}
        timeline, statistics, day = scenario.timeline, scenario.statistics, scenario.day_steps
        price = episode.forward_price
        if timeline.block > 1:
            rows[BLOCK_PRICE] = price = timeline.block_means(price)
        if statistics.wind_forecast:
            wind = episode.wind_forecast
            if wind is None:
                prior = statistics.mean[WIND].mean()
                wind = plain_wind_forecast(episode.wind, timeline, day, prior)
            rows[WIND_FORECAST] = wind
        if scenario.timing == "real":
            forecast = episode.price_forecast
            if forecast is None:
                prior = statistics.mean[FORWARD].mean()
                forecast = plain_price_forecast(price, timeline, scenario.clearing, day, prior)
            rows[PRICE_FORECAST] = (
                timeline.block_means(forecast) if timeline.block > 1 else forecast
            )
        if statistics.signals:
            if episode.signals is None or episode.signals.shape[1] != len(statistics.signals):
                raise ValueError(
                    f"This scenario shows {len(statistics.signals)} signals of its driver, so the "
                    "episode needs `signals` with a column for each."
                )
            rows.update(enumerate(episode.signals.T, SIGNALS))
        return rows

    def observe(self) -> Array:
        out = np.empty(self.observation_shape, np.float32)
        stepping.observe(*self._constants, self.table, self.state, out)
        return out

    def step(self, actions: Any) -> tuple[Array, Array, int]:
        """The observations, the outcome (see `stepping.INFO`) and how many envs have ended."""
        if getattr(actions, "shape", None) != self.actions.shape or actions.dtype.kind != "f":
            actions = checked_action(actions, self.actions.shape)
        self.actions[:] = actions
        out, outcome = np.empty(self.observation_shape, np.float32), np.empty(self.outcome_shape)
        return out, outcome, self.advance(out, outcome)

    def advance(self, out: Array, outcome: Array) -> int:
        """Play `self.actions` into the given buffers."""
        plant, features, source, clock = self._constants
        ended = stepping.step(
            plant, features, source, clock, self.table, self.state, out, self.actions, outcome
        )
        if ended < 0:
            bad = self.actions[~np.isfinite(self.actions).all(1)][0]
            raise ValueError(f"An action must be finite, with no NaN or infinity, got {bad}.")
        return ended

    @property
    def ended(self) -> Array:
        return self.state[:, STEP] >= self.state[:, LENGTH]


def checked_action(action: Any, shape: tuple[int, ...]) -> Array:
    """`action` as floats, if it has `shape`."""
    try:
        values = np.asarray(action, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"An action must be an array of numbers, got {action!r}.") from None
    if values.shape != shape:
        raise ValueError(
            f"The action must have shape {shape} (the contracts, then the target level), "
            f"got shape {values.shape}."
        )
    return values
