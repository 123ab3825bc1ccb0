"""What counts as a break: anything released that is gone or different. An addition is none."""

import math

import numpy as np

POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
VARIADIC = ("VAR_POSITIONAL", "VAR_KEYWORD")


def changes(released, now, tolerance=1e-6, place=""):
    """Each place in which `now` lacks or alters a value of `released`. A dict may gain keys."""
    if isinstance(now, np.ndarray | np.generic):
        now = now.tolist()
    if isinstance(released, dict) and isinstance(now, dict):
        found = [f"{place}/{key} is gone" for key in released if key not in now]
        for key in released:
            if key in now:
                found += changes(released[key], now[key], tolerance, f"{place}/{key}")
        return found
    if isinstance(released, list) and isinstance(now, list | tuple) and len(released) == len(now):
        return [
            change
            for i, part in enumerate(released)
            for change in changes(part, now[i], tolerance, f"{place}[{i}]")
        ]
    if isinstance(released, float) and isinstance(now, int | float):
        both_nan = math.isnan(released) and math.isnan(now)
        same = both_nan or math.isclose(released, now, rel_tol=tolerance, abs_tol=tolerance)
    else:
        same = released == now
    return [] if same else [f"{place} was {released!r:.200}, and is {now!r:.200}"]


def keeps_order(released, now):
    """Whether `now` has all of `released` in its order, whatever has been put between."""
    return [name for name in now if name in released] == list(released)


def broken_calls(released, now):
    """Each way in which a call that suited the `released` parameters fails or differs `now`."""
    found = []
    before = [name for name, kind, _ in released if kind in POSITIONAL]
    after = [name for name, kind, _ in now if kind in POSITIONAL]
    if after[: len(before)] != before:
        found.append(f"the positional parameters were {before}, and are {after}")
    defaults = {name: default for name, kind, default in now if kind not in VARIADIC}
    kinds = {kind for _, kind, _ in now}
    for name, kind, default in released:
        if kind in VARIADIC:
            if kind not in kinds:
                found.append(f"*{name} is gone")
        elif name not in defaults:
            found.append(f"{name} is gone")
        elif default is not None and defaults[name] != default:
            found.append(f"the default of {name} was {default}, and is {defaults[name]}")
    known = {name for name, _, _ in released}
    required = [name for name, default in defaults.items() if default is None]
    return found + [f"{name} is new and has no default" for name in required if name not in known]
