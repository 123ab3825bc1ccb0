"""From the networks' weights on the news to the prices on decisions, and back for the gradient."""

import numpy as np

from baselines.bounds.penalty.perceptron import Activations, Descent, Perceptron
from baselines.bounds.penalty.pipeline import Course, Market
from baselines.bounds.penalty.relaxed import Prices
from baselines.bounds.penalty.terms import PenaltyTerm, price_unit
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array

STEP_WIDTH = 64
WIDTH = 32  # of the other networks


class Pricing:
    """The penalty's networks, on one scenario.

    :param scenario: the market
    :param networks: by the name of their term. `add_networks` fills in a new set.
    """

    def __init__(self, scenario: Scenario, networks: dict[str, Perceptron]) -> None:
        self.networks = networks
        self.market = Market(scenario)
        self.unit = price_unit(scenario)
        self.hats = self.market.signed

    def add_networks(self, terms: dict[str, PenaltyTerm], rng: np.random.Generator) -> None:
        """Add a network that sets no price for each of a sample's `terms`."""
        for name, (inputs, news) in terms.items():
            # A step's news sets a price on the level and on each hat of the pipeline.
            width, prices = (STEP_WIDTH, 1 + self.hats.count) if name == "step" else (WIDTH, 1)
            self.networks[name] = Perceptron.new(inputs, width, prices * news.shape[-1], rng)

    def scaled(self, terms: dict[str, PenaltyTerm]) -> dict[str, PenaltyTerm]:
        """`terms` with their inputs as the networks take them."""
        return {
            name: PenaltyTerm(self.networks[name].scaled(inputs), news)
            for name, (inputs, news) in terms.items()
        }

    def _within_blocks(self, values: Array) -> Array:
        return values - self.market.block_means(values)

    def prices(self, terms: dict[str, PenaltyTerm]) -> tuple[Prices, Activations]:
        """The prices for `scaled` terms, and the networks' activations."""
        activations = {}
        sums = {}
        for name, (inputs, news) in terms.items():
            activations[name] = self.networks[name].activations(inputs)
            weights = activations[name][-1].reshape(*news.shape[:2], -1, news.shape[-1])
            sums[name] = self.unit * np.einsum("etpn,etn->etp", weights, news).astype(float)
        by_step = sums.pop("step")
        stored = np.zeros(by_step.shape[:2])
        stored[:, :-1] = by_step[:, 1:, 0]
        due = self.hats.spread(by_step[..., 1:])
        for name, values in sums.items():
            due += self._within_blocks(values[..., 0]) if name == "block" else values[..., 0]
        return Prices(due * self.market.open, stored), activations

    def learn(
        self,
        terms: dict[str, PenaltyTerm],
        activations: Activations,
        excess: Course,
        descent: Descent,
    ) -> None:
        """Take one step down the bound, whose slope in a price is the decision that it is paid on.

        :param terms: as they were given to `prices`
        :param activations: what that returned
        :param excess: the clairvoyant's decisions less the guide's, weighted by their step
        :param descent: of these networks
        """
        for name, (_, news) in terms.items():
            if name == "step":
                slopes = np.zeros((*excess.due.shape, 1 + self.hats.count))
                slopes[:, 1:, 0] = excess.stored[:, :-1]
                slopes[..., 1:] = self.hats.pool(excess.due)
            else:
                slopes = (self._within_blocks(excess.due) if name == "block" else excess.due)[
                    ..., None
                ]
            by_weight = np.einsum("etp,etn->etpn", slopes.astype(np.float32), news)
            descent.step(name, activations[name], by_weight)
