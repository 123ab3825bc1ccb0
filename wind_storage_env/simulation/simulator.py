"""The state of a batch of envs: the core under the env, the vector envs and `rollout`."""

import warnings
from collections.abc import Callable, Iterable
from itertools import islice
from typing import Any

import numpy as np

from wind_storage_env.model.episode import FORWARD, WIND, Episode
from wind_storage_env.model.fields import COMMON_OUTCOME, INFO, OUTCOME, STATE
from wind_storage_env.model.kernel_arrays import (
    ANCILLARY_FORECAST,
    ANCILLARY_PRICE,
    BLOCK_PRICE,
    DUE,
    PRICE_FORECAST,
    REJECTED_OFFER,
    SIGNALS,
    WIND_FORECAST,
)
from wind_storage_env.model.observation_entries import provisional_rows, published_rows
from wind_storage_env.model.reserve_prices import episode_forecasts, episode_prices, largest_offers
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.simulation import observing, stepping
from wind_storage_env.simulation.settlement import LateSettlement, has_late_prices, pays_on_delivery
from wind_storage_env.sites.forecasts.naive import plain_price_forecast, plain_wind_forecast
from wind_storage_env.support.checks import Array, whole
from wind_storage_env.support.compiling import specialised

MAX_ENVS = 1_000_000
MAX_BYTES = 8e9
GROUP = 32  # episodes that are gathered, then stored at once: one alone would be a scattered write


def derived_rows(scenario: Scenario, episode: Episode) -> dict[int, Array]:
    """The rows after `DUE` that the scenario's step and observation read."""
    timeline = scenario.timeline
    statistics = scenario.statistics
    day = scenario.day_steps
    rows = {}
    price = episode.forward_price
    if timeline.block > 1:
        rows[BLOCK_PRICE] = price = timeline.block_means(price)
    if statistics.wind_forecast:
        rows[WIND_FORECAST] = _output_forecast(scenario, episode)
    if scenario.limit_price is not None:
        is_rejected = episode.forward_price < scenario.limit_price
        rows[REJECTED_OFFER] = plant_offers(scenario, episode) * is_rejected
    if scenario.timing == "real":
        forecast = episode.price_forecast
        if forecast is None:
            prior = statistics.mean[FORWARD].mean()
            forecast = plain_price_forecast(
                price, timeline, scenario.clearing, day, prior, episode.clears_late
            )
        rows[PRICE_FORECAST] = timeline.block_means(forecast) if timeline.block > 1 else forecast
        if statistics.late_prices:
            rows |= _published_prices(scenario, episode)
    if scenario.ancillary_limit:
        rows |= _ancillary_rows(scenario, episode)
    if statistics.late_clearing:
        rows |= _provisional_prices(scenario, episode, {FORWARD: price, **rows})
    if statistics.optional_signals and episode.signals is None:
        means = (np.full(len(episode), mean) for mean, _ in statistics.signals.values())
        rows.update(enumerate(means, SIGNALS))
    elif statistics.signals:
        if episode.signals is None or episode.signals.shape[1] != len(statistics.signals):
            raise ValueError(
                f"This scenario shows {len(statistics.signals)} signals of its driver, so the "
                "episode needs `signals` with a column for each."
            )
        rows.update(enumerate(episode.signals.T, SIGNALS))
    return rows


def _output_forecast(scenario: Scenario, episode: Episode) -> Array:
    """The forecast that each step's gate shows, or where it shows none, the mean output."""
    statistics = scenario.statistics
    mean = statistics.mean[WIND]
    if not statistics.wind_forecast:
        return mean[np.arange(len(episode)) % statistics.cycle]
    if episode.wind_forecast is not None:
        return episode.wind_forecast
    return plain_wind_forecast(episode.wind, scenario.timeline, scenario.day_steps, mean.mean())


def plant_offers(scenario: Scenario, episode: Episode) -> Array:
    """The part of each step's bid that stands only at or above the limit price.

    :param scenario: the market
    :param episode: the one in which the bids are made
    :return: the output forecast, averaged over each contract's block; 0 where there is no contract
    """
    timeline = scenario.timeline
    forecast = timeline.block_means(_output_forecast(scenario, episode)).clip(0)
    return forecast * timeline.contractable(np.arange(len(episode)), len(episode))


def _provisional_prices(
    scenario: Scenario, episode: Episode, rows: dict[int, Array]
) -> dict[int, Array]:
    """The auction prices among `rows`, with the forecast for each block that clears late."""
    late = np.zeros(len(episode)) if episode.clears_late is None else episode.clears_late
    is_late = scenario.timeline.block_means(late) > 0
    forecast_row = dict(zip(ANCILLARY_PRICE, ANCILLARY_FORECAST, strict=True))
    return {
        row: np.where(is_late, rows[forecast_row.get(price, PRICE_FORECAST)], rows[price])
        for price, row in provisional_rows(scenario).items()
    }


