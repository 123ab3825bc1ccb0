"""One contract for every policy, and the figures that they must meet."""

import pickle
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from strategies import episodes, scenarios, seeds

import baselines
import wind_storage_env as ws
from wind_storage_env.simulation.rollout import simulate

AUCTION = {"lead": 14, "count": 24, "gate": 10}
MARKETS = {
    "pjm-blocks": ("pjm-blocks", {}),
    "pjm-hourly": ("pjm-hourly", {}),
    "auction": ("pjm-hourly", AUCTION),
    "dk1": ("dk1", {}),
    "block": ("block", {}),
    "building": ("building", {}),
}
SMALL = {
    "stochastic-mpc": {"samples": 6},
    "receding-horizon": {"samples": 4},
    "sddp": {"cuts": 16, "samples": 4},
}
UNSUITED = {
    "sddp": ["auction", "dk1", "block", "building"],
    "lq": ["building"],
    "threshold": [name for name in MARKETS if name != "block"],
}
IDEAL = {"charge_efficiency": 1, "discharge_efficiency": 1}


def gains(scenario, name, count, **options):
    drawn, bare = [scenario.sample(i) for i in range(count)], scenario.without_battery()
    ours, base = (
        simulate(scenario, baselines.make(name, scenario, **options), drawn),
        simulate(bare, baselines.make("newsvendor", bare), drawn),
    )
    return np.array([a.score - b.score for a, b in zip(ours, base, strict=True)])


@pytest.mark.parametrize("market", MARKETS)
@pytest.mark.parametrize("name", baselines.policy_names())
def test_every_policy_plays_every_market_without_the_future_or_says_why_not(name, market):
    base, overrides = MARKETS[market]
    scenario = ws.load_scenario(
        base, **overrides, **({} if base == "block" else {"episode_steps": 72})
    )
    if market in UNSUITED.get(name, []):
        assert name not in baselines.default_policies(scenario)
        with pytest.raises(ValueError, match=scenario.name):
            baselines.make(name, scenario)
        return
    policy = pickle.dumps(baselines.make(name, scenario, **SMALL.get(name, {})))
    episode, other = scenario.sample(0), scenario.sample(1)
    # From step `now` on another future begins, but for what a gate before it has published.
    now, steps = len(episode) // 3, np.arange(len(episode))
    unpublished = scenario.timeline.signing_step(steps) >= now
    changed = {
        key: np.where(
            steps >= now if key in ("wind", "buy_price", "sell_price") else unpublished,
            getattr(other, key),
            values,
        )
        for key, values in vars(episode).items()
        if key
        in ("wind", "buy_price", "sell_price", "forward_price", "wind_forecast", "price_forecast")
        and values is not None
    }
    first, second = (
        ws.rollout(scenario, pickle.loads(policy), e)
        for e in (episode, replace(episode, **changed))
    )
    bound = baselines.clairvoyant_bound(scenario, episode)
    assert first.score <= bound + 1e-6 * abs(bound)
    same = all(
        np.array_equal(first.steps[k][:now], second.steps[k][:now]) for k in ("contract", "level")
    )
    assert same != (name == "clairvoyant") or (name, market) == ("clairvoyant", "building")
    if name != "random":
        batch = simulate(scenario, pickle.loads(policy), [other, episode])
        assert batch[1].score == pytest.approx(first.score, rel=1e-6)


@pytest.mark.parametrize("name", ["small-battery", "stochastic-mpc", "clairvoyant"])
def test_sb3_evaluates_a_baseline(name):
    from stable_baselines3.common.evaluation import evaluate_policy
    from stable_baselines3.common.monitor import Monitor

    env = Monitor(gym.make("WindStorage-v0", episode_steps=30))
    scenario = env.unwrapped.scenario
    policy = baselines.make(name, scenario, **({"env": env} if name == "clairvoyant" else {}))
    rewards, _ = evaluate_policy(policy, env, 2, return_episode_rewards=True)
    action, _ = policy.predict(env.reset(seed=1)[0])
    assert action in env.action_space
    assert min(rewards) > 10


def test_a_batch_may_mix_moments():
    env, policy = gym.make("WindStorage-v0"), baselines.make("stochastic-mpc", "pjm-blocks")
    env.action_space.seed(0)
    seen = [env.reset(seed=0)[0], *(env.step(env.action_space.sample())[0] for _ in range(5))]
    assert np.array_equal(policy.predict(np.array(seen))[0], [policy.predict(o)[0] for o in seen])


