"""Perfect day-ahead trading, the yardstick of a backtest and of a sizing.

Perfect foresight of the real-time prices as well, which the policy `clairvoyant` has, earns most of
its gain by speculating on the spread. That says little about how well a battery was run.
"""

import numpy as np

from baselines.planning.day_ahead_schedule import biddable
from baselines.planning.problem import CapacityMarket, DischargeLimit, Problem
from baselines.planning.solvers.choice import best_value
from baselines.policies.schedule import by_contract
from wind_storage_env.model.episode import Episode
from wind_storage_env.model.reserve_prices import episode_prices
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array


def perfect_gain(scenario: Scenario, episode: Episode, max_cycles: float | None = None) -> float:
    """The most that the battery could add on the true day-ahead and reserve prices.

    It is the profit of `perfect_problem` less that of the same problem with no battery. The plant
    knows its output in both, so the gain holds nothing that a better output forecast would earn.

    :param scenario: the battery, the market and the site's limits
    :param episode: the output and the prices
    :param max_cycles: the most that is taken out in a market day, in multiples of the capacity
    :return: money for the whole episode, undiscounted and net of the degradation cost
    """
    if not scenario.capacity:
        return 0.0
    with_battery = best_value(perfect_problem(scenario, episode, max_cycles))
    return with_battery - best_value(perfect_problem(scenario.without_battery(), episode))


def perfect_problem(
    scenario: Scenario, episode: Episode, max_cycles: float | None = None
) -> Problem:
    """One plan for the whole episode, with no imbalance.

    It is the problem that `schedule` solves at each gate, on the true series: a step for each
    day-ahead product, within the same limits. The first day is traded too.

    :param scenario: the battery, the market and the site's limits
    :param episode: the output and the prices
    :param max_cycles: as for `perfect_gain`
    :return: the problem, undiscounted
    """
    planned = by_contract(scenario).replace(discount=1.0, curtail=scenario.curtail)
    block = scenario.block
    products_before, start = divmod(scenario.gate + scenario.lead, block)
    count = (len(episode) - start) // block

    def by_product(values: Array) -> Array:
        whole_blocks = values[..., start : start + count * block]
        return whole_blocks.reshape(*values.shape[:-1], count, block).mean(-1)

    output = block * by_product(biddable(scenario.plant[0], episode.wind))
    price = by_product(episode.forward_price)
    products = np.arange(count)
    reserve = None
    if scenario.ancillary_limit:
        prices = by_product(episode_prices(scenario, episode))
        place = (products - products_before) % scenario.count
        place[0] = 0  # an episode may start within an offer's block
        reserve = CapacityMarket.of_steps(planned, prices, products, place)
    limit = None
    if max_cycles is not None:
        days = (start + products * block) // scenario.day_steps
        limit = DischargeLimit(days, np.full(count, max_cycles * scenario.capacity))
    return Problem(
        planned,
        paths=np.array([[output, price, price, price]]),
        level=scenario.start_level,
        due=np.zeros(count),
        signing=products,
        shared=np.full(count, -1),
        ancillary=reserve,
        discharge_limit=limit,
    )
