"""Saying once that kernels are being compiled, whichever of a command's processes does it."""

import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from wind_storage_env.support.compiling import on_first_compile

NOTICE = "Compiling, which can take a minute. The result is kept for later runs."
# The file that the first process to compile makes, so that the others say nothing.
MARK: ContextVar[Path | None] = ContextVar("mark", default=None)


@contextmanager
def announced() -> Iterator[None]:
    """Within the block, give the notice if this process or one of its workers compiles."""
    with tempfile.TemporaryDirectory() as folder:
        token = MARK.set(Path(folder, "said"))
        try:
            with listening(MARK.get()):
                yield
        finally:
            MARK.reset(token)


@contextmanager
def listening(mark: Path | None) -> Iterator[None]:
    """Within the block, give the notice if this process is the first to compile.

    :param mark: the value of `MARK` in the command's process; None to say nothing
    """

    def announce() -> None:
        if mark is not None:
            with suppress(OSError):  # another process has made the file
                mark.touch(exist_ok=False)
                print(NOTICE, file=sys.stderr, flush=True)

    with on_first_compile(announce):
        yield
