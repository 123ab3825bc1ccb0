import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import wind_storage_env as ws
from agents.agent import Agent
from agents.interface import Interface
from wind_storage_env.simulation.playing import play

torch = pytest.importorskip("torch")

from agents.network import Network  # noqa: E402
from agents.pathwise import Batch  # noqa: E402

SETTINGS = {"reach": 0.5, "band_reach": 1.2, "lookahead": 36}
STEPS = 26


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
    network = Network(interface, 8, 2, contract_pace=0.5)
    for weights in network.parameters():
        weights.data = torch.tensor(rng.normal(0, 0.12, weights.shape), dtype=torch.float32)
    return network


def check_against_the_env(scenario, episodes, rng):
    interface = Interface.of(scenario, SETTINGS, free=True)
    network, batch = random_network(interface, rng), Batch(interface, episodes)
    with torch.no_grad():
        profits, states = batch.play(batch.start, [list(network.weights().values())] * batch.steps)
    weights = {name: x.detach().numpy() for name, x in network.weights().items()}
    runs = play(
        scenario, Agent({"algorithm": "pathwise"}, {}, weights, interface, scenario), episodes
    )
    levels = torch.stack([state.level for state in states[1:]])
    for name, values in (("level", levels), ("profit", profits)):
        wanted = np.array([run.steps[name] for run in runs]).T
        np.testing.assert_allclose(values, wanted, atol=1e-4 * np.abs(wanted).max() + 1e-6)


@given(PLANTS, either(0, 0.1), either(1, 3), st.integers(0, 1000))
def test_the_torch_dynamics_equal_the_envs(plant, reserve, unmet, seed):
    plant["reserve"] = reserve * plant["capacity"]
    plant["unmet_load_factor"] = unmet if plant["trade_limit"] < math.inf else 1
    scenario = ws.load_scenario("pjm-blocks", episode_steps=STEPS, **plant)
    rng = np.random.default_rng(seed)
    check_against_the_env(scenario, [rough_episode(rng) for _ in range(4)], rng)


@pytest.mark.parametrize("name", ["pjm-hourly", "dk1", "building", "block"])
def test_the_torch_dynamics_equal_the_envs_on_the_built_in_scenarios(name):
    scenario = ws.load_scenario(name, episode_steps=13 if name == "block" else 90)
    check_against_the_env(
        scenario, [scenario.sample(k) for k in range(3)], np.random.default_rng(0)
    )


def test_the_gradient_is_the_slope_of_the_envs_score():
    scenario, rng = ws.load_scenario("pjm-blocks", episode_steps=STEPS), np.random.default_rng(0)
    interface, episodes = Interface.of(scenario, SETTINGS, True), [*map(scenario.sample, range(16))]
    network, batch = random_network(interface, rng), Batch(interface, episodes)
    profits, _ = batch.play(batch.start, [list(network.weights().values())] * STEPS)
    (profits.mean(1) @ 0.99 ** torch.arange(STEPS)).backward()

    def score(nudge):
        weights = {name: x.detach().numpy().copy() for name, x in network.weights().items()}
        weights["layers.2.bias"] += nudge
        agent = Agent({"algorithm": "pathwise"}, {}, weights, interface, scenario)
        return np.mean([run.score for run in play(scenario, agent, episodes)])

    # The step is small enough to cross none of the score's kinks.
    slopes = [(score(1e-4 * one) - score(-1e-4 * one)) / 2e-4 for one in np.eye(3)]
    np.testing.assert_allclose(network.layers[2].bias.grad, slopes, rtol=0.005)
