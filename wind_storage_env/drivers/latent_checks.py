"""Which drivers have latent factors, and a test of a custom driver's declared independence."""

from collections.abc import Callable
from typing import Any

import numpy as np

from wind_storage_env.drivers.fitted import Fitted
from wind_storage_env.drivers.interval import Interval
from wind_storage_env.drivers.latent import (
    Latent,
    LatentFitted,
    LatentIndependent,
    LatentInterval,
    LatentPeriodic,
)
from wind_storage_env.drivers.periodic import Periodic
from wind_storage_env.model.driver import Extras
from wind_storage_env.model.episode import ANCILLARY_PRICES, FORWARD, SERIES, WIND
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array

# The test of a driver's claim to be independent. It finds a rank correlation of about 0.03.
TEST_SEED = 2**41  # of its first episode
TEST_STEPS = 50_000  # in all
TEST_EPISODES = 64, 2000  # the fewest and the most
LONGEST_EPISODE = 1000  # only so many steps of each are looked at
LEAST_PAIRS = 2000  # with fewer, a sum of products is too far from normal to be judged
DEGREE = 8  # of the polynomials of each series' rank, which show dependence that is not linear
# The standard errors that prove a fault. Among all the statistics, chance reaches this in fewer
# than one test in 10,000.
PROOF = 7.0
OPTIONAL_SERIES = ("price_forecast", *ANCILLARY_PRICES)


def why_no_factors(scenario: Scenario) -> str | None:
    """The reason why a scenario's episodes cannot be taken apart into factors, if there is one.

    :param scenario: whose driver is meant
    :return: the reason with its remedy, or None
    """
    driver: Any = scenario.driver
    if Extras(driver).is_record:
        return (
            "historical data is one path, and a bound is on the mean over a stochastic model's "
            "episodes. `wind-storage fit` fits such a model"
        )
    if type(driver) is Interval and driver.record is not None:
        return "its wind is historical, and a bound needs a stochastic model. Leave `record` unset"
    statistics = scenario.statistics
    foretells = statistics.wind_forecast or statistics.signals
    if type(driver) in (Fitted, Periodic, Interval):
        return None
    if statistics.independent and not foretells:
        return _why_not_as_declared(scenario)
    return (
        f"it is not known what a policy can foresee of the driver {type(driver).__name__}. Use a "
        "built-in model, or one with independent steps and no forecasts or signals"
    )


def _why_not_as_declared(scenario: Scenario) -> str | None:
    """How the samples of a user's driver contradict its `Statistics`, if they do."""
    count = int(np.clip(TEST_STEPS // scenario.steps, *TEST_EPISODES))
    samples: dict[str, list[Array]] = {}
    for seed in range(TEST_SEED, TEST_SEED + count):
        episode = scenario.sample(seed)
        for name in (*SERIES, *OPTIONAL_SERIES):
            if (values := getattr(episode, name)) is not None:
                samples.setdefault(name, []).append(values[:LONGEST_EPISODE].copy())
    series = {name: np.array(rows) for name, rows in samples.items() if len(rows) == count}
    driver = type(scenario.driver).__name__
    if dependence := _dependence(scenario, series):
        return (
            f"the driver {driver} declares independent=True, but in its samples {dependence}. The "
            "bound needs the steps, and the series within a step, to be independent. Draw them "
            "independently, or declare independent=False and use clairvoyant_bound"
        )
    if wrong_mean := _wrong_mean(scenario, series):
        return (
            f"the driver {driver} declares {wrong_mean} in its samples. The bound needs the true "
            "mean: correct it in the driver's statistics"
        )
    return None


def _wrong_mean(scenario: Scenario, series: dict[str, Array]) -> str | None:
    """A declared mean that the samples contradict. The penalty's innovations are taken from it."""
    statistics = scenario.statistics
    for row in (WIND, FORWARD):
        values = series[SERIES[row]]
        for phase in range(min(statistics.cycle, values.shape[1])):
            sample = values[:, phase :: statistics.cycle]
            mean = statistics.mean[row, phase]
            # A sample with none of the rare spikes in it would understate its own error.
            error = max(sample.std(), statistics.std[row, phase]) / np.sqrt(sample.size)
            if abs(sample.mean() - mean) > PROOF * error + 1e-6 * abs(mean):
                return (
                    f"a mean {SERIES[row]} of {mean:.4g} in phase {phase} of its cycle, but that "
                    f"is {sample.mean():.4g}"
                )
    return None


def _rank_polynomials(values: Array, rng: np.random.Generator) -> Array:
    """Legendre polynomials of each value's rank among the episodes, with mean 0 and variance 1.

    Ties are broken at random, so that under independence the ranks are random permutations
    whatever the distribution of each step.

    :param values: by episode and step
    :return: by step, episode and degree
    """
    ranks = np.lexsort((rng.random(values.T.shape), values.T)).argsort()
    table = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(values)), DEGREE)[:, 1:]
    return ((table - table.mean(0)) / table.std(0)).astype(np.float32)[ranks]


def _must_be_independent(first: str, second: str, lag: int) -> bool:
    """Whether the bound needs two series to be independent, so many steps apart."""
    pair = {first, second}
    if pair.isdisjoint(OPTIONAL_SERIES):
        # The sell price is never above the buy price, and no bound takes them to be independent.
        return lag > 0 or (len(pair) == 2 and pair != {"buy_price", "sell_price"})
    # The others matter only if they foretell. The bound grants the day-ahead price at its gate.
    return "wind" in pair or (lag > 0 and "forward_price" in pair)


def _dependence(scenario: Scenario, series: dict[str, Array]) -> str | None:
    """Two series that depend on each other, within a step or across steps, by a smooth rank test.

    :param series: by name, then by episode and step
    :return: the clearest such pair at the shortest lag, in words
    """
    rng = np.random.default_rng(0)
    names = list(series)
    features = np.concatenate([_rank_polynomials(each, rng) for each in series.values()], axis=-1)
    steps, _, width = features.shape
    week = round(168 / scenario.step_hours)
    lags = {*range(49), scenario.lead, scenario.statistics.cycle, scenario.day_steps, week}
    for lag in sorted(lag for lag in lags if lag < steps):
        earlier = features[: steps - lag].reshape(-1, width)
        later = features[lag:].reshape(-1, width)
        scores = np.abs(earlier.T @ later) / np.sqrt(len(later))
        by_pair = scores.reshape(len(names), DEGREE, len(names), DEGREE).max(axis=(1, 3))
        score, first, second = max(
            (by_pair[i, j], first, second)
            for i, first in enumerate(names)
            for j, second in enumerate(names)
            if _must_be_independent(first, second, lag)
        )
        if score > PROOF and len(later) >= LEAST_PAIRS:
            when = f"{lag} step{'s' * (lag > 1)} earlier" if lag else "of the same step"
            return f"the {second} depends on the {first} {when}"
    return None


def latent_model(scenario: Scenario) -> Latent:
    """The factors of a scenario for which `why_no_factors` has no reason.

    :param scenario: the market and the driver
    :return: the model for its kind of driver
    """
    # A subclass may draw in another way, so it counts as a user's own driver.
    kinds: dict[type, Callable[[Scenario], Latent]] = {
        Fitted: LatentFitted,
        Periodic: LatentPeriodic,
        Interval: LatentInterval,
    }
    return kinds.get(type(scenario.driver), LatentIndependent)(scenario)
