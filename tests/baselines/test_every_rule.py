"""Every rule against every planner, policy, closed form and bound: right, or refused by name."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from simulated import agrees, scores
from strategies import with_capacity_prices

import baselines
import wind_storage_env as ws
from baselines import building
from baselines.planning import decomposition, search, sweep
from wind_storage_env.env import WindStorageEnv
from wind_storage_env.model.scenario import RULES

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
}
# The same rules at the size of the scenario `block`
BLOCK_SAMPLES = {"power": 0.1, "reserve": 0.1, "export_limit": 0.4, "trade_limit": 0.1}
SMALL = {
    "stochastic-mpc": {"samples": 4},
    "receding-horizon": {"samples": 4},
    "sddp": {"cuts": 64, "samples": 16},
}
STEPS = 12
every_rule = pytest.mark.parametrize("rule", RULES)


def farm(rule, weather=True):
    """A small scenario whose only rules are this one and those that it needs."""
    settings = {**RULES, rule: SAMPLES[rule], **NEEDS.get(rule, {})}
    scenario = ws.load_scenario("pjm-constant", episode_steps=STEPS, lead=1, **settings)
    changes = WEATHER.get(rule, {}) if weather else {}
    scenario = scenario.replace(driver=replace(scenario.driver, **changes))
    return with_capacity_prices(scenario) if rule == "ancillary_limit" else scenario


def unless_refused(rule, call, *args, **options):
    """The result, or None after a refusal that names the rule."""
    try:
        return call(*args, **options)
    except ValueError as error:
        assert rule in str(error)
        return None


@cache
def good_score(rule):
    """The low end of what a good policy can expect, by the env."""
    found = scores(farm(rule, weather=False), "stochastic-mpc", 200, samples=8)
    return found.mean() - 3 * found.std() / len(found) ** 0.5


def first_value(scenario, name, solver):
    env = WindStorageEnv(scenario)
    ((_, view),) = scenario.observations.views(env.reset(seed=0)[0][None])
    policy = baselines.make(name, scenario, **SMALL.get(name, {}))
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
    planned = baselines.clairvoyant_bound(scenario, episode, solver="cvxpy")
    without = baselines.clairvoyant_bound(scenario.replace(**{rule: RULES[rule]}), episode)
    assert abs(planned - without) > 100, "the sample does not bring the rule into play"
    assert baselines.clairvoyant_bound(scenario, episode) == pytest.approx(planned, rel=1e-7)
    for solver in ("auto", "cvxpy"):
        run = ws.rollout(scenario, baselines.make("clairvoyant", scenario, solver=solver), episode)
        assert run.score == pytest.approx(planned, abs=5)  # single-precision actions


@every_rule
@pytest.mark.parametrize("name", ["mpc", "stochastic-mpc", "receding-horizon"])
def test_the_fast_planners_equal_the_program(name, rule):
    # The search takes one shared contract, and the decomposition takes the receding horizon's.
    fast, plain = (first_value(farm(rule), name, solver) for solver in ("auto", "cvxpy"))
    assert fast == pytest.approx(plain, rel=1e-6)


@every_rule
@pytest.mark.parametrize("name", sorted(set(baselines.policy_names()) - {"threshold"}))
def test_a_policy_plays_or_refuses(name, rule):
    scenario = farm(rule, weather=name != "sddp")  # which takes no negative price
    policy = unless_refused(rule, baselines.make, name, scenario, **SMALL.get(name, {}))
    if policy is None:
        assert name not in baselines.default_policies(scenario)
        return
    run = ws.rollout(scenario, policy, seed=0)
    assert run.score <= baselines.clairvoyant_bound(scenario, run.episode) + 1
    if name == "sddp":  # which claims to be optimal
        assert scores(scenario, name, 200, **SMALL[name]).mean() > good_score(rule)


@every_rule
def test_no_contract_beats_that_of_threshold(rule):
    value = BLOCK_SAMPLES.get(rule, SAMPLES[rule])
    needs = {name: BLOCK_SAMPLES[name] for name in NEEDS.get(rule, {})}
    scenario = ws.load_scenario("block", **{rule: value}, **needs)
    if rule == "ancillary_limit":
        scenario = with_capacity_prices(scenario)
    policy = unless_refused(rule, baselines.make, "threshold", scenario, samples=300)
    if policy is not None:
        chosen = scores(scenario, "threshold", 300, contract=policy.contract)
        for contract in np.linspace(0, scenario.contract_range[1], 8):
            lead = scores(scenario, "threshold", 300, contract=contract) - chosen
            assert lead.mean() < 3 * lead.std() / 300**0.5 + 0.5


@every_rule
def test_the_bounds_lie_above_a_good_policy(rule):
    scenario = farm(rule, weather=False)
    bounds = [
        lambda: baselines.linear_bound(scenario),
        lambda: baselines.upper_bound(scenario, episodes=64),
        lambda: baselines.infinite_battery_bound(scenario) * STEPS,
    ]
    found = [unless_refused(rule, bound) for bound in bounds]
    assert all(bound > good_score(rule) for bound in found if bound is not None)
    if unless_refused(rule, baselines.make, "sddp", scenario, **SMALL["sddp"]):
        value = baselines.optimal_bound(scenario, **SMALL["sddp"]).value
        # A bound that left out a costly rule would hold, but loosely.
        assert good_score(rule) < value < 1.1 * good_score(rule)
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
    slope = unless_refused(rule, baselines.marginal_value, scenario, steps=STEPS)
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
    best = unless_refused(rule, building.deterministic, scenario, episode, solver="cvxpy")
    if best is not None:
        assert building.deterministic(scenario, episode).value == pytest.approx(best.value, 1e-5)
        week = unless_refused(rule, building.sddp, scenario, [episode], iterations=2)
        assert week is None or week.bound > best.value - 1


@pytest.fixture
def new_rule(monkeypatch):
    """A rule that only the env and the program could know, with the fast planners out of use."""
    monkeypatch.setattr(ws.Scenario, "rules", property(lambda _: frozenset({"moon_tax"})))
    for planner, entry in (
        (sweep, "solve"),
        (sweep, "values"),
        (search, "decide_alike"),
        (decomposition, "decide"),
    ):
        monkeypatch.delattr(planner, entry)
    return ws.load_scenario("pjm-constant", episode_steps=4, lead=1)


def test_the_program_serves_the_planning_policies_under_a_new_rule(new_rule):
    episode = new_rule.sample(0)
    bound = baselines.clairvoyant_bound(new_rule, episode)
    score = {
        name: ws.rollout(
            new_rule, baselines.make(name, new_rule, **SMALL.get(name, {})), episode
        ).score
        for name in ("mpc", "stochastic-mpc", "receding-horizon", "clairvoyant")
    }
    assert score["clairvoyant"] == pytest.approx(bound)
    assert 0.6 * bound < min(score.values())
    assert building.deterministic(new_rule.replace(discount=1), episode).value > bound


def test_the_rest_refuse_a_new_rule_or_warn_of_it(new_rule):
    playing = ["random", "newsvendor", "mpc", "stochastic-mpc", "clairvoyant"]
    assert baselines.default_policies(new_rule) == playing
    with pytest.warns(UserWarning, match="moon_tax"):
        baselines.make("newsvendor", new_rule)
    for name in set(baselines.policy_names()) - {*playing, "receding-horizon"}:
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
