"""The protocols of a driver: the source of a scenario's wind and prices."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, runtime_checkable

import numpy as np

from wind_storage_env.model.episode import WIND, Episode, View
from wind_storage_env.support.checks import Array

if TYPE_CHECKING:
    from wind_storage_env.model.scenario import Scenario

NO_REAL_TIME_PRICES = (
    "The site has no real-time prices, so imbalances are settled at the day-ahead price. "
    "Real imbalance costs, and any earnings in real time, are left out."
)


@dataclass(frozen=True, eq=False)
class Statistics:
    """What holds of a driver before any episode is seen.

    :param mean: shape (4, cycle): wind, forward, buy and sell price in each phase of the cycle
    :param std: their standard deviations, in the same shape
    :param independent: whether the steps, and the four series, are independent of each other.
        Only then do `sddp` and `marginal_value` apply, or `optimal_bound` to a user's driver,
        whose samples it tests. The sell price may depend on the buy price of its own step.
    :param wind_forecast: whether episodes have a wind forecast that the observation should show
    :param signals: the name, mean and standard deviation of each column of `Episode.signals`
    :param shocks: how many standard normal draws `Driver.future` takes for a step
    :param late_prices: whether the last real-time prices are shown by `Episode.price_lag`
    :param ancillary_mean: shape (2, cycle): the price of upward and of downward reserve capacity in
        each phase, with zeros for a direction that has none. None if episodes have neither.
    :param ancillary_std: their standard deviations, in the same shape
    :param optional_signals: whether an episode that has no signals may be shown their means
    :param late_clearing: whether the observation holds prices back by `Episode.clears_late`
    :param real_time_prices: false if imbalances are settled at the day-ahead price. Under real
        timing the observation then shows that price's forecast until the delivery is over.
    """

    mean: Array
    std: Array
    independent: bool = False
    wind_forecast: bool = False
    signals: dict[str, tuple[float, float]] = field(default_factory=dict)
    shocks: int = 4
    late_prices: bool = False
    ancillary_mean: Array | None = None
    ancillary_std: Array | None = None
    optional_signals: bool = False
    late_clearing: bool = False
    real_time_prices: bool = True

    def __post_init__(self) -> None:
        mean = np.asarray(self.mean, float)
        std = np.asarray(self.std, float)
        valid = mean.ndim == 2 and len(mean) == 4 and mean.size and std.shape == mean.shape
        if not (valid and np.isfinite(mean + std).all()):
            raise ValueError(
                "Statistics needs a finite mean and std of shape (4, cycle), "
                f"got shapes {mean.shape} and {std.shape}."
            )
        object.__setattr__(self, "mean", mean)
        object.__setattr__(self, "std", std)
        if self.ancillary_mean is not None or self.ancillary_std is not None:
            for name in ("ancillary_mean", "ancillary_std"):
                values = np.asarray(getattr(self, name), float)
                if values.shape != (2, self.cycle) or not np.isfinite(values).all():
                    raise ValueError(
                        f"Statistics needs a finite {name} of shape (2, {self.cycle}), with a row "
                        f"for up and one for down, got shape {values.shape}."
                    )
                object.__setattr__(self, name, values)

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
        """The outlook of equally likely paths, such as those of `Driver.future`.

        :param paths: shape (batch, samples, 4, horizon)
        :return: their mean, their deviation and the wind's quantiles
        """
        wind = np.sort(paths[:, :, 0].transpose(0, 2, 1))
        edges = [wind[..., :1], (wind[..., 1:] + wind[..., :-1]) / 2, wind[..., -1:]]
        return cls(paths.mean(1), paths.std(1), np.concatenate(edges, -1))

    def wind_quantile(self, probability: Array, steps: Array) -> Array:
        """The wind that is not exceeded with a given probability.

        :param probability: shape (batch, len(steps))
        :param steps: counted from now
        :return: MWh, in the same shape
        """
        grid = self.wind_quantiles[:, steps]
        position = probability * (grid.shape[-1] - 1)
        index = np.minimum(position.astype(int), grid.shape[-1] - 2)[..., None]
        low, high = (np.take_along_axis(grid, index + i, -1)[..., 0] for i in (0, 1))
        return low + (position - index[..., 0]) * (high - low)

    def shortfall_chance(self, contract: Array, steps: Array) -> Array:
        """The probability that the wind falls short of a contract.

        :param contract: MWh, in the shape (batch, len(steps))
        :param steps: counted from now
        :return: probabilities in the same shape
        """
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
        """What holds before any episode is seen.

        :param scenario: the one that is simulated
        :return: the mean and deviation of the four series in each phase of the cycle
        """

    def sample(self, scenario: "Scenario", rng: np.random.Generator) -> Episode:
        """Draw an episode.

        :param scenario: the one that is simulated
        :param rng: the only source of randomness, so that a seed fixes the episode
        :return: an episode of `scenario.steps` steps
        """

    def describe(self, scenario: "Scenario", view: View, horizon: int) -> Outlook:
        """The distribution of each coming step.

        :param scenario: the one that is simulated
        :param view: what a batch of observations shows
        :param horizon: the number of steps, this one included
        :return: an outlook for each observation
        """

    def future(self, scenario: "Scenario", view: View, noise: Array) -> Array:
        """Sampled paths of the four series.

        :param scenario: the one that is simulated
        :param view: what a batch of observations shows
        :param noise: standard normal draws in the shape (samples, shocks, horizon). It is the only
            source of randomness, so that the caller can stratify it.
        :return: shape (batch, samples, 4, horizon)
        """


class Configurable(Protocol):
    """What a driver that is a dataclass may add, so that its settings can be set from outside."""

    OVERRIDES: ClassVar[tuple[str, ...]]
    """The fields that `Scenario.replace`, `gym.make` and `--set` take beside the scenario's own."""

    @staticmethod
    def read_tables(table: dict[str, Any], folder: Path) -> dict[str, Any]:
        """The fields from a file's `[driver]`, whose paths start from `folder`."""


