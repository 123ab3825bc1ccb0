"""Series whose intervals are longer than a step, so that one step's value tells the next one's."""

import numpy as np

from wind_storage_env.model.scenario import Scenario
from wind_storage_env.sites.findings import NOTE, Finding
from wind_storage_env.sites.role_checks import doubt
from wind_storage_env.sites.series_rows import SeriesOrigin
from wind_storage_env.support.checks import Array

RARE = 0.01  # a share of the steps that is not worth a word


def price_lag(closing: Array, scenario: Scenario) -> tuple[Array | None, list[Finding]]:
    """Hold back each real-time price until its interval has ended.

    :param closing: for each step, the one in which its price's interval ends
    :param scenario: whose timing says whether prices are published after their interval
    :return: the `Episode.price_lag`, or None if no price is held back; and a note
    """
    steps = np.arange(len(closing))
    coarse = (closing > steps).mean()
    start = f"In {coarse:.0%} of the steps the real-time price's interval goes on after the step"
    if scenario.timing != "real":
        text = (
            f"{start}. Under {scenario.timing} timing, policies know it for all of that interval."
        )
        return None, [Finding(NOTE, "look-ahead", None, text)] if coarse > RARE else []
    if not coarse:
        return None, []
    last_published = np.searchsorted(np.maximum.accumulate(closing), steps, "right") - 1
    text = f"{start}. Policies see each price only once its interval has ended."
    return steps - last_published, [Finding(NOTE, "look-ahead", None, text)]


def check_coarse_output(
    role: str, origin: SeriesOrigin, closing: Array, scenario: Scenario
) -> list[Finding]:
    """What policies learn too soon from output that is a mean over several steps.

    It cannot be held back like a price, since the battery and the grid take it in every step.

    :param role: wind, solar or load
    :param origin: where it comes from
    :param closing: for each step, the one in which its interval ends
    :param scenario: whose gates may fall within those intervals
    """
    steps = np.arange(len(closing))
    if (closing > steps).mean() <= RARE:
        return []
    start = f"The {role} has one value for up to {(closing - steps).max() + 1} steps"
    sold_when_known = scenario.timeline.signing_step(closing) >= steps
    if sold_when_known.mean() > RARE and scenario.contract_range != (0, 0):
        text = (
            f"{start}, and the lead is {scenario.lead}: contracts would be signed for output that "
            "is already known. Use longer steps, a longer lead or finer data."
        )
        return [doubt("look-ahead", role, origin, text)]
    text = f"{start}. It is flat within them, so policies know it until its interval ends."
    return [Finding(NOTE, "look-ahead", role, text)]
