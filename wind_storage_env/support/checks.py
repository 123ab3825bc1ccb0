"""Checks of a user's values, with errors that say what is allowed."""

import dataclasses
import difflib
import math
from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def unknown(kind: str, name: object, choices: Iterable[str]) -> ValueError:
    """The error for a name that is not among `choices`, with the nearest one suggested."""
    names = list(choices)
    nearest = difflib.get_close_matches(str(name).lower(), names, n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return ValueError(f"Unknown {kind} {name!r}.{hint} Choose from: {', '.join(names)}.")


def choice(kind: str, name: object, choices: Iterable[str]) -> str:
    """`name`, if it is one of `choices`."""
    names = list(choices)
    if name not in names:
        raise unknown(kind, name, names)
    return str(name)


def number(
    name: str,
    value: object,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    above: bool = False,
    infinite: bool = False,
) -> float:
    """`value` as a float in [low, high], or in (low, high] with `above`."""
    if isinstance(value, Real) and not isinstance(value, bool):
        x = float(value)
        if low <= x <= high and not (above and x == low) and (infinite or math.isfinite(x)):
            return x
    limits = []
    if low > -math.inf:
        limits.append(f"{'above' if above else 'at least'} {low:g}")
    if high < math.inf:
        limits.append(f"at most {high:g}")
    kind = "a number" if infinite else "a finite number"
    raise ValueError(f"{name} must be {kind} {' and '.join(limits)}".rstrip() + f", got {value!r}.")


def numbers(
    name: str, values: object, low: float = -math.inf, length: int = 0
) -> tuple[float, ...]:
    """A setting that is a list of numbers, as a tuple."""
    if not isinstance(values, list | tuple | np.ndarray) or len(values) != (
        length or len(values) or 1
    ):
        raise ValueError(f"{name} must be a list of {length or 'one or more'} numbers.")
    return tuple(number(name, x, low) for x in values)


def whole(name: str, value: object, low: int = 0, high: float = math.inf) -> int:
    """`value` as an int in [low, high]."""
    if isinstance(value, Real) and not isinstance(value, bool | np.bool_):
        x: Any = value
        if math.isfinite(x) and x == int(x) and low <= x <= high:
            return int(x)
    limit = f"of at least {low}" if high == math.inf else f"from {low} to {int(high):,}"
    raise ValueError(f"{name} must be a whole number {limit}, got {value!r}.")


def check_format(what: str, found: object, supported: int = 1) -> None:
    """Refuse stored data whose format number this release cannot read."""
    if found is None:
        raise ValueError(f"{what} has no format number: it must say format = {supported}.")
    if found != supported or isinstance(found, bool):
        raise ValueError(
            f"{what} has format {found!r}, and this release reads format {supported}. "
            "If a later release wrote it, upgrade wind-storage-env."
        )


def build(kind: type, table: Any, place: str) -> Any:
    """The dataclass `kind` from a TOML table, with clear errors for stray and missing keys."""
    if not isinstance(table, dict):
        raise ValueError(f"{place} must be a table, got {table!r}.")
    known = {f.name: f for f in dataclasses.fields(kind) if f.init}
    for key in table:
        if key not in known:
            raise unknown(f"setting in {place.lower()}:", key, known)
    missing = [n for n, f in known.items() if n not in table and f.default is dataclasses.MISSING]
    if missing:
        raise ValueError(f"{place} must set {', '.join(missing)}.")
    return kind(**table)
