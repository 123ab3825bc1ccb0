"""Settings as they are typed on a command line: `key=value`."""

import tomllib
from collections.abc import Iterable
from typing import Any


def parse_value(text: str) -> Any:
    """A number or a truth value as TOML spells it, and otherwise the text itself.

    :param text: as it was typed
    :return: the value
    """
    text = text.strip()
    try:
        value = tomllib.loads(f"value = {text.lower() if text.isalpha() else text}")["value"]
    except tomllib.TOMLDecodeError:
        try:
            return float(text)  # such as .5, which TOML does not allow
        except ValueError:
            return text
    return value if isinstance(value, int | float | str | list) else text


def split_pairs(pairs: Iterable[str], example: str) -> dict[str, str]:
    """The text that each key is given.

    :param pairs: each as `key=value`
    :param example: a right pair, for the error message
    :return: the texts by their keys
    """
    found: dict[str, str] = {}
    for pair in pairs:
        key, _, text = (part.strip() for part in pair.partition("="))
        if not (key and text):
            raise ValueError(f"Expected key=value, such as {example}, got {pair!r}.")
        if key in found:
            raise ValueError(f"{key} is given twice, as {found[key]} and as {text}: keep one.")
        found[key] = text
    return found


def parse_settings(pairs: Iterable[str], example: str = "capacity=50") -> dict[str, Any]:
    """The value that each key is given.

    :param pairs: each as `key=value`
    :param example: a right pair, for the error message
    :return: the values by their keys
    """
    return {key: parse_value(text) for key, text in split_pairs(pairs, example).items()}
