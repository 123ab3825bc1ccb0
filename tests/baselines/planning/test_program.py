"""The cvxpy program: its reuse for problems of one shape, and its rule for ties."""

from dataclasses import replace

import numpy as np
import pytest
from strategies import priced, with_capacity_prices

import baselines
import wind_storage_env as ws
from baselines.planning import parametric, program
from baselines.planning.problem import Problem, SolverError
from baselines.planning.solvers import backward_recursion
from baselines.policies import schedule

INTERIOR_POINT = {"output_flag": False, "solver": "ipm", "presolve": "on"}


def with_reserve(**settings):
    scenario = with_capacity_prices(ws.load_scenario("dk1", episode_steps=72))
    return scenario.replace(ramp=1, power=50, min_contract=-50, ancillary_limit=20, **settings)


def known_prices(prices, **settings):
    """The problem of a battery of 1 MWh with no losses and no plant."""
    ideal = {"charge_efficiency": 1, "discharge_efficiency": 1, "ramp": 1, "discount": 1}
    scenario = ws.load_scenario("pjm-constant", capacity=1, lead=1, **ideal, **settings)
    prices = np.array(prices, float)
    return Problem.of_episode(scenario, ws.Episode(0 * prices, prices, prices, prices))


def test_a_reused_program_keeps_nothing_of_an_earlier_problem(monkeypatch):
    scenario = with_reserve(export_limit=60, import_limit=30, trade_limit=40, curtail=True)
    scenario = scenario.replace(count=6, block=4, ancillary_block=2, discount=0.99)
    problems = [
        replace(
            Problem.of_episode(scenario, priced(scenario.sample(seed), seed)),
            level=20.0 * seed,
            due=np.arange(72.0) * seed,
            end_price=15.0 * seed,
        )
        for seed in range(4)
    ]
    expected = [program.Program(problem).plan(problem) for problem in problems]
    program.solve(problems[1])
    program.solve(problems[1])
    monkeypatch.delattr(program, "Program")  # so nothing more is compiled
    for problem, afresh in zip(problems, expected, strict=True):
        plan = program.solve(problem)
        assert plan.value == pytest.approx(afresh.value, rel=1e-9)
        assert plan.levels == pytest.approx(afresh.levels, abs=1e-6)


def test_other_settings_get_another_program():
    for capacity in (1, 1, 1, 0.5, 0.5, 0.5):
        problem = known_prices([10, 30])
        problem = replace(problem, scenario=problem.scenario.replace(capacity=capacity))
        assert program.solve(problem).value == 20 * capacity


def test_another_degradation_cost_needs_no_new_program(monkeypatch):
    for _ in range(2):
        program.solve(known_prices([10, 30]))
    monkeypatch.delattr(program, "Program")
    for cost in (4, 0, 25):
        assert program.solve(known_prices([10, 30], cycle_cost=cost)).value == max(20 - cost, 0)


@pytest.mark.parametrize("planner", [backward_recursion, program], ids=["recursion", "program"])
def test_on_a_tie_the_battery_moves_least_and_latest(planner):
    plan = planner.solve(known_prices([10, 10, 10, 30, 30, 30, 20, 20]))
    assert plan.levels[0] == pytest.approx([0, 0, 1, 1, 1, 0, 0, 0])


def test_a_price_that_is_barely_better_is_no_tie():
    plan = program.solve(known_prices([10, 10 + 1e-5, 30 + 1e-5, 30]))
    assert plan.levels[0] == pytest.approx([1, 1, 0, 0])


def test_schedule_earns_the_same_by_the_recursion_and_by_the_program(monkeypatch):
    scenario = ws.load_scenario("dk1", episode_steps=264)
    by_recursion = ws.rollout(scenario, baselines.make("schedule", scenario), seed=0)
    monkeypatch.setattr(schedule, "best_plan", program.solve)
    by_program = ws.rollout(scenario, baselines.make("schedule", scenario), seed=0)
    assert by_program.steps["due"] == pytest.approx(by_recursion.steps["due"], abs=1e-3)
    assert by_program.score == pytest.approx(by_recursion.score, abs=0.1)


@pytest.mark.parametrize("settings", [{}, {"ancillary_block": 4, "export_limit": 60}], ids=str)
def test_with_reserve_it_earns_the_same_by_simplex_and_by_interior_point(monkeypatch, settings):
    scenario = with_reserve(episode_steps=168, **settings)
    episode = scenario.sample(0)
    episode = replace(episode, price_forecast=episode.price_forecast.round(-1))  # many ties
    by_simplex = ws.rollout(scenario, baselines.make("schedule", scenario), episode)
    monkeypatch.setattr(parametric, "HIGHS_OPTIONS", INTERIOR_POINT)
    by_interior_point = ws.rollout(scenario, baselines.make("schedule", scenario), episode)
    for name in ("due", "up_sold", "down_sold"):
        assert by_interior_point.steps[name] == pytest.approx(by_simplex.steps[name], abs=1e-3)


def test_a_sell_price_that_is_rounded_above_the_buy_price_is_no_arbitrage():
    problem = known_prices([10, 30])
    paths = problem.paths.copy()
    paths[:, -1] += 1e-6
    assert program.solve(replace(problem, paths=paths)).value == pytest.approx(20)


def test_a_price_that_is_not_a_number_raises():
    problem = known_prices([10, 30])
    program.solve(problem)
    with pytest.raises(SolverError, match="not finite"):
        program.solve(replace(problem, paths=problem.paths * [[1], [np.nan], [1], [1]]))
