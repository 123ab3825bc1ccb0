"""How a draft settles imbalances: by the prices that the files have, or as the user says."""

from wind_storage_env.sites.drafting import clues
from wind_storage_env.sites.drafting.choosing import DUAL_PRICE_ROLES, Assignment
from wind_storage_env.sites.drafting.lines import Draft

SINGLE_PRICE_ROLES = ("real_time_price",)


def write_rule(draft: Draft, assigned: dict[str, Assignment], rule: str | None) -> tuple[str, ...]:
    """Write the imbalance settlement rule, or ask for it.

    :param draft: in its `[driver]` table
    :param assigned: the assignment of each role
    :param rule: the rule that the user set, if any
    :return: the roles of the real-time prices that the draft is to have
    """
    single = assigned.get("real_time_price")
    has_pair = all(role in assigned for role in DUAL_PRICE_ROLES)
    names_pair = any(assigned[role].is_named for role in DUAL_PRICE_ROLES if role in assigned)
    names_single = single is not None and single.is_named

    if rule == "two-price" and (has_pair or names_pair) and not names_single:
        draft.comment(
            "Two prices: a shortfall is bought at buy_price, a surplus sold at sell_price."
        )
        return DUAL_PRICE_ROLES
    if rule:
        draft.set("rule", rule)
        return SINGLE_PRICE_ROLES
    if names_pair and not names_single:
        return DUAL_PRICE_ROLES
    if single is None and has_pair:
        draft.assume(
            "How are imbalances settled? The files have an upward and a downward price and no "
            "single one, so this draft settles at two. If your market has one imbalance price, "
            "as most now do, add its file."
        )
        return DUAL_PRICE_ROLES
    if single is None:
        draft.suggest("rule", "one-price", 'or "two-price"')
        return (
            DUAL_PRICE_ROLES
            if any(role in assigned for role in DUAL_PRICE_ROLES)
            else SINGLE_PRICE_ROLES
        )
    if has_pair and not names_single and not _is_called_imbalance(single):
        draft.ask(
            "How are imbalances settled? The files have a real-time price, and an upward and a "
            "downward one. Say --set rule=one-price for the first, or --set rule=two-price to buy "
            "at the upward price and sell at the downward one."
        )
        draft.suggest("rule", "one-price")
        return SINGLE_PRICE_ROLES
    draft.assume(
        "How are imbalances settled? The files have one price for them, so this draft settles "
        "at one. If a shortfall and a surplus are priced apart, say --set rule=two-price"
    )
    draft.set("rule", "one-price")
    return SINGLE_PRICE_ROLES


def _is_called_imbalance(choice: Assignment) -> bool:
    series = choice.series
    return series is not None and clues.is_imbalance_price(series.column, series.files[0])
