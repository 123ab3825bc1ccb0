"""Features and actions for a daily auction, where the network corrects a plan.

The plan follows the water values, and its bids are the expected wind plus the planned discharge.
The first outputs correct those bids. In each step the battery trades where the price beats the
water value, and the last two outputs correct the real-time prices that it expects.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from agents.encoding import water_values as water
from agents.encoding.actions import BAND_EDGES, BAND_OUTPUTS, NetworkOutputs
from agents.encoding.features import Decoded, NetworkInputs, compressed, price_premium
from agents.encoding.reserve_offers import CapacitySales
from wind_storage_env.model import rules
from wind_storage_env.support.checks import Array

# Chosen on the validation episodes of dk1. They only have to be near: a network corrects the plan.
WIND_ERROR_HALF_LIFE = 10.0  # hours
SPREAD_HALF_LIFE = 0.8  # hours
# A plan's imbalances cost less than the mean spread, since it can wait for an hour with none.
SPREAD_PAID = 0.9

BID_SHAPES = ("flat", "wind", "price", "discharge", "charge")
VALUE_OUTPUTS = slice(-BAND_EDGES - water.CELLS, -BAND_EDGES)  # of a free network
SOFTNESS = 0.05  # in price units: how gradually a cell fills as its value passes the price
PERTURBATION = 0.2  # in price units: the waves that stand for the error of a price forecast
PERTURBATION_PERIODS = (7, 15)  # hours
NEIGHBOURS = (-3, -2, -1, 1, 2, 3)  # the contracts that the hour network sees beside its own


@dataclass(frozen=True, eq=False)
class AuctionObservations(Decoded):
    """Decoded observations, with the expected prices and water values of the coming steps.

    :param prices: the forward price of each step, or its forecast
    :param price_level: the mean of those in view, as a column
    :param price_unit: the size of a price difference that matters, as a column
    :param usual_spread: what an imbalance is expected to cost beyond the forward price, as a column
    :param spreads: how far the latest buy price lay above the forward price, and the sell price
        below it
    :param expectations: the expected prices, imbalance and battery limits, as `water_values` takes
        them
    :param steps: the number of coming steps whose price or forecast is observed
    :param terminal_values: the value of a stored MWh after those steps
    :param water_values: of each cell of the battery, at the end of this step
    """

    prices: Array
    price_level: Array
    price_unit: Array
    usual_spread: Array
    spreads: Array
    expectations: Array
    steps: Array
    terminal_values: Array
    water_values: Array


@dataclass(frozen=True, eq=False)
class AuctionInputs(NetworkInputs):
    """`Interface` makes one, and explains the parameters."""

    spread_share: float
    free: bool

    @cached_property
    def _unsigned(self) -> Array:
        """Whether each step of the window is yet to be signed, by the steps since the gate."""
        timeline = self.scenario.timeline
        now = timeline.gate + np.arange(timeline.period)[:, None]
        return timeline.signing_step(now + np.arange(timeline.window)) >= now

    def decode(self, observations: Array) -> AuctionObservations:
        """Convert observations to physical units, and compute their water values."""
        decoded = super().decode(observations)
        scenario = self.scenario
        prices, in_view = self.by_step(decoded, self.groups.forward_prices)
        steps = np.maximum(in_view.sum(1), 1)
        price_level, swing = self._price_level(decoded)
        usual_spread = (
            SPREAD_PAID * self.spread_share * np.abs(price_level) + self.scenario.imbalance_fee
        )
        spreads = self._latest_spreads(decoded, prices[:, 0], usual_spread)
        expectations = self._expectations(decoded, prices, usual_spread, spreads)

        goes_on = self.entry(decoded, "time_left") > steps + 0.5
        terminal_values = goes_on * prices[np.arange(len(steps)), steps - 1]
        return AuctionObservations(
            **vars(decoded),
            prices=prices,
            price_level=price_level,
            price_unit=swing + usual_spread,
            usual_spread=usual_spread,
            spreads=spreads,
            expectations=expectations,
            steps=steps,
            terminal_values=terminal_values,
            water_values=water.water_values(scenario.plant, expectations, steps, terminal_values),
        )

    def _latest_spreads(self, decoded: Decoded, price_now: Array, usual_spread: Array) -> Array:
        """The `spreads` of `AuctionObservations`, with the fee."""
        index = self.scenario.observations.index
        if "buy_price" in index:
            buy = self.entry(decoded, "buy_price")
            sell = self.entry(decoded, "sell_price")
            return (
                np.column_stack([buy - price_now, price_now - sell]) + self.scenario.imbalance_fee
            )
        buy = self.entry(decoded, "last_buy_price")
        sell = self.entry(decoded, "last_sell_price")
        # The last step's forward price is no longer shown. Under two prices it is one of the two.
        nearer = np.where(np.abs(buy - price_now) < np.abs(sell - price_now), buy, sell)
        forward = nearer if self.spread_share > 0 else price_now
        spreads = np.column_stack([buy - forward, forward - sell]) + self.scenario.imbalance_fee
        return np.where(decoded.shown[:, index["last_buy_price"], None], spreads, usual_spread)

    def _expectations(
        self, decoded: Decoded, prices: Array, usual_spread: Array, spreads: Array
    ) -> Array:
        """The expected prices and imbalance of each step, and the battery's limits."""
        scenario = self.scenario
        window = scenario.timeline.window
        hours = np.arange(window) * scenario.step_hours
        age = scenario.step_hours if scenario.timing == "real" else 0.0
        lasting = 0.5 ** ((hours + age) / SPREAD_HALF_LIFE)
        unusual = spreads - usual_spread
        unsigned = self._unsigned[decoded.since_gate]

        signed, _ = self.by_step(decoded, self.groups.due)
        due = np.where(unsigned, scenario.contract_range[0], signed)
        error = self.entry(decoded, "wind") - decoded.expected_wind[:, 0]
        wind = decoded.expected_wind + error[:, None] * 0.5 ** (hours / WIND_ERROR_HALF_LIFE)

        expectations = np.empty((len(prices), water.ROWS, window))
        expectations[:, water.BUY] = prices + usual_spread + unusual[:, :1] * lasting
        # What is not yet signed can be sold ahead, with no spread.
        expectations[:, water.SELL] = prices - ~unsigned * (usual_spread + unusual[:, 1:] * lasting)
        expectations[:, water.SURPLUS] = wind - due
        expectations[:, water.MAX_RISE :] = self._battery_limits(decoded)
        return expectations

    def _battery_limits(self, decoded: Decoded) -> Array:
        """The last four rows of the prospects."""
        if self.groups.sold:
            offers = CapacitySales(self)
            return offers.limits(offers.sold(decoded))
        (plant,) = self.scenario.plant
        full = plant["capacity"] - plant["reserve"]
        return np.array([[plant["max_rise"]], [plant["max_fall"]], [plant["reserve"]], [full]])

    def features(self, decoded: AuctionObservations) -> Array:  # type: ignore[override]
        """The network's input: float32, of shape (batch, `size`)."""
        surplus_values = (decoded.water_values - decoded.prices[:, :1]) / decoded.price_unit
        parts = [compressed(surplus_values), self.conditions(decoded), super().features(decoded)]
        return np.concatenate(parts, axis=1, dtype=np.float32)

    def conditions(self, decoded: AuctionObservations) -> Array:
        """Features of the current wind error and real-time spreads, which both networks read."""
        wind_error = self.entry(decoded, "wind") - decoded.expected_wind[:, 0]
        return np.column_stack(
            [
                2 * wind_error / self.energy_unit,
                compressed(decoded.spreads / decoded.price_unit),
                # A spread of exactly 0 is common, and tends to last.
                np.tanh(10 * (decoded.spreads - self.scenario.imbalance_fee) / decoded.price_unit),
                2 * decoded.usual_spread / decoded.price_unit,
            ]
        )

    def _level_feature(self, decoded: Decoded) -> Array:
        """The best band does not depend on the state of charge, so only a critic needs it."""
        level = super()._level_feature(decoded)
        return level[:, :0] if self.free else level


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
            for worth in (rules.rise_cost, rules.fall_revenue):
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
        balanced = rules.balancing_level(self.scenario, level, imbalance)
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
        drawn = rules.drawn_by(scenario, np.diff(levels))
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
