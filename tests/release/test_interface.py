"""A program or a command line that was written for a release still means the same."""

from functools import cache
from importlib import import_module

import pytest
from release import calls, interface
from release.comparing import broken_calls, changes
from release.releases import RELEASES, cases, expected

import baselines

# With no `stamp`, a stamp still starts its interval, unless the file shows that it ends it.
WIDENED_DEFAULTS = {"the default of stamp was 'start', and is None"}
flags = cache(interface.flags)


@pytest.mark.parametrize("path", interface.WITH_ALL)
@pytest.mark.parametrize("release", RELEASES)
def test_no_name_has_left_an_all(release, path):
    released = expected(release, "interface")["names"].get(path, {})
    assert set(released) <= set(import_module(path).__all__)


@pytest.mark.parametrize(("release", "path", "name"), cases("interface", "names", depth=2))
def test_a_name_takes_the_calls_that_it_took(release, path, name):
    released = expected(release, "interface")["names"][path][name]
    thing = getattr(import_module(path), name)
    found = []
    if "parameters" in released:
        found += broken_calls(released["parameters"], interface.parameters(thing))
    members = interface.members(thing) if "members" in released else {}
    for member, parameters in released.get("members", {}).items():
        if member not in members and not hasattr(thing, member):
            found.append(f"{member} is gone")
        elif parameters is not None:
            now = interface.parameters(getattr(thing, member))
            found += [f"{member}: {each}" for each in broken_calls(parameters, now)]
    assert set(found) <= WIDENED_DEFAULTS


@pytest.mark.parametrize(("release", "name"), cases("interface", "options"))
def test_a_baseline_takes_the_options_that_it_took(release, name, stored):
    scenario = "block" if name == "threshold" else calls.short()
    policy = baselines.make(name, scenario, **(calls.CUTS if name == "sddp" else {}))
    # `make` passes options by name, so their order is free.
    options = expected(release, "interface")["options"][name]
    released = [[option, "KEYWORD_ONLY", value] for option, _, value in options]
    assert name in baselines.policy_names()
    assert broken_calls(released, interface.parameters(type(policy))) == []


@pytest.mark.parametrize(("release", "command"), cases("interface", "flags"))
def test_a_subcommand_takes_the_flags_that_it_took(release, command):
    released = expected(release, "interface")["flags"][command]
    now = flags()[command]
    required = {flag for flag, facts in released.items() if facts["required"]}
    assert {flag for flag, facts in now.items() if facts["required"]} <= required
    # A flag that was required may gain a default.
    kept = {
        flag: {"repeats": facts["repeats"]} if flag in required else facts
        for flag, facts in released.items()
    }
    assert changes(kept, now) == []
