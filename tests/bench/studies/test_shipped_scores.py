"""The scores that ship with the package are those of today's code, and the docs show them."""

import json
import shutil
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import baselines
import wind_storage_bench as bench
import wind_storage_env as ws
from wind_storage_bench.reports.pages import leaderboard as pages
from wind_storage_bench.results import leaderboard as results
from wind_storage_bench.results.leaderboard import PROTOCOL, Board, controlled
from wind_storage_bench.selection.episodes import Weeks
from wind_storage_bench.selection.policy_loading import prepare
from wind_storage_bench.studies import leaderboard as study
from wind_storage_env.scenarios.files import to_dict

ROOT = Path(__file__).parents[3]
REMEDY = "see 'When the code changes' in docs/leaderboard.md"
# The rows that are simulated again, beside the reference. Each baseline is on a board that is
# quick for it. An agent's weights are the same on every episode, so one seed on one will do.
SAMPLE = {
    "pjm-blocks": ["small-battery", "program1", "lq", "mpc", "pathwise"],
    "pjm-hourly": ["lq:level_weight=16", "ppo"],
    "dk1": ["schedule", "steering", "sac", "stock-wrapped-ppo"],
    "dk2": ["schedule", "ppo"],
    "be": ["steering"],
    "block": ["threshold", "stochastic-mpc", "clairvoyant", "sac"],
    "building": ["pathwise"],
    "pjm-2004": ["ppo"],
    "dk1-2021": ["pathwise"],
    "be-2025": ["schedule", "steering"],
    "be-2025-real-time": ["pathwise"],
    "ercot-2024": ["schedule"],
}


@pytest.fixture(scope="module")
def boards():
    return study.leaderboard()


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """A copy of the shipped scores, for the tests that rewrite them."""
    folder = shutil.copytree(results.FOLDER, tmp_path / "scores")
    monkeypatch.setattr(results, "FOLDER", folder)
    return folder


def first_score(board, scenario, entry):
    """The score of the first episode; of a long period, that of its first week."""
    policy = prepare(entry, scenario, 0).policy
    episode = scenario.sample(0)
    if board.study["episodes"] > 1:
        return ws.rollout(scenario, policy, episode=episode).score
    week = Weeks.covering([0], [len(episode)], scenario.step_hours).edges[1]
    # No policy looks three days ahead, so none notices in that week that the period is cut short.
    run = ws.rollout(scenario, policy, episode=episode[: week + 3 * scenario.day_steps])
    return run.by_delivery()["profit"][:week].sum()


@pytest.mark.filterwarnings("ignore:This .* agent was not trained")
@pytest.mark.parametrize("name", PROTOCOL)
def test_a_sample_of_each_board_is_simulated_again(boards, name, request):
    board = boards[name]
    settings = dict(board.study["scenario"])
    if settings.pop("fingerprint", None) and settings["driver"]["kind"] == "record":
        request.getfixturevalue("data")
    scenario = study.board_scenario(name)
    assert json.loads(json.dumps(to_dict(scenario))) == settings, REMEDY
    assert board.study["episodes"] == PROTOCOL[name][1]
    if board.bound:
        assert board.bound["gain"] == baselines.optimal_bound(scenario).gain, REMEDY

    rows = study.built_in_rows(name, scenario)
    assert rows.keys() == board.rows.keys(), REMEDY
    for label, row in board.rows.items():  # an agent that is trained again takes another time
        assert study.trainings(list(rows[label]), scenario) == row.trainings, REMEDY

    sample = [(board.reference, scenario.without_battery(), board.study["reference"])]
    for label in SAMPLE[name]:
        row, entries = board.rows[label], list(rows[label])
        # Weekly sums are kept for the mean of the training seeds.
        sample.append((row, scenario, *(entries if board.study["episodes"] == 1 else entries[:1])))
    for row, simulated, *entries in sample:
        kept = row.scores[0][0] if board.study["episodes"] > 1 else row.weekly[0]
        now = np.mean([first_score(board, simulated, entry) for entry in entries])
        assert now == pytest.approx(kept, rel=1e-5, abs=0.011), f"{entries}: {REMEDY}"


