"""Every rule against every planner, policy, closed form and bound: right, or refused by name."""

from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
import pytest
from simulated import agrees, scores
from strategies import with_capacity_prices

import baselines
import wind_storage_env as ws
from baselines import building
from baselines.planning.solvers import backward_recursion, interior_point, search
from wind_storage_env.env import WindStorageEnv
from wind_storage_env.model.scenario import RULES
from wind_storage_env.simulation.rollout import simulate

# A new rule needs a value here, at which it changes the best score of `farm`.
SAMPLES = {
    "power": 5,
    "ramp": 0.2,
    "charge_efficiency": 0.6,
    "discharge_efficiency": 0.6,
    "reserve": 60,
    "retention": 0.7,
    "cycle_cost": 25,
    "min_contract": -200,
    "participation": "real-time",
    "curtail": True,
    "export_limit": 25,
    "import_limit": 0,
    "trade_limit": 20,
    "unmet_load_factor": 3,
    "imbalance_fee": 15,
    "price_impact": 0.1,
    "premium": 12,
    "strike_price": 55,
    "limit_price": 35,
    "import_fee": 15,
    "export_fee": 6,
    "ancillary_limit": 10,
}
# What a rule needs beside it in order to matter: other settings, and the driver's.
NEEDS = {"unmet_load_factor": {"trade_limit": 20}}
WEATHER = {
    "curtail": {"sell_mean": (-15,)},
    "unmet_load_factor": {"wind_low": (-400,)},
    "min_contract": {"forward_std": (25,)},
    "import_limit": {
        "wind_high": (30,),
        "forward_std": (25,),
        "sell_std": (5,),
        "buy_mean": (45,),
        "buy_std": (12,),
    },
    "trade_limit": {"forward_std": (40,)},
    "limit_price": {"forward_std": (15,)},
}
WEATHER["import_fee"] = WEATHER["import_limit"] | {"buy_mean": (35,), "buy_std": (25,)}
# The same rules at the size of the scenario `block`
BLOCK_SAMPLES = {"power": 0.1, "reserve": 0.1, "export_limit": 0.4, "trade_limit": 0.1}

EVERY_RULE = set(RULES)
LOSSES = {"charge_efficiency", "discharge_efficiency", "retention"}
RATINGS = {"power", "ramp"}
CHARGES = {"imbalance_fee", "price_impact"}
# The rules of the papers' model. These sets are written out, so a new rule joins none of them.
BASIC = (
    LOSSES | RATINGS | {"reserve", "cycle_cost", "min_contract", "participation", "import_limit"}
)
LIMITS = {"curtail", "export_limit", "trade_limit", "unmet_load_factor"}
KNOWN = BASIC | LIMITS | CHARGES | {"ancillary_limit"}
TERMS = {"premium", "strike_price", "limit_price", "import_fee", "export_fee"}
# The other terms change a plan only where output is curtailed: see policies/test_under_terms.py.
COSTLY_TERMS = {"limit_price", "import_fee"}
# What a plan of the battery and its positions is sure to gain from knowing
PLANNED = RATINGS | {"retention", "export_limit"}
BIDDING = {"min_contract", "trade_limit"}


@dataclass(frozen=True)
class Expected:
    """What a policy must do under each rule.

    :param accepts: the rules under which it runs. It must refuse every other by name.
    :param heeds: those under which it earns more than itself built without the rule
    :param may_lose: those under which it may earn less than doing nothing
    :param idle: those under which doing nothing is all that it can do
    :param idle_battery: those under which it may leave the battery empty
    :param options: of the policy, to keep the tests quick
    """

    accepts: set
    heeds: set = frozenset()
    may_lose: set = frozenset()
    idle: set = frozenset()
    idle_battery: set = frozenset()
    options: dict = field(default_factory=dict)