def _published_prices(scenario: Scenario, episode: Episode) -> dict[int, Array]:
    """The last real-time prices that are out as each step ends; before the first, the mean."""
    history = episode.published_steps(scenario.price_history)
    mean = scenario.statistics.mean.mean(1)
    return {
        row: np.where(steps >= 0, episode.table[price, steps.clip(0)], mean[price])
        for steps, rows in zip(history, published_rows(scenario), strict=True)
        for price, row in rows.items()
    }


def _ancillary_rows(scenario: Scenario, episode: Episode) -> dict[int, Array]:
    """The prices of reserve capacity, and their forecasts where the timing has a use for those."""
    rows = dict(zip(ANCILLARY_PRICE, episode_prices(scenario, episode), strict=True))
    if scenario.timing == "real":
        rows.update(zip(ANCILLARY_FORECAST, episode_forecasts(scenario, episode), strict=True))
    if scenario.block > 1:
        return {row: scenario.timeline.block_means(values) for row, values in rows.items()}
    return rows


class Simulator:
    """Episodes, pipelines and batteries of a batch of envs, in the arrays that the kernels take.

    :param scenario: the same for all
    :param size: the number of envs
    :param steps: the episodes' expected length. The default is the scenario's.
    :ivar table: each env's episode and pipeline, by step, row (see `model.kernel_arrays`) and env
    :ivar envs: a record of `fields.STATE` for each
    :ivar actions: what `advance` will carry out
    :ivar contracts: those that each env signed in the last step
    :ivar max_offers: the MW that each env can sell up and down; None with no ancillary market
    :ivar settlement: where a payment would reveal a price before it is published, what turns the
        outcomes into an env's payments; otherwise None
    """

    def __init__(self, scenario: Scenario, size: int, steps: int | None = None) -> None:
        self.scenario = scenario
        self.size = whole("num_envs", size, 1, MAX_ENVS)
        layout = scenario.observations
        # The step needs the pipeline and any ancillary rows, whether they are shown or not.
        self.rows = max(layout.rows, SIGNALS if scenario.ancillary_limit else DUE + 1)
        self.rows += scenario.limit_price is not None  # for `REJECTED_OFFER`
        self.table = self._new_table(steps or scenario.steps)
        if steps is None:
            warn_if_no_delivery(scenario, scenario.steps)
        self.envs = np.zeros(self.size, STATE)
        self.actions = np.zeros((self.size, scenario.actions.size))
        self.contracts = np.zeros((self.size, scenario.count))
        self.max_offers = np.zeros((self.size, 2)) if scenario.ancillary_limit else None
        is_late = has_late_prices(scenario) or pays_on_delivery(scenario)
        self.settlement = LateSettlement(scenario, self.size) if is_late else None
        self.observation_shape = (self.size, len(layout.names))
        # A kernel is compiled apart for an argument of None, but not for one of False.
        self._added_parts = None if scenario.info_keys == INFO else True
        self._record = OUTCOME if self._added_parts else COMMON_OUTCOME
        self.outcome_shape = (self.size, len(self._record.descr))
        self._constants = (scenario.plant, layout.features, layout.source, layout.clock)
        self._kernel: Callable[..., int] | None = None

    def _new_table(self, steps: int) -> Array:
        needed = 8 * self.size * self.rows * steps
        if needed > MAX_BYTES:
            raise ValueError(
                f"{self.size:,} envs of {steps:,} steps would take {needed / 1e9:,.0f} GB, and the "
                f"limit is {MAX_BYTES / 1e9:g} GB: lower num_envs or episode_steps."
            )
        return np.zeros((steps, self.rows, self.size))

    def load(self, envs: Array, episodes: Iterable[Episode]) -> None:
        """Start new episodes.

        :param envs: the numbers of the envs
        :param episodes: one for each
        """
        scenario = self.scenario
        episodes = iter(episodes)
        for first in range(0, len(envs), GROUP):
            group = envs[first : first + GROUP]
            batch = list(islice(episodes, len(group)))
            for episode in batch:
                if not isinstance(episode, Episode):
                    raise ValueError(f"An episode must be an Episode, got {type(episode)}.")
            lengths = [len(episode.wind) for episode in batch]
            scenario.check_length(min(lengths))
            warn_if_no_delivery(scenario, min(lengths))
            staged = np.empty((len(batch), self.rows, max(lengths)))
            staged[:, DUE:] = 0.0
            for rows, episode, steps in zip(staged, batch, lengths, strict=True):
                rows[:DUE, :steps] = episode.table
                if self.rows > DUE + 1:
                    for row, values in derived_rows(scenario, episode).items():
                        rows[row, :steps] = values
            if max(lengths) > len(self.table):
                longer = self._new_table(max(lengths))
                longer[: len(self.table)] = self.table
                self.table = longer
            stepping.store(self.table, staged, group)
            self.envs["step"][group] = 0
            self.envs["length"][group] = lengths
            self.envs["level"][group] = scenario.start_level
            if self.max_offers is not None:
                self.max_offers[group] = [largest_offers(scenario, episode) for episode in batch]
            if self.settlement is not None:
                self.settlement.load(group, batch)
            if scenario.timing == "real" and not scenario.statistics.late_prices:
                _warn_of_ignored_lag(scenario, batch)

    def observe(self) -> Array:
        """Every env's observation."""
        observations = np.empty(self.observation_shape, np.float32)
        observing.observe(*self._constants, self.table, self.envs, observations)
        return observations

    def step(self, actions: Any) -> tuple[Array, Array, int]:
        """Simulate one step in each env that has not ended.

        :param actions: a row for each env
        :return: the observations, the outcomes (see `fields.by_name`), and how many envs have ended
        """
        if getattr(actions, "shape", None) != self.actions.shape or actions.dtype.kind != "f":
            actions = checked_action(actions, self.actions.shape)
        self.actions[:] = actions
        observations = np.empty(self.observation_shape, np.float32)
        outcomes = np.empty(self.outcome_shape)
        return observations, outcomes, self.advance(observations, outcomes)

    def advance(self, observations: Array, outcomes: Array) -> int:
        """Carry out `self.actions`, with no new arrays.

        :param observations: gets the next observations: contiguous float32, of `observation_shape`
        :param outcomes: gets the outcomes: contiguous float64, of `outcome_shape`
        :return: how many envs have ended
        """
        plant, features, source, clock = self._constants
        arguments = (
            plant,
            features,
            source,
            clock,
            self.table,
            self.envs,
            observations,
            self.actions,
            self.max_offers,
            self.contracts,
            outcomes,
            self._record,
            self._added_parts,
        )
        if self._kernel is None:
            self._kernel = specialised(stepping.step, *arguments)
        ended = self._kernel(*arguments)
        if ended == stepping.NOT_FINITE:
            bad = self.actions[~np.isfinite(self.actions).all(1)][0]
            raise ValueError(f"An action must be finite, with no NaN or infinity, got {bad}.")
        return ended

    def opening_info(self) -> dict[str, Array]:
        """The `info` of a reset, with a row for each env: a step's keys, and nothing done yet."""
        keys = self.scenario.info_keys
        info = dict(zip(keys, np.zeros((len(keys), self.size)), strict=True))
        info["level"][:] = self.envs["level"]
        if self.scenario.count > 1:
            info["contract"] = np.zeros_like(self.contracts)
        return info

    @property
    def ended(self) -> Array:
        """Whether each env has taken its episode's last step."""
        return self.envs["step"] >= self.envs["length"]

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_kernel": None}


