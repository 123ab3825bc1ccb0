"""The penalty on foreseeing reserve capacity prices, which needs no network.

Profit is linear in those prices, so the expected revenue of an offer is that at the price which was
expected at the gate. The perfect-foresight planner is paid that price.
"""

import numpy as np

from baselines.bounds.penalty.knowledge import Information
from baselines.bounds.penalty.pipeline import MarketCalendar
from baselines.planning.problem import usable_energy
from wind_storage_env.model.ancillary import stored_for
from wind_storage_env.model.ancillary_prices import episode_prices, priced_directions
from wind_storage_env.model.episode import ANCILLARY_PRICES
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array


class ReservePenalty:
    """The penalty on some episodes. It is 0 with no reserve market, and for a custom driver.

    :param scenario: with all its rules
    :param info: of the episodes
    :ivar expected: by episode, direction and step: `episode_prices`, as expected at the gate
    :ivar controls: a control variate by episode: what a constant offer earns beyond its mean at
        those prices. High prices persist for weeks, so subtracting this removes most of the scores'
        variance.
    """

    def __init__(self, scenario: Scenario, info: Information) -> None:
        market = MarketCalendar(scenario)
        self._paid_hours = scenario.step_hours * market.premium * market.discounts
        self._cleared = np.array([episode_prices(scenario, each) for each in info.episodes])
        self.expected = self._cleared.copy()
        usual = self._cleared.copy()
        for direction in priced_directions(scenario):
            name = ANCILLARY_PRICES[direction]
            if factor := info.factors.get(name):
                mean, deviation = factor.forecast(info.steps, info.gates)
                self.expected[:, direction] = info.latent.capacity_price(name, mean, deviation)
                blind = np.zeros((1, scenario.steps)), np.ones(scenario.steps)
                usual[:, direction] = info.latent.capacity_price(name, *blind)
        self.controls = _steady_offer(scenario) * (self.expected - usual).sum(1) @ self._paid_hours

    def charges(self, sold: Array) -> Array:
        """What a policy pays in each episode.

        :param sold: by episode, direction and step: its MW
        :return: amounts whose mean is 0, unless it sees the prices before they clear
        """
        surprise = (sold * (self._cleared - self.expected)).sum(1) @ self._paid_hours
        return surprise + self.controls


def _steady_offer(scenario: Scenario) -> float:
    """Roughly the MW that the battery can always hold. The bound is valid for any value."""
    (plant,) = scenario.plant
    by_energy = usable_energy(scenario) / stored_for(scenario, 1.0)
    return float(min(scenario.ancillary_limit, plant["power"] / scenario.step_hours, by_energy))
