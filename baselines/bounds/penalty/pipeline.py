"""The contracts of whole episodes: which steps have one, their blocks, and which are open."""

from typing import Any, NamedTuple, TypeVar

import numpy as np

from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array
from wind_storage_env.support.compiling import kernel

ByEpisode = TypeVar("ByEpisode", bound=Any)
FINE_KNOTS = (0, 1, 2, 4, 7)
COARSE_KNOTS = 4  # from the last fine one to the pipeline's end


@kernel
def _pool(values: Array, reach: Array, cells: Array, shares: Array, out: Array) -> None:
    for episode in range(len(values)):
        for t in range(len(reach)):
            for ahead in range(reach[t]):
                value = values[episode, t + ahead]
                out[episode, t, cells[ahead]] += value * (1 - shares[ahead])
                out[episode, t, cells[ahead] + 1] += value * shares[ahead]


@kernel
def _spread(amounts: Array, reach: Array, cells: Array, shares: Array, out: Array) -> None:
    for episode in range(len(amounts)):
        for t in range(len(reach)):
            for ahead in range(reach[t]):
                near = amounts[episode, t, cells[ahead]]
                far = amounts[episode, t, cells[ahead] + 1]
                out[episode, t + ahead] += near + shares[ahead] * (far - near)


class HatBasis:
    """Piecewise linear basis functions over the coming steps whose value is already fixed.

    They summarise any number of open contracts, with finer resolution near their delivery.

    :param window: the steps from a gate to the end of its deliveries
    :param fixed: for each step, when its value is fixed. It never falls.
    """

    def __init__(self, window: int, fixed: Array) -> None:
        last = max(window - 2, 1)
        coarse = np.geomspace(min(FINE_KNOTS[-1], last), last, COARSE_KNOTS + 1).round()
        knots = np.unique(np.minimum([*FINE_KNOTS, *coarse], last))
        self.count = len(knots)
        position = np.interp(np.arange(last + 1), knots, np.arange(self.count))
        cells = np.minimum(position.astype(int), self.count - 2)
        steps = np.arange(len(fixed))
        reach = (np.searchsorted(fixed, steps) - steps).clip(0, last + 1)
        self._layout = (reach, cells, position - cells)

    def pool(self, values: Array) -> Array:
        """By episode, step and hat: the weighted sum of the coming steps' `values`."""
        out = np.zeros((*values.shape, self.count))
        _pool(np.ascontiguousarray(values, float), *self._layout, out)
        return out

    def spread(self, amounts: Array) -> Array:
        """The transpose of `pool`: what each step gets from the `amounts` of the steps up to it."""
        out = np.zeros(amounts.shape[:2])
        _spread(np.ascontiguousarray(amounts, float), *self._layout, out)
        return out


class Decisions(NamedTuple):
    """The decisions of a policy, by episode and step.

    :param due: the contract for the step
    :param stored: the usable stored energy after it
    """

    due: Array
    stored: Array


def of_episodes(arrays: ByEpisode, chosen: Array | int) -> ByEpisode:
    """A named tuple of arrays by episode, such as a `Decisions`, cut down to the `chosen` ones."""
    return type(arrays)(*(values[chosen] for values in arrays))


class MarketCalendar:
    """A scenario's timeline, laid out over the steps of an episode.

    :param scenario: the market and the length of an episode
    :ivar open: whether each step can have a contract
    :ivar premium: as `Problem.premium`, with each step of a block counted as a contract
    :ivar signed: hats over the contracts that were signed before each step
    :ivar cleared: hats over those whose prices had also cleared
    """

    def __init__(self, scenario: Scenario) -> None:
        timeline = scenario.timeline
        steps = np.arange(scenario.steps)
        gates = timeline.signing_step(steps)
        self.discounts = scenario.discount**steps
        self.open = timeline.contractable(steps, len(steps))
        self.premium = self.open / scenario.discount ** timeline.paid_ahead(steps)
        self.signed = HatBasis(timeline.window, gates)
        self.cleared = HatBasis(timeline.window, gates + 1)
        starts = timeline.block_start(steps)
        _, self._firsts, self._block_of = np.unique(starts, return_index=True, return_inverse=True)
        self._within = scenario.discount ** (steps - starts)

    def block_means(self, values: Array) -> Array:
        """`values` by episode and step, as their discounted mean over each block."""
        if len(self._firsts) == len(self.open):
            return values
        totals = np.add.reduceat(values * self._within, self._firsts, axis=1)
        return (totals / np.add.reduceat(self._within, self._firsts))[:, self._block_of]
