"""What a result must say of its scenario that the settings alone do not show."""

from collections.abc import Sequence
from typing import Any

from wind_storage_bench.measuring.time_series import market_clocks
from wind_storage_env.model.driver import Extras
from wind_storage_env.model.episode import Episode
from wind_storage_env.model.observation_entries import hides_cleared_prices
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.simulation.simulator import no_delivery_warning

CAPACITY_WARNING = (
    "Ancillary capacity is paid but never called: activation is left out, with its energy, its "
    "degradation and its payments. Prices are taken as they come, though a large offer would "
    "move them."
)
KNOWN_IMBALANCE_PRICE_WARNING = (
    "Imbalances are settled at the day-ahead price, and this site's limit price or support makes "
    "the policies see that price once it has cleared. One that trades in real time, such as mpc, "
    "then gains from foresight that no real market allows. Rely on schedule, which does not."
)


def warnings_about(scenario: Scenario, episodes: Sequence[Episode | int]) -> list[str]:
    """What must stand beside any answer.

    :param scenario: what is simulated
    :param episodes: those of the benchmark, or their seeds
    :return: what the data's checks find serious, whether an episode is too short for any bid, and
        how a market for capacity flatters
    """
    found = Extras(scenario.driver).warnings(scenario)
    shortest = min(len(each) if isinstance(each, Episode) else scenario.steps for each in episodes)
    if too_short := no_delivery_warning(scenario, shortest):
        found.append(too_short)
    settles_day_ahead = scenario.timing == "real" and not scenario.statistics.real_time_prices
    if settles_day_ahead and not hides_cleared_prices(scenario):
        found.append(KNOWN_IMBALANCE_PRICE_WARNING)
    return [*found, CAPACITY_WARNING] if scenario.ancillary_limit else found


def market_of(scenario: Scenario, episodes: Sequence[Episode | int]) -> dict[str, Any]:
    """The settlement and the clocks.

    :param scenario: what is simulated
    :param episodes: those of the benchmark, or their seeds
    :return: `Result.market`
    """
    first = episodes[0] if isinstance(episodes[0], Episode) else scenario.sample(episodes[0])
    market: dict[str, Any] = {"one_price": bool((first.buy_price == first.sell_price).all())}
    if first.start is not None:
        market |= market_clocks(scenario, first.start)
    return market
