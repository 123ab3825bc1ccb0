"""Holding a study's policies to a cycle limit."""

from baselines.planning.cycle_limit import checked_cycles, why_not
from baselines.policies.schedule import Schedule
from wind_storage_bench.parsing import parse_settings
from wind_storage_bench.selection.policies import Entry
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.scenarios.files import spell

ONLY_SCHEDULE = "schedule is the only policy that counts its cycles and can keep to max_cycles"


def within_limit(entry: Entry, scenario: Scenario, max_cycles: float | None) -> Entry:
    """A policy that keeps a cycle limit.

    :param entry: as the user listed it
    :param scenario: in which it will run
    :param max_cycles: full cycles a day, or None for no limit
    :return: `schedule` with that option, or with its own if that is stricter. For any other policy,
        ValueError gives the reason.
    """
    if (limit := checked_cycles(max_cycles)) is None:
        return entry
    if reason := why_not(scenario):
        raise ValueError(reason)
    if isinstance(entry, Schedule) and entry.max_cycles and entry.max_cycles <= limit:
        return entry
    name, *options = entry.split(":") if isinstance(entry, str) else [""]
    if name != "schedule":
        raise ValueError(
            f"{entry} cannot keep a limit of {limit:g} cycles a day: {ONLY_SCHEDULE}. Name "
            "schedule, or drop the limit and price the cycles with cycle_cost."
        )
    own = parse_settings(options).get("max_cycles")
    others = [option for option in options if not option.startswith("max_cycles")]
    strictest = min(limit, checked_cycles(own) or limit)
    return ":".join(["schedule", *others, f"max_cycles={spell(strictest)}"])