@settings(max_examples=60)
@given(scenarios(), episodes(), seeds)
def test_no_actions_beat_the_clairvoyant(scenario, episode, seed):
    bound, clairvoyant = (
        baselines.clairvoyant_bound(scenario, episode),
        baselines.make("clairvoyant", scenario, episode=episode),
    )
    rng = np.random.default_rng(seed)

    class Perturbed:
        def predict(self, observation, **_):
            action = clairvoyant.predict(observation)[0]
            return action + rng.normal(0, 0.3, action.shape) * (
                rng.random(action.shape) < 0.1
            ), None

    for policy in (Perturbed(), baselines.make("random", scenario, seed=seed)):
        assert ws.rollout(scenario, policy, episode).score <= bound + 1e-7 * abs(bound) + 1e-3


@settings(max_examples=120)
@given(scenarios(), episodes(prices=["positive", "flat"]), st.sampled_from([0, 0, 4, 40]))
def test_the_clairvoyant_plays_its_bound(scenario, episode, fee):
    scenario = scenario.replace(trade_limit=np.inf, unmet_load_factor=1)
    if scenario.timing == "paper":  # a fee may make spilling pay, which needs the prices on show
        scenario = scenario.replace(imbalance_fee=fee)
    run = ws.rollout(scenario, baselines.make("clairvoyant", scenario), episode)
    assert run.score == pytest.approx(
        baselines.clairvoyant_bound(scenario, episode), rel=1e-6, abs=0.1
    )


@settings(max_examples=20)
@given(scenarios(), episodes(prices=["negative"]))
def test_the_exact_clairvoyant_plays_its_bound_at_negative_prices(scenario, episode):
    scenario = scenario.replace(trade_limit=np.inf, unmet_load_factor=1, timing="paper")
    exact = baselines.clairvoyant_bound(scenario, episode, exact=True)
    run = ws.rollout(scenario, baselines.make("clairvoyant", scenario, exact=True), episode)
    assert run.score == pytest.approx(exact, rel=1e-6, abs=0.1)
    assert exact <= baselines.clairvoyant_bound(scenario, episode) + 1e-3


def test_the_relaxation_burns_energy_at_a_negative_price():
    scenario = ws.load_scenario(
        "pjm-blocks", initial_level="full", lead=1, discount=1, max_contract=0
    )
    episode = ws.Episode([0, 0], [0, 0], [-10, 0], [-10, 0])
    assert baselines.clairvoyant_bound(scenario, episode) == pytest.approx(2000 * (1 / 0.95 - 0.95))
    assert baselines.clairvoyant_bound(scenario, episode, exact=True) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("file", "name", "capacity", "ramp", "small", "clairvoyant"),
    [
        ("1_4", "pjm-constant", 0, 1, 651_654.21, 910_106.84),
        ("1_4", "pjm-constant", 20, 1, 677_348.36, 910_524.92),
        ("4_1", "pjm-blocks", 200, 1, 971_022.10, 1_215_974.48),
        ("4_1", "pjm-blocks", 200, 0.4, 965_192.26, 1_133_658.33),
        ("24_1", "pjm-hourly", 20, 1, 152_896.88, 168_152.76),
    ],
)
def test_the_authors_scores_are_met(data, file, name, capacity, ramp, small, clairvoyant):
    scenario = ws.load_scenario(name, capacity=capacity, ramp=ramp, **IDEAL)
    wind, forward, buy, sell = np.loadtxt(
        data / f"pjm-2004/sample_{file}.csv", delimiter=",", max_rows=1440
    ).T
    episode = ws.Episode(wind, np.roll(forward, scenario.lead), buy, sell)
    scores = [
        ws.rollout(scenario, baselines.make(p, scenario), episode).score
        for p in ("small-battery", "clairvoyant")
    ]
    assert scores == pytest.approx([small, clairvoyant], rel=1e-5)


@pytest.mark.parametrize(
    ("scenario", "name", "options", "count", "gain", "error"),
    [
        ("pjm-blocks", "small-battery", {}, 128, 102_300, 650),
        ("pjm-blocks", "mpc", {}, 64, 125_800, 510),
        ("pjm-blocks", "stochastic-mpc", {"stratified": False}, 24, 180_900, 720),
        ("pjm-blocks", "clairvoyant", {}, 128, 324_200, 520),
        ("pjm-hourly", "small-battery", {}, 64, 22_400, 430),
        ("pjm-hourly", "mpc", {}, 32, 15_500, 240),
        ("pjm-hourly", "stochastic-mpc", {"stratified": False}, 6, 26_000, 290),
        ("pjm-hourly", "clairvoyant", {}, 64, 37_300, 250),
    ],
)
def test_gains_agree_with_the_reference(scenario, name, options, count, gain, error):
    found = gains(ws.load_scenario(scenario), name, count, **options)
    assert abs(found.mean() - gain) < 3 * np.hypot(error, found.std(ddof=1) / count**0.5)


