"""Prevent look-ahead from series whose intervals are longer than a step."""

import numpy as np

from wind_storage_env.model.scenario import Scenario
from wind_storage_env.sites.findings import NOTE, Finding
from wind_storage_env.sites.role_checks import overridable_error
from wind_storage_env.sites.series_rows import SeriesOrigin
from wind_storage_env.support.checks import Array

NEGLIGIBLE_SHARE = 0.01  # a share of the steps that is too small to report


def price_lag(end_steps: Array, scenario: Scenario) -> tuple[Array | None, list[Finding]]:
    """Hold back each real-time price until its interval has ended.

    :param end_steps: for each step, the one in which its price's interval ends
    :param scenario: whose timing says whether prices are published after their interval
    :return: the `Episode.price_lag`, or None if no price is held back; and a note
    """
    steps = np.arange(len(end_steps))
    coarse = (end_steps > steps).mean()
    start = f"In {coarse:.0%} of the steps the real-time price's interval goes on after the step"
    if scenario.timing != "real":
        text = (
            f"{start}. Under {scenario.timing} timing, policies know it for all of that interval."
        )
        return None, [Finding(NOTE, "look-ahead", None, text)] if coarse > NEGLIGIBLE_SHARE else []
    if not coarse:
        return None, []
    last_published = np.searchsorted(np.maximum.accumulate(end_steps), steps, "right") - 1
    text = f"{start}. Policies see each price only once its interval has ended."
    return steps - last_published, [Finding(NOTE, "look-ahead", None, text)]


def check_coarse_output(
    role: str, origin: SeriesOrigin, end_steps: Array, scenario: Scenario
) -> list[Finding]:
    """Report the look-ahead from output data that are coarser than the steps.

    Output cannot be held back like a price, since the battery and the grid take it in every step.
    `end_steps` gives, for each step, the step in which its interval ends.
    """
    steps = np.arange(len(end_steps))
    if (end_steps > steps).mean() <= NEGLIGIBLE_SHARE:
        return []
    start = f"The {role} has one value for up to {(end_steps - steps).max() + 1} steps"
    sold_when_known = scenario.timeline.signing_step(end_steps) >= steps
    if sold_when_known.mean() > NEGLIGIBLE_SHARE and scenario.contract_range != (0, 0):
        text = (
            f"{start}, and the lead is {scenario.lead}: contracts would be signed for output that "
            "is already known. Use longer steps, a longer lead or finer data."
        )
        return [overridable_error("look-ahead", role, origin, text)]
    text = f"{start}. It is flat within them, so policies know it until its interval ends."
    return [Finding(NOTE, "look-ahead", role, text)]
