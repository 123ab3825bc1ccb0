"""The `wind-storage` command: a module for each subcommand, whose function is named `command`.

A module imports what is heavy inside its function, so that `--help` answers at once.
"""

import logging
import sys
import warnings
from collections.abc import Callable, Sequence
from functools import wraps
from importlib import import_module
from typing import Annotated, Any

import typer

from wind_storage_bench.cli.streams import guarded

COMMANDS = (
    *("inspect", "check", "backtest", "size"),
    *("benchmark", "train", "leaderboard", "reproduce", "fit", "scenarios"),
)
MISTAKE = 2
INTERRUPTED = 130

# These run no kernel, and so need not wait for numba to load.
LIGHT = "inspect", "scenarios"


def _announcing(command: Callable[..., None]) -> Callable[..., None]:
    """The same command, which says so if it has to compile."""

    @wraps(command)
    def announcing(**options: Any) -> None:
        from wind_storage_bench.running.compile_notice import announced

        with announced():
            command(**options)

    return announcing


app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
for _name in COMMANDS:
    _command = import_module(f"{__name__}.{_name}").command
    app.command(_name)(_command if _name in LIGHT else _announcing(_command))


@app.callback(invoke_without_command=True)
def _start(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Show the version and exit.")] = False,
) -> None:
    """Backtest, size and train for a battery, alone or at a plant, in a two-settlement market."""
    if version:
        from importlib import metadata

        print(f"wind-storage {metadata.version('wind-storage-env')}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        print(context.get_help())


def _say(kind: str, message: object) -> None:
    print(f"{kind}:", *str(message).split(), file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command.

    :param arguments: the words after `wind-storage`; by default those of this process
    :return: the exit status: 1 for failed work, 2 for a mistake, and 130 after Ctrl-C
    """
    with guarded():
        # The reader logs each large file as it comes to it.
        reader = logging.getLogger("wind_storage_env.reading")
        reader.setLevel(logging.INFO)
        reader.addHandler(progress := logging.StreamHandler(sys.stderr))
        try:
            return _run(arguments)
        finally:
            reader.removeHandler(progress)


def _run(arguments: Sequence[str] | None) -> int:
    said = set()

    def warn(message: Any, *_: Any, **__: Any) -> None:
        if str(message) not in said:
            said.add(str(message))
            _say("Warning", message)

    try:
        with warnings.catch_warnings():
            warnings.showwarning = warn
            status = app(arguments, prog_name="wind-storage", standalone_mode=False) or 0
    except (KeyboardInterrupt, typer.Abort):
        status = INTERRUPTED
    except (ValueError, OSError, ImportError) as error:
        _say("Error", error)
        return MISTAKE
    except (RuntimeError, MemoryError) as error:
        _say("Error", error)
        return 1
    except Exception as error:
        if not hasattr(error, "format_message"):  # Typer does not export its usage errors' base
            raise
        _say("Error", error.format_message())
        return MISTAKE
    if status == INTERRUPTED:
        _say("Interrupted", "with --out, the same command resumes.")
    return int(status)
