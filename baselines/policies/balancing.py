"""The policies whose battery only takes up the imbalance."""

import numpy as np
from scipy.optimize import minimize_scalar

from baselines.planning import newsvendor
from baselines.planning.limit_price import accepted, offers_in
from baselines.planning.newsvendor import newsvendor_contracts
from baselines.policies.schedule import PositionLimits
from baselines.policy import OWN_SEEDS, Policy
from baselines.supported_rules import (
    ANCILLARY,
    BATTERY,
    FEE,
    GRID,
    IMPACT,
    MARKET,
    TERMS,
    unhandled,
)
from wind_storage_env.model.episode import BUY, FORWARD, SELL, WIND, Episode, View
from wind_storage_env.model.rules import balancing_level
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.model.terms import imbalance_when_rejected
from wind_storage_env.simulation.rollout import simulate
from wind_storage_env.support.checks import Array, number, whole

SIMULATED_SAMPLES = 2000  # the most intervals on which a contract is tried in the env itself
GRID_POINTS = 9


class Balancing(Policy):
    """A policy whose battery takes up as much of each imbalance as it can: Bitar's (9)."""

    def contracts(self, view: View) -> Array:
        """This gate's contracts in MWh, of shape (batch, count).

        :param view: a batch of observations of one moment
        :return: the newsvendor's, unless a subclass has its own
        """
        return newsvendor_contracts(self.scenario, view)

    def decide(self, view: View) -> tuple[Array, Array]:
        scenario = self.scenario
        bid = view.due[:, 0]
        imbalance = view.wind - bid
        if scenario.limit_price is not None:
            price = view.known[:, FORWARD, 0]
            due = accepted(scenario, bid, offers_in(scenario, view, scenario.block)[:, 0], price)
            is_rejected = price < scenario.limit_price
            imbalance = np.where(is_rejected, imbalance_when_rejected(view.wind, due), imbalance)
        return self.contracts(view), balancing_level(scenario, view.level, imbalance)


class BidForecast(Balancing):
    """Sells the output forecast, or else the expected output. The battery only cuts imbalances."""

    name = "bid-forecast"
    # It claims no optimum, and the env cuts the battery's moves to the limits.
    handles = None
    # Of these rules, only the export limit changes a bid. Under any other, the cvxpy program bids.
    KNOWS = BATTERY | GRID | MARKET | FEE | IMPACT | ANCILLARY | TERMS

    def contracts(self, view: View) -> Array:
        scenario = self.scenario
        if not view.gate_open:
            return self.no_contracts(view)
        output = self._expected(view, view.wind_forecast, WIND)
        bids = np.minimum(output, scenario.plant[0]["export_limit"]).mean(2)
        if not unhandled(scenario, self.KNOWS):
            return bids
        cleared = view.known[:, FORWARD]
        shown = np.where(np.isnan(cleared), view.price_forecast, cleared)
        prices = self._expected(view, shown, FORWARD).mean(2)
        return np.array(list(map(PositionLimits(scenario).nearest, bids, prices)))

    def _expected(self, view: View, shown: Array, series: int) -> Array:
        """A series by observation, contract and step: as shown, or else as the driver expects."""
        scenario = self.scenario
        window = scenario.timeline.window
        values = shown[:, :window]
        if np.isnan(values).any():
            expected = scenario.driver.describe(scenario, view, window).mean[:, series]
            values = np.where(np.isnan(values), expected, values)
        return values[:, scenario.lead :].reshape(len(view), scenario.count, -1)


class SmallBattery(Balancing):
    """The newsvendor's contracts, with a battery that only balances (Chowdhury, section V-A)."""

    name = "small-battery"
    # A rule of thumb: it claims no optimum, and the env cuts its moves to the limits.
    handles = BATTERY | GRID | MARKET | FEE | IMPACT | ANCILLARY


def is_single_interval(scenario: Scenario) -> bool:
    """Whether an episode of `scenario` has just one contract.

    :param scenario: the battery, the market and the driver
    :return: True if it ends with the last delivery of its one contract
    """
    return scenario.count == 1 and scenario.episode_steps == scenario.timeline.first_round


class Threshold(Balancing):
    """Proposition 4.2's battery, with the best contract for it (Theorem 4.3).

    :param scenario: the battery, the market and the driver
    :param seed: for whatever is drawn at random
    :param contract: one to sign instead, in MWh per slot
    :param samples: the intervals on which the contract is chosen
    """

    name = "threshold"
    # Under a rule that the fast search lacks, the contract is chosen by simulation. A rule
    # beyond these might make another battery better, so it is refused.
    handles = BATTERY | GRID | MARKET | FEE | ANCILLARY

    def __init__(
        self,
        scenario: Scenario,
        seed: int = 0,
        contract: float | None = None,
        samples: int = 10_000,
    ) -> None:
        super().__init__(scenario, seed)
        self._options = {"contract": contract, "samples": samples}
        if not is_single_interval(scenario):
            raise ValueError(
                f"threshold is for an episode of one contract interval, which {scenario.name} is "
                "not. small-battery runs the same battery in any market."
            )
        if contract is None:
            samples = whole("samples", samples, 1, 2**20)
            if unhandled(scenario, newsvendor.HANDLES):
                contract = self._best_in_env(self._episodes(min(samples, SIMULATED_SAMPLES)))
            else:
                contract = self._best_by_search(self._episodes(samples))
        self.contract = number("contract", contract, *scenario.contract_range)

    def _episodes(self, count: int) -> list[Episode]:
        training = self.scenario.for_training()
        first_seed = OWN_SEEDS + self.seed * 2**20
        return [training.sample(first_seed + i) for i in range(count)]

    def _best_by_search(self, episodes: list[Episode]) -> float:
        scenario = self.scenario
        first_delivery = scenario.gate + scenario.lead
        table = np.array([episode.table[:, first_delivery:] for episode in episodes])
        prices = tuple(table[:, [FORWARD, BUY, SELL]].mean((0, 2)).tolist())
        wind = table[:, WIND].copy()
        return newsvendor.best_offer(scenario, wind, prices, *scenario.contract_range).contract

    def _best_in_env(self, episodes: list[Episode]) -> float:
        scenario = self.scenario
        low, high = scenario.contract_range
        if low == high:
            return low

        def loss(contract: float) -> float:
            runs = simulate(scenario, Threshold(scenario, contract=float(contract)), episodes)
            return -float(np.mean([run.score for run in runs]))

        # The profit need not be concave under these rules, so a grid finds the highest peak first.
        grid, spacing = np.linspace(low, high, GRID_POINTS, retstep=True)
        coarse = float(min(grid, key=loss))
        around = max(coarse - spacing, low), min(coarse + spacing, high)
        fine = minimize_scalar(loss, bounds=around, options={"xatol": 1e-3 * (high - low)})
        return float(fine.x) if fine.fun < loss(coarse) else coarse

    def contracts(self, view: View) -> Array:
        return np.full((len(view), 1), self.contract)
