import numpy as np
import pytest

import wind_storage_env as ws
from wind_storage_env.simulation.rollout import simulate

torch = pytest.importorskip("torch")

from agents.agent import Agent  # noqa: E402
from agents.encoding.interface import Interface  # noqa: E402
from agents.hyperparameters import settings_for  # noqa: E402
from agents.learning.pathwise import AuctionLearner  # noqa: E402


def disturbed_learner(scenario):
    settings = settings_for("pathwise", scenario, {"width": 8})
    with torch.random.fork_rng():
        torch.manual_seed(0)
        learner = AuctionLearner(Interface.of(scenario, settings, True, "plan"), settings, 0)
        for weights in learner.optimizer.param_groups[0]["params"]:
            weights.data += 0.03 * torch.randn_like(weights)
    return learner


@pytest.mark.parametrize(
    "overrides",
    [
        {},
        {"count": 12, "block": 2, "discount": 0.99, "min_contract": -30, "imbalance_fee": 2},
        {"timing": "known-prices", "reserve": 10, "retention": 0.99, "export_limit": 60},
    ],
)
def test_the_learners_scores_are_those_of_its_agent_in_the_env(overrides):
    scenario = ws.load_scenario("dk1", episode_steps=85, **overrides)
    learner = disturbed_learner(scenario)
    weights = {name: x.detach().numpy() for name, x in learner.weights().items()}
    agent = Agent({"algorithm": "pathwise"}, {}, weights, learner.interface, scenario)
    episodes = [scenario.sample(seed) for seed in range(3)]
    played = [run.score for run in simulate(scenario, agent, episodes)]
    np.testing.assert_allclose(learner.scores(episodes).detach(), played, rtol=1e-4)


def test_the_bands_gradient_is_the_slope_of_the_score():
    scenario = ws.load_scenario("dk1", episode_steps=85)
    learner = disturbed_learner(scenario)
    episodes = [scenario.sample(seed) for seed in range(8)]
    learner.scores(episodes).mean().backward()
    bias = learner.network.layers[-1].bias
    direction = bias.grad / bias.grad.norm()

    def score(step):
        bias.data += step * direction
        moved = float(learner.scores(episodes).detach().mean())
        bias.data -= step * direction
        return moved

    slope = (score(1e-3) - score(-1e-3)) / 2e-3
    assert slope == pytest.approx(float(bias.grad.norm()), rel=0.05)
