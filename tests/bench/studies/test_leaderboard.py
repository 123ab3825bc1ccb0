import json
import warnings
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import agents
import baselines
import wind_storage_bench as bench
import wind_storage_env as ws
from baselines.policies.lq import TUNED_WEIGHTS
from wind_storage_bench.reports.pages.leaderboard import section, update_page
from wind_storage_bench.studies import leaderboard as study

EPISODES = 16


@pytest.fixture(scope="module")
def board():
    class Doubtful:
        predict = baselines.make("newsvendor", "block").predict

        def for_scenario(self, scenario):
            warnings.warn("its cuts have not converged", stacklevel=1)
            return self

    guests = {"pair": ["lq", "threshold"], "doubtful": Doubtful()}
    with pytest.MonkeyPatch.context() as patch, pytest.warns(UserWarning, match="converged"):
        patch.setattr(baselines, "default_policies", lambda _: ["lq", "threshold", "clairvoyant"])
        return study.leaderboard("block", guests, episodes=EPISODES)["block"]


def test_the_csv_has_each_score_by_training_seed_and_episode(board, tmp_path):
    update_page(tmp_path / "page.md", {"block": board})
    table = pd.read_csv(tmp_path / "scores/block.csv")
    assert list(table) == ["policy", "seed", "episode", "score", "gain"]
    means = table.groupby("policy")["gain"].mean()
    np.testing.assert_allclose(means[board.summary.index], board.summary["gain"], atol=0.005)

    scores = table.set_index(["policy", "seed", "episode"])["score"]
    alone = ws.rollout("block", agents.load("sac", "block", seed=2), seed=5).score
    assert scores["sac", 2, 5] == pytest.approx(alone, abs=0.01)
    assert scores["sac"].unstack().shape == (3, EPISODES)
    assert scores["pair"][1].tolist() == scores["threshold"][0].tolist()


def test_an_agents_row_tells_its_training_and_every_row_its_gap(board):
    trained = [agents.load("ppo", "block", seed=seed) for seed in range(3)]
    row = board.summary.loc["ppo"]
    assert row["training_steps"] == np.mean([agent.curve["steps"][-1] for agent in trained])
    seconds = np.mean([agent.curve["seconds"][-1] for agent in trained])
    assert row["training_seconds"] == pytest.approx(seconds, abs=0.01)
    lines = {line.split("`")[1]: line for line in section(board).split("\n| ")[3:]}
    assert lines["ppo"].endswith(f"| {seconds:.0f} s |") and lines["lq"].endswith("|  |  |")
    assert f"| {row['gap']:.2f} ± {row['gap_high'] - row['gap']:.2f} |" in lines["ppo"]
    assert board.summary["gap"].drop("clairvoyant").gt(0).all()
    json.dumps(board.to_dict(), allow_nan=False)


def test_ties_are_those_of_a_paired_t_test(board):
    gains = board.scores["gain"].groupby(["policy", "episode"]).mean()
    names = board.summary.index
    expected = [
        (upper, lower)
        for upper, lower in pairwise(names)
        if not stats.ttest_rel(gains[upper], gains[lower]).pvalue < 0.05
    ]
    assert board.ties == expected and 0 < len(expected) < len(names) - 1
    assert "`{}` and `{}`".format(*expected[0]) in section(board)


def test_a_policys_warning_stands_under_the_board(board):
    assert "\n\nWarning: its cuts have not converged\n\n" in section(board)


@pytest.mark.parametrize("name", ["pjm-blocks", "dk1"])
def test_no_baseline_is_left_out_or_untuned(name):
    rows = study.built_in_rows(name, ws.load_scenario(name))
    assert {"lq", f"lq:level_weight={TUNED_WEIGHTS[name]:g}", "schedule"} <= rows.keys()
    assert ("sddp" in rows) == (name == "pjm-blocks")


def test_time_that_went_to_other_processes_is_not_a_policys(short, monkeypatch):
    class Clocks:  # on a machine that gives this process no CPU at all
        process_time = staticmethod(lambda: 1.0)
        perf_counter = iter(range(1000)).__next__

    study_of_one = {"episodes": 1, "ceiling": False}
    assert bench.benchmark(short, "lq", **study_of_one).summary["seconds_per_decision"].item() > 0
    monkeypatch.setattr("wind_storage_bench.measuring.metrics.time", Clocks)
    assert bench.benchmark(short, "lq", **study_of_one).summary["seconds_per_decision"].item() == 0
