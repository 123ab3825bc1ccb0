"""Reword the remedy in a message for the place where the user has to type it.

The reader's messages name Python keywords, and those of the checks name keys of a site file.
"""

import ast
import json
import math
import re
import shlex
from collections.abc import Callable
from typing import Any

from wind_storage_env.reading import printable
from wind_storage_env.sites.source import READ_OPTIONS

_TEXT = r"""(?:'[^']*'|"[^"]*")"""
_KEYWORD = re.compile(
    rf"(?<![\w-])(?P<option>{'|'.join(READ_OPTIONS)})="
    rf"(?P<value>{_TEXT}|\{{.*?\}}|\[.*?\]|True|False)?"
)


def flag(name: str, value: object) -> str:
    """An option as it can be pasted into a shell."""
    return f"--{name} {shlex.quote(str(value))}"


def reworded(message: str, spell: Callable[[str, Any], str]) -> str:
    """Replace each keyword argument in a reader's message.

    :param spell: writes an option with its value, which is None where the message gives none
    """

    def replacement(advice: re.Match[str]) -> str:
        try:
            value = ast.literal_eval(advice["value"] or "None")
        except (ValueError, SyntaxError):  # a long name was cut short
            return f"{spell(advice['option'], None)} {advice['value']}"
        return spell(advice["option"], value)

    # "combine='first' or 'last'" names its keyword once.
    message = re.sub(rf"(\w+=)({_TEXT}|True)(,? or )({_TEXT}|False)", r"\1\2\3\1\4", message)
    message = message.replace(" to the site's series or to read_intervals", "")
    return _KEYWORD.sub(replacement, message)


def spell_flag(option: str, value: Any, prefix: str = "") -> str:
    """A reading option for `inspect`. A `prefix` of `FILE:` confines it to one file."""
    if option == "day_first":
        flags = {True: "--day-first", False: "--month-first"}
        return flags.get(value, "--day-first or --month-first")
    if value is None:
        return f"--{option}"
    if isinstance(value, dict):
        value = [f"{column}={cell}" for column, cell in value.items()]
    values = value if isinstance(value, list) else [value]
    return " ".join(flag(option, f"{prefix}{each}") for each in values)


def as_flags(message: str) -> str:
    """Rewrite the keyword arguments in a reader's message as options of `inspect`."""
    return reworded(message, spell_flag)


def as_keys(message: str, role: str) -> str:
    """Rewrite the keyword arguments in a reader's message as keys of the series `role`."""
    if not _KEYWORD.search(message):
        return message
    message = reworded(for_prices(message) if "price" in role else message, _spell_key)
    return f"{message.replace('pass ', 'set ')}. Such keys go under [driver.{role}]."


def _spell_key(option: str, value: Any) -> str:
    return option if value is None else f"{option} = {toml_value(value)}"


def for_prices(message: str) -> str:
    """Remove the advice to sum rows from a reader's message, since prices cannot be summed."""
    return re.sub(
        r"[;,] (or, if they are turbines, pass|add them up with) combine='sum'", "", message
    )


def toml_value(value: Any) -> str:
    """A value as TOML writes it, with no control character."""
    if isinstance(value, dict):
        pairs = (f"{toml_value(key)} = {toml_value(item)}" for key, item in value.items())
        return "{ " + ", ".join(pairs) + " }"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(toml_value, value))}]"
    if isinstance(value, str):
        # JSON's escapes are TOML's too, but JSON lets some control characters stand.
        quoted = json.dumps(value, ensure_ascii=False)
        return "".join(c if printable(c) == c else f"\\u{ord(c):04x}" for c in quoted)
    return (
        str(value) if isinstance(value, float) and not math.isfinite(value) else json.dumps(value)
    )
