"""The policy `sddp`, which is greedy in the cyclic value function."""

import numpy as np

from baselines.planning.problem import stored_energy
from baselines.policy import Policy
from baselines.sddp import rolling_market
from baselines.sddp.value_iteration import CUTS, SAMPLES, check, rounds, warn_unless_converged
from wind_storage_env.model.episode import BUY, FORWARD, SELL, View
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array, whole


class Greedy(Policy):
    """Takes the best decision under given cyclic cuts.

    :param scenario: the battery, the market and the driver
    :param cuts: shape (phases, rows, cuts)
    :param seed: for whatever is drawn at random
    """

    name = "sddp"
    handles = rolling_market.HANDLES

    def __init__(self, scenario: Scenario, cuts: Array, seed: int = 0) -> None:
        super().__init__(scenario, seed)
        self.cuts = cuts

    def decide(self, view: View) -> tuple[Array, Array]:
        scenario = self.scenario
        known = view.known
        signs = view.steps_left > scenario.lead
        offer = known[:, FORWARD, scenario.lead] if signs else np.zeros(len(view))
        stored = stored_energy(scenario, view.level)
        draw = np.column_stack([view.wind, offer, known[:, BUY, 0], known[:, SELL, 0]])
        cuts = self.cuts[(view.phase + 1) % len(self.cuts)]
        if view.steps_left == 1:
            cuts = np.zeros((len(cuts), 1))
        after = rolling_market.next_states(
            scenario.plant, cuts, np.column_stack([stored, view.due]), draw, signs
        )
        return after[:, -1:], scenario.reserve + after[:, 0]


class SDDP(Greedy):
    """The policy of the cyclic value function. Its cuts are computed once, and kept in the cache.

    It warns where they have not converged, as with a long lead.

    :param scenario: the battery, the market and the driver
    :param seed: for whatever is drawn at random
    :param cuts: for each phase
    :param samples: the draws that stand for a step's randomness
    """

    def __init__(
        self, scenario: Scenario, seed: int = 0, cuts: int = CUTS, samples: int = SAMPLES
    ) -> None:
        check(scenario, cuts, samples)
        *_, last = rounds(scenario, cuts, samples, whole("seed", seed))
        super().__init__(scenario, last, seed)
        warn_unless_converged(scenario, last, samples, seed)
        self._options = {"cuts": cuts, "samples": samples}