# A new policy needs an entry here. A new rule needs a mention only where it is accepted or heeded.
POLICIES = {
    "random": Expected(EVERY_RULE, may_lose=EVERY_RULE),
    "newsvendor": Expected(
        EVERY_RULE,
        heeds=BIDDING | {"export_limit"},
        idle={"participation", "unmet_load_factor"},
        idle_battery=EVERY_RULE,
    ),
    "bid-forecast": Expected(
        EVERY_RULE, heeds=LOSSES | {"export_limit"}, may_lose={"participation"}
    ),
    "small-battery": Expected(KNOWN, heeds=LOSSES | BIDDING | CHARGES, may_lose={"participation"}),
    "threshold": Expected(KNOWN - {"price_impact"}),
    "program1": Expected(
        KNOWN - {"price_impact"},
        heeds=LOSSES | BIDDING | {"cycle_cost", "participation", "imbalance_fee"},
    ),
    # Its model has no limits, losses or prices of the step, and `daily_farm` is all about those.
    "lq": Expected(KNOWN, may_lose=BASIC | {"export_limit"}),
    "schedule": Expected(
        EVERY_RULE - {"participation"},
        heeds=PLANNED | {"reserve", "ancillary_limit", "limit_price"},
    ),
    "steering": Expected(
        KNOWN | TERMS,
        heeds=PLANNED - {"export_limit"}
        | LOSSES
        | {"reserve", "participation", "import_limit", "trade_limit", "ancillary_limit"}
        | {"limit_price", "import_fee"},
        idle_battery={"export_limit"},  # as for mpc
    ),
    "mpc": Expected(
        EVERY_RULE,
        heeds=PLANNED | BIDDING | COSTLY_TERMS | {"reserve", "participation", "ancillary_limit"},
        idle_battery={"export_limit"},  # the expected output fills the connection in every step
    ),
    "stochastic-mpc": Expected(
        EVERY_RULE,
        heeds=PLANNED | BIDDING | {"charge_efficiency", "participation"},
        options={"samples": 4},
    ),
    "receding-horizon": Expected(
        EVERY_RULE, heeds=PLANNED | BIDDING | LOSSES | {"participation"}, options={"samples": 4}
    ),
    "sddp": Expected(
        BASIC | {"curtail"},
        heeds={"power", "charge_efficiency", "retention", "participation"},
        options={"cuts": 64, "samples": 16},
    ),
    "clairvoyant": Expected(EVERY_RULE),
}
# These two need other scenarios or the episode, and have tests of their own below.
APART = {"threshold", "clairvoyant"}
# The rules that each policy, bound and closed form accepts
ACCEPTS = {name: expected.accepts for name, expected in POLICIES.items()} | {
    "linear_bound": BASIC,
    "upper_bound": BASIC,
    "infinite_battery_bound": BASIC - {"min_contract"},
    "marginal_value": BASIC,
    "building.deterministic": EVERY_RULE - {"retention", "ancillary_limit"} - TERMS,
    "building.sddp": BASIC - {"retention"} | LIMITS,
}
STEPS = 12
every_rule = pytest.mark.parametrize("rule", RULES)


@cache
def farm(rule, weather=True):
    """A small scenario whose only rules are this one and those that it needs."""
    settings = {**RULES, rule: SAMPLES[rule], **NEEDS.get(rule, {})}
    scenario = ws.load_scenario("pjm-constant", episode_steps=STEPS, lead=1, **settings)
    changes = WEATHER.get(rule, {}) if weather else {}
    scenario = scenario.replace(driver=replace(scenario.driver, **changes))
    return with_capacity_prices(scenario) if rule == "ancillary_limit" else scenario


@cache
def daily_farm(rule, certain=False, weather=True):
    """`farm` with cheap and dear steps in turn, so that a plan for the battery pays.

    :param certain: whether the output and the prices are always at their means
    """
    scenario = farm(rule, weather)
    driver = getattr(scenario.driver, "base", scenario.driver)
    (low,), (high,) = driver.wind_low, driver.wind_high
    if certain:
        low = high = (low + high) / 2
    series = {"wind_low": (low, low), "wind_high": (high, high)}
    for price in ("forward", "buy", "sell"):
        (mean,), (std,) = getattr(driver, f"{price}_mean"), getattr(driver, f"{price}_std")
        series[f"{price}_mean"] = (mean - 8, mean + 8)
        series[f"{price}_std"] = (0, 0) if certain else (std, std)
    daily = replace(driver, **series)
    if scenario.ancillary_limit:
        daily = replace(scenario.driver, base=daily)
    return scenario.replace(driver=daily)


def make(name, scenario):
    return baselines.make(name, scenario, **POLICIES[name].options)


def if_accepted(who, rule, call, *args, **options):
    """The result where `who` must accept the rule, or else None after a refusal that names it."""
    if rule in ACCEPTS[who]:
        return call(*args, **options)
    with pytest.raises(ValueError, match=rule):
        call(*args, **options)
    return None


