"""The action parameterisation for a daily auction: the network corrects a plan.

The plan follows the water values, and its bids are the expected wind plus the planned discharge.
The first outputs correct those bids. In each step the battery trades where the price beats the
water value, and the last two outputs correct the real-time prices that it expects.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from agents import water_values as water
from agents.auction_inputs import AuctionInputs, AuctionObservations
from agents.network_inputs import compressed, price_premium
from agents.network_outputs import BAND_EDGES, BAND_OUTPUTS, NetworkOutputs
from wind_storage_env.model import conversions
from wind_storage_env.support.checks import Array

BID_SHAPES = ("flat", "wind", "price", "discharge", "charge")
VALUE_OUTPUTS = slice(-BAND_EDGES - water.CELLS, -BAND_EDGES)  # of a free network
SOFTNESS = 0.05  # in price units: how gradually a cell fills as its value passes the price
PERTURBATION = 0.2  # in price units: the waves that stand for the error of a price forecast
PERTURBATION_PERIODS = (7, 15)  # hours
NEIGHBOURS = (-3, -2, -1, 1, 2, 3)  # the contracts that the hour network sees beside its own


@dataclass(frozen=True)
class DayPlan:
    """The plan for the contracts of some gates. Each array has the shape (gates, count, ...).

    :param wind: expected, in MWh a step
    :param drawn: what the battery takes at its terminals, in MWh a step
    :param level: the state of charge at the start of each contract
    :param prices: forward, or their forecasts
    :param water_values: of each cell
    :param base_bids: the bids that deliver the plan, before the network's correction
    """

    wind: Array
    drawn: Array
    level: Array
    prices: Array
    water_values: Array
    base_bids: Array


@dataclass(frozen=True, eq=False)
class AuctionOutputs(NetworkOutputs):
    """`Interface` makes one, and explains the parameters.

    PPO and SAC give a weight to each of `BID_SHAPES`, and so explore in the rule that the hours
    share. A free network is two: one gives each contract its own output from `hour_features`, and
    the other also corrects the water value of each cell.
    """

    inputs: AuctionInputs

    @property
    def _own_outputs(self) -> int:
        """Those of a free network's contracts are the other network's, and not counted."""
        return water.CELLS if self.free else len(BID_SHAPES)

    @property
    def start(self) -> Array:
        """The outputs of an untrained network, which follows the plan."""
        return np.zeros(self.size)

    def _decide(
        self, decoded: AuctionObservations, outputs: Array, limits: Array | None
    ) -> tuple[Array, Array]:
        contracts = np.zeros((len(outputs), self.scenario.count))
        if decoded.gate_open.any():
            at_gates = outputs[decoded.gate_open]
            plan = self.plan(decoded, limits)
            if self.free:
                corrections = at_gates[:, : self.scenario.count]
            else:
                weights = at_gates[:, None, : len(BID_SHAPES)]
                corrections = (self._bid_shapes(plan) * weights).sum(2)
            contracts[decoded.gate_open] = self.corrected(plan.base_bids, corrections)
        prices = decoded.expectations[:, [water.BUY, water.SELL], 0]
        edges = self.edges(decoded.water_values, prices, decoded.price_unit, outputs)
        level = self.inputs.entry(decoded, "level")
        imbalance = self.inputs.entry(decoded, "imbalance")
        return contracts, self.target_within(level, imbalance, edges)

    def corrected(self, base_bids: Any, corrections: Any) -> Any:
        """The contracts to sign. It takes numpy arrays or torch tensors.

        :param base_bids: the plan's
        :param corrections: one for each contract, in units of `reach`
        :return: MWh a step
        """
        return (base_bids + self.reach * corrections).clip(*self.scenario.contract_range)

    def edges(self, water_values: Any, prices: Any, price_unit: Any, outputs: Any) -> list[Any]:
        """The states of charge up to which it pays to hold energy, in numpy or torch.

        :param water_values: of shape (..., cells)
        :param prices: the buy and the sell price that the plan expects now, of shape (..., 2)
        :param price_unit: of shape (..., 1)
        :param outputs: the network's, of shape (..., outputs)
        :return: for the buy price and then the sell price: the state of charge to charge up to, and
            the state of charge to discharge down to
        """
        scenario = self.scenario
        reach = self.band_reach * price_unit
        prices = prices + reach * outputs[..., BAND_OUTPUTS]
        if self.free:
            water_values = water_values + reach * outputs[..., VALUE_OUTPUTS]
        usable = scenario.capacity - 2 * scenario.reserve
        edges = []
        for price in (prices[..., :1], prices[..., 1:]):
            for worth in (conversions.rise_cost, conversions.fall_revenue):
                margin = (water_values - worth(scenario, price)) / (SOFTNESS * price_unit)
                filled = margin / (1 + margin * margin) ** 0.5  # a smooth step from -1 to 1
                edges.append(scenario.reserve + usable * (filled.mean(-1) + 1) / 2)
        return edges

    def target_within(self, level: Any, imbalance: Any, edges: Any) -> Any:
        """The state of charge to move towards. It takes numpy arrays or torch tensors.

        :param level: the battery's, in MWh
        :param imbalance: the wind less the contract that is due
        :param edges: the result of `edges`
        :return: the one that leaves the least imbalance, between the best at either price
        """
        best_if_short = level.clip(edges[0], edges[1])
        best_if_long = level.clip(edges[2], edges[3])
        balanced = conversions.balancing_level(self.scenario, level, imbalance)
        # In two calls, since torch's one has no gradient where its limits are equal.
        return balanced.clip(best_if_short, None).clip(None, best_if_long)

    def plan(self, decoded: AuctionObservations, limits: Array | None = None) -> DayPlan:
        """Plan the battery for the contracts on offer.

        It trades the steps before them afresh, and so depends on no earlier action.

        :param decoded: a batch of observations
        :param limits: what the capacity that is sold and offered leaves of the battery, if any is
        :return: the plan of those whose gate is open
        """
        scenario = self.scenario
        gates = decoded.gate_open
        lowest, highest = scenario.contract_range
        prices = decoded.prices[gates]
        wind = decoded.expected_wind[gates]
        expectations = decoded.expectations[gates]
        expectations[:, water.BUY] = prices + decoded.usual_spread[gates]
        expectations[:, water.SELL] = prices
        expectations[:, water.SURPLUS] = wind - lowest
        if limits is not None:
            expectations[:, water.MAX_RISE :] = limits[gates]
        levels, drawn, values = self._mean_plan(decoded, expectations)

        def by_contract(by_step: Array) -> Array:
            shape = (len(by_step), scenario.count, scenario.block, *by_step.shape[2:])
            means: Array = by_step[:, scenario.lead :].reshape(shape).mean(2)
            return means

        wind = by_contract(wind)
        drawn = by_contract(drawn)
        return DayPlan(
            wind=wind,
            drawn=drawn,
            level=levels[:, scenario.lead : -1 : scenario.block],
            prices=by_contract(prices),
            water_values=by_contract(values),
            base_bids=(wind - drawn).clip(lowest, highest),
        )

    def _mean_plan(self, decoded: AuctionObservations, expectations: Array) -> list[Array]:
        """The state of charge, energy drawn and water values, averaged over perturbed prices.

        A single plan would overreact to price differences smaller than the forecast error.
        """
        scenario = self.scenario
        gates = decoded.gate_open
        hours = np.arange(scenario.timeline.window) * scenario.step_hours
        turns = 2 * np.pi * hours / np.array(PERTURBATION_PERIODS)[:, None]
        waves = np.concatenate([np.sin(turns), np.cos(turns), -np.sin(turns), -np.cos(turns)])
        size = PERTURBATION * decoded.price_unit[gates] * (scenario.timing == "real")

        perturbed = np.tile(expectations, (len(waves), 1, 1, 1))
        perturbed[:, :, [water.BUY, water.SELL]] += (waves[:, None] * size)[:, :, None]
        levels, values = water.planned_levels(
            scenario.plant,
            np.concatenate(perturbed),
            np.tile(decoded.steps[gates], len(waves)),
            np.tile(decoded.terminal_values[gates], len(waves)),
        )
        drawn = conversions.drawn_by(scenario, np.diff(levels))
        return [x.reshape(len(waves), -1, *x.shape[1:]).mean(0) for x in (levels, drawn, values)]

    def _bid_shapes(self, plan: DayPlan) -> Array:
        """What an output of 1 adds to each contract, in units of `reach`, by shape."""
        reach = self.reach or 1.0
        premium = price_premium(plan.prices)
        by_name = {
            # The first two are small, since the battery cannot make up for a whole day's error.
            "flat": np.full_like(premium, 0.2),
            "wind": 0.3 * plan.wind / reach,
            "price": premium,
            "discharge": 0.5 * (plan.base_bids - plan.wind).clip(0, None) / reach,
            "charge": 0.5 * (plan.base_bids - plan.wind).clip(None, 0) / reach,
        }
        return np.stack([by_name[name] for name in BID_SHAPES], axis=2)

    def hour_features(self, decoded: AuctionObservations, plan: DayPlan) -> Array:
        """The features of each contract, for the network that all contracts share.

        :param decoded: a batch of observations
        :param plan: their `plan`
        :return: float32, of shape (open gates, count, features)
        """
        scenario = self.scenario
        gates = decoded.gate_open
        price_unit = decoded.price_unit[gates]
        price_level = decoded.price_level[gates]
        contracts = np.arange(scenario.count)
        around = (contracts[:, None] + NEIGHBOURS).clip(0, scenario.count - 1)

        wind = plan.wind / self.inputs.energy_unit
        drawn = plan.drawn / self.inputs.energy_unit
        prices = (plan.prices - price_level) / price_unit
        values = (plan.water_values[..., ::3] - plan.prices[..., None]) / price_unit[..., None]
        turns = 2 * np.pi * (contracts[:, None] + 0.5) / scenario.count * [0.5, 1, 2, 3, 4]
        of_the_day = np.column_stack(
            [
                self.inputs.conditions(decoded)[gates],
                wind.mean(1) - 1,
                price_level / (np.abs(price_level) + 4 * price_unit),
                decoded.terminal_values[gates] == 0,  # the episode ends within view
            ]
        )
        parts = [
            wind[..., None] - 1,
            np.tanh(4 * wind[..., None]),  # a calm hour has little to lose
            drawn[..., None],
            plan.base_bids[..., None] / self.inputs.energy_unit - 1,
            2 * plan.level[..., None] / (scenario.capacity or 1.0) - 1,
            compressed(prices[..., None]),
            compressed(values),
            compressed(prices[:, around] - prices[..., None]),
            wind[:, around] - wind[..., None],
            drawn[:, around],
            np.sin(turns),
            np.cos(turns),
            of_the_day[:, None],
        ]
        spread_out = [np.broadcast_to(part, (*wind.shape, part.shape[-1])) for part in parts]
        return np.concatenate(spread_out, axis=2, dtype=np.float32)
