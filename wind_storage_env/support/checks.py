"""Settings and checks of a user's values, with errors that say what is allowed."""

import dataclasses
import math
import re
from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wind_storage_env.support.synonyms import hint

Array = NDArray[Any]
BARE_VALUE = re.compile(r"true|false|[-+]?(inf|(\d[\d_]*\.?\d*|\.\d+)(e[-+]?\d+)?)", re.IGNORECASE)


def unknown(kind: str, name: object, choices: Iterable[str]) -> ValueError:
    """The error for a name that is not among `choices`, with the nearest one suggested.

    :param kind: what the name is of, such as "scenario"
    """
    names = list(choices)
    advice = hint(str(name), names)
    return ValueError(f"Unknown {kind} {name!r}.{advice} Choose from: {', '.join(names)}.")


def choice(kind: str, name: object, choices: Iterable[str]) -> str:
    """`name`, if it is one of `choices`."""
    names = list(choices)
    if name not in names:
        raise unknown(kind, name, names)
    return str(name)


def refuse_quoted(name: str, value: object) -> None:
    """Refuse a number or a truth value that was given as text for the setting `name`."""
    if isinstance(value, str) and BARE_VALUE.fullmatch(value.strip()):
        raise ValueError(f"{name} must not be text, got {value!r}: remove the quotes around it.")


def truth(name: str, value: object) -> bool:
    """`value`, if it is true or false."""
    if not isinstance(value, bool):
        refuse_quoted(name, value)
        raise ValueError(f"{name} must be true or false, got {value!r}.")
    return value


def number(
    name: str,
    value: object,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    above: bool = False,
    infinite: bool = False,
) -> float:
    """`value` as a float from `low` to `high`.

    :param name: the setting, for the error
    :param above: whether `low` itself is refused
    :param infinite: whether infinity is allowed
    """
    if isinstance(value, Real) and not isinstance(value, bool):
        x = float(value)
        if low <= x <= high and not (above and x == low) and (infinite or math.isfinite(x)):
            return x
    refuse_quoted(name, value)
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
    """A setting that is a list of numbers, as a tuple.

    :param name: the setting, for the error
    :param low: the least that each may be
    :param length: how many there must be; 0 for one or more
    """
    is_list = isinstance(values, list | tuple | np.ndarray)
    items: Any = values if is_list else ()
    if not len(items) or (length and len(items) != length):
        raise ValueError(f"{name} must be a list of {length or 'one or more'} numbers.")
    return tuple(number(name, x, low) for x in items)


def whole(name: str, value: object, low: int = 0, high: float = math.inf) -> int:
    """`value` as an int in [low, high]."""
    if isinstance(value, Real) and not isinstance(value, bool | np.bool_):
        x: Any = value
        if math.isfinite(x) and x == int(x) and low <= x <= high:
            return int(x)
    refuse_quoted(name, value)
    limit = f"of at least {low}" if high == math.inf else f"from {low} to {int(high):,}"
    raise ValueError(f"{name} must be a whole number {limit}, got {value!r}.")


def check_format(what: str, found: object, supported: int = 1) -> None:
    """Refuse stored data whose format number this release cannot read.

    :param what: the data, as a sentence would begin
    :param found: their format number
    :param supported: the one that this release reads
    """
    refuse_quoted(f"{what}'s format", found)
    if found is None:
        raise ValueError(f"{what} has no format number: it must say format = {supported}.")
    if found != supported or isinstance(found, bool):
        raise ValueError(
            f"{what} has format {found!r}, and this release reads format {supported}. "
            "If a later release wrote it, upgrade wind-storage-env."
        )


def build(kind: type, table: Any, place: str) -> Any:
    """A dataclass from a TOML table, with clear errors for stray and missing keys.

    :param kind: the dataclass
    :param table: its fields by name
    :param place: where the table stands, for the errors
    """
    if not isinstance(table, dict):
        raise ValueError(f"{place} must be a table, got {table!r}.")
    known = {f.name: f for f in dataclasses.fields(kind) if f.init}
    for key in table:
        if key not in known:
            raise unknown(f"setting in {place.lower()}:", key, known)
        # Any text counts as true, "false" included.
        if known[key].type in (bool, bool | None) and isinstance(table[key], str):
            truth(key, table[key])
    missing = [n for n, f in known.items() if n not in table and f.default is dataclasses.MISSING]
    if missing:
        raise ValueError(f"{place} must set {', '.join(missing)}.")
    return kind(**table)


def added(default: Any, **options: Any) -> Any:
    """A setting that came after format 1 was released, of a scenario, a driver or a series.

    At its default it is left out of files. Saved cuts, studies and agents are keyed on a scenario's
    text, so that text must not change for those who do not use the setting.

    :param default: the value at which everything is as it was before
    :param options: for `dataclasses.field`
    :return: the field
    """
    metadata = {**options.pop("metadata", {}), "added": True}
    return dataclasses.field(default=default, metadata=metadata, **options)


def stored_settings(settings: Any) -> dict[str, Any]:
    """The fields of a dataclass that a file holds, by name."""
    stored = {}
    for field in dataclasses.fields(settings):
        value = getattr(settings, field.name)
        unused = field.metadata.get("added") and value == field.default
        # TOML has no None, and JSON no infinity. Both are defaults wherever they are allowed.
        if field.init and not unused and value is not None and value != math.inf:
            stored[field.name] = value
    return stored