class Unaware(baselines.Policy):
    """Takes the decisions of a policy that was built for the scenario without one of its rules."""

    def __init__(self, scenario, name, rule):
        super().__init__(scenario)
        self.policy = make(name, scenario.replace(**{rule: RULES[rule]}))

    def decide(self, view):
        return self.policy.decide(view)


class Idle(baselines.Policy):
    def decide(self, view):
        return self.no_contracts(view), self.idle_level(view)


def mean_score(runs):
    return np.mean([run.score for run in runs])


@cache
def yardsticks(scenario):
    """A few episodes, the mean score of doing nothing in them, and the first one's best score."""
    episodes = [scenario.sample(seed) for seed in range(5)]
    nothing = mean_score(simulate(scenario, Idle(scenario), episodes))
    return episodes, nothing, baselines.clairvoyant_bound(scenario, episodes[0])


@cache
def good_score(rule):
    """The low end of what a good policy can expect, by the env."""
    found = scores(farm(rule, weather=False), "stochastic-mpc", 200, samples=8)
    return found.mean() - 3 * found.std() / len(found) ** 0.5


def first_value(scenario, name, solver):
    env = WindStorageEnv(scenario)
    ((_, view),) = scenario.observations.views(env.reset(seed=0)[0][None])
    policy = make(name, scenario)
    policy.solver = solver
    return policy.solve(view)[0, 0]


def slow_unit_battery(scenario):
    """Dynamic programming for 1 MWh that moves by fifths, and is paid the imbalance's price."""
    _, forward, buy, sell = scenario.statistics.mean[:, 0]
    shortfall_chance = (forward / scenario.discount - sell) / (buy - sell)
    falls = np.arange(6)[:, None] - np.arange(6)
    value = np.zeros(6)
    for t in reversed(range(STEPS)):
        later = np.where(abs(falls) <= 1, scenario.discount * value, -np.inf)
        short, long = ((price * falls / 5 + later).max(1) for price in (buy, sell))
        value = long + (short - long) * shortfall_chance * (t > 0)  # nothing is due at first
    return value[0]


@every_rule
def test_the_program_plans_what_the_env_pays(rule):
    scenario = farm(rule)
    episode = scenario.sample(0)
    exact = rule == "limit_price"  # the LP would pass rejected output through the battery
    planned = baselines.clairvoyant_bound(scenario, episode, solver="cvxpy", exact=exact)
    without = baselines.clairvoyant_bound(scenario.replace(**{rule: RULES[rule]}), episode)
    assert abs(planned - without) > 100, "the sample does not bring the rule into play"
    fast = baselines.clairvoyant_bound(scenario, episode)
    assert fast >= planned if exact else fast == pytest.approx(planned, rel=1e-7)
    for solver in ("auto", "cvxpy"):
        policy = baselines.make("clairvoyant", scenario, solver=solver, exact=exact)
        run = ws.rollout(scenario, policy, episode)
        assert run.score == pytest.approx(planned, abs=5)  # single-precision actions


@every_rule
@pytest.mark.parametrize("name", ["mpc", "stochastic-mpc", "receding-horizon"])
def test_the_fast_planners_equal_the_program(name, rule):
    # The search takes one shared contract, and the decomposition takes the receding horizon's.
    fast, plain = (first_value(farm(rule), name, solver) for solver in ("auto", "cvxpy"))
    assert fast == pytest.approx(plain, rel=1e-6)


def test_the_table_has_every_policy_and_only_real_rules():
    assert set(POLICIES) == set(baselines.policy_names())
    for expected in POLICIES.values():
        assert expected.heeds | expected.may_lose | expected.idle <= expected.accepts <= EVERY_RULE


