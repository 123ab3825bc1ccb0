"""The closed forms against independent computations."""

from dataclasses import replace

import pytest
from simulated import agrees, scores

import baselines
import wind_storage_env as ws
from baselines.bounds.closed_forms import newsvendor_score

AUCTION = {"lead": 14, "count": 24, "gate": 10}


def test_the_marginal_value_meets_its_closed_form():
    beta, forward, buy, sell = 0.99, 40.872, 82.314, 20.5785
    q = (forward - beta**4 * sell) / (beta**4 * (buy - sell))
    charged_at_once = -sell + beta**4 * q * buy + beta**5 * q * (1 - q) * (buy - sell) / (1 - beta)
    assert charged_at_once == pytest.approx(1353.3, abs=0.1)
    # The optimum puts the first charge off until the step before the first delivery.
    expected = charged_at_once + sell * (1 - beta**3)
    assert baselines.marginal_value("pjm-constant") == pytest.approx(expected, abs=0.01)
    assert baselines.marginal_value("pjm-constant", as_printed=True) == pytest.approx(
        1359.4, abs=0.05
    )


@pytest.mark.parametrize(
    ("name", "overrides"),
    [
        ("pjm-constant", {}),
        ("pjm-blocks", {}),
        ("pjm-blocks", {"charge_efficiency": 0.67, "discharge_efficiency": 0.6, "retention": 0.9}),
        ("pjm-hourly", {"ramp": 1, **AUCTION}),
    ],
)
def test_theorem_1_program1_tends_to_the_marginal_value(name, overrides):
    scenario = ws.load_scenario(name, episode_steps=144, **overrides)
    base, slope = (
        scores(scenario.without_battery(), "newsvendor", 300),
        baselines.marginal_value(scenario, steps=144),
    )
    per_mwh = {
        c: (scores(scenario.replace(capacity=c), "program1", 300) - base) / c for c in (0.05, 100)
    }
    assert agrees(per_mwh[0.05], slope)
    assert per_mwh[100].mean() < 0.9 * slope


@pytest.mark.parametrize("overrides", [{}, AUCTION, {"block": 3, "lead": 2}])
def test_the_newsvendors_expected_score_is_its_mean_in_simulation(overrides):
    scenario = ws.load_scenario("pjm-hourly", capacity=0, episode_steps=100, **overrides)
    assert agrees(scores(scenario, "newsvendor", 1500), newsvendor_score(scenario))


@pytest.mark.parametrize(("low", "high"), [(-200, 200), (-300, 50), (-300, -100)])
def test_the_newsvendors_expected_score_holds_where_the_wind_can_be_a_load(low, high):
    scenario = ws.load_scenario("pjm-constant", capacity=0, episode_steps=8)
    scenario = scenario.replace(driver=replace(scenario.driver, wind_low=(low,), wind_high=(high,)))
    assert agrees(scores(scenario, "newsvendor", 4000), newsvendor_score(scenario))


def test_the_upper_bound_is_nearly_reached_by_a_small_battery_and_by_a_clairvoyant_large_one():
    small, large = (ws.load_scenario("pjm-blocks", capacity=c) for c in (10, 500))
    bare = small.without_battery()
    gains = scores(small, "program1", 64) - scores(bare, "newsvendor", 64)
    room = baselines.upper_bound(small) - baselines.upper_bound(bare)
    assert 0.9 * room < gains.mean() < room + 3 * gains.std() / 8
    assert baselines.linear_bound(small) == pytest.approx(864_500 + 15_000, abs=2000)
    assert agrees(scores(large, "clairvoyant", 64), baselines.upper_bound(large), 1500)


def test_a_clairvoyant_with_an_endless_battery_comes_close_to_lemma_1():
    ideal = {"charge_efficiency": 1, "discharge_efficiency": 1, "discount": 1}
    scenario = ws.load_scenario("pjm-constant", capacity=1e6, **ideal)
    per_step = scores(scenario, "clairvoyant", 64) / scenario.steps
    assert agrees(per_step, baselines.infinite_battery_bound(scenario))


def test_the_marginal_value_refuses_an_import_limit_that_a_load_fills():
    scenario = ws.load_scenario("pjm-constant", import_limit=0)
    scenario = scenario.replace(driver=replace(scenario.driver, wind_low=(-100,)))
    with pytest.raises(ValueError, match="import_limit"):
        baselines.marginal_value(scenario)


def test_assumption_1_is_checked():
    scenario = ws.load_scenario("pjm-constant")
    assert not any(baselines.assumption_breaks(scenario).values())
    risky = scenario.replace(
        driver=replace(scenario.driver, forward_mean=(82.314 * 0.99**4,), forward_std=(1,))
    )
    assert baselines.assumption_breaks(risky)["above_buy"] == pytest.approx(0.5, abs=0.03)