class Recorded(Protocol):
    """What a driver adds that replays historical data. Having `length` is what makes it one."""

    def length(self, scenario: "Scenario") -> int:
        """The steps of the period that is simulated."""

    def for_training(self, scenario: "Scenario") -> "Scenario":
        """The scenario to learn on, which holds nothing of the scored period."""

    def notes(self, scenario: "Scenario") -> list[str]:
        """What a reader of the results should know: what was filled, dropped or assumed."""

    def warnings(self, scenario: "Scenario") -> list[str]:
        """Those of the notes that are serious. The notes begin with them."""

    def utc_offset(self, scenario: "Scenario") -> int:
        """The seconds by which the market's clock is ahead of UTC."""

    def fingerprint(self, scenario: "Scenario") -> str:
        """A digest of the data, so that a study is not resumed after they have changed."""

    def model(self, scenario: "Scenario") -> Driver:
        """A stochastic model that is fitted to the training period."""


class Extras:
    """Any driver as `Configurable` and `Recorded`, with a neutral answer for each member it lacks.

    A driver may have any of those members without the others. Only this class asks which.

    :param driver: a driver, or for `overrides` and `read_tables` its class
    """

    def __init__(self, driver: Driver | type) -> None:
        self._driver = driver

    def _call(self, method: str, *arguments: Any, otherwise: Any) -> Any:
        found = getattr(self._driver, method, None)
        return otherwise if found is None else found(*arguments)

    @property
    def overrides(self) -> tuple[str, ...]:
        """The driver's `OVERRIDES`, or none."""
        return tuple(getattr(self._driver, "OVERRIDES", ()))

    @property
    def is_record(self) -> bool:
        """Whether the driver replays historical data."""
        return getattr(self._driver, "length", None) is not None

    def read_tables(self, table: dict[str, Any], folder: Path) -> dict[str, Any]:
        """The driver's fields, or `table` as it is."""
        return self._call("read_tables", table, folder, otherwise=table)

    def length(self, scenario: "Scenario") -> int | None:
        """The length of the historical period, or None."""
        return self._call("length", scenario, otherwise=None)

    def for_training(self, scenario: "Scenario") -> "Scenario":
        """The scenario to learn on, or `scenario` itself."""
        return self._call("for_training", scenario, otherwise=scenario)

    def notes(self, scenario: "Scenario") -> list[str]:
        """The driver's notes, or none."""
        return list(self._call("notes", scenario, otherwise=[]))

    def warnings(self, scenario: "Scenario") -> list[str]:
        """The driver's serious notes, or none."""
        return list(self._call("warnings", scenario, otherwise=[]))

    def utc_offset(self, scenario: "Scenario") -> int:
        """The offset of the market's clock in seconds, or 0."""
        return self._call("utc_offset", scenario, otherwise=0)

    def has_plant(self, scenario: "Scenario") -> bool:
        """Whether there is any output or load. If not, the site is a standalone battery."""
        statistics = scenario.statistics
        modelled = statistics.mean[WIND].any() or statistics.std[WIND].any()
        return bool(self._call("has_plant", scenario, otherwise=modelled))

    def has_real_time_prices(self, scenario: "Scenario") -> bool:
        """Whether imbalances have prices of their own. If not, they take the day-ahead price."""
        return scenario.statistics.real_time_prices

    def fingerprint(self, scenario: "Scenario") -> str | None:
        """The digest of the driver's data, or None."""
        return self._call("fingerprint", scenario, otherwise=None)

    def model(self, scenario: "Scenario") -> Driver | None:
        """The fitted stochastic model, or None."""
        return self._call("model", scenario, otherwise=None)

    def uses_scored_period(self, scenario: "Scenario") -> bool:
        """Whether the driver's `period` is the test period of data that have a training period."""
        is_test = "period" in self.overrides and getattr(self._driver, "period", None) == "test"
        return is_test and self.for_training(scenario) is not scenario


def spread_evenly(horizon: int) -> Array:
    """Noise of 64 samples and 5 shocks that covers each shock's distribution evenly.

    It is a lattice, the same at every step: good for each step's distribution, not for paths.
    """
    from scipy.special import ndtri

    points = np.arange(64)[:, None] * np.array([1, 19, 27, 11, 23]) + np.array([0, 7, 21, 40, 53])
    return np.repeat(ndtri((points % 64 + 0.5) / 64)[:, :, None], horizon, axis=2)
