"""Tax, the investment credit and debt, against NREL's System Advisor Model and a plain ledger."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from wind_storage_bench.results.costs import Costs
from wind_storage_bench.results.finance import statements
from wind_storage_bench.results.investment import Cycles, Investment

TAX = {"tax_rate": 0.21, "depreciation": "macrs-5"}
CREDIT = {**TAX, "investment_credit": 0.3}
DEBT = {**CREDIT, "debt_share": 0.6, "debt_rate": 0.06, "debt_years": 10}
# 200 full cycles a year do a damage of 1/5, and the calendar 1/20: the cells last four years.
FOUR_YEARS = {"cycle_life": 1000, "end_of_life": 1}


def battery(gain=3.2e6, **terms):
    """It costs 20 million, of which the cells are 15, and 0.4 million a year to run."""
    costs = replace(Costs(150_000, 100_000, 0.02, 15, 0.07), **terms)
    return Investment(costs, 100, 50, {1: gain}, Cycles([1], [200]))


# From nrel-pysam 7.1.1, for a single owner.
@pytest.mark.parametrize(
    ("terms", "npv", "irr", "cash"),
    [
        ({}, 5_502_159, 0.11122, [-20e6, 2_800_000, 2_800_000]),
        (TAX, 3_639_209, 0.10070, [-20e6, 3_052_000, 3_556_000]),
        (CREDIT, 8_722_810, 0.15876, [-20e6, 8_926_000, 3_354_400]),
        (DEBT, 9_962_745, 0.37281, [-8e6, 7_446_785, 1_863_713]),
    ],
)
def test_the_system_advisor_models_figures(terms, npv, irr, cash):
    found = battery(**terms)
    assert round(found.npv) == npv and round(found.irr, 5) == irr
    assert found.cash_flows()["cash_flow"][:3].round().tolist() == cash
    assert found.dscr == pytest.approx(1.7174 if terms is DEBT else math.nan, abs=5e-5, nan_ok=True)


def ledger(gain, costs, sets):
    """The equity's cash, a year at a time, with so many sets of cells that last four years."""
    last = min(4 * sets, int(costs.lifetime))
    shares = [0.2, 0.32, 0.192, 0.1152, 0.1152, 0.0576]
    if costs.depreciation != "macrs-5":
        period = int(costs.depreciation or costs.lifetime)
        shares = [1 / period] * period
    debt = 20e6 * costs.debt_share
    payment = debt / sum((1 + costs.debt_rate) ** -(k + 1) for k in range(int(costs.debt_years)))
    assets = [(1, 20e6 * (1 - costs.investment_credit / 2))]
    cash, losses = [debt - 20e6], 0
    for year in range(1, int(costs.lifetime) + 1):
        prices = (1 + costs.inflation) ** (year - 1)
        ebitda = cells = deduction = 0
        if year <= last:
            ebitda = gain * costs.gain_path[year - 1] - 0.4e6 * prices
            if year > 1 and year % 4 == 1:
                cells = 15e6 * costs.replacement_cost * prices
                assets.append((year, cells))
            for bought, cost in assets:
                left = shares[year - bought :]
                deduction += cost * sum(left if year == last else left[:1])
        interest = debt * costs.debt_rate
        service = payment if year <= costs.debt_years else 0
        debt += interest - service
        taxable = ebitda - deduction - interest
        if costs.tax_losses == "carried":
            taxable, losses = max(taxable - losses, 0), max(losses - taxable, 0)
        credit = 20e6 * costs.investment_credit * (year == 1)
        cash.append(ebitda - cells - service - costs.tax_rate * taxable + credit)
    return np.array(cash)


TERMS = st.fixed_dictionaries(
    {
        "tax_rate": st.floats(0, 0.5),
        "depreciation": st.sampled_from([None, 1, 7, 20, "macrs-5"]),
        "tax_losses": st.sampled_from(["used", "carried"]),
        "investment_credit": st.floats(0, 0.4),
        "debt_share": st.just(0) | st.floats(0.01, 0.8),
        "debt_rate": st.sampled_from([0, 0.04, 0.1]),
        "debt_years": st.integers(1, 15),
        "inflation": st.floats(-0.02, 0.1),
        "replacement_cost": st.floats(0.1, 1.5),
        "gain_path": st.lists(st.floats(0.3, 1.5), min_size=15, max_size=15),
    }
)


