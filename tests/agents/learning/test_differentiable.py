import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import wind_storage_env as ws
from agents.agent import Agent, as_json
from agents.encoding.interface import Interface
from wind_storage_env.model.scenario import RULES
from wind_storage_env.scenarios.files import to_dict
from wind_storage_env.simulation.rollout import simulate

torch = pytest.importorskip("torch")

from agents.learning import differentiable  # noqa: E402
from agents.learning.differentiable import DifferentiableEpisodes  # noqa: E402
from agents.learning.learner import Network  # noqa: E402

SETTINGS = {"reach": 0.5, "band_reach": 1.2, "lookahead": 36}
STEPS = 26


# For each rule, a value at which it changes the profit of `rough_episode`.
SAMPLES = {
    "power": 8,
    "ramp": 0.1,
    "charge_efficiency": 0.7,
    "discharge_efficiency": 0.7,
    "reserve": 40,
    "retention": 0.9,
    "cycle_cost": 9,
    "min_contract": -2000,
    "participation": "real-time",
    "curtail": True,
    "export_limit": 20,
    "import_limit": 0,
    "trade_limit": 12,
    "unmet_load_factor": 3,
    "imbalance_fee": 7,
    "price_impact": 0.07,
    "premium": 12,
    "strike_price": 55,
    "limit_price": 35,
    "import_fee": 15,
    "export_fee": 6,
    "ancillary_limit": 5,
}
# What a rule needs beside it, to have any effect.
NEEDS = {"unmet_load_factor": {"trade_limit": 1}}


def under_rule(rule):
    """A scenario without the rule, and the same with it."""
    assert rule in SAMPLES, f"Give the rule {rule} a value in SAMPLES."
    settings = {**RULES, **NEEDS.get(rule, {})}
    without = ws.load_scenario("pjm-blocks", episode_steps=STEPS, **settings)
    return without, without.replace(**{rule: SAMPLES[rule]})


def either(*values):
    return st.sampled_from(values)


PLANTS = st.fixed_dictionaries(
    {
        "capacity": either(200, 60, 0),
        "ramp": either(1, 0.3),
        "power": either(math.inf, 8),
        "charge_efficiency": either(0.9, 1),
        "discharge_efficiency": either(0.8, 1),
        "retention": either(1, 0.9),
        "initial_level": either("empty", "full"),
        "cycle_cost": either(0, 3),
        "lead": st.integers(1, 5),
        "count": st.integers(1, 3),
        "block": st.integers(1, 3),
        "gate": st.integers(0, 4),
        "min_contract": either(0, -200),
        "timing": either("paper", "real", "known-prices"),
        "curtail": st.booleans(),
        "export_limit": either(math.inf, 35),
        "import_limit": either(math.inf, 0, 10),
        "trade_limit": either(math.inf, 12),
        "participation": either("both", "both", "day-ahead", "real-time", "none"),
        "breach_penalty": either(150),
        "imbalance_fee": either(0, 7),
        "price_impact": either(0, 0.07),
    }
)


def rough_episode(rng):
    """Wind and load, and prices of either sign."""
    sell = rng.uniform(-25, 40, STEPS)
    return ws.Episode(
        wind=rng.uniform(-60, 400, STEPS),
        forward_price=rng.uniform(-15, 80, STEPS),
        buy_price=sell + rng.uniform(0, 50, STEPS),
        sell_price=sell,
    )


def random_network(interface, rng):
    network = Network.of(interface, {"width": 8, "depth": 2, "contract_pace": 0.5})
    for weights in network.parameters():
        weights.data = torch.tensor(rng.normal(0, 0.12, weights.shape), dtype=torch.float32)
    return network


def check_against_the_env(scenario, episodes, rng):
    interface = Interface.of(scenario, SETTINGS, free=True)
    network, batch = random_network(interface, rng), DifferentiableEpisodes(interface, episodes)
    with torch.no_grad():
        profits, states = batch.simulate(
            batch.start, [list(network.weights().values())] * batch.steps
        )
    weights = {name: x.detach().numpy() for name, x in network.weights().items()}
    runs = simulate(
        scenario, Agent({"algorithm": "pathwise"}, {}, weights, interface, scenario), episodes
    )
    levels = torch.stack([state.level for state in states[1:]])
    for name, values in (("level", levels), ("profit", profits)):
        wanted = np.array([run.steps[name] for run in runs]).T
        np.testing.assert_allclose(values, wanted, atol=1e-4 * np.abs(wanted).max() + 1e-6)
    return profits


