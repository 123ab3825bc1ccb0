"""The design "real-time": a standalone battery that makes no bids, and trades imbalances alone.

There is no plan. The network reads the last imbalance prices and the coming day-ahead prices, each
against this step's day-ahead price, and says how hard to charge and to discharge.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from agents.encoding.actions import NetworkOutputs
from agents.encoding.features import Decoded, NetworkInputs
from wind_storage_env.model.episode import WIND
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array

HOURS_AHEAD = (1, 2, 3, 4, 6, 8, 11)  # a daily auction always shows prices this far
EXTREME_HOURS = (3, 6, 11)  # within which the highest and the lowest price are read
LAST_HOURS = 6  # of an episode, in which the network is told of its end
SINGLE_PRICES = 4  # the last prices that are read one by one; older ones are averaged
MAX_PARTS = 4  # of an hour, which each get a feature


def trades_in_real_time_only(scenario: Scenario) -> bool:
    """Whether this design suits a scenario: a battery alone, which sees each price after it."""
    statistics = scenario.statistics
    has_plant = statistics.mean[WIND].any() or statistics.std[WIND].any()
    has_bids = scenario.contract_range != (0, 0) or scenario.ancillary_limit
    return scenario.timing == "real" and not has_plant and not has_bids


@dataclass(frozen=True, eq=False)
class RealTimeInputs(NetworkInputs):
    """Price differences, in units of the day-ahead price's standard deviation in training.

    :param reads_level: whether the state of charge is a feature. The pathwise agent needs none,
        since its outputs are states of charge, but the critics of PPO and SAC do.
    """

    reads_level: bool = True

    def features(self, decoded: Decoded) -> Array:
        """:return: the network's input, as float32 of shape (batch, `size`)"""
        scenario = self.scenario
        entry = scenario.observations.index["forward_price_0"]
        price = decoded.values[:, entry, None]
        unit = self.scale[entry]
        spreads = self._past_spreads(decoded, price) / unit
        changes = self._coming_changes(decoded, price) / unit

        # Imbalance prices rise or fall within each hour, in the direction of the day-ahead price.
        per_hour = max(len(self.mean_wind) // 24, 1)
        parts = min(per_hour, MAX_PARTS)
        part = decoded.phase[:, None] % per_hour * parts // per_hour
        is_part = part == np.arange(parts)
        past = np.arcsinh(spreads)
        extremes = [
            extreme.accumulate(changes, axis=1)[:, np.subtract(EXTREME_HOURS, 1)]
            for extreme in (np.maximum, np.minimum)
        ]
        coming = np.hstack([changes[:, np.subtract(HOURS_AHEAD, 1)], *extremes])
        hours_left = self.entry(decoded, "time_left")[:, None] * scenario.step_hours
        features = [
            past[:, :SINGLE_PRICES],
            past.mean(1, keepdims=True),
            np.tanh(5 * spreads[:, :2]),  # whether the system was short or long
            np.log(np.abs(spreads).mean(1, keepdims=True) + 0.2),
            is_part,
            is_part * past[:, :1],
            np.arcsinh(3 * changes[:, :1]) * ((2 * part + 1) / parts - 1),
            0.7 * np.arcsinh(1.5 * coming),
            (price - self.center[entry]) / (2 * unit),
            np.maximum(1 - hours_left / LAST_HOURS, 0),
        ]
        if self.reads_level:
            features.append(self._level_feature(decoded))
        return np.concatenate(features, axis=1, dtype=np.float32)

    def _past_spreads(self, decoded: Decoded, price: Array) -> Array:
        """The middle of each past buy and sell price less `price`, newest first; 0 if not shown."""
        first = self.scenario.observations.index["last_buy_price"]
        buy = first + 2 * np.arange(self.scenario.price_history)
        middle = (decoded.values[:, buy] + decoded.values[:, buy + 1]) / 2
        return (middle - price) * decoded.shown[:, buy]

    def _coming_changes(self, decoded: Decoded, price: Array) -> Array:
        """The day-ahead price of each coming hour less `price`; 0 if it is not shown."""
        scenario = self.scenario
        hours = np.arange(1, max(HOURS_AHEAD) + 1)
        blocks = np.rint(hours / (scenario.step_hours * scenario.block)).astype(int)
        entries = self.groups.forward_prices.take(blocks, mode="clip")
        return (decoded.values[:, entries] - price) * decoded.shown[:, entries]


@dataclass(frozen=True, eq=False)
class RealTimeOutputs(NetworkOutputs):
    """Two outputs: the states of charge below which to charge, and above which to discharge.

    The power goes from none to all within half the capacity around each, which gives the profit a
    gradient. Untrained, charging and discharging cancel at half full.
    """

    @property
    def _own_outputs(self) -> int:
        return 0

    @property
    def start(self) -> Array:
        """The outputs of an untrained network."""
        return np.zeros(self.size)

    def actions(self, decoded: Decoded, outputs: Array) -> Array:
        """:return: the env's action for the network's `outputs` on what was `decoded`"""
        level = self.inputs.entry(decoded, "level")
        return self.scenario.to_action(0.0, self.target_within(level, 0.0, self.edges(outputs)))

    def edges(self, outputs: Any) -> list[Any]:
        """:return: the two states of charge, as shares of the capacity, in numpy or torch"""
        return [(1 + self.band_reach * outputs[..., side]) / 2 for side in range(2)]

    def target_within(self, level: Any, imbalance: Any, edges: Any) -> Any:
        """The state of charge to move towards. It takes numpy arrays or torch tensors.

        :param level: the battery's, in MWh
        :param imbalance: unused, since a battery alone has none before it acts
        :param edges: the result of `edges`
        :return: in MWh. The env keeps it within the battery's limits.
        """
        rise, fall = self._largest_moves
        share = level / (self.scenario.capacity or 1.0)
        charging = (0.5 + 2 * (edges[0] - share)).clip(0, 1)
        discharging = (0.5 + 2 * (share - edges[1])).clip(0, 1)
        return level + rise * charging - fall * discharging

    @cached_property
    def _largest_moves(self) -> tuple[float, float]:
        (plant,) = self.scenario.plant
        return float(plant["max_rise"]), float(plant["max_fall"])
