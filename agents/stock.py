"""The interface of a default Stable-Baselines3 network: observations in, actions out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from agents.network_inputs import Decoded, NetworkInputs, required_names
from agents.network_outputs import NetworkOutputs
from wind_storage_env.support.checks import Array

STOCK = ("stock-ppo", "stock-sac")


@dataclass(frozen=True, eq=False)
class StockInputs(NetworkInputs):
    """The observation, in the scaling of the network's training."""

    def features(self, decoded: Decoded) -> Array:
        """:return: the observations that the training's env would give for `decoded`"""
        entries = (decoded.values - self.center) / self.scale
        shown = decoded.shown.copy()
        shown[:, self.groups.due] = True  # past the end it is known that nothing is due
        entries[:, : len(self.offsets)] *= shown
        layout = self.scenario.observations  # it squashes alike at any scaling
        observations = layout.encode(layout.center + layout.scale * entries)
        return observations[:, self._required].astype(np.float32)

    @cached_property
    def _required(self) -> list[int]:
        return [self.scenario.observations.index[name] for name in required_names(self.scenario)]


@dataclass(frozen=True, eq=False)
class StockOutputs(NetworkOutputs):
    """The outputs are the action."""

    def actions(self, decoded: Decoded, outputs: Array) -> Array:
        """:return: `outputs`, whatever was `decoded`"""
        return outputs.astype(np.float32)
