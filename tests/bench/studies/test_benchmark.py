import dataclasses
import json
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import baselines
import wind_storage_bench as bench
import wind_storage_env as ws
from baselines.uncertainty import seed_interval
from wind_storage_bench.scoring.measuring import chunks

pytestmark = pytest.mark.usefixtures("no_report")


def runs(scenario, name, episodes):
    return [ws.rollout(scenario, baselines.make(name, scenario), each) for each in episodes]


def scores(scenario, name, episodes):
    return np.array([run.score for run in runs(scenario, name, episodes)])


def test_the_summary_agrees_with_rollouts_and_a_paired_t_test(short):
    result = bench.benchmark(short, ["small-battery", "mpc"], episodes=5, seed=7)
    episodes, bare = [short.sample(seed) for seed in range(7, 12)], short.replace(capacity=0)
    own, reference = scores(short, "mpc", episodes), scores(bare, "newsvendor", episodes)
    best = np.array([baselines.clairvoyant_bound(short, episode) for episode in episodes])
    frames = [run.to_frame() for run in runs(short, "mpc", episodes)]
    falls = [-np.diff(frame["level"], prepend=0).clip(max=0).sum() for frame in frames]

    row = result.summary.loc["mpc"]
    assert list(result.scores) == ["small-battery", "mpc"] and result.seeds == [7, 8, 9, 10, 11]
    np.testing.assert_allclose(result.scores["mpc"], own)
    interval = stats.ttest_rel(own, reference).confidence_interval()
    np.testing.assert_allclose(row[["gain_low", "gain_high"]], interval)
    assert row["gain"] == pytest.approx((own - reference).mean())
    assert row["share_of_clairvoyant"] == pytest.approx(
        row["gain"] / (best - reference).mean(), 1e-4
    )
    assert row["cycles"] == pytest.approx(np.mean(falls) / short.capacity)
    imbalance = np.mean([frame["imbalance"].abs().sum() for frame in frames])
    assert row["imbalance_energy"] == pytest.approx(imbalance)


def test_the_parts_add_up_to_the_profit_and_to_the_score(short):
    metrics = bench.benchmark(short.replace(cycle_cost=3), ["random"], episodes=3).metrics
    for prefix, total in (("", "profit"), ("discounted_", "score")):
        revenues = metrics.filter(regex=f"^{prefix}[a-z]+_revenue").sum(axis=1)
        costs = metrics.filter(regex=f"^{prefix}[a-z]+_cost").sum(axis=1)
        np.testing.assert_allclose(revenues - costs, metrics[total])


def test_gains_can_be_measured_from_another_reference(short):
    result = bench.benchmark(short, ["newsvendor"], episodes=2, reference="bid-forecast")
    reference = scores(
        short.replace(capacity=0), "bid-forecast", [short.sample(0), short.sample(1)]
    )
    np.testing.assert_allclose(result.scores["newsvendor"] - result.gains["newsvendor"], reference)


def test_the_certified_bound_gives_each_policy_its_share(short, monkeypatch, tmp_path):
    scenario, coarse = short.replace(lead=1), partial(baselines.optimal_bound, cuts=16, samples=8)
    monkeypatch.setattr(baselines, "optimal_bound", coarse)
    bench.benchmark(scenario, "sddp:cuts=16:samples=8", episodes=2, bound=True, out=tmp_path)
    row = bench.load(tmp_path).summary.iloc[0]
    assert row["share_of_bound"] == pytest.approx(row["gain"] / coarse(scenario).gain)


def test_given_episodes_may_differ_in_length(short):
    episodes = [short.sample(0), short.sample(1)[:12], short.sample(2)]
    result = bench.benchmark(short, "mpc", episodes=episodes)
    np.testing.assert_allclose(result.scores["mpc"], scores(short, "mpc", episodes))


def test_options_reach_the_policy(short):
    name = "stochastic-mpc"
    result = bench.benchmark(short, {"few": f"{name}:samples=2", "many": name}, episodes=1)
    few = ws.rollout(short, baselines.make(name, short, samples=2), seed=0).score
    assert result.scores["few"][0] == pytest.approx(few) != result.scores["many"][0]


