"""LQ control, the closed forms and the certified bound, against independent computations."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from scipy.linalg import solve_discrete_are
from scipy.optimize import linprog
from strategies import seeds

import baselines
import wind_storage_env as ws
from baselines import lq
from baselines.bounds import newsvendor_score
from baselines.penalised import penalised_scores
from baselines.sddp import cuts, cyclic
from wind_storage_env.simulation.playing import play

AUCTION = {"lead": 14, "count": 24, "gate": 10}


def scores(scenario, name, count, **options):
    drawn = [scenario.sample(i) for i in range(count)]
    return np.array(
        [r.score for r in play(scenario, baselines.make(name, scenario, **options), drawn)]
    )


def agrees(sample, expected, slack=0.0):
    return abs(sample.mean() - expected) < 3.5 * sample.std(ddof=1) / len(sample) ** 0.5 + slack


def test_one_phase_equals_scipys_riccati_solution():
    model = lq.Model(ws.load_scenario("pjm-constant"))
    stage, x, u, root = model.stages[0], slice(0, 5), slice(7, 9), 0.99**0.5
    a, b = root * stage.transition[x, x], root * stage.transition[x, u]
    expected = solve_discrete_are(a, b, stage.cost[x, x], stage.cost[u, u], s=stage.cost[x, u])
    assert model.values[0][x, x] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(("name", "overrides"), [("pjm-blocks", {}), ("pjm-hourly", AUCTION)])
def test_the_lq_value_is_what_its_model_costs_in_simulation(name, overrides):
    model, rng = lq.Model(ws.load_scenario(name, **overrides)), np.random.default_rng(0)
    y, cost = np.tile(np.eye(len(model.values[0]))[-1], (400, 1)), np.zeros(400)
    for t in range(1200):
        k = t % len(model.stages)
        stage = model.stages[k]
        seen = np.insert(y, -1, rng.normal(stage.wind_mean, stage.wind_variance**0.5, 400), axis=1)
        z = np.hstack([seen, seen @ model.gains[k].T])
        cost, y = cost + 0.99**t * ((z @ stage.cost) * z).sum(1), z @ stage.transition.T
    assert agrees(cost, model.values[0][-1, -1])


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


def test_the_upper_bound_is_the_lesser_of_the_tangent_and_the_clairvoyant():
    small, large = (ws.load_scenario("pjm-blocks", capacity=c) for c in (10, 500))
    assert baselines.upper_bound(small) == baselines.linear_bound(small)
    assert baselines.linear_bound(small) == pytest.approx(864_500 + 15_000, abs=2000)
    assert agrees(scores(large, "clairvoyant", 64), baselines.upper_bound(large), 1500)
    assert baselines.infinite_battery_bound("pjm-constant") == pytest.approx(218.748 * 40.872)


def test_assumption_1_is_checked():
    scenario = ws.load_scenario("pjm-constant")
    assert not any(baselines.assumption_breaks(scenario).values())
    risky = scenario.replace(
        driver=replace(scenario.driver, forward_mean=(82.314 * 0.99**4,), forward_std=(1,))
    )
    assert baselines.assumption_breaks(risky)["above_buy"] == pytest.approx(0.5, abs=0.03)


@given(seeds)
def test_the_small_simplex_equals_highs(seed):
    rng = np.random.default_rng(seed)
    planes, lines = rng.normal(0, 5, (3, 150)).round(seed % 3), rng.normal(0, 5, (4, 2))
    box = (0.0, float(seed % 4), -1.0, 2.0)
    found = cuts.best_decision(
        planes, planes[0].copy(), 0.9, lines, 1.5, box, cuts.new_basis(), cuts.new_shortlist()
    )
    rows = [[-s, 0, 1, 0] for s in lines[:, 1]] + [[-a, -b, 0, 1] for a, b in planes[1:].T]
    expected = linprog(
        [0, -1.5, -1, -0.9],
        rows,
        [*lines[:, 0], *planes[0]],
        bounds=[box[:2], box[2:], (None, None), (None, None)],
    )
    assert found[2] == pytest.approx(-expected.fun, abs=1e-7)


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
    bound = baselines.optimal_bound(scenario, cuts=300, samples=256)
    assert bound.value == pytest.approx(value[0, 0], rel=1.5e-3)
    assert agrees(scores(scenario, "sddp", 2000, cuts=300, samples=256), value[0, 0], 300)


def test_the_bound_with_no_battery_or_a_small_one_is_the_closed_form():
    scenario = ws.load_scenario("pjm-blocks", lead=2, episode_steps=40)
    none, small = (
        baselines.optimal_bound(scenario.replace(capacity=c), cuts=400, samples=128) for c in (0, 4)
    )
    assert none.value == pytest.approx(newsvendor_score(scenario), rel=5e-4)
    assert 0 < none.error < 5e-4 * none.value
    assert (small.value - none.value) / 4 == pytest.approx(
        baselines.marginal_value(scenario, steps=40), rel=0.04
    )


def test_cuts_are_saved_and_reused_and_training_shows_the_gap_closing(monkeypatch, capsys):
    scenario = ws.load_scenario("pjm-blocks", lead=2, episode_steps=30, capacity=99)
    bound = baselines.optimal_bound(scenario, cuts=160, samples=16, progress=True)
    gaps = [upper - simulated for _, upper, simulated, _ in bound.history]
    assert gaps[-1] < gaps[0] / 2
    assert capsys.readouterr().err.count("simulated") == 3
    monkeypatch.setattr(cyclic, "_train", None)
    assert baselines.optimal_bound(scenario, cuts=160, samples=16) == bound
    assert baselines.make("sddp", scenario, cuts=160, samples=16).cuts.shape == (4, 4, 160)
    with pytest.raises(TypeError):
        baselines.make("sddp", scenario.replace(capacity=98), cuts=160, samples=16)


def test_the_penalised_clairvoyant_lies_between_a_real_policy_and_the_clairvoyant():
    scenario = ws.load_scenario("pjm-hourly", episode_steps=96)
    drawn = [scenario.sample(i) for i in range(64)]
    charged = penalised_scores(scenario, drawn, np.random.default_rng(0))
    above, below = scores(scenario, "clairvoyant", 64), scores(scenario, "stochastic-mpc", 64)
    for gap in (above - charged, charged - below):
        assert gap.mean() > 3 * gap.std(ddof=1) / 8
