import dataclasses
import json
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest

import agents
import baselines
import wind_storage_env as ws
from agents.hyperparameters import settings_for
from agents.loading import WEIGHTS
from wind_storage_env.simulation.rollout import simulate

FILES = sorted(set(WEIGHTS.glob("*/*.npz")) - set(WEIGHTS.glob("*/stock-*.npz")))


def observations(scenario, episode, steps=40):
    env = gym.make("WindStorage-v0", scenario=scenario)
    action = scenario.to_action(scenario.max_contract / 3, scenario.capacity / 2)
    first = env.reset(options={"episode": episode})[0]
    return np.array([first, *(env.step(action)[0] for _ in range(steps))])


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_shipped_agent_is_what_its_command_makes(path, request):
    name, (algorithm, seed) = path.parent.name, path.stem.split("-")
    if name in ("pjm-2004", "be-2025"):
        request.getfixturevalue("data")
    settings = {"price_history": 8, "participation": "real-time"} if name == "be-2025" else {}
    scenario = ws.load_scenario(name, **settings)
    with warnings.catch_warnings(action="error"):
        agent = agents.load(algorithm, scenario, seed=int(seed))
    flags = "".join(f" --set {key}={value}" for key, value in settings.items())
    command = f"wind-storage train {algorithm} --scenario {name}{flags} --seed {seed}"
    assert agent.metadata["command"] == command
    assert agent.metadata["settings"] == settings_for(algorithm, scenario, {})
    assert agent.curve["steps"][-1] == agent.metadata["steps"]
    assert agent.curve["seconds"][-1] == agent.metadata["seconds"] > 0
    assert path.stat().st_size < 300_000


@pytest.mark.parametrize("algorithm", agents.ALGORITHMS)
@pytest.mark.parametrize(("name", "episodes"), [("pjm-blocks", 32), ("dk1", 4), ("building", 4)])
def test_a_shipped_agent_beats_its_untrained_start_and_the_newsvendor(name, episodes, algorithm):
    scenario, agent = ws.load_scenario(name), agents.load(algorithm, name)
    bare, episodes = scenario.without_battery(), [scenario.sample(k) for k in range(episodes)]
    reference = [run.score for run in simulate(bare, baselines.make("newsvendor", bare), episodes)]
    gain = np.mean([run.score for run in simulate(scenario, agent, episodes)]) - np.mean(reference)
    assert gain > max(0.5 * agent.curve["gain"][-1], 0)
    if name != "dk1":  # there the start is a plan, whose gain four episodes cannot tell apart
        assert gain > agent.curve["gain"][0]


def test_a_record_and_a_generator_each_get_the_agents_of_their_kind(data):
    def home(scenario):
        with warnings.catch_warnings(action="ignore"):
            return agents.load("ppo", scenario).metadata["scenario"]["name"]

    assert home("pjm-constant") == "pjm-blocks"
    assert home(ws.load_scenario("pjm-2004", train_until="2005-03-01")) == "pjm-2004"


def test_an_agent_for_a_record_acts_alike_at_any_price_level(data):
    scenario, agent = ws.load_scenario("pjm-2004", period="train"), agents.load("sac", "pjm-2004")
    with warnings.catch_warnings(action="ignore"):
        agent = agent.for_scenario(scenario)
    episode = scenario.sample(0)
    prices = ("forward_price", "buy_price", "sell_price")
    dear = dataclasses.replace(episode, **{name: 3 * getattr(episode, name) for name in prices})
    usual, tripled = (ws.rollout(scenario, agent, e).score for e in (episode, dear))
    assert tripled == pytest.approx(3 * usual, rel=1e-3)


@pytest.mark.parametrize("name", ["pjm-blocks", "dk1"])
def test_stock_agents_are_listed_on_request_and_share_one_budget(name):
    assert not set(agents.STOCK) & set(agents.shipped(name))
    assert not set(agents.STOCK) & set(
        agents.shipped(ws.load_scenario(name, capacity=7), stock=True)
    )
    for stock in ("stock-ppo", "stock-sac"):
        assert agents.shipped(name, stock=True)[stock] == [0, 1, 2]
        assert agents.load(stock, name, seed=2).metadata["steps"] == 102_400


