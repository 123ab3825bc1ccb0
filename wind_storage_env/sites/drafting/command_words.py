"""The command line's way to say things: a value for one file, and the reader's advice as flags."""

import ast
import fnmatch
import re
import shlex
from collections.abc import Sequence
from pathlib import Path

_TEXT = r"""(?:'[^']*'|"[^"]*")"""
_ADVICE = re.compile(
    r"(?<![\w-])(?P<option>time|where|timezone|stamp|day_first|sheet|decimal|encoding|combine|issued)="
    rf"(?P<value>{_TEXT}|\{{.*?\}}|\[.*?\]|True|False)?"
)


def files_named(name: str, files: Sequence[str]) -> list[str]:
    """The files that `name` stands for: by path, by name, by name less suffix, or as a pattern."""
    exact = [file for file in files if Path(file) == Path(name)]
    exact = exact or [file for file in files if name in (Path(file).name, Path(file).stem)]
    return exact or [
        file for file in files if fnmatch.fnmatch(file, name) or Path(file).match(name or "/")
    ]


def split_file(text: str, files: Sequence[str]) -> tuple[list[str], str]:
    """Take `FILE:VALUE` apart. Either side may hold a colon of its own, as `+01:00` does.

    :param text: as it was typed
    :param files: all that were given
    :return: the files that it names, which are none for a plain value; and the value
    """
    for colon in re.finditer(":", text):
        if named := files_named(text[: colon.start()], files):
            return named, text[colon.end() :]
    return [], text


def short_name(file: str, files: Sequence[str]) -> str:
    """The file's name, or its path if another of `files` has that name too."""
    name = Path(file).name
    return name if files_named(name, files) == [file] else file


def flag(name: str, value: object) -> str:
    """An option as it can be pasted into a shell."""
    return f"--{name} {shlex.quote(str(value))}"


def as_flags(message: str) -> str:
    """A message of the reader's, with each keyword that it advises as the flag of that name."""
    # "combine='first' or 'last'" names its keyword once.
    message = re.sub(rf"(\w+=)({_TEXT}|True) or ({_TEXT}|False)", r"\1\2 or \1\3", message)
    message = message.replace(" to the site's series or to read_intervals", "")
    return _ADVICE.sub(_as_flag, message)


def for_prices(message: str) -> str:
    """A message of the reader's, less its advice to add rows up, which no price can take."""
    return re.sub(
        r"[;,] (or, if they are turbines, pass|add them up with) combine='sum'", "", message
    )


def _as_flag(advice: re.Match[str]) -> str:
    option = advice["option"]
    try:
        value = ast.literal_eval(advice["value"] or "None")
    except (ValueError, SyntaxError):  # a long name was cut short
        return f"--{option} {advice['value']}"
    if option == "day_first":
        flags = {True: "--day-first", False: "--month-first"}
        return flags.get(value, "--day-first or --month-first")
    if value is None:
        return f"--{option}"
    if isinstance(value, dict):
        value = [f"{column}={'VALUE' if cell is ... else cell}" for column, cell in value.items()]
    return " ".join(flag(option, each) for each in (value if isinstance(value, list) else [value]))