def test_a_policy_that_takes_one_observation_at_a_time_can_play(short, steady):
    class Single:
        def predict(self, observation, **_):
            return np.array([0.0, -1.0]), None

    result = bench.benchmark(short, [Single(), steady(), steady()], episodes=3)
    assert list(result.scores) == ["Single", "Steady", "Steady-2"]
    np.testing.assert_array_equal(result.scores["Single"], result.scores["Steady"])


def test_one_policys_failure_leaves_the_others(short, steady, tmp_path):
    with pytest.warns(UserWarning, match="Steady failed.*no licence"):
        bench.benchmark(short, [steady(fault="no licence"), "mpc"], episodes=2, out=tmp_path)
    result = bench.load(tmp_path)
    assert result.failures == {"Steady": "RuntimeError: no licence"}
    assert list(result.summary.index) == ["mpc"] and result.summary["gain"].notna().all()


def test_a_backtest_has_months_that_add_up_and_an_interval_from_weeks():
    scenario = ws.load_scenario("pjm-blocks", episode_steps=28 * 6, discount=1)
    episode = dataclasses.replace(scenario.sample(0), start=np.datetime64("2021-01-22"))
    result = bench.benchmark(scenario, "small-battery", episodes=[episode])

    def cash(scenario, name):
        frame = runs(scenario, name, [episode])[0].to_frame()
        delivered = frame["due"] * frame["forward_price"]
        return (delivered + frame["surplus_revenue"] - frame["shortfall_cost"]).to_numpy()

    own = cash(scenario, "small-battery")
    gain = own - cash(scenario.replace(capacity=0), "newsvendor")
    months = result.monthly.loc["small-battery"]
    assert list(months.index) == ["2021-01", "2021-02", "2021-03"]
    np.testing.assert_allclose(months["profit"], np.add.reduceat(own, [0, 40, 152]))
    assert months["profit"].sum() == pytest.approx(result.summary["score"].item())
    assert months["gain"].sum() == pytest.approx(result.summary["gain"].item())
    interval = stats.ttest_1samp(gain.reshape(6, 28).sum(1), 0).confidence_interval()
    np.testing.assert_allclose(result.difference("small-battery")[1:], 6 * np.array(interval))
    assert "6 weekly sums" in result.interval_method


def test_overlapping_stretches_count_as_fewer_episodes(short):
    class Recorded(type(short.driver)):
        def length(self, scenario):
            return 80

    scenario = short.replace(driver=Recorded(**dataclasses.asdict(short.driver)))
    result = bench.benchmark(scenario, "small-battery", episodes=10)
    gain, _, high = result.difference("small-battery")
    spread = result.gains["small-battery"].std()
    assert high - gain == pytest.approx(stats.t.ppf(0.975, 2) * spread / np.sqrt(3))
    assert "count as 3 independent" in result.interval_method


def test_a_result_is_read_back_whole(short, tmp_path):
    result = bench.benchmark(short.replace(capacity=30), "mpc", episodes=3, seed=2, out=tmp_path)
    back = bench.load(tmp_path)
    pd.testing.assert_frame_equal(back.summary, result.summary, check_exact=True)
    assert (
        back.scenario == short.replace(capacity=30) == ws.load_scenario(tmp_path / "scenario.toml")
    )
    assert back.seeds == [2, 3, 4] and back.versions["numpy"] == np.__version__

    content = json.loads((tmp_path / "result.json").read_text())
    (tmp_path / "result.json").write_text(json.dumps({**content, "format": 2}))
    with pytest.raises(ValueError, match="format 2"):
        bench.load(tmp_path)


