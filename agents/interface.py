"""What stands between a network and the env. One statement for training and for playing.

A decision takes four steps:

    decoded = interface.inputs.decode(observations)       # MWh and prices
    features = interface.inputs.features(decoded)         # what the network reads
    outputs = network(features)                           # each in [-1, 1]
    actions = interface.outputs.actions(decoded, outputs) # what they mean to the env

`agents.network_inputs` has the first two, and `agents.network_outputs` the last.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from agents.network_inputs import NetworkInputs
from agents.network_outputs import NetworkOutputs
from wind_storage_env.model.episode import WIND
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array

PRICES_FOR_A_LEVEL = 12  # with fewer forward prices in view, their mean is no price level


@dataclass(frozen=True, eq=False)
class Interface:
    """How one network reads the observations of `scenario`, and acts in it.

    Every field but `scenario` belongs to the network. It is stored with the weights, and stays
    when the network plays another scenario.

    :param scenario: whose observations are decoded, and in whose units the actions are given
    :param center: of each entry of the observation, in the scenario of the training
    :param scale: likewise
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
        """The interface of a new network.

        :param scenario: what the network is to be trained for
        :param settings: the run's `reach` (a share of the contracts' range), `band_reach` and
            `lookahead`
        :param free: give each contract an output of its own, if a gate has several
        :return: an interface with that scenario's scaling
        """
        layout = scenario.observations
        prices_in_view = sum(name.startswith("forward_price") for name in layout.names)
        lowest, highest = scenario.contract_range
        return cls(
            scenario=scenario,
            center=layout.center,
            scale=layout.scale,
            mean_wind=scenario.statistics.mean[WIND],
            reach=settings["reach"] * (highest - lowest),
            band_reach=settings["band_reach"],
            lookahead=settings["lookahead"],
            # Independent prices have no level that lasts.
            relative=prices_in_view >= PRICES_FOR_A_LEVEL and not scenario.statistics.independent,
            free=free and scenario.count > 1,
        )

    def on(self, scenario: Scenario) -> "Interface":
        """Move the network to another scenario.

        :param scenario: one whose observation has the same entries
        :return: an interface that decodes and acts in that scenario's units
        """
        return replace(self, scenario=scenario)

    @cached_property
    def inputs(self) -> NetworkInputs:
        """What the network reads."""
        return NetworkInputs(
            self.scenario, self.center, self.scale, self.mean_wind, self.lookahead, self.relative
        )

    @cached_property
    def outputs(self) -> NetworkOutputs:
        """What its outputs mean."""
        return NetworkOutputs(self.inputs, self.reach, self.band_reach, self.free)
