"""Parse `FILE:VALUE` options, and rewrite the reader's advice as command-line flags."""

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
    """The files that match `name`: by path, by file name, by stem or as a glob pattern."""
    exact = [file for file in files if Path(file) == Path(name)]
    exact = exact or [file for file in files if name in (Path(file).name, Path(file).stem)]
    return exact or [
        file for file in files if fnmatch.fnmatch(file, name) or Path(file).match(name or "/")
    ]


def split_file(text: str, files: Sequence[str]) -> tuple[list[str], str]:
    """Split `FILE:VALUE`. Either side may contain a colon of its own, as `+01:00` does.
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
    """Rewrite the Python keyword arguments in a reader's message as command-line flags."""
    # "combine='first' or 'last'" names its keyword once.
    message = re.sub(rf"(\w+=)({_TEXT}|True) or ({_TEXT}|False)", r"\1\2 or \1\3", message)
    message = message.replace(" to the site's series or to read_intervals", "")
    return _ADVICE.sub(_as_flag, message)


def for_prices(message: str) -> str:
    """Remove the advice to sum rows from a reader's message, since prices cannot be summed."""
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