def test_a_folder_is_resumed_by_the_same_study_alone(short, steady, tmp_path):
    def study(scenario=short, contract=0.0, **options):
        return bench.benchmark(
            scenario, [steady(contract)], **{"episodes": 2, **options}, out=tmp_path
        )

    first, written = study(), (tmp_path / "result.json").read_bytes()
    pd.testing.assert_frame_equal(study().summary, first.summary, check_exact=True)  # times too
    for change in ({"seed": 1}, {"episodes": 3}, {"contract": 0.1}, {"reference": "mpc"}):
        with pytest.raises(ValueError, match="different study"):
            study(**change)
    with pytest.raises(ValueError, match="scenario capacity is 200"):
        study(short.replace(capacity=1))
    assert (tmp_path / "result.json").read_bytes() == written


def test_a_users_files_are_not_overwritten(short, tmp_path):
    (tmp_path / "summary.csv").write_text("mine")
    with pytest.raises(ValueError, match="would be overwritten"):
        bench.benchmark(short, "mpc", episodes=1, out=tmp_path)


def test_a_sweep_is_a_benchmark_at_each_point(short, tmp_path):
    grid = {"capacity": np.array([0, 50]), "power": [2.0, np.inf]}
    swept = bench.sweep(short, grid, ["small-battery"], episodes=2, out=tmp_path)
    alone = bench.benchmark(short.replace(capacity=50, power=2), ["small-battery"], episodes=2)
    assert swept.summary["gain"][50, 2.0, "small-battery"] == alone.summary["gain"].item()
    assert swept.summary["gain"][0, np.inf, "small-battery"] == 0
    pd.testing.assert_frame_equal(bench.load(tmp_path).scores, swept.scores, check_exact=True)


@pytest.mark.parametrize(
    "grid",
    [{}, {"capacity": []}, {"capacity": 5}, {"capacity": [1, 1]}, [{"ramp": 1}, {"lead": 2}]],
)
def test_a_sweep_refuses_a_bad_grid(short, grid):
    with pytest.raises(ValueError, match="sweep"):
        bench.sweep(short, grid, "mpc")


def test_an_sb3_model_scores_the_same_as_an_object_and_from_its_file(short, tmp_path):
    sb3 = pytest.importorskip("stable_baselines3")
    import gymnasium as gym
    from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

    def make():
        return gym.make("WindStorage-v0", scenario=short)

    normalised = VecNormalize(DummyVecEnv([make]))
    normalised.obs_rms.mean += 3
    models = {
        "ppo": sb3.PPO("MlpPolicy", make(), n_steps=8, batch_size=8, n_epochs=1, seed=0).learn(8),
        "sac": sb3.SAC("MlpPolicy", make(), buffer_size=8, policy_kwargs={"net_arch": [8]}),
    }
    for name, model in models.items():
        model.save(tmp_path / name)
        result = bench.benchmark(short, [model, tmp_path / f"{name}.zip"], episodes=1)
        np.testing.assert_allclose(result.scores, ws.rollout(short, model, seed=0).score, 1e-5)
    scaled = sb3.PPO("MlpPolicy", normalised, seed=0)
    result = bench.benchmark(short, [scaled, scaled.policy], episodes=1)
    assert result.scores.iloc[0].nunique() == 2
    with pytest.raises(ValueError, match="shapes"):
        bench.benchmark("pjm-hourly", [tmp_path / "ppo.zip"])


@given(st.lists(st.sampled_from([5, 3000, 20_000]), min_size=1, max_size=20))
def test_chunks_cover_each_episode_once_and_mix_no_lengths(lengths):
    found = chunks(lengths)
    assert [i for chunk in found for i in chunk] == list(range(len(lengths)))
    assert all(len({lengths[i] for i in chunk}) == 1 for chunk in found)


def test_the_bootstrap_adds_the_variance_of_seeds_to_that_of_episodes():
    rng = np.random.default_rng(0)
    seeds, episodes = rng.normal(0, 3, 40), rng.normal(0, 5, 100)
    low, high = seed_interval(seeds[:, None] + episodes)
    error = np.sqrt(seeds.var() / 40 + episodes.var() / 100)
    assert (high - low) / 2 == pytest.approx(1.96 * error, rel=0.08)
