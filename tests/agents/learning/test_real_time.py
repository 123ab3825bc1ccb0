"""Agents for a battery that only trades imbalances: their design, their data and their files."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pytest

import agents
import baselines
import wind_storage_env as ws
from agents.loading import WEIGHTS
from wind_storage_env.simulation.rollout import simulate

torch = pytest.importorskip("torch")

from agents.agent import Agent  # noqa: E402
from agents.encoding.interface import Interface, design_for  # noqa: E402
from agents.hyperparameters import settings_for  # noqa: E402
from agents.learning.domain_randomisation import Recombined, training_and_validation  # noqa: E402
from agents.learning.pathwise import EpisodeLearner  # noqa: E402

BE = ws.load_scenario("be")
REAL_TIME = {"participation": "real-time", "price_history": 8}


def test_the_design_is_for_a_battery_alone_that_makes_no_bids():
    assert design_for(BE) == design_for(BE.replace(price_history=1)) == "real-time"
    assert design_for(BE.replace(participation="both")) == "plan"
    assert design_for(ws.load_scenario("dk1", **REAL_TIME)) == "plan"


@pytest.mark.parametrize("overrides", [{}, {"price_history": 1, "reserve": 2, "price_impact": 3}])
def test_the_learners_scores_are_those_of_its_agent_in_the_env(overrides):
    scenario = BE.replace(episode_steps=60, **overrides)
    settings = settings_for("pathwise", scenario, {"width": 8})
    with torch.random.fork_rng():
        torch.manual_seed(0)
        learner = EpisodeLearner(Interface.of(scenario, settings, True, "real-time"), settings, 0)
        for weights in learner.network.parameters():
            weights.data += 0.1 * torch.randn_like(weights)
    weights = {name: x.detach().numpy() for name, x in learner.weights().items()}
    agent = Agent({"algorithm": "pathwise"}, {}, weights, learner.interface, scenario)
    episodes = [scenario.sample(seed) for seed in range(3)]
    simulated = [run.score for run in simulate(scenario, agent, episodes)]
    np.testing.assert_allclose(learner.scores(episodes).detach(), simulated, rtol=1e-3, atol=0.1)


@pytest.mark.parametrize("algorithm", agents.ALGORITHMS)
def test_each_algorithm_trains_on_the_env(quick_train, algorithm):
    agent = quick_train(algorithm, BE.replace(episode_steps=60))
    assert agent.curve["gain"][-1] != agent.curve["gain"][0]


def test_training_episodes_hold_nothing_of_the_other_days():
    whole = BE.replace(episode_steps=12 * 96).sample(0)
    chosen = np.arange(12) % 6 < 4
    extra = 500.0 * ~chosen.repeat(96) * np.arange(len(whole))
    prices = ("forward_price", "buy_price", "sell_price")
    changed = replace(whole, **{name: getattr(whole, name) * (1 + extra) for name in prices})
    scenario = BE.replace(episode_steps=150)
    for seed in range(10):
        first, second = (
            Recombined(BE, data, chosen).sample(scenario, np.random.default_rng(seed))
            for data in (whole, changed)
        )
        assert np.array_equal(first.table, second.table)


def test_belgian_agents_learn_and_are_validated_on_different_weeks_of_2024(data):
    training, validation = training_and_validation(ws.load_scenario("be-2025", **REAL_TIME))
    assert training.driver.whole.step_starts(0.25)[-1] < np.datetime64("2024-12-31T23:00")
    assert np.array_equal(training.driver.chosen, ~validation.driver.chosen)
    assert validation.driver.chosen.sum() == 6 * 7


def test_the_envs_agent_earns_about_as_much_as_steering():
    episodes = [BE.sample(seed) for seed in range(8)]
    agent, steering = (
        np.mean([run.score for run in simulate(BE, policy, episodes)])
        for policy in (agents.load("pathwise", BE), baselines.make("steering", BE))
    )
    assert agent > 0.95 * steering > 0


def test_a_name_picks_the_agents_of_the_belgian_data_or_says_what_to_set(data):
    with warnings.catch_warnings(action="error"):
        agent = agents.load("pathwise", ws.load_scenario("be-2025", **REAL_TIME))
    assert agent.metadata["scenario"]["name"] == "be-2025"
    with pytest.raises(ValueError, match="--set price_history=8 --set participation=real-time"):
        agents.load("pathwise", "be-2025")
    with pytest.raises(ValueError, match="needs price_history=8"):
        agent.for_scenario(BE.replace(price_history=4))


@pytest.mark.parametrize(("name", "number"), [("pjm-blocks", 1), ("dk1", 2), ("be-2025", 3)])
def test_a_file_has_the_oldest_format_that_holds_its_agent(tmp_path, name, number):
    agents.load(WEIGHTS / name / "pathwise-0.npz").save(tmp_path / "agent.npz")
    with np.load(tmp_path / "agent.npz") as file:
        assert json.loads(file["header"].tobytes())["format"] == number
