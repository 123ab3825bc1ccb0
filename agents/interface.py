"""What a network reads, and what its outputs mean. One statement for training and for playing."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from wind_storage_env.model.episode import WIND
from wind_storage_env.model.observation import HIDDEN, LINEAR
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array
from wind_storage_env.wrappers import balancing_level

SHAPES = 5  # of an auction's contracts: see `Interface.shapes`
CLOCK_BINS = 24
MOVES = (1, 2, 3, 4, 6, 9, 12)


@dataclass(frozen=True, eq=False)
class Reading:
    """A batch of observations in physical units."""

    values: Array
    shown: Array
    """Whether each entry holds a value. The others are hidden, or lie outside the episode."""
    phase: Array
    expected: Array
    """The wind to expect in each step of the timeline's window."""
    gate_open: Array


@dataclass(frozen=True, eq=False)
class Interface:
    """Turns observations of `scenario` into a network's inputs, and its outputs into actions.

    The outputs lie in [-1, 1]. The first ones move the contracts away from the expected wind. The
    last two are a band: the battery balances as far as it can without leaving it.

    Every field but `scenario` belongs to the network, and stays when it plays another scenario.

    :param mean_wind: by phase, expected where there is no forecast
    :param reach: the MWh by which an output of 1 moves a contract
    :param band_reach: half capacities by which an output of 1 moves an edge of the band. Above 1,
        empty and full lie within reach of outputs that are squashed.
    :param lookahead: entries that lie this many steps ahead, or more, are not read
    :param relative: whether prices are read against the forward prices in view, which makes the
        policy the same at any price level
    :param free: whether each contract of an auction has an output of its own, beside the shapes
    """

    scenario: Scenario
    center: Array
    scale: Array
    mean_wind: Array
    reach: float
    band_reach: float
    lookahead: int
    relative: bool
    free: bool

    @classmethod
    def of(cls, scenario: Scenario, settings: dict[str, Any], free: bool) -> "Interface":
        """That of a new network. The setting `reach` is a share of the contracts' range."""
        layout, statistics = scenario.observations, scenario.statistics
        prices = sum(name.startswith("forward_price") for name in layout.names)
        low, high = scenario.contract_range
        return cls(
            scenario,
            layout.center,
            layout.scale,
            statistics.mean[WIND],
            settings["reach"] * (high - low),
            settings["band_reach"],
            settings["lookahead"],
            relative=prices >= 12 and not statistics.independent,
            free=free and scenario.count > 1,
        )

    def on(self, scenario: Scenario) -> "Interface":
        """The same network's interface to another scenario with the same entries."""
        return replace(self, scenario=scenario)

    @property
    def outputs(self) -> int:
        count = self.scenario.count
        return 2 + (1 if count == 1 else SHAPES + self.free * count)

    @cached_property
    def inputs(self) -> int:
        return self.features(self.read(np.zeros((1, len(self.center))))).shape[1]

    @cached_property
    def columns(self) -> dict[str, Array]:
        """The observation's entries, by the part that they play."""
        layout = self.scenario.observations
        near = layout.features["offset"] < self.lookahead

        def named(*parts: str) -> Array:
            return np.array([any(p in name for p in parts) for name in layout.names])[: len(near)]

        due, price = named("due_"), named("_price")
        groups = {
            "due": due,
            "forward": named("forward_price"),
            "forecast": named("wind_forecast_"),
            "price": price & (near | named("forward_price") & (self.scenario.block > 1)),
            "plain": near & ~due & ~price,
        }
        # The last three are the level, the imbalance and the time left, which have their own rules.
        table = np.arange(len(near)) < layout.source.shape[1]
        return {name: np.flatnonzero(group & table) for name, group in groups.items()}

    def read(self, observations: Array) -> Reading:
        scenario, layout = self.scenario, self.scenario.observations
        values, index, timeline = layout.decode(observations), layout.index, scenario.timeline
        phase, since_gate = layout.moment(values)
        source = layout.source
        offsets = layout.features["offset"][: source.shape[1]]
        shown = (source != HIDDEN)[since_gate]
        shown &= offsets < values[:, index["time_left"], None] - 0.5
        past = np.flatnonzero(offsets < 0)  # the first step has no step before it
        shown[:, past] &= observations[:, past] != 0

        # The network's own day may be cut into other steps than this scenario's.
        phase = np.rint(phase * len(self.mean_wind) / scenario.statistics.cycle).astype(int)
        phase, forecast = phase % len(self.mean_wind), self.columns["forecast"]
        if len(forecast):
            expected = values[:, forecast] * shown[:, forecast]
        else:
            expected = self.mean_wind.take(phase[:, None] + np.arange(timeline.window), mode="wrap")
        gate = values[:, index["gate_open"]] > 0.5 if "gate_open" in index else phase >= 0
        return Reading(values, shown, phase, expected, gate)

    def features(self, reading: Reading) -> Array:
        """The network's input. It is affine in the level and the pipeline, and ends in the gate."""
        scenario, columns, values = self.scenario, self.columns, reading.values
        index, offsets = scenario.observations.index, scenario.observations.features["offset"]
        half, unit = scenario.capacity / 2, self.scale[index["imbalance"]]

        def scaled(group: Array, center: Array, scale: Array) -> Array:
            return ((values[:, group] - center) / scale * reading.shown[:, group]).astype(
                np.float32
            )

        plain, price, due = columns["plain"], columns["price"], columns["due"]
        parts = [scaled(plain, self.center[plain], self.scale[plain]).clip(-LINEAR, LINEAR)]
        center, scale = self.center[price], self.scale[price]
        if self.relative:
            center, spread = self._price_level(reading)
            scale = 4 * spread
            parts += [center / (np.abs(center) + scale), self._price_moves(reading, spread)]
        # Spikes widen a price's scale, so this magnifies the usual range and compresses the rest.
        parts.append(np.arcsinh(3 * scaled(price, center, scale)) / 2)
        surplus = (reading.expected[:, offsets[due]] - values[:, due]) / unit
        bins = min(len(self.mean_wind), CLOCK_BINS)
        left = values[:, index["time_left"], None]
        parts += [
            surplus[:, offsets[due] < self.lookahead],
            2 * surplus.mean(1, keepdims=True),
            (values[:, index["level"], None] - half) / (half or 1.0),
            values[:, index["imbalance"], None] / unit,
            np.maximum(1 - left / (2 * scenario.timeline.window), 0),
            np.arange(bins) == reading.phase[:, None] * bins // len(self.mean_wind),
            values[:, index["clock_sin"] : index.get("gate_open")],
            reading.gate_open[:, None],
        ]
        return np.concatenate(parts, axis=1, dtype=np.float32)

    def _price_level(self, reading: Reading) -> tuple[Array, Array]:
        """The mean of the forward prices in view, and their mean distance from it."""
        forward = self.columns["forward"]
        prices, shown = reading.values[:, forward], reading.shown[:, forward]
        count = np.maximum(shown.sum(1, keepdims=True), 1)
        level = (prices * shown).sum(1, keepdims=True) / count
        spread = (np.abs(prices - level) * shown).sum(1, keepdims=True) / count
        return level, spread + 0.02 * np.abs(level) + 1e-6

    def _price_moves(self, reading: Reading, spread: Array) -> Array:
        """How far the forward price rises, and falls, within each of `MOVES` entries from now."""
        forward = self.columns["forward"][: MOVES[-1] + 1]
        prices = reading.values[:, forward]
        moves = (prices - prices[:, :1]) * reading.shown[:, forward] / spread
        ahead = np.minimum(MOVES, len(forward) - 1)
        extremes = [f.accumulate(moves[:, 1:], 1)[:, ahead - 1] for f in (np.maximum, np.minimum)]
        return np.arcsinh(3 * np.concatenate(extremes, axis=1)) / 2

    def shapes(self, reading: Reading, rows: Array) -> tuple[Array, Array]:
        """The expected wind of each contract, and the MWh that each output adds to it.

        An auction's contracts move together, since noise in each alone would hide what it earns.
        The shapes are: flat, the wind, the price, and the price's peaks and troughs.
        """
        scenario, expected = self.scenario, reading.expected[rows, self.scenario.lead :]
        anchor = expected.reshape(len(expected), scenario.count, scenario.block).mean(2)
        shapes = [np.ones_like(anchor)]
        if scenario.count > 1:
            first = scenario.lead // scenario.block
            columns = self.columns["forward"][first : first + scenario.count]
            # A price past the episode's end would decode to the other scenario's centre.
            shown, values = reading.shown[rows][:, columns], reading.values[rows][:, columns]
            prices = np.where(shown, values, self.center[columns])
            excess = prices - prices.mean(1, keepdims=True)
            excess /= np.abs(excess).mean(1, keepdims=True) * 4 + 1e-6
            # A peak is as wide as the battery takes to empty, and is the highest for six hours.
            order = np.arange(scenario.count)
            near = np.abs(order - order[:, None]) <= scenario.day_steps / 4 / scenario.block
            width = scenario.capacity / (scenario.plant["max_fall"][0] * scenario.block or np.inf)
            width = np.clip(width, 1, max(near.sum(1).max() / 3, 1))
            gaps = excess[:, None, :] - excess[:, :, None]
            peaks, troughs = (
                (width - ((sign * gaps > 1e-4) & near).sum(2)).clip(0, 1) for sign in (1, -1)
            )
            # The first two are small, since the battery cannot make up for a whole day's error.
            shapes = [0.15 * shapes[0], 0.3 * anchor / (self.reach or 1.0), excess, peaks, -troughs]
            if self.free:
                shapes += [np.broadcast_to(one, anchor.shape) for one in np.eye(scenario.count)]
        return anchor, self.reach * np.stack(shapes, axis=2)

    # The next two take numpy arrays or torch tensors.

    def contracts(self, anchor: Any, shapes: Any, outputs: Any) -> Any:
        return (anchor + (shapes * outputs[:, None, :-2]).sum(2)).clip(
            *self.scenario.contract_range
        )

    def target(self, level: Any, imbalance: Any, outputs: Any) -> Any:
        band = (self.band_reach * outputs[:, -2:] + 1) * (self.scenario.capacity / 2)
        balance = balancing_level(self.scenario, level, imbalance)
        return balance.clip(band[:, 0], None).clip(None, band[:, 1])

    def actions(self, reading: Reading, outputs: Array) -> Array:
        """The env's actions for a network's outputs."""
        scenario, index = self.scenario, self.scenario.observations.index
        contracts, rows = np.zeros((len(outputs), scenario.count)), reading.gate_open
        if rows.any():
            contracts[rows] = self.contracts(*self.shapes(reading, rows), outputs[rows])
        level, imbalance = reading.values[:, index["level"]], reading.values[:, index["imbalance"]]
        return scenario.to_action(contracts, self.target(level, imbalance, outputs))
