"""The policy network that all three algorithms train. `Agent.predict` evaluates it in numpy."""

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
    """A ReLU network with a linear skip connection. Untrained, it always outputs `start`.

    :param sizes: the number of features, of each hidden layer's units, and of outputs
    :param start: the untrained outputs
    :param output_scale: multiplies each output's weights but not its bias, which slows its learning
    :param gated: whether `mask_closed_gate` applies
    """

    def __init__(
        self, sizes: list[int], start: Array, output_scale: Array, gated: bool = False
    ) -> None:
        super().__init__()
        self.output_scale = torch.tensor(output_scale, dtype=torch.float32)[:, None]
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
        output_scale = np.ones(outputs.size)
        if interface.shares_hours:  # another network then gives the contracts
            return cls(sizes, outputs.start, output_scale)
        output_scale[CONTRACT_OUTPUTS] = settings["contract_pace"]
        return cls(sizes, outputs.start, output_scale, gated=interface.scenario.timeline.period > 1)

    def forward(self, features: Tensor) -> Tensor:
        """The outputs before tanh or clipping, for `features` of shape (batch, features)."""
        outputs = self.outputs(features, list(self.weights().values()))
        return mask_closed_gate(features, outputs) if self.gated else outputs

    def weights(self) -> dict[str, Tensor]:
        """:return: the effective parameters, with `output_scale` applied, by name"""
        scaled = (f"layers.{len(self.layers) - 1}.weight", "skip.weight")
        return {
            name: x * self.output_scale if name in scaled else x
            for name, x in self.named_parameters()
        }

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


def mask_closed_gate(features: Tensor, outputs: Tensor) -> Tensor:
    """Zero the bid outputs where the gate is closed, since they would only learn noise there."""
    contracts = outputs[:, CONTRACT_OUTPUTS] * features[:, GATE_FEATURE]
    return torch.cat([contracts, outputs[:, BAND_OUTPUTS]], dim=1)
