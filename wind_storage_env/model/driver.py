"""The protocol of a driver: the source of a scenario's wind and prices."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Protocol, runtime_checkable

import numpy as np

from wind_storage_env.model.episode import Episode
from wind_storage_env.support.checks import Array

if TYPE_CHECKING:
    from wind_storage_env.model.observation import View
    from wind_storage_env.model.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Statistics:
    """What holds of a driver before any episode is seen.

    :param mean: shape (4, cycle): wind, forward, buy and sell price in each phase of the cycle
    :param std: their standard deviations, in the same shape
    :param independent: whether the steps, and the four series, are independent of each other.
        Only then do `sddp`, `optimal_bound` and `marginal_value` apply.
    :param wind_forecast: whether episodes have a wind forecast that the observation should show
    :param signals: the name, mean and standard deviation of each column of `Episode.signals`
    :param shocks: how many standard normal draws `Driver.future` takes for a step
    """

    mean: Array
    std: Array
    independent: bool = False
    wind_forecast: bool = False
    signals: dict[str, tuple[float, float]] = field(default_factory=dict)
    shocks: int = 4

    def __post_init__(self) -> None:
        mean, std = np.asarray(self.mean, float), np.asarray(self.std, float)
        valid = mean.ndim == 2 and len(mean) == 4 and mean.size and std.shape == mean.shape
        if not (valid and np.isfinite(mean + std).all()):
            raise ValueError(
                "Statistics needs a finite mean and std of shape (4, cycle), "
                f"got shapes {mean.shape} and {std.shape}."
            )
        object.__setattr__(self, "mean", mean)
        object.__setattr__(self, "std", std)

    @property
    def cycle(self) -> int:
        """The number of steps after which the statistics repeat."""
        return int(self.mean.shape[1])


@dataclass(frozen=True, eq=False)
class Outlook:
    """The distribution of each coming step, for each observation in a batch. Step 0 is now.

    :param mean: shape (batch, 4, horizon): wind, forward, buy and sell price
    :param std: the same shape
    :param wind_quantiles: shape (batch, horizon, n): the wind at n evenly spaced probabilities
        from 0 to 1, linear in between. Two make a uniform distribution.
    """

    mean: Array
    std: Array
    wind_quantiles: Array

    @classmethod
    def of_paths(cls, paths: Array) -> "Outlook":
        """The outlook of equally likely paths, given in the shape (batch, samples, 4, horizon)."""
        wind = np.sort(paths[:, :, 0].transpose(0, 2, 1))
        edges = [wind[..., :1], (wind[..., 1:] + wind[..., :-1]) / 2, wind[..., -1:]]
        return cls(paths.mean(1), paths.std(1), np.concatenate(edges, -1))

    def wind_quantile(self, probability: Array, steps: Array) -> Array:
        """The wind of `steps` at `probability`, which has the shape (batch, len(steps))."""
        grid = self.wind_quantiles[:, steps]
        position = probability * (grid.shape[-1] - 1)
        index = np.minimum(position.astype(int), grid.shape[-1] - 2)[..., None]
        low, high = (np.take_along_axis(grid, index + i, -1)[..., 0] for i in (0, 1))
        return low + (position - index[..., 0]) * (high - low)

    def shortfall_chance(self, contract: Array, steps: Array) -> Array:
        """The probability that the wind of `steps` is below `contract`."""
        grid = self.wind_quantiles[:, steps]
        width = np.maximum(np.diff(grid), 1e-12)
        return np.clip((contract[..., None] - grid[..., :-1]) / width, 0, 1).mean(-1)


@runtime_checkable
class Driver(Protocol):
    """The source of wind and prices. Every episode starts in phase 0 of the driver's cycle.

    `describe` and `future` need not reproduce what the view already shows, such as this step's
    wind: policies put those values in themselves.
    """

    def statistics(self, scenario: "Scenario") -> Statistics:
        """What holds before any episode is seen."""

    def sample(self, scenario: "Scenario", rng: np.random.Generator) -> Episode:
        """An episode of `scenario.steps` steps, drawn with `rng` alone."""

    def describe(self, scenario: "Scenario", view: "View", horizon: int) -> Outlook:
        """The distribution of the next `horizon` steps, given what `view` shows."""

    def future(self, scenario: "Scenario", view: "View", noise: Array) -> Array:
        """Paths of the four series given `view`, in the shape (batch, samples, 4, horizon).

        `noise` holds standard normal draws in the shape (samples, shocks, horizon), and is the only
        source of randomness, so that the caller can stratify it.
        """


def spread_evenly(horizon: int) -> Array:
    """Noise of 64 samples and 5 shocks that covers each shock's distribution evenly.

    It is a lattice, the same at every step: good for each step's distribution, not for paths.
    """
    from scipy.special import ndtri

    points = np.arange(64)[:, None] * np.array([1, 19, 27, 11, 23]) + np.array([0, 7, 21, 40, 53])
    return np.repeat(ndtri((points % 64 + 0.5) / 64)[:, :, None], horizon, axis=2)
