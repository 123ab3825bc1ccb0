"""The closed forms and bounds of Chowdhury et al. (2016), for scenarios with independent steps.

Their Assumption 1 is that a contract's forward price lies between the discounted sell and buy
prices of its delivery.
"""

import math

import numpy as np

from baselines.bounds.information_relaxation import clairvoyant_bound
from baselines.planning.newsvendor import quantile_contracts
from baselines.planning.problem import usable_energy
from baselines.policies.newsvendor import Newsvendor
from baselines.policy import OWN_SEEDS
from baselines.statistics import PRICE_NODES, latin_hypercube
from baselines.supported_rules import BATTERY, require
from wind_storage_env.model.driver import Outlook
from wind_storage_env.model.episode import BUY, FORWARD, MAX_STEPS, SELL, WIND, View
from wind_storage_env.model.rules import fall_revenue, retained_above_reserve, rise_cost
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.scenarios.files import ScenarioLike, load_scenario
from wind_storage_env.simulation.rollout import simulate
from wind_storage_env.support.checks import Array, whole
from wind_storage_env.support.compiling import kernel

PRICE_PATHS = 2048
NODES = 32  # of the midpoint rule, which is exact for uniform wind

# The power and import limits only take choices away, so a bound that leaves them out still holds.
HANDLES = BATTERY | {"import_limit", "min_contract", "participation"}
# With contracts to buy, an infinite battery earns without any wind, by trading one for another.
INFINITE_BATTERY_HANDLES = HANDLES - {"min_contract"}


def newsvendor_paths(scenario: Scenario, count: int, steps: int) -> tuple[Outlook, Array, Array]:
    """The newsvendor's contracts on stratified paths of forward prices.

    :param scenario: one with independent steps
    :param count: the number of paths
    :param steps: their length
    :return: the outlook from the start, then the prices and the contracts, by path and delivery
    """
    view = View.blind()
    one = scenario.driver.describe(scenario, view, steps)
    outlook = Outlook(*(np.broadcast_to(x, (count, *x.shape[1:])) for x in vars(one).values()))
    noise = latin_hypercube(np.random.default_rng(0), (count, scenario.statistics.shocks, steps))
    prices = outlook.mean.copy()
    prices[:, FORWARD] = scenario.driver.future(scenario, view, noise)[0, :, FORWARD]

    contracts = np.zeros((count, steps))
    signed = np.flatnonzero(scenario.timeline.contractable(np.arange(steps), steps))
    if len(signed):
        signing = scenario.timeline.signing_step(signed)
        contracts[:, signed] = quantile_contracts(scenario, outlook, prices, signed, signing)
    return outlook, prices[:, FORWARD], contracts


def wind_range(scenario: Scenario) -> tuple[Array, Array]:
    """The least and the most wind, in MWh, in each phase of the scenario's cycle."""
    outlook = scenario.driver.describe(scenario, View.blind(), scenario.statistics.cycle)
    return outlook.wind_quantiles[0, :, 0], outlook.wind_quantiles[0, :, -1]


def wind_changes_sign(scenario: Scenario) -> bool:
    """Whether the wind can be either positive (output) or negative (load) in some step."""
    least, most = wind_range(scenario)
    return bool(((least < 0) & (most > 0)).any())


def _expected_shortfall(outlook: Outlook, contracts: Array) -> Array:
    """The integral of a shortfall's chance, from the least wind up to each contract."""
    steps = np.arange(contracts.shape[1])
    least = outlook.wind_quantiles[0, :, 0]
    most = outlook.wind_quantiles[0, :, -1]
    certain = np.maximum(contracts - most, 0)
    uncertain = np.maximum(contracts - certain - least, 0)
    shares = (np.arange(NODES) + 0.5) / NODES
    chances = sum(outlook.shortfall_chance(least + uncertain * share, steps) for share in shares)
    return certain + uncertain * chances / NODES


def newsvendor_score(scenario: Scenario) -> float:
    """The expected score with no battery, by integration over one cycle of deliveries.

    :param scenario: one with independent steps, in which no wind is curtailed and no trade limited
    :return: the expected discounted profit of an episode
    """
    timeline = scenario.timeline
    first = scenario.gate + scenario.lead
    cycle = math.lcm(scenario.statistics.cycle, timeline.period)
    steps = np.arange(first + cycle)
    outlook, forward, contracts = newsvendor_paths(scenario, PRICE_PATHS, len(steps))
    wind, _, buy, sell = outlook.mean[0]
    # A contract is paid at its gate, which makes it worth more in the money of its delivery.
    pay = forward * scenario.discount ** -timeline.paid_ahead(steps)

    def profit(contracts: Array) -> Array:
        """All wind at the sell price, a contract's gain over that, and the shortfall's cost."""
        shortfall = _expected_shortfall(outlook, contracts)
        return sell * wind + ((pay - sell) * contracts - (buy - sell) * shortfall).mean(0)

    delivery = np.arange(scenario.steps)
    alike = np.where(delivery < first, delivery, first + (delivery - first) % cycle)
    signed = timeline.contractable(delivery, scenario.steps)
    # A step with no contract falls short too, whenever its wind is a load.
    profits = np.where(signed, profit(contracts)[alike], profit(np.zeros_like(contracts))[alike])
    return float(scenario.discount**delivery @ profits)


