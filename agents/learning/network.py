"""The policy network that all three algorithms train. `Agent.predict` is its numpy twin."""

from itertools import pairwise

import torch
from torch import Tensor, nn

from agents.interface import Interface
from agents.network_inputs import GATE_FEATURE
from agents.network_outputs import BAND_OUTPUTS, CONTRACT_OUTPUTS

START_BAND = (-0.8, 0.8)  # nearly the whole battery, yet narrow enough for both edges to be felt


class Network(nn.Module):
    """A ReLU network beside a linear path. Untrained, it bids the expected wind and balances.

    :param interface: gives the number of features and of outputs
    :param width: the units of each hidden layer
    :param depth: the hidden layers
    :param contract_pace: scales the weights of the contracts' outputs, but not their bias. Their
        gradient is the noisiest, and at full pace they would follow the observation at random.
    """

    def __init__(self, interface: Interface, width: int, depth: int, contract_pace: float) -> None:
        super().__init__()
        self.pace = torch.ones(interface.outputs.size, 1)
        self.pace[CONTRACT_OUTPUTS] = contract_pace
        sizes = [interface.inputs.size, *[width] * depth, interface.outputs.size]
        layers = [nn.Linear(before, after) for before, after in pairwise(sizes)]
        self.layers = nn.ModuleList(layers)
        self.skip = nn.Linear(sizes[0], sizes[-1], bias=False)
        self.gated = interface.scenario.timeline.period > 1
        with torch.no_grad():
            for weights in (self.skip.weight, layers[-1].weight, layers[-1].bias):
                weights.zero_()
            layers[-1].bias[BAND_OUTPUTS] = torch.tensor(START_BAND)

    def forward(self, features: Tensor) -> Tensor:
        """Run the network.

        :param features: of shape (batch, features)
        :return: the outputs before squashing
        """
        outputs = self.outputs(features, list(self.weights().values()))
        return behind_gate(features, outputs) if self.gated else outputs

    def weights(self) -> dict[str, Tensor]:
        """:return: the parameters as they act, with the pace applied, by name"""
        paced = (f"layers.{len(self.layers) - 1}.weight", "skip.weight")
        return {name: x * self.pace if name in paced else x for name, x in self.named_parameters()}

    @staticmethod
    def outputs(features: Tensor, parameters: list[Tensor]) -> Tensor:
        """Run the network on given weights, through which a gradient may or may not flow.

        :param features: of shape (batch, features)
        :param parameters: the values of `weights()`, in their order
        :return: the outputs before squashing
        """
        *layers, skip_weight = parameters
        hidden = features
        for i, (weight, bias) in enumerate(zip(layers[::2], layers[1::2], strict=True)):
            if i > 0:
                hidden = hidden.relu()
            hidden = nn.functional.linear(hidden, weight, bias)
        return hidden + nn.functional.linear(features, skip_weight)


def behind_gate(features: Tensor, outputs: Tensor) -> Tensor:
    """Silence the contracts' outputs at a shut gate, where they could only learn noise.

    :param features: what the network read
    :param outputs: a value for each of its outputs
    :return: `outputs`, with 0 for the contracts wherever the gate is shut
    """
    contracts = outputs[:, CONTRACT_OUTPUTS] * features[:, GATE_FEATURE]
    return torch.cat([contracts, outputs[:, BAND_OUTPUTS]], dim=1)
