"""Which drivers can be taken apart into factors, and by which model."""

from collections.abc import Callable
from typing import Any

from wind_storage_env.drivers.fitted import Fitted
from wind_storage_env.drivers.interval import Interval
from wind_storage_env.drivers.latent import (
    Latent,
    LatentIndependent,
    LatentInterval,
    LatentPeriodic,
)
from wind_storage_env.drivers.latent_fitted import LatentFitted
from wind_storage_env.drivers.periodic import Periodic
from wind_storage_env.model.driver import Extras
from wind_storage_env.model.scenario import Scenario


def why_opaque(scenario: Scenario) -> str | None:
    """The reason why a scenario's episodes cannot be taken apart into factors, if there is one.

    :param scenario: whose driver is meant
    :return: the reason with its remedy, or None
    """
    driver: Any = scenario.driver
    if Extras(driver).is_record:
        return (
            "a record is one path, and a bound is on the mean over a generator's episodes. "
            "`wind-storage fit` makes a generator from it"
        )
    if type(driver) is Interval and driver.record is not None:
        return "its wind is a record, and a bound needs a generator. Leave `record` unset"
    statistics = scenario.statistics
    foretells = statistics.wind_forecast or statistics.signals
    if type(driver) in (Fitted, Interval) or (statistics.independent and not foretells):
        return None
    return (
        f"it is not known what a policy can foresee of the driver {type(driver).__name__}. Use a "
        "built-in generator, or one with independent steps and no forecasts or signals"
    )


def latent_model(scenario: Scenario) -> Latent:
    """The factors of a scenario for which `why_opaque` has no reason.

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