def _periodic(scenario: ScenarioLike, handles: frozenset[str] = HANDLES) -> Scenario:
    """Load the scenario, and raise ValueError unless the closed forms hold for it."""
    scenario = load_scenario(scenario)
    if not scenario.statistics.independent:
        raise ValueError(
            f"This closed form needs independent steps, and those of {scenario.name} are not. Use "
            "crossing_value for a contract interval, or a sweep over capacity for any scenario."
        )
    require(scenario, handles, "This closed form", "a sweep over capacity")
    if scenario.plant[0]["trade_limit"] < np.inf:
        raise ValueError(
            f"This closed form needs real-time trades, which participation = "
            f"{scenario.participation!r} forbids. Leave that unset, or use a sweep over capacity."
        )
    return scenario


@kernel
def _unit_battery(plants: Array, cells: int, chance: Array, mean: Array, std: Array) -> float:
    """The value of an empty battery of 1 MWh, if it is too small to change an imbalance's sign.

    It then trades at the buy price in a shortfall and at the sell price in a surplus. Its value is
    concave in the state of charge, so it charges up to one threshold or discharges down to another.
    """
    plant = plants[0]
    grid = np.linspace(0, 1, cells + 1)
    total = 0.0
    for path in chance:
        value = np.zeros(cells + 1)
        before = np.zeros(cells + 1)
        for t in range(len(path) - 1, -1, -1):
            before[:] = 0.0
            for row, weight in ((BUY, path[t]), (SELL, 1 - path[t])):
                for node in PRICE_NODES:
                    price = mean[row, t] + node * std[row, t]
                    cost = rise_cost(plant, price)
                    revenue = fall_revenue(plant, price)
                    low = high = 0.0  # charging pays up to `low`, and discharging down to `high`
                    for j in range(cells):
                        low += (value[j + 1] - value[j] > cost / cells) / cells
                        high += (value[j + 1] - value[j] > revenue / cells) / cells
                    for j in range(cells + 1):
                        kept = retained_above_reserve(plant, grid[j])
                        best = -np.inf
                        up = min(max(low, kept), kept + plant.max_rise)
                        down = max(min(high, kept), kept - plant.max_fall)
                        for level, cash in (
                            (up, cost * (kept - up)),
                            (down, revenue * (kept - down)),
                        ):
                            k = min(int(level * cells), cells - 1)
                            best = max(
                                best,
                                cash + value[k] + (level * cells - k) * (value[k + 1] - value[k]),
                            )
                        before[j] += weight * best / len(PRICE_NODES)
            value[:] = plant.discount * before
        total += before[0] / len(chance)
    return total


