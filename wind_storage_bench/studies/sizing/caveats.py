"""The warnings and notes about how a sizing's sizes were simulated."""

from wind_storage_bench.reports.text.benchmark import bets, money
from wind_storage_bench.reports.text.sizing import size_name
from wind_storage_bench.results.costs import IDLE_WITHOUT
from wind_storage_bench.results.operation import episodes_a_year
from wind_storage_bench.results.result import Result
from wind_storage_bench.results.sizing import Size, Sizing
from wind_storage_bench.selection.policies import REFERENCE
from wind_storage_bench.studies.sizing.grid import extra_contract_room
from wind_storage_bench.studies.sizing.simulations import SimulatedSize
from wind_storage_env.model.scenario import Scenario

# A battery is held back if its contracts are at a limit in this much more of the steps than the
# reference's are.
HELD_BACK = 0.02
LEAST_PENALTY = 0.5  # a year; anything less is rounding in the float32 actions


def warnings_of(sizing: Sizing, simulated: dict[Size, SimulatedSize], own: Scenario) -> list[str]:
    """What may make the answer wrong, beyond the data's own warnings.

    :param sizing: the answer
    :param simulated: what was measured at each size
    :param own: the user's scenario
    :return: a few sentences for each
    """
    found = [
        _penalties(sizing),
        _reference_penalty(sizing),
        _speculation(sizing),
        _steering(sizing),
        _held_back(sizing, simulated),
        _unsold_capacity(sizing, own),
        *_idle_terms(sizing),
    ]
    return [text for text in found if text]


def _yearly_penalty(result: Result, label: str) -> float:
    return float(result.metrics["penalty_cost"][label].mean() * episodes_a_year(result))


def _penalties(sizing: Sizing) -> str:
    yearly = {
        size: max(
            _yearly_penalty(each, sizing.policy)
            for each in (new, *sizing.operations[size].aged)
            if each.policies
        )
        for size, new in sizing.results.items()
    }
    count = sum(penalty > LEAST_PENALTY for penalty in yearly.values())
    if not count:
        return ""
    size = max(yearly, key=yearly.__getitem__)
    return (
        f"{sizing.policy} pays penalties at {count} of the {len(yearly)} sizes, new or faded: up "
        f"to {money(yearly[size], sizing.results[size])} a year, at {size_name(size)}. The gains "
        "are net of them, so a policy that keeps its commitments may make these sizes worth more."
    )


def _reference_penalty(sizing: Sizing) -> str:
    result = sizing.results[sizing.featured]
    penalty = _yearly_penalty(result, REFERENCE)
    if penalty <= LEAST_PENALTY:
        return ""
    return (
        f"With no battery the site pays {money(penalty, result)} a year in penalties. Avoiding "
        "them counts as a gain, so check that the scenario's penalties are those of your market."
    )


def _speculation(sizing: Sizing) -> str:
    # The featured size is named if it can be, since the answer is about that one.
    for size in (sizing.featured, *sizing.results):
        result = sizing.results[size]
        speculators = [label for label in (sizing.policy, REFERENCE) if label in result.speculators]
        if not speculators:
            continue
        is_policy = speculators[0] == sizing.policy
        who = f"At {size_name(size)}, {sizing.policy}"
        remedy = "size with the policy schedule" if is_policy else "leave the reference out"
        return (
            f"{who if is_policy else 'The reference'} is speculating on the price "
            f"spread{bets(result, speculators[:1])}. That distorts the gains. For the battery's "
            f"worth without it, {remedy}."
        )
    return ""


def _steering(sizing: Sizing) -> str:
    warning = sizing.results[sizing.featured].steering_warning
    return f"At {size_name(sizing.featured)}, {warning.text}" if warning else ""


def _held_back(sizing: Sizing, simulated: dict[Size, SimulatedSize]) -> str:
    excess = {
        size: shares[sizing.policy] - shares[REFERENCE]
        for size in sizing.results
        if len(shares := simulated[size].at_limit) == 2
    }
    held = [
        size
        for size, share in excess.items()
        if share > HELD_BACK and not _has_room(sizing.results[size], power=size[1])
    ]
    if not held:
        return ""
    size = max(held, key=excess.__getitem__)
    shares = simulated[size].at_limit
    settings = sizing.results[size].study["scenario"]
    return (
        f"The bid limits hold back {len(held)} of the {len(excess)} sizes. At {size_name(size)}, "
        f"{shares[sizing.policy]:.0%} of the bids are at a limit ({settings['min_contract']:g} or "
        f"{settings['max_contract']:g} MWh a step), against {shares[REFERENCE]:.0%} with no "
        "battery. Unless the market sets these limits, widen min_contract and max_contract by the "
        "largest power."
    )


def _has_room(result: Result, power: float) -> bool:
    """Whether the limits allow full power either way, so that to touch one is not to be cut."""
    settings = result.study["scenario"]
    hours = settings["step_hours"]
    most_export = result.metrics["peak_output"].max() + power
    can_buy = settings["min_contract"] <= -power * hours
    return bool(can_buy and settings["max_contract"] >= most_export * hours)


def _unsold_capacity(sizing: Sizing, own: Scenario) -> str:
    revenues = [
        each.metrics["ancillary_revenue"][sizing.policy] for each in sizing.results.values()
    ]
    if not own.ancillary_limit or any(revenue.any() for revenue in revenues):
        return ""
    return (
        f"{sizing.policy} sold no reserve capacity, so the gains leave that market out. The "
        "policies schedule and mpc sell it."
    )


def _idle_terms(sizing: Sizing) -> list[str]:
    given = sizing.costs.given
    found = [
        f"Without {needed}, {', '.join(idle)} had no effect: give it too."
        for needed, names in IDLE_WITHOUT.items()
        if needed not in given and (idle := [name for name in names if name in given])
    ]
    if "debt_share" in given and "debt_rate" not in given:
        found.append("The loan bears no interest, which inflates the return: give debt_rate.")
    return found


def search_limit(sizing: Sizing, own: Scenario, steps: int) -> str:
    """That the search was still finding better sizes when it stopped.

    :param sizing: the answer
    :param own: the user's scenario
    :param steps: the limit
    :return: a sentence or two
    """
    text = f"The search stopped at its limit of {steps} steps beyond the default grid."
    is_growing = any(edge.startswith("largest") for edge in sizing.edges)
    if is_growing and not own.rules & {"export_limit", "trade_limit"}:
        text += (
            " No grid connection limits this site and its bids move no day-ahead price, so twice "
            "the battery may always gain twice as much: set export_limit and import_limit."
        )
    return text


def notes_of(sizing: Sizing, own: Scenario) -> list[str]:
    """How the sizes' scenarios differ from the user's, where that moves the figures.

    :param sizing: the answer
    :param own: the user's scenario
    :return: a sentence or two for each
    """
    notes = []
    if any(extra_contract_room(own, power) for _, power in sizing.results):
        notes.append(
            f"The bid limits ({own.min_contract:g} to {own.max_contract:g} MWh a step) were set "
            "for the scenario's own battery, so both were widened for each greater power. "
            "export_limit and import_limit would hold every size to the grid connection."
        )
    if own.ancillary_limit:
        notes.append(
            f"No size sells more than the ancillary_limit of {own.ancillary_limit:g} MW, however "
            "large it is."
        )
    if own.cycle_cost and sizing.costs.cycle_life is not None:
        notes.append(
            f"The scenario's cycle_cost of {own.cycle_cost:g} is left out: with a cycle life, "
            "degradation is paid once, through the ageing."
        )
    return notes
