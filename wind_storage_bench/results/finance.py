"""Tax, the investment credit and debt: from a battery's operating cash to that of its owner.

    EBITDA         = gain - running cost
    taxable income = EBITDA - depreciation - interest
    cash to equity = EBITDA - capital cost - new cells - tax + investment credit
                     + loan - interest - principal

In every array the last axis is the year, from year 0, in which the battery is bought.
"""

import numpy as np
import pandas as pd

from wind_storage_bench.results.costs import MACRS_5, Costs, annuity
from wind_storage_env.support.checks import Array

# The United States' Modified Accelerated Cost Recovery System for five-year property, under the
# half-year convention: the share of the cost that is deducted in each year.
MACRS_5_SHARES = 0.2, 0.32, 0.192, 0.1152, 0.1152, 0.0576
# The lines that are cash, each with the sign with which it adds to the owner's.
CASH_SIGNS = {
    "gain": 1,
    "running_cost": -1,
    "capital_cost": -1,
    "replacement_cost": -1,
    "tax": -1,
    "investment_credit": 1,
    "loan": 1,
    "interest": -1,
    "principal": -1,
}


def financing(lines: dict[str, Array], capital: float, costs: Costs) -> dict[str, Array]:
    """The lines that tax, the investment credit and the loan add to a cash table.

    :param lines: `in_service`, `gain`, `running_cost` and `replacement_cost`
    :param capital: the capital cost
    :param costs: the terms
    :return: the new lines by name. Those that the operation does not change have one axis.
    """
    years = np.arange(lines["gain"].shape[-1])
    loan = _loan(costs.debt_share * capital, years, costs)
    ebitda = lines["gain"] - lines["running_cost"]
    depreciable = capital * (1 - costs.investment_credit / 2)
    purchases = lines["replacement_cost"] + depreciable * (years == 1)
    depreciation = _depreciation(purchases, lines["in_service"], costs)
    taxable = ebitda - depreciation - loan["interest"]
    so_far = taxed_so_far = taxable.cumsum(axis=-1)
    if costs.tax_losses == "carried":
        # Income is taxed only when its sum, which starts at 0, passes its highest value so far.
        taxed_so_far = np.maximum.accumulate(so_far, axis=-1)
    service = loan["interest"] + loan["principal"]
    return {
        "ebitda": ebitda,
        "depreciation": depreciation,
        "taxable_income": taxable,
        "losses_carried": taxed_so_far - so_far,
        "tax": costs.tax_rate * np.diff(taxed_so_far, prepend=0),
        "investment_credit": costs.investment_credit * capital * (years == 1),
        **loan,
        "dscr": ebitda / np.where(service > 0, service, np.nan),
    }


def _depreciation(purchases: Array, in_service: Array, costs: Costs) -> Array:
    """Each purchase is deducted from its own year on, and what is left when the battery stops."""
    years = np.arange(purchases.shape[-1])
    ages = years - years[:, None] + 1  # by the year of the purchase and that of the deduction
    if costs.depreciation == MACRS_5:
        shares = np.cumsum([0, *MACRS_5_SHARES])
        deducted = np.interp(ages, np.arange(len(shares)), shares)
    else:
        deducted = np.clip(ages / float(costs.depreciation or costs.lifetime), 0, 1)
    is_retired = years >= np.count_nonzero(in_service, axis=-1, keepdims=True)
    so_far = np.where(is_retired, purchases.sum(axis=-1, keepdims=True), purchases @ deducted)
    return np.diff(so_far, prepend=0)


def _loan(amount: float, years: Array, costs: Costs) -> dict[str, Array]:
    """An annuity loan, on which the balance is the present value of the payments to come."""
    to_come = np.array(
        [annuity(max(costs.debt_years - year, 0), costs.debt_rate) for year in years]
    )
    # The share comes first, so that rounding leaves no payment in year 0 to spoil the DSCR.
    balance = amount * (to_come / (to_come[0] or 1))
    opening = np.concatenate([[0.0], balance[:-1]])
    drawn = amount * (years == 0)
    return {
        "loan": drawn,
        "interest": costs.debt_rate * opening,
        "principal": opening + drawn - balance,
        "debt_balance": balance,
    }


def statements(flows: pd.DataFrame, costs: Costs) -> dict[str, pd.DataFrame]:
    """A cash table as accounts, in which costs are negative, so that lines add up to their totals.

    :param flows: from `Investment.cash_flows`
    :param costs: its terms
    :return: by title, the cash flow and, where they apply, the tax and the loan. Each has a row
        for each year, and leaves out the lines that are 0 throughout.
    """
    cash = {name: sign * flows[name] for name, sign in CASH_SIGNS.items() if name in flows}
    title = "Cash flow to equity" if costs.debt_share else "Cash flow"
    found = {title: cash | dict(flows[["cash_flow", "cumulative", "present_value"]])}
    if costs.tax_rate:
        found["Income and tax"] = {
            "gain": cash["gain"],
            "running_cost": cash["running_cost"],
            "EBITDA": flows["ebitda"],
            "depreciation": -flows["depreciation"],
            "interest": cash["interest"],
            "taxable_income": flows["taxable_income"],
            "tax": cash["tax"],
            "net_income": flows["taxable_income"] - flows["tax"],
            "losses_carried": flows["losses_carried"],
        }
    if costs.debt_share:
        found["Loan"] = {
            "opening_balance": flows["debt_balance"].shift(fill_value=0.0),
            "loan": cash["loan"],
            "principal": cash["principal"],
            "closing_balance": flows["debt_balance"],
            "interest": cash["interest"],
            "debt_service": cash["interest"] + cash["principal"],
            "DSCR": flows["dscr"],
        }
    return {
        title: pd.DataFrame(
            # Adding 0 turns -0 into 0.
            {name.replace("_", " "): line + 0.0 for name, line in lines.items() if line.any()},
            flows.index,
        )
        for title, lines in found.items()
    }
