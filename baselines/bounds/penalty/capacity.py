"""The penalty on foreseeing the prices of ancillary capacity. It needs no network.

Profit is linear in those prices, so an offer can expect what its price was expected to be at the
gate. The clairvoyant is paid just that.
"""

import numpy as np

from baselines.bounds.penalty.knowledge import Knowledge
from baselines.bounds.penalty.pipeline import Market
from baselines.planning.problem import usable_energy
from wind_storage_env.model.ancillary import stored_for
from wind_storage_env.model.ancillary_prices import episode_prices, priced_directions
from wind_storage_env.model.episode import ANCILLARY_PRICES
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array


class CapacityPenalty:
    """The penalty on some episodes. It is 0 with no such market, and for a user's own driver.

    :param scenario: with all its rules
    :param knowledge: of the episodes
    :ivar expected: by episode, direction and step: `episode_prices`, as expected at the gate
    :ivar windfalls: by episode: what a steady offer earns beyond its mean, at those prices. Dear
        capacity stays dear for weeks, so taking this off every score removes most of their noise.
    """

    def __init__(self, scenario: Scenario, knowledge: Knowledge) -> None:
        market = Market(scenario)
        self._paid_hours = scenario.step_hours * market.premium * market.discounts
        self._cleared = np.array([episode_prices(scenario, each) for each in knowledge.episodes])
        self.expected = self._cleared.copy()
        usual = self._cleared.copy()
        for direction in priced_directions(scenario):
            name = ANCILLARY_PRICES[direction]
            if factor := knowledge.factors.get(name):
                mean, deviation = factor.forecast(knowledge.steps, knowledge.gates)
                self.expected[:, direction] = knowledge.latent.capacity_price(name, mean, deviation)
                blind = np.zeros((1, scenario.steps)), np.ones(scenario.steps)
                usual[:, direction] = knowledge.latent.capacity_price(name, *blind)
        self.windfalls = _steady_offer(scenario) * (self.expected - usual).sum(1) @ self._paid_hours

    def charges(self, sold: Array) -> Array:
        """What a policy pays in each episode.

        :param sold: by episode, direction and step: its MW
        :return: amounts whose mean is 0, unless it sees the prices before they clear
        """
        luck = (sold * (self._cleared - self.expected)).sum(1) @ self._paid_hours
        return luck + self.windfalls


def _steady_offer(scenario: Scenario) -> float:
    """About the MW that the battery can always hold. Any other number would keep the bound too."""
    (plant,) = scenario.plant
    by_energy = usable_energy(scenario) / stored_for(scenario, 1.0)
    return float(min(scenario.ancillary_limit, plant["power"] / scenario.step_hours, by_energy))
