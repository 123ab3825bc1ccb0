"""The policy `threshold`."""

import numpy as np
from scipy.optimize import minimize_scalar

from baselines.handling import ANCILLARY, BATTERY, FEE, GRID, MARKET, unhandled
from baselines.planning import one_interval
from baselines.policies.balancing import Balancing
from baselines.policy import OWN_SEEDS
from wind_storage_env.model.episode import BUY, FORWARD, SELL, WIND, Episode
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.model.view import View
from wind_storage_env.simulation.playing import play
from wind_storage_env.support.checks import Array, number, whole

SIMULATED_SAMPLES = 2000  # the most intervals on which a contract is tried in the env itself
GRID_POINTS = 9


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
            if unhandled(scenario, one_interval.HANDLES):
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
        return one_interval.best_offer(scenario, wind, prices, *scenario.contract_range).contract

    def _best_in_env(self, episodes: list[Episode]) -> float:
        scenario = self.scenario
        low, high = scenario.contract_range
        if low == high:
            return low

        def loss(contract: float) -> float:
            runs = play(scenario, Threshold(scenario, contract=float(contract)), episodes)
            return -float(np.mean([run.score for run in runs]))

        # The profit need not be concave under these rules, so a grid finds the highest peak first.
        grid, spacing = np.linspace(low, high, GRID_POINTS, retstep=True)
        coarse = float(min(grid, key=loss))
        around = max(coarse - spacing, low), min(coarse + spacing, high)
        fine = minimize_scalar(loss, bounds=around, options={"xatol": 1e-3 * (high - low)})
        return float(fine.x) if fine.fun < loss(coarse) else coarse

    def contracts(self, view: View) -> Array:
        return np.full((len(view), 1), self.contract)
