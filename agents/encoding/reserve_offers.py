"""A network's offers of reserve capacity, and the limits that they put on the battery."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from agents.encoding.features import Decoded, NetworkInputs, compressed, price_premium
from baselines.planning.reserve_offers import ReserveLimits
from wind_storage_env.model import reserve, rules
from wind_storage_env.model.episode import DOWN, UP, WIND
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array

MARGIN = 1e-5  # of the capacity, since observations and actions are rounded to float32
OUTPUT_DEVIATIONS = 4  # from the mean, within which the output is taken to stay
OFFER_SHAPES = 3  # flat, the capacity price, and the day-ahead price


@dataclass(frozen=True, eq=False)
class CapacitySales:
    """An untrained network offers half of what the battery can hold. The battery is then steered
    so that it is ready for whatever was sold, and the network has to learn only what that costs.

    :param inputs: the network's, on a scenario with an ancillary market
    """

    inputs: NetworkInputs

    @property
    def scenario(self) -> Scenario:
        """The scenario in whose units the offers are made."""
        return self.inputs.scenario

    @property
    def size(self) -> int:
        """The number of outputs."""
        return len(self.inputs.groups.sold) * (OFFER_SHAPES if self.scenario.count > 1 else 1)

    @cached_property
    def largest(self) -> float:
        """The MW that the battery can hold in every direction that has a market, all at once."""
        scenario = self.scenario
        means = scenario.statistics.ancillary_mean
        priced = np.ones(2, bool) if means is None else np.asarray(means.any(1))
        both_ways = scenario.ancillary_symmetric
        needed = priced[UP] * reserve.stored_for(scenario, 1.0)
        needed += (priced[DOWN] or both_ways) * reserve.room_for(scenario, 1.0)
        usable = (1 - 4 * MARGIN) * scenario.capacity - 2 * scenario.reserve
        (plant,) = scenario.plant
        power = min(plant["max_rise"], rules.delivered_by(scenario, plant["max_fall"]))
        by_energy = max(usable, 0.0) / needed if needed else np.inf
        return float(min(scenario.ancillary_limit, by_energy, power / scenario.step_hours))

    def chosen(self, decoded: Decoded, outputs: Array) -> Array:
        """Give outputs their meaning.

        :param decoded: the observations that the network read
        :param outputs: those of its answers that are for the offers, of shape (batch, `size`)
        :return: MW, by observation, direction and contract; 0 where the gate is shut
        """
        scenario = self.scenario
        groups = self.inputs.groups
        offered = np.zeros((len(outputs), 2, scenario.count))
        gates = decoded.gate_open
        if not gates.any():
            return offered
        weights = outputs[gates].reshape(gates.sum(), len(groups.sold), -1)
        for direction, entries in enumerate(groups.capacity_prices):
            prices = self._by_offer(decoded, entries)
            shapes = [np.ones_like(prices)]
            if scenario.count > 1:
                forward_prices = self._by_offer(decoded, groups.forward_prices)
                shapes += [compressed(price_premium(each)) for each in (prices, forward_prices)]
            departure = (np.stack(shapes, axis=2) * weights[:, None, direction]).sum(2)
            share = (0.5 + departure).clip(0, 1)
            # A direction with no market shows a price of 0, but for rounding.
            offered[gates, direction] = self.largest * share * (prices > 1e-4)
        if scenario.ancillary_symmetric:
            offered[:, DOWN] = offered[:, UP]
        return offered

    def _by_offer(self, decoded: Decoded, entries: Array) -> Array:
        """The prices on offer at the open gates, by contract, averaged over each offer's block."""
        scenario = self.scenario
        if len(entries) == 1:  # the observation shows the price on offer alone
            return decoded.values[decoded.gate_open][:, entries]
        by_step, _ = self.inputs.by_step(decoded, entries)
        prices = by_step[decoded.gate_open, scenario.lead :: scenario.block]
        offer = np.arange(scenario.count) // scenario.ancillary_block
        together = offer[:, None] == offer
        means: Array = prices @ (together / together.sum(0))
        return means

    def sold(self, decoded: Decoded, offered: Array | None = None) -> Array:
        """The capacity to hold in each step of the timeline's window.

        :param decoded: a batch of observations
        :param offered: the result of `chosen`, to be counted too
        :return: MW, by observation, direction and step
        """
        scenario = self.scenario
        known = [self.inputs.by_step(decoded, entries)[0] for entries in self.inputs.groups.sold]
        sold = np.stack([known[UP], known[-1]], axis=1)
        if offered is not None:
            gates = decoded.gate_open
            sold[gates, :, scenario.lead :] = offered[gates].repeat(scenario.block, axis=2)
        return sold

    def limits(self, sold: Array) -> Array:
        """What sold capacity leaves of the battery.

        :param sold: the result of `sold`
        :return: the largest rise and fall in each step, and the floor and ceiling of the state
            of charge after it, of shape (batch, 4, steps)
        """
        scenario = self.scenario
        (plant,) = scenario.plant
        power_left = (plant["power"] - scenario.step_hours * sold).clip(0)
        max_rise = np.minimum(rules.rise_by(scenario, power_left[:, DOWN]), plant["max_rise"])
        max_fall = np.minimum(rules.fall_for(scenario, power_left[:, UP]), plant["max_fall"])
        held = sold.copy()  # the level after a step is also the level before the next
        held[..., :-1] = np.maximum(sold[..., :-1], sold[..., 1:])
        floor = scenario.reserve + reserve.stored_for(scenario, held[:, UP])
        ceiling = scenario.capacity - scenario.reserve - reserve.room_for(scenario, held[:, DOWN])
        return np.stack([max_rise, max_fall, floor, ceiling], axis=1)

    @cached_property
    def _reserve_limits(self) -> ReserveLimits:
        """An agent's file holds no driver, so the range of the output comes from statistics."""
        statistics = self.scenario.statistics
        mean, spread = statistics.mean[WIND], OUTPUT_DEVIATIONS * statistics.std[WIND]
        has_load = (mean < 0).any()
        return ReserveLimits(self.scenario, np.append(mean + spread, mean - spread * has_load))

    def secured(
        self, decoded: Decoded, contracts: Array, target: Array, offered: Array
    ) -> tuple[Array, Array]:
        """Change a network's decision as far as is needed to hold all its reserve in any wind.

        :param decoded: the observations that the network read
        :param contracts: the day-ahead positions that it asks for, of shape (batch, count)
        :param target: the state of charge that it asks for
        :param offered: the result of `chosen`
        :return: the state of charge, and the MW to offer by observation, direction and offer
        """
        inputs = self.inputs
        sold = np.ascontiguousarray(self.sold(decoded), float)
        due = np.zeros(sold[:, UP].shape)
        if len(inputs.groups.due):
            due[:] = inputs.by_step(decoded, inputs.groups.due)[0]
        offers = offered[..., :: self.scenario.ancillary_block].copy()
        level, steps_left = inputs.entry(decoded, "level"), inputs.entry(decoded, "time_left")
        for i in np.flatnonzero(decoded.gate_open):
            state = float(level[i]), sold[i], due[i], round(steps_left[i])
            offers[i] = self._reserve_limits.sell(*state, contracts[i], offers[i])
        floor, ceiling = self._reserve_limits.bands_for(sold, due)[:, :, 0].T
        margin = np.minimum(MARGIN * self.scenario.capacity, (ceiling - floor) / 2)
        return target.clip(floor + margin, ceiling - margin), offers
