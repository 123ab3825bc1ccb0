"""A gain above the certified bound, and any penalty, are warned of wherever results are shown."""

import json
from dataclasses import replace

import numpy as np
import pytest

import wind_storage_bench as bench
from wind_storage_bench.reports.pages import leaderboard
from wind_storage_bench.reports.text import benchmark as benchmark_text
from wind_storage_bench.results.leaderboard import Board

pytestmark = pytest.mark.usefixtures("no_report")


@pytest.fixture(scope="module")
def honest():
    return bench.benchmark("block", ["threshold", "lq", "clairvoyant"], episodes=64, bound=True)


def with_bound_below(result, errors):
    """The same scores, under a bound that is so many standard errors below threshold's gain."""
    gains = result.gains["threshold"]
    bound = result.bound | {"gain": gains.mean() - errors * gains.sem()}
    return replace(result, bound=bound)


def test_neither_luck_nor_the_clairvoyant_raises_an_alarm(honest):
    assert honest.summary["gain_low"]["clairvoyant"] > honest.bound["gain"]
    lucky = with_bound_below(honest, 2.5).with_policy_warnings()
    assert lucky.summary["gain_low"]["threshold"] > lucky.bound["gain"]
    assert honest.warnings == lucky.warnings == []
    assert np.isfinite(lucky.gap("threshold")).all()


def test_a_stored_gain_surely_above_the_bound_has_a_warning_and_no_gap(honest, tmp_path):
    stored = with_bound_below(honest, 4).to_dict()
    assert stored["warnings"] == []
    (tmp_path / "result.json").write_text(json.dumps(stored))
    result = bench.load(tmp_path)
    (warning,) = result.warnings
    assert warning.startswith("threshold gains") and "driver.future" in warning
    withheld = ["gap", "gap_low", "gap_high", "share_of_bound"]
    assert result.summary.loc["threshold", withheld].isna().all()
    assert result.summary.loc["lq", withheld].notna().all()
    assert benchmark_text.answer(result).startswith("lq gains")
    board = Board.of("block", result, {"both": ["threshold", "lq"]})
    assert board.summary.loc["both", withheld].isna().all()
    assert warning in leaderboard.section(board)


def overbid(observation):
    return np.array([1.0, 0.0])


def test_a_penalty_is_warned_of_with_its_amount(short):
    scenario = short.replace(trade_limit=30, breach_penalty=100)
    result = bench.benchmark(scenario, {"overbid": overbid}, episodes=2, ceiling=False)
    energy = result.summary["unhonoured_energy"]["overbid"]
    assert energy > 10
    assert result.warnings[0].startswith(f"overbid pays {100 * energy:,.0f} USD in penalties")
    assert result.notes[0] == result.warnings[0]


def test_a_sweep_warns_of_a_policys_penalties_once_at_its_worst_point(short, tmp_path):
    grid = {"trade_limit": [35, 30, 1000]}
    bench.sweep(short, grid, {"overbid": overbid}, episodes=2, ceiling=False, out=tmp_path)
    sweep = bench.load(tmp_path)
    (warning,) = (text for text in sweep.warnings if "overbid pays" in text)
    assert warning.startswith("At trade_limit=30, the worst of 2 such points: overbid pays")
    assert sweep.results[2].warnings == []
    assert set(sweep.notes) == set(sweep.warnings)
