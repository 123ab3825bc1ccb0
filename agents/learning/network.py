"""The policy network that all three algorithms train. `Agent.predict` is its numpy twin."""

from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from agents.interface import Interface
from agents.network_inputs import GATE_FEATURE
from agents.network_outputs import BAND_OUTPUTS, CONTRACT_OUTPUTS
from wind_storage_env.support.checks import Array


class Network(nn.Module):
    """A ReLU network beside a linear path. Untrained, it gives `start` whatever it reads.

    :param sizes: the number of features, of each hidden layer's units, and of outputs
    :param start: the untrained outputs
    :param pace: scales the weights of each output, but not its bias
    :param gated: whether `behind_gate` applies
    """

    def __init__(self, sizes: list[int], start: Array, pace: Array, gated: bool = False) -> None:
        super().__init__()
        self.pace = torch.tensor(pace, dtype=torch.float32)[:, None]
        layers = [nn.Linear(before, after) for before, after in pairwise(sizes)]
        self.layers = nn.ModuleList(layers)
        self.skip = nn.Linear(sizes[0], sizes[-1], bias=False)
        self.gated = gated
        with torch.no_grad():
            self.skip.weight.zero_()
            layers[-1].weight.zero_()
            layers[-1].bias.copy_(torch.tensor(start))

    @classmethod
    def of(cls, interface: Interface, settings: dict[str, Any]) -> "Network":
        """The network for an interface.

        :param interface: gives the features and the outputs
        :param settings: the run's `width`, `depth` and `contract_pace`. The contracts' gradient is
            the noisiest, and at full pace they would follow the observation at random.
        :return: an untrained network
        """
        outputs = interface.outputs
        sizes = [interface.inputs.size, *[settings["width"]] * settings["depth"], outputs.size]
        pace = np.ones(outputs.size)
        if interface.shares_hours:  # another network then gives the contracts
            return cls(sizes, outputs.start, pace)
        pace[CONTRACT_OUTPUTS] = settings["contract_pace"]
        return cls(sizes, outputs.start, pace, gated=interface.scenario.timeline.period > 1)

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
