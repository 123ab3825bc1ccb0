"""The action parameterisation: from a network's outputs in [-1, 1] to the env's action.

The first outputs move the bids away from the expected wind, and any reserve capacity offers follow.
The last two set a band: lower and upper limits on the state of charge, within which the battery
absorbs the imbalance. An untrained network thus bids the expected wind and balances.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from agents.encoding.features import Decoded, NetworkInputs, price_premium
from agents.encoding.reserve_offers import CapacitySales
from wind_storage_env.model.episode import DOWN, UP
from wind_storage_env.model.rules import balancing_level
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array

BAND_EDGES = 2
CONTRACT_OUTPUTS = slice(None, -BAND_EDGES)  # all that act at a gate, the offers included
BAND_OUTPUTS = slice(-BAND_EDGES, None)  # the lower edge, then the upper
START_BAND = (-0.8, 0.8)  # nearly the whole battery, but both edges can still bind
AUCTION_SHAPES = ("flat", "wind", "price", "peaks", "troughs")


@dataclass(frozen=True, eq=False)
class NetworkOutputs:
    """Turns outputs into actions. `Interface` makes one, and explains the parameters."""

    inputs: NetworkInputs
    reach: float
    band_reach: float
    free: bool

    @property
    def scenario(self) -> Scenario:
        """The scenario in whose units the actions are given."""
        return self.inputs.scenario

    @property
    def size(self) -> int:
        """The number of outputs."""
        return self._own_outputs + self.offers.size + BAND_EDGES

    @property
    def _own_outputs(self) -> int:
        """The number of outputs that come before the offers."""
        count = self.scenario.count
        if count == 1:
            return 1
        return len(AUCTION_SHAPES) + (count if self.free else 0)

    @cached_property
    def offers(self) -> CapacitySales:
        """What the outputs for reserve capacity mean. With no such market there are none."""
        return CapacitySales(self.inputs)

    @property
    def start(self) -> Array:
        """The outputs of an untrained network, before squashing."""
        start = np.zeros(self.size)
        start[BAND_OUTPUTS] = START_BAND
        return start

    def actions(self, decoded: Decoded, outputs: Array) -> Array:
        """Convert a network's outputs to actions.

        :param decoded: the observations that the network read
        :param outputs: its answers, of shape (batch, `size`)
        :return: the env's action for each
        """
        scenario = self.scenario
        offers = self.offers
        if not offers.size:
            return scenario.to_action(*self._decide(decoded, outputs, None))
        offered = offers.chosen(decoded, outputs[:, self._own_outputs : -BAND_EDGES])
        limits = offers.limits(offers.sold(decoded, offered))
        contracts, target = self._decide(decoded, outputs, limits)
        target, offered = offers.secured(decoded, contracts, target, offered)
        up = offered[:, UP]
        down = 0.0 if scenario.ancillary_symmetric else offered[:, DOWN]
        return scenario.to_action(contracts, target, up, down)

    def _decide(self, decoded: Any, outputs: Array, limits: Array | None) -> tuple[Array, Array]:
        """The contracts and the target state of charge. `limits` are those of any capacity sold."""
        gates = decoded.gate_open
        contracts = np.zeros((len(outputs), self.scenario.count))
        if gates.any():
            contracts[gates] = self.contracts(*self.shapes(decoded), outputs[gates])
        level = self.inputs.entry(decoded, "level")
        imbalance = self.inputs.entry(decoded, "imbalance")
        return contracts, self.target(level, imbalance, outputs)

    def contracts(self, base_bids: Any, shapes: Any, outputs: Any) -> Any:
        """The contracts to sign. It takes numpy arrays or torch tensors.

        :param base_bids: the first result of `shapes`
        :param shapes: the second
        :param outputs: the network's, for the observations whose gate is open
        :return: MWh a step, of shape (gates, count)
        """
        departure = (shapes * outputs[:, None, : self._own_outputs]).sum(2)
        return (base_bids + departure).clip(*self.scenario.contract_range)

    def target(self, level: Any, imbalance: Any, outputs: Any) -> Any:
        """The state of charge to move towards. It takes numpy arrays or torch tensors.

        :param level: the battery's, in MWh
        :param imbalance: the wind less the contract that is due
        :param outputs: the network's, of shape (batch, `size`)
        :return: the state of charge within the band that leaves the least imbalance
        """
        band = (self.band_reach * outputs[:, BAND_OUTPUTS] + 1) * (self.scenario.capacity / 2)
        lower_edge = band[:, 0]
        upper_edge = band[:, 1]
        balanced = balancing_level(self.scenario, level, imbalance)
        # Where the edges cross, the upper one wins.
        return balanced.clip(lower_edge, None).clip(None, upper_edge)

    def shapes(self, decoded: Decoded) -> tuple[Array, Array]:
        """The base bids and the basis functions that adjust them, where the gate is open.

        :param decoded: a batch of observations
        :return: each contract's expected wind, of shape (gates, count); and the MWh that an output
            of 1 adds to each, of shape (gates, count, contract outputs)
        """
        scenario = self.scenario
        wind = decoded.expected_wind[decoded.gate_open, scenario.lead :]
        base_bids = wind.reshape(len(wind), scenario.count, scenario.block).mean(2)
        if scenario.count == 1:
            shapes = [np.ones_like(base_bids)]
        else:
            shapes = self._auction_shapes(decoded, base_bids)
        return base_bids, self.reach * np.stack(shapes, axis=2)

    def _auction_shapes(self, decoded: Decoded, base_bids: Array) -> list[Array]:
        """Basis functions that move many bids at once, since per-bid noise explores poorly."""
        premium = self._price_premium(decoded)
        by_name = {
            # The first two are small, since the battery cannot make up for a whole day's error.
            "flat": 0.15 * np.ones_like(base_bids),
            "wind": 0.3 * base_bids / (self.reach or 1.0),
            "price": premium,
            "peaks": self._peaks(premium),
            "troughs": -self._peaks(-premium),
        }
        shapes = [by_name[name] for name in AUCTION_SHAPES]
        if self.free:
            shapes += [np.broadcast_to(one, base_bids.shape) for one in np.eye(self.scenario.count)]
        return shapes

    def _price_premium(self, decoded: Decoded) -> Array:
        """Each contract's price above the auction's mean, scaled to a mean size of a quarter."""
        first = self.scenario.lead // self.scenario.block
        entries = self.inputs.groups.forward_prices[first : first + self.scenario.count]
        shown = decoded.shown[decoded.gate_open][:, entries]
        values = decoded.values[decoded.gate_open][:, entries]
        # A price past the episode's end would decode to the centre of the current scenario.
        prices = np.where(shown, values, self.inputs.center[entries])
        return price_premium(prices)

    def _peaks(self, premium: Array) -> Array:
        """1 for the contracts that are among the most expensive for six hours around, and 0 for the
        rest.

        A peak is as wide as the battery takes to empty, so its last contract may count in part.
        """
        scenario = self.scenario
        position = np.arange(scenario.count)
        six_hours = scenario.day_steps / 4 / scenario.block
        neighbours = np.abs(position - position[:, None]) <= six_hours

        fall_per_contract = scenario.plant["max_fall"][0] * scenario.block
        contracts_to_empty = scenario.capacity / (fall_per_contract or np.inf)
        widest = max(neighbours.sum(1).max() / 3, 1)  # which leaves room for a trough beside it
        width = np.clip(contracts_to_empty, 1, widest)

        # higher[gate, i, j]: contract j is more expensive than contract i, by more than rounding.
        higher = premium[:, None, :] - premium[:, :, None] > 1e-4
        rank = (higher & neighbours).sum(2)
        peaks: Array = (width - rank).clip(0, 1)
        return peaks
