"""The rules, on worked cases and as invariants."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from scipy.special import ndtri
from strategies import episodes, scenarios, seeds

import wind_storage_env as ws
from wind_storage_env.drivers.periodic import normal_from
from wind_storage_env.env import WindStorageEnv

IDEAL = {"charge_efficiency": 1, "discharge_efficiency": 1}


def flat(wind=100.0, forward=40.0, buy=80.0, sell=20.0, steps=12):
    return ws.Episode(*(np.broadcast_to(x, steps) for x in (wind, forward, buy, sell)))


def infos(episode, decisions, scenario="pjm-blocks", **overrides):
    env = WindStorageEnv(scenario, **overrides)
    env.reset(options={"episode": episode})
    return [env.step(env.to_action(*decision))[4] for decision in decisions]


def column(rows, key):
    return pytest.approx([row[key] for row in rows], abs=1e-2)


@pytest.mark.parametrize("lead", [1, 4, 9])
def test_contract_is_due_after_lead_and_paid_its_delivery_price(lead):
    rows = infos(flat(forward=np.arange(12.0)), [(150, 0)] + [(0, 0)] * 11, lead=lead)
    assert column(rows, "due") == [150 * (t == lead) for t in range(12)]
    assert rows[0]["profit"] == pytest.approx(150 * lead + 20 * 100)
    assert rows[lead]["profit"] == pytest.approx(-80 * 50)


def test_an_auction_signs_blocks_only_at_gates_and_only_if_they_are_delivered():
    rows = infos(flat(), [([30, 60], 0)] * 12, lead=2, count=2, block=2, gate=1)
    assert column(rows, "due") == [0, 0, 0, 30, 30, 60, 60, 30, 30, 60, 60, 0]
    assert column(rows, "forward_revenue") == [7200 * (t in (1, 5)) for t in range(12)]


@pytest.mark.parametrize(
    ("settings", "levels", "drawn"),
    [
        ({"charge_efficiency": 0.8, "discharge_efficiency": 0.5}, [200, 0], [250, -100]),
        ({"ramp": 0.25}, [50, 0], [50, -50]),
        ({"power": 5, "charge_efficiency": 0.8}, [24, 0], [30, -24]),
        ({"reserve": 20}, [180, 20], [160, -160]),
        ({"reserve": 20, "retention": 0.5}, [180, 20], [160, -80]),
        ({"capacity": 0}, [0, 0], [0, 0]),
        ({"import_limit": 0}, [100, 0], [100, -100]),
        ({"export_limit": 20}, [200, 180], [200, -20]),
    ],
)
def test_the_battery_keeps_its_limits(settings, levels, drawn):
    rows = infos(flat(), [(0, 200), (0, 0)], **{**IDEAL, **settings})
    assert column(rows, "level") == levels
    assert column(rows, "drawn") == drawn


@pytest.mark.parametrize(
    ("settings", "prices", "spilled"),
    [
        ({}, (40, 80, -5), 0),
        ({"curtail": True}, (40, 80, 20), 0),
        ({"curtail": True}, (40, 80, -5), 70),
        ({"curtail": True}, (40, -1, -5), 100),
        ({"curtail": True, "timing": "real"}, (40, 80, -5), 0),  # nothing shows that it would pay
        ({"curtail": True, "timing": "real"}, (-2, 80, -5), 70),
        ({"export_limit": 10}, (40, 80, 20), 40),
    ],
)
def test_wind_is_spilled_where_that_pays_or_must_be(settings, prices, spilled):
    row = infos(flat(100, *prices), [(30, 0)] * 2, lead=1, **settings)[1]
    assert row["spilled"] == pytest.approx(spilled, abs=1e-3)


def test_discharging_pays_the_cycle_cost():
    rows = infos(flat(), [(0, 100), (0, 0)], cycle_cost=3)
    assert column(rows, "cycling_cost") == [0, 3 * 95]


def test_a_position_that_cannot_be_honoured_is_settled_and_reported():
    episode, sold = flat(-0.01, 30, 30, 30, steps=48), [(0.04, 0)] * 48
    rows = infos(episode, sold, "building", participation="day-ahead", initial_level=0)
    assert rows[24]["unhonoured"] == pytest.approx(0.04)
    assert rows[24]["profit"] == pytest.approx(-0.05 * 30 - 0.04 * 10_000)
    assert infos(episode, sold, "building", initial_level=0)[24]["unhonoured"] == 0


def test_with_no_market_the_battery_only_serves_the_load():
    rows = infos(flat(-0.01, steps=30), [(0.04, 0), (0.04, 0.5)], "building", participation="none")
    assert [row["drawn"] for row in rows] == pytest.approx([-0.01, 0])


@given(scenarios(), episodes(), seeds)
def test_energy_and_money_balance(scenario, episode, seed):
    env, rng = WindStorageEnv(scenario), np.random.default_rng(seed)
    env.reset(options={"episode": episode})
    level, paid, delivered = scenario.start_level, 0.0, 0.0
    for t, wind in enumerate(episode.wind):
        observation, reward, _, _, i = env.step(rng.uniform(-1.5, 1.5, scenario.count + 1))
        move = i["level"] - scenario.reserve - scenario.retention * (level - scenario.reserve)
        drawn = (
            move / scenario.charge_efficiency if move > 0 else move * scenario.discharge_efficiency
        )
        export, level = wind - i["spilled"] - i["drawn"], i["level"]
        assert i["drawn"] == pytest.approx(drawn, abs=1e-9)
        assert export == pytest.approx(i["due"] + i["imbalance"], abs=1e-9)
        assert (
            min(-6 * scenario.import_limit, wind) - 1e-9
            <= export
            <= 6 * scenario.export_limit + 1e-9
        )
        assert abs(move) <= scenario.ramp * scenario.capacity + 1e-9
        assert abs(drawn) <= 6 * scenario.power + 1e-9
        assert scenario.reserve <= level <= scenario.capacity - scenario.reserve
        costs = i["shortfall_cost"] + i["cycling_cost"] + i["penalty_cost"]
        assert i["profit"] == pytest.approx(i["forward_revenue"] + i["surplus_revenue"] - costs)
        assert reward == pytest.approx(i["profit"] / scenario.reward_scale)
        assert observation in env.observation_space
        paid, delivered = (
            paid + i["forward_revenue"],
            delivered + i["due"] * episode.forward_price[t],
        )
    assert paid == pytest.approx(delivered, abs=1e-6)


@pytest.mark.parametrize("spike", [9e3, 1e6, 1e300])
def test_observations_stay_in_the_box_at_a_spike_and_decode(spike):
    env = WindStorageEnv()
    env.reset(options={"episode": flat(123, 45, spike, -spike, steps=5000)})
    observation = env.step(env.to_action(77, 50))[0]
    assert observation in env.observation_space
    expected = {"wind": 123, "forward_price": 45, "level": 50, "due_3": 77, "time_left": 4999}
    if spike < 1e7:
        expected.update(buy_price=spike, sell_price=-spike)
    assert {name: env.decode(observation)[name] for name in expected} == pytest.approx(
        expected, rel=1e-5
    )


def test_real_timing_shows_prices_only_as_they_arrive():
    steps = np.arange(96.0)
    episode = replace(
        flat(50, 100 + steps, 300 + steps, steps, 96), price_forecast=np.full(96, 60.0)
    )
    env = WindStorageEnv("dk1")
    seen = [env.decode(env.reset(options={"episode": episode})[0])]
    seen += [env.decode(env.step(env.to_action())[0]) for _ in range(13)]
    midnight = [seen[t][f"forward_price_{24 - t}"] for t in (9, 10, 12, 13)]
    assert midnight[0] == pytest.approx(env.scenario.statistics.mean[1].mean())
    assert midnight[1:] == pytest.approx([60, 60, 124], rel=1e-5)
    assert seen[5]["last_buy_price"] == pytest.approx(304, rel=1e-5)
    assert [entry["gate_open"] for entry in seen] == [t == 10 for t in range(14)]


def test_known_prices_show_a_day_ahead():
    env = WindStorageEnv("building", timing="known-prices")
    seen = env.decode(env.reset(seed=0)[0])
    assert seen["buy_price_287"] == pytest.approx(env.episode.buy_price[287], abs=1e-2)


def test_synthetic_draws_have_the_stated_distribution():
    u = np.concatenate([np.linspace(1e-9, 1 - 1e-9, 20_001), np.geomspace(1e-8, 0.01, 2000)])
    assert [normal_from(x) for x in u] == pytest.approx(ndtri(u).clip(-5, 5), abs=2e-4)
    scenario = ws.load_scenario("pjm-blocks", episode_steps=200_000)
    draws = scenario.sample(0).table.reshape(4, -1, 4)
    assert draws.mean(1)[:, 0] == pytest.approx([259.974, 29.478, 60.36, 15.09], rel=3e-3)
    assert draws.std(1)[:, 0] == pytest.approx([70.927, 2.6895, 3.6955, 1.4782], rel=1e-2)
    assert np.corrcoef(draws[:, :, 0]) == pytest.approx(np.eye(4), abs=0.015)


@pytest.mark.parametrize("action", [[np.nan, 0], [0, np.inf], [0], [[0, 0]], "up", None])
def test_a_bad_action_is_refused_and_changes_nothing(action):
    env, twin = WindStorageEnv(), WindStorageEnv()
    env.reset(seed=0), twin.reset(seed=0)
    with pytest.raises(ValueError, match="action"):
        env.step(action)
    assert np.array_equal(env.step([0.3, 0.1])[0], twin.step([0.3, 0.1])[0])


def test_a_step_needs_a_running_episode():
    env = WindStorageEnv(episode_steps=5)
    with pytest.raises(gym.error.ResetNeeded, match="before reset"):
        env.step([0, 0])
    env.reset()
    for _ in range(5):
        env.step([0, 0])
    with pytest.raises(gym.error.ResetNeeded, match="after the episode's end"):
        env.step([0, 0])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: flat(wind=[1, np.nan] * 6), "wind.*NaN at step 1"),
        (lambda: flat(sell=90), "sell_price must not exceed buy_price"),
        (lambda: ws.Episode([1, 2], [1], [1], [1]), "one length"),
        (lambda: infos(flat(steps=3), []), "longer than the lead of 4"),
        (lambda: gym.make_vec("WindStorage-v0", 900_000), "limit is 8 GB"),
        (lambda: WindStorageEnv().reset(options={"episod": 1}), "Did you mean 'episode'"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_it_runs_in_other_processes():
    from stable_baselines3.common.vec_env import SubprocVecEnv

    expected = WindStorageEnv().reset(seed=4)[0]
    ours = gym.make_vec("WindStorage-v0", 2, "async", {"context": "spawn"})
    theirs = SubprocVecEnv([WindStorageEnv] * 2)
    theirs.seed(3)
    try:
        assert np.array_equal(ours.reset(seed=3)[0][1], expected)
        assert np.array_equal(theirs.reset()[1], expected)
        actions = np.zeros((2, 2), np.float32)
        assert np.array_equal(ours.step(actions)[0], theirs.step(actions)[0])
    finally:
        ours.close(), theirs.close()


def test_record_video_writes_a_film(tmp_path):
    env = gym.make("WindStorage-v0", render_mode="rgb_array", episode_steps=6)
    env = gym.wrappers.RecordVideo(env, str(tmp_path / "film"))
    env.reset(seed=0)
    for _ in range(6):
        env.step(env.action_space.sample())
    env.close()
    assert next((tmp_path / "film").glob("*.mp4")).stat().st_size > 5000