@pytest.mark.parametrize(
    "name", [path.parent.name for path in sorted(WEIGHTS.glob("*/stock-wrapped-ppo-0.npz"))]
)
def test_a_wrapped_agent_still_earns_what_it_did_in_training(name, request):
    """Its weights fit one definition of `for_learning`, which must therefore not change."""
    from agents.learning.learner import VALIDATION_SEEDS

    settings = {}
    if name == "be-2025":
        request.getfixturevalue("data")
        settings = {"participation": "real-time", "price_history": 8}
    scenario = ws.load_scenario(name, **settings)
    assert agents.shipped(scenario, stock=True)["stock-wrapped-ppo"] == [0, 1, 2]
    with warnings.catch_warnings(action="error"):
        agent = agents.load("stock-wrapped-ppo", scenario, seed=2)
    assert agent.metadata["steps"] == 102_400
    if name in ("dk1", "dk2", "block", "be"):  # between them they use every kind of entry
        episodes = [scenario.sample(VALIDATION_SEEDS + i) for i in range(32)]
        bare = scenario.without_battery()
        own, reference = (
            np.mean([run.score for run in simulate(each, policy, episodes)])
            for each, policy in ((scenario, agent), (bare, baselines.make("newsvendor", bare)))
        )
        assert own - reference == pytest.approx(agent.curve["gain"][-1], rel=1e-3)


def test_shipped_lists_the_agents_with_a_scenarios_spaces():
    everything = {algorithm: [0, 1, 2, 3, 4] for algorithm in agents.ALGORITHMS}
    with warnings.catch_warnings(action="error"):
        assert agents.shipped("pjm-blocks") == agents.shipped("pjm-constant") == everything
        assert agents.shipped(ws.load_scenario("pjm-blocks", lead=3)) == {}
    assert agents.load("sac").metadata["seed"] == 0


@pytest.mark.parametrize("name", ["pjm-blocks", "dk1", "building"])
def test_a_batch_gets_the_actions_of_its_rows(name):
    scenario, agent = ws.load_scenario(name), agents.load("ppo", name)
    batch = observations(scenario, scenario.sample(0))
    actions, state = agent.predict(batch)
    space = gym.make("WindStorage-v0", scenario=scenario).action_space
    assert state is None
    for observation, action in zip(batch, actions, strict=True):
        assert action in space
        np.testing.assert_allclose(agent.predict(observation)[0], action, atol=1e-4)


def test_evaluate_policy_takes_an_agent():
    evaluation = pytest.importorskip("stable_baselines3.common.evaluation")
    scenario, agent = ws.load_scenario("pjm-blocks", episode_steps=20), agents.load("pathwise")
    env = gym.make("WindStorage-v0", scenario=scenario)
    mean, _ = evaluation.evaluate_policy(agent.for_scenario(scenario), env, 2, warn=False)
    assert mean > 10


def test_an_agent_pickles_and_saves(tmp_path):
    agent, scenario = agents.load("sac", "dk1"), ws.load_scenario("dk1")
    batch = observations(scenario, scenario.sample(0))
    agent.save(tmp_path / "copy.npz")
    for copy in (pickle.loads(pickle.dumps(agent)), agents.load(tmp_path / "copy.npz", scenario)):
        np.testing.assert_array_equal(copy.predict(batch)[0], agent.predict(batch)[0])
        assert (copy.metadata, copy.curve) == (agent.metadata, agent.curve)
    # With no scenario, it decodes by the file's statistics, whose last bit may differ.
    alone = agents.load(tmp_path / "copy.npz")
    np.testing.assert_allclose(alone.predict(batch)[0], agent.predict(batch)[0], atol=2e-7)


@pytest.mark.parametrize("other", ["pjm-hourly", "dk1"])
def test_other_spaces_are_refused(other):
    with pytest.raises(ValueError, match=f"trained for pjm-blocks and cannot run on {other}"):
        agents.load(WEIGHTS / "pjm-blocks" / "ppo-0.npz", other)


def test_another_scenario_gets_one_warning():
    scenario = ws.load_scenario("pjm-blocks", capacity=50)
    with pytest.warns(UserWarning, match="not trained for this scenario.*capacity") as caught:
        agent = agents.load("ppo", scenario).for_scenario(scenario)
    assert len(caught) == 1
    assert ws.rollout(scenario, agent, seed=0).steps["level"].max() == pytest.approx(50)


@pytest.mark.parametrize("name", ["pjm-blocks", "dk1"])
def test_another_scenarios_scaling_is_not_misread(name):
    class Rescaled:
        """The same episodes under other statistics, and so in other observations."""

        sample = describe = future = print

        def statistics(self, scenario):
            own = home.statistics
            return dataclasses.replace(own, mean=own.mean * 1.7 + 3, std=own.std * 0.3)

    home = ws.load_scenario(name)
    other, episode = home.replace(driver=Rescaled()), home.sample(0)[:100]
    agent = agents.load("pathwise", home)
    with pytest.warns(UserWarning, match="wind and prices"):
        moved = agent.for_scenario(other)
    seen, rescaled = observations(home, episode, 99), observations(other, episode, 99)
    assert np.abs(seen - rescaled).max() > 1
    np.testing.assert_allclose(moved.predict(rescaled)[0], agent.predict(seen)[0], atol=1e-3)


