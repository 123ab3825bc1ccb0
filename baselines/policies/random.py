"""The policy `random`."""

import numpy as np

from baselines.policy import Policy
from wind_storage_env.model.episode import View
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array


class Random(Policy):
    """Uniformly random bids and states of charge. It offers no reserve, which it could not hold.

    :param scenario: the battery, the market and the driver
    :param seed: for whatever is drawn at random
    """

    name = "random"
    # It knows no rule, and the env enforces them all.
    handles = None

    def __init__(self, scenario: Scenario, seed: int = 0) -> None:
        super().__init__(scenario, seed)
        self._options = {}
        # A stream of its own: that of `seed` alone would be the one that draws episode `seed`.
        self._rng = np.random.default_rng([self.seed, 1, 1])

    def decide(self, view: View) -> tuple[Array, Array]:
        contracts = self._rng.uniform(*self.scenario.contract_range, self.no_contracts(view).shape)
        return contracts, self._rng.uniform(0, self.scenario.capacity, len(view))