@every_rule
@pytest.mark.filterwarnings("ignore:The newsvendor's bids take no account of limit_price")
@pytest.mark.parametrize("name", sorted(set(POLICIES) - APART))
def test_a_policy_acts_on_a_rule_or_refuses_it(name, rule):
    expected = POLICIES[name]
    scenario = daily_farm(rule, weather=name != "sddp")  # which takes no negative price
    policy = if_accepted(name, rule, make, name, scenario)
    if policy is None:
        assert name not in baselines.default_policies(scenario)
        return
    episodes, nothing, best = yardsticks(scenario)
    runs = list(simulate(scenario, policy, episodes))
    assert runs[0].score <= best + 1

    earned = mean_score(runs) - nothing
    if rule in expected.idle:
        assert earned == pytest.approx(0, abs=1)
    else:
        assert (abs(earned) if rule in expected.may_lose else earned) > 100
    if rule not in expected.idle_battery:
        assert max(run.steps["level"].max() for run in runs) > scenario.start_level + 1
    if rule in expected.heeds:
        unaware = simulate(scenario, Unaware(scenario, name, rule), episodes)
        assert mean_score(runs) > mean_score(unaware) + 100


@every_rule
@pytest.mark.parametrize("name", ["mpc", "stochastic-mpc"])
def test_with_a_certain_future_mpc_earns_the_optimum(name, rule):
    scenario = daily_farm(rule, certain=True)
    run = ws.rollout(scenario, make(name, scenario), seed=0)
    if rule == "ancillary_limit":  # whose prices stay uncertain, and which only `mpc` sells
        scenario = scenario.replace(ancillary_limit=0)
    best = baselines.clairvoyant_bound(scenario, run.episode)
    if run.steps.get("up_sold", np.zeros(1)).any():
        assert run.score > best + 1000
    else:
        assert run.score == pytest.approx(best, rel=1e-5, abs=5)


@pytest.mark.parametrize("rule", sorted(ACCEPTS["schedule"]))
def test_with_a_certain_future_schedule_delivers_what_it_bids(rule):
    scenario = daily_farm(rule, certain=True)
    if rule == "unmet_load_factor":  # its sample is a load, which has to be bought
        scenario = scenario.replace(min_contract=-200)
    steps = ws.rollout(scenario, make("schedule", scenario), seed=0).steps
    delivery = slice(scenario.lead, None)
    assert steps["due"][delivery].any()
    assert steps["imbalance"][delivery] == pytest.approx(0, abs=0.01)


@every_rule
def test_no_contract_beats_that_of_threshold(rule):
    value = BLOCK_SAMPLES.get(rule, SAMPLES[rule])
    needs = {name: BLOCK_SAMPLES[name] for name in NEEDS.get(rule, {})}
    scenario = ws.load_scenario("block", **{rule: value}, **needs)
    if rule == "ancillary_limit":
        scenario = with_capacity_prices(scenario)
    policy = if_accepted("threshold", rule, baselines.make, "threshold", scenario, samples=300)
    if policy is not None:
        episodes = [scenario.sample(seed) for seed in range(300)]

        def scores_at(contract):
            fixed = baselines.make("threshold", scenario, contract=contract)
            return np.array([run.score for run in simulate(scenario, fixed, episodes)])

        chosen = scores_at(policy.contract)
        largest = scenario.contract_range[1]
        neighbours = np.clip(policy.contract + largest * np.array([-0.1, 0.1]), 0, largest)
        for contract in {*neighbours, 0.0, largest} - {policy.contract}:
            lead = scores_at(contract) - chosen
            assert lead.mean() < 3 * lead.std() / 300**0.5 + 0.5


@every_rule
def test_the_bounds_lie_above_a_good_policy(rule):
    scenario = farm(rule, weather=False)
    bounds = {
        "linear_bound": lambda: baselines.linear_bound(scenario),
        "upper_bound": lambda: baselines.upper_bound(scenario, episodes=64),
        "infinite_battery_bound": lambda: baselines.infinite_battery_bound(scenario) * STEPS,
    }
    found = [if_accepted(name, rule, bound) for name, bound in bounds.items()]
    assert all(bound > good_score(rule) for bound in found if bound is not None)
    if rule in ACCEPTS["sddp"]:
        options = POLICIES["sddp"].options
        value = baselines.optimal_bound(scenario, **options).value
        # A bound that left out a costly rule would hold, but loosely.
        assert good_score(rule) < value < 1.1 * good_score(rule)
        assert scores(scenario, "sddp", 200, **options).mean() > good_score(rule)  # it is optimal
    elif rule in TERMS:
        with pytest.raises(ValueError, match=rule):
            baselines.optimal_bound(scenario)
    else:  # the penalty stands alone, and is paired with a policy
        seeds = range(8)
        penalty = baselines.gradient_penalty(scenario, updates=40)
        policy = baselines.make("mpc", scenario)
        runs = [ws.rollout(scenario, policy, seed=seed) for seed in seeds]
        ceilings = penalty.scores(seeds)
        assert (ceilings > [run.score for run in runs] - penalty.charges(seeds, runs) - 1).all()
        foreseen = [baselines.clairvoyant_bound(scenario, run.episode) for run in runs]
        excess = ceilings - foreseen
        assert excess.mean() < 2 * excess.std() / len(seeds) ** 0.5


