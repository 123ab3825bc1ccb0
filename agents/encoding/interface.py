"""The conversion between an env and a policy network, shared by training and inference.

A decision takes four steps:

    decoded = interface.inputs.decode(observations)       # MWh and prices
    features = interface.inputs.features(decoded)         # the network's input
    outputs = network(features)                           # each in [-1, 1]
    actions = interface.outputs.actions(decoded, outputs) # the env's action

There are six designs. An agent's file stores the name of its design.

    band      the outputs are bids, and lower and upper limits (a band) on the state of charge
    levelled  as band, with prices divided by their current level; for historical data
    plan      for a daily auction: the inputs are water values, and the outputs correct a plan
    real-time for a battery alone that makes no bids: past imbalance prices in, its power out
    stock     Stable-Baselines3's default: the observation goes in, and the action comes out
    wrapped   the same network under `for_learning`, which needs none of the four steps
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from agents.encoding.actions import NetworkOutputs
from agents.encoding.auction import AuctionInputs, AuctionOutputs
from agents.encoding.features import Decoded, NetworkInputs, PriceLevelInputs, required_names
from agents.encoding.real_time import RealTimeInputs, RealTimeOutputs, trades_in_real_time_only
from wind_storage_env.model.driver import Extras
from wind_storage_env.model.episode import BUY, FORWARD, SELL, WIND
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.simulation.learning import LearningSpaces
from wind_storage_env.support.checks import Array

WRAPPED_PPO = "stock-wrapped-ppo"
STOCK = ("stock-ppo", "stock-sac", WRAPPED_PPO)

MIN_PRICES_FOR_LEVEL = 12  # with fewer forward prices in view, their mean is no price level
HOURS = "hours."  # the prefix of the weights that an auction's contracts share


@dataclass(frozen=True, eq=False)
class StockInputs(NetworkInputs):
    """The observation, in the scaling of the network's training."""

    def features(self, decoded: Decoded) -> Array:
        """:return: the observations that the training's env would give for `decoded`"""
        entries = (decoded.values - self.center) / self.scale
        shown = decoded.shown.copy()
        shown[:, self.groups.due] = True  # past the end it is known that nothing is due
        entries[:, : len(self.offsets)] *= shown
        layout = self.scenario.observations  # it squashes alike at any scaling
        observations = layout.encode(layout.center + layout.scale * entries)
        return observations[:, self._required].astype(np.float32)

    @cached_property
    def _required(self) -> list[int]:
        return [self.scenario.observations.index[name] for name in required_names(self.scenario)]


@dataclass(frozen=True, eq=False)
class StockOutputs(NetworkOutputs):
    """The outputs are the action."""

    def actions(self, decoded: Decoded, outputs: Array) -> Array:
        """:return: `outputs`, whatever was `decoded`"""
        return outputs.astype(np.float32)


def design_for(scenario: Scenario) -> str:
    """Choose the design of a new network.

    :param scenario: what it is to be trained for
    :return: "band", "levelled", "plan" or "real-time"
    """
    if trades_in_real_time_only(scenario):
        return "real-time"
    if _has_price_level(scenario):
        return "plan" if scenario.count > 1 else "band"
    return "levelled" if Extras(scenario.driver).is_record else "band"


def _has_price_level(scenario: Scenario) -> bool:
    """Whether enough correlated forward prices are observed to estimate a lasting price level."""
    prices_in_view = sum(name.startswith("forward_price") for name in scenario.observations.names)
    return prices_in_view >= MIN_PRICES_FOR_LEVEL and not scenario.statistics.independent


