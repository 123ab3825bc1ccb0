"""Resolve a path or glob and unpack archives, giving the bytes of each file."""

import glob
import gzip
import io
import logging
import os
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any, TypeVar, cast

from wind_storage_env.reading.text import printable

MAX_BYTES = 500_000_000
MAX_NESTING = 3
SLOW_BYTES = 1_000_000  # a file of this size takes long enough to be announced

_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}

T = TypeVar("T")
_cache: ContextVar[dict[str, Any] | None] = ContextVar("cache", default=None)


@contextmanager
def caching_files() -> Iterator[None]:
    """Parse each file only once within this block. The files must not change meanwhile."""
    outer = _cache.get()
    token = _cache.set({} if outer is None else outer)
    try:
        yield
    finally:
        _cache.reset(token)


def cached(key: tuple[object, ...], make: Callable[[], T]) -> T:
    """What ``make`` returns. Within `caching_files`, it is called once for each ``key``."""
    cache = _cache.get()
    if cache is None:
        return make()
    if repr(key) not in cache:
        cache[repr(key)] = make()
    return cast(T, cache[repr(key)])


@dataclass(frozen=True)
class RawFile:
    """One file's bytes.

    :param name: its path, through any archives, as messages name it
    :param packed: whether it came out of an archive
    """

    name: str
    data: bytes
    is_workbook: bool
    packed: bool


class _ByteBudget:
    """The bytes that one call may still load, so that a small archive cannot fill the memory."""

    def __init__(self) -> None:
        self.left = MAX_BYTES

    def spend(self, name: str, size: int) -> None:
        self.left -= size
        if self.left < 0:
            raise ValueError(
                f"{name}: more than {MAX_BYTES / 1e6:g} MB once unpacked, which is the limit; "
                "export fewer columns, places or years"
            )


def load_files(path: str | os.PathLike[str]) -> list[RawFile]:
    """Every file that ``path`` stands for, with archives unpacked."""
    return cached(("files", os.fspath(path)), lambda: _load(path))


def _load(path: str | os.PathLike[str]) -> list[RawFile]:
    files = _find(os.fspath(path))
    budget = _ByteBudget()
    size = sum(file.stat().st_size for file in files)
    budget.spend(os.fspath(path), size)
    if size >= SLOW_BYTES:
        logging.getLogger(__name__).info("Reading %s (%.1f MB)", printable(path), size / 1e6)
    raw_files: list[RawFile] = []
    for file in files:
        try:
            raw_files += _unpack(printable(file), file.read_bytes(), budget, depth=0)
        except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
            raise ValueError(
                f"{printable(file)}: cannot be opened ({printable(error)}); "
                "download or save it again"
            ) from error
    return raw_files


def _find(path: str) -> list[Path]:
    given = Path(path).expanduser()
    if given.is_file():
        return [given]
    pattern = f"{glob.escape(str(given))}/*" if path and given.is_dir() else str(given)
    # Path.glob takes no absolute pattern.
    found = map(Path, sorted(glob.glob(pattern, recursive=True)))  # noqa: PTH207
    files = [file for file in found if file.is_file() and not _is_hidden_file(file.as_posix())]
    if not files:
        raise FileNotFoundError(f"{path}: no such file (the working folder is {Path.cwd()})")
    return files


def _is_hidden_file(name: str) -> bool:
    """Whether this is a hidden or temporary file, such as Finder and Excel create."""
    return PurePosixPath(name).name.startswith((".", "~$"))


def _unpack(name: str, data: bytes, budget: _ByteBudget, depth: int) -> Iterator[RawFile]:
    """Yield the file, or its members if it is an archive. ``depth`` counts enclosing archives."""
    if depth > MAX_NESTING:
        raise ValueError(f"{name}: archives nested more than {MAX_NESTING} deep; unpack it first")
    if data.startswith(b"\x1f\x8b"):
        # A gzip file's stated size wraps round at 4 GB, so it is counted as it comes.
        stream = gzip.GzipFile(fileobj=io.BytesIO(data))
        parts = []
        while part := stream.read(1 << 22):
            budget.spend(name, len(part))
            parts.append(part)
        yield from _unpack(name, b"".join(parts), budget, depth + 1)
    elif data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        archive = zipfile.ZipFile(io.BytesIO(data))
        budget.spend(name, sum(member.file_size for member in archive.infolist()))
        if _WORKBOOK_PARTS & set(archive.namelist()):
            yield RawFile(name, data, is_workbook=True, packed=depth > 0)
            return
        for member in sorted(archive.infolist(), key=lambda member: member.filename):
            if not member.is_dir() and not _is_hidden_file(member.filename):
                content = archive.open(member).read(member.file_size)
                inner_name = f"{name}/{printable(member.filename)}"
                yield from _unpack(inner_name, content, budget, depth + 1)
    else:
        yield RawFile(name, data, is_workbook=data.startswith(_OLD_WORKBOOK), packed=depth > 0)