@pytest.mark.filterwarnings("ignore:This ppo agent was not trained")
@pytest.mark.parametrize(
    "change", [{"capacity": 50}, {"max_contract": 900}, {"min_contract": -100}, {"power": 5}]
)
def test_a_sweep_plays_an_agent_in_each_scenarios_own_units(change):
    import wind_storage_bench as bench

    home = ws.load_scenario("pjm-blocks", episode_steps=30)
    grid = {name: [value] for name, value in change.items()}

    def swept(agent):
        result = bench.sweep(home, grid, [agent], episodes=2, ceiling=False)
        return result.summary["gain"].iloc[0]

    # Wherever it has been before, it is rebuilt from its training's scaling.
    travelled = agents.load("ppo", home).for_scenario(home.replace(capacity=700, max_contract=90))
    assert swept(travelled) == pytest.approx(swept(agents.load("ppo", home.replace(**change))))


@pytest.mark.filterwarnings("ignore:This ppo agent was not trained")
def test_a_rollout_plays_an_agent_in_its_scenarios_units():
    scenario = ws.load_scenario("pjm-blocks", episode_steps=30, capacity=50)
    rebuilt = ws.rollout(scenario, agents.load("ppo", scenario), seed=0)
    assert ws.rollout(scenario, agents.load("ppo"), seed=0).score == rebuilt.score


@pytest.mark.parametrize("name", ["pjm-blocks", "pjm-hourly", "dk1", "building"])
@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_an_agent_plays_a_vector_env_through_its_final_observations(name, mode):
    scenario = ws.load_scenario(name, episode_steps=40)
    agent = agents.load("pathwise", scenario)
    envs = gym.make_vec("WindStorage-v0", 2, scenario=scenario, autoreset_mode=mode)
    observation, _ = envs.reset(seed=0)
    scores = np.zeros(2)
    for t in range(scenario.steps):
        observation, reward, ended, _, info = envs.step(agent.predict(observation)[0])
        scores += scenario.discount**t * reward * scenario.reward_scale
    assert ended.all()
    assert scores == pytest.approx(
        [ws.rollout(scenario, agent, seed=k).score for k in (0, 1)], 1e-4
    )
    final = info["final_obs"] if mode == "SameStep" else observation
    assert agent.predict(final)[0] in envs.action_space


def test_an_auction_agent_acts_alike_at_any_price_level():
    scenario, agent = ws.load_scenario("dk1"), agents.load("pathwise", "dk1")
    episode = scenario.sample(0)[:100]
    prices = ("forward_price", "buy_price", "sell_price", "price_forecast")
    dear = dataclasses.replace(episode, **{name: 3 * getattr(episode, name) for name in prices})
    usual, tripled = (agent.predict(observations(scenario, e, 80))[0] for e in (episode, dear))
    np.testing.assert_allclose(tripled, usual, atol=1e-3)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"path_or_name": "pathwize"}, ValueError, "Did you mean 'pathwise'"),
        ({"path_or_name": "runs/none"}, FileNotFoundError, "no agent at"),
        ({"path_or_name": "ppo", "seed": 9}, ValueError, r"seeds \[0, 1, 2, 3, 4\], got 9"),
        ({"path_or_name": "ppo", "scenario": ws.load_scenario(lead=3)}, ValueError, "No shipped"),
        ({"path_or_name": __file__}, ValueError, "not an agent's file"),
    ],
)
def test_a_wrong_name_or_path_is_explained(arguments, error, message):
    with pytest.raises(error, match=message):
        agents.load(**arguments)


def test_a_damaged_or_newer_file_is_refused(tmp_path):
    source, path = WEIGHTS / "pjm-blocks" / "ppo-0.npz", tmp_path / "agent.npz"
    arrays = dict(np.load(source))
    newer = json.dumps({**json.loads(arrays["header"].tobytes()), "format": 4}).encode()
    for change, message in [
        ({"header": np.frombuffer(newer, np.uint8)}, "format 4.*upgrade"),
        ({"skip.weight": np.array([{}], object)}, "damaged"),
        ({"skip.weight": arrays["skip.weight"] * np.nan}, "not finite"),
    ]:
        np.savez(path, **{**arrays, **change})
        with pytest.raises(ValueError, match=message):
            agents.load(path)
    path.write_bytes(source.read_bytes()[:5000])
    with pytest.raises(ValueError, match="damaged"):
        agents.load(path)


@pytest.mark.parametrize("observation", [np.zeros(12), np.full(13, np.nan)])
def test_a_bad_observation_is_refused(observation):
    with pytest.raises(ValueError, match="observation"):
        agents.load("ppo").predict(observation)
