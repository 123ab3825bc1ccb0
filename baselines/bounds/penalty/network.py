"""A small multilayer perceptron and its optimiser, in numpy, so that a bound needs no torch."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from wind_storage_env.support.checks import Array

Activations = dict[str, list[Array]]  # of some networks, by name
LAYERS = 3
MOMENTUM = 0.9
MEMORY = 0.99  # of the gradients' second moments
REFRESH = 20  # the updates from one eigendecomposition to the next


@dataclass(frozen=True, eq=False)
class Perceptron:
    """A network with two hidden ReLU layers, in single precision.

    :param scaling: two rows: each input's center, and one over its deviation
    :param layers: the weights of each, with the biases as a last row
    """

    scaling: Array
    layers: list[Array]

    @classmethod
    def new(cls, inputs: Array, width: int, outputs: int, rng: np.random.Generator) -> "Perceptron":
        """A network whose `outputs` are all 0, with its scaling from a sample of `inputs`."""
        rows = inputs.reshape(-1, inputs.shape[-1]).astype(float)
        center = rows.mean(0)
        deviation = rows.std(0)
        varies = deviation > 1e-5 * np.abs(center) + 1e-9
        scaling = np.array([center, varies / np.where(varies, deviation, 1)])
        layers = [
            rng.normal(0, fan_in**-0.5, (fan_in + 1, fan_out))
            for fan_in, fan_out in pairwise([len(center), width, width])
        ]
        layers.append(np.zeros((width + 1, outputs)))
        return cls(scaling.astype(np.float32), [layer.astype(np.float32) for layer in layers])

    def scaled(self, inputs: Array) -> Array:
        """`inputs` standardised, with outliers compressed."""
        standard = (inputs - self.scaling[0]) * self.scaling[1]
        return standard / np.sqrt(1 + standard**2 / 16)

    def activations(self, scaled: Array) -> list[Array]:
        """The values of every layer, from the inputs to the outputs, with one row for each case."""
        values = [scaled.reshape(-1, scaled.shape[-1])]
        for layer in self.layers:
            value = values[-1] @ layer[:-1]
            value += layer[-1]
            if layer is not self.layers[-1]:
                np.maximum(value, 0, out=value)
            values.append(value)
        return values

    def gradients(self, activations: list[Array], slopes: Array) -> list[Array]:
        """An objective's gradient in each layer, from its `slopes` in the outputs."""
        slopes = slopes.reshape(activations[-1].shape).astype(np.float32, copy=False)
        ones = np.ones(len(slopes), np.float32)
        gradients = []
        for index in reversed(range(len(self.layers))):
            below = activations[index]
            gradients.append(np.vstack([below.T @ slopes, ones @ slopes]))
            if index:
                slopes = slopes @ self.layers[index][:-1].T
                slopes *= below > 0
        return gradients[::-1]


def to_arrays(networks: dict[str, Perceptron]) -> dict[str, Array]:
    """Some networks as the named arrays of a file."""
    arrays = {}
    for name, network in networks.items():
        arrays[f"{name}.scaling"] = network.scaling
        arrays |= {f"{name}.{index}": layer for index, layer in enumerate(network.layers)}
    return arrays


def from_arrays(arrays: dict[str, Array]) -> dict[str, Perceptron]:
    """The inverse of `to_arrays`. Any other arrays are passed over."""
    names = [key.removesuffix(".scaling") for key in arrays if key.endswith(".scaling")]
    return {
        name: Perceptron(arrays[f"{name}.scaling"], [arrays[f"{name}.{i}"] for i in range(LAYERS)])
        for name in names
    }


class Soap:
    """The SOAP optimiser: Adam in the eigenbases of a layer's row and column covariances.

    A penalty's prices nearly cancel one another, which leaves narrow valleys that plain Adam is
    slow to follow.

    :param layer: the weights, which are changed in place
    """

    def __init__(self, layer: Array) -> None:
        self.layer = layer
        self.updates = 0
        self.mean = np.zeros(layer.shape)
        self.square = np.zeros(layer.shape)
        self.covariances = [np.zeros((size, size)) for size in layer.shape]
        self.bases = [np.eye(size) for size in layer.shape]

    def descend(self, gradient: Array, rate: float) -> None:
        """Take one step against `gradient`, of about `rate` in each direction."""
        gradient = gradient.astype(float)
        for covariance, side in zip(self.covariances, (gradient, gradient.T), strict=True):
            covariance += (1 - MEMORY) * (side @ side.T - covariance)
        if self.updates % REFRESH == 1:
            self._update_bases()
        self.updates += 1
        rows, columns = self.bases
        self.mean += (1 - MOMENTUM) * (gradient - self.mean)
        self.square += (1 - MEMORY) * ((rows.T @ gradient @ columns) ** 2 - self.square)
        size = np.sqrt(self.square / (1 - MEMORY**self.updates))
        # A direction with no gradient holds only rounding, which must not be scaled up.
        step = rows.T @ self.mean @ columns / (size + 1e-3 * size.mean() + 1e-30)
        self.layer -= (rate * rows @ step @ columns.T).astype(np.float32)

    def _update_bases(self) -> None:
        """Find the eigenbases anew, and carry the second moments over to them."""
        bases = [np.linalg.eigh(covariance)[1] for covariance in self.covariances]
        rows, columns = ((new.T @ old) ** 2 for new, old in zip(bases, self.bases, strict=True))
        self.square = rows @ self.square @ columns.T
        self.bases = bases


class Trainer:
    """Trains some networks, with a short warm-up of the learning rate and a linear decay.

    :param networks: by name; they are changed in place
    :param updates: how many there will be
    :param rate: the peak learning rate
    """

    def __init__(self, networks: dict[str, Perceptron], updates: int, rate: float) -> None:
        self.networks = networks
        self.optimisers = {name: list(map(Soap, each.layers)) for name, each in networks.items()}
        self.updates = updates
        self.rate = rate

    def step(self, name: str, activations: list[Array], slopes: Array) -> None:
        """Lower an objective whose `slopes` in a network's outputs were found at `activations`."""
        optimisers = self.optimisers[name]
        done = optimisers[0].updates
        rate = self.rate * min((done + 1) / 30, 1) * (1 - done / self.updates)
        gradients = self.networks[name].gradients(activations, slopes)
        for optimiser, gradient in zip(optimisers, gradients, strict=True):
            optimiser.descend(gradient, rate)
