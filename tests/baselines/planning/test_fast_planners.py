"""The fast planners against the programs in cvxpy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from strategies import episodes, pick, random_paths, scenarios, seeds

import wind_storage_env as ws
from baselines.planning import parametric, program
from baselines.planning.problem import Decision, Problem, SolverError, number_blocks
from baselines.planning.solvers import backward_recursion, interior_point, search

PRICES = pick(["positive", "negative", "flat"])
FEES = pick([0.0, 0.0, 4.0, 40.0])


def same(value, expected):
    # The absolute part is a ten-millionth of one step's usual profit.
    return value == pytest.approx(expected, rel=1e-7, abs=1e-3)


def searched(problem):
    rows = problem.paths[None], problem.due[None], np.array([problem.level])
    value, contract, level = search.decide_alike(problem, *rows)[0]
    return Decision(value, np.array([contract]), level)


def first_step_problem(scenario, seed, prices, load, samples=4, steps=14):
    paths = random_paths(seed, samples, steps, prices, load)
    paths[:, :, 0] = paths[0, :, 0]
    timeline, delivery = scenario.timeline.seen_from(0), np.arange(steps)
    signing = np.where(timeline.contractable(delivery, steps), timeline.signing_step(delivery), -1)
    due = np.where(delivery < scenario.lead, np.random.default_rng(seed).uniform(0, 150, steps), 0)
    shared = number_blocks(scenario, signing == 0)
    return Problem(scenario, paths, scenario.start_level, due, signing, shared, True, 30.0)


@settings(max_examples=150)
@given(scenarios(), episodes(), FEES)
def test_sweep_equals_the_program_on_a_known_path(scenario, episode, fee):
    problem = Problem.of_episode(scenario.replace(block=1, imbalance_fee=fee), episode)
    expected = program.solve(problem).value
    assert same(backward_recursion.values(problem)[0], expected)
    assert same(backward_recursion.solve(problem).value, expected)


@settings(max_examples=150)
@given(scenarios(), seeds, PRICES, st.booleans(), FEES)
def test_search_equals_the_program_over_samples(scenario, seed, prices, load, fee):
    problem = first_step_problem(scenario.replace(count=1, imbalance_fee=fee), seed, prices, load)
    assert same(searched(problem).value, program.decide(problem).value)


@settings(max_examples=100)
@given(scenarios(), seeds, PRICES, st.booleans(), FEES, pick([0.0, 0.0, 0.002, 0.3]))
def test_decomposition_equals_the_program_over_samples(scenario, seed, prices, load, fee, impact):
    scenario = scenario.replace(count=3, imbalance_fee=fee, price_impact=impact)
    problem = first_step_problem(scenario, seed, prices, load)
    assert same(interior_point.decide(problem).value, program.decide(problem).value)


@pytest.mark.parametrize(
    ("planner", "count", "impact"),
    [(searched, 1, 0), (interior_point.decide, 3, 0), (interior_point.decide, 3, 0.2)],
)
def test_planners_take_the_decision_of_the_program(planner, count, impact):
    scenario = ws.load_scenario(
        "pjm-blocks", count=count, initial_level=80, reserve=10, price_impact=impact
    )
    for seed in range(5):
        problem = first_step_problem(scenario, seed, "positive", False, samples=9)
        ours, expected = planner(problem), program.decide(problem)
        assert ours.level == pytest.approx(expected.level, abs=0.01)
        assert ours.contracts == pytest.approx(expected.contracts, abs=0.01)


def test_a_tiny_ramp_makes_thousands_of_pieces():
    scenario = ws.load_scenario("pjm-blocks", ramp=1e-4, episode_steps=2000, initial_level=100)
    problem = Problem.of_episode(scenario.replace(discount=1), scenario.sample(0))
    assert same(backward_recursion.solve(problem).value, program.solve(problem).value)


def test_a_solver_that_fails_raises(monkeypatch):
    import cvxpy

    def fail(*args, **kwargs):
        raise cvxpy.SolverError("out of memory")

    monkeypatch.setattr(cvxpy.Problem, "solve", fail)
    scenario = ws.load_scenario("pjm-blocks", episode_steps=10)
    with pytest.raises(SolverError, match=r"HIGHS failed.*out of memory"):
        program.solve(Problem.of_episode(scenario, scenario.sample(0)), exact=True)
    monkeypatch.setitem(parametric.HIGHS_OPTIONS, "simplex_iteration_limit", 1)
    with pytest.raises(SolverError, match=r"HiGHS ended with status 'Iteration limit"):
        program.solve(Problem.of_episode(scenario, scenario.sample(0)))