@given(gain=st.floats(1e6, 9e6), terms=TERMS)
def test_the_cash_and_the_choice_of_new_cells_are_those_of_a_plain_ledger(gain, terms):
    found = battery(gain, **FOUR_YEARS, **terms)
    choices = [ledger(gain, found.costs, sets) for sets in (1, 2, 3, 4)]
    assert found.npv == pytest.approx(max(choices @ 1.07 ** -np.arange(16)), abs=1e-3)
    table = found.cash_flows()
    np.testing.assert_allclose(table["cash_flow"], choices[found.replacements], atol=1e-3)
    if math.isfinite(payback := found.payback_years):
        assert np.interp(payback, table.index, table["cumulative"]) == pytest.approx(0, abs=1e-3)
    else:
        assert table["cumulative"].iloc[-1] <= 0

    accounts = next(iter(statements(table, found.costs).values()))
    lines = accounts.drop(columns=["cash flow", "cumulative", "present value"])
    np.testing.assert_allclose(lines.sum(axis=1), table["cash_flow"], atol=1e-3)

    scale = found.break_even_cost / 20e6
    unit_costs = {"energy_cost": 150_000 * scale, "power_cost": 100_000 * scale}
    assert battery(gain, **FOUR_YEARS, **terms, **unit_costs).npv == pytest.approx(0, abs=1e-3)


def test_the_coverage_ratio_of_a_level_gain_is_the_same_in_every_year_of_the_loan():
    for years in range(1, 16):
        for debt_share in (0.14, 0.3, 0.4, 0.7):
            found = battery(debt_share=debt_share, debt_rate=0.06, debt_years=years)
            payment = 20e6 * debt_share * 0.06 / (1 - 1.06**-years)
            assert found.dscr == pytest.approx(2.8e6 / payment)


def test_tax_can_turn_the_decision_to_replace_cells():
    # New cells barely pay, and their deductions come later than their cost.
    terms = {**FOUR_YEARS, "lifetime": 8, "replacement_cost": 0.67}
    assert battery(**terms).replacements == 1
    assert battery(**terms, tax_rate=0.4).replacements == 0


def test_a_loan_is_still_owed_when_the_battery_has_stopped():
    stopped = battery(**FOUR_YEARS, **DEBT, replacement_cost=10)
    assert stopped.service_years == 4 and stopped.dscr == 0
    assert stopped.cash_flows()["principal"].sum() == pytest.approx(12e6)


def test_with_carried_losses_a_fall_in_the_gain_is_followed_past_the_end_of_the_tax():
    found = battery(**TAX, tax_losses="carried")
    fall = 2e6 * found.gain_weights[1]  # at 1.2 million a year no tax is ever due
    assert found.npv_after(-fall) == pytest.approx(battery(1.2e6).npv)
    assert found.npv_after(-fall) < found.npv - fall


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"tax_rate": 21}, "0.21 for 21%"),
        ({"investment_credit": 30}, "0.3 for 30%"),
        ({"inflation": 1}, "0.02 for 2%"),
        ({**DEBT, "debt_rate": 6}, "0.06 for 6%"),
        ({**DEBT, "debt_share": 60}, "such as 0.6"),
        ({**DEBT, "debt_years": 20}, "outlast the project"),
        ({**DEBT, "debt_years": 7.5}, "no fraction"),
        ({"debt_share": 0.6}, "needs debt_years"),
        ({"depreciation": "macrs-7"}, "or else 'macrs-5'"),
        ({"depreciation": 0.2}, "years of straight-line"),
        ({"tax_losses": "carry"}, "Did you mean 'carried'"),
        ({"gain_path": [1, 0.9]}, "so 15 and not 2"),
        ({"gain_path": [100] * 15}, "with 1 for a year"),
        ({"gain_path": [-0.05] * 15}, "with 1 for a year"),
        ({"gain_path": "1,0.9"}, "must be a list"),
        ({"gain_path": [1] * 15, "yearly_change": -0.05}, "give one of the two"),
    ],
)
def test_bad_terms_are_explained(terms, message):
    with pytest.raises(ValueError, match=message):
        battery(**terms)
