"""The policy network that all three algorithms train. `Agent.predict` is its numpy twin."""

from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn

from agents.interface import Interface

START_BAND = (-0.8, 0.8)  # nearly the whole battery, yet narrow enough for both edges to be felt


class Network(nn.Module):
    """A ReLU network beside a linear path. Untrained, it bids the expected wind and balances.

    :param contract_pace: scales the weights of the contracts' outputs, but not their bias. Their
        gradient is the noisiest, and at full pace they would follow the observation at random.
    """

    def __init__(self, interface: Interface, width: int, depth: int, contract_pace: float) -> None:
        super().__init__()
        self.pace = torch.ones(interface.outputs, 1)
        self.pace[:-2] = contract_pace
        sizes = [interface.inputs, *[width] * depth, interface.outputs]
        layers = [nn.Linear(before, after) for before, after in pairwise(sizes)]
        self.layers = nn.ModuleList(layers)
        self.skip = nn.Linear(sizes[0], sizes[-1], bias=False)
        self.gated = interface.scenario.timeline.period > 1
        with torch.no_grad():
            for weights in (self.skip.weight, layers[-1].weight, layers[-1].bias):
                weights.zero_()
            layers[-1].bias[-2:] = torch.tensor(START_BAND)

    def forward(self, features: Tensor) -> Tensor:
        outputs = self.outputs(features, list(self.weights().values()))
        return behind_gate(features, outputs) if self.gated else outputs

    def weights(self) -> dict[str, Tensor]:
        """The parameters as they act, by name."""
        paced = (f"layers.{len(self.layers) - 1}.weight", "skip.weight")
        return {name: x * self.pace if name in paced else x for name, x in self.named_parameters()}

    @staticmethod
    def outputs(features: Tensor, parameters: list[Any]) -> Tensor:
        """The outputs before squashing, for `parameters` in the order of `weights()`."""
        hidden = features
        for i in range(0, len(parameters) - 1, 2):
            hidden = nn.functional.linear(hidden.relu() if i else hidden, *parameters[i : i + 2])
        return hidden + nn.functional.linear(features, parameters[-1])


def behind_gate(features: Tensor, outputs: Tensor) -> Tensor:
    """`outputs` with the contracts at 0 at a shut gate, where they could only learn noise."""
    return torch.cat([outputs[:, :-2] * features[:, -1:], outputs[:, -2:]], dim=1)
