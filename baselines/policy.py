"""What every baseline shares: SB3's `predict`, on top of a decision in physical units."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from wind_storage_env.model.observation import View
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array, whole

OWN_SEEDS = 2**42  # baselines simulate from this seed on: far from those scored or trained on


class Policy(ABC):
    """A baseline. It works from the observation and the scenario's statistics alone."""

    name: str

    def __init__(self, scenario: Scenario, seed: int = 0) -> None:
        self.scenario = scenario
        self.seed = whole("seed", seed)

    @abstractmethod
    def decide(self, view: View) -> tuple[Array, Array]:
        """The contracts, of shape (batch, count), and the target levels, both in MWh."""

    def predict(
        self,
        observation: Array,
        state: Any = None,
        episode_start: Array | None = None,
        deterministic: bool = False,
    ) -> tuple[Array, None]:
        """The action for one observation or a batch. The other arguments are SB3's, and unused."""
        batch = np.atleast_2d(observation)
        actions = np.empty((len(batch), self.scenario.count + 1), np.float32)
        for rows, view in self.scenario.observations.views(batch):
            actions[rows] = self.scenario.to_action(*self.decide(view))
        return actions if np.ndim(observation) == 2 else actions[0], None

    def idle_level(self, view: View) -> Array:
        """The level after this step's leak."""
        reserve = self.scenario.reserve
        return reserve + self.scenario.retention * (view.level - reserve)

    def no_contracts(self, view: View) -> Array:
        return np.zeros((len(view), self.scenario.count))

    def __repr__(self) -> str:
        return f"<{self.name} policy for {self.scenario.name}>"
