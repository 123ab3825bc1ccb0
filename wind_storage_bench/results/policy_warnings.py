"""The wording of the warnings that follow from a benchmark's figures."""

from typing import Any, NamedTuple

import pandas as pd

from wind_storage_bench.selection.policies import REFERENCE

Study = dict[str, Any]
EXAMPLE_IMPACT = 0.5  # per MWh, for each MW of imbalance


class PolicyWarning(NamedTuple):
    """A warning that follows from one policy's results, or from perfect trading's.

    :param amount: the money that it is about, by which a sweep picks the worst of its points
    :param text: a few sentences
    """

    amount: float
    text: str


def _money(value: float, study: Study) -> str:
    figure = f"{value:,.0f}" if abs(value) >= 1000 else f"{value:,.2f}"
    return f"{figure} {study['scenario']['currency']}".removesuffix(" currency")


def bound_warning(study: Study, label: str, gain: float, bound: float) -> PolicyWarning:
    """That a policy gains more than the certified bound allows.

    :param study: the benchmark's
    :param label: the policy's
    :param gain: its gain, or that of its best training seed
    :param bound: the gain that the bound allows
    :return: the warning
    """
    who = f"A training seed of {label}" if label in study.get("training_seeds", ()) else label
    return PolicyWarning(
        gain - bound,
        f"{who} gains {_money(gain, study)}, which is above the certified bound of "
        f"{_money(bound, study)} by more than chance. Either it sees the future, as a search on "
        "a copy of the env does, or the bound does not hold for this driver. Its gap and its "
        "share of the bound are withheld. A planner should sample paths from driver.future.",
    )


def penalty_warning(study: Study, label: str, means: pd.Series) -> PolicyWarning:
    """That a policy pays penalties.

    :param study: the benchmark's
    :param label: the policy's, or the reference's
    :param means: its metrics, averaged over the episodes
    :return: the warning
    """
    penalty, energy = means[["penalty_cost", "unhonoured_energy"]]
    settings = study["scenario"]
    causes = []
    if energy:
        sells_reserve = settings.get("ancillary_limit") and label != REFERENCE
        unheld = "of reserve capacity sold and not held, or " if sells_reserve else ""
        causes.append(f"{energy:,.2f} MWh {unheld}traded beyond the limit")
    if settings.get("unmet_load_factor", 1) != 1:
        causes.append("any load that it left unmet")
    who, effect = label, "Its gain is net of them"
    if label == REFERENCE:
        who, effect = "The reference with no battery", "Avoiding them counts in every gain"
    extent = "in the period" if study["episodes"] == 1 else "in an average episode"
    return PolicyWarning(
        penalty,
        f"{who} pays {_money(penalty, study)} in penalties {extent}, for "
        f"{' and for '.join(causes)}. {effect}, so check that the scenario's penalties are "
        "those of your market.",
    )


def steering_warning(study: Study, label: str, means: pd.DataFrame) -> PolicyWarning:
    """What the gain from steering in real time rests on.

    :param study: the benchmark's
    :param label: the policy's
    :param means: the metrics of every policy and the reference, averaged over the episodes
    :return: the warning, with what a price impact costs
    """
    settings = study["scenario"]
    known = "one step later" if settings["timing"] == "real" else "before the battery moves"
    text = (
        f"{label} departs from its day-ahead schedule on purpose, and not every system operator "
        f"allows that. Each imbalance price is assumed to be known {known}. "
    )
    own, alone = means.reindex([label, REFERENCE])["squared_imbalance"].fillna(0.0)
    if impact := settings.get("price_impact"):
        text += f"It steers less for the price_impact of {impact:g}, and its gain is net of that."
        return PolicyWarning(0.0, text)
    example = EXAMPLE_IMPACT / settings["step_hours"]
    cost = example * (own - alone)
    text += "A large battery also moves that price, which is left out"
    if cost > 0:
        extent = "in the period" if study["episodes"] == 1 else "in an average episode"
        text += (
            f": if each MW of imbalance moved it by {EXAMPLE_IMPACT:g} per MWh, the same moves "
            f"would gain {_money(cost, study)} less {extent}"
        )
    remedy = f"With --set price_impact={example:g} it would steer less, and pay for the impact."
    return PolicyWarning(cost, f"{text}. {remedy}")


def bid_limits_warning(study: Study, perfect: dict[str, float]) -> PolicyWarning:
    """That the limits on day-ahead bids hold the battery back.

    :param study: the benchmark's
    :param perfect: `Result.perfect`
    :return: the warning, with the settings that lift the limits
    """
    settings = study["scenario"]
    lost = perfect["gain_with_room"] - perfect["gain"]
    names = [name for name in ("min_contract", "max_contract") if perfect[name] != settings[name]]
    remedy = " ".join(f"--set {name}={perfect[name]:.10g}" for name in names)
    return PolicyWarning(
        lost,
        f"The bid limits of {settings['min_contract']:zg} to {settings['max_contract']:g} MWh a "
        f"step hold the battery back: they take {_money(lost, study)} "
        f"({lost / perfect['gain_with_room']:.0%}) from what perfect day-ahead trading could gain. "
        f"Unless the market or your contracts set these limits, widen them with {remedy}",
    )
