"""The certified bound against independent computations."""

import re
import warnings
from dataclasses import replace

import manual
import numpy as np
import pytest
from simulated import agrees, scores

import baselines
import wind_storage_env as ws
from baselines.bounds.closed_forms import newsvendor_score
from baselines.sddp import value_iteration


def test_the_bound_at_lead_1_is_exact_dynamic_programming():
    scenario = ws.load_scenario(
        "pjm-constant",
        lead=1,
        episode_steps=12,
        ramp=0.5,
        charge_efficiency=0.9,
        discharge_efficiency=0.9,
    )
    levels, contracts = np.linspace(0, 200, 81), np.append(0, np.linspace(100, 350, 51))
    wind = 18.425 + 400.646 * (np.arange(60) + 0.5) / 60
    move = levels - levels[:, None]
    imbalance = wind - np.maximum(move / 0.9, move * 0.9)[:, :, None, None] - contracts[:, None]
    profit = (
        np.minimum(82.314 * imbalance, 20.5785 * imbalance)
        - 1e9 * (abs(move) > 100.001)[:, :, None, None]
    )
    later = np.zeros(81)  # the value after a step, by the level, with the best contract signed
    for _ in range(12):
        value = (profit + later[:, None, None]).max(1).mean(2)
        later = (40.872 * contracts + 0.99 * value).max(1)
    bound = baselines.optimal_bound(scenario, cuts=300, samples=256, updates=1)
    assert bound.value == pytest.approx(value[0, 0], rel=1.5e-3)
    assert agrees(scores(scenario, "sddp", 2000, cuts=300, samples=256), value[0, 0], 300)


def test_the_bound_with_no_battery_or_a_small_one_is_the_closed_form():
    scenario = ws.load_scenario("pjm-blocks", lead=2, episode_steps=40)
    none, small = (
        baselines.optimal_bound(scenario.replace(capacity=c), cuts=400, samples=128, updates=1)
        for c in (0, 4)
    )
    assert none.value == pytest.approx(newsvendor_score(scenario), rel=5e-4)
    assert 0 < none.error < 5e-4 * none.value
    assert (small.value - none.value) / 4 == pytest.approx(
        baselines.marginal_value(scenario, steps=40), rel=0.04
    )


def test_cuts_are_saved_and_reused_and_training_shows_the_gap_closing(monkeypatch, capsys):
    scenario = ws.load_scenario("pjm-blocks", lead=2, episode_steps=30, capacity=99)
    bound = baselines.optimal_bound(scenario, cuts=160, samples=16, updates=1, progress=True)
    gaps = [upper - simulated for _, upper, simulated, _ in bound.history]
    assert gaps[-1] < gaps[0] / 2
    assert capsys.readouterr().err.count("simulated") == 3
    monkeypatch.setattr(value_iteration, "_train", None)
    assert baselines.optimal_bound(scenario, cuts=160, samples=16, updates=1) == bound
    assert baselines.make("sddp", scenario, cuts=160, samples=16).cuts.shape == (4, 4, 160)
    with pytest.raises(TypeError):
        baselines.make("sddp", scenario.replace(capacity=98), cuts=160, samples=16)


def test_the_penalised_clairvoyant_stands_alone_where_sddp_does_not_apply():
    auction = ws.load_scenario("pjm-hourly", lead=3, count=4, episode_steps=24, export_limit=50)
    negative = ws.load_scenario("pjm-constant", lead=2, episode_steps=12)
    negative = negative.replace(driver=replace(negative.driver, sell_mean=(-5,)))
    for scenario in (auction, negative):
        bound = baselines.optimal_bound(scenario, updates=60, episodes=200)
        assert (bound.method, bound.history) == ("penalised clairvoyant", ())
        base = scores(scenario.without_battery(), "newsvendor", 100)
        gains = [scores(scenario, name, 100) - base for name in ("small-battery", "clairvoyant")]
        assert gains[0].mean() < bound.gain < gains[1].mean()
        assert bound.gain_error < bound.error


def test_sddp_warns_where_its_cuts_have_not_converged():
    with warnings.catch_warnings(action="error"):
        baselines.make("sddp", ws.load_scenario("pjm-blocks", lead=1), cuts=200, samples=16)
        with pytest.raises(UserWarning, match="has not converged"):
            baselines.make("sddp", ws.load_scenario("pjm-blocks", lead=8), cuts=200, samples=16)


def test_the_certified_gain_holds_where_the_wind_can_change_sign():
    scenario = ws.load_scenario("pjm-constant", lead=2, episode_steps=12, capacity=20)
    scenario = scenario.replace(driver=replace(scenario.driver, wind_low=(-200,), wind_high=(200,)))
    bound = baselines.optimal_bound(scenario, cuts=128, samples=128, updates=1)
    base = scores(scenario.without_battery(), "newsvendor", 1000)
    gains = scores(scenario, "sddp", 1000, cuts=128, samples=128) - base
    assert agrees(gains, bound.gain, 3 * bound.error + 0.05 * bound.gain)


def test_the_manuals_table_gives_the_shipped_bounds():
    page = manual.prose(manual.ROOT / "docs" / "bounds.md")
    row = r"^\| `([\w-]+)` \| (SDDP|penalised clairvoyant) \| ([\d,.]+) \| ([\d,.]+) \|"
    rows = re.findall(row, page, re.MULTILINE)
    shipped = (manual.ROOT / "baselines" / "bounds" / "shipped").glob("*.npz")
    assert sorted(name for name, *_ in rows) == sorted(path.stem for path in shipped)
    for name, method, *figures in rows:
        gain, error = (float(figure.replace(",", "")) for figure in figures)
        bound = baselines.optimal_bound(name)
        assert method.lower() == bound.method
        # The page rounds the error to one or two digits, and the gain to match.
        assert error == pytest.approx(bound.gain_error, rel=0.2), name
        assert gain == pytest.approx(bound.gain, abs=bound.gain_error / 5), name
