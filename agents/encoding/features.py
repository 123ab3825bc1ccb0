"""Feature engineering: from the env's observation to the input of a policy network."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from wind_storage_env.model.observation import HIDDEN, LINEAR
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array

CLOCK_BINS = 24  # the most parts of the driver's cycle that get a feature each
PRICE_HORIZONS = (1, 2, 3, 4, 6, 9, 12)  # in forward prices from now
LOWEST_LEVEL = 0.1  # of prices, as a share of their level in training
GATE_FEATURE = slice(-1, None)  # whether the gate is open is always the last feature


def required_names(scenario: Scenario) -> list[str]:
    """The observation entries that a network may read, in order.

    Optional signals are left out, since a stochastic model has none to train on.
    """
    statistics = scenario.statistics
    optional = statistics.signals if statistics.optional_signals else {}
    return [name for name in scenario.observations.names if name not in optional]


@dataclass(frozen=True, eq=False)
class Decoded:
    """A batch of observations in physical units. Each array has a row for each observation.

    :param values: every entry, in MWh, prices and steps
    :param shown: whether an entry holds a value. The others are hidden, or lie outside the episode.
    :param phase: the step within the daily cycle of the training scenario
    :param since_gate: the steps since the last gate
    :param expected_wind: in each step from now to the last delivery that a gate can sign
    :param gate_open: whether contracts are signed in this step
    """

    values: Array
    shown: Array
    phase: Array
    since_gate: Array
    expected_wind: Array
    gate_open: Array


@dataclass(frozen=True, eq=False)
class EntryGroups:
    """Indices into the observation, grouped by meaning.

    :param due: the contracts that are signed and not yet delivered
    :param forward_prices: all of them, however far ahead
    :param wind_forecasts: all of them, however far ahead
    :param prices: the energy prices of any kind that the network reads
    :param sold: the reserve capacity that is sold, for each direction that is shown
    :param capacity_prices: the reserve capacity prices, for the same directions
    :param others: what else it reads as it is: the wind, its near forecasts, a driver's signals
    """

    due: Array
    forward_prices: Array
    wind_forecasts: Array
    prices: Array
    sold: list[Array]
    capacity_prices: list[Array]
    others: Array


@dataclass(frozen=True, eq=False)
class NetworkInputs:
    """Turns observations into features. `Interface` makes one, and explains the parameters."""

    scenario: Scenario
    center: Array
    scale: Array
    mean_wind: Array
    lookahead: int
    relative: bool

    @cached_property
    def size(self) -> int:
        """The number of features."""
        blank = np.zeros((1, len(self.center)))
        return self.features(self.decode(blank)).shape[1]

    @cached_property
    def energy_unit(self) -> float:
        """The MWh that an imbalance or a surplus of 1 stands for."""
        unit: float = self.scale[self.scenario.observations.index["imbalance"]]
        return unit

    @cached_property
    def offsets(self) -> Array:
        """The steps from now of each entry that shows a series. Such entries come first."""
        layout = self.scenario.observations
        return layout.features["offset"][: layout.source.shape[1]]

    @cached_property
    def groups(self) -> EntryGroups:
        """The entries that show a time series, grouped by meaning."""
        names = self.scenario.observations.names[: len(self.offsets)]

        required = np.isin(names, required_names(self.scenario))

        def named(part: str) -> Array:
            return np.array([part in name for name in names]) & required

        near = (self.offsets < self.lookahead) & required
        due = named("due_")
        price = named("_price")
        forward = named("forward_price")
        # Blocks have few prices, and each counts for many steps: all are read, however far ahead.
        block_price = forward & (self.scenario.block > 1)
        directions = [way for way in ("up", "down") if named(f"{way}_sold_").any()]
        return EntryGroups(
            due=np.flatnonzero(due),
            forward_prices=np.flatnonzero(forward),
            wind_forecasts=np.flatnonzero(named("wind_forecast_")),
            prices=np.flatnonzero(price & ~named("ancillary_") & (near | block_price)),
            sold=[np.flatnonzero(named(f"{way}_sold_")) for way in directions],
            capacity_prices=[np.flatnonzero(named(f"ancillary_{way}_price")) for way in directions],
            others=np.flatnonzero(near & ~due & ~price),
        )

    def entry(self, decoded: Decoded, name: str) -> Array:
        """The value, in each observation, of the entry `name` of the env's `observation_names`."""
        return decoded.values[:, self.scenario.observations.index[name]]

    def by_step(self, decoded: Decoded, entries: Array) -> tuple[Array, Array]:
        """Expand entries that have one value per contract block to one value per coming step.

        :param decoded: a batch of observations
        :param entries: the positions of one series, from now on
        :return: its value in each step, with 0 where it is not shown; and where it is shown
        """
        timeline = self.scenario.timeline
        block_of_step = np.arange(timeline.window)
        rows: Any = slice(None)
        if timeline.block > 1:
            into_block = (decoded.since_gate[:, None] - timeline.lead) % timeline.block
            block_of_step = (block_of_step + into_block) // timeline.block
            rows = np.arange(len(block_of_step))[:, None]
        columns = entries.take(block_of_step, mode="clip")
        shown = decoded.shown[rows, columns] & (block_of_step < len(entries))
        return decoded.values[rows, columns] * shown, shown

    def decode(self, observations: Array) -> Decoded:
        """Undo the scenario's scaling, so that the network can apply its own.

        :param observations: of shape (batch, entries)
        :return: the same in physical units
        """
        layout = self.scenario.observations
        values = layout.decode(observations)
        phase, since_gate = layout.moment(values)

        steps_left = values[:, layout.index["time_left"], None]
        shown = (layout.source != HIDDEN)[since_gate]
        shown &= self.offsets < steps_left - 0.5  # the half step allows for rounding
        past = np.flatnonzero(self.offsets < 0)
        shown[:, past] &= observations[:, past] != 0  # the first step has no step before it

        # The network's own day may be cut into other steps than this scenario's.
        cycle = len(self.mean_wind)
        phase = np.rint(phase * cycle / self.scenario.statistics.cycle).astype(int) % cycle

        forecasts = self.groups.wind_forecasts
        if len(forecasts):
            expected_wind = values[:, forecasts] * shown[:, forecasts]
        else:
            phases_ahead = phase[:, None] + np.arange(self.scenario.timeline.window)
            expected_wind = self.mean_wind.take(phases_ahead, mode="wrap")

        if "gate_open" in layout.index:
            gate_open = values[:, layout.index["gate_open"]] > 0.5
        else:  # every step has a gate
            gate_open = np.ones(len(values), bool)
        return Decoded(values, shown, phase, since_gate, expected_wind, gate_open)

    def features(self, decoded: Decoded) -> Array:
        """The network's input. Stored weights depend on the order of the features.

        They are affine in the state of charge and the pipeline, which the pathwise agent relies on.

        :param decoded: a batch of observations
        :return: float32, of shape (batch, `size`)
        """
        others = self.groups.others
        scaled_others = self._scaled(decoded, others, self.center[others], self.scale[others])
        parts = [
            scaled_others.clip(-LINEAR, LINEAR),
            *self._price_features(decoded),
            *self._capacity_features(decoded),
            *self._plant_features(decoded),
            *self._time_features(decoded),
        ]
        return np.concatenate(parts, axis=1, dtype=np.float32)

    def _scaled(self, decoded: Decoded, entries: Array, center: Array, scale: Array) -> Array:
        """The standardised values of `entries`, with 0 for those that are not shown."""
        standardised = (decoded.values[:, entries] - center) / scale
        return (standardised * decoded.shown[:, entries]).astype(np.float32)

    def _price_features(self, decoded: Decoded) -> list[Array]:
        """The prices, standardised as in training or, if `relative`, by the observed prices."""
        prices = self.groups.prices
        if not self.relative:
            scaled = self._scaled(decoded, prices, self.center[prices], self.scale[prices])
            return [compressed(scaled)]
        price_level, spread = self._price_level(decoded)
        scale = 4 * spread
        return [
            # Losses cost more where prices are high beside their spread.
            price_level / (np.abs(price_level) + scale),
            compressed(self._price_extremes(decoded, spread)),
            compressed(self._scaled(decoded, prices, price_level, scale)),
        ]

    def _price_level(self, decoded: Decoded) -> tuple[Array, Array]:
        """The mean of the forward prices in view, and their mean distance from it."""
        prices = decoded.values[:, self.groups.forward_prices]
        shown = decoded.shown[:, self.groups.forward_prices]
        count = np.maximum(shown.sum(1, keepdims=True), 1)
        price_level = (prices * shown).sum(1, keepdims=True) / count
        spread = (np.abs(prices - price_level) * shown).sum(1, keepdims=True) / count
        # Without a floor, a flat day's ripples would look like peaks.
        return price_level, spread + 0.02 * np.abs(price_level) + 1e-6

    def _price_extremes(self, decoded: Decoded, spread: Array) -> Array:
        """How far the forward price rises, and falls, within each of `PRICE_HORIZONS`."""
        entries = self.groups.forward_prices[: max(PRICE_HORIZONS) + 1]
        prices = decoded.values[:, entries]
        changes = (prices - prices[:, :1]) * decoded.shown[:, entries] / spread
        later = changes[:, 1:]
        horizons = np.minimum(PRICE_HORIZONS, later.shape[1]) - 1
        rises = np.maximum.accumulate(later, axis=1)[:, horizons]
        falls = np.minimum.accumulate(later, axis=1)[:, horizons]
        return np.concatenate([rises, falls], axis=1)

    def _capacity_features(self, decoded: Decoded) -> list[Array]:
        """For each reserve direction: its price relative to energy's, and the share sold."""
        features = []
        for sold, prices in zip(self.groups.sold, self.groups.capacity_prices, strict=True):
            price_level, spread = self._price_level(decoded)
            on_offer = prices[-self.scenario.count :]
            shown = decoded.values[:, on_offer] * decoded.shown[:, on_offer]
            price = shown.mean(1, keepdims=True) / (spread + 0.1 * np.abs(price_level))
            share_sold = decoded.values[:, sold].mean(1, keepdims=True) / self.scale[sold[0]]
            features += [compressed(price), 2 * share_sold - 1]
        return features

    def _plant_features(self, decoded: Decoded) -> list[Array]:
        """Features that depend on earlier actions: unsold wind, state of charge and imbalance."""
        steps_ahead = self.offsets[self.groups.due]
        due = decoded.values[:, self.groups.due]
        surplus = (decoded.expected_wind[:, steps_ahead] - due) / self.energy_unit
        return [
            surplus[:, steps_ahead < self.lookahead],
            2 * surplus.mean(1, keepdims=True),  # doubled, since a mean varies less
            self._level_feature(decoded),
            self.entry(decoded, "imbalance")[:, None] / self.energy_unit,
        ]

    def _level_feature(self, decoded: Decoded) -> Array:
        half_capacity = self.scenario.capacity / 2
        return (self.entry(decoded, "level")[:, None] - half_capacity) / (half_capacity or 1.0)

    def _time_features(self, decoded: Decoded) -> list[Array]:
        """The nearness of the episode's end, the time of day, and whether the gate is open."""
        # It is 0 until two windows before the end, so the episode's length does not matter.
        steps_left = self.entry(decoded, "time_left")[:, None]
        nearness_of_end = np.maximum(1 - steps_left / (2 * self.scenario.timeline.window), 0)

        cycle = len(self.mean_wind)
        bins = min(cycle, CLOCK_BINS)
        one_hot_phase = np.arange(bins) == decoded.phase[:, None] * bins // cycle

        index = self.scenario.observations.index
        waves = [
            name for name in ("clock_sin", "clock_cos", "gate_sin", "gate_cos") if name in index
        ]
        clock = decoded.values[:, [index[name] for name in waves]]
        return [nearness_of_end, one_hot_phase, clock, decoded.gate_open[:, None]]