def _warn_of_ignored_lag(scenario: Scenario, episodes: list[Episode]) -> None:
    if any(episode.price_lag is not None and episode.price_lag.any() for episode in episodes):
        warnings.warn(
            f"This episode has a price_lag, which the scenario {scenario.name} ignores: it shows "
            "and settles each imbalance price after the first step that the price covers. Replay "
            "the episode in the scenario that it came from, or in one whose driver's statistics "
            "have late_prices=True.",
            stacklevel=1,
        )


def no_delivery_warning(scenario: Scenario, steps: int) -> str | None:
    """What to say of an episode that ends before any bid could be delivered.

    :param scenario: the market
    :param steps: the episode's length
    :return: the warning; None if the episode is long enough, or if the scenario takes no bids
    """
    needed = scenario.gate + scenario.lead + scenario.block
    if steps >= needed or (scenario.contract_range == (0, 0) and not scenario.ancillary_limit):
        return None
    return (
        f"An episode of {steps} steps ends before any bid can be delivered, so every bid is "
        f"ignored and all output is settled as imbalance. The first delivery needs {needed} steps "
        f"(gate + lead + block), and all those of the first gate {scenario.timeline.first_round}. "
        "Use a longer episode (episode_steps), or an earlier gate or a shorter lead."
    )


def warn_if_no_delivery(scenario: Scenario, steps: int) -> None:
    """Give the `no_delivery_warning`, if there is one."""
    if text := no_delivery_warning(scenario, steps):
        warnings.warn(text, stacklevel=1)  # from one place, so that Python shows it once


def checked_action(action: Any, shape: tuple[int, ...]) -> Array:
    """`action` as floats, if it has `shape`."""
    try:
        values = np.asarray(action, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"An action must be an array of numbers, got {action!r}.") from None
    if values.shape != shape:
        raise ValueError(
            f"The action must have shape {shape} (the bids, the target state of charge, any "
            f"reserve offers), got shape {values.shape}."
        )
    return values
