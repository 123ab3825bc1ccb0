"""The policy `lq`."""

import numpy as np

from baselines.planning.linear_quadratic import LEVEL_WEIGHT, Riccati
from baselines.policy import Policy
from baselines.supported_rules import ANCILLARY, BATTERY, FEE, GRID, IMPACT, MARKET
from wind_storage_env.model.episode import View
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array, number

# The best `level_weight` on validation episodes, by scenario, from benchmarks/lq_weight.py
TUNED_WEIGHTS = {
    "pjm-blocks": 25,
    "pjm-hourly": 16,
    "dk1": 6.2,
    "dk1-2021": 5.9,
    "pjm-2004": 20,
    "block": 1.1,
}


class LQ(Policy):
    """The affine policy of the quadratic model. It does not look at the step's prices.

    :param scenario: the battery, the market and the driver
    :param seed: for whatever is drawn at random
    :param level_weight: the weight of the state of charge in the quadratic cost. Gamma in
        Chowdhury's (11) is `level_weight / (capacity + 1)`.
    """

    name = "lq"
    # Its model has no limits or losses by definition: the env adds them.
    handles = BATTERY | GRID | MARKET | FEE | IMPACT | ANCILLARY

    def __init__(
        self, scenario: Scenario, seed: int = 0, level_weight: float = LEVEL_WEIGHT
    ) -> None:
        super().__init__(scenario, seed)
        self._options = {"level_weight": level_weight}
        self.model = Riccati(scenario, number("level_weight", level_weight, 0, above=True))

    def decide(self, view: View) -> tuple[Array, Array]:
        seen = np.column_stack([view.level, view.due, view.wind, np.ones(len(view))])
        controls = np.einsum("ij,kj->ik", seen, self.model.gains[self.model.phase(view)])
        return controls[:, 1:] if controls.shape[1] > 1 else self.no_contracts(view), controls[:, 0]