@dataclass(frozen=True, eq=False)
class Interface:
    """How one network reads the observations of `scenario`, and acts in it.

    Every field but `scenario` belongs to the network. It is stored with the weights, and stays
    when the network runs on another scenario.

    :param scenario: whose observations are decoded, and in whose units the actions are given
    :param center: the offset of each observation entry in the training scenario
    :param scale: the scale of each observation entry in the training scenario
    :param mean_wind: the mean wind by time of day, used where there is no forecast
    :param reach: the MWh by which an output of 1 moves a contract
    :param band_reach: how far an output of 1 moves an edge of the band, in half capacities. In the
        "plan" design: how far it moves a price, in units of `price_unit`.
    :param lookahead: entries that lie this many steps ahead, or more, are not read
    :param relative: whether prices are normalised by the observed forward prices, which makes the
        policy independent of the price level
    :param free: whether each contract of an auction has an output of its own, beside the shapes.
        In the "real-time" design: whether the network does without the state of charge.
    :param design: one of those in the module's docstring
    :param spread_share: half the mean spread between the buy and the sell price in training, as a
        share of the mean forward price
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
    design: str = "band"
    spread_share: float = 0.0

    @classmethod
    def of(
        cls, scenario: Scenario, settings: dict[str, Any], free: bool, design: str = "band"
    ) -> "Interface":
        """The interface of a new network.

        :param scenario: what the network is to be trained for
        :param settings: the run's `reach` (a share of the contracts' range), `band_reach` and
            `lookahead`
        :param free: give each contract an output of its own, if a gate has several
        :param design: that of `design_for`; every run of format 1 has the default
        :return: an interface with that scenario's scaling
        """
        layout = scenario.observations
        means = scenario.statistics.mean
        half_spread = (means[BUY] - means[SELL]).mean() / 2
        lowest, highest = scenario.contract_range
        return cls(
            scenario=scenario,
            center=layout.center,
            scale=layout.scale,
            mean_wind=means[WIND],
            reach=settings["reach"] * (highest - lowest),
            band_reach=settings["band_reach"],
            lookahead=settings["lookahead"],
            relative=_has_price_level(scenario),
            free=free and (scenario.count > 1 or design == "real-time"),
            design=design,
            spread_share=float(half_spread / (np.abs(means[FORWARD]).mean() or 1.0)),
        )

    @classmethod
    def stock(cls, scenario: Scenario, wrapped: bool = False) -> "Interface":
        """The interface of a default Stable-Baselines3 network; `wrapped` for `for_learning`."""
        unused = {"reach": 0.0, "band_reach": 0.0, "lookahead": 0}
        return cls.of(scenario, unused, free=False, design="wrapped" if wrapped else "stock")

    @property
    def shares_hours(self) -> bool:
        """Whether a second network, which all contracts share, gives each its output."""
        return self.design == "plan" and self.free

    def on(self, scenario: Scenario) -> "Interface":
        """Move the network to another scenario.

        :param scenario: one whose observation has the same entries, optional signals aside
        :return: an interface that decodes and acts in that scenario's units
        """
        layout = scenario.observations
        center = layout.center.copy()
        scale = layout.scale.copy()
        for i, name in enumerate(self.scenario.observations.names):
            if name in layout.index:
                center[layout.index[name]] = self.center[i]
                scale[layout.index[name]] = self.scale[i]
        return replace(self, scenario=scenario, center=center, scale=scale)

    @cached_property
    def wrapped(self) -> LearningSpaces:
        """What a network of the design "wrapped" sees and does, in the units of `scenario`."""
        return LearningSpaces(self.scenario)

    @cached_property
    def inputs(self) -> Any:
        """What the network reads: a `NetworkInputs` of its design."""
        scaling = (self.center, self.scale, self.mean_wind)
        common = (self.scenario, *scaling, self.lookahead, self.relative)
        if self.design == "plan":
            return AuctionInputs(*common, self.spread_share, self.free)
        if self.design == "real-time":
            return RealTimeInputs(*common, reads_level=not self.free)
        kinds = {"band": NetworkInputs, "levelled": PriceLevelInputs, "stock": StockInputs}
        return kinds[self.design](*common)

    @cached_property
    def outputs(self) -> Any:
        """What its outputs mean: a `NetworkOutputs` of its design."""
        kinds = {"plan": AuctionOutputs, "real-time": RealTimeOutputs, "stock": StockOutputs}
        kind = kinds.get(self.design, NetworkOutputs)
        return kind(self.inputs, self.reach, self.band_reach, self.free)