def test_stratified_mpc_beats_small_battery_at_20_mwh():
    scenario = ws.load_scenario("pjm-blocks", capacity=20)
    assert (
        gains(scenario, "stochastic-mpc", 24).mean() > gains(scenario, "small-battery", 24).mean()
    )


@pytest.mark.parametrize(("forward", "contract"), [(40.872, 161.0), (81, 600), (19, 0)])
def test_the_newsvendor_signs_the_clipped_quantile(forward, contract):
    episode = ws.Episode(*np.tile([[200], [forward], [82.314], [20.579]], 6))
    run = ws.rollout("pjm-constant", baselines.make("newsvendor", "pjm-constant"), episode)
    assert run.steps["contract"][0] == pytest.approx(contract, abs=0.05)
    assert not run.steps["level"].any()


def test_program1_stops_at_balance_unless_it_is_literal():
    episode = ws.Episode(*np.tile([[190], [40.872], [82.314], [20.579]], 12))
    rise = {}
    for literal in (False, True):
        policy = baselines.make("program1", "pjm-constant", literal=literal)
        rise[literal] = ws.rollout("pjm-constant", policy, episode).steps["level"][:4]
    # Until a contract is due, the next step is sure to be in surplus too: storing can wait.
    assert rise[False] == pytest.approx([0, 0, 0, 190], abs=1e-3)
    assert rise[True] == pytest.approx([0, 0, 0, 200], abs=1e-3)


@given(scenarios(), seeds, st.sampled_from(["mpc", "stochastic-mpc"]))
def test_mpc_has_one_objective_with_either_solver(scenario, seed, name):
    env = gym.make("WindStorage-v0", scenario=scenario)
    env.reset(seed=seed), env.action_space.seed(seed)
    for _ in range(1 + seed % 20):
        observation = env.step(env.action_space.sample())[0]
    ((_, view),) = scenario.observations.views(observation[None])
    options = {"horizon": 12, **SMALL.get(name, {})}
    fast, plain = (
        baselines.make(name, scenario, solver=s, **options).solve(view) for s in ("auto", "cvxpy")
    )
    assert fast[0, 0] == pytest.approx(plain[0, 0], rel=1e-7, abs=1e-3)


def test_the_horizons_end_neither_oversells_nor_dumps_the_battery():
    scenario = ws.load_scenario(
        "pjm-constant", episode_steps=40, lead=1, capacity=600, initial_level="full"
    )
    episode = ws.Episode(*np.tile([[218], [10.0], [82.314], [20.579]], 40))
    runs = {
        terminal: ws.rollout(
            scenario, baselines.make("mpc", scenario, horizon=2, terminal=terminal), episode
        ).steps
        for terminal in ("linear", "quadratic", "none")
    }
    assert runs["none"]["level"][3] == pytest.approx(0, abs=1e-3)
    assert runs["linear"]["level"][3] > 600 - 219  # what the next wind can refill
    assert runs["quadratic"]["level"][3] > 300
    assert max(run["contract"].max() for run in runs.values()) < 1


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("stochastic-mcp", {}, "Did you mean 'stochastic-mpc'"),
        ("mpc", {"horizn": 3}, "Did you mean 'horizon'"),
        ("mpc", {"horizon": 3}, "horizon.*from 5"),
        ("stochastic-mpc", {"samples": 10**8}, "at most 2,000,000"),
        ("ppo", {}, "agents.load"),
    ],
)
def test_a_bad_policy_is_named(name, options, message):
    with pytest.raises(ValueError, match=message):
        baselines.make(name, "pjm-blocks", **options)


def test_a_policy_refuses_what_it_cannot_read():
    observation = gym.make("WindStorage-v0").reset(seed=0)[0]
    with pytest.raises(ValueError, match="same scenario"):
        baselines.make("mpc", "pjm-hourly").predict(observation)
    with pytest.raises(ValueError, match="not shown this episode"):
        baselines.make("clairvoyant", "pjm-blocks").predict(observation)