@dataclass(frozen=True, eq=False)
class PriceLevelInputs(NetworkInputs):
    """Divides the observed prices by their common level, so that a policy works at any level.

    That level is estimated from the observation alone: the agent keeps no state.
    """

    def _price_features(self, decoded: Decoded) -> list[Array]:
        prices = self.groups.prices
        shown = decoded.shown[:, prices]
        usual = np.abs(self.center[prices]) + 1e-6
        ratios = np.abs(decoded.values[:, prices]) / usual * shown
        # The floor keeps prices that are all near 0 from being blown up.
        level = np.maximum(ratios.sum(1) / np.maximum(shown.sum(1), 1), LOWEST_LEVEL)[:, None]
        scaled = self._scaled(
            decoded, prices, level * self.center[prices], level * self.scale[prices]
        )
        # Costs that are fixed in money count for less where prices are high.
        fixed_costs = self.scenario.cycle_cost + self.scenario.imbalance_fee
        return [compressed(scaled), compressed(fixed_costs / (level * usual.mean()))]


def compressed(scaled_prices: Array) -> Array:
    """Apply arcsinh to prices of about unit size, so that spikes do not dwarf usual values."""
    return np.arcsinh(3 * scaled_prices) / 2


def price_premium(prices: Array) -> Array:
    """Each price less the mean of its auction (its row), scaled to a mean size of 1/4."""
    premium: Array = prices - prices.mean(1, keepdims=True)
    return premium / (np.abs(premium).mean(1, keepdims=True) * 4 + 1e-6)
