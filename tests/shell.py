"""Running the manual's shell lines in the current folder, with the files that they name."""

import io
import os
import re
import shlex
import shutil
import subprocess
from contextlib import redirect_stdout
from pathlib import Path

import manual
import shrinking
from scripts import run_python

import agents
from wind_storage_bench import cli

# Lines that are not run: they install, start a server, or are this test suite and its checks.
EXEMPT = (
    *("pip", "make", "git", "pre-commit", "dask", "tensorboard"),
    *("pytest", "ruff", "mypy", "lint-imports"),
)
# Scripts that only have to exist: benchmarks are timed, and each example has a test of its own.
EXEMPT_SCRIPTS = ("benchmarks/", "examples/")
FILE_TOOLS = ("cat", "cp", "echo", "head", "ls", "mkdir", "mv")
DATA_SUFFIXES = (".csv", ".txt", ".xlsx", ".zip", ".parquet", ".gz", ".npy")
MADE_UP = manual.ROOT / "tests/release/stored"


class NeedsData(BaseException):
    """A line needs recorded data that is not here. The command must not catch this as its error."""


def commands(code):
    """The words of each command in a block."""
    lines = code.replace("\\\n", " ").splitlines()
    split = [shlex.split(line.removeprefix("$ "), comments=True) for line in lines]
    return [words for words in split if words]


def run(words, page, for_real=True):
    """Run one command of `page`, or only check how it is written. An unknown kind fails."""
    line = shlex.join(words)
    if words[0] in EXEMPT or words[:3] in (["python", "-m", "build"], ["python", "-m", "venv"]):
        return
    if words[0] == "python" and words[1].startswith(EXEMPT_SCRIPTS):
        assert (manual.ROOT / words[1]).is_file(), f"no such script: {line}"
        return
    saved_as = None
    if words[-2:-1] == [">"]:
        *words, _, saved_as = words
    program, *arguments = words
    known = program in ("wind-storage", "python", *FILE_TOOLS)
    plain = not {"|", "&", "&&", "||", ";", ">", ">>", "<"} & set(words)
    assert (known and plain) or not for_real, f"tests/shell.py neither runs nor exempts: {line}"

    has_options = program == "wind-storage" and arguments and "--help" not in arguments
    has_subcommand = has_options and not arguments[0].startswith("-")
    given = shrinking.parse(arguments[0], arguments[1:]) if has_subcommand and plain else {}
    if not for_real or given.get("--cluster"):  # a cluster has tests of its own
        return
    for word in arguments:
        if word != str(given.get("--out")):
            for name in word.split(","):
                supply(name.partition(":")[0], page, given.get("--scenario"))
    if has_subcommand:
        arguments[1:] = shrinking.shrunk(arguments[0], arguments[1:])
    printed = _output(program, arguments, line)
    if saved_as:
        Path(saved_as).write_text(printed, encoding="utf-8")


def _output(program, arguments, line):
    if program == "python":
        return run_python(Path(), *arguments)
    if program in FILE_TOOLS:
        outside = [word for word in arguments if word.startswith(("/", "~")) or ".." in word]
        assert not outside, f"it would leave the test's folder: {line}"
        call = [program, *arguments]
        return subprocess.run(call, check=True, stdout=subprocess.PIPE, text=True).stdout
    with redirect_stdout(io.StringIO()) as printed:
        status = cli.main(arguments)
    assert status == 0, f"{line}\nfailed as: wind-storage {shlex.join(arguments)}"
    return printed.getvalue()


def supply(name, page, scenario):
    """Put in the current folder the file that a reader would have under `name`, if it is one."""
    path = Path(name)
    if not re.search(r"\.[a-z]+$|/", name) or path.is_absolute() or ".." in name or path.exists():
        return
    if (manual.ROOT / path).is_file():
        path.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(manual.ROOT / path, path)
    elif name.startswith("runs/") and f'"{name}"' not in manual.python_of(page):
        agents.load("ppo", scenario or "pjm-blocks").save(path / "agent.npz")
    elif f'"{name}"' in manual.python_of(page):
        run_python(Path(), "-c", manual.python_of(page))
    elif (manual.ROOT / path).is_dir():
        path.mkdir(parents=True)
    elif name == "model.zip":
        shutil.copy(MADE_UP / "agents/sb3.zip", path)
    elif name == "site.toml":
        for file in ("site.toml", "farm.csv", "prices.csv"):
            shutil.copy(MADE_UP / file, file)
    elif path.suffix.lower() in DATA_SUFFIXES:
        _supply_data(path)


def _supply_data(path):
    """A data file by its name: the made-up site's, or one from `WIND_STORAGE_DATA`."""
    if (MADE_UP / path).is_file():
        found = [MADE_UP / path]
    elif manual.has_data():
        found = sorted(Path(os.environ["WIND_STORAGE_DATA"]).rglob(path.name))
    else:
        raise NeedsData(str(path))
    assert found, f"{path} is neither made by the page nor under WIND_STORAGE_DATA"
    path.parent.mkdir(parents=True, exist_ok=True)
    shutil.copy(found[0], path)