def test_the_docs_have_what_the_command_writes(boards, tmp_path, monkeypatch):
    monkeypatch.setattr(pages, "learning_curves", lambda _: None)
    monkeypatch.setattr(pages.style, "render", lambda *_: b"")
    for file, update in [
        ("docs/leaderboard.md", pages.update_page),
        ("README.md", pages.update_overview),
    ]:
        copy = Path(shutil.copy(ROOT / file, tmp_path))
        update(copy, boards)
        assert copy.read_text("utf-8") == (ROOT / file).read_text("utf-8"), REMEDY
    assert all((ROOT / "docs/images" / each.name).exists() for each in tmp_path.glob("images/*"))


def test_an_added_policy_is_all_that_is_simulated_and_gets_a_benchmarks_figures(
    scratch, monkeypatch, undrawn
):
    monkeypatch.setitem(PROTOCOL, "block", ("Block", 8))
    monkeypatch.setattr(baselines, "default_policies", lambda _: ["lq", "clairvoyant"])
    monkeypatch.setattr(study.agents, "shipped", lambda *_, **__: {})
    study.leaderboard("block", rerun=["all"])
    whole = bench.benchmark("block", ["threshold", "lq"], episodes=8, bound=True)
    before = (scratch / "block.json").read_bytes()

    board = study.leaderboard("block", {"mine": "threshold"}, out=scratch / "out")["block"]
    simulated = bench.load(scratch / "out/block").metrics.index.unique("policy")
    assert set(simulated) == {"mine", "(no battery)"}
    figures = ["gain", "gain_low", "gain_high", "gap", "gap_low", "gap_high"]
    figures += ["share_of_clairvoyant", "share_of_bound"]
    for row, label in {"mine": "threshold", "lq": "lq"}.items():
        expected = whole.summary.loc[label, figures]
        np.testing.assert_allclose(board.summary.loc[row, figures], expected, atol=0.01)
    assert (scratch / "block.json").read_bytes() == before

    stale = Board.shipped("block")
    wrong = replace(stale.rows["lq"], scores=[[0.0] * 8])
    replace(stale, rows=stale.rows | {"lq": wrong, "clairvoyant": wrong}).ship()
    rows = study.leaderboard("block", rerun=["lq"])["block"].rows
    assert rows["lq"].scores == stale.rows["lq"].scores and rows["clairvoyant"] == wrong

    replace(stale, reference=wrong).ship()
    with pytest.raises(ValueError, match=r"other episodes.*--rerun all"):
        study.leaderboard("block", "threshold")


def test_intervals_over_weeks_are_a_benchmarks(data):
    with warnings.catch_warnings(action="ignore"):
        result = bench.benchmark("pjm-2004", "lq", episodes=PROTOCOL["pjm-2004"][1], ceiling=False)
    row = Board.shipped("pjm-2004").summary.loc["lq", ["gain", "gain_low", "gain_high"]]
    np.testing.assert_allclose(row, result.difference("lq"), atol=0.5)


def test_without_the_bound_there_is_no_gap_and_no_sddp(boards):
    board = study.leaderboard("pjm-hourly", bound=False)["pjm-hourly"]
    assert "sddp has not converged" in pages.caption(boards["pjm-hourly"])
    assert "sddp" not in pages.section(board) and "gap" not in board.summary


def test_what_would_spoil_the_shipped_scores_is_refused(scratch):
    with pytest.raises(ValueError, match="leave out --policies, --episodes"):
        study.leaderboard("block", rerun=["all"], episodes=2)
    with pytest.raises(ValueError, match="Did you mean 'threshold'"):
        study.leaderboard("block", rerun=["treshold"])
    (scratch / "block.json").write_text('{"format": 2}')
    with pytest.raises(ValueError, match="has format 2"):
        study.leaderboard("block")


def test_a_control_variate_gives_the_intercept_of_a_regression_and_its_error():
    rng = np.random.default_rng(0)
    control = rng.exponential(size=20) - 1
    gains = 5 + 40 * control + rng.normal(size=20)
    line = stats.linregress(control, gains)
    corrected = controlled(gains, control)
    assert corrected.mean() == pytest.approx(line.intercept)
    assert stats.sem(corrected) == pytest.approx(line.intercept_stderr)


def test_the_corrected_gain_agrees_with_the_bound_less_the_gap(boards):
    """Those are two estimates of one expectation, by different means."""
    board = boards["dk2"]
    row = board.summary.loc["mpc"]
    assert row["gain_low"] < board.bound["gain"] - row["gap"] < row["gain_high"]
    assert row["gain_high"] - row["gain"] < 20_000
