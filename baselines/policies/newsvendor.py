"""The policy `newsvendor`."""

import warnings

from baselines.planning.newsvendor import newsvendor_contracts
from baselines.policy import Policy
from baselines.supported_rules import (
    ANCILLARY,
    BATTERY,
    FEE,
    GRID,
    GRID_FEES,
    IMPACT,
    MARKET,
    SUPPORT,
    unhandled,
)
from wind_storage_env.model.episode import View
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array


class Newsvendor(Policy):
    """The best contract with no battery, and the battery left idle.

    :param scenario: the battery, the market and the driver
    :param seed: for whatever is drawn at random
    """

    name = "newsvendor"
    # Every gain is measured from it, so it never refuses: under a rule beyond these it warns.
    handles = None
    KNOWS = BATTERY | GRID | MARKET | FEE | IMPACT | ANCILLARY

    def __init__(self, scenario: Scenario, seed: int = 0) -> None:
        super().__init__(scenario, seed)
        self._options = {}
        # Support and grid fees bear on the best contract only by changing what is curtailed.
        harmless = frozenset() if scenario.curtail else SUPPORT | GRID_FEES
        if rules := unhandled(scenario, self.KNOWS | harmless):
            warnings.warn(
                f"The newsvendor's bids take no account of {' or '.join(rules)}, so they may not "
                "be the best with no battery. To measure gains from another policy, give the "
                "benchmark a reference.",
                stacklevel=2,
            )

    def decide(self, view: View) -> tuple[Array, Array]:
        return newsvendor_contracts(self.scenario, view), self.idle_level(view)
