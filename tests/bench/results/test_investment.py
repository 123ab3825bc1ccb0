"""The money of one battery, against closed forms and against cash flows written out by hand."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wind_storage_bench.results.costs import Costs
from wind_storage_bench.results.investment import Cycles, Investment

# 10 MWh and 5 MW cost 1,000 + 500, and 30 a year to run.
TERMS = {"energy_cost": 100, "power_cost": 100, "running_cost": 0.02}
# 200 full cycles a year do a damage of 1/5, and the calendar 1/20: the cells last four years.
AGEING = {"cycle_life": 1000, "end_of_life": 0.6}


def battery(gains=None, cycles=None, lifetime=10, interest_rate=0.1, **terms):
    costs = Costs(**{**TERMS, **terms}, lifetime=lifetime, interest_rate=interest_rate)
    return Investment(costs, 10, 5, gains or {1: 430}, cycles or Cycles([1], [200]))


def present(flows, rate):
    return sum(cash / (1 + rate) ** year for year, cash in enumerate(flows))


@pytest.mark.parametrize("lifetime", [10, 7.5, 0.25])
def test_a_battery_that_never_ages_is_an_annuity(lifetime):
    plain = battery(lifetime=lifetime)
    annuity = (1 - 1.1**-lifetime) / 0.1
    assert plain.costs.annuity == pytest.approx(annuity)
    assert plain.npv == pytest.approx(400 * annuity - 1500)
    assert plain.payback_years == pytest.approx(1500 / 400)
    assert plain.break_even_cost == pytest.approx(430 * annuity / (1 + 0.02 * annuity))
    assert plain.life_years == math.inf


def test_the_rate_of_return_over_two_years_is_the_root_of_a_quadratic():
    for net in (400, 1000, 9000):  # the first loses money
        factor = (-1 + math.sqrt(1 + 4 * 1500 / net)) / 2
        assert battery({1: net + 30}, lifetime=2).irr == pytest.approx(1 / factor - 1)


def test_a_battery_that_never_earns_has_no_rate_of_return_and_a_free_one_has_no_limit():
    idle = battery({1: 20})
    assert math.isnan(idle.irr) and idle.payback_years == math.inf
    free = battery(energy_cost=0, power_cost=0, **AGEING)
    assert free.irr == math.inf and free.payback_years == 0


def test_a_gain_that_shrinks_is_a_growing_annuity():
    shrinking = battery(yearly_change=-0.05, running_cost=0)
    assert shrinking.npv == pytest.approx(430 * (1 - (0.95 / 1.1) ** 10) / 0.15 - 1500)
    # Three years bring 430 + 408.5 + 388.075, and the fourth 368.67125.
    assert shrinking.payback_years == pytest.approx(3 + (1500 - 1226.575) / 368.67125)


def test_shallow_cycles_do_less_damage_under_a_depth_exponent():
    cycles = Cycles([0.5, 1], [400, 100])
    assert battery(cycles=cycles, **AGEING).life_years == pytest.approx(1 / (0.3 + 0.05))
    gentle = battery(cycles=cycles, depth_exponent=2, **AGEING)
    assert gentle.life_years == pytest.approx(1 / (0.2 + 0.05))


def test_each_year_gains_what_its_capacity_does_and_cells_are_bought_only_where_they_pay():
    aged = battery({0.6: 830, 1: 1030}, lifetime=9, **AGEING)
    # In the middle of its years a set has 95%, 85%, 75% and 65% of the capacity.
    one_set = [975, 925, 875, 825]
    # The second set is bought in year 5. A third would earn 975 once, and cost 1,000.
    flows = [-1500, *one_set, one_set[0] - 1000, *one_set[1:], 0]
    table = aged.cash_flows()
    assert table["cash_flow"].tolist() == pytest.approx(flows)
    assert table["capacity_share"][1:6].tolist() == pytest.approx([0.95, 0.85, 0.75, 0.65, 0.95])
    assert (aged.replacements, aged.service_years) == (1, pytest.approx(8))
    assert aged.npv == pytest.approx(present(flows, 0.1))
    assert present(flows, aged.irr) == pytest.approx(0, abs=1e-6)
    assert aged.payback_years == pytest.approx(1 + 525 / 925)

    assert battery(aged.gains, lifetime=9, replacement_cost=0.9, **AGEING).replacements == 2
    dear = battery(aged.gains, lifetime=9, replacement_cost=4, **AGEING)
    assert dear.npv == pytest.approx(present([-1500, *one_set], 0.1))


def test_payback_waits_for_new_cells_that_bring_the_debt_back():
    # Four years repay 1,500 with 100 to spare, and then the new cells cost 1,000.
    aged = battery({0.6: 430, 1: 430}, lifetime=8, **AGEING)
    assert aged.payback_years == pytest.approx(4 + 900 / 400)


def test_new_cells_count_at_the_end_of_their_year():
    # The cells last 2.5 years. The debt returns in the third year, but is repaid by its end.
    aged = battery({0.6: 930, 1: 930}, Cycles([1], [350]), lifetime=5, **AGEING)
    assert aged.cash_flows()["cumulative"][:4].tolist() == pytest.approx([-1500, -600, 300, 200])
    assert aged.payback_years == pytest.approx(1 + 600 / 900)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    gain=st.floats(20, 2000),
    cycle_life=st.none() | st.floats(100, 5000),
    lifetime=st.floats(0.5, 30),
    replacement_cost=st.floats(0, 3),
    yearly_change=st.just(0) | st.floats(-0.3, 0.2),
)
def test_payback_is_where_the_cash_table_leaves_debt_for_good(gain, **terms):
    aged = battery({0.7: 0.8 * gain, 1: gain}, **terms)
    table = aged.cash_flows()
    times, cumulative = table["in_service"].cumsum(), table["cumulative"]
    payback = aged.payback_years
    if cumulative.iloc[-1] < -1e-6:
        assert payback > terms["lifetime"]
    elif cumulative.iloc[-1] > 1e-6:
        assert np.interp(payback, times, cumulative) == pytest.approx(0, abs=1e-6)
        assert (cumulative[times > payback] > -1e-6).all()


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    gain=st.floats(50, 3000),
    cycle_life=st.floats(100, 20_000),
    lifetime=st.floats(1, 30),
    interest_rate=st.floats(0, 0.3),
    yearly_change=st.floats(-0.2, 0.1),
)
def test_the_table_the_weights_and_the_break_even_cost_agree_with_the_value(gain, **terms):
    gains = {0.7: 0.8 * gain, 1: gain}
    aged = battery(gains, **terms)
    table = aged.cash_flows()
    outlay = table[["capital_cost", "running_cost", "replacement_cost"]].sum(axis=1)
    np.testing.assert_allclose(table["gain"] - outlay, table["cash_flow"], atol=1e-6)
    assert table["present_value"].sum() == pytest.approx(aged.npv, abs=1e-6)
    assert (
        aged.npv >= battery(gains, **{**terms, "replacement_cost": 10}).npv - 1e-6
    )  # stopping is always open to it

    unit_cost = 100 * aged.break_even_cost / 1500
    even = battery(gains, energy_cost=unit_cost, power_cost=unit_cost, **terms)
    assert even.npv == pytest.approx(0, abs=1e-6)
    free = battery(gains, energy_cost=0, power_cost=0, **terms)
    weights = free.gain_weights
    assert sum(weights[share] * gains[share] for share in gains) == pytest.approx(free.npv)