def marginal_value(
    scenario: ScenarioLike, *, steps: int | None = None, as_printed: bool = False
) -> float:
    """The slope of the optimal score in the capacity, at capacity 0 and from an empty start.

    By the paper's Theorem 1, the bids stay the newsvendor's. The ramp is a share of the capacity,
    so it counts here; the power limit and the state-of-charge margin do not.

    :param scenario: a scenario, its name or its file
    :param steps: the horizon. By default it has no end, or with no discount, is the episode.
    :param as_printed: return the paper's equation (16), which takes the first charge as free: `(f -
        d * s) * (d * b - f) / (d * (b - s) * (1 - discount))`, where f, b and s are the forward,
        buy and sell price, and d is `discount ** lead`
    :return: the score gained per MWh of capacity
    """
    scenario = _periodic(scenario)
    least, most = wind_range(scenario)
    room = scenario.plant[0]["import_limit"]
    if ((least < -room) | (most <= -room)).any():
        raise ValueError(
            f"In some steps of {scenario.name}, import_limit leaves no room to charge even a tiny "
            "battery, which the marginal value does not handle. Use a sweep over capacity."
        )
    beta = scenario.discount
    _, forward, buy, sell = scenario.statistics.mean[:, 0]
    if as_printed:
        if scenario.statistics.cycle > 1 or scenario.statistics.std[FORWARD:].any() or beta == 1:
            raise ValueError("as_printed needs constant prices, stationary wind and discount < 1.")
        early = beta**scenario.lead
        return float(
            (forward - early * sell) * (early * buy - forward) / (early * (buy - sell) * (1 - beta))
        )
    if steps is None:
        steps = (
            scenario.steps
            if beta == 1
            else math.ceil(math.log(1e-7) / math.log(beta)) + scenario.lead
        )
    steps = whole("steps", steps, 1, MAX_STEPS // 10)
    if scenario.power == 0 or scenario.ramp == 0:
        return 0.0
    outlook, _, contracts = newsvendor_paths(scenario, 32, steps)
    # The value has its kinks at multiples of the ramp, unless losses or a remainder shift them.
    moves = 1 / scenario.ramp
    exact = moves == 1 or (scenario.retention == 1 and abs(moves - round(moves)) < 1e-9)
    unit = scenario.without_battery().replace(capacity=1.0, power=np.inf)
    return _unit_battery(
        unit.plant,
        round(moves) if exact else max(20, round(2 * moves)),
        outlook.shortfall_chance(contracts, np.arange(steps)),
        outlook.mean[0].copy(),
        outlook.std[0] * (scenario.timing != "real"),
    )


def infinite_battery_bound(scenario: ScenarioLike) -> float:
    """The mean wind times the highest forward price: a bound on the profit per step.

    This is the paper's Lemma 1. It rests on Assumption 1, which `assumption_breaks` checks.

    :param scenario: a scenario, its name or its file
    :return: the most profit that a step can be expected to bring, in the long run
    """
    scenario = _periodic(scenario, INFINITE_BATTERY_HANDLES)
    extreme = np.full((1, scenario.statistics.shocks, scenario.statistics.cycle), 8.0)
    highest = scenario.driver.future(scenario, View.blind(), extreme)[0, 0, FORWARD].max()
    return float(scenario.statistics.mean[WIND].mean() * highest)


def linear_bound(scenario: ScenarioLike) -> float:
    """The tangent at capacity 0 of the optimal expected score, which is concave in the capacity.

    :param scenario: a scenario, its name or its file
    :return: a bound on the expected score at the scenario's capacity
    """
    scenario = _periodic(scenario)
    if scenario.start_level > scenario.reserve:
        raise ValueError("The linear bound is for an empty start: leave initial_level unset.")
    usable = usable_energy(scenario)
    ramp = min(scenario.ramp * scenario.capacity / usable, 1.0) if usable else 1.0
    slope = marginal_value(scenario.replace(ramp=ramp, import_limit=np.inf), steps=scenario.steps)
    return newsvendor_score(scenario) + usable * slope


def upper_bound(scenario: ScenarioLike, *, episodes: int = 256) -> float:
    """The paper's bound: the lesser of `linear_bound` and the expected perfect-foresight score.

    :param scenario: a scenario, its name or its file
    :param episodes: the number on which the perfect-foresight score is estimated
    :return: a bound on the expected score
    """
    scenario = _periodic(scenario)
    drawn = [scenario.sample(OWN_SEEDS + i) for i in range(whole("episodes", episodes, 1))]
    bare = scenario.without_battery()
    runs = simulate(bare, Newsvendor(bare), drawn)
    gain = np.mean([clairvoyant_bound(scenario, run.episode) - run.score for run in runs])
    return min(linear_bound(scenario), newsvendor_score(scenario) + float(gain))


def assumption_breaks(scenario: ScenarioLike, *, episodes: int = 16) -> dict[str, float]:
    """The share of deliveries that break Assumption 1, in sampled episodes of any scenario.

    `above_buy` and `below_sell` compare a contract's forward price with the discounted real-time
    prices of its own delivery, and `either` counts both. `as_printed` compares those prices with
    the lowest and highest forward price of the episode, as the paper does.

    :param scenario: a scenario, its name or its file
    :param episodes: the number to sample
    :return: the four shares by name
    """
    scenario = load_scenario(scenario)
    table = np.array([scenario.sample(i).table for i in range(whole("episodes", episodes, 1))])
    steps = np.arange(table.shape[-1])
    early = scenario.discount ** scenario.timeline.paid_ahead(steps)
    forward = table[:, FORWARD]
    buy = early * table[:, BUY]
    sell = early * table[:, SELL]
    lowest = forward.min(1, keepdims=True)
    highest = forward.max(1, keepdims=True)
    broken = {
        "above_buy": forward >= buy,
        "below_sell": forward <= sell,
        "either": (forward >= buy) | (forward <= sell),
        "as_printed": (highest >= buy) | (lowest <= sell),
    }
    return {name: float(where.mean()) for name, where in broken.items()}
