"""The rules that a planner, closed form, bound or policy handles, and the refusal of the rest.

Each of them declares a set of names from `Scenario.rules`, built from the groups below. Never add a
new rule to a group: that would claim it for code that has never heard of it. Add it to the set of
each one that has been taught it.
"""

from wind_storage_env.model.scenario import Scenario

BATTERY = frozenset(
    {
        "power",
        "ramp",
        "charge_efficiency",
        "discharge_efficiency",
        "reserve",
        "retention",
        "cycle_cost",
    }
)
GRID = frozenset({"curtail", "export_limit", "import_limit"})
MARKET = frozenset({"min_contract", "participation", "trade_limit", "unmet_load_factor"})
FEE = frozenset({"imbalance_fee"})
IMPACT = frozenset({"price_impact"})
SUPPORT = frozenset({"premium", "strike_price"})
GRID_FEES = frozenset({"import_fee", "export_fee"})
LIMIT_PRICE = frozenset({"limit_price"})
TERMS = SUPPORT | GRID_FEES | LIMIT_PRICE
ANCILLARY = frozenset({"ancillary_limit"})  # reserve capacity: a policy may also offer none


def unhandled(scenario: Scenario, handles: frozenset[str] | None) -> list[str]:
    """The rules of a scenario that lie outside a declaration.

    :param scenario: whose rules are in use
    :param handles: the declared rules, or None for code that is right under any rule
    :return: their names, sorted
    """
    return [] if handles is None else sorted(scenario.rules - handles)


def require(scenario: Scenario, handles: frozenset[str] | None, who: str, instead: str) -> None:
    """Raise ValueError if a scenario uses a rule outside a declaration.

    :param scenario: whose rules are in use
    :param handles: as for `unhandled`
    :param who: what refuses, as the user calls it
    :param instead: what the user can use under any rule
    """
    if rules := unhandled(scenario, handles):
        raise ValueError(
            f"{who} does not handle {' or '.join(rules)}, which {scenario.name} sets. "
            f"Leave that unset, or use {instead}."
        )
