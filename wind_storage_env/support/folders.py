"""Where things are kept on disk, and how they get there whole."""

import os
import uuid
from pathlib import Path


def cache_folder() -> Path:
    """The folder for downloads and saved cuts: `WIND_STORAGE_CACHE`, or the user's cache."""
    import pooch

    return Path(os.environ.get("WIND_STORAGE_CACHE") or pooch.os_cache("wind-storage-env"))


def write_atomically(path: Path, content: bytes | str) -> None:
    """Write `path` so that a crash or a full disk leaves the old file or the new, never a part."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}.part")
    try:
        with draft.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
