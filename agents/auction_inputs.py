"""Network features for a daily auction: the usual ones, and water values from a plan."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from agents import water_values as water
from agents.capacity_sales import CapacitySales
from agents.network_inputs import Decoded, NetworkInputs, compressed
from wind_storage_env.support.checks import Array

# Chosen on the validation episodes of dk1. They only have to be near: a network corrects the plan.
WIND_ERROR_HALF_LIFE = 10.0  # hours
SPREAD_HALF_LIFE = 0.8  # hours
# A plan's imbalances cost less than the mean spread, since it can wait for an hour with none.
SPREAD_PAID = 0.9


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
