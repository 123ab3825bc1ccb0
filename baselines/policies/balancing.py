"""What the policies share whose battery only takes up the imbalance."""

from baselines.planning.quantiles import newsvendor_contracts
from baselines.policy import Policy
from wind_storage_env.model.conversions import balancing_level
from wind_storage_env.model.view import View
from wind_storage_env.support.checks import Array


class Balancing(Policy):
    """A policy whose battery takes up as much of each imbalance as it can: Bitar's (9)."""

    def contracts(self, view: View) -> Array:
        """This gate's contracts in MWh, of shape (batch, count).

        :param view: a batch of observations of one moment
        :return: the newsvendor's, unless a subclass has its own
        """
        return newsvendor_contracts(self.scenario, view)

    def decide(self, view: View) -> tuple[Array, Array]:
        imbalance = view.wind - view.due[:, 0]
        return self.contracts(view), balancing_level(self.scenario, view.level, imbalance)
