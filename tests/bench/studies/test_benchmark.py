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
from wind_storage_bench.measuring.metrics import chunks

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


def test_one_policys_failure_leaves_the_others(short, steady, tmp_path):
    with pytest.warns(UserWarning, match="Steady failed.*no licence"):
        bench.benchmark(short, [steady(fault="no licence"), "mpc"], episodes=2, out=tmp_path)
    result = bench.load(tmp_path)
    assert result.failures == {"Steady": "RuntimeError: no licence"}
    assert list(result.summary.index) == ["mpc"] and result.summary["gain"].notna().all()


def test_a_backtest_has_months_that_add_up_and_no_interval_from_six_weeks():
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
    np.testing.assert_allclose(months["gain"], np.add.reduceat(gain, [0, 40, 152]))
    assert np.isnan(result.difference("small-battery")[1:]).all()
    assert "fewer than eight weeks" in result.interval_method


@pytest.mark.parametrize(
    ("grid", "episodes"),
    [
        ({"capacity": range(10**12)}, 1),
        (dict.fromkeys(["capacity", "power", "cycle_cost"], range(1000)), 1),
        ({"capacity": range(100)}, 10**6),
    ],
)
def test_a_sweep_past_its_limits_is_refused(short, grid, episodes):
    with pytest.raises(ValueError, match=r"(at most|limit is) 1(0,000)?,000"):
        bench.sweep(short, grid, "mpc", episodes=episodes)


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


@given(st.lists(st.sampled_from([5, 3000, 20_000]), min_size=1, max_size=20))
def test_chunks_cover_each_episode_once_and_mix_no_lengths(lengths):
    found = chunks(lengths)
    assert [i for chunk in found for i in chunk] == list(range(len(lengths)))
    assert all(len({lengths[i] for i in chunk}) == 1 for chunk in found)
