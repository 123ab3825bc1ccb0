"""Each policy's gap to the certified bound, held to figures that are found without the pairing."""

from dataclasses import replace
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import baselines
import wind_storage_bench as bench
import wind_storage_env as ws
from wind_storage_bench.reports.text import benchmark as benchmark_text
from wind_storage_bench.results.result import GAPS
from wind_storage_env.simulation.rollout import simulate

pytestmark = pytest.mark.usefixtures("no_report")
BOUND = {"bound": True, "ceiling": False}


@pytest.fixture
def sddp_bound(monkeypatch):
    """A made-up bound that has no value on single episodes."""
    bound = baselines.optimal_bound("pjm-blocks")
    bound = replace(bound, value=5e5, error=30.0, gain=4e4, gain_error=30.0)
    monkeypatch.setattr(baselines, "optimal_bound", lambda *_, **__: bound)
    return bound


def test_a_gaps_interval_covers_the_bound_less_the_policys_expected_score():
    scenario = ws.load_scenario("block")
    # The truth comes from other episodes, with no charge on the policy.
    seeds = range(100_000, 104_096)
    runs = simulate(scenario, baselines.make("lq", scenario), [scenario.sample(k) for k in seeds])
    plain = baselines.gradient_penalty(scenario).scores(seeds) - [run.score for run in runs]

    result = bench.benchmark(scenario, "lq", episodes=3072, reference="threshold", **BOUND)
    gap, low, high = result.gap("lq")
    gaps = result.metrics.loc["lq", "gap"].to_numpy()
    assert (low, high) == pytest.approx(stats.ttest_1samp(gaps, 0).confidence_interval())
    assert gap == pytest.approx(plain.mean(), abs=3 * np.hypot(stats.sem(plain), stats.sem(gaps)))
    assert gaps.min() > -1e-6
    lows, highs = stats.ttest_1samp(gaps.reshape(-1, 24), 0, axis=1).confidence_interval()
    assert 0.88 < np.mean((lows < plain.mean()) & (plain.mean() < highs)) < 1


def test_a_gap_is_sharper_than_a_gain_and_no_matter_of_the_reference(tmp_path):
    policies = ["threshold", "clairvoyant"]
    bench.benchmark("block", policies, episodes=32, out=tmp_path, **BOUND)
    result = bench.load(tmp_path)
    other = bench.benchmark("block", policies, episodes=32, reference="lq", **BOUND)
    row = result.summary.loc["threshold"]
    assert other.summary.loc["threshold", "gain"] != pytest.approx(row["gain"])
    assert other.gap("threshold") == pytest.approx(tuple(row[GAPS]))
    assert row["gap_high"] - row["gap"] < (row["gain_high"] - row["gain"]) / 5
    assert np.isnan(result.gap("clairvoyant")).all()
    assert f"It is {row['gap']:.2f} below the certified bound (95%" in benchmark_text.answer(result)


def test_a_users_policy_has_the_same_gap_however_it_is_played():
    policy = baselines.make("lq", "block")
    entries = {
        "function": lambda observation: policy.predict(observation)[0],
        "wrapped": bench.Wrapped(policy, gym.wrappers.RecordEpisodeStatistics),
        "seeds": ["lq", "threshold"],
        **{name: name for name in ("lq", "threshold")},
    }
    gaps = bench.benchmark("block", entries, episodes=4, seed=7, **BOUND).summary["gap"]
    assert gaps[["function", "wrapped"]].tolist() == pytest.approx([gaps["lq"]] * 2, rel=1e-4)
    assert gaps["seeds"] == pytest.approx(gaps[["lq", "threshold"]].mean())


def test_a_folder_that_was_played_without_the_bound_gives_the_same_gaps(tmp_path):
    study = partial(bench.benchmark, "block", "threshold", episodes=4, ceiling=False)
    with pytest.raises(ValueError, match="bound=True"):
        study(out=tmp_path).gap("threshold")
    assert study(out=tmp_path, bound=True).gap("threshold") == study(bound=True).gap("threshold")


def test_sddps_gap_counts_the_error_of_its_three_passes(short, sddp_bound):
    study = partial(bench.benchmark, short, "small-battery", episodes=8, **BOUND)
    result = study()
    gain, _, gain_high = result.difference("small-battery")
    gap, _, high = result.gap("small-battery")
    assert gap == pytest.approx(sddp_bound.gain - gain)
    assert high - gap == pytest.approx(np.hypot(gain_high - gain, 4.3027 * 30), rel=1e-5)
    assert study(reference="bid-forecast").gap("small-battery") == result.gap("small-battery")


def test_the_certified_gain_under_another_reference_is_no_matter_of_the_seeds(short, sddp_bound):
    def certified(reference, seed=0):
        options = {"episodes": 2, "seed": seed, "reference": reference, **BOUND}
        return bench.benchmark(short, "small-battery", **options).bound

    # With no battery, small-battery is the newsvendor.
    assert certified("small-battery") == pytest.approx(certified("newsvendor"))
    found = certified("bid-forecast")
    assert certified("bid-forecast", seed=50) == found
    bare = short.without_battery()
    lead = bench.benchmark(bare, "bid-forecast", episodes=2048, ceiling=False).gains.mean().item()
    assert 30 < found["error"] < abs(lead) / 4
    assert found["gain"] == pytest.approx(sddp_bound.gain - lead, abs=3 * found["error"])


def test_a_fitted_generator_of_ones_own_gets_a_bound_at_each_point_of_a_sweep(monkeypatch):
    coarse = partial(baselines.optimal_bound, updates=2, episodes=4)
    monkeypatch.setattr(baselines, "optimal_bound", coarse)
    scenario = ws.load_scenario("dk1", episode_steps=72)
    sweep = bench.sweep(scenario, {"capacity": [20, 40]}, "bid-forecast", episodes=3, **BOUND)
    for result in sweep.results:
        assert result.bound["gain"] == pytest.approx(coarse(result.scenario).gain)
        assert (result.metrics.loc["bid-forecast", "gap"] > 0).all()


def test_what_has_no_bound_is_refused_before_any_is_looked_for(short, monkeypatch):
    with pytest.raises(ValueError, match="fitted on episodes from there on"):
        bench.benchmark("block", "lq", seed=2**62, **BOUND)
    monkeypatch.setattr(baselines, "optimal_bound", None)
    with pytest.raises(ValueError, match="not on given ones"):
        bench.benchmark(short, "lq", episodes=[short.sample(0)], **BOUND)
    with pytest.raises(ValueError, match="Did you mean 'mpc'"):
        bench.benchmark(short, "mcp", **BOUND)