@pytest.mark.parametrize("rule", RULES)
def test_each_rule_is_played_as_in_the_env_or_refused(rule, quick_train):
    without, scenario = under_rule(rule)
    if rule not in differentiable.HANDLED_RULES:
        with pytest.raises(ValueError, match=f"does not handle {rule}"):
            quick_train("pathwise", scenario)
        return

    def profits(scenario):
        rng = np.random.default_rng(0)
        return check_against_the_env(scenario, [rough_episode(rng) for _ in range(16)], rng)

    # Otherwise the sample would prove nothing.
    assert not np.allclose(profits(scenario), profits(without), rtol=0.01, atol=10)


def test_the_twin_declares_only_rules():
    assert set(differentiable.HANDLED_RULES) <= set(RULES)


def test_pathwise_alone_refuses_a_rule_that_the_twin_lacks(quick_train, monkeypatch, tmp_path):
    others = [rule for rule in differentiable.HANDLED_RULES if rule != "curtail"]
    monkeypatch.setattr(differentiable, "HANDLED_RULES", others)
    _, scenario = under_rule("curtail")
    with pytest.raises(ValueError, match=r"does not handle curtail\. Train ppo or sac"):
        quick_train("pathwise", scenario, out=tmp_path)
    assert not list(tmp_path.iterdir())
    assert quick_train("ppo", scenario, out=tmp_path).name == "ppo"


@pytest.mark.parametrize("rule", RULES)
def test_an_agent_names_a_rule_that_it_was_not_trained_with(rule):
    without, scenario = under_rule(rule)
    metadata = {"algorithm": "ppo", "scenario": as_json(to_dict(without))}
    agent = Agent(metadata, {}, {}, Interface.of(without, SETTINGS, free=False), without)
    if scenario.observations.names == without.observations.names:
        with pytest.warns(UserWarning, match=f"learned nothing of {rule}"):
            agent.for_scenario(scenario)
    else:
        with pytest.raises(ValueError, match="cannot run on"):
            agent.for_scenario(scenario)


@given(PLANTS, either(0, 0.1), either(1, 3), st.integers(0, 1000))
def test_the_twin_equals_the_env(plant, reserve, unmet, seed):
    plant["reserve"] = reserve * plant["capacity"]
    plant["unmet_load_factor"] = unmet if plant["trade_limit"] < math.inf else 1
    scenario = ws.load_scenario("pjm-blocks", episode_steps=STEPS, **plant)
    rng = np.random.default_rng(seed)
    check_against_the_env(scenario, [rough_episode(rng) for _ in range(4)], rng)


@pytest.mark.parametrize("name", ["pjm-hourly", "dk1", "building", "block"])
def test_the_twin_equals_the_env_on_the_built_in_scenarios(name):
    scenario = ws.load_scenario(name, episode_steps=13 if name == "block" else 90)
    check_against_the_env(
        scenario, [scenario.sample(k) for k in range(3)], np.random.default_rng(0)
    )


def test_the_gradient_is_the_slope_of_the_envs_score():
    scenario, rng = ws.load_scenario("pjm-blocks", episode_steps=STEPS), np.random.default_rng(0)
    interface, episodes = Interface.of(scenario, SETTINGS, True), [*map(scenario.sample, range(16))]
    network, batch = random_network(interface, rng), DifferentiableEpisodes(interface, episodes)
    profits, _ = batch.simulate(batch.start, [list(network.weights().values())] * STEPS)
    (profits.mean(1) @ 0.99 ** torch.arange(STEPS)).backward()

    def score(nudge):
        weights = {name: x.detach().numpy().copy() for name, x in network.weights().items()}
        weights["layers.2.bias"] += nudge
        agent = Agent({"algorithm": "pathwise"}, {}, weights, interface, scenario)
        return np.mean([run.score for run in simulate(scenario, agent, episodes)])

    # The step is small enough to cross none of the score's kinks.
    slopes = [(score(1e-4 * one) - score(-1e-4 * one)) / 2e-4 for one in np.eye(3)]
    np.testing.assert_allclose(network.layers[2].bias.grad, slopes, rtol=0.005)