@every_rule
def test_the_marginal_value_is_what_a_tiny_battery_gains(rule):
    scenario = farm(rule, weather=False)
    slope = if_accepted("marginal_value", rule, baselines.marginal_value, scenario, steps=STEPS)
    if slope is None:
        return
    bare = scenario.without_battery()
    tiny = bare.replace(capacity=0.1)
    if rule == "ramp":  # Program 1 is the optimum only for a battery that fills in one step
        assert slope == pytest.approx(slow_unit_battery(scenario), rel=1e-6)
    else:
        gains = scores(tiny, "program1", 1000) - scores(bare, "newsvendor", 1000)
        assert agrees(gains / 0.1, slope, 0.01)


@every_rule
def test_the_buildings_methods_agree_on_one_load(rule):
    scenario = farm(rule).replace(discount=1, block=2, lead=2)
    episode = scenario.sample(0)
    best = if_accepted(
        "building.deterministic", rule, building.deterministic, scenario, episode, solver="cvxpy"
    )
    if best is not None:
        assert building.deterministic(scenario, episode).value == pytest.approx(best.value, 1e-5)
        week = if_accepted("building.sddp", rule, building.sddp, scenario, [episode], iterations=2)
        assert week is None or week.bound > best.value - 1


@pytest.fixture
def new_rule(monkeypatch):
    """A rule that only the env and the program could know, with the fast planners out of use."""
    monkeypatch.setattr(ws.Scenario, "rules", property(lambda _: frozenset({"moon_tax"})))
    for planner, entry in (
        (backward_recursion, "solve"),
        (backward_recursion, "values"),
        (search, "decide_alike"),
        (interior_point, "decide"),
    ):
        monkeypatch.delattr(planner, entry)
    return ws.load_scenario("pjm-constant", episode_steps=4, lead=1)


def test_the_program_serves_the_planning_policies_under_a_new_rule(new_rule):
    episode = new_rule.sample(0)
    bound = baselines.clairvoyant_bound(new_rule, episode)
    score = {
        name: ws.rollout(new_rule, make(name, new_rule), episode).score
        for name in ("mpc", "stochastic-mpc", "receding-horizon", "clairvoyant")
    }
    assert score["clairvoyant"] == pytest.approx(bound)
    assert 0.6 * bound < min(score.values())
    for name in ("schedule", "bid-forecast"):
        assert 0 < ws.rollout(new_rule, make(name, new_rule), episode).score < bound
    assert building.deterministic(new_rule.replace(discount=1), episode).value > bound


def test_the_rest_refuse_a_new_rule_or_warn_of_it(new_rule):
    playing = ["random", "newsvendor", "mpc", "stochastic-mpc", "clairvoyant"]
    assert baselines.default_policies(new_rule) == playing
    with pytest.warns(UserWarning, match="moon_tax"):
        baselines.make("newsvendor", new_rule)
    planning = {"receding-horizon", "schedule", "bid-forecast"}  # but no defaults with this driver
    for name in set(baselines.policy_names()) - {*playing, *planning}:
        with pytest.raises(ValueError, match="moon_tax"):
            baselines.make(name, new_rule)
    for form in (
        "marginal_value",
        "linear_bound",
        "upper_bound",
        "infinite_battery_bound",
        "optimal_bound",
    ):
        with pytest.raises(ValueError, match="moon_tax"):
            getattr(baselines, form)(new_rule)
    with pytest.raises(ValueError, match="moon_tax"):
        building.sddp(new_rule, [new_rule.sample(0)])


def test_a_users_policy_needs_no_declaration(new_rule):
    class Fixed(baselines.Policy):
        def decide(self, view):
            return self.no_contracts(view) + 100, self.idle_level(view)

    assert ws.rollout(new_rule, Fixed(new_rule), seed=0).steps["due"][1:] == pytest.approx(100)
