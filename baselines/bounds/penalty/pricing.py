"""The penalty's prices on decisions, and the gradient of the bound in the networks' weights."""

import numpy as np

from baselines.bounds.penalty.perceptron import Activations, Perceptron, Trainer
from baselines.bounds.penalty.pipeline import Decisions, MarketCalendar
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
        self.market = MarketCalendar(scenario)
        self.unit = price_unit(scenario)
        self.hats = self.market.signed

    def add_networks(self, terms: dict[str, PenaltyTerm], rng: np.random.Generator) -> None:
        """Add a network that sets no price for each of a sample's `terms`."""
        for name, (inputs, innovations) in terms.items():
            # A step's innovations price the state of charge and each hat of the open contracts.
            width, prices = (STEP_WIDTH, 1 + self.hats.count) if name == "step" else (WIDTH, 1)
            self.networks[name] = Perceptron.new(inputs, width, prices * innovations.shape[-1], rng)

    def scaled(self, terms: dict[str, PenaltyTerm]) -> dict[str, PenaltyTerm]:
        """`terms` with their inputs as the networks take them."""
        return {
            name: PenaltyTerm(self.networks[name].scaled(inputs), innovations)
            for name, (inputs, innovations) in terms.items()
        }

    def _within_blocks(self, values: Array) -> Array:
        return values - self.market.block_means(values)

    def prices(self, terms: dict[str, PenaltyTerm]) -> tuple[Prices, Activations]:
        """The prices for `scaled` terms, and the networks' activations."""
        activations = {}
        sums = {}
        for name, (inputs, innovations) in terms.items():
            activations[name] = self.networks[name].activations(inputs)
            episodes, steps, count = innovations.shape
            weights = activations[name][-1].reshape(episodes, steps, -1, count)
            sums[name] = self.unit * np.einsum("etpn,etn->etp", weights, innovations).astype(float)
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
        excess: Decisions,
        trainer: Trainer,
    ) -> None:
        """Take one step down the bound, whose slope in a price is the decision that it is paid on.

        :param terms: as they were given to `prices`
        :param activations: what that returned
        :param excess: the inner problem's decisions less the reference policy's, weighted by step
        :param trainer: of these networks
        """
        for name, (_, innovations) in terms.items():
            if name == "step":
                slopes = np.zeros((*excess.due.shape, 1 + self.hats.count))
                slopes[:, 1:, 0] = excess.stored[:, :-1]
                slopes[..., 1:] = self.hats.pool(excess.due)
            else:
                due = self._within_blocks(excess.due) if name == "block" else excess.due
                slopes = due[..., None]
            by_weight = np.einsum("etp,etn->etpn", slopes.astype(np.float32), innovations)
            trainer.step(name, activations[name], by_weight)
