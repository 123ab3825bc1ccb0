"""How a draft settles imbalances: by the prices that the files have, or as the user says."""

from wind_storage_env.sites.drafting import clues
from wind_storage_env.sites.drafting.choosing import PAIR, Choice
from wind_storage_env.sites.drafting.lines import Draft

SINGLE = ("real_time_price",)


def write_rule(draft: Draft, chosen: dict[str, Choice], rule: str | None) -> tuple[str, ...]:
    """Write the settlement rule, or the question about it.

    :param draft: in its `[driver]` table
    :param chosen: what there is for each role
    :param rule: the user's
    :return: the roles of the real-time prices that the draft is to have
    """
    single = chosen.get("real_time_price")
    has_pair = all(role in chosen for role in PAIR)
    names_pair = any(chosen[role].is_named for role in PAIR if role in chosen)
    names_single = single is not None and single.is_named

    if rule == "two-price" and (has_pair or names_pair) and not names_single:
        draft.remark(
            "Two prices: a shortfall is bought at buy_price, a surplus sold at sell_price."
        )
        return PAIR
    if rule:
        draft.set("rule", rule)
        return SINGLE
    if names_pair and not names_single:
        return PAIR
    if single is None and has_pair:
        draft.assume(
            "How are imbalances settled? The files have an upward and a downward price and no "
            "single one, so this draft settles at two. If your market has one imbalance price, "
            "as most now do, add its file."
        )
        return PAIR
    if single is None:
        draft.offer("rule", "one-price", 'or "two-price"')
        return PAIR if any(role in chosen for role in PAIR) else SINGLE
    if has_pair and not names_single and not _is_called_imbalance(single):
        draft.ask(
            "How are imbalances settled? The files have a real-time price, and an upward and a "
            "downward one. Say --set rule=one-price for the first, or --set rule=two-price to buy "
            "at the upward price and sell at the downward one."
        )
        draft.offer("rule", "one-price")
        return SINGLE
    draft.assume(
        "How are imbalances settled? The files have one price for them, so this draft settles "
        "at one. If a shortfall and a surplus are priced apart, say --set rule=two-price"
    )
    draft.set("rule", "one-price")
    return SINGLE


def _is_called_imbalance(choice: Choice) -> bool:
    series = choice.series
    return series is not None and clues.is_imbalance_price(series.column, series.files[0])
